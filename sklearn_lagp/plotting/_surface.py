"""The predictive mean and std over one or two features."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._inputs.checks import check_count
from .._types import Floats
from ._common import Features, axes, find_features, on_axis, pick_target
from ._slices import Slices


@dataclass(eq=False, repr=False)
class SurfaceDisplay:
    """The predictive mean and std: a line in a band of two stds, or maps for two features.

    Parameters
    ----------
    grid : list of ndarray
        The values of each plotted feature: numbers, dates, durations or labels.
    mean, std : ndarray of shape (len(grid[0]),) or (len(grid[1]), len(grid[0]))
        The predictions.
    names : list of str
        The features' names.

    Attributes
    ----------
    axes_ : list of matplotlib Axes
        One for a slice, and two for a surface.
    figure_ : matplotlib Figure
        Where it was drawn.
    """

    grid: Sequence[Any]
    mean: Floats
    std: Floats
    names: Sequence[str]

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        features: Features | None = None,
        at: Any = None,
        target: int = 0,
        grid_resolution: int = 100,
        ax: Any = None,
    ) -> SurfaceDisplay:
        """Draw any fitted estimator or pipeline whose `predict` takes ``return_std``.

        `features`, by default the first two, run over their ranges or categories in `X`. Geometry
        counts as the first two, "geometry.x" and "geometry.y". The others are held at `at`, a row
        or a dictionary of some columns, and by default at their medians or commonest categories.
        """
        check_is_fitted(estimator)
        slices = Slices(X)
        if slices.crs is None and len(slices.keys) != (width := estimator.n_features_in_):
            raise ValueError(f"X and at must have the estimator's {width} columns.")
        chosen = range(min(2, len(slices.keys))) if features is None else features
        known = getattr(estimator, "feature_names_in_", [f"x{key}" for key in slices.keys])
        columns, names = find_features(slices.keys if slices.crs else list(known), chosen, (1, 2))
        count = check_count("grid_resolution", grid_resolution, 2)
        grid = [slices.steps(k, count) for k in columns]
        mesh = np.meshgrid(*grid)
        varied = {k: values.ravel() for k, values in zip(columns, mesh, strict=True)}
        sites = slices.sites(slices.point(at), varied)
        results = estimator.predict(sites, return_std=True)
        mean, std = (pick_target(each, target, 1).reshape(mesh[0].shape) for each in results)
        return cls(grid, mean, std, names).plot(ax)

    def plot(self, ax: Any = None) -> SurfaceDisplay:
        """Draw on `ax` (a pair of axes for a surface), or on new axes. Returns the display."""
        self.axes_ = axes(ax, len(self.grid))
        self.figure_ = self.axes_[0].figure
        grid, days = list(map(on_axis, self.grid)), np.asarray(self.grid[0]).dtype.kind == "m"
        for panel in self.axes_ if grid[0].dtype.kind in "MO" else ():
            panel.tick_params(axis="x", labelrotation=30)
        if len(grid) == 1:
            x, band, (only,) = grid[0], 2 * self.std, self.axes_
            if x.dtype.kind == "U":
                only.errorbar(x, self.mean, band, fmt=".", capsize=5, label="mean ± 2 std")
            else:
                only.fill_between(x, self.mean - band, self.mean + band, alpha=0.3, label="± 2 std")
                only.plot(x, self.mean, label="mean")
            only.set(xlabel=f"{self.names[0]}{', in days' * days}", ylabel="y")
            only.legend()
            return self
        panels = ("mean", self.mean, "viridis"), ("std", self.std, "magma")
        for panel, (title, values, colours) in zip(self.axes_, panels, strict=True):
            # A few uncertain corners would leave the rest of a linear scale blank.
            wide = title == "std" and 0 < 30 * values.min() < values.max()
            mesh = panel.pcolormesh(*grid, values, cmap=colours, norm="log" if wide else None)
            self.figure_.colorbar(mesh, ax=panel)
            panel.set(xlabel=self.names[0], ylabel=self.names[1], title=title)
        return self
