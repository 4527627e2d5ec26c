"""Learns the trend, kernel, scales and nugget: the part of a fit that searches can share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._gp.data import TrainingData
from .._gp.kernel import Freedom, Kernel
from .._inputs.replicates import Observations
from .._model.local import LocalModel
from .._parallel import Dispatcher, each
from .._trends import ExactTrend, KernelExpansion, NoTrend, SparseTrend, Trend
from .._types import Floats
from ..inference import GlobalTheta
from ..search import ExhaustiveALCSearch, FisherSearch, NearestNeighborSearch, Search
from .folds import folds_of
from .gaps import Gaps, gaps_like
from .given import Given
from .holdouts import HoldOut
from .layout import Layout
from .proposals import Proposal, Tuner, typical_theta
from .selection import Designs, Judge
from .stations import space_by_time, station_columns
from .sums import best_sum

EXACT_ROWS = 1000
_ROWS_FOR_LOCAL_NOISE = 200  # to weight a trend by it
_CLOSE = 0.1  # a proposal whose score is this near the best may win with the real search
_FINALISTS = 3
# What each part of a model must gain in the score. Local GPs add noise that a sample of sites can
# hide; under a trend they can swing wide outside the data; a further factor only costs time.
_LOCAL_COST, _BOTH_COST, _TERM_COST = 0.01, 0.01, 0.002
_SMALL_POOL = 300  # candidates enough to reach the neighbouring lines while tuning
_ONLY_NOISE = 1e6  # the nugget of local models that just measure the noise that a trend leaves


@dataclass(frozen=True, eq=False)
class Brief:
    """All that exploring is told of the settings. None stands for "auto"."""

    n: int
    search: Search  # the stand-in for the user's
    kernel: str | None
    nugget: float | None
    theta: float | None
    mean: str
    local_nugget: bool
    freedom: Freedom
    thin: bool  # whether designs may draw on thinned copies of the rows
    exact: bool  # whether an exact GP on all the rows is a candidate
    given: Given | None = None  # the user's kernel object


@dataclass(frozen=True, eq=False)
class Findings:
    kernel: Kernel
    trend: Trend
    residuals: Floats | None  # of the trend
    rng_state: Mapping[str, Any]  # as exploring left it
    trend_alone: bool = False
    layout: Layout | None = None  # if the learned scales show the voids better than fixed ones
    sample: HoldOut | None = None  # the sites among the rows that finalists were judged on
    gaps: Gaps | None = None  # and those away from them
    designs: Designs = (None, None)  # of those sites, under the chosen kernel and trend

    @property
    def nbytes(self) -> int:
        parts: tuple[object, ...] = (self, self.kernel, self.trend, self.sample, self.gaps)
        if self.layout is not None:
            parts += self.layout.data, self.layout.data.index
        values = [value for part in parts if part is not None for value in vars(part).values()]
        values += [item for value in values if isinstance(value, list | tuple) for item in value]
        return sum(getattr(value, "nbytes", 100) for value in values)


class Explorer:
    """Proposes kernels with and without a trend, and keeps the one with the best score."""

    def __init__(
        self,
        rows: Observations,
        data: TrainingData,
        layout: Layout,
        brief: Brief,
        rng: np.random.Generator,
        dispatcher: Dispatcher,
    ) -> None:
        self.rows, self.data, self.layout, self.brief = rows, data, layout, brief
        self.rng, self.dispatcher = rng, dispatcher
        # Held-out rows to learn from. Fewer for small data, where `fit` must stay cheap.
        self.size = int(np.clip(len(rows.y) // 16, 600, 1500))

    def first_guess(self) -> Findings:
        sample = HoldOut.draw(self.data, 2 * self.size // 3, self.rng)
        return self._findings(Proposal(self._first_kernel(sample), self.data, NoTrend()))

    def explore(self) -> Findings:
        """Tunes a family of proposals for each trend: among the rows, then on the whole score."""
        brief, data, rng = self.brief, self.data, self.rng
        exact = [self._exact()] if brief.exact else []
        if exact and (brief.mean == "subset" or not self.layout.has_voids):
            return self._findings(exact[0])
        tuner = self._tuner()
        starts = self._starts(self._first_kernel(tuner.sample))
        coarse = each(lambda start: tuner.coarse(start()), starts)
        pool = replace(tuner, sample=HoldOut.draw(data, 5 * self.size, rng))
        # Finalists are judged on other rows than they were tuned to, which would flatter them.
        tuning, judging = pool.favouring_hard_rows(ranked(coarse)[0], self.size, rng)
        tuner = replace(tuner, sample=tuning)
        families = each(
            lambda fit: ranked(tuner.each_smoothness(fit, brief.kernel is None)), coarse
        )

        fitted = (exact or coarse)[-1].trend.fitted_rows
        layout = self.layout
        if brief.freedom.separable:
            layout = layout.or_under(families[0][0].kernel.theta, rng)
        gaps = gaps_like(layout, fitted, rng)
        if gaps is not None:
            gaps = gaps.halved()
            folded = self._folder(gaps)
            tuner, exact = replace(tuner, away=gaps.weight), [folded(fit) for fit in exact]
            families = [self._with_gaps(folded(family[0]), tuner) for family in families]
            self._add_space_by_time(families, tuner)
        tuner = replace(tuner, sample=judging)
        best, designs = self._best(families, exact, tuner)
        found = self._findings(best, layout=None if layout is self.layout else layout)
        if best.trend_alone:
            return found
        return replace(found, sample=tuner.sample, gaps=gaps, designs=designs)

    def _tuner(self) -> Tuner:
        search = self.brief.search
        if type(search) in (ExhaustiveALCSearch, FisherSearch):
            search = clone(search).set_params(n_candidates=_SMALL_POOL)
        sample = HoldOut.draw(self.data, 2 * self.size // 3, self.rng)
        return Tuner(sample, self.brief.freedom, search)

    def _folder(self, gaps: Gaps) -> Callable[[Proposal], Proposal]:
        """What gives a proposal the folds of these gaps, under its trend."""
        folds = folds_of(gaps, self.rows, self.brief.thin)
        thin = self.brief.thin and (self.layout.has_voids or self.brief.given is None)
        thinned = self.data.with_thinned_copies().thinned if thin else ()

        def folded(fit: Proposal) -> Proposal:
            under = [fold.under(fit.trend, self.rows, fit.data.constant_mean) for fold in folds]
            return replace(fit, folds=under, data=replace(fit.data, thinned=thinned))

        return folded

    def _findings(self, best: Proposal, **more: Any) -> Findings:
        residuals = None if best.trend == NoTrend() else best.data.y
        state = self.rng.bit_generator.state
        return Findings(best.kernel, best.trend, residuals, state, best.trend_alone, **more)

    def _first_kernel(self, sample: HoldOut) -> Kernel:
        brief = self.brief
        theta = np.full(self.data.X.shape[1], brief.theta or typical_theta(self.data, sample))
        nugget = 1e-2 if brief.nugget is None else brief.nugget
        return Kernel(brief.kernel or "matern52", theta, nugget)

    def _under(self, trend: Trend, kernel: Kernel) -> Proposal:
        y = self.data.y - trend.mean(self.data.X)
        return Proposal(kernel, replace(self.data, y=y, constant_mean=False), trend)

    def _exact(self) -> Proposal:
        trend = ExactTrend.learn(self.rows, self.brief.kernel, self.rng)
        return _alone(self._under(trend, replace(trend.kernel, variance=trend.variance)))

    def _starts(self, kernel: Kernel) -> list[Callable[[], Proposal]]:
        """Without a trend and with one, as far as the settings allow. Only the last uses `rng`."""
        brief, data = self.brief, self.data

        def trended() -> Proposal:
            trend = SparseTrend.learn(self.rows, brief.kernel, brief.n, self.rng)
            if brief.local_nugget:
                trend = trend.reweighted(self.rows, brief.n, self.rng)
            return self._under(trend, kernel)

        starts = [] if brief.mean == "subset" else [lambda: Proposal(kernel, data, NoTrend())]
        enough = len(data.X) > (_ROWS_FOR_LOCAL_NOISE if brief.local_nugget else EXACT_ROWS)
        if brief.mean == "subset" or (brief.mean == "auto" and enough):
            starts.append(trended)
        return starts

    def _with_gaps(self, near: Proposal, tuner: Tuner) -> list[Proposal]:
        """Tuned to the whole score: from the best among the rows, the best away, and their sum."""
        brief, far_tuner = self.brief, replace(tuner, away=1.0)
        guess = self._first_kernel(tuner.sample)
        if brief.freedom.theta:  # the nearest rows may all be on one line, and the next is far
            guess = replace(guess, theta=np.maximum(guess.theta, self.layout.void_theta))
        far = far_tuner.coarse(replace(near, kernel=guess))
        far = ranked(far_tuner.each_smoothness(far, brief.kernel is None))[0]
        fits = ranked([tuner.coarse(near), tuner.coarse(far)])[:1]
        if self._may_add_terms:
            fits.append(best_sum(tuner, far, near, self.layout.line_theta))
        return ranked([tuner.fine(fit) for fit in fits])

    @property
    def _may_add_terms(self) -> bool:
        """Not for `nn`: the rows nearest by one term's distance may say nothing of another."""
        brief = self.brief
        free = brief.kernel is None and brief.freedom.separable
        return free and not isinstance(brief.search, NearestNeighborSearch)

    def _add_space_by_time(self, families: list[list[Proposal]], tuner: Tuner) -> None:
        """To the best family, if the rows repeat at stations."""
        place = station_columns(self.data.X) if self._may_add_terms else None
        if place is not None:
            family = min(families, key=lambda each: each[0].score + _cost(each[0]))
            family[:] = ranked([*family, *space_by_time(tuner, family[0], place)])

    def _best(
        self, families: list[list[Proposal]], exact: list[Proposal], tuner: Tuner
    ) -> tuple[Proposal, Designs]:
        """Judges each family's best, the best of one term, any close ones, and the trend alone."""
        brief, judge = self.brief, Judge(tuner.sample, tuner.away, self.dispatcher)
        everyone = ranked([fit for family in families for fit in family])
        one_term = next(fit for fit in everyone if not fit.kernel.terms)
        finalists = [*(family[0] for family in families), one_term, *ranked(everyone, _CLOSE)]
        finalists = list(dict.fromkeys(finalists))[:_FINALISTS]
        results = [judge.scores(self._assemble(fit), fit.folds) for fit in finalists]
        trended = families[-1][0]
        if isinstance(trended.trend, KernelExpansion) and brief.freedom.nugget:
            exact = [_alone(trended)]
        for fit in exact:  # any designs will do for measuring noise
            finalists.append(fit)
            results.append(judge.scores(self._assemble(fit), fit.folds, results[0][1]))
        totals = [
            scores.sum() + _cost(fit) for fit, (scores, _) in zip(finalists, results, strict=True)
        ]
        choice = int(np.argmin(totals))
        best = finalists[choice]
        if best.trend_alone and isinstance(best.trend, SparseTrend) and brief.freedom.separable:
            # Scales learned on noise are arbitrary, so find those along which the noise is alike.
            theta = best.trend.kernel.theta
            starts = [theta, np.full(len(theta), theta.min())]
            best = replace(tuner, away=0.0).best_for_noise(best, starts, brief.local_nugget)
        return best, results[choice][1]

    def _assemble(self, proposal: Proposal) -> LocalModel:
        """A one-stage model with the stand-in search, and the scales held as a theta per column."""
        kernel = proposal.kernel
        return LocalModel(
            rows=self.rows,
            data=proposal.data.under(kernel),
            trend=proposal.trend,
            n=self.brief.n,
            stage=1,
            search=self.brief.search,
            inference=GlobalTheta(),
            theta=kernel.theta,
            nugget=kernel.nugget,
        )


def _alone(proposal: Proposal) -> Proposal:
    """Tells the local models that the trend leaves only noise, so that they just measure it."""
    old = proposal.kernel
    variance = max(old.variance * old.nugget / _ONLY_NOISE, 1e-100)
    kernel = Kernel(old.name, old.theta, _ONLY_NOISE, variance)
    return replace(proposal, kernel=kernel, trend_alone=True)


def _cost(fit: Proposal) -> float:
    """What a model must gain in the score to be preferred to a simpler one."""
    both = fit.trend != NoTrend() and not fit.trend_alone
    return (
        _LOCAL_COST * (not fit.trend_alone)
        + _BOTH_COST * both
        + _TERM_COST * sum(len(term.factors) for term in fit.kernel.terms)
    )


def ranked(fits: list[Proposal], within: float = np.inf) -> list[Proposal]:
    """Those near the best, best first."""
    fits = sorted(fits, key=lambda fit: fit.score + _cost(fit))
    return [fit for fit in fits if not fit.score > fits[0].score + within]
