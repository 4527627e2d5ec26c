"""The regressors' `fit` and `partial_fit`."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import cycle
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._data.dataset import Dataset
from .._fit.components import add_to_basis, check_components, fit_components, scores_of
from .._fit.joint.pipeline import add_jointly, check_joint, fit_jointly
from .._fit.pipeline import fit_target
from .._fit.update import add_rows, has_outgrown
from .._inputs.checks import check_choice
from .._inputs.validation import (
    all_or_nothing,
    check_censored,
    check_groups,
    check_noise,
    check_training,
    check_weights,
)
from .._inputs.warn import warn
from .._model.results import OutlierWarning
from .._observation.base import Normal
from .._parallel import one_blas_thread
from .._types import Flags, Floats
from .data_warnings import refuse_placeholders, warn_of_noise, warn_of_outliers
from .fitted import FittedTargets
from .gradient import check_gradient, gradient_table

_Self = TypeVar("_Self", bound="Training")
_FEW_ROWS = 20  # what is learned from fewer is not worth keeping
_HISTORY = 2_000_000  # the most numbers in X and y that are kept, 16 MB, in case a new fit is due
_WITH_Y = {"noise_variance": True, "censored": True, "gradient": True}


def _dataset(X: Floats, y: Floats, noise: Any, sample_weight: Any, groups: Any = None) -> Dataset:
    """Checked, and with a column of y for each output."""
    noise, weight = check_noise(noise, y), check_weights(sample_weight, len(y))
    if noise is not None and weight is not None:
        noise = noise / np.where(weight > 0, weight, 1)[:, None]
    return Dataset(X, y.reshape(len(y), -1), noise, weight, groups=check_groups(groups, len(y)))


def _check_measured(data: Dataset, names: Sequence[Any], joint: bool) -> None:
    """`names` are those of y's columns. Without NaN or a joint model, a single row will do."""
    missing = np.isnan(data.y)
    counts = np.count_nonzero(~missing[data.filled("weight") > 0], axis=0)
    for k in np.flatnonzero((counts < 2) & (joint | missing.any(axis=0))).tolist():
        name = f"Output {k}" + (f", {names[k]!r}," if names else "")
        raise ValueError(
            f"{name} of y has {'only one value' if counts[k] else 'no values'}, not counting NaN "
            "or rows of weight 0. Give it at least 2, or drop that column."
        )


class Training(FittedTargets):
    """The regressors' `fit` and `partial_fit`, which keep one `Target` for each column of y."""

    # What describes y is requested by default, so that pipelines and cross-validation pass it on
    # under routing. Groups are usually for the splitter. Of weights, the user must say.
    __metadata_request__fit = _WITH_Y | {"groups": False}
    __metadata_request__partial_fit = _WITH_Y

    outputs: str
    n_components: int | str | None
    _history: Dataset | None = None  # the rows as given, in case a new fit is due
    _weighted: bool = False  # whether any row that it learned from had a weight other than 1

    def fit(
        self: _Self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        noise_variance: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        gradient: ArrayLike | None = None,
    ) -> _Self:
        """Index the rows, and learn whatever is set to "auto".

        Parameters
        ----------
        X : array-like of shape (rows, columns)
            Inputs, in any units. A frame may also hold dates, durations, booleans and categories.
            NaN, None or NA is a value that was not recorded.
        y : array-like of shape (rows,) or (rows, targets)
            Responses. With two dimensions, NaN means that an output was not measured in that row.
        noise_variance : float or array-like of shape (rows,) or that of y, optional
            Known variance of each response's noise. The nugget adds to it.
        sample_weight : array-like of shape (rows,), optional
            Divides each row's noise variance, and 0 drops the row. A new observation has weight 1.
            For counts it is the exposure or the number of trials, and y is the rate.
        groups : array-like of shape (rows,), optional
            The station, line, run or subject of each row, if new groups are what you will predict.
            `fit` then learns and calibrates mainly on whole groups held out. It finds lines and
            stations without this, where the columns show them.
        censored : array-like of shape (rows,) or that of y, optional
            "<", True or -1 where the truth lies below y; ">" or 1 where it lies above; and "",
            False or 0 where y is exact. With only 0 and 1, the 1s must mark y's highest values.
        gradient : array-like of shape (rows, columns) or (rows, columns, targets), optional
            The partial derivatives of y in the columns of X, with NaN where unknown.

        Returns
        -------
        self
            The estimator. If fitting fails, it is left as it was.
        """
        with all_or_nothing(self), one_blas_thread():
            inputs, responses = check_training(self, X, y, multi_output=True)
            self._flat, self._pandas = responses.ndim == 1, hasattr(X, "iloc")
            data = _dataset(inputs, responses, noise_variance, sample_weight, groups)
            data = replace(data, censored=check_censored(censored, responses, None))
            data = replace(data, gradient=gradient_table(gradient, data, self._names))
            _check_measured(data, list(getattr(y, "columns", ())), self._is_joint(data))
            self._learn(data)
            warn_of_noise(data)
            self._warn_of_outliers(data)
        return self

    def partial_fit(
        self: _Self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        noise_variance: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        gradient: ArrayLike | None = None,
    ) -> _Self:
        """Add rows, keeping the kernel, scales, theta and nugget.

        Until the model has 20 rows, this is a `fit` on all the rows so far. With
        ``outliers="auto"``, so it is if the new rows contradict the model, as after a lasting step.

        Parameters
        ----------
        X : array-like of shape (rows, columns)
            New inputs. Their row numbers follow those already seen.
        y : array-like of shape (rows,) or (rows, targets)
            New responses.
        noise_variance : float or array-like, optional
            As in `fit`; given if and only if it was given there.
        sample_weight, censored, gradient : array-like, optional
            As in `fit`. Once any row has a gradient, this is a `fit` on all the rows so far.

        Returns
        -------
        self
            The estimator. If the update fails, it is left as it was.
        """
        if not hasattr(self, "_targets"):
            given = {"sample_weight": sample_weight, "censored": censored, "gradient": gradient}
            return self.fit(X, y, noise_variance=noise_variance, **given)
        with all_or_nothing(self), one_blas_thread():
            inputs, responses = check_training(self, X, y, reset=False, multi_output=True)
            data = _dataset(inputs, responses, noise_variance, sample_weight)
            if data.y.shape[1] != (outputs := len(self._outputs)):
                raise ValueError(
                    f"y has {data.y.shape[1]} targets, but the model has {outputs}. "
                    "Give the same targets, or call fit."
                )
            if (noise_variance is None) == self._apart[0].was_given_noise:
                raise ValueError(
                    "noise_variance must be given to both fit and partial_fit, or to neither. "
                    "To change that, call fit on all the rows."
                )
            earlier = None if self._history is None else self._history.y
            data = replace(data, censored=check_censored(censored, responses, earlier))
            self._update(replace(data, gradient=gradient_table(gradient, data, self._names)))
            self._warn_of_outliers(data)
        return self

    @property
    def outliers_(self) -> Flags:
        """True for each training value of y that was set aside as a gross error."""
        check_is_fitted(self)
        return self._outputs.outliers([target.outliers for target in self._apart])

    def _is_joint(self, data: Dataset) -> bool:
        joint = check_choice("outputs", self.outputs, ("separate", "joint")) == "joint"
        return joint and data.y.shape[1] > 1

    def _warn_of_outliers(self, latest: Dataset) -> None:
        if self._targets[0].sets_aside_outliers:
            extremes = self._outputs.outliers([each.extreme_rows for each in self._apart])
            errors, extremes = (np.column_stack([each]) for each in (self.outliers_, extremes))
            warn_of_outliers(errors, extremes, latest.y)
            if self._basis is None and isinstance(self._targets[0].observation, Normal):
                rows = self._history or latest
                on_bound = np.isin(rows.y, self._targets[0].observation.bounds)
                refuse_placeholders(rows, (errors | extremes)[-len(rows.y) :] | on_bound)

    def _learn(self, given: Dataset) -> None:
        if slopes := given.gradient is not None:
            check_gradient(self, given)
        data = self._imputed(given)
        settings, joint, outputs = self._settings(), self._is_joint(data), data.y.shape[1]
        if joint:
            check_joint(data, settings, self.n_components)
        reduced = self.n_components is not None
        count = check_components(self.n_components, data, settings) if reduced else None
        reduced = reduced and outputs > 1
        with self._fitting(
            settings, len(data.y), (count or 1) if reduced else outputs + joint
        ) as settings:
            if reduced:
                targets, self._basis = fit_components(data, count, settings)
            else:
                targets = [fit_target(data.output(k), settings) for k in range(outputs)]
                self._basis = None
            self._joint = fit_jointly(targets, data, settings) if joint else None
            self._keep(targets if self._joint is None else self._joint.targets)
        exact = any(has_outgrown(each.predictor, np.inf) for each in self._apart)
        needed = len(data.y) < _FEW_ROWS or settings.sets_aside_outliers or exact
        self._weighted = not np.isin(data.filled("weight"), (0, 1)).all()
        self._history = deepcopy(given) if slopes or (needed and _is_small(given)) else None

    def _update(self, new: Dataset) -> None:
        """The added rows are one more group."""
        old, apart = self._history, self._apart
        whole = old and old.followed_by(new)
        if (whole or new).gradient is not None:
            check_gradient(self, replace(new, gradient=new.filled("gradient")))
            if whole is None:
                raise ValueError("The rows of fit had no gradient. Call fit on all the rows.")
            return self._learn(whole)
        sides = new.filled("censored").any(axis=0)
        censors = any(side and not own.is_latent for side, own in zip(sides, cycle(apart)))
        lacking = set(np.nonzero(np.isnan(new.X))[1]) - set(getattr(self._imputer, "marked", ()))
        if old is not None and whole is not None:
            if whole.groups is not None:
                whole = replace(whole, groups=check_groups(whole.groups, len(whole.y)))
            scarce = ((~np.isnan(old.y)).sum(axis=0) < _FEW_ROWS) & ~np.isnan(new.y).all(axis=0)
            if len(old.y) < _FEW_ROWS or scarce.any() or censors or lacking:
                return self._learn(whole)
        elif censors or lacking:
            what = "are censored" if censors else f"lack values of {self._names[min(lacking)]!r}"
            raise ValueError(
                f"These rows {what}, which fit did not model. Call fit on all the rows."
            )
        if self._imputer:
            new = new.at(self._imputer.fill(new.X, len(apart[0].labels))[0][:, 0])
        settings, basis = self._settings(), self._basis
        own = new if basis is None else scores_of(new, basis)
        with settings.dispatcher.team():
            grown = [add_rows(each, own.output(k), settings) for k, each in enumerate(apart)]
        targets, unlike = [each[0] for each in grown], any(each[1] for each in grown)
        if basis is not None:
            aside = np.any([target.outliers[-len(new.y) :] for target in targets], axis=0)
            self._basis, unlike = add_to_basis(basis, new, aside), unlike or aside.any()
        sizes = [len(each.predictor.rows.y) for each in targets]
        outgrown = any(map(has_outgrown, [each.predictor for each in apart], sizes))
        if whole is not None and (unlike or outgrown):
            return self._learn(whole)
        if unlike:
            warn(
                "The new rows are far from what the model predicted for them. They were added, but "
                "its kernel may not suit them. Call fit on all the rows.",
                OutlierWarning,
            )
        if self._joint is not None:
            with settings.dispatcher.team():
                self._joint = add_jointly(self._joint, targets, new, settings)
        self._keep(targets if self._joint is None else self._joint.targets)
        self._history = whole if whole is not None and _is_small(whole) else None
        return None


def _is_small(data: Dataset) -> bool:
    return len(data.y) < _FEW_ROWS or data.X.size + data.y.size <= _HISTORY
