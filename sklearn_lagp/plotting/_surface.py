"""The predictive mean and std over one or two features."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from .._inputs.cells import NUMBER, as_frame
from .._inputs.checks import check_count
from .._inputs.frames import encode
from .._types import Floats
from ._common import Features, axes, find_features, pick_target


class SurfaceDisplay:
    """The mean and std: a line in a band of two stds for one feature, two maps for two.

    Parameters
    ----------
    grid : list of ndarray
        The values of each plotted feature.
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

    def __init__(
        self, grid: Sequence[Floats], mean: Floats, std: Floats, names: Sequence[str]
    ) -> None:
        self.grid = grid
        self.mean = mean
        self.std = std
        self.names = names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        features: Features | None = None,
        at: ArrayLike | None = None,
        target: int = 0,
        grid_resolution: int = 100,
        ax: Any = None,
    ) -> SurfaceDisplay:
        """Draw any fitted estimator or pipeline whose `predict` takes ``return_std``.

        `features`, by default the first two, run over their ranges in `X`. The others are held at
        the point `at`, by default the medians of `X`.
        """
        check_is_fitted(estimator)
        X = as_frame(X)
        if any(column.kind != NUMBER for column in encode(X, None, grow=True)[1] or ()):
            raise ValueError(
                "This plot takes only numeric columns. With dates or categories, predict on a grid "
                "of your own, and give the results to SurfaceDisplay."
            )
        values = check_array(X, dtype=np.float64)
        point = (
            np.median(values, axis=0) if at is None else np.ravel(np.asarray(at, dtype=np.float64))
        )
        if not len(point) == values.shape[1] == estimator.n_features_in_:
            raise ValueError(
                f"X and at must have the estimator's {estimator.n_features_in_} columns."
            )
        chosen = range(min(2, len(point))) if features is None else features
        columns, names = find_features(estimator, chosen, (1, 2))
        count = check_count("grid_resolution", grid_resolution, 2)
        grid = [np.linspace(values[:, k].min(), values[:, k].max(), count) for k in columns]
        mesh = np.stack(np.meshgrid(*grid), axis=-1)
        sites: Any = np.tile(point, (count ** len(columns), 1))
        sites[:, columns] = mesh.reshape(len(sites), -1)
        if hasattr(X, "columns"):  # a pandas or a polars frame
            sites = type(X)(dict(zip(X.columns, sites.T, strict=True)))
        results = estimator.predict(sites, return_std=True)
        mean, std = (pick_target(each, target, 1).reshape(mesh.shape[:-1]) for each in results)
        return cls(grid, mean, std, names).plot(ax)

    def plot(self, ax: Any = None) -> SurfaceDisplay:
        """Draw on `ax` (a pair of axes for a surface), or on new axes. Returns the display."""
        self.axes_ = axes(ax, len(self.grid))
        self.figure_ = self.axes_[0].figure
        if len(self.grid) == 1:
            x, band, (only,) = self.grid[0], 2 * self.std, self.axes_
            only.fill_between(x, self.mean - band, self.mean + band, alpha=0.3, label="± 2 std")
            only.plot(x, self.mean, label="mean")
            only.set(xlabel=self.names[0], ylabel="y")
            only.legend()
            return self
        panels = ("mean", self.mean, "viridis"), ("std", self.std, "magma")
        for panel, (title, values, colours) in zip(self.axes_, panels, strict=True):
            # A few uncertain corners would leave the rest of a linear scale blank.
            wide = title == "std" and 0 < 30 * values.min() < values.max()
            mesh = panel.pcolormesh(*self.grid, values, cmap=colours, norm="log" if wide else None)
            self.figure_.colorbar(mesh, ax=panel)
            panel.set(xlabel=self.names[0], ylabel=self.names[1], title=title)
        return self
