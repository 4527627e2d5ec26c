"""The regressors' `fit` and `partial_fit`."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._inputs.checks import check_choice
from .._inputs.validation import all_or_nothing, categorical_columns, check_groups, check_training
from .._inputs.warn import warn
from .._parallel import one_blas_thread
from .._types import Flags, Floats, Ints
from .columns import OutputColumn, check_measured, columns_of, joined
from .components import check_components, fit_components
from .data_warnings import warn_of_noise, warn_of_outliers, warn_of_placeholders
from .fitted import FittedTargets, warn_unless_converged
from .fitting import fit_target
from .joint_fitting import check_joint, fit_jointly
from .progress import fit_progress
from .results import OutlierWarning
from .target import Target
from .updating import extended

_Self = TypeVar("_Self", bound="Training")
_FEW_ROWS = 20  # what is learned from fewer is not worth keeping
_HISTORY = 2_000_000  # the most numbers in X and y that are kept, 16 MB, in case a new fit is due
_WITH_Y = {"noise_variance": True, "censored": True, "sample_weight": False}


def _is_small(X: Floats, columns: list[OutputColumn]) -> bool:
    return len(X) < _FEW_ROWS or X.size + len(X) * len(columns) <= _HISTORY


def _is_scarce(old: OutputColumn, new: OutputColumn) -> bool:
    """Whether an output had too few values to learn from, and now has more."""
    return bool(np.count_nonzero(~np.isnan(old[0])) < _FEW_ROWS and not np.isnan(new[0]).all())


class Training(FittedTargets):
    """The regressors' `fit` and `partial_fit`, which keep one `Target` for each column of y."""

    # What describes y is requested by default, so that pipelines and cross-validation pass it on
    # under routing. Groups and weights are not: those passed for a splitter or a scaler reach
    # `fit` only after `set_fit_request`.
    __metadata_request__fit = _WITH_Y | {"groups": False}
    __metadata_request__partial_fit = _WITH_Y

    # A model that was saved before these parameters existed has these values.
    warp: str | None = "auto"
    y_transform: str | None = None
    outliers: str = "auto"
    likelihood: str = "gaussian"
    outputs: str = "separate"
    patches: bool = False
    n_components: int | str | None = None
    #: X, y and groups, as given.
    _history: tuple[Floats, list[OutputColumn], Ints | None] | None = None

    def fit(
        self: _Self,
        X: ArrayLike,
        y: ArrayLike,
        noise_variance: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        censored: ArrayLike | None = None,
    ) -> _Self:
        """Index the rows, and learn whatever is set to "auto".

        Parameters
        ----------
        X : array-like of shape (rows, columns)
            Inputs, in any units. A frame may also hold dates, durations, booleans and categories.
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
            -1 or True where the truth lies below y, 1 where it lies above, and 0 where y is exact.

        Returns
        -------
        self
            The estimator. If fitting fails, it is left as it was.
        """
        with all_or_nothing(self), one_blas_thread():
            inputs, responses = check_training(self, X, y, multi_output=True)
            self._flat, self._pandas = responses.ndim == 1, hasattr(X, "iloc")
            columns = columns_of(responses, noise_variance, sample_weight, censored)
            names = list(getattr(y, "columns", ()))
            check_measured(columns, names, self._is_joint and len(columns) > 1)
            self._learn(inputs, columns, check_groups(groups, len(inputs)))
            warn_of_noise(columns)
            self._warn_of_outliers(responses, columns)
        return self

    def partial_fit(
        self: _Self,
        X: ArrayLike,
        y: ArrayLike,
        noise_variance: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        censored: ArrayLike | None = None,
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
        sample_weight : array-like of shape (rows,), optional
            As in `fit`.
        censored : array-like, optional
            As in `fit`.

        Returns
        -------
        self
            The estimator. If the update fails, it is left as it was.
        """
        if not hasattr(self, "_targets"):
            # A subclass's own `fit` may not know of censoring.
            more = {} if censored is None else {"censored": censored}
            return self.fit(X, y, noise_variance, sample_weight=sample_weight, **more)
        with all_or_nothing(self), one_blas_thread():
            inputs, responses = check_training(self, X, y, reset=False, multi_output=True)
            columns = columns_of(responses, noise_variance, sample_weight, censored)
            outputs = len(self._outputs)
            if len(columns) != outputs:
                raise ValueError(
                    f"y has {len(columns)} targets, but the model has {outputs}. "
                    "Give the same targets, or call fit."
                )
            if (noise_variance is None) == self._apart[0].was_given_noise:
                raise ValueError(
                    "noise_variance must be given to both fit and partial_fit, or to neither. "
                    "To change that, call fit on all the rows."
                )
            self._update(inputs, columns)
            self._warn_of_outliers(responses, columns)
        return self

    @property
    def outliers_(self) -> Flags:
        """True for each training value of y that was set aside as a gross error."""
        check_is_fitted(self)
        return self._outputs.outliers([target.outliers for target in self._apart])

    @property
    def _apart(self) -> Sequence[Target]:
        """Each output's or component's model of its own."""
        return self._targets if self._joint is None else self._joint.apart

    @property
    def _is_joint(self) -> bool:
        return check_choice("outputs", self.outputs, ("separate", "joint")) == "joint"

    def _warn_of_outliers(self, latest: Floats, columns: list[OutputColumn]) -> None:
        if self._targets[0].sets_aside_outliers:
            errors = self.outliers_
            extremes = self._outputs.outliers([each.extreme_rows for each in self._apart])
            warn_of_outliers(errors, extremes, latest)
            response = self._targets[0].response
            if self._basis is None and (response is None or response.is_gaussian):
                warn_of_placeholders(columns, (errors | extremes)[-len(latest) :])

    def _update(self, X: Floats, columns: list[OutputColumn]) -> None:
        history = self._history
        if history is not None:
            earlier, responses, groups = history
            if groups is not None:  # the added rows are one more group
                groups = np.append(groups, np.full(len(X), -1))
            history = np.vstack([earlier, X]), list(map(joined, responses, columns)), groups
            if len(earlier) < _FEW_ROWS:
                return self._learn(*history[:2], None)
            if any(map(_is_scarce, responses, columns)):
                return self._learn(*history[:2], check_groups(groups, len(history[0])))
        pairs = zip(self._apart, columns, strict=False)
        if any(column[3] is not None and old.response is None for old, column in pairs):
            if history is None:
                raise ValueError(
                    "These rows are censored, but those of fit were not. Call fit on all the rows."
                )
            return self._learn(*history[:2], check_groups(history[2], len(history[0])))
        dispatcher, categorical = self._fit_dispatcher(), categorical_columns(self)
        own = columns if self._basis is None else self._basis.scores(columns)
        with dispatcher.team():
            pairs = zip(self._apart, own, strict=True)
            grown = [extended(old, X, column, categorical, dispatcher) for old, column in pairs]
        targets, needs_refit = [each[0] for each in grown], any(each[1] for each in grown)
        if self._basis is not None:
            aside = np.any([target.outliers[-len(X) :] for target in targets], axis=0)
            self._basis = self._basis.after_adding(columns, aside)
            needs_refit = needs_refit or aside.any()
        if needs_refit and history is not None:
            return self._learn(*history[:2], check_groups(history[2], len(history[0])))
        if needs_refit:
            warn(
                "The new rows are far from what the model predicted for them. They were added, but "
                "its kernel may not suit them. Call fit on all the rows.",
                OutlierWarning,
            )
        if self._joint is not None:
            with dispatcher.team():
                self._joint = self._joint.after_adding(targets, X, categorical, dispatcher)
        self._keep(targets if self._joint is None else self._joint.targets)
        self._history = history if history and _is_small(*history[:2]) else None

    def _learn(self, X: Floats, columns: list[OutputColumn], groups: Ints | None) -> None:
        settings = self._settings()
        dispatcher, count = self._fit_dispatcher(), None
        if joint := self._is_joint and len(columns) > 1:
            check_joint(settings, self.n_components)
        if self.n_components is not None:
            count = check_components(self.n_components, columns, settings)
        reduced = self.n_components is not None and len(columns) > 1
        progress = fit_progress((count or 1) if reduced else len(columns) + joint, self.verbose)
        with dispatcher.team(), progress as report:

            def fit(column: OutputColumn) -> Target:
                own = replace(settings, transform=None) if reduced else settings
                return fit_target(X, column, groups, own, dispatcher, report)

            if reduced:
                targets, self._basis = fit_components(X, columns, count, fit, settings, dispatcher)
            else:
                targets, self._basis = list(map(fit, columns)), None
            self._joint = (
                fit_jointly(targets, X, columns, settings, dispatcher, report) if joint else None
            )
        targets = targets if self._joint is None else self._joint.targets
        warn_unless_converged(targets)
        self._keep(targets)
        needed = len(X) < _FEW_ROWS or settings.sets_aside_outliers
        self._history = deepcopy((X, columns, groups)) if needed and _is_small(X, columns) else None

    def _parameters(self) -> dict[str, Any]:
        """A subclass that was written before a parameter existed does not list it."""
        names = "warp", "y_transform", "outliers", "patches", "likelihood"
        added = {name: getattr(self, name) for name in names}
        return {**added, **self.get_params(deep=False)}
