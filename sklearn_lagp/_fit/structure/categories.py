"""Terms for columns whose values repeat: categories, and the places of stations."""

from __future__ import annotations

import numpy as np

from ..._data.factorial import grid_steps
from ..._gp.kernel import KERNELS, Kernel
from ..._gp.terms import SAME, Factor, Term
from ..._types import Floats, Ints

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
    grid = grid_steps(sample)  # whose lines are no stations
    for k in np.argsort(counts, kind="stable"):
        if 2 < counts[k] <= len(sample) / _FEWEST_VISITS and not grid[k]:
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
    product = product.times(excess ** (1 + (kernel.name == KERNELS[0])))
    return kernel.with_terms([product, *kernel.terms[1:]])
