"""Finds columns that act through their logarithms."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._data.units import InputUnits, Warp
from ..._gp.data import Sites, TrainingData
from ..._types import Floats, Ints
from ..kernel.fisher import Fit, tune

_SKEW = 3.0  # a column is worth a try if its rows reach this much farther on one side of the median
_HEAVY = 3.0  # or if both its tails are this much longer than a Gaussian's
_TAIL = 0.002  # the share of rows beyond what counts as a column's end
# An even column is worth a try if the share _END of the rows at one end has this much more of the
# squared differences from their nearest rows than that at the other.
_END, _CROWDED = 0.1, 0.4
_ROUGHNESS_ROWS, _SKEW_ROWS = 3000, 10_000
_BEYOND = (1 / 16, 1 / 128, 1 / 1024)  # how far beyond that end to put the origin, in ranges
_SINGLY = 3  # columns that are also tried one at a time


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


def _toward_hard_end(X: Floats, fit: Fit, taken: list[int]) -> list[Warp]:
    """Warps of an even column, which stretch the end at which y is roughest."""
    rows, chosen = fit.likelihood.rows, slice(None, None, 1 + len(X) // _ROUGHNESS_ROWS)
    data, sites = TrainingData.of_points(np.ascontiguousarray(rows.X[chosen])), X[chosen]
    squares = np.diff(rows.y[chosen][data.nearest(Sites.at(data.X), 2)])[:, 0] ** 2
    low, inner_low, inner_high, high = np.quantile(sites, [0, _END, 1 - _END, 1], axis=0)
    shares = np.array([squares @ (sites < inner_low), squares @ (sites > inner_high)])
    shares = (shares - shares[::-1]) / (squares.sum() + 1e-300)
    shares[:, taken] = 0
    side, k = map(int, np.unravel_index(shares.argmax(), shares.shape))
    beyond = (high[k] / 4 - low[k] / 4) * 4 * np.array(_BEYOND) * (shares[side, k] >= _CROWDED)
    origins = X[:, k].max() + beyond if side else X[:, k].min() - beyond
    pairs = zip(origins.tolist(), beyond.tolist(), strict=True)
    return [Warp(k, origin, by / 4, False) for origin, by in pairs if by]


def find_warps(
    X: Floats, plain: Fit, categorical: Ints, fixed: Ints
) -> tuple[tuple[Warp, ...], Fit]:
    """The warps that pay their penalty, and the fit after them. `X` is in the user's units.

    The `fixed` columns stay as they are.
    """
    kept, best = list[Warp](), plain

    def consider(warps: list[Warp]) -> None:
        nonlocal kept, best
        # Each warp has an origin and a unit.
        added = 2 * (len(warps) - len(kept))
        beat = min(plain.loss_to_beat(2 * len(warps)), best.loss - added * penalty)
        Z = InputUnits.standard(X, tuple(warps), categorical).apply(X)
        trial = tune(best.likelihood.moved_to(Z), [best.kernel], best.space, beat)
        if trial.loss < beat:
            kept, best = warps, trial

    penalty, numeric = plain.likelihood.penalty, np.setdiff1d(np.arange(X.shape[1]), fixed)
    sample = X[:: 1 + len(X) // _SKEW_ROWS]
    skewed = [warp for k in numeric.tolist() if (warp := _candidate(k, sample[:, k]))]
    if skewed:
        consider(skewed)
    skewed.sort(key=lambda warp: min(fit.kernel.theta[warp.column] for fit in (best, plain)))
    # One column that is better as it is can hide what the others gain.
    for warp in skewed[:_SINGLY] if len(skewed) > 1 else ():
        consider([each for each in kept if each is not warp] if warp in kept else [*kept, warp])
    for _ in range(_SINGLY):
        before = kept
        for warp in _toward_hard_end(X, best, [*fixed, *(each.column for each in kept)]):
            consider([*before, warp])
        if kept is before:
            break
    return tuple(sorted(kept, key=lambda warp: warp.column)), best
