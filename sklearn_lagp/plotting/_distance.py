"""How error and coverage change with the distance from the rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.checks import check_count
from .._inputs.validation import check_sites
from .._model.outputs import Outputs
from .._predictors.calibration import COVERAGE
from .._predictors.moments import INTERVALS
from .._types import Flags, Floats
from ._common import axes, check_local, pick_target


@dataclass(eq=False, repr=False)
class ErrorByDistanceDisplay:
    """The RMSE and the coverage of 95% intervals, in bands of distance from the training rows.

    Parameters
    ----------
    distance : ndarray of shape (bands,)
        Each band's median distance to the nearest row, in lengthscales. Where rows lie on lines, a
        short step along a line counts for a tenth.
    rmse, coverage : ndarray of shape (bands,)
        In each band.
    y_std : float, optional
        The error of predicting y's mean: where the RMSE reaches it, the model has no skill.

    Attributes
    ----------
    axes_ : list of two matplotlib Axes
        For the RMSE and the coverage.
    figure_ : matplotlib Figure
        Where it was drawn.
    """

    distance: Floats
    rmse: Floats
    coverage: Floats
    y_std: float | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        target: int = 0,
        bands: int = 6,
        ax: Any = None,
    ) -> ErrorByDistanceDisplay:
        """Draw a fitted local regressor's errors on the test data `X` and `y`.

        Without them, it draws the rows that `fit` held out: those held out alone make the first
        band, and those hidden in gaps the others. Each band has as many sites as the next.
        """
        check_local(estimator)
        count, targets = check_count("bands", bands), estimator._targets
        fitted = targets[pick_target(np.arange(len(targets)), target, 0)]
        if (X is None) != (y is None):
            raise ValueError("Give both X and y, or neither to use the rows that fit held out.")
        if X is not None and estimator._basis is not None:
            raise ValueError("With n_components, target counts components. Give neither X nor y.")
        if X is None:
            held = fitted.diagnostics
            if held is None or held.checks is None:
                raise ValueError(
                    "The model keeps no held-out errors. Give test data as X and y, or fit it "
                    "again with calibrate=True, a Gaussian likelihood and no censored values."
                )
            checks, y_std = held.checks, held.y_std
            parts = [np.flatnonzero(~checks.away), *_split(checks.distance, checks.away, count - 1)]
            distance, error, covered = checks.distance, checks.error, checks.covered
        else:
            sites = check_sites(estimator, X)
            truth = _responses(y, len(sites), len(targets))[:, target]
            sites, truth = sites[~np.isnan(truth)], truth[~np.isnan(truth)]
            if not len(truth):
                raise ValueError(f"Target {target} of y is all NaN. Give rows that measure it.")
            outputs = Outputs([fitted], True, estimator._dispatcher())
            latent = outputs.predict(sites, INTERVALS)
            distance = fitted.predictor.in_lengthscales(latent[0].squared_distance)
            lower, upper = outputs.interval(latent, COVERAGE, noisy=True)
            error, covered = truth - outputs.mean(latent), (lower <= truth) & (truth <= upper)
            parts, y_std = _split(distance, np.ones(len(truth), dtype=bool), count), np.std(truth)
        middles = np.array([np.median(distance[part]) for part in parts])
        rmse = np.sqrt([np.mean(error[part] ** 2) for part in parts])
        return cls(middles, rmse, np.array([covered[p].mean() for p in parts]), y_std).plot(ax)

    def plot(self, ax: Any = None) -> ErrorByDistanceDisplay:
        """Draw on the two axes in `ax`, or on new ones. Returns the display."""
        left, right = self.axes_ = axes(ax, 2)
        self.figure_ = left.figure
        left.plot(self.distance, self.rmse, "o-")
        right.plot(self.distance, self.coverage, "o-")
        right.axhline(COVERAGE, color="k", linestyle=":")
        if self.y_std is not None:
            left.axhline(self.y_std, color="k", linestyle=":", label="y's std")
            left.legend()
        label = "distance to the nearest row, in lengthscales"
        left.set(xlabel=label, ylabel="RMSE", ylim=(0, None))
        right.set(xlabel=label, ylabel="share covered by 95% intervals", ylim=(0, 1.02))
        return self


def _split(distance: Floats, chosen: Flags, count: int) -> list[Any]:
    """The chosen sites in up to `count` bands, nearest first."""
    count = min(count, len(sites := np.flatnonzero(chosen)))
    return np.array_split(sites[np.argsort(distance[sites], kind="stable")], count) if count else []


def _responses(y: Any, sites: int, targets: int) -> Floats:
    values = np.asarray(y, dtype=np.float64)
    shapes = [(sites, targets), *[(sites,)] * (targets == 1)]
    measured = values[~np.isnan(values)] if values.ndim == 2 else values
    if values.shape not in shapes or not np.isfinite(measured).all():
        raise ValueError(f"y must hold finite values, in the shape {shapes[-1]} to go with X.")
    return values.reshape(sites, targets)
