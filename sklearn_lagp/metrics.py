"""Scores for predictions that come with error bars.

Each function takes the true values and the predictive mean and std, all of one shape. It assumes a
Gaussian, or a Student-t if `df` gives degrees of freedom. It returns the average over the rows,
weighted by any `sample_weight`, and skips NaN in a truth of two dimensions. Lower is better, except
for `coverage`.

The scorers are for scikit-learn's ``scoring`` parameter, where higher is better. They use an
estimator's `predict_distribution`, or else the Gaussian that ``predict(return_std=True)`` gives.
They also work on pipelines and searches.

Examples
--------
>>> from sklearn_lagp import metrics
>>> metrics.coverage([0.0, 1.0, 5.0, 0.5], mean=[0, 0, 0, 0], std=[1, 1, 1, 1])
0.75
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from ._inputs.checks import check_coverage
from ._inputs.validation import check_weights, refuse_masked
from ._likelihoods import FAMILIES
from ._predictors.calibration import half_width
from ._types import Floats

__all__ = [
    "coverage",
    "coverage_scorer",
    "crps",
    "crps_scorer",
    "interval_score",
    "interval_scorer",
    "log_score",
    "log_scorer",
]

_GAUSSIAN = 1e10  # degrees of freedom at which a Student-t is Gaussian to ten digits


def _read(
    y_true: ArrayLike, mean: ArrayLike, std: ArrayLike, df: ArrayLike | None
) -> tuple[Floats, Floats, Floats]:
    """Absolute errors, stds and degrees of freedom, of one shape."""
    given = {"y_true": y_true, "mean": mean, "std": std, "df": np.inf if df is None else df}
    refuse_masked(**given)
    arrays = {name: np.asarray(values, dtype=np.float64) for name, values in given.items()}
    shape = arrays["y_true"].shape
    missing = np.isnan(arrays["y_true"]) & (len(shape) == 2)
    if missing.all():
        raise ValueError("y_true is empty, or all NaN. Give at least one value.")
    arrays["y_true"] = np.where(missing, 0, arrays["y_true"])
    for name, values in arrays.items():
        if values.shape not in (shape, ()):
            raise ValueError(f"{name} has shape {values.shape}, but y_true has shape {shape}.")
        if name != "df" and not np.isfinite(values).all():
            raise ValueError(f"{name} contains NaN or infinity. Drop those entries.")
    if np.any(arrays["std"] < 0):
        raise ValueError("std must be at least 0.")
    if not np.all(arrays["df"] > 2):
        raise ValueError("df must be above 2, or None: otherwise a Student-t has no std.")
    error = np.where(missing, 0, np.abs(arrays["y_true"] - arrays["mean"]))
    df = np.minimum(arrays["df"], _GAUSSIAN)
    return error, np.broadcast_to(arrays["std"], shape), np.broadcast_to(df, shape)


def _standardise(error: Floats, std: Floats, df: Floats) -> tuple[Floats, Floats]:
    """The Student-t's scale, kept above zero, and the error in units of it."""
    scale = np.maximum(std * np.sqrt(1 - 2 / df), np.maximum(1e-100 * error, 1e-300))
    return scale, error / scale


def _average(values: Any, y_true: ArrayLike, sample_weight: ArrayLike | None) -> float:
    """Over each target's measured rows by their weights, and then evenly over the targets."""
    table = np.reshape(values, (len(np.atleast_1d(values)), -1))
    weight = check_weights(sample_weight, len(table))
    measured = ~np.isnan(np.asarray(y_true, dtype=np.float64)).reshape(table.shape)
    weights = measured * (1.0 if weight is None else weight[:, None])
    if not (used := weights.any(axis=0)).any():
        raise ValueError("Every value of y_true is NaN or has a weight of 0. Give other rows.")
    totals = (np.where(weights > 0, table, 0) * weights).sum(axis=0)
    return float(np.mean(totals[used] / weights.sum(axis=0)[used]))


def coverage(
    y_true: ArrayLike,
    mean: ArrayLike,
    std: ArrayLike,
    df: ArrayLike | None = None,
    *,
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
) -> float:
    """The share of values inside their central intervals of probability `level`."""
    error, spread, degrees = _read(y_true, mean, std, df)
    half = spread * half_width(degrees, check_coverage(level, "level"))
    return _average(error <= half, y_true, sample_weight)


def interval_score(
    y_true: ArrayLike,
    mean: ArrayLike,
    std: ArrayLike,
    df: ArrayLike | None = None,
    *,
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
) -> float:
    """The interval's width, plus ``2 / (1 - level)`` times the distance by which it misses."""
    error, spread, degrees = _read(y_true, mean, std, df)
    half = spread * half_width(degrees, check_coverage(level, "level"))
    return _average(2 * half + 2 / (1 - level) * np.maximum(error - half, 0), y_true, sample_weight)


def log_score(
    y_true: ArrayLike,
    mean: ArrayLike,
    std: ArrayLike,
    df: ArrayLike | None = None,
    *,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Minus the log predictive density."""
    error, spread, degrees = _read(y_true, mean, std, df)
    scale, z = _standardise(error, spread, degrees)
    return _average(np.log(scale) - stats.t.logpdf(z, degrees), y_true, sample_weight)


def crps(
    y_true: ArrayLike,
    mean: ArrayLike,
    std: ArrayLike,
    df: ArrayLike | None = None,
    *,
    sample_weight: ArrayLike | None = None,
) -> float:
    """The continuous ranked probability score, in the units of y."""
    error, spread, nu = _read(y_true, mean, std, df)
    scale, z = _standardise(error, spread, nu)
    # E|T - z| - E|T - T'| / 2, for independent Student-t variables T and T'.
    to_truth = z * (2 * stats.t.cdf(z, nu) - 1) + 2 * stats.t.pdf(z, nu) * (nu + z**2) / (nu - 1)
    betas = np.exp(special.betaln(0.5, nu - 0.5) - 2 * special.betaln(0.5, nu / 2))
    return _average(scale * (to_truth - 2 * np.sqrt(nu) / (nu - 1) * betas), y_true, sample_weight)


def _innermost(estimator: Any, X: Any) -> tuple[Any, Any]:
    """The estimator within any searches and pipelines, and X as it gets it."""
    while True:
        if hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif isinstance(estimator, Pipeline):
            for _, step in estimator.steps[:-1]:
                X = step.transform(X) if hasattr(step, "transform") else X
            estimator = estimator.steps[-1][1]
        else:
            return estimator, X


def _of_distribution(
    metric: Callable[..., float], estimator: Any, X: Any, y: ArrayLike, sample_weight: Any
) -> float:
    """Under a Gaussian the weights only average. Otherwise they are exposures or trials."""
    weight, exposure = check_weights(sample_weight, len(np.asarray(y))), None
    likelihood = getattr(estimator, "likelihood", "gaussian")
    if likelihood != "gaussian" and weight is not None:
        exposure, weight = np.where(weight > 0, weight, 1), np.sign(weight)
    elif likelihood != "gaussian" and getattr(estimator, "_weighted", False):
        raise ValueError(
            "The model was fitted with exposures or trials, so the scorer needs sample_weight too. "
            "In cross-validation, use metadata routing and set_score_request(sample_weight=True)."
        )
    law = estimator.predict_distribution(X, sample_weight=exposure)
    truth = _shaped(y, law.mean())
    _read(truth, law.mean(), law.std(), None)
    filled = np.where(np.isnan(truth), law.mean(), truth)
    counts = likelihood in FAMILIES and FAMILIES[likelihood].counts
    step = 0.5 / (1 if exposure is None else exposure) if counts else 1e-37
    return _average(_parts(metric, law, filled, (filled.T - step).T), truth, weight)


def _parts(metric: Callable[..., float], law: Any, y: Floats, lower: Floats) -> Floats:
    """Each value's part in the metric. Nothing between `lower` and `y` can occur."""
    tail = 0.025
    if metric is crps:
        return np.asarray(law.crps(y))
    if metric is log_score:
        return np.asarray(-law.logpdf(y))
    if metric is interval_score:
        low, high = law.interval(1 - 2 * tail)
        return np.asarray(high - low + np.abs(y - y.clip(low, high)) / tail)
    # A value with a probability of its own counts by the share of that which lies inside.
    below, upto = law.cdf(lower), law.cdf(y)
    inside = upto.clip(tail, 1 - tail) - below.clip(tail, 1 - tail)
    plain = np.abs(upto - 0.5) <= 0.5 - tail
    mass = upto - below
    return np.asarray(np.where(mass > 1e-6, inside / np.maximum(mass, 1e-6), plain))


def _predict(estimator: Any, X: Any) -> Any:
    """The mean and std."""
    if isinstance(estimator, TransformedTargetRegressor):
        raise TypeError(
            "This scorer needs a std, which TransformedTargetRegressor cannot take back to y's "
            "units. Use the regressor's own y_transform."
        )
    parameters = signature(estimator.predict).parameters.values()
    if any(each.name == "return_std" or each.kind is each.VAR_KEYWORD for each in parameters):
        answer = estimator.predict(X, return_std=True)
        if isinstance(answer, tuple) and len(answer) == 2:
            return answer
    raise TypeError(
        f"This scorer needs a std, which {type(estimator).__name__}.predict does not give. Use an "
        "estimator whose predict takes return_std, or a scorer of the mean alone."
    )


def _shaped(y: ArrayLike, mean: Any) -> Floats:
    """One target may come as a column or not."""
    truth = np.asarray(y, dtype=np.float64)
    return truth.reshape(np.shape(mean)) if truth.size == np.size(mean) == len(truth) else truth


@dataclass(frozen=True, repr=False)
class _MetricScorer:
    """Minus a metric's distance from its ideal value."""

    metric: Callable[..., float]
    __name__: str
    ideal: float | None = None
    request: bool | str | None = None  # so routing refuses weights until the user says

    def __call__(
        self, estimator: Any, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        refuse_masked(y=y)
        estimator, X = _innermost(estimator, X)
        if hasattr(estimator, "predict_distribution"):
            value = _of_distribution(self.metric, estimator, X, y, sample_weight)
        else:
            mean, std = _predict(estimator, X)
            value = self.metric(_shaped(y, mean), mean, std, sample_weight=sample_weight)
        return -(value if self.ideal is None else abs(value - self.ideal))

    def set_score_request(self, *, sample_weight: bool | str | None) -> _MetricScorer:
        """A copy that metadata routing gives the weights to. This one is shared, so it stays."""
        return replace(self, request=sample_weight)

    def __reduce__(self) -> str | tuple[Any, ...]:
        """A pickle names only the shared scorer, and any call that made this one from it."""
        shared: _MetricScorer = globals()[self.__name__]
        if self is shared:
            return self.__name__
        return partial(shared.set_score_request, sample_weight=self.request), ()

    def get_metadata_routing(self) -> MetadataRequest:
        routing = MetadataRequest(owner=self.__name__)
        routing.score.add_request(param="sample_weight", alias=self.request)
        return routing

    def _accept_sample_weight(self) -> bool:
        """What a grid search asks of a scorer when routing is off."""
        return True

    def __repr__(self) -> str:
        return self.__name__


#: Minus the distance of the 95% intervals' `coverage` from 0.95.
coverage_scorer = _MetricScorer(coverage, "coverage_scorer", 0.95)
#: Minus the `crps`.
crps_scorer = _MetricScorer(crps, "crps_scorer")
#: Minus the `interval_score` of 95% intervals.
interval_scorer = _MetricScorer(interval_score, "interval_scorer")
#: Minus the `log_score`: the mean log predictive density.
log_scorer = _MetricScorer(log_score, "log_scorer")
