"""Finds smaller gross errors, which stand out only against what a GP predicts at their rows."""

from __future__ import annotations

import numpy as np

from .._gp.data import Kriging, Sites, TrainingData
from .._gp.kernel import Kernel
from .._inputs.replicates import Observations
from .._types import Floats, Ints
from .outliers import Neighbours, tail_limit

_DESIGN = 20
_FEWEST_ROWS = 50  # fewer do not show the tail of the errors
_ROWS = 1000  # that show the typical error; as many again are suspects
_ABOVE_THE_REST = 3.0  # a spike's error, over the largest that remains without the spikes
_ORDINARY = 0.98  # the quantile of the errors within which a spike's neighbours must lie


def _errors(data: TrainingData, kernel: Kernel, rows: Observations) -> tuple[Floats, Floats]:
    """The size of each row's error when it is held out, and that over its predicted std."""
    sites = Sites.at(rows.X, kernel.theta, kernel.nugget, gap=0.0)
    found = Kriging.of(data, sites, data.nearest(sites, _DESIGN))
    noise = kernel.noise(rows)
    variance = (data.variance or found.psi / _DESIGN) * (found.unexplained + noise)
    size = np.abs(rows.y - found.mean)
    return size, size / np.sqrt(variance + 1e-30)


def find_spikes(rows: Observations, kernel: Kernel) -> Ints:
    """`rows` are distinct and in random order, and `kernel` has been tuned to them."""
    if len(rows.y) < _FEWEST_ROWS:
        return np.empty(0, dtype=np.int64)
    data = TrainingData.of(rows, constant_mean=True).under(kernel)
    checked, neighbours = np.arange(len(rows.y)), Neighbours(rows.X / np.sqrt(kernel.theta))
    if len(checked) > 2 * _ROWS:
        rest = checked[_ROWS:]
        apart = np.abs(rows.y[rest] - np.median(rows.y[neighbours.of(rest)], axis=1))
        checked = np.append(checked[:_ROWS], rest[np.argsort(-apart, kind="stable")[:_ROWS]])
    size, score = _errors(data, kernel, rows.take(checked))
    suspect = score > tail_limit(score[:_ROWS], len(rows.y))
    suspect &= (size > size.max() / _ABOVE_THE_REST**3) & (rows.filled("count")[checked] == 1)
    if not suspect.any():
        return checked[:0]
    # A spike spoils its neighbours' predictions too. Under a real peak, their errors remain.
    flags = np.isin(np.arange(len(rows.y)), checked[suspect])
    data = TrainingData.of(rows.take(np.flatnonzero(~flags)), constant_mean=True).under(kernel)
    size = _errors(data, kernel, rows.take(checked))[0]
    while (doubtful := suspect & (size <= _ABOVE_THE_REST * size[~suspect].max())).any():
        suspect &= ~doubtful
    found: Ints = checked[suspect]
    if not len(found):
        return found
    # Where the surface steepens toward a singularity, the rows beside it are among the worst too.
    near = neighbours.of(found)
    beside = _errors(data, kernel, rows.take(near.ravel()))[0].reshape(near.shape) * ~flags[near]
    found = found[np.sort(beside, axis=1)[:, -2] < np.quantile(size[:_ROWS], _ORDINARY)]
    clustered = len(found) > 1 and neighbours.are_clustered(np.isin(np.arange(len(flags)), found))
    return found[:0] if clustered else found
