"""The rows of one response, and the GPs for what a choice of structure leaves of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._gp.dense import exact_loss, replicate_evidence
from .._inputs.replicates import Observations, merge
from .._inputs.units import InputUnits, OutputUnits
from .._learning import Learner
from .._learning.given import Given
from .._learning.holdouts import HeldOutErrors, HoldOut, hold_out
from .._learning.scoring import scores_of, sure_gain
from .._learning.settings import Settings, check_size
from .._model.guards import Guards
from .._parallel import Dispatcher
from .._structure.baseline import Baseline
from .._structure.periods import given_units
from .._structure.regressor import UserBaseline
from .._structure.search import Structure, Wanted, find_structure
from .._trends import ExactTrend
from .._types import Flags, Floats, Ints
from ..subset import LengthscaleScaler
from .diagnostics import Diagnostics
from .rows import RowNumbers
from .target import Target, open_columns

_FEW_ROWS = 1000  # among more, copies hardly move a quantile
_PRIOR_ROWS = 2  # a category's mean is pulled to y's as if by so many rows


@dataclass(frozen=True, eq=False)
class Draft:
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

    def surely_beats(self, other: Draft, rows: Ints, dispatcher: Dispatcher) -> bool:
        scores = []
        for each in other, self:
            held, unit = each.held_out(rows, dispatcher), each.target.output.width
            unit /= self.target.output.width
            scores.append(scores_of([held.error * unit], held.variance * unit**2, [held.weight]))
        return sure_gain(scores[0], scores[1]) > 0


@dataclass(frozen=True, eq=False)
class Problem:
    """The rows that are kept, in the user's units but for any transform of y."""

    X: Floats
    y: Floats
    noise: Floats | None
    weight: Floats | None
    groups: Ints | None
    settings: Settings
    dispatcher: Dispatcher

    def without(self, aside: Flags) -> Problem:
        if not aside.any():
            return self
        arrays = {name: getattr(self, name) for name in ("X", "y", "noise", "weight", "groups")}
        return replace(self, **{k: v[~aside] for k, v in arrays.items() if v is not None})

    def structure(self, spikes: bool) -> Structure:
        settings = self.settings
        spikes = spikes and settings.learn_scales and not len(settings.categorical)
        warps = settings.seeks_warps and settings.regressor is None  # those suit its residuals
        wanted = Wanted(warps, settings.seeks_baseline, settings.linear, spikes)
        return self.screened(self.y, wanted)

    def screened(self, y: Floats, wanted: Wanted) -> Structure:
        """The screens must not see the codes of categories, so their means are taken out first."""
        X = self.X.copy() if len(self.settings.categorical) else self.X
        for k in self.settings.categorical:
            codes, X[:, k] = self.X[:, k].astype(np.int64), 0
            sums, counts = np.bincount(codes, y - y.mean()), np.bincount(codes)
            y = y - (sums / (counts + _PRIOR_ROWS))[codes]
        seed = self.settings.seed
        return find_structure(X, y, self.noise, self.groups, wanted, seed, self.weight)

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

    def draft_for(
        self, found: Structure, baseline: Baseline | None, fitted: Floats | None
    ) -> Draft:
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
        check_size(settings.n, settings.search, len(rows.y), settings.patches)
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
        return Draft(target, learner)

    def _refitted_residuals(self, target: Target, seen: Ints, sites: Ints) -> Floats:
        """In the model's units and row numbers."""
        assert isinstance(target.baseline, UserBaseline)
        first = target.numbers.first_row
        sites = sites if first is None else first[sites]
        rows = np.isin(target.numbers.distinct(np.arange(len(self.y))), seen)
        fitted = target.baseline.refitted(self.X, self.y, self.weight, rows).mean(self.X[sites])
        return target.output.apply(target.numbers.means(self.y, sites) - fitted)

    def completed(self, draft: Draft) -> Target:
        """With patches and a calibration, as far as the settings ask for them."""
        target, learner = draft.target, draft.learner
        if self.settings.patches:
            target = replace(target, model=learner.with_patches(target.model))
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
