"""Cavities: the leave-one-out mean and variance at each row, under a zero-mean GP of known noise.

Beyond a few hundred rows it is approximated, by a GP on the nearest rows or by one through a few
hundred inducing points (Snelson and Ghahramani's FITC): by whichever predicts a sample better.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from ..._data.dataset import Dataset
from ..._gp.data import Kriging, Sites, TrainingData, first_distinct
from ..._gp.dense import factorise
from ..._gp.kernel import Kernel
from ..._parallel import thread_map
from ..._trends.sparse import inducing_points
from ..._types import Floats, Ints
from ..kernel.vecchia import further_rows

#: Gives each row's mean and variance, (2, rows). The rows' values and noise may change.
Cavities = Callable[[Dataset], Floats]

_DESIGN = 32
_EXACT_ROWS = 500  # so many take no longer than the approximations
_INDUCING = 200
_BLOCK = 2048  # rows at a time, to bound memory
_HELD_BLOCKS = 16  # whose features are kept from one sweep to the next: 50 MB
_TRIAL_ROWS = 2000
_LEAST = 1e-14  # as a share of the process variance: less is rounding


def cavities_of(
    kernel: Kernel, rows: Dataset, order: Ints, loss: Callable[[Ints, Floats], float]
) -> Cavities:
    """`order` lists the rows from coarse to fine. `loss` scores the cavities of some of them."""
    if len(order) <= _EXACT_ROWS:
        return partial(_exact, kernel)
    local, fitc = _Local(kernel, rows), _FITC(kernel, rows.X, order)
    trial = order[-_TRIAL_ROWS:]
    near = local.at(rows, trial, local.design(trial))
    missed = kernel.variance * fitc.features(trial)[1]
    if np.mean(np.log(near[1] / missed)) < 0:  # whatever the rows say of the inducing points
        return local
    return local if loss(trial, near) < loss(trial, fitc(rows, [trial])) else fitc


def _exact(kernel: Kernel, rows: Dataset) -> Floats:
    inverse = linalg.lapack.dtrtri(factorise(kernel, rows), lower=True)[0]
    precision = np.einsum("ij,ij->j", inverse, inverse)
    variance = np.maximum(1 / precision - kernel.noise(rows), _LEAST)
    return np.array([rows.y - (inverse @ rows.y) @ inverse / precision, kernel.variance * variance])


def _blocks(order: Ints) -> list[Ints]:
    return [order[first : first + _BLOCK] for first in range(0, len(order), _BLOCK)]


class _Local:
    """Cavities from a GP on each row's nearest rows."""

    def __init__(self, kernel: Kernel, rows: Dataset) -> None:
        self.kernel, self.data = kernel, TrainingData.of(rows).under(kernel)
        self.designs: list[Ints] = []

    def __call__(self, rows: Dataset) -> Floats:
        order = self.data.index.order  # so that a block's neighbours share the cache
        self.designs = self.designs or thread_map(self.design, _blocks(order))
        moments, pairs = np.empty((2, len(order))), zip(_blocks(order), self.designs, strict=True)
        moments[:, order] = np.hstack(thread_map(lambda pair: self.at(rows, *pair), pairs))
        return moments

    def _sites(self, chosen: Ints) -> Sites:
        return Sites.at(self.data.X[chosen], self.kernel.theta, self.kernel.nugget, gap=0.0)

    def design(self, chosen: Ints) -> Ints:
        sites = self._sites(chosen)
        rows = self.data.nearest(sites, _DESIGN)
        if lists := further_rows(self.data, sites, self.kernel, _DESIGN // 2):
            rows = first_distinct(np.hstack([rows[:, : _DESIGN // 2], *lists, rows]), _DESIGN)
        return rows.astype(np.int32)

    def at(self, rows: Dataset, chosen: Ints, design: Ints) -> Floats:
        data = replace(self.data, y=rows.y, weight=rows.nugget_share, known_noise=rows.known_noise)
        local = Kriging.of(data, self._sites(chosen), design.astype(np.int64))
        return np.array([local.mean, self.kernel.variance * np.maximum(local.unexplained, _LEAST)])


class _FITC:
    """Cavities from the FITC approximation."""

    def __init__(self, kernel: Kernel, X: Floats, order: Ints) -> None:
        # Half come from the spread-out rows, and half from where the rows are dense.
        pool = X[np.append(order[: _INDUCING // 2], order[-_INDUCING:])]
        self.kernel, self.X, self.blocks = kernel, X, _blocks(np.arange(len(X)))
        self.inducing, self.whiten = inducing_points(kernel, pool, _INDUCING)
        self.held: dict[int, tuple[Floats, Floats]] = {}

    def features(self, chosen: Ints) -> tuple[Floats, Floats]:
        """(rows, inducing points); and the share of the variance that those miss."""
        k = self.kernel.correlation(self.X[chosen], self.inducing)
        white = linalg.blas.dtrmm(1.0, self.whiten, k.T, lower=True, overwrite_b=True).T
        return white, np.maximum(self.kernel.sill - np.einsum("ij,ij->i", white, white), _LEAST)

    def _of_block(self, b: int) -> tuple[Floats, Floats]:
        own = self.held.get(b) or self.features(self.blocks[b])
        return self.held.setdefault(b, own) if b < _HELD_BLOCKS else own

    def __call__(self, rows: Dataset, only: list[Ints] | None = None) -> Floats:
        noise, count = self.kernel.noise(rows), len(self.blocks)

        def sums(b: int) -> Floats:
            (white, missed), chosen = self._of_block(b), self.blocks[b]
            table = np.column_stack([white, rows.y[chosen]])
            table /= np.sqrt(missed + noise[chosen])[:, None]
            return np.asarray(table.T @ table)

        gram = np.zeros((len(self.inducing) + 1,) * 2)
        for first in range(0, count, _HELD_BLOCKS):
            gram += sum(thread_map(sums, range(first, min(first + _HELD_BLOCKS, count))))
        values, vectors = linalg.eigh(gram[:-1, :-1], check_finite=False, driver="evd")
        root = vectors / np.sqrt(1 + np.maximum(values, 0))
        coefficients = gram[-1, :-1] @ root

        def without_own(chosen: Ints, white: Floats, missed: Floats) -> Floats:
            white = white @ root
            mean, variance = white @ coefficients, np.einsum("ij,ij->i", white, white)
            room = np.maximum(1 - variance / (missed + noise[chosen]), 1e-6)
            mean += (mean - rows.y[chosen]) * (1 / room - 1)
            return np.array([mean, self.kernel.variance * (variance / room + missed)])

        if only is not None:
            return np.hstack([without_own(chosen, *self.features(chosen)) for chosen in only])
        parts = thread_map(lambda b: without_own(self.blocks[b], *self._of_block(b)), range(count))
        return np.hstack(parts)
