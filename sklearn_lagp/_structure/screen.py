"""A quick version of the score, by which a change of coordinates or a baseline is judged."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._gp.data import TrainingData
from .._gp.kernel import Freedom, Kernel
from .._inputs.replicates import Observations
from .._learning.folds import Fold, folds_of
from .._learning.gaps import Gaps
from .._learning.holdouts import HoldOut
from .._learning.optimiser import Kind
from .._learning.proposals import COARSE_SIZE, Proposal, Tuner, typical_theta
from .._learning.scoring import scores_of, sure_gain
from .._trends import NoTrend
from .._types import Floats, Ints
from ..search import ExhaustiveALCSearch

_TUNING_SITES, _JUDGING_SITES = 250, 750
_POOL = 150  # candidates for a site in a gap
#: What structure must gain in the score, beyond its standard error: about 5% of the RMSE. The
#: screen's small designs are not the final model's, so a smaller gain may not carry over.
CLEAR_GAIN = 0.05


@dataclass(frozen=True, eq=False)
class Trial:
    """One kernel, tuned in some coordinates to some response."""

    proposal: Proposal
    kinds: list[Kind]  # the judging sites, with their designs
    scores: Floats  # each one's part of the score
    errors: Floats  # of those among the rows

    @property
    def kernel(self) -> Kernel:
        return self.proposal.kernel

    @property
    def relevance(self) -> Floats:
        """Each column's spread, in squared lengthscales, over that of the most relevant."""
        spread = self.proposal.data.X.var(axis=0) / self.kernel.theta
        return np.asarray(spread / max(spread.max(), 1e-300))

    def gain_over(self, other: Trial) -> float:
        return sure_gain(other.scores, self.scores)


@dataclass(frozen=True, eq=False)
class Screen:
    """A sample of the rows, and the ones among them to hold out. All trials share those."""

    rows: Observations  # distinct, with X in the user's units and y standardised
    tuning: Ints
    judging: Ints
    gaps: Gaps | None = None

    @classmethod
    def of(cls, rows: Observations, rng: np.random.Generator) -> Screen:
        order = rng.permutation(len(rows.y))
        # With few rows the two overlap, which flatters every trial alike.
        return cls(rows, order[:_TUNING_SITES], order[-_JUDGING_SITES:])

    def confirms(self, new: Trial, old: Trial, rng: np.random.Generator) -> bool:
        """Whether `new` still wins clearly on other sites, when both are tuned further.

        In many columns a quick tuning is partly luck, so `old` may also start from the other's.
        """
        if new.gain_over(old) <= CLEAR_GAIN:
            return False
        order = rng.permutation(len(self.rows.y))
        tuning = min(2 * _TUNING_SITES, len(order) // 2)
        again = replace(self, tuning=order[:tuning], judging=order[tuning:][: 2 * _JUDGING_SITES])

        def retuned(trial: Trial, start: Trial) -> Trial:
            return again.trial(trial.proposal.data.X, trial.proposal.data.y, start.kernel)

        best = retuned(new, new)
        return all(best.gain_over(retuned(old, start)) > CLEAR_GAIN for start in (old, new))

    def folds(self, Z: Floats, y: Floats) -> list[Fold]:
        return folds_of(self.gaps, replace(self.rows, X=Z, y=y), thinned=True)

    def trial(self, Z: Floats, y: Floats, start: Kernel | None = None) -> Trial:
        """Tunes a kernel for `y` at `Z`, with a zero mean."""
        data = TrainingData.of(replace(self.rows, X=Z, y=y))
        sample = HoldOut.at(data, self.tuning)
        freedom = Freedom(variance=data.known_noise is not None)
        tuner = Tuner(sample, freedom, ExhaustiveALCSearch(n_candidates=_POOL))
        if start is None:
            start = Kernel("matern52", np.full(Z.shape[1], typical_theta(data, sample)), 1e-2)
        proposal = Proposal(start, data, NoTrend())
        if self.gaps is not None:
            tuner = replace(tuner, away=self.gaps.weight)
            proposal = replace(proposal, folds=self.folds(Z, y))
        return self.judged(tuner.coarse(proposal))

    def judged(self, proposal: Proposal) -> Trial:
        """Scores a kernel as it is."""
        away = self.gaps.weight if self.gaps is not None and proposal.folds else 0.0
        sample = HoldOut.at(proposal.data, self.judging)
        tuner = Tuner(sample, Freedom(), ExhaustiveALCSearch(n_candidates=_POOL), away)
        kinds = tuner.kinds(proposal, COARSE_SIZE)
        found = [kind.evaluate(proposal.kernel)[:, :, 0] for kind in kinds]
        errors, weights = [each[:, 0] for each in found], [k.share * k.weight for k in kinds]
        scores = scores_of(errors, np.exp(np.concatenate(found)[:, 1]), weights)
        return Trial(proposal, kinds, scores, errors[0])
