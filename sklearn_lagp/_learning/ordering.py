"""The order in which the likelihood takes the rows, so that it scores every separation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from .._core import native
from .._inputs.replicates import Observations
from .._types import Flags, Floats, Ints
from .exact import ExactLikelihood
from .holdouts import NEAR_COPY
from .likelihood import Likelihood
from .vecchia import DESIGN, GAUSSIAN_DF, VecchiaLikelihood, blocks_of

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


@dataclass(frozen=True, eq=False)
class OrderedRows:
    """Distinct rows, from coarse to fine."""

    rows: Observations
    order: Ints
    groups: Ints | None
    constant_mean: bool
    voids: bool = False  # whether designs must reach beyond the nearest rows
    reserves: bool = True  # whether the last rows are kept from the likelihood
    #: If the rows are pseudo-observations: minus the log density of some rows' own y, given
    #: (2, rows) means and variances of the function.
    true_losses: Callable[[Ints, Floats], Floats] | None = None

    @property
    def is_latent(self) -> bool:
        return self.true_losses is not None

    @property
    def tuning(self) -> Ints:
        """The order without the rows that are kept in reserve."""
        return self.order[: len(self.order) - _reserved(len(self.order)) * self.reserves]

    def enough(self, count: int) -> int:
        """How many of these rows say as much as so many Gaussian values."""
        return count * (_WEAKER if self.is_latent else 1)

    def among(self, kept: Flags) -> OrderedRows:
        return replace(self, order=self.order[kept[self.order]])

    def likelihood(
        self, count: int | None = None, finest: bool = False, coarsest: int = 4 * DESIGN
    ) -> Likelihood:
        """The exact one for few rows, and else Vecchia's, as in `blocks_of`."""
        order = self.tuning[: None if finest else INDEXED_ROWS]
        count = count or int(np.clip(len(order) // 10, *SCORED_ROWS))
        count = self.enough(min(count, SCORED_ROWS[0])) if self.is_latent else count
        exact = len(order) <= EXACT_ROWS and self.groups is None
        if exact or not (
            blocks := blocks_of(order, self.groups, count, len(order) if finest else coarsest)
        ):
            return self.exact()
        found = VecchiaLikelihood.of(self.rows, blocks, self.constant_mean, self.voids)
        # Only then is its gradient that of the true likelihood.
        return replace(found, df=GAUSSIAN_DF, strength=1 / _WEAKER) if self.is_latent else found

    def exact(self, count: int = EXACT_ROWS, theta: Floats | float = 1.0) -> Likelihood:
        """Of the first rows, but for near-copies: if they share their noise, they would hide it.

        `theta` holds the squared lengths in which they are near.
        """
        first = self.tuning[:count]
        distance, k = cdist(*[self.rows.X[first] / np.sqrt(theta)] * 2), min(30, len(first) - 1)
        radius = np.median(np.partition(distance[::8], k, axis=1)[:, k])
        scored = first[~np.tril(distance < NEAR_COPY * radius, -1).any(axis=1)]
        return ExactLikelihood(self.rows, scored, self.constant_mean)
