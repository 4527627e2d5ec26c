"""Fits one response: sets gross errors aside, finds structure, and learns GPs for what is left."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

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
from .._structure.baseline import Baseline
from .._structure.outliers import find_outliers
from .._structure.periods import given_units
from .._structure.regressor import UserBaseline, cross_fit
from .._structure.search import Structure, Wanted, find_structure
from .._trends import ExactTrend
from .._types import Flags, Floats, Ints
from ..subset import LengthscaleScaler
from .diagnostics import Diagnostics
from .rows import RowNumbers
from .target import Target

_RIVAL_ROWS = 2000  # on which an additive trend is compared with the model that has none
_FEW_COLUMNS = 5  # in these, an exact GP leaves too little to gain for a second fit


def fit_target(
    X: Floats,
    y: Floats,
    noise: Floats | None,
    groups: Ints | None,
    settings: Settings,
    dispatcher: Dispatcher,
) -> Target:
    aside = np.zeros(len(y), dtype=bool)
    if settings.transform is not None:
        y, noise = TRANSFORMS[settings.transform].apply(y, noise)
    if settings.sets_aside_outliers:
        aside = find_outliers(X, y)
    whole = _Problem(X, y, noise, groups, settings, dispatcher)
    problem = whole.without(aside)
    found = problem.structure(settings.sets_aside_outliers)
    if found.spikes is not None:
        aside[np.flatnonzero(~aside)[found.spikes]] = True
        problem = whole.without(aside)
        found = problem.structure(spikes=False)
    target = problem.solve(found)
    return replace(target, numbers=target.numbers.around(aside, X))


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


@dataclass(frozen=True, eq=False)
class _Problem:
    """The rows that are kept, in the user's units but for any transform of y."""

    X: Floats
    y: Floats
    noise: Floats | None
    groups: Ints | None
    settings: Settings
    dispatcher: Dispatcher

    def without(self, aside: Flags) -> _Problem:
        if not aside.any():
            return self
        arrays = {name: getattr(self, name) for name in ("X", "y", "noise", "groups")}
        return replace(self, **{k: v[~aside] for k, v in arrays.items() if v is not None})

    def structure(self, spikes: bool) -> Structure:
        settings = self.settings
        spikes = spikes and settings.learn_scales
        warps = settings.seeks_warps and settings.regressor is None  # those suit its residuals
        wanted = Wanted(warps, settings.seeks_baseline, settings.linear, spikes)
        return find_structure(self.X, self.y, self.noise, self.groups, wanted, settings.seed)

    def solve(self, found: Structure) -> Target:
        X, y, settings = self.X, self.y, self.settings
        baseline: Baseline | None = found.baseline
        fitted = None if baseline is None else baseline.mean(X)
        if settings.regressor is not None:
            columns, seed = settings.frame_columns, settings.seed
            baseline, fitted = cross_fit(settings.regressor, columns, X, y, self.groups, seed)
            wanted = Wanted(warps=settings.seeks_warps)
            found = find_structure(X, y - fitted, self.noise, self.groups, wanted, seed)
        draft = self._draft(found, baseline, fitted)
        # Rows held out alone say nothing of how an additive trend does in voids.
        if settings.seeks_baseline and draft.learner.learnable and not draft.target.model.has_voids:
            draft = self._or_additive(draft, found)
        return self._calibrated(draft)

    def _inputs(self, found: Structure, y: Floats) -> InputUnits:
        X, settings = self.X, self.settings
        if settings.learn_scales:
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
        output, given = OutputUnits.of(y, centred=settings.mean != "zero"), None
        if formula is None:
            inputs = self._inputs(found, y)
        else:
            inputs, circles = given_units(formula, self.X, output.apply(y), settings.seed)
            given = Given(formula, inputs.width, output.width, circles)
            if formula.is_absolute and noise is None:  # as with known noise, the variance is fixed
                noise = np.zeros(len(y))
        known = None if noise is None else output.variances(noise)
        rows, distinct_row = merge(Observations(inputs.apply(self.X), output.apply(y), known))
        check_size(settings.n, settings.search, len(rows.y))
        numbers, groups = RowNumbers.of(distinct_row), self.groups
        if groups is not None and numbers.first_row is not None:
            groups = groups[numbers.first_row]
        learner = Learner(rows, groups, settings, self.dispatcher, given)
        model, lengths = learner.model()
        if not settings.all_fixed:
            open_columns = None if baseline is None else baseline.straight_columns
            model = replace(model, guards=Guards.of(model.rows, open_columns))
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
        additive = AdditiveFit(self.X, self.y, self.noise, rng)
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

        def scores(draft: _Draft, held: HeldOutErrors) -> Floats:
            unit = draft.target.output.width / plain.target.output.width
            return scores_of([held.error * unit], held.variance * unit**2, [first.weight])

        gain = sure_gain(scores(plain, first), scores(rival, rival.held_out(rows, self.dispatcher)))
        return rival if gain > 0 else plain

    def _refitted_residuals(self, target: Target, seen: Ints, sites: Ints) -> Floats:
        """In the model's units and row numbers."""
        assert isinstance(target.baseline, UserBaseline)
        first = target.numbers.first_row
        sites = sites if first is None else first[sites]
        rows = np.isin(target.numbers.distinct(np.arange(len(self.y))), seen)
        fitted = target.baseline.refitted(self.X[rows], self.y[rows]).mean(self.X[sites])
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
