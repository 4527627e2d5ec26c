"""The fitted model of one response, speaking the user's units and row numbers."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._inputs.replicates import Observations, merge
from .._inputs.units import InputUnits, OutputUnits
from .._learning import Learner, add_rows
from .._learning.holdouts import HoldOut, hold_out
from .._learning.settings import Settings, check_size
from .._model.guards import Guards
from .._model.joint import latent_root
from .._model.local import LocalModel
from .._model.results import Predictions, Request
from .._parallel import Dispatcher
from .._saving import saved_as
from .._types import Floats, Ints
from ..subset import LengthscaleScaler
from .diagnostics import Diagnostics
from .results import Answers, JointAnswers

_LOO_BLOCK = 1 << 16  # rows held out at a time, to bound memory


@saved_as("target")
@dataclass(frozen=True, eq=False)
class Target:
    """Immutable: an update makes a new one."""

    model: LocalModel
    inputs: InputUnits
    output: OutputUnits
    distinct_row: Ints | None  # of each training row; None if no row is repeated
    first_row: Ints | None  # the first training row of each distinct row
    local_nugget: bool  # whether each site has its own
    diagnostics: Diagnostics | None = None
    groups: Ints | None = None  # of each distinct row, if `fit` was given any; -1 for added rows

    @property
    def nugget(self) -> float:
        """That of the GP which separates signal from noise."""
        trend = self.model.sole_trend
        return self.model.nugget if trend is None else trend.kernel.nugget

    @classmethod
    def fit(
        cls,
        X: Floats,
        y: Floats,
        noise: Floats | None,
        groups: Ints | None,
        settings: Settings,
        dispatcher: Dispatcher,
    ) -> Target:
        inputs = _input_units(X, y, settings)
        output = OutputUnits.of(y, centred=settings.mean != "zero")
        rows, distinct_row = merge(_observations(X, y, noise, inputs, output))
        check_size(settings.n, settings.search, len(rows.y))
        first_row = _first(distinct_row)
        if groups is not None and first_row is not None:
            groups = groups[first_row]
        learner = Learner(rows, groups, settings, dispatcher)
        model, lengths = learner.model()
        if not settings.all_fixed:
            model = replace(model, guards=Guards.of(model.rows))
        target = cls(
            model,
            replace(inputs, lengths=lengths),
            output,
            distinct_row,
            first_row,
            settings.local_nugget,
            groups=groups,
        )
        if not (settings.calibrate and learner.learnable):
            return target
        calibration, checks = learner.calibrate(model)
        diagnostics = Diagnostics.of(checks, output.width, float(np.std(output.apply(y))))
        return replace(
            target, model=replace(model, calibration=calibration), diagnostics=diagnostics
        )

    def extended(
        self, X: Floats, y: Floats, noise: Floats | None, dispatcher: Dispatcher
    ) -> Target:
        old, model = self.model.rows, self.model
        self.inputs.check_ignored_columns(X)
        rows, distinct_row = merge(
            old.followed_by(_observations(X, y, noise, self.inputs, self.output))
        )
        check_size(model.n, model.search, len(rows.y))
        if self.distinct_row is not None:
            moved = np.arange(len(rows.y)) if distinct_row is None else distinct_row
            distinct_row = np.concatenate([moved[self.distinct_row], moved[len(old.y) :]])
        if model.guards is not None:
            model = replace(model, guards=Guards.of(rows))
        groups = self.groups
        if groups is not None:
            groups = np.append(groups, np.full(len(rows.y) - len(groups), -1))
        model = add_rows(model, rows, groups, dispatcher)
        return replace(
            self,
            model=model,
            distinct_row=distinct_row,
            first_row=_first(distinct_row),
            groups=groups,
        )

    def predict(self, X: Floats, fields: Collection[str], dispatcher: Dispatcher) -> Answers:
        """The named `fields` at each site."""
        return dispatcher.map(partial(self._predict_chunk, fields), [X], self._locate)

    def predict_jointly(self, X: Floats, dispatcher: Dispatcher) -> JointAnswers:
        Z, model, output = self.inputs.apply(X), self.model, self.output
        done = model.finish(dispatcher.map(partial(model.fit_points, Request()), [Z], model.locate))
        _check_finite(done)
        return JointAnswers(
            jittered=done.fits.jittered,
            mean=output.centre + output.width * done.mean,
            latent_root=latent_root(model, Z, done) * output.width,
            noise_std=output.width * np.sqrt(done.noise_variance),
        )

    def predict_loo(self, fields: Collection[str], dispatcher: Dispatcher) -> Answers:
        """The named `fields` at each training row."""
        count = len(self.model.rows.y)
        if count < 2:
            raise ValueError("predict_loo needs at least 2 distinct training rows. Fit on more.")
        order, parts = self.model.data.index.order, []
        for first in range(0, count, _LOO_BLOCK):
            held = hold_out(self.model, HoldOut.of(order[first : first + _LOO_BLOCK]), dispatcher)
            parts.append(self._in_user_units(held.predictions, fields))
        place = np.argsort(order)
        place = place if self.distinct_row is None else place[self.distinct_row]
        return Answers(
            **{
                name: np.concatenate([getattr(part, name) for part in parts])[place]
                for name in (*fields, "jittered")
            }
        )

    def half_widths(self, answers: Answers, coverage: float) -> Floats:
        """Of central intervals, in stds. The answers need the fields "df" and "reach"."""
        assert answers.df is not None
        assert answers.reach is not None
        return self.model.calibration.half_widths(answers.df, answers.reach, coverage)

    def _locate(self, X: Floats) -> Ints:
        return self.model.locate(self.inputs.apply(X))

    def _predict_chunk(self, fields: Collection[str], X: Floats) -> Answers:
        request = Request("std" in fields or "latent_std" in fields, "gradient" in fields)
        fits = self.model.fit_points(request, self.inputs.apply(X))
        return self._in_user_units(self.model.finish(fits), fields)

    def _nuggets(self, done: Predictions) -> Floats:
        trend = self.model.sole_trend
        if trend is None:
            return done.fits.nugget
        if self.local_nugget:
            return done.noise_variance / max(trend.variance, 1e-300)
        return np.full(len(done.mean), self.nugget)

    def _in_user_units(self, done: Predictions, fields: Collection[str]) -> Answers:
        _check_finite(done)
        width, fits, design = self.output.width, done.fits, done.fits.design
        latent: Any = done.latent_variance  # it is there whenever a field needs it
        degrees = design.shape[1] - self.model.data.constant_mean
        conversions: dict[str, Callable[[], Any]] = {
            "mean": lambda: self.output.centre + width * done.mean,
            "std": lambda: width * np.sqrt(latent + done.noise_variance),
            "latent_std": lambda: width * np.sqrt(latent),
            "reach": lambda: fits.log_distance,
            "df": lambda: fits.df,
            "theta": lambda: fits.theta,
            "nugget": lambda: self._nuggets(done),
            "log_likelihood": lambda: fits.log_likelihood - degrees * np.log(width),
            "design": lambda: design if self.first_row is None else self.first_row[design],
            "gradient": lambda: np.asarray(done.gradient) * width / self.inputs.scales,
        }
        return Answers(fits.jittered, **{name: conversions[name]() for name in fields})


def _check_finite(done: Predictions) -> None:
    latent = 0.0 if done.latent_variance is None else done.latent_variance
    if not np.isfinite(done.mean + latent + done.noise_variance).all():
        raise ValueError("The fitted model holds values that are not finite. Fit it again.")


def _input_units(X: Floats, y: Floats, settings: Settings) -> InputUnits:
    if settings.learn_scales:
        return InputUnits.standard(X)
    if isinstance(settings.scaling, str):
        scaler = LengthscaleScaler(random_state=settings.seed).fit(X, y)
        return InputUnits.given(X, scaler.scales_)
    return InputUnits.given(X, settings.scaling)


def _observations(
    X: Floats, y: Floats, noise: Floats | None, inputs: InputUnits, output: OutputUnits
) -> Observations:
    known = None if noise is None else np.minimum(np.sqrt(noise) / output.width, 1e30) ** 2
    return Observations(inputs.apply(X), output.apply(y), known)


def _first(distinct_row: Ints | None) -> Ints | None:
    return None if distinct_row is None else np.unique(distinct_row, return_index=True)[1]
