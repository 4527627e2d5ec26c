"""Proposes a kernel of space by time, for rows that repeat at stations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._gp.composite import Composite, Part
from .._gp.kernel import KERNELS, NUGGET_BOUNDS, Kernel
from .._gp.terms import SAME
from .._types import Floats, Ints
from .given import part_on, spacing_theta
from .proposals import Proposal, Tuner

_SAMPLE = 5000
_FEWEST_VISITS = 8  # to a station, on average
_FEWEST_STATIONS = 8
_MOST_PLACE_COLUMNS, _MOST_TIME_COLUMNS = 6, 2
_TOGETHER = 1.5  # two columns repeat together if pairs of them have hardly more values than one
_FEW_SITES = 250
_WITHIN_STATION = 1000.0  # a theta this much below that of a few dozen stations spans only one


def station_columns(X: Floats) -> Ints | None:
    """The columns whose values repeat together, if few others are left to stand for time."""
    if not 2 <= X.shape[1] <= _MOST_PLACE_COLUMNS + _MOST_TIME_COLUMNS:
        return None
    sample = X[np.random.default_rng(0).choice(len(X), min(len(X), _SAMPLE), replace=False)]
    codes = [np.unique(x, return_inverse=True)[1] for x in sample.T]
    counts, best = [int(each.max()) + 1 for each in codes], list[int]()
    for k in np.argsort(counts, kind="stable"):
        if _FEWEST_STATIONS <= counts[k] <= len(sample) / _FEWEST_VISITS:
            pairs = [len(np.unique(codes[k] * len(sample) + other)) for other in codes]
            group = np.flatnonzero(np.array(pairs) <= _TOGETHER * counts[k]).tolist()
            best = max(best, group, key=len)
    left = X.shape[1] - len(best)
    return np.array(best) if best and 1 <= left <= min(len(best), _MOST_TIME_COLUMNS) else None


def space_by_time(tuner: Tuner, fit: Proposal, place: Ints) -> list[Proposal]:
    """Each term of `fit` as a product of space and time, plus two effects of each station.

    One of those lasts, and the other fades with time. They take over part of what was noise.
    The list is empty if that does not look promising.
    """
    old, X = fit.kernel, fit.data.X
    time = np.setdiff1d(np.arange(X.shape[1]), place)
    terms = [(old.name, old.theta, 1.0)]
    if old.second_name is not None:
        terms.append((old.second_name, old.second_theta, old.share))
    terms.sort(key=lambda term: -term[1][place].max())
    step, keys = spacing_theta(X, place) / _WITHIN_STATION, iter(range(8))
    fading, products, shares = spacing_theta(X, time) / 16, list[list[Part]](), []
    effect = max(old.nugget, 1e-2 * min(share for *_, share in terms), NUGGET_BOUNDS[0])
    for name, theta, share in terms:
        if theta[place].max() < step and products:
            fading, effect = float(theta[time].mean()), share  # it is an effect of each station
            continue
        # With ranges far beyond the data, a product is hardly more than a sum.
        shrink = max(theta[place].min(), 1.0)
        pair = [part_on(next(keys), name, X, each, theta[each] / shrink) for each in (place, time)]
        products.append(pair)
        shares.append(share / shrink ** (0.5 if name == KERNELS[0] else 1))
    same = part_on(next(keys), SAME, X, place, step)
    products += [[same, part_on(next(keys), KERNELS[0], X, time, fading)], [same]]
    shares += [effect / 2, effect]
    free = list(np.arange(not tuner.freedom.variance, len(shares))[:, None])
    start: Kernel = Composite.of(products, shares, free, old.nugget, old.variance)
    few = replace(tuner, sample=tuner.sample.thinned(_FEW_SITES))
    found = few.coarse(replace(fit, kernel=start), rounds=3)
    # Tuning on all the sites is slow, and seldom turns a loss on a few into a gain.
    promising = found.score < few.coarse(fit, rounds=1).score
    return [tuner.fine(found)] if promising else []
