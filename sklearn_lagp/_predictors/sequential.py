"""A sparse factor of the errors' correlation, in time and memory linear in the sites.

It is Vecchia's approximation in blocks: ``e[sites] = B e[parents] + L z``, where B and L come from
the exact correlation among a block of near sites and its parents, the nearest earlier ones. Blocks
run from coarse to fine. Draws, covariances and the variances of sums all come from this factor, and
it is exact if one block holds all the sites.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._gp.data import Sites, TrainingData
from .._parallel import thread_map
from .._types import Floats, Ints
from .error_correlation import KrigingErrors

LARGEST_SET = 5000  # sites; their covariance takes 200 MB, and factoring it some seconds
_EXACT_ROWS = 8000  # in the designs of such a set: their correlations take about a second
_SITES, _PARENTS = 256, 512  # in a block
_DESIGNS = 64  # a block and its parents may use as many rows as so many designs hold
_NEIGHBOURS = 32  # of each site, among which parents are sought
_ROUGHNESS = 1e-3  # each site's share of independent error, which keeps B from growing large
# Under a smooth kernel, the approximation's variance can be far from 1. So it is measured, on at
# least this many draws.
_FEWEST_DRAWS = 64
_BATCH = 16  # blocks that are factored at once

Correlation = Callable[[Ints], Floats]
_Advance = Callable[[int], object]  # is told the number of sites in each block that is done


class _Block(NamedTuple):
    sites: Ints
    parents: Ints


@dataclass(frozen=True, eq=False)
class VecchiaFactor:
    """A sparse root of the correlation among some sites, numbered as in `KrigingErrors`."""

    blocks: list[_Block]
    correlation: Correlation

    @classmethod
    def of(
        cls, errors: KrigingErrors, sites: Ints, correlation: Correlation, exact: bool
    ) -> VecchiaFactor:
        """With `exact`, one block takes all the sites if that costs no more than some seconds."""
        design = errors.design
        rows = _DESIGNS * design.shape[1]
        most = (LARGEST_SET, max(rows, _EXACT_ROWS)) if exact else (_SITES + _PARENTS, rows)
        if len(_within(design, sites, *most)) == len(sites):
            return cls([_Block(sites, sites[:0])], correlation)
        order = sites[np.lexsort(errors.X[sites].T)]  # whatever order they came in
        order = order[np.random.default_rng(0).permutation(len(order))]
        return cls(list(_blocks(errors, order, rows)), correlation)

    def root(self, count: int, advance: _Advance) -> Floats:
        """R, (count, count), such that R R' is the correlation."""
        return _unit_rows(self._times(np.eye(count), advance))

    def draws(self, count: int, draws: int, rng: np.random.Generator, advance: _Advance) -> Floats:
        """(count, draws), of unit variance."""
        if len(self.blocks) == 1:
            return np.asarray(self._times(rng.standard_normal((count, draws)), advance))
        normals = rng.standard_normal((count, max(draws, _FEWEST_DRAWS)), dtype=np.float32)
        values = _unit_rows(self._times(normals, advance))
        return np.asarray(values[:, :draws] * np.sqrt(values.shape[1]), dtype=np.float64)

    def _times(self, values: Any, advance: _Advance) -> Any:
        for (sites, parents), B, L in self._factored(self.blocks):
            values[sites] = B @ values[parents] + L @ values[sites]
            advance(len(sites))
        return values

    def variance(self, weights: Floats) -> Any:
        """Of the errors' sum under the `weights`, or each row of them. They are overwritten."""
        (head, _), *rest = self.blocks
        total = 0.0
        for (sites, parents), B, L in self._factored(rest[::-1]):
            total += np.sum((weights[..., sites] @ L) ** 2, axis=-1)
            weights[..., parents] += weights[..., sites] @ B
        last = weights[..., head]
        # Tiny variances are differences near 1. A sum below 0 shows the rounding's size.
        return total + np.abs(np.sum(last @ self.correlation(head) * last, axis=-1))

    def _factored(self, blocks: Sequence[_Block]) -> Iterator[tuple[_Block, Floats, Floats]]:
        for first in range(0, len(blocks), _BATCH):
            yield from thread_map(self._solve, blocks[first : first + _BATCH])

    def _solve(self, block: _Block) -> tuple[_Block, Floats, Floats]:
        correlation, k = self.correlation(np.append(block.parents, block.sites)), len(block.parents)
        if len(self.blocks) == 1:
            return block, np.empty((len(correlation), 0)), _root(correlation)
        L = _rough_root(correlation)
        B = linalg.blas.dtrsm(1.0, L[:k, :k], L[k:, :k], side=1, lower=True) if k else L[:, :0]
        return block, B, L[k:, k:]


def _root(correlation: Floats) -> Floats:
    root, failed = linalg.lapack.dpotrf(correlation, lower=True)
    if failed:  # tiny variances are differences of numbers near 1, and rounding leaves its mark
        values, vectors = linalg.eigh(correlation, check_finite=False, driver="evd")
        root = vectors * np.sqrt(np.maximum(values, 0))
    return _unit_rows(root)


def _unit_rows(root: Floats) -> Floats:
    root /= np.sqrt(np.einsum("ij,ij->i", root, root))[:, None]
    return root


def _rough_root(correlation: Floats) -> Floats:
    """The Cholesky factor, with enough independent error to outweigh the rounding."""
    share = _ROUGHNESS
    while True:
        matrix = correlation * (1 - share)
        np.fill_diagonal(matrix, 1)
        root, failed = linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if share == 1 or not (failed or root.diagonal().min() ** 2 < share / 2):
            return np.asarray(root)
        share = min(4 * share, 1)


def _within(design: Ints, sites: Ints, most: int, rows: int) -> Ints:
    """The first `sites`, at least one and up to the `most`, whose designs hold so many `rows`."""
    sites = sites[:most]
    if len(sites) * design.shape[1] <= rows:
        return sites
    listed = design[sites].ravel()
    if np.count_nonzero(np.diff(np.sort(listed))) < rows:
        return sites
    return sites[: np.sort(np.unique(listed, return_index=True)[1])[rows] // design.shape[1]]


def _blocks(errors: KrigingErrors, order: Ints, rows: int) -> Iterator[_Block]:
    """The first sites of a random `order`; then, in compact blocks, each doubling of them."""
    design, metrics = errors.design, errors.metrics()
    head = _within(design, order, _SITES + _PARENTS, rows)
    yield _Block(head, head[:0])
    done, end = np.zeros(len(design), dtype=bool), len(head)
    done[head] = True
    while end < len(order):
        new, end = order[end : 2 * end], 2 * end
        indexed = TrainingData.of_points(errors.X[order[:end]] / metrics[0])
        count = min(max(_NEIGHBOURS // len(metrics), _NEIGHBOURS // 2), len(indexed.X))
        for sites in _compact(errors.X, metrics[0], design, new, rows // 2):
            points = errors.X[sites] / metrics[0]
            thetas = [(lengths / metrics[0]) ** 2 for lengths in metrics]
            lists = [indexed.nearest(Sites.at(points, theta), count) for theta in thetas]
            near = order[np.transpose(lists).ravel()]  # each site's nearest, then its next
            near = near[done[near]]
            near = near[np.sort(np.unique(near, return_index=True)[1])][:_PARENTS]
            both = _within(design, np.append(sites, near), len(sites) + len(near), rows)
            yield _Block(sites, both[len(sites) :])
            done[sites] = True


def _compact(X: Floats, lengths: Floats, design: Ints, sites: Ints, rows: int) -> Iterator[Ints]:
    """Halves the sites across their longest side, until they are few and use few rows."""
    if len(sites) <= _SITES and len(_within(design, sites, _SITES, rows)) == len(sites):
        yield sites
        return
    points = X[sites]
    along = np.argsort(points[:, np.argmax(np.ptp(points, axis=0) / lengths)], kind="stable")
    for half in np.array_split(sites[along], 2):
        yield from _compact(X, lengths, design, half, rows)
