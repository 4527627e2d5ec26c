"""Least squares: ordinary, and generalised under a kernel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._gp.data import Kriging, Sites, TrainingData
from .._gp.kernel import Kernel
from .._inputs.replicates import Observations
from .._learning.proposals import COARSE_SIZE
from .._types import Floats

_REWEIGHTINGS = 3
_FIRST_ROWS = 4  # these only condition the later ones
_COLLINEAR = 1e-10  # a direction with so small a share of the Gram matrix gets no coefficient


@dataclass(frozen=True, eq=False)
class Fit:
    """Least squares on a table of features. It also has a level, which is not kept."""

    coefficients: Floats
    errors: Floats  # R, where R R' is their covariance
    level: float

    @classmethod
    def of(cls, ones: Floats, table: Floats, y: Floats) -> Fit:
        """The arguments may have been whitened."""
        if len(y) < 2 or not table.size:
            return cls(np.zeros(table.shape[1]), np.zeros((table.shape[1], 0)), 0.0)
        shifts, level = ones @ table / (ones @ ones), ones @ y / (ones @ ones)
        table, y = table - np.outer(ones, shifts), y - ones * level
        values, vectors = linalg.eigh(table.T @ table, check_finite=False)
        kept = values > _COLLINEAR * values.max() + 1e-300
        root = vectors[:, kept] / np.sqrt(values[kept])
        found = root @ (y @ table @ root)
        noise = np.sum((y - table @ found) ** 2) / max(len(y) - kept.sum() - 1, 1)
        return cls(found, root * np.sqrt(noise), float(level - shifts @ found))

    def residuals(self, table: Floats, y: Floats) -> Floats:
        return y - table @ self.coefficients - self.level


def ordinary(table: Floats, y: Floats) -> Fit:
    return Fit.of(np.ones(len(y)), table, y)


def generalised(rows: Observations, table: Floats, kernel: Kernel, count: int) -> Fit:
    """Generalised least squares on the first `count` rows, which are in random order.

    As in Vecchia's approximation, each row is whitened by its nearest among earlier rows. Rows go
    in blocks that double in size, so that a block shares one index.
    """
    values, parts = np.column_stack([np.ones(len(table)), table, rows.y]), []
    start, count = _FIRST_ROWS, min(count, len(table))
    if count < 4 * (_FIRST_ROWS + table.shape[1]):
        return ordinary(table, rows.y)
    while start < count:
        block = np.arange(start, min(2 * start, count))
        data = TrainingData.of(rows.take(np.arange(start))).under(kernel)
        sites = Sites.at(rows.X[block], kernel.theta, kernel.nugget)
        design = data.nearest(sites, min(COARSE_SIZE, start))
        found = Kriging.of(data, sites, design, weights=True)
        noise = kernel.nugget * rows.filled("weight") + rows.filled("known_noise") / kernel.variance
        errors = values[block] - np.einsum("ij,ijk->ik", found.weights, values[design])
        parts.append(errors / np.sqrt(found.unexplained + noise[block] + 1e-13)[:, None])
        start *= 2
    scales = np.ones(len(parts))
    for _ in range(_REWEIGHTINGS):
        white = np.vstack([part / scale for part, scale in zip(parts, scales, strict=True)])
        fit = Fit.of(white[:, 0], white[:, 1:-1], white[:, -1])
        # A kernel tuned on near rows can be far too sure of itself among the first, sparse ones.
        signs = np.concatenate([[-fit.level], -fit.coefficients, [1]])
        scales = np.array([np.sqrt(np.mean((part @ signs) ** 2)) for part in parts])
        scales = np.maximum(scales / (scales[-1] + 1e-300), 1).clip(max=1e8)
    return fit
