"""Learns the free parts of a kernel whose terms are given."""

from __future__ import annotations

from dataclasses import replace

from .._gp.composite import Composite
from .._gp.kernel import KERNELS
from .._trends import NoTrend
from .exploration import Explorer, Findings, ranked
from .gaps import VOID_WEIGHT, balls, gaps_like
from .holdouts import HoldOut
from .proposals import Proposal, Tuner


class GivenExplorer(Explorer):
    """Tunes the user's kernel object, and proposes no other."""

    def _kernels(self) -> list[Composite]:
        given, known = self.brief.given, self.data.known_noise is not None
        assert given is not None
        return given.starts(self.data.X, self.brief.nugget, known)

    def first_guess(self) -> Findings:
        return self._findings(Proposal(self._kernels()[0], self.data, NoTrend()))

    def explore(self) -> Findings:
        kernels, tuner = self._kernels(), self._tuner()
        automatic = self.brief.given is not None and len(self.brief.given.categorical) > 0
        fit = self._starts(kernels[0])[0]()
        gaps = gaps_like(self.layout, fit.trend.fitted_rows, self.rng)
        if gaps is None and len(kernels[0].parts) > 1 and not automatic:
            # Near rows alone cannot tell a term of long range, or a cycle, from one of short.
            gaps = balls(self.layout.data, fit.trend.fitted_rows, self.rng)
            gaps = gaps and replace(gaps, weight=VOID_WEIGHT)
        if gaps is not None:
            gaps = gaps.halved()
            fit, tuner = self._folder(gaps)(fit), replace(tuner, away=gaps.weight)
        trials = [tuner.coarse(replace(fit, kernel=each), rounds=2) for each in kernels]
        best = tuner.coarse(ranked(trials)[0])
        if self.brief.given is not None and self.brief.given.any_smoothness:
            best = _best_smoothness(tuner, best)
        best = replace(tuner, sample=HoldOut.draw(self.data, self.size, self.rng)).fine(best)
        return self._findings(best, sample=HoldOut.draw(self.data, self.size, self.rng), gaps=gaps)


def _best_smoothness(tuner: Tuner, first: Proposal) -> Proposal:
    """Walks toward smoother kernels while they gain, or else toward rougher ones."""
    best, place = first, KERNELS.index(first.kernel.name)
    for names in KERNELS[place + 1 :], KERNELS[:place][::-1]:
        for name in names if best is first else ():
            assert isinstance(best.kernel, Composite)
            trial = tuner.coarse(replace(best, kernel=best.kernel.with_smoothness(name)), rounds=2)
            if trial.score >= best.score:
                break
            best = trial
    return best
