"""Builds a model from distinct, standardised rows and the user's settings."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._gp.data import NeighborIndex, TrainingData
from .._gp.kernel import Freedom
from .._inputs.replicates import Observations
from .._model.local import LocalModel
from .._parallel import Dispatcher
from .._trends import NoTrend
from .._types import Floats
from ..inference import GlobalFit, GlobalTheta, ThetaRange
from ..search import ExhaustiveALCSearch, NearestNeighborSearch
from . import selection
from .cache import remembered
from .exploration import EXACT_ROWS, Brief, Explorer, Findings, exact_findings
from .settings import Settings

_FEWEST_ROWS = 5  # below this nothing can be learned, and first guesses stand


def training_data(rows: Observations, y: Floats, constant_mean: bool = False) -> TrainingData:
    """Indexes the rows. `y` is what the local models see."""
    index, variance = NeighborIndex.build(rows.X), float(rows.known_noise is not None)
    return TrainingData(
        rows.X, y, index, "gaussian", constant_mean, rows.weight, rows.known_noise, variance
    )


class Learner:
    def __init__(self, rows: Observations, settings: Settings, dispatcher: Dispatcher) -> None:
        self.rows, self.settings, self.dispatcher = rows, settings, dispatcher
        self.rng = np.random.default_rng(settings.seed)
        self.learnable = len(rows.y) >= _FEWEST_ROWS and bool(np.ptp(rows.y) > 0)
        self.classic = ThetaRange.of(rows.X, self.rng) if settings.all_fixed else None
        self.given_theta = settings.inference.first_theta(self.classic)
        self.freedom = Freedom(
            theta=settings.learn_scales or self.given_theta is None,
            separable=settings.learn_scales,
            nugget=settings.nugget is None,
            variance=rows.known_noise is not None,
        )

    def model(self) -> tuple[LocalModel, Floats]:
        """The model, not yet calibrated, and the lengths that its inputs are divided by."""
        settings, found = self.settings, self._findings()
        self.rng.bit_generator.state = found.rng_state
        model, lengths = self._assemble(found)
        fit = GlobalFit(float(model.theta), model.nugget, settings.local_nugget, self.classic)
        models = [replace(model, inference=each) for each in settings.inference.finalists(fit)]
        if found.sample is None or len(models) == 1:
            return models[0], lengths
        by_log_score = settings.local_nugget
        return selection.best_inference(
            models, found.sample, found.design, by_log_score, self.dispatcher
        ), lengths

    @property
    def parameters(self) -> int:
        """How many numbers are learned for the local GPs."""
        free = self.freedom
        return (
            free.theta * (self.rows.X.shape[1] if free.separable else 1)
            + free.nugget
            + free.variance
        )

    @cached_property
    def _data(self) -> TrainingData:
        return training_data(self.rows, self.rows.y, self.settings.mean != "zero")

    def _findings(self) -> Findings:
        settings, rows, rng = self.settings, self.rows, self.rng
        if self._suits_exact_trend():
            inputs = rows, settings.kernel, rng.bit_generator.state
            return remembered(inputs, lambda: exact_findings(rows, settings.kernel, rng))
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
        )

        def explorer() -> Explorer:
            return Explorer(rows, self._data, brief, rng, self.dispatcher)

        if nothing_free or not self.learnable:
            return explorer().first_guess()
        if type(brief.search) not in (ExhaustiveALCSearch, NearestNeighborSearch):
            return explorer().explore()  # what a user's search depends on is not known
        return remembered((rows, brief, rng.bit_generator.state), lambda: explorer().explore())

    def _suits_exact_trend(self) -> bool:
        settings = self.settings
        free = settings.learn_scales and settings.nugget is None and not settings.local_nugget
        small = len(self.rows.y) <= EXACT_ROWS
        return free and small and self.learnable and settings.mean in ("auto", "subset")

    def _assemble(self, found: Findings) -> tuple[LocalModel, Floats]:
        """A model with one theta, whose per-column part is moved into the inputs."""
        settings, rows, kernel, trend = self.settings, self.rows, found.kernel, found.trend
        y = rows.y if found.residuals is None else found.residuals.copy()
        constant_mean = trend == NoTrend() and settings.mean != "zero"
        if settings.learn_scales:
            theta = self.given_theta or 1.0
            lengths = np.sqrt(kernel.theta / theta)
            rows = replace(rows, X=rows.X / lengths)
            data = training_data(rows, y, constant_mean)
            trend = trend.rescaled(lengths)
        else:
            theta, lengths = float(kernel.theta[0]), np.ones(len(kernel.theta))
            data = replace(self._data, y=y, constant_mean=constant_mean)
        return LocalModel(
            rows=rows,
            data=data.under(kernel),
            trend=trend,
            n=settings.n,
            stage=settings.stage,
            search=settings.search,
            inference=GlobalTheta(),
            theta=theta,
            nugget=kernel.nugget,
            trend_alone=found.trend_alone,
        ), lengths
