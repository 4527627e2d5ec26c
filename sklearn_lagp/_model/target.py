"""The fitted model of one response, speaking the user's units and row numbers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._baselines.base import Baseline
from .._baselines.bumps import Bumps
from .._data.dataset import Dataset
from .._data.missing import MARK_STEP, Imputer
from .._data.rows import EXTREME, OUTLIER, RowNumbers
from .._data.units import InputUnits, OutputUnits
from .._gp.kernel import NUGGET_BOUNDS, Kernel
from .._gp.terms import outputs_of
from .._observation.base import Normal, Observation
from .._parallel import Dispatcher
from .._predictors.base import Predictor
from .._predictors.corrections import Corrections
from .._predictors.moments import MEAN, VARIANCES, Moments
from .._predictors.patched import PatchedPredictor
from .._predictors.pointwise import GlobalPredictor
from .._saving import saved_as
from .._trends import KernelExpansion
from .._types import Flags, Floats, Ints
from .diagnostics import Diagnostics, Estimates

_BLOCK, _IN_DOUBT = 1 << 15, 1 << 12  # sites at a time, to bound memory
_FEW_PATCHED = 256  # so many sites in known patches take less time than splitting them would
_STREAMS = 128  # of errors, one for each donor modulo this: sites that share donors err together
_MOST_MOVED = 0.9  # the share of the noise variance that may be the baseline's own error
_WIDEST_NOISE = 15.0  # the log of a factor on the noise variance that no nugget's bounds can follow


@saved_as("target")
@dataclass(eq=False)
class Target:
    """The fitted model of one output, class or principal component.

    It predicts the latent function, which its `observation` takes to y. The steps of a fit fill it
    in. After that it never changes: an update works on a copy.
    """

    predictor: Predictor
    inputs: InputUnits
    output: OutputUnits
    numbers: RowNumbers
    observation: Observation = field(default_factory=Normal)
    corrections: Corrections = field(default_factory=Corrections)
    baseline: Baseline | None = None  # the predictor is of what this leaves
    baseline_at_rows: Floats | None = None  # for each training row that is kept, without that row
    extremes: Dataset | None = None  # kept from the predictor; in the user's X
    suspects: Dataset | None = None  # likewise: the gross errors that are not codes
    bumps: Bumps | None = None  # at both
    level_errors: Floats | None = None  # a root of the covariance of its `regressors`' errors
    noise_model: Target | None = None  # of the log of a factor on the noise variance
    step: float = 0.0  # to which y was rounded
    weight_unit: float = 1.0  # the sample weight that counts as 1 in the predictor
    estimates: Estimates | None = None  # if the likelihood tuned anything
    diagnostics: Diagnostics | None = None
    reach: Floats | None = None  # a length for each column, in which no held-out row lay beyond 1
    #: For each kind of held-out row of a latent GP: their number, their log score, and that of a
    #: constant.
    log_scores: tuple[tuple[str, int, float, float], ...] = ()
    local_nugget: bool = False  # whether each site has its own
    sets_aside_outliers: bool = False
    was_given_noise: bool = False
    misses: int = 0  # badly predicted rows, in the latest run of mostly bad `partial_fit` batches
    imputer: Imputer | None = None  # if X had missing values in `fit`

    @property
    def is_latent(self) -> bool:
        """Whether its rows are pseudo-observations."""
        return self.observation.family is not None

    @property
    def has_patches(self) -> bool:
        return isinstance(self.predictor, PatchedPredictor)

    @property
    def sole_trend(self) -> KernelExpansion | None:
        """The global GP, if there are no local ones; or None."""
        own = self.predictor.pointwise
        return own.trend if isinstance(own, GlobalPredictor) else None

    @property
    def nugget(self) -> float:
        """That of the GP which separates signal from noise."""
        own: Any = self.predictor if self.sole_trend is None else self.sole_trend.kernel
        if self.inputs.output is not None and self.estimates is not None:
            own = self.estimates.kernel
        return float(own.nugget * self.weight_unit)

    @property
    def kernel(self) -> Kernel:
        """That of y, in standard units. Where no likelihood tuned one, that of the first search."""
        if self.estimates is not None:
            # If every error is lost in rounding, the likelihood lets the variance sink to nothing.
            kernel, rows = self.estimates.kernel, self.own_rows
            noise = kernel.variance * kernel.noise(rows).mean()
            if (variance := (rows.y.var() / 10 - noise) / kernel.sill) <= kernel.variance:
                return kernel
            nugget = max(kernel.nugget * kernel.variance / (10 * variance), NUGGET_BOUNDS[0])
            return kernel.with_variance(10 * variance).with_nugget(nugget)
        if (trend := self.sole_trend) is not None:
            kernel, variance = trend.kernel, trend.variance
        else:
            X, kernel = self.predictor.rows.X, self.predictor.kernel
            sites = X[:: -(-len(X) // 100)].copy()  # whose designs give the typical variance
            variance = float(self.predictor.predict(sites, VARIANCES).process.mean())
        return kernel.rescaled(1 / self.inputs.lengths).with_variance(max(variance, 1e-200))

    @property
    def labels(self) -> Ints:
        """For each training row, its distinct row, or why it is set aside."""
        return self.numbers.labels(len(self.predictor.rows.y))

    @property
    def outliers(self) -> Flags:
        return np.asarray(self.labels == OUTLIER)

    @property
    def extreme_rows(self) -> Flags:
        """Those with bumps, unless the finished model misses none of them by much after all."""
        bumps = self.bumps
        excess = 0.0 if bumps is None else np.abs(bumps.excess * (bumps.support > 0)).max()
        error = max(self.largest_error, NUGGET_BOUNDS[0] ** 0.5 * self.output.width)  # of rounding
        return np.asarray((self.labels == EXTREME) & (excess > 2 * error))

    @property
    def largest_error(self) -> float:
        """Of a row that `fit` held out alone, or 0 if it held none out."""
        checks = None if self.diagnostics is None else self.diagnostics.checks
        return 0.0 if checks is None else float(np.abs(checks.error[~checks.away]).max())

    @property
    def own_rows(self) -> Dataset:
        """The predictor's, without those of any other outputs."""
        rows, output = self.predictor.rows, self.inputs.output
        return rows if output is None else rows.take(outputs_of(rows.X) == output)

    def distinct_inputs(self, categorical: Ints) -> Floats:
        """The X of each of those, in the user's units."""
        X = self.inputs.restore(self.own_rows.X)
        X[:, categorical] = (X[:, categorical] / MARK_STEP).round() * MARK_STEP
        return X

    def modelled_values(self) -> Floats:
        """Each distinct row's y, on the scale of any transform."""
        values, at_rows = self.output.restore(self.predictor.rows.y), self.baseline_at_rows
        return values if at_rows is None else values + self.numbers.means(at_rows, len(values))

    def predict(
        self, X: Floats, wanted: frozenset[str], dispatcher: Dispatcher, bumps: bool = True
    ) -> Moments:
        """The mean and the `wanted` fields. Those that describe a design are the predictor's.

        A site in doubt has the moments of the mixture of its completions, moved by what its flags
        mean. `errors` is a root of the covariance that they add.
        """
        predict = partial(self._predict, wanted=wanted, dispatcher=dispatcher, bumps=bumps)
        out = predict(points := self.completed(X))
        for sites, each, donors in () if points is X else self._at_completions(predict, X):
            for name in {"mean"} | wanted & {"noise", "gradient"}:
                getattr(out, name)[sites] += (own := getattr(each, name)).mean(axis=1) - own[:, 0]
            deviations = (each.mean - each.mean.mean(axis=1, keepdims=True)) / out.unit
            spread = (deviations**2).mean(axis=1) * (1 + 2 / donors.shape[1])  # of a new draw
            if "latent" in wanted:
                out.latent[sites] = np.maximum(out.latent[sites], each.latent.mean(axis=1) + spread)
            if "errors" in wanted:
                out.errors = np.zeros((len(X), _STREAMS)) if out.errors is None else out.errors
                np.add.at(out.errors, (sites[:, None], donors % _STREAMS), deviations)
                squares = (out.errors[sites] ** 2).sum(axis=1) + 1e-300
                out.errors[sites] *= np.sqrt(spread / squares)[:, None]
        out.gradient = None if out.gradient is None else out.gradient[:, : X.shape[1]]
        return out

    def completed(self, X: Floats) -> Floats:
        """Filled in, with any flags and marks. Points that have those stay as they are."""
        due = len(X.T) == len(self.imputer.learned) if self.imputer else np.isnan(X.min(initial=0))
        return self._imputer(X).fill(X)[0][:, 0] if due else X

    points = completed  # with every column that `inputs` takes

    def _imputer(self, X: Floats) -> Imputer:
        """If the rows were complete, they are the donors."""
        if self.imputer is not None:
            return self.imputer
        codes = np.array([n.column for n in getattr(self.corrections.guards, "novelties", ())], int)
        return Imputer.of(self.own_rows.at(self.distinct_inputs(codes)[:, : X.shape[1]]), codes)

    def _at_completions(self, predict: Any, X: Floats) -> Iterator[tuple[Ints, Moments, Ints]]:
        """Sites in doubt, block by block; and their completions' moments and donors."""
        imputer = self._imputer(X)
        doubtful = np.flatnonzero((np.isnan(X) & ~imputer.learned).any(axis=1))
        for sites in filter(len, np.array_split(doubtful, 1 + len(doubtful) // _IN_DOUBT)):
            points, donors = imputer.fill(X[sites], every=True)
            each = predict(points.reshape(donors.size, -1))
            yield sites, each.take(np.arange(donors.size).reshape(donors.shape)), donors

    def _predict(self, X: Floats, wanted: Any, dispatcher: Dispatcher, bumps: bool) -> Moments:
        if not len(X):  # any one site gives the fields their shapes and types
            one = self.inputs.restore(self.predictor.rows.X[:1])
            return self.predict(one, wanted, Dispatcher()).take(slice(0))
        # Workers need not be sent the baseline, and a user's regressor need not be thread-safe.
        work = partial(_predict_chunk, self.predictor, self.corrections, self.inputs, wanted)
        few = _FEW_PATCHED * self.has_patches
        out = self._unscaled(dispatcher.map(work, [X], self._locate, few))
        if out.latent is not None:
            self._correct_noise(out, X, dispatcher)
        offsets = self._offsets(bumps)
        for first in range(0, len(X), _BLOCK) if offsets or out.latent is not None else ():
            part = out.take(slice(first, first + _BLOCK))
            sites = np.asarray(X[first : first + _BLOCK], dtype=np.float64)
            for offset in offsets:
                part.mean += offset.mean(sites)
                if part.gradient is not None:
                    part.gradient += offset.gradient(sites)
                if part.latent is not None:
                    part.latent += ((offset.error_root(sites) / out.unit) ** 2).sum(axis=1)
            if part.latent is not None:
                self._add_missed_errors(part, sites)
        return out

    def predict_loo(self, wanted: frozenset[str], dispatcher: Dispatcher) -> Moments:
        """As `predict`, at each training row. The variances must be `wanted`."""
        predictor, labels, X = self.predictor, self.labels, self.predictor.rows.X
        if len(X) < 2:
            raise ValueError("predict_loo needs at least 2 distinct training rows. Fit on more.")
        order, aside, parts = predictor.data.index.order, labels < 0, []
        order, position = order[np.isin(order, labels)], np.zeros(len(X), dtype=np.int64)
        position[order] = np.arange(len(order))
        for rows in np.split(order, range(_BLOCK, len(order), _BLOCK)):
            raw = predictor.leave_out(rows, 0.0, dispatcher)
            parts.append(_only(wanted, self.corrections.apply(raw, X[rows])))
        out = self._unscaled(Moments.joined(parts).take(position[labels[~aside]]))
        out.mean += 0 if self.baseline_at_rows is None else self.baseline_at_rows
        self._correct_noise(out, sites := self.inputs.restore(X)[labels[~aside]], dispatcher)
        self._add_missed_errors(out, sites)
        if self.numbers.aside_X is not None:  # the predictor has not seen these at all
            others = self.predict(self.numbers.aside_X, wanted, dispatcher, bumps=False)
            out = Moments.joined([out, others]).take(np.argsort(np.argsort(aside, kind="stable")))
            out.unit = others.unit
        return out

    def error_root(self, X: Floats) -> Floats:
        """As `Baseline.error_root`, of all that is added to the predictor's mean."""
        X = np.asarray(self.points(X), dtype=np.float64)
        roots = [each.error_root(X) for each in self._offsets()]
        return np.hstack([self._level_root(X), *(each / self.output.width for each in roots)])

    def regressors(self, X: Floats) -> Floats:
        """A column of ones for the level, and then the baseline's."""
        own = [] if self.baseline is None else [self.baseline.features(np.asarray(X, np.float64))]
        return np.column_stack([np.ones(len(X)), *own])

    def noise_factor(self, X: Floats, dispatcher: Dispatcher) -> Floats:
        """That on the noise variance at each site, if this is a `noise_model`."""
        logs = self.predict(X, MEAN, dispatcher).mean
        return np.asarray(np.exp(logs.clip(-_WIDEST_NOISE, _WIDEST_NOISE)))

    def local_models(self, out: Moments, X: Floats, dispatcher: Dispatcher) -> list[Any]:
        """The last five fields of a `LocalPrediction`."""
        nugget = out.nugget * self.weight_unit
        if self.sole_trend is not None and self.local_nugget:
            nugget = out.noise / max(self.sole_trend.variance, 1e-300)
        elif self.sole_trend is not None or self.inputs.output is not None:
            nugget = np.full(len(X), self.nugget)
        if self.noise_model is not None:
            nugget *= self.noise_model.noise_factor(self.completed(X), dispatcher)
        theta = out.theta if out.theta.ndim == 1 else out.theta[:, : X.shape[1]]
        degrees = out.design.shape[1] - self.predictor.data.constant_mean
        design = self.numbers.first(out.design.astype(np.int64))
        return [out.df, theta, nugget, out.log_likelihood - degrees * np.log(out.unit), design]

    def _level_root(self, X: Floats) -> Floats:
        """Off the one value of a constant column, the level may differ as much as y varies."""
        departures = self.inputs.departures(X)
        root = departures.any(axis=1, keepdims=True) if departures.shape[1] else departures
        if root.any() and self.observation.link.name != "identity":  # its unit is not y's std
            root = root * max(self.kernel.variance * self.kernel.sill, 1) ** 0.5
        if self.level_errors is None:
            return np.asarray(root, dtype=np.float64)
        return np.hstack([np.einsum("ij,jk->ik", self.regressors(X), self.level_errors), root])

    def _offsets(self, bumps: bool = True) -> list[Baseline]:
        return [each for each in (self.baseline, bumps and self.bumps) if each]

    def _locate(self, X: Floats) -> Ints:
        return self.predictor.locate(self.inputs.apply(X))

    def _unscaled(self, out: Moments) -> Moments:
        """In place, to save memory."""
        out.unit = self.output.width
        out.mean *= out.unit
        out.mean += self.output.centre
        if out.gradient is not None:
            out.gradient *= out.unit
        return out

    def _correct_noise(self, out: Moments, X: Floats, dispatcher: Dispatcher) -> None:
        """To that of a new row of weight 1. The noise of pseudo-observations is no part of it."""
        out.noise *= self.weight_unit
        if (family := self.observation.family) is not None:
            out.noise[:] = (family.row_variance**0.5 / out.unit) ** 2
        if self.noise_model is not None:
            out.noise *= self.noise_model.noise_factor(X, dispatcher)

    def _add_missed_errors(self, out: Moments, X: Floats) -> None:
        """Rounding errors that neighbouring rows share are in the mean, and not in the noise.

        Part of what the predictor takes for noise is the baseline's error. The level has one too.
        """
        out.latent += (self._level_root(X) ** 2).sum(axis=1)
        if self.step:
            rounding = (self.observation.rounding_std(out.mean, self.step) / out.unit) ** 2
            out.latent += np.maximum(rounding - out.noise, 0)
        if self.baseline is not None and not self.is_latent:
            own = (self.baseline.std_in_residuals(X) / out.unit) ** 2
            moved = np.minimum(own, _MOST_MOVED * out.noise)
            out.latent += moved
            out.noise -= moved


def _predict_chunk(
    predictor: Predictor, last: Corrections, inputs: InputUnits, wanted: frozenset[str], X: Floats
) -> Moments:
    Z = inputs.apply(X)
    out = _only(wanted, last.apply(predictor.predict(Z, wanted), Z))
    if out.gradient is not None:
        out.gradient = inputs.pull_back(X, out.gradient)
    return out


def _only(wanted: frozenset[str], out: Moments) -> Moments:
    """To save memory. It also checks them."""
    if not np.isfinite([out.mean, out.latent, out.noise]).all():
        raise ValueError("The fitted model holds values that are not finite. Fit it again.")
    out.design = out.design.astype(np.int32) if "design" in wanted else None
    return Moments(out.mean, out.jittered, **{name: getattr(out, name) for name in wanted})
