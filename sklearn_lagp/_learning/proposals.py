"""Proposes kernels cheaply: with one theta for all sites, on small designs from small searches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .._gp.data import Sites, TrainingData
from .._gp.kernel import KERNELS, Freedom, Kernel
from .._parallel import each, in_parts
from .._trends import Trend
from .._types import Floats
from ..search import NearestNeighborSearch, Search
from .folds import Fold
from .holdouts import HoldOut, design_radius, fold_weights
from .optimiser import Designed, Kind, improve, objective
from .scoring import log_scores, sure_gain

COARSE_SIZE, _FINE_SIZE = 30, 50  # rows in a design
_ROUNDS = 4  # of finding designs and improving on them
SETTLED = 0.02  # a round that gains less ends them
_HOPELESS = 0.05  # a step along the kernels that costs this much ends the walk
_MOST_COLUMNS = 20  # tried one by one


@dataclass(frozen=True, eq=False)
class Proposal:
    kernel: Kernel
    data: TrainingData  # its y is what the trend leaves
    trend: Trend
    folds: Sequence[Fold] = ()  # under that trend
    score: float = np.inf
    trend_alone: bool = False


@dataclass(frozen=True, eq=False)
class Tuner:
    """Tunes proposals to the score on one set of held-out sites."""

    sample: HoldOut  # the sites among the rows; those away from them are the proposals' folds
    freedom: Freedom
    search: Search  # for the sites whose nearest rows are not enough
    away: float = 0.0  # the folds' share of the score

    def kinds(self, proposal: Proposal, size: int) -> list[Kind]:
        """The held-out sites, with designs found under the proposal's kernel."""
        kernel, kinds = proposal.kernel, []
        if self.away < 1:
            data, sample = proposal.data.under(kernel), self.sample
            search = self.search if data.terms else NearestNeighborSearch()
            sites = sample.sites(data, kernel.theta, kernel.nugget)
            n = min(size, len(data.X) - 1)
            design = np.vstack(in_parts(lambda p: search.select(data, sites[p], n), len(sites.X)))
            kinds.append(Kind(1 - self.away, [Designed(data, sample.rows, design)], sample.weight))
        if self.away > 0:
            parts = each(lambda fold: self._designed(fold, kernel, size), proposal.folds)
            kinds.append(Kind(self.away, parts, fold_weights(proposal.folds)))
        return kinds

    def _designed(self, fold: Fold, kernel: Kernel, size: int) -> Designed:
        sites = Sites.at(fold.rows.X[fold.sites], kernel.theta, kernel.nugget)
        design = self.search.select(fold.visible.under(kernel), sites, min(size, len(fold.seen)))
        return Designed(fold.whole, fold.sites, fold.seen[design])

    def _improved(self, proposal: Proposal, kinds: list[Kind]) -> Proposal:
        kernel, score = improve(proposal.kernel, kinds, self.freedom)
        return replace(proposal, kernel=kernel, score=score)

    def coarse(self, proposal: Proposal, rounds: int = _ROUNDS) -> Proposal:
        """Rounds of finding small designs and improving on them, until the scales settle."""
        proposal = replace(proposal, score=np.inf)
        for _ in range(rounds):
            before = proposal.score
            proposal = self._improved(proposal, self.kinds(proposal, COARSE_SIZE))
            if proposal.score > before - SETTLED:
                break
        return proposal

    def fine(self, proposal: Proposal) -> Proposal:
        return self._improved(proposal, self.kinds(proposal, _FINE_SIZE))

    def each_smoothness(self, proposal: Proposal, any_kernel: bool) -> list[Proposal]:
        """Refine the proposal; try the smoother kernels, then rougher ones while they are close."""
        first = self.fine(proposal)
        kinds = self.kinds(first, _FINE_SIZE)

        def with_kernel(previous: Proposal, name: str) -> Proposal:
            kernel = replace(previous.kernel, name=name)
            if self.freedom.theta and kernel.smoothness > previous.kernel.smoothness:
                # At the same scales a smoother kernel can be so flat that rounding hides the slope.
                starts = [replace(kernel, theta=kernel.theta / 4**power) for power in range(3)]
                kernel = min(starts, key=lambda start: objective(start, kinds)[0])
            current = self._improved(replace(previous, kernel=kernel), kinds)
            if abs(current.score - previous.score) > _HOPELESS:  # it may not have arrived yet
                current = self._improved(current, kinds)
            return current

        middle = first.kernel.smoothness
        found = [with_kernel(first, KERNELS[middle])]
        if not any_kernel:
            return found
        for name in KERNELS[middle + 1 :]:
            found.append(with_kernel(found[-1], name))
        for name in KERNELS[:middle][::-1]:
            if found[0].score > min(fit.score for fit in found) + _HOPELESS:
                break
            found.insert(0, with_kernel(found[0], name))
        return found

    def favouring_hard_rows(
        self, proposal: Proposal, size: int, rng: np.random.Generator
    ) -> tuple[HoldOut, HoldOut]:
        """Two importance samples of the rows, since a few can carry most of the squared error.

        They share a row only if it is more likely than not to be drawn.
        """
        if len(self.sample.rows) <= size:
            return self.sample, self.sample
        found = self.kinds(proposal, COARSE_SIZE)[0].evaluate(proposal.kernel)
        # Variances, not errors: rows picked for their errors would flatter every other model.
        variance = np.exp(found[:, 1, 0])
        chance = np.minimum(size * (0.5 / len(variance) + 0.5 * variance / variance.sum()), 1)
        chance = 2 ** np.round(np.log2(chance))
        draw, pool = rng.random(len(chance)), self.sample
        return pool.reweighted(draw < chance, 1 / chance), pool.reweighted(
            1 - draw <= chance, 1 / chance
        )

    def best_for_noise(self, proposal: Proposal, thetas: list[Floats], by_column: bool) -> Proposal:
        """The theta whose designs measure noise best; then, if asked, narrower in single columns.

        No gradient can find these: they act only through which rows are in a design. The mean
        stays as it is, so only the log score's part of the score can change.
        """

        def scored(theta: Floats) -> tuple[Proposal, Floats]:
            trial = replace(proposal, kernel=replace(proposal.kernel, theta=theta))
            kind = self.kinds(trial, _FINE_SIZE)[0]
            error, log_variance = kind.evaluate(trial.kernel)[:, :, 0].T
            return trial, kind.weight * log_scores(error, np.exp(log_variance), kind.weight)[0]

        def better(best: tuple[Proposal, Floats], theta: Floats) -> tuple[Proposal, Floats]:
            trial = scored(theta)
            return trial if sure_gain(best[1], trial[1]) > 0 else best

        best = reduce(better, thetas[1:], scored(thetas[0]))
        for k in np.argsort(thetas[0], kind="stable")[: _MOST_COLUMNS * by_column]:
            theta = best[0].kernel.theta.copy()
            theta[k] = theta.min() / 25
            best = better(best, theta)
        return best[0]


def typical_theta(data: TrainingData, sample: HoldOut) -> float:
    """A lengthscale of twice the radius of a typical design."""
    radius = design_radius(data, sample.rows[:: 1 + len(sample.rows) // 100])
    return float(4 * 2 ** np.round(np.log2(radius))) if radius > 0 else 1.0
