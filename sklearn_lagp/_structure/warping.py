"""Finds columns that act through their logarithms."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._gp.data import Sites
from .._inputs.units import InputUnits
from .._inputs.warps import Warp
from .._types import Floats
from .screen import CLEAR_GAIN, Screen, Trial

_SKEW = 3.0  # a column is worth a try if its rows reach this much farther on one side of the median
_HEAVY = 3.0  # or if both its tails are this much longer than a Gaussian's
_TAIL = 0.002  # the share of rows beyond what counts as a column's end
# An even column is worth a try if the share _END of the rows at one end has this much more of the
# squared differences from their nearest rows than that at the other.
_END, _CROWDED = 0.1, 0.4
_ROUGHNESS_ROWS = 3000
_BEYOND = (1 / 16, 1 / 128, 1 / 1024)  # how far beyond that end to put the origin, in ranges
_SINGLY = 4  # columns that are also tried one at a time
_IRRELEVANT = 1e-3  # a column's relevance, below which warping it cannot be what helped


def _candidate(column: int, x: Floats) -> Warp | None:
    """The warp that makes a skewed or heavy-tailed column even."""
    low, first, middle, third, high = np.quantile(x / 4, [_TAIL, 0.25, 0.5, 0.75, 1 - _TAIL])
    short, long = sorted([middle - low, high - middle])
    if third == first or short == 0 or len(np.unique(x)) < 5:
        return None
    gaussian = special.ndtri(1 - _TAIL) / special.ndtri(0.75) * (third - first) / 2
    if short > _HEAVY * gaussian:
        # The unit at which the tails become as long as a Gaussian's, or as nearly as they can.
        units = (third - first) * 2.0 ** np.arange(-20, 4)
        tails = np.arcsinh(short / units) / np.arcsinh((third - first) / 2 / units)
        unit = units[np.argmin(np.abs(tails - 2 * gaussian / (third - first)))]
        return Warp(column, 4 * float(middle), 4 * float(unit), two_sided=True)
    if long < _SKEW * short:
        return None
    # A logarithm about a point this far beyond the short end puts the median midway.
    beyond = short * (short / (long - short))
    origin = low - beyond if high - middle > middle - low else high + beyond
    return Warp(column, 4 * float(origin), float(beyond), two_sided=False)


def _toward_hard_ends(screen: Screen, warps: list[Warp], best: Trial) -> tuple[list[Warp], Trial]:
    """Adds warps of even columns, to stretch an end at which y is roughest."""
    X = screen.rows.X
    for _ in range(_SINGLY):
        data, sites = best.proposal.data, X[:_ROUGHNESS_ROWS]
        pairs = data.nearest(Sites.at(data.X[:_ROUGHNESS_ROWS]), 2)
        squares = np.diff(data.y[pairs])[:, 0] ** 2
        low, inner_low, inner_high, high = np.quantile(X, [0, _END, 1 - _END, 1], axis=0)
        shares = np.array([squares @ (sites < inner_low), squares @ (sites > inner_high)])
        shares = (shares - shares[::-1]) / (squares.sum() + 1e-300)
        shares[:, [warp.column for warp in warps]] = 0
        side, k = map(int, np.unravel_index(shares.argmax(), shares.shape))
        if shares[side, k] < _CROWDED:
            break
        found, leader = None, best
        for beyond in (high[k] / 4 - low[k] / 4) * 4 * np.array(_BEYOND):
            origin = high[k] + beyond if side else low[k] - beyond
            more = [*warps, Warp(k, float(origin), float(beyond / 4), two_sided=False)]
            trial = screen.trial(InputUnits.standard(X, tuple(more)).apply(X), screen.rows.y)
            if trial.scores.sum() < leader.scores.sum():
                found, leader = more, trial
        if found is None or leader.gain_over(best) <= CLEAR_GAIN:
            break
        warps, best = found, leader
    return warps, best


def find_warps(
    screen: Screen, plain: Trial, rng: np.random.Generator
) -> tuple[tuple[Warp, ...], Trial]:
    """The warps that clearly help, and their trial. `plain` is the trial without any."""
    warps, best = _toward_hard_ends(screen, *_of_skewed_columns(screen, plain))
    if not screen.confirms(best, plain, rng):
        return (), plain
    return tuple(sorted(warps, key=lambda warp: warp.column)), best


def _of_skewed_columns(screen: Screen, plain: Trial) -> tuple[list[Warp], Trial]:
    X, y = screen.rows.X, screen.rows.y
    candidates = [warp for k, x in enumerate(X.T) if (warp := _candidate(k, x))]
    if not candidates:
        return [], plain

    def tried(warps: list[Warp]) -> tuple[list[Warp], Trial]:
        return warps, screen.trial(InputUnits.standard(X, tuple(warps)).apply(X), y)

    kept, best = tried(candidates)
    relevance = np.maximum(best.relevance, plain.relevance)
    candidates.sort(key=lambda warp: -relevance[warp.column])
    candidates = [warp for warp in candidates if relevance[warp.column] > _IRRELEVANT]
    if best.gain_over(plain) > CLEAR_GAIN:
        kept = candidates
        for warp in candidates[:_SINGLY][::-1] if len(kept) > 1 else ():
            fewer = tried([each for each in kept if each is not warp])
            if best.gain_over(fewer[1]) <= 0 and fewer[1].gain_over(plain) > CLEAR_GAIN:
                kept, best = fewer
    else:  # one column that is better as it is can hide what the others gain
        kept, best = [], plain
        for warp in candidates[:_SINGLY] if len(candidates) > 1 else ():
            more = tried([*kept, warp])
            if more[1].gain_over(best) > CLEAR_GAIN:
                kept, best = more
    return kept, best
