"""Terms for columns whose values repeat: categories, and the places of stations."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._gp.kernel import KERNELS, Kernel
from .._gp.terms import SAME, Factor, Term
from .._model.guards import Novelty
from .._model.local import LocalModel
from .._trends import SparseTrend
from .._types import Floats, Ints
from .formula import Formula

_MOST_WITH_OWN_SHAPE = 3  # categorical columns; each such term costs as much as the shared one
_FIRST_SHARE = 0.1
_SAMPLE = 100_000  # rows that show which columns repeat together
_FEWEST_VISITS = 4  # to a station, on average
_MOST_COLUMNS = 8
#: The factor on the square of a step off a station, in the distance that calibrates a site.
_OFF_STATION = 1e4
_TOGETHER = 1.5  # two columns repeat together if pairs of them have hardly more values than one


def _on(factor: Factor, columns: Ints) -> Factor:
    return Factor(factor.kernel, factor.ratio * np.isin(np.arange(len(factor.ratio)), columns))


def with_categories(kernel: Kernel, categorical: Ints) -> Kernel:
    """A function that all categories share, an offset of each, and a function of each.

    The last is for each categorical column if they are few, and for their combination.
    """
    (smooth,) = kernel.factors
    same = Factor(SAME, np.ones(len(smooth.ratio)))
    shared = _on(smooth, np.setdiff1d(np.arange(len(smooth.ratio)), categorical))
    singly = [_on(same, k) for k in categorical[:, None]]
    groups = singly * (len(singly) <= _MOST_WITH_OWN_SHAPE)
    groups += [_on(same, categorical)] * (len(singly) > 1)
    terms = [Term(_FIRST_SHARE, (factor,)) for factor in singly]
    if not shared.ratio.any():
        return kernel.with_terms(terms + [Term(_FIRST_SHARE, (groups[-1],))] * (len(singly) > 1))
    terms += [Term(_FIRST_SHARE, (shared, factor)) for factor in groups]
    share = max(kernel.nugget / len(terms), _FIRST_SHARE * min(1, 1 / kernel.variance))
    return kernel.with_terms([Term(1.0, (shared,)), *(Term(share, t.factors) for t in terms)])


def station_columns(X: Floats) -> Ints | None:
    """The columns whose values repeat together, if fewer others are left to stand for time."""
    if not 2 <= X.shape[1] <= _MOST_COLUMNS:
        return None
    sample = X[np.random.default_rng(0).choice(len(X), min(len(X), _SAMPLE), replace=False)]
    codes = [np.unique(x, return_inverse=True)[1] for x in sample.T]
    counts, best = [int(each.max()) + 1 for each in codes], list[int]()
    for k in np.argsort(counts, kind="stable"):
        if 2 < counts[k] <= len(sample) / _FEWEST_VISITS:
            pairs = [len(np.unique(codes[k] * len(sample) + other)) for other in codes]
            group = np.flatnonzero(np.array(pairs) <= _TOGETHER * counts[k]).tolist()
            best = max(best, group, key=len)
    return np.array(best) if 1 <= X.shape[1] - len(best) <= len(best) else None


def with_station_effects(kernel: Kernel, place: Ints) -> Kernel:
    """With a lasting and a fading effect of each station."""
    ratio = 1 / kernel.theta
    same = _on(Factor(SAME, _OFF_STATION * ratio), place)
    fading = Factor(KERNELS[0], ratio * (same.ratio == 0) / 4)
    share = max(kernel.nugget, _FIRST_SHARE / 4 * min(1, 1 / kernel.variance))
    return kernel.with_terms([*kernel.terms, Term(share, (same,)), Term(share, (same, fading))])


def space_by_time(kernel: Kernel, place: Ints) -> Kernel:
    """With its first term as a product of space and time."""
    (factor,), time = kernel.terms[0].factors, np.setdiff1d(np.arange(len(kernel.theta)), place)
    # With ranges far beyond the data, a product is hardly more than a sum.
    excess = max(kernel.variance, 1.0)
    product = Term(1 / excess, (_on(factor, place), _on(factor, time)))
    return kernel.with_terms(
        [product.times(excess ** (1 + (kernel.name == KERNELS[0]))), *kernel.terms[1:]]
    )


def novelties(model: LocalModel, kernel: Kernel, unseen: dict[int, float]) -> tuple[Novelty, ...]:
    """What an unseen category adds to the variance. `unseen` gives its value in each column.

    A GP under `kernel`, the kernel of y, allows for that itself. Local GPs on a trend's residuals
    do not, and one category shows nothing of the others, which may differ as much as y does.
    """
    blind, found = isinstance(model.trend, SparseTrend) and not model.trend_alone, []
    for k, value in unseen.items():
        variance = blind * kernel.variance * sum(t.share for t in kernel.terms if t.ratio[k])
        found.append(Novelty(k, value, variance if np.ptp(model.rows.X[:, k]) else 1.0))
    return tuple(found)


def check_categories(formula: Formula, categorical: Ints, names: list[Any]) -> None:
    for shape in formula.shapes:
        used = np.intersect1d(shape.columns, categorical)
        if shape.name != SAME and len(used):
            raise ValueError(
                f"Column {names[used[0]]!r} holds categories, which have no distances. "
                "So only sklearn_lagp.kernels.Same may use it: give other kernels their columns."
            )
