"""The fitted model of one response, speaking the user's units and row numbers."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._inputs.replicates import Observations, merge
from .._inputs.transforms import TRANSFORMS
from .._inputs.units import InputUnits, OutputUnits
from .._learning import add_rows
from .._learning.estimates import Estimates
from .._learning.holdouts import HoldOut, hold_out
from .._learning.settings import check_size
from .._model.local import LocalModel
from .._model.results import Predictions, Request
from .._parallel import Dispatcher
from .._patches import PatchedModel
from .._saving import saved_as
from .._structure.baseline import Baseline
from .._structure.outliers import find_outliers
from .._types import Flags, Floats, Ints
from .diagnostics import Diagnostics
from .results import Answers
from .rows import DROPPED, OUTLIER, RowNumbers

#: The fields that need nothing of a site's design.
MOMENTS = frozenset(["mean", "std", "latent_std", "gradient"])
_LOO_BLOCK = 1 << 16  # rows held out at a time, to bound memory
_BASELINE_BLOCK = 1 << 15  # sites at a time, likewise
_FEW_PATCHED = 256  # so many sites in known patches take less time than splitting them would
_MOST_MOVED = 0.9  # the share of the noise variance that may be the baseline's own error


@saved_as("target")
@dataclass(frozen=True, eq=False)
class Target:
    """Immutable: an update makes a new one. Its answers are on the scale of any `transform`."""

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

    @property
    def outliers(self) -> Flags:
        return np.asarray(self.numbers.labels(len(self.model.rows.y)) == OUTLIER)

    @property
    def has_patches(self) -> bool:
        return isinstance(self.model, PatchedModel)

    @property
    def was_given_noise(self) -> bool:
        return self.model.rows.known_noise is not None and not self.assumes_no_noise

    @property
    def nugget(self) -> float:
        """That of the GP which separates signal from noise."""
        trend = self.model.sole_trend
        return (self.model.nugget if trend is None else trend.kernel.nugget) * self.weight_unit

    def modelled_values(self) -> Floats:
        """Each distinct row's y, on the scale of any transform."""
        rows, at_rows = self.model.rows, self.baseline_at_rows
        values = self.output.centre + self.output.width * rows.y
        if at_rows is None:
            return values
        labels = self.numbers.labels(len(values))
        labels = labels[labels >= 0]
        return np.asarray(values + np.bincount(labels, at_rows) / np.bincount(labels))

    def extended(
        self,
        X: Floats,
        y: Floats,
        noise: Floats | None,
        weight: Floats | None,
        dispatcher: Dispatcher,
    ) -> Target:
        old, model, at_rows = self.model.rows, self.model, self.baseline_at_rows
        why = np.zeros(len(y), dtype=np.int64) if weight is None else DROPPED * (weight == 0)
        kept = np.flatnonzero(why == 0)
        self.inputs.check_ignored_columns(X[kept])
        if self.transform is not None:
            y, noise = TRANSFORMS[self.transform].apply(np.where(why, 1.0, y), noise)
        noise = np.zeros(len(y)) if self.assumes_no_noise else noise
        fitted = np.zeros(len(y)) if self.baseline is None else self.baseline.mean(X)
        if weight is not None or self.weight_unit != 1:
            weight = (np.ones(len(y)) if weight is None else weight)[kept] / self.weight_unit
        known = None if noise is None else self.output.variances(noise[kept] / self.weight_unit)
        left = self.output.apply((y - fitted)[kept])
        new = Observations.weighted(self.inputs.apply(X[kept]), left, known, weight)
        why[kept[self._gross_errors(new)]] = OUTLIER
        new, aside = new.take(np.flatnonzero(why[kept] == 0)), why < 0
        rows, merged = merge(old.followed_by(new))
        check_size(model.n, model.search, len(rows.y), self.has_patches)
        if merged is None and aside.any():
            merged = np.arange(len(rows.y))
        if model.guards is not None:
            columns = open_columns(self.baseline, [each.column for each in model.guards.novelties])
            model = replace(model, guards=model.guards.after_adding(rows, columns))
        groups = self.groups
        if groups is not None:
            groups = np.append(groups, np.full(len(rows.y) - len(groups), -1))
        return replace(
            self,
            model=add_rows(model, rows, groups, dispatcher),
            numbers=self.numbers.followed_by(len(old.y), merged, len(new.y)).around(why, X),
            groups=groups,
            baseline_at_rows=None if at_rows is None else np.append(at_rows, fitted[~aside]),
        )

    def _gross_errors(self, new: Observations) -> Flags:
        """Among new rows. Only those beyond the old rows' range are worth the search."""
        old = self.model.rows
        beyond = (new.y < old.y.min()) | (new.y > old.y.max())
        if not (self.sets_aside_outliers and beyond.any()):
            return np.zeros(len(new.y), dtype=bool)
        rows = old.followed_by(new)
        y = self.output.centre + self.output.width * rows.y
        return np.asarray(find_outliers(rows.X, y)[len(old.y) :] & beyond)

    def predict(self, X: Floats, fields: Collection[str], dispatcher: Dispatcher) -> Answers:
        """The named `fields` at each site."""
        if not len(X):  # any one site gives the fields their shapes and types
            one = self._predict_chunk(fields, self.inputs.restore(self.model.rows.X[:1]))
            return Answers(**{k: v[:0] for k, v in vars(one).items() if v is not None})
        if self.baseline is None:
            few = _FEW_PATCHED if self.has_patches else 0
            return dispatcher.map(partial(self._predict_chunk, fields), [X], self._locate, few)
        spreads = {"std", "latent_std"}
        fields = {*fields, *(spreads if spreads & {*fields} else ())}
        # Workers need not be sent the baseline, and a user's regressor need not be thread-safe.
        out = replace(self, baseline=None, baseline_at_rows=None).predict(X, fields, dispatcher)
        for first in range(0, len(X), _BASELINE_BLOCK):
            part = slice(first, first + _BASELINE_BLOCK)
            sites = np.asarray(X[part], dtype=np.float64)
            if out.mean is not None:
                out.mean[part] += self.baseline.mean(sites)
            if out.gradient is not None:
                out.gradient[part] += self.baseline.gradient(sites)
            if out.std is not None and out.latent_std is not None:
                unseen = np.hypot.reduce(self.baseline.unseen_errors(sites), axis=1, initial=0)
                latent = self.with_baseline_error(sites, out.latent_std[part], out.std[part])
                out.latent_std[part] = np.hypot(latent, unseen)
                out.std[part] = np.hypot(out.std[part], unseen)
        return out

    def with_baseline_error(self, X: Floats, latent: Floats, total: Floats) -> Floats:
        """The latent std, with the part of the seeming noise that is the baseline's own error."""
        assert self.baseline is not None
        most = total * np.sqrt(_MOST_MOVED * (1 - (latent / np.maximum(total, 1e-300)) ** 2))
        return np.hypot(latent, np.minimum(self.baseline.std_in_residuals(X), most))

    def predict_loo(self, fields: Collection[str], dispatcher: Dispatcher) -> Answers:
        """The named `fields` at each training row. "mean" must be among them."""
        count, fields = len(self.model.rows.y), {*fields, "std", "latent_std"}
        if count < 2:
            raise ValueError("predict_loo needs at least 2 distinct training rows. Fit on more.")
        order, parts = self.model.data.index.order, []
        for first in range(0, count, _LOO_BLOCK):
            rows = order[first : first + _LOO_BLOCK]
            held = hold_out(self.model, HoldOut.of(rows), dispatcher)
            out = self.in_user_units(held.predictions, fields)
            if self.baseline is not None:
                assert out.latent_std is not None
                assert out.std is not None
                X = self.inputs.restore(self.model.rows.X[rows])
                out = replace(out, latent_std=self.with_baseline_error(X, out.latent_std, out.std))
            parts.append(out)
        labels = self.numbers.labels(count)
        aside, place = labels < 0, np.argsort(order)[labels]
        if self.numbers.aside_X is not None:  # the model has not seen these at all
            parts.append(self.predict(self.numbers.aside_X, fields, dispatcher))
            place[aside] = count + np.arange(aside.sum())
        found = {
            name: np.concatenate([getattr(part, name) for part in parts])[place]
            for name in (*fields, "jittered")
        }
        if self.baseline_at_rows is not None:
            found["mean"][~aside] += self.baseline_at_rows
        return Answers(**found)

    def _locate(self, X: Floats) -> Ints:
        return self.model.locate(self.inputs.apply(X))

    def _predict_chunk(self, fields: Collection[str], X: Floats) -> Answers:
        model, Z = self.model, self.inputs.apply(X)
        request = Request("std" in fields or "latent_std" in fields, "gradient" in fields)
        if isinstance(model, PatchedModel) and MOMENTS.issuperset(fields):
            (mean, latent, noise, jittered), gradient = model.moments(request, Z)
            out = Answers(jittered > 0, **self._moments(fields, mean, latent, noise, gradient))
        else:
            out = self.in_user_units(model.predict(request, Z), fields)
        if out.gradient is None:
            return out
        return replace(out, gradient=self.inputs.pull_back(X, out.gradient))

    def _nuggets(self, done: Predictions) -> Floats:
        trend = self.model.sole_trend
        if trend is None:
            return done.fits.nugget * self.weight_unit
        if self.local_nugget:
            return done.noise_variance * self.weight_unit / max(trend.variance, 1e-300)
        return np.full(len(done.mean), self.nugget)

    def in_user_units(self, done: Predictions, fields: Collection[str]) -> Answers:
        """But for the gradient, which is still along the model's columns."""
        first_row = self.numbers.first_row
        width, fits, design = self.output.width, done.fits, done.fits.design
        degrees = design.shape[1] - self.model.data.constant_mean
        conversions: dict[str, Callable[[], Any]] = {
            "reach": lambda: fits.log_distance,
            "trend_share": lambda: fits.trend_share,
            "df": lambda: fits.df,
            "theta": lambda: (
                fits.theta if fits.theta.ndim == 1 else fits.theta[:, : len(self.inputs.width)]
            ),
            "nugget": lambda: self._nuggets(done),
            "log_likelihood": lambda: fits.log_likelihood - degrees * np.log(width),
            "design": lambda: design if first_row is None else first_row[design],
        }
        rest = {name: conversions[name]() for name in fields if name not in MOMENTS}
        moments = self._moments(
            fields, done.mean, done.latent_variance, done.noise_variance, done.gradient
        )
        return Answers(fits.jittered, **moments, **rest)

    def _moments(
        self, fields: Collection[str], mean: Floats, latent: Any, noise: Floats, gradient: Any
    ) -> dict[str, Any]:
        """Those of the `fields` that are in MOMENTS. What none of them needs may be None."""
        if not np.isfinite(mean + (0.0 if latent is None else latent) + noise).all():
            raise ValueError("The fitted model holds values that are not finite. Fit it again.")
        found, width = {}, self.output.width
        if "mean" in fields:
            found["mean"] = self.output.centre + width * mean
        if "std" in fields:
            found["std"] = width * np.sqrt(latent + noise * self.weight_unit)
        if "latent_std" in fields:
            found["latent_std"] = width * np.sqrt(latent)
        if "gradient" in fields:
            found["gradient"] = gradient * width
        return found


def open_columns(baseline: Baseline | None, categorical: Any) -> Ints:
    """Those in which a site outside the rows' box is no cause for doubt in itself."""
    straight: Any = [] if baseline is None else baseline.straight_columns
    return np.union1d(straight, categorical).astype(np.int64)
