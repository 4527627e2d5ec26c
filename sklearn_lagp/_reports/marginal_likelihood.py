"""The log density of all of a model's rows, under a zero-mean GP."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._core import native
from .._data.dataset import Dataset
from .._fit.kernel.ordering import coarse_to_fine
from .._fit.kernel.vecchia import further_rows
from .._gp.data import Sites, TrainingData, first_distinct
from .._gp.dense import factorise
from .._gp.kernel import Kernel
from .._parallel import thread_map

_EXACT_ROWS = 2500  # the first rows; each later one is given `_DESIGN` earlier ones
_DESIGN = 60
_GROWTH = 1.25  # of the indexed rows, so that most of a row's neighbours there came before it
_BATCH = 1 << 13


def log_density(rows: Dataset, kernel: Kernel) -> float:
    """Exact for few rows, and Vecchia's beyond."""
    ordered = rows.take(coarse_to_fine(rows.X, np.empty(0, dtype=np.int64)))
    first = ordered.take(np.arange(min(len(rows.y), _EXACT_ROWS)))
    factor = factorise(kernel, first)
    errors = [linalg.solve_triangular(factor, first.y, lower=True) * factor.diagonal()]
    variances, start = [factor.diagonal() ** 2], len(first.y)
    noise = kernel.learned_noise(ordered), ordered.filled("known_noise") / kernel.variance
    while start < len(rows.y):
        end = min(int(_GROWTH * start), len(rows.y))
        data = TrainingData.of_points(ordered.X[:end]).with_thinned_copies()

        def conditionals(begin: int, data: TrainingData = data) -> np.ndarray:
            own = np.arange(begin, min(begin + _BATCH, len(data.X)))
            sites = Sites.at(ordered.X[own], kernel.theta)
            lists = [data.visible(sites, _DESIGN), *further_rows(data, sites, kernel, _DESIGN // 2)]
            turns = np.concatenate([np.linspace(0, 1, each.shape[1]) for each in lists])
            near = np.hstack(lists)[:, np.argsort(turns, kind="stable")]
            designs = first_distinct(np.where(near < own[:, None], near, -1), _DESIGN)
            arguments = ordered.X, ordered.y, *noise, False, own, np.ascontiguousarray(designs)
            return native.conditionals(kernel.terms, *arguments, False)[0]

        error, variance = np.vstack(thread_map(conditionals, range(start, end, _BATCH))).T
        errors, variances, start = [*errors, error], [*variances, variance], end
    error, variance = np.concatenate(errors), kernel.variance * np.concatenate(variances)
    total = np.sum(error**2 / variance + np.log(2 * np.pi * variance))
    if rows.count is not None and rows.spread is not None:
        # Replicates, about their mean. They count as equally noisy.
        own = np.maximum(kernel.variance * kernel.noise(rows), 1e-300)
        extra, spread = rows.count - 1, rows.spread / rows.filled("weight")
        logs = extra * np.log(2 * np.pi * own * rows.count) + np.log(rows.count)
        total += np.sum(spread / own + logs)
    return float(-total / 2)
