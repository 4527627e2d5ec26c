"""The fitted model of one response, speaking the user's units and row numbers."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ._calibration import COVERAGE
from ._guards import Guards
from ._holdout import Sample, hold_out
from ._joint import latent_root
from ._learning import Learner, add_rows
from ._learning.selection import calibrate
from ._model import LocalModel
from ._parallel.dispatch import Dispatcher, Results
from ._replicates import Observations, merge
from ._settings import Settings, check_size
from ._types import Floats, Ints
from ._units import InputUnits, OutputUnits
from .subset import LengthscaleScaler

_LOO_BLOCK = 1 << 16


@dataclass(frozen=True)
class Diagnostics:
    """Leave-one-out results on a sample of the training rows."""

    rows: int
    rmse: float
    coverage: float


@dataclass(frozen=True, eq=False)
class Target:
    """Immutable: an update makes a new one."""

    model: LocalModel
    inputs: InputUnits
    output: OutputUnits
    group: Ints | None  # the distinct row of each training row; None if no row is repeated
    first_row: Ints | None  # the first training row of each distinct row
    local_nugget: bool
    diagnostics: Diagnostics | None = None

    @property
    def nugget(self) -> float:
        """That of the GP which separates signal from noise."""
        trend = self.model.sole_trend
        return self.model.nugget if trend is None else trend.hyper.nugget

    @classmethod
    def fit(
        cls, X: Floats, y: Floats, noise: Floats | None, settings: Settings, dispatcher: Dispatcher
    ) -> Target:
        inputs = _input_units(X, y, settings)
        output = OutputUnits.of(y, centred=settings.mean != "zero")
        rows, group = merge(_observations(X, y, noise, inputs, output))
        check_size(settings.n, settings.search, len(rows.y))
        learner = Learner(rows, settings, dispatcher)
        model, lengths = learner.model()
        if not settings.all_fixed:
            model = replace(model, guards=Guards.of(model.rows))
        target = cls(
            model,
            replace(inputs, lengths=lengths),
            output,
            group,
            _first(group),
            settings.local_nugget,
        )
        if not (settings.calibrate and learner.learnable):
            return target
        calibration, held = calibrate(model, learner.rng, dispatcher)
        calibration = calibration.widened(
            len(rows.y), learner.freedom.directions(X.shape[1]).shape[1]
        )
        covered = held.needed_factor(COVERAGE) <= calibration(held.out["reach"])
        rmse = float(np.sqrt(np.mean(held.error**2)) * output.width)
        diagnostics = Diagnostics(len(covered), rmse, float(covered.mean()))
        return replace(
            target, model=replace(model, calibration=calibration), diagnostics=diagnostics
        )

    def extended(
        self, X: Floats, y: Floats, noise: Floats | None, dispatcher: Dispatcher
    ) -> Target:
        old, model = self.model.rows, self.model
        self.inputs.check_ignored_columns(X)
        rows, group = merge(old.followed_by(_observations(X, y, noise, self.inputs, self.output)))
        check_size(model.n, model.search, len(rows.y))
        if self.group is not None:
            moved = np.arange(len(rows.y)) if group is None else group
            group = np.concatenate([moved[self.group], moved[len(old.y) :]])
        if model.guards is not None:
            model = replace(model, guards=Guards.of(rows))
        model = add_rows(model, rows, dispatcher)
        return replace(self, model=model, group=group, first_row=_first(group))

    def predict(self, X: Floats, fields: Collection[str], dispatcher: Dispatcher) -> Results:
        """The named results at each site, and "jittered"."""
        return dispatcher.map(partial(self._predict_chunk, fields), [X], self._locate)

    def predict_jointly(self, X: Floats, dispatcher: Dispatcher) -> Results:
        """The mean, a root of the latent covariance, the noise's std, and "jittered"."""
        Z, model = self.inputs.apply(X), self.model
        out = model.finish(dispatcher.map(model.predict, [Z], model.locate))
        results = self._in_user_units(out, ("mean", "noise_std"))
        return {**results, "root": latent_root(model, Z, out) * self.output.width}

    def predict_loo(self, fields: Collection[str], dispatcher: Dispatcher) -> Results:
        count = len(self.model.rows.y)
        if count < 2:
            raise ValueError("predict_loo needs at least 2 distinct training rows. Fit on more.")
        order, parts = self.model.data.index.order, []
        for first in range(0, count, _LOO_BLOCK):
            held = hold_out(self.model, Sample.of(order[first : first + _LOO_BLOCK]), dispatcher)
            parts.append(self._in_user_units(held.out, fields))
        place = np.argsort(order)
        place = place if self.group is None else place[self.group]
        return {name: np.concatenate([part[name] for part in parts])[place] for name in parts[0]}

    def _locate(self, X: Floats) -> Ints:
        return self.model.locate(self.inputs.apply(X))

    def _predict_chunk(self, fields: Collection[str], X: Floats) -> Results:
        with_latent = "std" in fields or "latent_std" in fields
        out = self.model.predict(self.inputs.apply(X), extras=fields, with_latent=with_latent)
        return self._in_user_units(self.model.finish(out), fields)

    def _nuggets(self, out: Results) -> Floats:
        trend = self.model.sole_trend
        if trend is None:
            return out["nugget"]
        if self.local_nugget:
            return out["noise"] / max(trend.variance, 1e-300)
        return np.full(len(out["noise"]), self.nugget)

    def _in_user_units(self, out: Results, fields: Collection[str]) -> Results:
        if not np.isfinite(out["mean"] + out["latent"] + out["noise"]).all():
            raise ValueError("The fitted model holds values that are not finite. Fit it again.")
        width, design = self.output.width, out["design"]
        degrees = design.shape[1] - self.model.data.constant_mean
        conversions: dict[str, Callable[[], Any]] = {
            "mean": lambda: self.output.centre + width * out["mean"],
            "std": lambda: width * np.sqrt(out["latent"] + out["noise"]),
            "latent_std": lambda: width * np.sqrt(out["latent"]),
            "noise_std": lambda: width * np.sqrt(out["noise"]),
            "gradient": lambda: out["gradient"] * width / self.inputs.scales,
            "log_likelihood": lambda: out["log_likelihood"] - degrees * np.log(width),
            "nugget": lambda: self._nuggets(out),
            "design": lambda: design if self.first_row is None else self.first_row[design],
        }
        names = (*fields, "jittered")
        return {name: conversions[name]() if name in conversions else out[name] for name in names}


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


def _first(group: Ints | None) -> Ints | None:
    return None if group is None else np.unique(group, return_index=True)[1]
