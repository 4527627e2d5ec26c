"""Fits one response: sets gross errors aside, finds structure, and learns GPs for what is left."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._gp.dense import exact_loss, replicate_evidence
from .._inputs.replicates import Observations, merge
from .._inputs.transforms import TRANSFORMS
from .._inputs.units import InputUnits, OutputUnits
from .._learning import Learner
from .._learning.given import Given
from .._learning.holdouts import HeldOutErrors, HoldOut, hold_out
from .._learning.scoring import scores_of, sure_gain
from .._learning.settings import Settings, check_size
from .._model.guards import Guards
from .._parallel import Dispatcher
from .._structure.additive import AdditiveFit
from .._structure.baseline import Baseline, Regression
from .._structure.outliers import find_outliers
from .._structure.periods import given_units
from .._structure.regressor import UserBaseline, cross_fit
from .._structure.search import Structure, Wanted, find_structure
from .._trends import ExactTrend
from .._types import Flags, Floats, Ints
from ..subset import LengthscaleScaler
from .diagnostics import Diagnostics
from .rows import DROPPED, OUTLIER, RowNumbers
from .target import Target, open_columns
from .unseen import novelties

_RIVAL_ROWS = 2000  # on which an additive trend is compared with the model that has none
_FEW_ROWS = 1000  # among more, copies hardly move a quantile
_PRIOR_ROWS = 2  # a category's mean is pulled to y's as if by so many rows
_WEIGHT_STEP = 64.0  # sample weights are scaled by a power of this
_FEW_COLUMNS = 5  # in these, an exact GP leaves too little to gain for a second fit


def fit_target(
    X: Floats,
    y: Floats,
    noise: Floats | None,
    weight: Floats | None,
    groups: Ints | None,
    settings: Settings,
    dispatcher: Dispatcher,
) -> Target:
    why, unit = np.zeros(len(y), dtype=np.int64), 1.0
    if weight is not None:
        why = DROPPED * (weight == 0)
        if settings.nugget is None:  # a learned nugget has bounds, which suit weights near 1
            unit = _WEIGHT_STEP ** round(np.log(np.median(weight[why == 0])) / np.log(_WEIGHT_STEP))
    if settings.transform is not None:
        y, noise = TRANSFORMS[settings.transform].apply(np.where(why, 1.0, y), noise)
    if weight is not None and unit != 1:
        weight, noise = weight / unit, None if noise is None else noise / unit
    whole = _Problem(X, y, noise, weight, groups, settings, dispatcher)
    if settings.sets_aside_outliers:
        problem = whole.without(why < 0)
        why[np.flatnonzero(why == 0)[find_outliers(problem.X, problem.y)]] = OUTLIER
    problem = whole.without(why < 0)
    found = problem.structure(settings.sets_aside_outliers)
    if found.spikes is not None:
        why[np.flatnonzero(why == 0)[found.spikes]] = OUTLIER
        problem = whole.without(why < 0)
        found = problem.structure(spikes=False)
    target = problem.solve(found)
    return replace(target, numbers=target.numbers.around(why, X), weight_unit=unit)


@dataclass(frozen=True, eq=False)
class _Draft:
    """A target that is not yet calibrated."""

    target: Target
    learner: Learner

    def held_out(self, rows: Ints, dispatcher: Dispatcher) -> HeldOutErrors:
        """`rows` count training rows, with their copies."""
        model, rows = self.target.model, self.target.numbers.distinct(rows)
        sample = replace(HoldOut.of(rows), gap=HoldOut.at(model.data, rows).gap)
        return hold_out(model, sample, dispatcher)

    @property
    def log_likelihood(self) -> float:
        """Of its exact GP, for y in the user's units."""
        trend, rows = self.target.model.trend, self.target.model.rows
        assert isinstance(trend, ExactTrend)
        count, loss = len(rows.y), exact_loss(trend.kernel, rows)[0]
        return float(
            -count * loss - (count + replicate_evidence(rows)[1]) * np.log(self.target.output.width)
        )

    def surely_beats(self, other: _Draft, rows: Ints, dispatcher: Dispatcher) -> bool:
        scores = []
        for each in other, self:
            held, unit = each.held_out(rows, dispatcher), each.target.output.width
            unit /= self.target.output.width
            scores.append(scores_of([held.error * unit], held.variance * unit**2, [held.weight]))
        return sure_gain(scores[0], scores[1]) > 0


@dataclass(frozen=True, eq=False)
class _Problem:
    """The rows that are kept, in the user's units but for any transform of y."""

    X: Floats
    y: Floats
    noise: Floats | None
    weight: Floats | None
    groups: Ints | None
    settings: Settings
    dispatcher: Dispatcher

    def without(self, aside: Flags) -> _Problem:
        if not aside.any():
            return self
        arrays = {name: getattr(self, name) for name in ("X", "y", "noise", "weight", "groups")}
        return replace(self, **{k: v[~aside] for k, v in arrays.items() if v is not None})

    def structure(self, spikes: bool) -> Structure:
        settings = self.settings
        spikes = spikes and settings.learn_scales and not len(settings.categorical)
        warps = settings.seeks_warps and settings.regressor is None  # those suit its residuals
        wanted = Wanted(warps, settings.seeks_baseline, settings.linear, spikes)
        return self._screened(self.y, wanted)

    def _screened(self, y: Floats, wanted: Wanted) -> Structure:
        """The screens must not see the codes of categories, so their means are taken out first."""
        X = self.X.copy() if len(self.settings.categorical) else self.X
        for k in self.settings.categorical:
            codes, X[:, k] = self.X[:, k].astype(np.int64), 0
            sums, counts = np.bincount(codes, y - y.mean()), np.bincount(codes)
            y = y - (sums / (counts + _PRIOR_ROWS))[codes]
        seed = self.settings.seed
        return find_structure(X, y, self.noise, self.groups, wanted, seed, self.weight)

    def solve(self, found: Structure) -> Target:
        X, y, settings = self.X, self.y, self.settings
        baseline: Baseline | None = found.baseline
        fitted = None if baseline is None else baseline.mean(X)
        if settings.regressor is not None:
            columns, seed = settings.frame_columns, settings.seed
            baseline, fitted = cross_fit(
                settings.regressor, columns, X, y, self.groups, seed, self.weight
            )
            wanted = Wanted(warps=settings.seeks_warps)
            found = self._screened(y - fitted, wanted)
        draft = self._draft(found, baseline, fitted)
        chosen = found.warps or found.rotation or (settings.seeks_baseline and found.baseline)
        own_mean = settings.linear or settings.regressor is not None
        if chosen and not own_mean and isinstance(draft.target.model.sole_trend, ExactTrend):
            draft = self._or_plain(draft)
        # Rows held out alone say nothing of how an additive trend does in voids.
        plain = settings.formula is None and not draft.target.model.has_voids
        if settings.seeks_baseline and draft.learner.learnable and plain:
            draft = self._or_additive(draft, found)
        target = self._calibrated(draft)
        if target.model.guards is None or not len(settings.categorical):
            return target
        unseen = novelties(target, X, settings.categorical, self.dispatcher)
        guards = replace(target.model.guards, novelties=unseen)
        return replace(target, model=replace(target.model, guards=guards))

    def _inputs(self, found: Structure, y: Floats) -> InputUnits:
        X, settings = self.X, self.settings
        if settings.learn_scales:
            # Copies of a row are as one of greater weight, so they do not move the columns' widths.
            X = merge(Observations(np.ascontiguousarray(X), y))[0].X if len(X) <= _FEW_ROWS else X
            return replace(InputUnits.standard(X, found.warps), rotation=found.rotation)
        if isinstance(settings.scaling, str):
            return InputUnits.given(
                X, LengthscaleScaler(random_state=settings.seed).fit(X, y).scales_
            )
        return InputUnits.given(X, settings.scaling)

    def _draft(self, found: Structure, baseline: Baseline | None, fitted: Floats | None) -> _Draft:
        """GPs for what the baseline leaves. `fitted` holds its values at the rows."""
        settings, formula, noise = self.settings, self.settings.formula, self.noise
        y = (
            self.y
            if baseline is None or fitted is None
            else baseline.residuals(self.X, self.y, fitted)
        )
        output, given = OutputUnits.of(y, centred=settings.mean != "zero", weight=self.weight), None
        if formula is None:
            inputs = self._inputs(found, y)
        else:
            inputs, circles = given_units(formula, self.X, output.apply(y), settings.seed)
            if found.warps or found.rotation:  # only for the kernel of categories, with no circles
                inputs = self._inputs(found, y)
            if len(settings.categorical):  # a column of one category must still tell a new one
                width = inputs.width.copy()
                width[settings.categorical] = 1
                inputs = replace(inputs, width=width)
            given = Given(
                formula,
                inputs.width,
                output.width,
                circles,
                settings.categorical,
                settings.any_smoothness,
            )
            if formula.is_absolute and noise is None:  # as with known noise, the variance is fixed
                noise = np.zeros(len(y))
        known = None if noise is None else output.variances(noise)
        rows, distinct_row = merge(
            Observations.weighted(inputs.apply(self.X), output.apply(y), known, self.weight)
        )
        check_size(settings.n, settings.search, len(rows.y))
        numbers, groups = RowNumbers.of(distinct_row), self.groups
        if groups is not None and numbers.first_row is not None:
            groups = groups[numbers.first_row]
        learner = Learner(rows, groups, settings, self.dispatcher, given)
        model, lengths = learner.model()
        if not settings.all_fixed:
            guards = Guards.of(model.rows, open_columns(baseline, settings.categorical))
            model = replace(model, guards=guards)
        target = Target(
            model,
            replace(inputs, lengths=lengths),
            output,
            numbers,
            settings.local_nugget,
            groups=groups,
            baseline=baseline,
            baseline_at_rows=fitted,
            transform=settings.transform,
            sets_aside_outliers=settings.sets_aside_outliers,
            assumes_no_noise=self.noise is None and noise is not None,
        )
        return _Draft(target, learner)

    def _or_additive(self, plain: _Draft, found: Structure) -> _Draft:
        """With an additive trend instead, if that alone beats the model, and with GPs surely."""
        if not (found.relative_error and AdditiveFit.suits(self.X)):
            return plain
        if isinstance(plain.target.model.trend, ExactTrend) and self.X.shape[1] <= _FEW_COLUMNS:
            return plain
        rng = np.random.default_rng([self.settings.seed, 3])
        noise = self.noise
        if self.weight is not None:
            noise = (1.0 if noise is None else noise) / self.weight
        additive = AdditiveFit(self.X, self.y, noise, rng)
        if additive.relative_error > found.relative_error:
            return plain
        additive.smooth()
        baseline, fitted = additive.baseline()
        rows = rng.choice(len(self.y), min(len(self.y), _RIVAL_ROWS), replace=False)
        left = (self.y - fitted) / plain.target.output.width
        errors = plain.target.numbers.means(left - left.mean(), rows)
        for part in rows[: _RIVAL_ROWS // 8], rows:  # a few rows settle most cases
            first = plain.held_out(part, self.dispatcher)
            change = first.error**2 - errors[: len(part)] ** 2
            doubt = np.sqrt(change @ change)
            if change.sum() < (doubt if part is rows else -doubt):
                return plain
        rival = self._draft(replace(found, rotation=None), baseline, fitted)
        return rival if rival.surely_beats(plain, rows, self.dispatcher) else plain

    def _or_plain(self, draft: _Draft) -> _Draft:
        """Without its structure, if that is likelier by Schwarz's criterion.

        The screens judged it for local GPs. Under noise, so few held-out rows could not show what
        it does to an exact GP.
        """
        plain, target = self._draft(Structure(), None, None), draft.target
        if not isinstance(plain.target.model.sole_trend, ExactTrend):
            return draft
        fitted = len(target.inputs.warps) + (target.inputs.rotation is not None)
        fitted += (
            len(target.baseline.coefficients) if isinstance(target.baseline, Regression) else 0
        )
        cost = fitted * np.log(len(target.model.rows.y)) / 2
        return draft if draft.log_likelihood - cost > plain.log_likelihood else plain

    def _refitted_residuals(self, target: Target, seen: Ints, sites: Ints) -> Floats:
        """In the model's units and row numbers."""
        assert isinstance(target.baseline, UserBaseline)
        first = target.numbers.first_row
        sites = sites if first is None else first[sites]
        rows = np.isin(target.numbers.distinct(np.arange(len(self.y))), seen)
        fitted = target.baseline.refitted(self.X, self.y, self.weight, rows).mean(self.X[sites])
        return target.output.apply(target.numbers.means(self.y, sites) - fitted)

    def _calibrated(self, draft: _Draft) -> Target:
        target, learner = draft.target, draft.learner
        if not (self.settings.calibrate and learner.learnable):
            return target
        # Groups were kept apart in cross-fitting already.
        flexible = isinstance(target.baseline, UserBaseline) and self.groups is None
        refit = partial(self._refitted_residuals, target) if flexible else None
        calibration, checks = learner.calibrate(target.model, refit)
        output = target.output
        return replace(
            target,
            model=replace(target.model, calibration=calibration),
            diagnostics=Diagnostics.of(checks, output.width, float(np.std(output.apply(self.y)))),
        )
