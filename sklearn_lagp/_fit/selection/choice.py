"""Chooses among candidate models by their errors at held-out rows, and assembles the winner."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._data.dataset import Dataset
from ..._gp.data import TrainingData
from ..._gp.spacing import has_near_duplicates
from ..._model.target import Target
from ..._predictors.base import Method, Predictor
from ..._predictors.moments import Moments
from ..._types import Flags, Floats, Ints
from ...inference import GlobalFit, GlobalTheta, ThetaRange
from ...search import ExhaustiveALCSearch
from ..assemble import Candidate, assemble
from ..kernel.likelihood import ScaleBounds
from ..kernel.ordering import OrderedRows
from ..kernel.parameter_space import TIED_PARAMETER_COST
from ..settings import Settings
from ..validation.folds import Folds, balls, both_ends, folds_like
from ..validation.held_out import CALIBRATION_ROWS, BlockedValidation, LeaveOneOut, Validation
from ..validation.layout import Layout
from .scoring import Kinds, site_scores, sure_gain

#: Rows that are held out alone: for all the candidates, and then for any that are close.
_JUDGED_ROWS = (400, 1200)
_LATENT_ROWS = 1500  # that calibrate a latent GP: a class or a count says less than a value
#: What local GPs must gain in the score, and then a trend under them. The first add noise that a
#: sample of sites can hide, and with the second they can swing wide outside the data.
_COST = 0.004
_END_WEIGHT = 0.1  # of extrapolation, beside the 1 of the other sites
_CLOSE = 2.5  # standard errors
#: Rows among which ALC chooses, and at least so many for each row of a design. In learned scales,
#: more of them lower the error only across gaps.
_SMALL_POOL, _POOL_PER_ROW = 300, 6
_TRIAL_DESIGN = 32  # rows; twice as many pseudo-observations, which say less

#: Minus the log density of some distinct rows' own y, given the latent GP's moments there.
Losses = Callable[[Ints, Moments], Floats]


def trial(candidate: Candidate, rows: Dataset, data: TrainingData, settings: Settings) -> Predictor:
    """A cheap model of a candidate: one stage, a small search, and a theta for each column."""
    n = min(settings.method.n, _TRIAL_DESIGN * (1 + settings.latent))
    search = settings.method.search.stand_in()
    if type(search) is ExhaustiveALCSearch:
        search = ExhaustiveALCSearch(n_candidates=_POOL_PER_ROW * n)
    method = Method(n, 1, search, GlobalTheta())
    return assemble(candidate, rows, data, method, candidate.kernel.theta)


@dataclass(eq=False)
class Choice:
    """A candidate and the rows on which it won. The fits of a grid search can share it."""

    candidate: Candidate
    ordered: OrderedRows
    data: TrainingData  # indexes the ordered rows
    layout: Layout
    tuned: Flags | None = None  # whether each row has had a say in the model
    folds: Folds | None = None  # the one blocked hold-out
    sample: LeaveOneOut | None = None
    designs: Ints | None = None  # of that sample, under the candidate
    theta_bounds: ScaleBounds = (0.0, np.inf)  # on a factor on a site's theta

    def compare(
        self, candidates: Sequence[Candidate], rows: Ints, settings: Settings, losses: Losses | None
    ) -> Ints:
        """Takes the best. `rows` lists those to hold out alone. Returns all that had a say."""
        ordered, dispatcher = self.ordered, settings.dispatcher
        first, more, _ = np.split(rows, np.cumsum(_JUDGED_ROWS) * (1 + ordered.latent))
        sample, away = LeaveOneOut.at(self.data, first), self.folds.weight if self.folds else 0.0
        data = self.data.with_thinned_copies(ordered.gaps)
        predictors = [trial(each, ordered.rows, data, settings) for each in candidates]
        folds = self.folds.every(3) if self.folds and len(candidates) > 1 else None
        blocked, hidden = folds and BlockedValidation(folds, predictors[0]), rows[:0]
        hidden = hidden if folds is None else folds.site_rows

        def scores_of(kinds: Kinds, rows: Ints) -> Floats:
            """Pseudo-observations would favour a smooth model, so y itself is scored."""
            if losses is None:
                return site_scores(kinds)
            weight = [np.full(len(held.error), share / len(held.error)) for share, held in kinds]
            moments = Moments.joined([held.moments for _, held in kinds])
            return np.asarray(np.concatenate(weight) * losses(rows, moments))

        scores, designs = [], []
        for predictor in predictors:
            kinds = [(1 - away, sample.hold_out(predictor, dispatcher))]
            kinds += [(away, blocked.hold_out(predictor))] if blocked else []
            scores.append(scores_of(kinds, np.append(sample.rows, hidden)))
            designs.append(kinds[0][1].raw.design)
        cost = _COST / 4 if ordered.latent else _COST  # a whole log loss is only some tenths
        costs = [cost * each.has_local_signal * (1 + bool(each.trend.name)) for each in candidates]
        totals, judged = np.sum(scores, axis=1) + costs, np.append(first, hidden)
        if blocked:  # errors along a line are alike, so only a sure gain over the plainest counts
            totals += np.linalg.norm(np.array(scores) - scores[0], axis=1)
        # Tuned among the rows, a rival may have forgotten what the plainest knows of long ranges.
        if blocked and losses is None and np.argmin(totals):
            X, fitted = data.X / candidates[0].kernel.theta ** 0.5, predictors[-1].trend.fitted_rows
            if ends := both_ends(X, settings.categorical, fitted):
                beyond = map(BlockedValidation(ends.every(2), predictors[0]).hold_out, predictors)
                totals += [_END_WEIGHT * site_scores([(1.0, held)]).sum() for held in beyond]
        best = int(np.argmin(totals))
        errors = np.linalg.norm(np.array(scores) - scores[best], axis=1)
        close = np.flatnonzero(totals - totals[best] <= _CLOSE * errors)
        if len(close) > 1 and len(more) and not blocked:
            again = LeaveOneOut.at(data, more)
            for k in close:
                held = again.hold_out(predictors[k], dispatcher)
                score = scores_of([(1.0, held)], again.rows).sum() + costs[k]
                totals[k] = np.average([totals[k], score], weights=[len(first), len(more)])
            best, judged = int(close[np.argmin(totals[close])]), np.append(first, more)
        self.candidate, self.sample, self.designs = candidates[best], sample, designs[best]
        return judged

    def predictor(self, settings: Settings, classic: ThetaRange | None) -> tuple[Predictor, Floats]:
        """The winner, with one theta. Also the lengths that divide its inputs to that end."""
        own, rows, method = self.candidate, self.ordered.rows, settings.method
        theta, lengths = method.inference.first_theta(classic), np.ones(rows.X.shape[1])
        if settings.learn_scales:
            lengths = np.sqrt(own.kernel.theta / (theta or 1.0))
            lengths[-1] = lengths[-1] if own.kernel.outputs == 1 else 1
            kernel, trend = own.kernel.rescaled(lengths), own.trend.rescaled(lengths)
            own = replace(own, kernel=kernel, trend=trend)
            rows = rows.at(rows.X / lengths)
        theta = theta or (1.0 if settings.learn_scales else float(own.kernel.theta[0]))
        data = TrainingData.of(rows, self.ordered.constant_mean, self.data, not settings.all_fixed)
        data = data.with_thinned_copies(self.ordered.gaps and own.is_local)
        lines = self.layout.line_distance(rows.X, settings.is_numeric)

        search = method.search
        wide = settings.all_fixed or self.ordered.gaps or not settings.learn_scales
        wide = wide and settings.has_identity_link and own.kernel.outputs == 1
        if settings.named_search and isinstance(search, ExhaustiveALCSearch) and not wide:
            pool = max(_POOL_PER_ROW * method.n, _SMALL_POOL)
            search = ExhaustiveALCSearch(n_candidates=min(pool, search.n_candidates))
        fit = GlobalFit(theta, own.kernel.nugget, settings.local_nugget, classic, self.theta_bounds)
        priors = method.inference.finalists(fit)
        methods = [Method(method.n, method.stage, search, each) for each in priors]
        best = 0
        # Pseudo-observations say too little of theta for any but the firmest prior.
        if self.sample is not None and len(methods) > 1 and own.is_local and not settings.latent:
            # The trend is the same for all, so they are judged on what it leaves.
            left = data if own.residuals is None else data.with_y(own.residuals)
            alone = Candidate(own.kernel, local_level=own.local_level)
            bare = partial(assemble, alone, rows.with_y(left.y), left, theta=theta)
            hold_out = partial(LeaveOneOut(self.sample.rows).hold_out, design=self.designs)
            scores = [site_scores([(1.0, hold_out(bare(m), settings.dispatcher))]) for m in methods]
            best = int(np.argmax([sure_gain(scores[0], other) for other in scores]))
        return assemble(own, rows, data, methods[best], theta, lines), lengths

    def validation(self, target: Target, settings: Settings) -> Validation:
        order, rng = self.ordered.order, np.random.default_rng([settings.seed, 9])
        data, fitted = target.predictor.data, target.predictor.trend.fitted_rows
        most = _LATENT_ROWS if target.is_latent else CALIBRATION_ROWS
        count = len(order) if len(order) <= most else min(len(order) // 2, most)  # a fair sample
        # Rows that only the learned scales bring together are true neighbours, not near-duplicates.
        sample = LeaveOneOut.at(data, order[-count:], has_near_duplicates(self.data))
        folds = self.folds or folds_like(self.layout, order, fitted, rng)
        folds = folds or balls(data, order, fitted, rng)
        values, free = (0, 0) if target.estimates is None else target.estimates.errors.shape
        learned = free + TIED_PARAMETER_COST * (values - free) * settings.open_scaling
        return Validation(self.layout, sample, folds, rng, self.tuned, learned)
