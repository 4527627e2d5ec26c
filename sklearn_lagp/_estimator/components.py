"""Many outputs, such as a curve or a field, modelled through a few principal components."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, special

from .._inputs.checks import check_choice, check_count
from .._inputs.transforms import TRANSFORMS
from .._learning.holdouts import HoldOut, hold_out
from .._learning.settings import Settings
from .._model.calibration import COVERAGE
from .._parallel import Dispatcher
from .._saving import saved_as
from .._structure.outliers import find_outliers
from .._types import Flags, Floats, Ints
from .columns import OutputColumn, is_latent
from .target import Target

_BASIS_ROWS = 2000  # enough for the components, and their cost grows with the square of this
_JUDGED_ROWS, _FEWEST_JUDGED = 500, 19  # fewer do not show a 95% quantile
_MOST_AUTOMATIC = 50
_LEFT_OUT = 0.1  # a share of the squared error that is not worth another GP
_NO_SKILL = 0.9  # a component whose held-out error is this share of its variance is noise
_ROUNDING = 1e-20  # as a share of the outputs' variance
_FLAT_SPECTRUM = 8  # so many components left out show whether they are white noise


@saved_as("basis")
@dataclass(frozen=True, eq=False)
class Basis:
    """Outputs are ``mean + scores @ components``, plus independent errors for what is left out.

    That is on the scale of any `transform`, which has the last three fields as in a `Target`.
    """

    mean: Floats  # (outputs,)
    components: Floats  # (components, outputs), orthonormal
    left_out: Floats  # (outputs,): the variance that they miss
    noise_share: float  # of that, which is noise and not the function
    rows: int  # that it was measured on
    widths: Floats | None = None  # (outputs,): factors on their errors, from held-out rows
    transform: str | None = None
    typical_weight: float = 1.0
    variance_limit: float = np.inf

    @property
    def response(self) -> None:
        """The outputs are Gaussian."""

    @property
    def calibration(self) -> Floats:
        return np.ones(len(self.mean)) if self.widths is None else self.widths

    def of_output(self, k: int) -> Basis:
        own = {
            "mean": self.mean[[k]],
            "left_out": self.left_out[[k]],
            "widths": self.calibration[[k]],
        }
        return replace(self, components=self.components[:, [k]], **own)  # type: ignore[arg-type]

    def scores(self, columns: Sequence[OutputColumn]) -> list[OutputColumn]:
        """Of new rows."""
        refuse_missing(columns)
        scores = self.components @ (_table(columns, self.transform) - self.mean).T
        return [(np.ascontiguousarray(each), None, columns[0][2], None) for each in scores]

    def after_adding(self, columns: Sequence[OutputColumn], aside: Flags) -> Basis:
        """With what it leaves out of new rows counted in, but for those that are set `aside`."""
        weight = columns[0][2]
        kept = ~aside if weight is None else ~aside & (weight > 0)
        Y = _table(columns, self.transform)[kept] - self.mean
        rows, left = self.rows + len(Y), Y - Y @ self.components.T @ self.components
        left_out = (self.rows * self.left_out + (left**2).sum(axis=0)) / rows
        return replace(self, left_out=left_out, rows=rows)

    def describe(self) -> str:
        count, outputs = self.components.shape
        missed = np.sqrt(self.left_out.mean())
        return (
            f"{outputs:,} outputs through {count} components, which leave an RMSE of {missed:.3g}"
        )

    def missed(self, noisy: bool) -> Floats:
        return self.left_out * (1 if noisy else 1 - self.noise_share)


def _table(columns: Sequence[OutputColumn], transform: str | None) -> Floats:
    """Rows of weight 0 need not suit the transform."""
    if transform is None:
        return np.column_stack([column[0] for column in columns])
    unused = False if columns[0][2] is None else columns[0][2] == 0
    values = (np.where(unused, 1.0, column[0]) for column in columns)
    return np.column_stack([TRANSFORMS[transform].apply(y, None)[0] for y in values])


def check_components(value: Any, columns: Sequence[OutputColumn], settings: Settings) -> int | None:
    """The number of components, or None for "auto"."""
    count = None
    if isinstance(value, str):
        check_choice("n_components", value, ["auto"], "None or a count")
    elif (count := check_count("n_components", value)) > len(columns):
        raise ValueError(f"n_components={count} is more than y's {len(columns)} outputs. Lower it.")
    if len(columns) > 1 and columns[0][1] is not None:
        raise ValueError(
            "n_components clashes with noise_variance, which describes single outputs. Give noisy "
            "rows a lower sample_weight."
        )
    if len(columns) > 1 and any(is_latent(settings, column) for column in columns):
        raise ValueError(
            "n_components clashes with likelihood and censored: a sum of outputs is no count or "
            "bound. Leave n_components as None."
        )
    if len(columns) > 1:
        refuse_missing(columns)
    return count


def refuse_missing(columns: Sequence[OutputColumn]) -> None:
    if any(np.isnan(column[0]).any() for column in columns):
        raise ValueError(
            "n_components needs every output in every row, but y contains NaN. Fill those in, or "
            "use outputs='joint' without n_components."
        )


def _gross_rows(X: Floats, Y: Floats, categorical: Ints) -> Flags:
    """Flags the rows with gross errors, each by its value farthest from that output's median."""
    deviation = Y - np.median(Y[:: 1 + len(Y) // _BASIS_ROWS], axis=0)
    worst = np.arange(len(Y)), np.abs(deviation).argmax(axis=1)
    return find_outliers(X, deviation[worst], Y[worst], categorical)


def fit_components(
    X: Floats,
    columns: Sequence[OutputColumn],
    count: int | None,
    fit: Callable[[OutputColumn], Target],
    settings: Settings,
    dispatcher: Dispatcher,
) -> tuple[list[Target], Basis]:
    """A GP for each component. Without a `count`, they are added while that lowers the error."""
    Y, weight = _table(columns, settings.transform), columns[0][2]
    rng = np.random.default_rng([settings.seed, 5])
    usable, aside = (
        np.arange(len(Y)) if weight is None else np.flatnonzero(weight),
        np.zeros(len(Y), bool),
    )
    if settings.sets_aside_outliers:
        aside[usable] = _gross_rows(X[usable], Y[usable], settings.categorical)
        usable = usable[~aside[usable]]
    sampled = np.sort(rng.permutation(usable)[:_BASIS_ROWS])
    sample = Y[sampled]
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
    basis = Basis(mean, V[:kept].copy(), (left**2).mean(axis=0), noise, len(sample))
    if settings.calibrate:
        basis = replace(basis, widths=_widths(basis, targets, sampled, left, dispatcher))
    if settings.transform is None:
        return targets, basis
    typical = 1.0 if weight is None else float(weight[usable].mean())
    limit = min(float(sample.var(axis=0).max()), TRANSFORMS[settings.transform].widest)
    return targets, replace(
        basis, transform=settings.transform, typical_weight=typical, variance_limit=limit
    )


def _widths(
    basis: Basis, targets: Sequence[Target], rows: Ints, left: Floats, dispatcher: Dispatcher
) -> Floats | None:
    """The factor under which each output's intervals cover its held-out errors, or else 1.

    The components' errors are correlated, so they add up at some outputs and cancel at others.
    `left` is what the components miss at these training `rows`.
    """
    labels = np.array([each.numbers.labels(len(each.model.rows.y))[rows] for each in targets])
    seen = np.flatnonzero((labels >= 0).all(axis=0))
    seen = seen[np.unique(labels[0, seen], return_index=True)[1]]
    if len(seen) < _FEWEST_JUDGED:
        return None
    seen, errors, variances = seen[:: 1 + len(seen) // _JUDGED_ROWS], [], []
    for target, own in zip(targets, labels, strict=True):
        held = hold_out(target.model, HoldOut.of(own[seen]), dispatcher)
        errors.append(target.output.width * held.error)
        variances.append(target.output.width**2 * held.variance)
    error = np.transpose(errors) @ basis.components + left[seen]
    std = np.sqrt(np.transpose(variances) @ basis.components**2 + basis.left_out)
    ratios = np.quantile(
        np.abs(error) / np.maximum(std, 1e-300), COVERAGE, axis=0, method="weibull"
    )
    return np.asarray(np.maximum(ratios / special.ndtri((1 + COVERAGE) / 2), 1))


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
