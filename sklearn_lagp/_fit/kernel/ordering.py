"""The order in which the likelihood takes the rows, so that it scores every separation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ..._core import native
from ..._data.dataset import Dataset
from ..._gp.spacing import NEAR_DUPLICATE
from ..._types import Flags, Floats, Ints
from .exact import ExactLikelihood
from .likelihood import Likelihood
from .vecchia import DESIGN, GAUSSIAN_DF, ROBUST_DF, VecchiaLikelihood, blocks_of

EXACT_ROWS = 400  # the exact likelihood of so many takes about as long as Vecchia's
SCORED_ROWS = (1500, 3000)  # a tenth of the rows, within this range
_WEAKER = 4  # times as many pseudo-observations are scored: a class or a small count says little
INDEXED_ROWS = 200_000  # finer scales are left to the finalists, since each trial indexes its rows
_RESERVED_ROWS = 500  # at most, and a fifth of the rows: they tune nothing, and test the result
_SPREAD_ROWS, _CANDIDATES = 512, 8192  # the max-min order costs their product


def coarse_to_fine(X: Floats, categorical: Ints) -> Ints:
    """The max-min order for the first rows, and then a shuffled one.

    It depends neither on a seed nor on the order in which the rows were given. The first rows come
    from one half, so that the other is a fair sample, with its share of the outlying rows.
    """
    along = np.random.default_rng(0).random(X.shape[1]) + 1
    order = np.argsort(np.einsum("ij,j->i", X, along), kind="stable")
    order = np.random.default_rng(1).permutation(order)
    pool = X[order[: min(_CANDIDATES, max(len(X) // 2, EXACT_ROWS))]]
    pool[:, categorical] = 0
    start = int(np.argmin(((pool - np.median(pool, axis=0)) ** 2).sum(axis=1)))
    order[[0, start]], pool[[0, start]] = order[[start, 0]], pool[[start, 0]]
    # Rounding keeps the rows of a grid tied, whatever their units.
    first = native.maxmin(np.round(pool * 2**16) / 2**16, min(_SPREAD_ROWS, len(pool)))
    return np.concatenate([order[first], np.delete(order, first)])


def _reserved(rows: int) -> int:
    return min(_RESERVED_ROWS, rows // 5) * (rows > EXACT_ROWS)


@dataclass(eq=False)
class OrderedRows:
    """Distinct rows, from coarse to fine."""

    rows: Dataset
    order: Ints
    constant_mean: bool  # whether each site's design estimates a level of its own
    gaps: bool = False  # whether designs must reach beyond the nearest rows
    reserves: bool = True  # whether the last rows are kept from the likelihood
    latent: bool = False  # whether the rows are pseudo-observations
    centred: bool = False  # whether the likelihood may integrate a level out all the same

    @property
    def tuning(self) -> Ints:
        """The order without the rows that are kept in reserve."""
        return self.order[: len(self.order) - _reserved(len(self.order)) * self.reserves]

    def enough(self, count: int) -> int:
        """How many of these rows say as much as so many Gaussian values."""
        return count * (_WEAKER if self.latent else 1)

    def among(self, rows: Dataset, kept: Ints | Flags | slice = slice(None)) -> OrderedRows:
        """With other values or coordinates, and with only these places in the order."""
        return replace(self, rows=rows, order=self.order[kept])

    def with_gaps(self, gaps: bool) -> OrderedRows:
        return replace(self, gaps=gaps)

    def likelihood(
        self, count: int | None = None, finest: bool = False, coarsest: int = 4 * DESIGN
    ) -> Likelihood:
        """The exact one for few rows, and else Vecchia's, as in `blocks_of`."""
        order = self.tuning[: None if finest else INDEXED_ROWS]
        count = count or int(np.clip(len(order) // 10, *SCORED_ROWS))
        count = self.enough(min(count, SCORED_ROWS[0])) if self.latent else count
        if len(order) <= EXACT_ROWS and self.rows.groups is None:
            return self.exact()
        if not (
            blocks := blocks_of(order, self.rows.groups, count, len(order) if finest else coarsest)
        ):
            return self.exact()
        # Only under a Gaussian is the gradient of pseudo-observations that of the true likelihood.
        df, strength = (GAUSSIAN_DF, 1 / _WEAKER) if self.latent else (ROBUST_DF, 1.0)
        levels = self.constant_mean or self.centred  # so that a trend does not bend the kernel
        parts = self.rows, np.concatenate([block.scored for block in blocks]), levels
        vecchia = VecchiaLikelihood(*parts, None, blocks, self.gaps, df=df, strength=strength)
        return vecchia.moved_to(self.rows.X)

    def exact(self, count: int = EXACT_ROWS, theta: Floats | float = 1.0) -> Likelihood:
        """Of the first rows, but for near-duplicates, which may share their noise and so hide it.

        `theta` holds the squared lengths in which they are near.
        """
        first = self.tuning[:count]
        distance, k = cdist(*[self.rows.X[first] / np.sqrt(theta)] * 2), min(30, len(first) - 1)
        radius = np.median(np.partition(distance[::8], k, axis=1)[:, k])
        scored = first[~np.tril(distance < NEAR_DUPLICATE * radius, -1).any(axis=1)]
        return ExactLikelihood(self.rows, scored, self.constant_mean or self.centred)
