"""Vecchia's likelihood: a product of the densities of some rows, each given a few earlier ones.

With e a row's error and v its variance, the information is about the sum over the rows of
``de de' / v + dv dv' / 2 v^2``.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core import native
from ..._engine import engine
from ..._gp.data import Sites, TrainingData, first_distinct
from ..._gp.kernel import Kernel
from ..._gp.spacing import duplicate_radius
from ..._parallel import in_parts, thread_map
from ..._types import Floats, Ints
from .likelihood import Evaluation, Likelihood, ScaleBounds, best_scale, ridge

DESIGN = 24  # the size of each row's conditioning set, which is called its design
#: Each density is a Student-t with so many degrees of freedom. Under a Gaussian, a few extreme
#: rows decide the lengthscales of a skewed table.
ROBUST_DF, GAUSSIAN_DF = 8.0, 1e9
_FINEST_SHARE = 0.2  # of the scored rows, added to the last doubling: predictions are at its scale
_GROUP_FOLDS = 4
_MOST_METRICS = 3  # further terms, each of which offers its own nearest rows
_IDLE = 1e-4  # a share of the squared distance below which one of two columns ranks no rows


@dataclass(frozen=True, eq=False)
class Block:
    """Rows that are scored, and the earlier rows from which their designs are drawn."""

    scored: Ints
    seen: Ints


def blocks_of(order: Ints, groups: Ints | None, count: int, coarsest: int) -> list[Block]:
    """Up to `count` scored rows, about equally many from each doubling.

    The first doubling ends within `coarsest` rows.
    """
    ends = [len(order)]
    while ends[0] > coarsest:
        ends.insert(0, ends[0] // 2)
    blocks, spare = [], int(_FINEST_SHARE * count)
    for k, end in enumerate(ends):
        size = min((count - spare * (end < len(order))) // (len(ends) - k), (end + 1) // 2)
        count, scored, seen = count - size, order[end - size : end], order[: end - size]
        if groups is None:
            blocks.append(Block(scored, seen))
            continue
        for fold in range(_GROUP_FOLDS):  # each row is given only other groups
            own, other = groups[scored] % _GROUP_FOLDS == fold, groups[seen] % _GROUP_FOLDS != fold
            blocks.append(Block(scored[own], seen[other]))
    return [block for block in blocks if len(block.scored) and len(block.seen)]


def further_rows(data: TrainingData, sites: Sites, kernel: Kernel, size: int) -> list[Ints]:
    """Lists of the rows nearest by each further term's distance, and nearest in a thinned copy."""
    distinct = {term.ratio.tobytes(): term for term in kernel.terms[kernel.has_main :]}.values()
    terms = sorted((term for term in distinct if term.ratio.any()), key=lambda term: -term.weight)
    ties, lists = _IDLE**2 * kernel.theta.min() / kernel.theta, []  # in the columns it ignores
    for term in terms[:_MOST_METRICS]:
        theta = np.tile(1 / (term.ratio / term.ratio.max() + ties), (len(sites.X), 1))
        lists.append(data.visible(sites.with_values(theta), size // min(len(terms) + 1, 3)))
    return lists + [copy.visible(sites, size // 2) for copy in data.thinned[:1]]


@dataclass(frozen=True, eq=False)
class VecchiaLikelihood(Likelihood):
    """Vecchia's approximation, on a sample of the rows and with Student-t conditionals."""

    blocks: list[Block] = field(default_factory=list)
    gaps: bool = False
    size: int = DESIGN
    df: float = ROBUST_DF
    design_effect: float = 1.0  # Kish's: so many scored rows say as much as an independent one
    indexes: list[TrainingData] = field(default_factory=list)  # of the rows that each block sees
    radius: float = 0.0  # within which a row's near-duplicates are held out with it
    designs: Any = None  # (scored rows, size), with -1 for no row
    metrics: Floats = field(default_factory=lambda: np.empty(0))  # under which they were chosen

    def moved_to(self, X: Floats) -> VecchiaLikelihood:
        rows = self.rows.at(X)

        def index(block: Block) -> TrainingData:
            return TrainingData.of(rows.take(block.seen)).with_thinned_copies(self.gaps)

        # The largest first, to balance threads.
        indexes = thread_map(index, self.blocks[::-1])[::-1]
        radius = duplicate_radius(indexes[-1])
        return replace(self, rows=rows, indexes=indexes, radius=radius, metrics=np.empty(0))

    @property
    def count(self) -> float:
        return len(self.scored) / self.design_effect

    def among_groups(self, kernel: Kernel, groups: Ints) -> VecchiaLikelihood:
        error, variance = self.conditionals(kernel, self.rows.y, False)[0].T
        z = error / np.sqrt(variance)
        sums = np.bincount(np.unique(groups[self.scored], return_inverse=True)[1], z - z.mean())
        return replace(self, design_effect=max(float(sums @ sums / (z @ z + 1e-300)), 1.0))

    def compact(self) -> tuple[Likelihood, Ints]:
        table = np.column_stack([self.scored, self.designs])
        used, places = np.unique(np.maximum(table, 0), return_inverse=True)
        table = np.where(table < 0, -1, places.reshape(table.shape))
        return self._among(used, scored=table[:, 0].copy(), designs=table[:, 1:].copy()), used

    @cached_property
    def _compacted(self) -> Likelihood:
        return self.compact()[0]

    def thinned(self, count: int, size: int) -> VecchiaLikelihood:
        """With `count` scored rows in each block, and designs of another size."""
        blocks = [Block(block.scored[:count], block.seen) for block in self.blocks]
        scored = np.concatenate([block.scored for block in blocks])
        return replace(self, blocks=blocks, scored=scored, size=size, metrics=np.empty(0))

    def under(self, kernel: Kernel) -> VecchiaLikelihood:
        """Designs are chosen again once any of the `_metrics` has changed by 1."""
        metrics = self._metrics(kernel)
        if metrics.shape == self.metrics.shape and np.abs(metrics - self.metrics).max() < 1:
            return self

        def of_block(k: int) -> Ints:
            """Near rows take their turns together, as they share the cache and a search radius."""
            X, data = self.rows.X[self.blocks[k].scored], self.indexes[k].under(kernel)
            turns = np.argsort(native.locate(data, X), kind="stable")
            sites = Sites.at(X[turns], kernel.theta, kernel.nugget, self.radius)
            seen = self.blocks[k].seen
            parts = in_parts(lambda own: self._designs(seen, data, sites[own], kernel), len(X))
            return np.vstack(parts)[np.argsort(turns)]

        designs = thread_map(of_block, range(len(self.blocks))[::-1])[::-1]  # the largest first
        return replace(self, designs=np.ascontiguousarray(np.vstack(designs)), metrics=metrics)

    def _metrics(self, kernel: Kernel) -> Floats:
        """The log of each column's share of each term's distance."""
        ratios = np.array([term.ratio for term in kernel.terms])
        idle = min(_IDLE * ratios.shape[1] ** 2, 0.02)
        return np.asarray(np.log(ratios / (ratios.sum(axis=1, keepdims=True) + 1e-300) + idle))

    def _designs(self, seen: Ints, data: TrainingData, sites: Sites, kernel: Kernel) -> Ints:
        """The nearest rows; or, where distance is not all that counts, the best of a few by ALC."""
        lists = further_rows(data, sites, kernel, size := self.size)
        uneven = data.weight is not None or data.known_noise is not None
        if (lists or uneven) and len(data.X) > 2 * size + 1:
            extra = np.ascontiguousarray(np.hstack(lists)) if lists else None
            pool = size * 3 // 2 if lists else 2 * size
            designs = engine().exhaustive(data, sites, size // 4, size, pool, "plain-alc", extra)
        else:
            designs = data.visible(sites, size)
            designs = designs if designs.shape[1] == size else first_distinct(designs, size)
        return np.where(designs < 0, -1, seen[designs])

    def conditionals(self, kernel: Kernel, y: Floats, with_derivatives: bool) -> list[Any]:
        """What `native.conditionals` gives, in units of the process variance."""
        rows = self.rows
        learned, known = kernel.learned_noise(rows), rows.filled("known_noise")
        shared = kernel.terms, rows.X, y, learned, known / kernel.variance, self.constant_mean

        def of(part: slice) -> tuple[Any, ...]:
            scored, designs = self.scored[part], self.designs[part]
            return native.conditionals(*shared, scored, designs, with_derivatives)

        parts = zip(*in_parts(of, len(self.scored)), strict=True)
        return [None if part[0] is None else np.concatenate(part) for part in parts]

    def latent_variances(self, kernel: Kernel) -> tuple[Floats, Floats]:
        """What each design leaves of the process at its row, and that row's noise."""
        noise = kernel.noise(self.rows.take(self.scored))
        total = self.under(kernel).conditionals(kernel, self.rows.y, False)[0][:, 1]
        return np.maximum(total - noise, 1e-16), noise

    def evaluate(
        self, kernel: Kernel, scale_bounds: ScaleBounds, with_derivatives: bool = True
    ) -> Evaluation:
        if len(self.rows.y) > self.designs.size + len(self.scored):  # it reads only some of them
            return self._compacted.evaluate(kernel, scale_bounds, with_derivatives)
        y, beta, root, loss, df = self.rows.y, np.empty(0), np.empty((0, 0)), 0.0, self.df
        if self.features is not None:
            moments, weights, _ = self.conditionals(kernel, y, False)
            error, std = moments[:, 0], np.sqrt(kernel.variance * moments[:, 1])
            predicted = np.einsum("ij,ijk->ik", weights, self.features[self.designs])
            white = (self.features[self.scored] - predicted) / std[:, None]
            beta, root, loss = ridge(white.T @ white, error / std @ white)
            y = y - self.features @ beta
        moments, _, slopes = self.conditionals(kernel, y, with_derivatives)
        error, variance = moments[:, 0], kernel.variance * moments[:, 1]
        pure_error, replicates = self._replicates(kernel)
        unscaled, rounding = variance, self.rounding
        weight = own = np.ones(len(error))
        for _ in range(8):  # iteratively reweighted
            total = weight * own**2 @ (error**2 / unscaled) + pure_error
            scale = best_scale(total, own.sum() + replicates, scale_bounds)
            variance = scale * unscaled + rounding
            squares, own = error**2 / variance, 1 - rounding / variance
            weight = (df + 1) / (df - 2 + squares)
        kernel = kernel.with_variance(kernel.variance * scale)
        loss += (np.log(variance) + (df + 1) * np.log1p(squares / (df - 2))).sum() / 2
        gradient, information = np.empty(0), np.empty((0, 0))
        if with_derivatives:
            unit = np.sqrt(weight / variance)
            of_error = slopes[:, 0] * unit[:, None]
            of_log = slopes[:, 1] * (own / moments[:, 1])[:, None]
            gradient = error * unit @ of_error + (1 - weight * squares) @ of_log / 2
            information = of_error.T @ of_error + of_log.T @ of_log * (df / (df + 3) / 2)
            gradient, information = kernel.chain(gradient), kernel.chain(information)
            information = kernel.chain(information.T)
        by = self.design_effect
        parts = float(loss) / by, gradient / by, information / by, beta, root * by**0.5
        return self._with_replicates(Evaluation(kernel, *parts))
