"""Many outputs, such as a curve or a field, modelled through a few principal components."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, special

from .._inputs.checks import check_choice, check_count
from .._learning.holdouts import HoldOut, hold_out
from .._learning.settings import Settings
from .._parallel import Dispatcher
from .._saving import saved_as
from .._structure.outliers import find_outliers
from .._types import Flags, Floats, Ints
from .columns import Column, is_latent
from .marginals import Mapped, Marginal
from .target import Target

_BASIS_ROWS = 2000  # enough for the components, and their cost grows with the square of this
_JUDGED_ROWS = 500
_MOST_AUTOMATIC = 50
_LEFT_OUT = 0.1  # a share of the squared error that is not worth another GP
_NO_SKILL = 0.9  # a component whose held-out error is this share of its variance is noise
_ROUNDING = 1e-20  # as a share of the outputs' variance
_FLAT_SPECTRUM = 8  # so many components left out show whether they are white noise


@saved_as("basis")
@dataclass(frozen=True, eq=False)
class Basis:
    """Outputs are ``mean + scores @ components``, plus independent errors for what is left out.

    Its methods take arrays whose last axis counts components. They avoid BLAS, whose rounding
    would depend on the other sites.
    """

    mean: Floats  # (outputs,)
    components: Floats  # (components, outputs), orthonormal
    left_out: Floats  # (outputs,): the variance that they miss
    noise_share: float  # of that, which is noise and not the function
    rows: int  # that it was measured on

    def scores(self, columns: Sequence[Column]) -> list[Column]:
        """Of new rows."""
        refuse_missing(columns)
        scores = self.components @ (_table(columns) - self.mean).T
        return [(np.ascontiguousarray(each), None, columns[0][2], None) for each in scores]

    def after_adding(self, columns: Sequence[Column], aside: Flags) -> Basis:
        """With what it leaves out of new rows counted in, but for those that are set `aside`."""
        weight = columns[0][2]
        Y = _table(columns)[~aside if weight is None else ~aside & (weight > 0)] - self.mean
        rows, left = self.rows + len(Y), Y - Y @ self.components.T @ self.components
        left_out = (self.rows * self.left_out + (left**2).sum(axis=0)) / rows
        return replace(self, left_out=left_out, rows=rows)

    def pointwise(self, name: str, values: Any) -> Any:
        """A field of `Answers` for each output; those that describe a design stay as they are."""
        if name in ("std", "latent_std"):
            return np.sqrt(_mix(values**2, self.components**2) + self._missed(name == "std"))
        if name in ("mean", "gradient"):
            return _mix(values, self.components) + self.mean * (name == "mean")
        return values

    def latent_std(self, stds: Floats, kept: Floats) -> Floats:
        """Of averages that have `kept` these shares of what the components miss at each site."""
        return np.sqrt(_mix(stds**2, self.components**2) + kept * self._missed(False))

    def interval(
        self, lower: Floats, upper: Floats, coverage: float, noisy: bool
    ) -> tuple[Floats, Floats]:
        middle = self.pointwise("mean", (lower + upper) / 2)
        missed = 2 * special.erfinv(coverage) ** 2 * self._missed(noisy)
        half = np.sqrt(_mix(((upper - lower) / 2) ** 2, self.components**2) + missed)
        return middle - half, middle + half

    def marginal(self, errors: Sequence[Marginal], mean: Floats, k: int, noisy: bool) -> Marginal:
        """Of output k, whose `mean` this is. `errors` are those of the components."""

        def quantile(z: Floats, sites: Ints) -> Floats:
            size = np.minimum(np.abs(z), 1e9)
            squares = size**2 * self._missed(noisy)[k]
            for error, loading in zip(errors, self.components[:, k], strict=True):
                assert isinstance(error, Mapped)
                squares += (loading * np.minimum(error.quantile(size, sites), 1e150)) ** 2
            return np.where(np.isinf(z), z, mean[sites] + np.sign(z) * np.sqrt(squares))

        return Mapped(quantile)

    def covariance(self, values: Floats, noisy: bool) -> Floats:
        covariance, sites = _mix(values, self.components**2), np.arange(len(values))
        covariance[sites, sites] += self._missed(noisy)
        return covariance

    def draws(self, values: Floats, noisy: bool, rng: np.random.Generator) -> Floats:
        """From (sites, draws, components) to (sites, draws, outputs)."""
        found: Floats = self.pointwise("mean", values)
        return found + np.sqrt(self._missed(noisy)) * rng.standard_normal(found.shape)

    def describe(self) -> str:
        count, outputs = self.components.shape
        missed = np.sqrt(self.left_out.mean())
        return (
            f"{outputs:,} outputs through {count} components, which leave an RMSE of {missed:.3g}"
        )

    def _missed(self, noisy: bool) -> Floats:
        return self.left_out * (1 if noisy else 1 - self.noise_share)


def _mix(values: Floats, weights: Floats) -> Floats:
    return np.asarray(np.einsum("...k,kq->...q", np.ascontiguousarray(values), weights))


def _table(columns: Sequence[Column]) -> Floats:
    return np.column_stack([column[0] for column in columns])


def check_components(value: Any, columns: Sequence[Column], settings: Settings) -> int | None:
    """The number of components, or None for "auto"."""
    count = None
    if isinstance(value, str):
        check_choice("n_components", value, ["auto"], "None or a count")
    elif (count := check_count("n_components", value)) > len(columns):
        raise ValueError(f"n_components={count} is more than y's {len(columns)} outputs. Lower it.")
    if len(columns) > 1 and (settings.transform is not None or columns[0][1] is not None):
        raise ValueError(
            "n_components clashes with y_transform and noise_variance, which describe single "
            "outputs. Transform y yourself, and give noisy rows a lower sample_weight."
        )
    if len(columns) > 1 and any(is_latent(settings, column) for column in columns):
        raise ValueError(
            "n_components clashes with likelihood and censored: a sum of outputs is no count or "
            "bound. Leave n_components as None."
        )
    if len(columns) > 1:
        refuse_missing(columns)
    return count


def refuse_missing(columns: Sequence[Column]) -> None:
    if any(np.isnan(column[0]).any() for column in columns):
        raise ValueError(
            "n_components needs every output in every row, but y contains NaN. Fill those in, or "
            "use outputs='joint' without n_components."
        )


def _gross_rows(X: Floats, Y: Floats, categorical: Ints) -> Flags:
    """Each row is judged by the cell that lies farthest from its output's median."""
    deviation = Y - np.median(Y[:: 1 + len(Y) // _BASIS_ROWS], axis=0)
    worst = np.arange(len(Y)), np.abs(deviation).argmax(axis=1)
    return find_outliers(X, deviation[worst], Y[worst], categorical)


def fit_components(
    X: Floats,
    columns: Sequence[Column],
    count: int | None,
    fit: Callable[[Column], Target],
    settings: Settings,
    dispatcher: Dispatcher,
) -> tuple[list[Target], Basis]:
    """A GP for each component. Without a `count`, they are added while that lowers the error."""
    Y, weight, rng = _table(columns), columns[0][2], np.random.default_rng([settings.seed, 5])
    usable, aside = (
        np.arange(len(Y)) if weight is None else np.flatnonzero(weight),
        np.zeros(len(Y), bool),
    )
    if settings.sets_aside_outliers:
        aside[usable] = _gross_rows(X[usable], Y[usable], settings.categorical)
        usable = usable[~aside[usable]]
    sample = Y[np.sort(rng.permutation(usable)[:_BASIS_ROWS])]
    mean = sample.mean(axis=0)
    U, values, V = linalg.svd(sample - mean, full_matrices=False, check_finite=False)
    V *= np.sign(V[np.arange(len(V)), np.abs(V).argmax(axis=1)])[:, None]
    variances, targets, errors = values**2 / len(sample), [], []
    # Some rows must be left to show what the components miss.
    for k in range(min(count or _MOST_AUTOMATIC, len(V), max(len(sample) // 2, 1))):
        targets.append(fit((np.where(aside, np.inf, (Y - mean) @ V[k]), None, weight, None)))
        aside = targets[-1].outliers  # such a row spoils the later components too
        if count is None:
            errors.append(_squared_error(targets[-1], rng, dispatcher))
            idle = k > 0 and np.all(errors[-2:] > _NO_SKILL * variances[k - 1 : k + 1])
            if idle:  # the rest are taken to be no better
                del targets[max(k - 1, 1) :]
            least = max(_LEFT_OUT * sum(errors), _ROUNDING * variances.sum())
            if idle or variances[k + 1 :].sum() <= least:
                break
    kept = len(targets)
    # A row that helped to find the components is fitted too well by them, as in a regression.
    room = np.maximum(1 - 1 / len(sample) - (U[:, :kept] ** 2).sum(axis=1), 1 / len(sample))
    left = (sample - mean - (sample - mean) @ V[:kept].T @ V[:kept]) / room[:, None]
    noise = _noise_share(variances[kept : len(sample) - 1], min(sample.shape) / max(sample.shape))
    return targets, Basis(mean, V[:kept].copy(), (left**2).mean(axis=0), noise, len(sample))


def _squared_error(target: Target, rng: np.random.Generator, dispatcher: Dispatcher) -> float:
    """The mean, at rows held out alone."""
    if len(target.model.rows.y) < 2:
        return 0.0
    held = hold_out(target.model, HoldOut.draw(target.model.data, _JUDGED_ROWS, rng), dispatcher)
    return float(np.mean((target.output.width * held.error) ** 2))


def _noise_share(variances: Floats, aspect: float) -> float:
    """Of the variance of components that are left out.

    Under white noise their median is near ``1 - aspect / 3`` of their mean (Marchenko and Pastur's
    law). A function's variances fall off, so that their median is far below it.
    """
    if len(variances) < _FLAT_SPECTRUM or not variances.any():
        return 0.0
    return float(min(np.median(variances) / variances.mean() / (1 - aspect / 3), 1))
