"""Builds a model from distinct, standardised rows and the user's settings."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._gp.data import TrainingData
from .._gp.kernel import Freedom
from .._inputs.factorial import least_theta
from .._inputs.replicates import Observations
from .._model.calibration import Calibration
from .._model.local import LocalModel
from .._parallel import Dispatcher
from .._trends import TREND_DOUBT, NoTrend, SparseTrend
from .._types import Floats, Ints
from ..inference import GlobalFit, GlobalTheta, ThetaRange
from ..search import ExhaustiveALCSearch, FisherSearch, NearestNeighborSearch
from .cache import remembered
from .calibrating import Checks, Refit, calibrate
from .exploration import EXACT_ROWS, Brief, Explorer, Findings
from .folds import folds_for
from .given import Given
from .given_exploration import GivenExplorer
from .holdouts import has_twins
from .layout import Layout
from .patching import with_patches
from .selection import Judge
from .settings import Settings

_FEWEST_ROWS = 5  # below this nothing can be learned, and first guesses stand


class Learner:
    def __init__(
        self,
        rows: Observations,
        groups: Ints | None,
        settings: Settings,
        dispatcher: Dispatcher,
        given: Given | None = None,
    ) -> None:
        self.rows, self.settings, self.dispatcher = rows, settings, dispatcher
        self.groups, self.given = groups, given
        self.rng = np.random.default_rng(settings.seed)
        self.learnable = len(rows.y) >= _FEWEST_ROWS and bool(np.ptp(rows.y) > 0)
        classic = settings.all_fixed and given is None
        self.classic = ThetaRange.of(rows.X, self.rng) if classic else None
        self.given_theta = settings.inference.first_theta(self.classic)
        self.freedom = Freedom(
            theta=settings.learn_scales or self.given_theta is None,
            separable=settings.learn_scales,
            nugget=settings.nugget is None,
            variance=rows.known_noise is not None,
            least_theta=least_theta(rows.X) if settings.learn_scales and given is None else None,
        )

    def model(self) -> tuple[LocalModel, Floats]:
        """The model, not yet calibrated, and the lengths that its inputs are divided by."""
        settings, found = self.settings, self._findings()
        self.rng.bit_generator.state = found.rng_state
        self._layout = found.layout or self._layout
        model, lengths = self._assemble(found)
        fit = GlobalFit(float(model.theta), model.nugget, settings.local_nugget, self.classic)
        models = [replace(model, inference=each) for each in settings.inference.finalists(fit)]
        if found.sample is None or len(models) == 1:
            return models[0], lengths
        judge = Judge(found.sample, found.gaps.weight if found.gaps else 0.0, self.dispatcher)
        return judge.best_inference(models, folds_for(model, found.gaps), found.designs), lengths

    def with_patches(self, model: LocalModel) -> LocalModel:
        layout = self._layout if self.learnable and not self.settings.all_fixed else None
        rng = np.random.default_rng([self.settings.seed, 4])
        return with_patches(model, layout, rng, self.dispatcher)

    def calibrate(self, model: LocalModel, refit: Refit | None) -> tuple[Calibration, Checks]:
        parameters = self._parameters * max(model.data.has_main + len(model.data.terms), 1)
        return calibrate(
            model, self._layout, parameters, has_twins(self._data), self.rng, self.dispatcher, refit
        )

    @property
    def _parameters(self) -> int:
        """How many numbers are learned for one term of the local GPs' kernel."""
        free = self.freedom
        if self.given is not None and self.given.formula.is_fixed:
            return free.nugget
        return (
            free.theta * (self.rows.X.shape[1] if free.separable else 1)
            + free.nugget
            + free.variance
        )

    @cached_property
    def _data(self) -> TrainingData:
        return TrainingData.of(self.rows, self.settings.mean != "zero")

    @cached_property
    def _layout(self) -> Layout:
        if self.settings.all_fixed or not self.learnable:
            return Layout(self._data, self.groups)
        # Its own generator, so that the rest of a fit does not depend on whether there are voids.
        data = self._data
        if self.given is not None:  # rows on a circle, or of one category, would seem a line
            X = data.X[:, : len(self.given.width)].copy()
            X[:, self.given.categorical] = 0
            data = TrainingData.of_points(X)
        return Layout.of(data, self.groups, np.random.default_rng([self.settings.seed, 1]))

    def _reaching(self, data: TrainingData) -> TrainingData:
        """With thinned copies, if designs may have to reach across voids."""
        wanted = self._layout.has_voids and not self.settings.all_fixed
        return data.with_thinned_copies() if wanted else data

    def _findings(self) -> Findings:
        settings, rows, rng = self.settings, self.rows, self.rng
        nothing_free = settings.all_fixed and not (self.freedom.theta or self.freedom.variance)
        brief = Brief(
            n=settings.n,
            search=settings.search.stand_in(),
            kernel=settings.kernel,
            nugget=1e-8 if settings.nugget is None and not self.learnable else settings.nugget,
            theta=None if settings.learn_scales else self.given_theta,
            mean=settings.mean,
            local_nugget=settings.local_nugget,
            freedom=self.freedom,
            thin=not settings.all_fixed,
            exact=self._suits_exact_trend(),
            given=self.given,
        )

        def explorer() -> Explorer:
            kind = Explorer if self.given is None else GivenExplorer
            return kind(rows, self._data, self._layout, brief, rng, self.dispatcher)

        if self.given is not None:
            nothing_free = settings.all_fixed
        if nothing_free or not self.learnable:
            return explorer().first_guess()
        if type(brief.search) not in (ExhaustiveALCSearch, FisherSearch, NearestNeighborSearch):
            return explorer().explore()  # what a user's search depends on is not known
        # An exact GP that has no rival depends on none of the local settings.
        unrivalled = brief.exact and (brief.mean == "subset" or not self._layout.has_voids)
        told = settings.kernel if unrivalled else (brief, self.groups)
        return remembered((rows, told, rng.bit_generator.state), lambda: explorer().explore())

    def _suits_exact_trend(self) -> bool:
        settings = self.settings
        free = settings.learn_scales and settings.nugget is None and not settings.local_nugget
        small = len(self.rows.y) <= EXACT_ROWS
        return (
            free
            and small
            and self.given is None
            and self.learnable
            and settings.mean in ("auto", "subset")
        )

    def _assemble(self, found: Findings) -> tuple[LocalModel, Floats]:
        """A model with one theta, whose per-column part is moved into the inputs."""
        settings, rows, kernel, trend = (
            self.settings,
            self.rows,
            found.kernel.simplified(),
            found.trend,
        )
        y = rows.y if found.residuals is None else found.residuals.copy()
        constant_mean = trend == NoTrend() and settings.mean != "zero"
        if settings.learn_scales:
            theta = self.given_theta or 1.0
            lengths = np.sqrt(kernel.theta / theta)
            rows = replace(rows, X=rows.X / lengths)
            data = TrainingData.of(replace(rows, y=y), constant_mean)
            trend = trend.rescaled(lengths)
        else:
            theta, lengths = float(kernel.theta[0]), np.ones(len(kernel.theta))
            data = replace(self._data, y=y, constant_mean=constant_mean)
        sparse_alone = found.trend_alone and isinstance(trend, SparseTrend)
        return LocalModel(
            rows=rows,
            data=(data if found.trend_alone else self._reaching(data)).under(kernel),
            trend=trend,
            n=settings.n,
            stage=settings.stage,
            search=settings.search,
            inference=GlobalTheta(),
            theta=theta,
            nugget=kernel.nugget,
            trend_alone=found.trend_alone,
            trend_doubt=TREND_DOUBT if sparse_alone else 1.0,
            has_voids=self._layout.has_voids,
            line_metric=self._layout.line_metric(data.X) if self.given is None else None,
        ), lengths
