"""Finds the few rows that a kernel misses by far more than any other.

They would set its variance, ranges and noise everywhere. So the GPs are learned without them, and
`Bumps` puts them back where they lie.
"""

from __future__ import annotations

import numpy as np

from ..._data.dataset import Dataset
from ..._gp.data import Kriging, Sites, TrainingData
from ..._gp.kernel import Kernel
from ..._parallel import in_parts
from ..._types import Flags, Floats, Ints
from .gross import FEWEST_ROWS, most_outliers

#: Their errors are so many times the largest other. It is less than for a gross error, since they
#: are kept, and these predictions are rougher than the model's.
_STANDS_APART = 3.0
_DESIGN = 24
_ROWS = 10_000  # the first of the order, which the trend sees; later ones are in few designs
_MOST = 100  # every site is compared with each
_RECHECKED = 500  # the rows with the largest errors, among which the largest will be again
_QUIETER = 1e-2  # extreme rows pass for noise, so the rest may have far less than the kernel says
_SUSPECTS = 3  # for each row that may be extreme, since it spoils its neighbours' predictions too
_FEWEST_EVENTS, _UNFORESEEN = 4, 0.8  # fewer may be peaks; the share of their squares that is left


def _errors(rows: Dataset, seen: Ints, sites: Ints, kernel: Kernel) -> Floats:
    """Of the `sites`, each from the other `seen` rows: its size, and its variance."""
    data = TrainingData.of(rows.take(seen), constant_mean=True).under(kernel)
    at = Sites.at(rows.X[sites], kernel.theta, kernel.nugget, gap=0.0)

    def of(part: slice) -> Floats:
        local = Kriging.of(data, at[part], data.nearest(at[part], min(_DESIGN, len(seen) - 1)))
        return np.array([local.mean, local.unexplained])

    mean, unexplained = np.hstack(in_parts(of, len(sites)))
    return np.array([np.abs(rows.y[sites] - mean), unexplained + kernel.noise(rows.take(sites))])


def latest_suspects(earlier: Dataset | None, data: Dataset, lone: Flags) -> Dataset | None:
    """The gross errors that could yet be real, with the `lone` rows of `data` added."""
    if not lone.any():
        return earlier
    new = Dataset(data.X[lone], data.y[lone])
    rows = earlier.followed_by(new) if earlier else new
    return rows.take(np.arange(len(rows.y))[-_MOST:])


def ignored_noise(rows: Dataset, kernel: Kernel) -> float:
    """The variance of far rows that hold most of y's, if their neighbours do not predict them.

    A robust likelihood ignores them if they are rare, and its kernel would then interpolate them.
    """
    if rows.known_noise is not None:
        return 0.0
    deviation = np.abs(rows.y - np.median(rows.y))
    squares = deviation**2 / rows.filled("nugget_share") / len(deviation)
    far = np.flatnonzero(squares > _STANDS_APART**2 * squares.mean())
    least = max(squares.sum() / 2, kernel.nugget * kernel.variance)
    if (own := squares[far].sum()) < least or np.sum(squares > squares.mean()) < _FEWEST_EVENTS:
        return 0.0
    missed = _errors(rows, np.arange(len(squares)), far, kernel)[0] / deviation[far]
    return float(own * (missed**2 @ squares[far] > _UNFORESEEN * own))


def find_extremes(rows: Dataset, order: Ints, kernel: Kernel) -> Ints:
    """Among the distinct `rows` that `order` lists. `kernel` has been tuned to them all."""
    if len(order) < FEWEST_ROWS:
        return order[:0]
    most, y = min(most_outliers(len(order)), _MOST), rows.y[order]
    if np.sum(y != np.median(y)) <= _SUSPECTS * most:  # nothing would be left to learn from
        return order[:0]
    farthest = order[np.argpartition(-np.abs(y - np.median(y)), most)[:most]]
    checked = np.union1d(order[:_ROWS], farthest)
    error, variance = _errors(rows, checked, checked, kernel)
    least = max(float(np.median(variance)), 1e-300)  # a small error is harmless, however unlikely
    size = error / np.sqrt(np.maximum(variance, least))
    if size.max() <= _STANDS_APART * np.quantile(size, 0.9):  # under Gaussian errors, about 2
        return order[:0]
    suspect = np.isin(checked, farthest)
    suspect[np.argsort(-size, kind="stable")[: min(_SUSPECTS * most, len(size) // 5)]] = True
    again = np.union1d(checked[suspect], checked[np.argsort(-size, kind="stable")[:_RECHECKED]])
    options = []
    for nugget in kernel.nugget, kernel.nugget * _QUIETER:
        error, variance = _errors(rows, checked[~suspect], again, kernel.with_nugget(nugget))
        size = error / np.sqrt(np.maximum(variance, np.median(variance)) + 1e-300)
        ranked = np.argsort(-size, kind="stable")[: most + 1]
        breaks = np.flatnonzero(size[ranked[:-1]] > _STANDS_APART * size[ranked[1:]])
        options.append(again[ranked[: breaks.max(initial=-1) + 1]])
    return np.asarray(max(options, key=len))
