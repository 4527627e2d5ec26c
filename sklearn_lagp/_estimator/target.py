"""The fitted model of one response, speaking the user's units and row numbers."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._inputs.replicates import Observations
from .._inputs.transforms import TRANSFORMS
from .._inputs.units import InputUnits, OutputUnits
from .._learning.estimates import Estimates
from .._learning.holdouts import HoldOut, hold_out
from .._model.error_correlation import error_parts
from .._model.local import LocalModel
from .._model.results import Predictions, Request
from .._parallel import Dispatcher
from .._patches import PatchedModel
from .._saving import saved_as
from .._structure.baseline import Baseline
from .._structure.bumps import Bumps
from .._types import Flags, Floats, Ints
from .diagnostics import Diagnostics
from .response import Response
from .results import TargetPredictions
from .rows import EXTREME, OUTLIER, RowNumbers

#: The fields that need nothing of a site's design.
MOMENTS = frozenset(["mean", "std", "latent_std", "gradient"])
_LOO_BLOCK = 1 << 16  # rows held out at a time, to bound memory
_BASELINE_BLOCK = 1 << 15  # sites at a time, likewise
_FEW_PATCHED = 256  # so many sites in known patches take less time than splitting them would
_MOST_MOVED = 0.9  # the share of the noise variance that may be the baseline's own error
_WIDEST_NOISE = 15.0  # the log of a factor on the noise variance that no nugget's bounds can follow
_BARE: dict[str, Any] = dict.fromkeys(["baseline", "baseline_at_rows", "bumps", "noise_model"])
_BARE |= {"step": 0.0, "response": None}


@saved_as("target")
@dataclass(frozen=True, eq=False)
class Target:
    """The fitted model of one output, class or principal component: local GPs plus a baseline.

    It is immutable: an update makes a new one. It predicts on the scale of any `transform`.
    """

    model: LocalModel
    inputs: InputUnits
    output: OutputUnits
    numbers: RowNumbers
    local_nugget: bool  # whether each site has its own
    diagnostics: Diagnostics | None = None
    groups: Ints | None = None  # of each distinct row, if `fit` was given any; -1 for added rows
    baseline: Baseline | None = None  # the model is of what this leaves
    baseline_at_rows: Floats | None = None  # for each training row that is kept, without that row
    transform: str | None = None  # a key of TRANSFORMS
    sets_aside_outliers: bool = False
    assumes_no_noise: bool = False  # whether the known noise is zeros that the user did not give
    weight_unit: float = 1.0  # the sample weight that counts as 1 in the model
    estimates: Estimates | None = None  # if the likelihood tuned anything
    extremes: Observations | None = (
        None  # kept from the GPs; in the user's units, after a transform
    )
    bumps: Bumps | None = None  # at those rows, on the baseline
    noise_model: Target | None = None  # of the log of a factor on the noise variance
    response: Response | None = None  # the observation model, if the GP is of a latent function
    misses: int = 0  # badly predicted rows, in the latest run of mostly bad `partial_fit` batches
    step: float = 0.0  # to which y was rounded
    #: Under a transform, y's expected value is that of a row of this sample weight. And its mean
    #: and std count the function's variance only up to this limit.
    typical_weight: float = 1.0
    variance_limit: float = np.inf

    @property
    def offset(self) -> Baseline | None:
        """All that is added to the GPs' mean."""
        return self.bumps or self.baseline

    @property
    def is_bare(self) -> bool:
        """Whether the GPs' answers are the whole answer."""
        return self.offset is None and self.noise_model is None and not (self.step or self.response)

    @property
    def outliers(self) -> Flags:
        return self.flagged(OUTLIER)

    @property
    def extreme_rows(self) -> Flags:
        """Those with bumps, unless the finished model misses none of them by much after all."""
        excess = 0.0 if self.bumps is None else np.abs(self.bumps.excess).max()
        return self.flagged(EXTREME) & (excess > 2 * self.largest_error)

    def flagged(self, why: int) -> Flags:
        """The training rows that are kept from the GPs for that reason."""
        return np.asarray(self.numbers.labels(len(self.model.rows.y)) == why)

    @property
    def largest_error(self) -> float:
        """Of a row that `fit` held out alone, or 0 if it held none out."""
        checks = None if self.diagnostics is None else self.diagnostics.checks
        return 0.0 if checks is None else float(np.abs(checks.error[~checks.away]).max())

    @property
    def has_patches(self) -> bool:
        return isinstance(self.model, PatchedModel)

    @property
    def was_given_noise(self) -> bool:
        return self.model.rows.known_noise is not None and not (
            self.assumes_no_noise or self.response
        )

    @property
    def nugget(self) -> float:
        """That of the GP which separates signal from noise."""
        trend = self.model.sole_trend
        if self.inputs.output is not None and self.estimates is not None:
            return self.estimates.kernel.nugget * self.weight_unit
        return (self.model.nugget if trend is None else trend.kernel.nugget) * self.weight_unit

    @property
    def own_rows(self) -> Observations:
        """The model's, without those of any other outputs."""
        rows, output = self.model.rows, self.inputs.output
        return rows if output is None else rows.take(np.flatnonzero(rows.X[:, -1] == output))

    def distinct_inputs(self, categorical: Ints) -> Floats:
        """The X of each of those, in the user's units."""
        X = self.inputs.restore(self.own_rows.X)
        X[:, categorical] = X[:, categorical].round()
        return X

    def modelled_values(self) -> Floats:
        """Each distinct row's y, on the scale of any transform."""
        rows, at_rows = self.model.rows, self.baseline_at_rows
        values = self.output.centre + self.output.width * rows.y
        if at_rows is None:
            return values
        labels = self.numbers.labels(len(values))
        labels = labels[labels >= 0]
        return np.asarray(values + np.bincount(labels, at_rows) / np.bincount(labels))

    def predict(
        self, X: Floats, fields: Collection[str], dispatcher: Dispatcher
    ) -> TargetPredictions:
        """The named `fields` at each site."""
        if not len(X):  # any one site gives the fields their shapes and types
            one = self._predict_chunk(fields, self.inputs.restore(self.model.rows.X[:1]))
            return TargetPredictions(**{k: v[:0] for k, v in vars(one).items() if v is not None})
        if self.is_bare:
            return self._of_gps(X, fields, dispatcher)
        spread, offset = "std" in fields or "latent_std" in fields, self.offset
        fields = {*fields, "mean", "std", "latent_std"} if spread else fields
        out, relative = self._of_gps(X, fields, dispatcher), None
        if self.noise_model is not None and (spread or "nugget" in fields):
            relative = local_noise_factor(self.noise_model, X, dispatcher)
            out.nugget = None if out.nugget is None else out.nugget * relative
        for first in range(0, len(X), _BASELINE_BLOCK):
            part = slice(first, first + _BASELINE_BLOCK)
            sites = np.asarray(X[part], dtype=np.float64)
            if out.mean is not None and offset is not None:
                out.mean[part] += offset.mean(sites)
            if out.gradient is not None and offset is not None:
                out.gradient[part] += offset.gradient(sites)
            if out.mean is not None and out.std is not None and out.latent_std is not None:
                own = out.mean[part], out.latent_std[part], out.std[part]
                stds: Any = self.corrected(
                    sites, *own, None if relative is None else relative[part]
                )
                if offset is not None and np.count_nonzero(errors := offset.error_root(sites)):
                    stds = np.hypot(stds, np.hypot.reduce(errors, axis=1, initial=0))
                out.latent_std[part], out.std[part] = stds
        return out

    def _of_gps(
        self, X: Floats, fields: Collection[str], dispatcher: Dispatcher
    ) -> TargetPredictions:
        """Their answers alone."""
        # Workers need not be sent the baseline, and a user's regressor need not be thread-safe.
        bare = self if self.is_bare else replace(self, **_BARE)
        few = _FEW_PATCHED * self.has_patches
        return dispatcher.map(partial(bare._predict_chunk, fields), [X], bare._locate, few)

    def corrected(
        self, X: Floats, mean: Floats, latent: Floats, total: Floats, relative: Floats | None
    ) -> tuple[Floats, Floats]:
        """The GPs' latent and total std, with any local noise and with errors that they miss.

        Part of their noise is the baseline's own error. And rounding errors that they do not take
        for noise, because neighbouring rows share them, are in their mean.
        """
        if self.response is not None:  # the GPs' noise is that of the pseudo-observations
            return latent, np.hypot(latent, self.response.noise**0.5)
        own = None if self.baseline is None else self.baseline.std_in_residuals(X)
        if relative is None and own is None and not self.step:
            return latent, total
        noise = remaining_std(total, latent)
        if relative is not None:
            noise *= np.sqrt(relative)
            total = np.hypot(latent, noise)
        if own is not None:
            latent = np.hypot(latent, np.minimum(own, _MOST_MOVED**0.5 * noise))
        if self.step:
            rounding: Any = np.full(len(X), self.step / np.sqrt(12))
            if self.transform is not None:
                transform = TRANSFORMS[self.transform]
                values = np.maximum(transform.expected(mean, 0), self.step)
                rounding = np.sqrt(np.asarray(transform.apply(values, rounding**2)[1]))
            missed = remaining_std(rounding, noise)
            latent, total = np.hypot(latent, missed), np.hypot(total, missed)
        return latent, total

    def predict_loo(self, fields: Collection[str], dispatcher: Dispatcher) -> TargetPredictions:
        """The named `fields` at each training row. "mean" must be among them."""
        count, fields = len(self.model.rows.y), {*fields, "std", "latent_std"}
        if count < 2:
            raise ValueError("predict_loo needs at least 2 distinct training rows. Fit on more.")
        order, labels, parts = self.model.data.index.order, self.numbers.labels(count), []
        order, position = order[np.isin(order, labels)], np.zeros(count, dtype=np.int64)
        position[order] = np.arange(len(order))
        for first in range(0, len(order), _LOO_BLOCK):
            rows = order[first : first + _LOO_BLOCK]
            held = hold_out(self.model, HoldOut.of(rows), dispatcher)
            parts.append(self.in_user_units(held.predictions, fields))
        aside, place = labels < 0, position[labels.clip(0)]
        if self.numbers.aside_X is not None:  # the model has not seen these at all
            parts.append(
                replace(self, bumps=None).predict(self.numbers.aside_X, fields, dispatcher)
            )
            place[aside] = len(order) + np.arange(aside.sum())
        found = {
            name: np.concatenate([getattr(part, name) for part in parts])[place]
            for name in (*fields, "jittered")
        }
        if self.baseline_at_rows is not None:
            found["mean"][~aside] += self.baseline_at_rows
        if not self.is_bare:
            X = self.inputs.restore(self.model.rows.X)[labels[~aside]]
            own = found["mean"][~aside], found["latent_std"][~aside], found["std"][~aside]
            noise = self.noise_model
            relative = None if noise is None else local_noise_factor(noise, X, dispatcher)
            found["latent_std"][~aside], found["std"][~aside] = self.corrected(X, *own, relative)
        return TargetPredictions(**found)

    def _locate(self, X: Floats) -> Ints:
        return self.model.locate(self.inputs.apply(X))

    def _predict_chunk(self, fields: Collection[str], X: Floats) -> TargetPredictions:
        model, Z = self.model, self.inputs.apply(X)
        request = Request("std" in fields or "latent_std" in fields, "gradient" in fields)
        if MOMENTS.issuperset(fields):
            out = self._moments(fields, *model.moments(request, Z))
        else:
            out = self.in_user_units(model.finish(model.fit_points(request, Z)), fields)
        if out.gradient is not None:
            out.gradient = self.inputs.pull_back(X, out.gradient)
        return out

    def _nuggets(self, done: Predictions) -> Floats:
        trend = self.model.sole_trend
        if trend is None and self.inputs.output is None:
            return done.fits.nugget * self.weight_unit
        if trend is not None and self.local_nugget:
            return done.noise_variance * self.weight_unit / max(trend.variance, 1e-300)
        return np.full(len(done.mean), self.nugget)

    def in_user_units(self, done: Predictions, fields: Collection[str]) -> TargetPredictions:
        """But for the gradient, which is still along the model's columns."""
        first_row = self.numbers.first_row
        width, fits, design = self.output.width, done.fits, done.fits.design
        degrees = design.shape[1] - self.model.data.constant_mean
        conversions: dict[str, Callable[[], Any]] = {
            "log_distance": lambda: fits.log_distance,
            "design_rows": lambda: design.astype(np.int32),
            "error_parts": lambda: error_parts(self.model, fits),
            "df": lambda: fits.df,
            "theta": lambda: (
                fits.theta if fits.theta.ndim == 1 else fits.theta[:, : len(self.inputs.width)]
            ),
            "nugget": lambda: self._nuggets(done),
            "log_likelihood": lambda: fits.log_likelihood - degrees * np.log(width),
            "design": lambda: design if first_row is None else first_row[design],
        }
        rest = {name: conversions[name]() for name in fields if name not in MOMENTS}
        latent = np.zeros(len(design)) if done.latent_variance is None else done.latent_variance
        table = np.array([done.mean, latent, done.noise_variance, fits.jittered])
        return replace(self._moments(fields, table, done.gradient), **rest)

    def _moments(self, fields: Collection[str], table: Floats, gradient: Any) -> TargetPredictions:
        """Those of the `fields` that are in MOMENTS, from what `LocalModel.moments` gives."""
        if np.count_nonzero(np.isfinite(table)) < table.size:
            raise ValueError("The fitted model holds values that are not finite. Fit it again.")
        out, width = TargetPredictions(table[3].astype(bool)), self.output.width
        if "mean" in fields:
            out.mean = self.output.centre + width * table[0]
        if "std" in fields:
            out.std = width * np.sqrt(table[1] + table[2] * self.weight_unit)
        if "latent_std" in fields:
            out.latent_std = width * np.sqrt(table[1])
        if "gradient" in fields:
            out.gradient = gradient * width
        return out


def local_noise_factor(model: Target | None, X: Floats, dispatcher: Dispatcher) -> Floats:
    """The factor on the noise variance at each site, under a `Target.noise_model`."""
    if model is None:
        return np.broadcast_to(1.0, len(X))
    logs = np.asarray(model.predict(X, ["mean"], dispatcher).mean)
    return np.asarray(np.exp(logs.clip(-_WIDEST_NOISE, _WIDEST_NOISE)))


def remaining_std(total: Floats, part: Floats) -> Floats:
    """The std that makes up the `total` with an independent `part`. Their squares may overflow."""
    share = np.minimum(part, total) / np.maximum(total, 1e-300)
    return np.asarray(total * np.sqrt(1 - share**2))


def open_columns(baseline: Baseline | None, categorical: Any) -> Ints:
    """The columns in which the guards add no variance for extrapolating: linear or categorical."""
    straight: Any = [] if baseline is None else baseline.straight_columns
    return np.union1d(straight, categorical).astype(np.int64)
