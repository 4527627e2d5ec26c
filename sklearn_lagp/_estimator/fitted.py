"""What every fitted local estimator can say about its model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from .._fit.validation.novelty import novelty
from .._inputs.checks import check_columns, is_word
from .._inputs.validation import check_sites
from .._model.chained import Chained
from .._model.target import Target
from .._parallel import one_blas_thread
from .._reports.column_values import GRID, as_given, as_numbers, grid_of
from .._reports.covariance import fitted_covariance
from .._reports.cross_validation import out_of_sample_diagnostics
from .._reports.effects import effect_of, recorded
from .._reports.parameters import correlations_by_term, correlations_in_words, parameters_of
from .._reports.summary import Summary, describe, effort_of
from .._types import Floats
from .base import LocalEstimator

_FEW_CATEGORICAL = 8  # columns; each takes up to a second, so of more, only the kernel's are listed


class FittedTargets(LocalEstimator):
    """The reports, effects and novelty that the regressors and the classifier share."""

    def summary(self) -> str:
        """What `fit` found, how it did on held-out rows, and how much each input matters.

        The errors are those of rows that did not tune the model. Up to 400 rows all did, so this
        call cross-validates five whole fits.

        Returns
        -------
        str
            A few lines for each target. An input's relevance is its share of the squared change
            in the mean when that input alone is taken from another row: a total Sobol index.
        """
        check_is_fitted(self)
        settings = self._settings(self._fitted_parameters)
        texts = [] if self._basis is None else [self._basis.describe()]
        with settings.dispatcher.team():
            for t, target in enumerate(self._targets):
                names = self._modelled_names
                if isinstance(target, Chained):
                    names, target = names + [f"target {k}" for k in target.sources], target.alone
                held = out_of_sample_diagnostics(target, settings)
                notes = [] if self._joint is None else [correlations_in_words(self._joint, t)]
                text = describe(target, names, held, settings.dispatcher, notes)
                texts.append(self._label(t) + text)
        return Summary("\n\n".join(texts))

    def parameters(self) -> dict[str, Any]:
        """The ranges, variances, noise, angles, periods, slopes and contrasts, with 95% intervals.

        They are those of `covariance_` and of any baseline, in the units of X and of y after any
        transform. A value that you fixed has an interval of no width. If the likelihood tuned
        nothing, as in `classic` or under 5 rows, the intervals are NaN.

        Returns
        -------
        dict
            A table that ``pandas.DataFrame`` takes, with the columns ``name``, ``estimate``,
            ``low`` and ``high``. With several targets, each name starts with its target. With
            ``outputs="joint"``, the last rows are the correlations between targets in each term.
        """
        check_is_fitted(self)
        rows = []
        with one_blas_thread():
            for t, target in enumerate(self._described):
                own = parameters_of(target, self._modelled_names)
                rows += [(self._label(t) + name, *rest) for name, *rest in own]
            used = np.any([term.ratio for t in self._apart for term in t.kernel.terms], axis=0)
            labelled = [k for k, each in enumerate(self._columns) if 1 < len(each.levels) <= GRID]
            for k in (k for k in labelled if used[k] or len(labelled) <= _FEW_CATEGORICAL):
                (first, *labels), found = self._effects(k, None, False)
                for t, own in enumerate(found.T):
                    for label, (by, half) in zip(labels, own[1:], strict=True):
                        name = f"{self._label(t)}contrast of {self._names[k]}: {label} - {first}"
                        rows.append((name, by, by - half, by + half))
            rows += [] if self._joint is None else correlations_by_term(self._joint)
        names, *numbers = zip(*rows, strict=True)
        estimate, low, high = np.array(numbers)
        return {"name": list(names), "estimate": estimate, "low": low, "high": high}

    def novelty(self, X: ArrayLike) -> Floats:
        """How unlike the rows each site is. Above 1, no held-out row tested the model that far out.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.

        Returns
        -------
        ndarray of shape (sites,)
            The distance to the nearest row in the learned metric, over a held-out row's greatest.
        """
        sites, settings = check_sites(self, X), self._settings(self._fitted_parameters)
        with settings.dispatcher.team():
            return np.asarray(np.max([novelty(t, sites, settings) for t in self._targets], axis=0))

    def effect(self, column: int | str, values: Any = None) -> dict[str, Any]:
        """The function along one column, averaged over the rows and centred, on the link's scale.

        Parameters
        ----------
        column : int or str
            Its number or name.
        values : array-like of shape (values,), optional
            Numbers, dates, durations or labels. By default all its categories, or up to 60 values.

        Returns
        -------
        dict
            A table that ``pandas.DataFrame`` takes: ``value``, ``estimate``, and the ``low`` and
            ``high`` of a 95% band. With several outputs or classes, ``target`` says which.
        """
        check_is_fitted(self)
        (k,) = check_columns([column], self.n_features_in_, self._names, "effect").tolist()
        value, (mean, half) = self._effects(k, values, True)
        if (basis := self._basis) is not None:
            mean, half = mean @ basis.components, basis.variance(half**2, 4 / basis.rows) ** 0.5
        estimate, low, high = (np.ravel(mean + side * half, "F") for side in (0, -1, 1))
        names = self.classes_[self._modelled] if is_classifier(self) else np.arange(len(mean.T))
        table = {} if self._flat else {"target": names.repeat(len(value))}
        return dict(table, value=np.tile(value, len(mean.T)), estimate=estimate, low=low, high=high)

    def _effects(self, k: int, values: Any, centred: bool) -> tuple[Any, Any]:
        own, settings = self._columns[k], self._settings(self._fitted_parameters)
        tables = [each.distinct_inputs(settings.categorical) for each in self._apart]
        X = np.vstack(tables + [each.extremes.X for each in self._apart if each.extremes])
        x = X[recorded(self._apart[0], X, k), k]
        x = grid_of(x, own) if values is None else as_numbers(values, own, self._names[k])
        with settings.dispatcher.team():
            found = [effect_of(each, k, x, settings, centred) for each in self._apart]
        return as_given(x, own), np.dstack(found)

    @property
    def covariance_(self) -> Any:
        """The fitted kernel of y as an object; with several targets, a list of them."""
        check_is_fitted(self)
        with one_blas_thread():
            kernels = [fitted_covariance(target) for target in self._described]
        return kernels[0] if self._flat else kernels

    @property
    def n_(self) -> Any:
        """The rows in each design, as given or as `fit` chose."""
        return self._effort("n")

    @property
    def search_(self) -> Any:
        """The search, as given or as `fit` chose."""
        return self._effort("search")

    @property
    def inference_(self) -> Any:
        """The inference, as given or as `fit` chose."""
        return self._effort("inference")

    def _effort(self, name: str) -> Any:
        check_is_fitted(self)
        given = (self._fitted_parameters or self._parameters())[name]
        values = [effort_of(t)[name] if is_word(given, "auto") else given for t in self._targets]
        return values[0] if self._flat else np.array(values)

    @property
    def _described(self) -> Sequence[Target]:
        """Those whose kernels are reported: of a joint model, even if an output keeps its own."""
        return self._targets if self._joint is None else self._joint.views
