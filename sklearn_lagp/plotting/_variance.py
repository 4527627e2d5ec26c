"""The surface that a search climbs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from .._core import native
from .._gp.data import Sites
from .._gp.dense import cholesky
from .._inputs.checks import check_count
from .._types import Floats, Ints
from ._common import Features, SiteView, axes, find_features

_RAY_LENGTH = 10  # a ray's length, as in the search


def _reduction(view: SiteView, design: Ints, points: Floats) -> Floats:
    """The ALC score of each point, under the theta of the first search."""
    model, rows = view.model, view.model.data.X[design]
    data, theta, nugget = model.data, model.theta, max(model.nugget, native.SMALLEST_NOISE)
    factor = cholesky(data.correlation(rows, rows, theta) + np.diag(data.noise(design, nugget)))
    to_site, to_points = (
        solve_triangular(factor, data.correlation(rows, each, theta), lower=True)
        for each in (view.site, points)
    )
    covariance = data.correlation(view.site, points, theta)[0] - to_site[:, 0] @ to_points
    left = np.maximum(data.sill - (to_points**2).sum(axis=0), 0)
    return np.asarray(covariance**2 / (nugget + left))


def _rays(view: SiteView, design: Ints, count: int) -> Floats:
    """The start, best point and end of rays through the nearest unused rows."""
    data = view.model.data
    near = data.nearest(Sites.at(view.site[None]), min(len(design) + count, len(data.X)))[0]
    low, high, found = data.X.min(axis=0), data.X.max(axis=0), []
    for start in data.X[near[~np.isin(near, design)][:count]]:
        line = start + np.linspace(0, _RAY_LENGTH, 400)[:, None] * (start - view.site)
        line = line[((line >= low) & (line <= high)).all(axis=1)]
        found.append(line[[0, _reduction(view, design, line).argmax(), -1]])
    return np.reshape(found, (-1, 3, len(low)))


@dataclass(eq=False, repr=False)
class VarianceReductionDisplay:
    """How much a new row would lower the variance at a site, with rays and their best points.

    Parameters
    ----------
    grid : ndarray of shape (rows, columns, 2)
        The points of the surface.
    reduction : ndarray of shape (rows, columns)
        The ALC score at each.
    site : ndarray of shape (2,)
        The site.
    design : ndarray of shape (size, 2)
        The design so far.
    rays : ndarray of shape (rays, 3, 2)
        Each ray's start, best point and end.
    names : pair of str, default=("x0", "x1")
        The axis labels.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.
    surface_ : matplotlib QuadMesh
        The surface, in log10 of the score over its highest value.
    """

    grid: Floats
    reduction: Floats
    site: Floats
    design: Floats
    rays: Floats
    names: Sequence[str] = ("x0", "x1")

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        site: ArrayLike,
        *,
        size: int = 20,
        rays: int = 8,
        features: Features = (0, 1),
        target: int = 0,
        grid_resolution: int = 200,
        ax: Any = None,
    ) -> VarianceReductionDisplay:
        """Draw the surface after the first `size` rows of a fitted local regressor's design.

        Features other than the two in `features` are held at the site's values. `rays` rays are
        drawn, through the nearest unused rows.
        """
        view = SiteView(estimator, site, target)
        columns, names = find_features(estimator._names, features, (2,))
        X, design = view.model.data.X, view.design[: check_count("size", size)]
        lines = _rays(view, design, check_count("rays", rays, 0))
        shown = np.vstack([X[view.design], lines[:, 1]])
        half = 1.3 * np.abs(shown - view.site).max()
        steps = np.linspace(-half, half, check_count("grid_resolution", grid_resolution, 2))
        grid = np.tile(view.site, (len(steps), len(steps), 1))
        grid[..., columns] += np.stack(np.meshgrid(steps, steps), axis=-1)
        reduction = _reduction(view, design, np.vstack([*grid])).reshape(grid.shape[:2])
        points = grid, view.site, X[design], lines
        grid, centre, rows, lines = (view.in_user_units(each, columns) for each in points)
        return cls(grid, reduction, centre, rows, lines, names).plot(ax)

    def plot(self, ax: Any = None) -> VarianceReductionDisplay:
        """Draw on `ax`, or on new axes. Returns the display."""
        (self.ax_,) = axes(ax)
        self.figure_ = self.ax_.figure
        x, y = self.grid[..., 0], self.grid[..., 1]
        level = np.log10(np.maximum(self.reduction / max(self.reduction.max(), 1e-300), 1e-6))
        self.surface_ = self.ax_.pcolormesh(x, y, level, cmap="YlOrRd_r", vmin=-6, vmax=0)
        self.figure_.colorbar(self.surface_, ax=self.ax_, label="log10 of score / best score")
        for ray in self.rays:
            self.ax_.plot(*ray[[0, 2]].T, color="0.25", linewidth=0.7)
        self.ax_.scatter(*self.rays[:, 1].T, marker="^", s=25, color="tab:blue", zorder=3)
        self.ax_.scatter(*self.design.T, s=18, facecolors="none", edgecolors="black")
        self.ax_.scatter(*self.site, s=18, color="black")
        self.ax_.set(xlabel=self.names[0], ylabel=self.names[1])
        self.ax_.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
        return self
