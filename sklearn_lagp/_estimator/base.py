"""The methods that the two local regressors share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._inputs.checks import (
    check_count,
    check_coverage,
    check_flag,
    check_jobs,
    check_verbose,
    draw_seed,
    is_word,
)
from .._inputs.validation import (
    all_or_nothing,
    categorical_columns,
    check_groups,
    check_sites,
    check_training,
    is_plain,
)
from .._inputs.warn import warn
from .._learning.settings import Settings
from .._parallel import Dispatcher, one_blas_thread, team_of
from .._saving import Versioned
from .._types import Flags, Floats, Ints
from . import moments
from .columns import Column, columns_of, joined
from .components import Basis, check_components, fit_components
from .covariance import fitted_covariance, log_marginal_likelihood
from .cross_validation import honest_diagnostics
from .doubts import warn_of_noise, warn_of_outliers, warn_of_placeholders
from .fitting import fit_target
from .jointly import draw, predict_jointly
from .lone import predict_lone
from .outputs import MixedOutputs, Outputs
from .parameters import parameters_of
from .progress import fit_progress
from .results import Answers, Draws, JitterWarning, JointAnswers, LocalPrediction, OutlierWarning
from .rows import EXTREME
from .summary import Summary, describe, mean_name
from .target import Target
from .updating import extended

_Self = TypeVar("_Self", bound="BaseLocalGP")
_Answers = TypeVar("_Answers", Answers, Draws, JointAnswers)
_FEW_ROWS = 20  # what is learned from fewer is not worth keeping
_HISTORY = 2_000_000  # the most numbers in X and y that are kept, 16 MB, in case a new fit is due
_CLASSIC = {
    "kernel": "gaussian",
    "nugget": 1e-4,
    "scaling": None,
    "mean": "zero",
    "calibrate": False,
}


def _std_field(include_noise: bool) -> str:
    return "std" if check_flag("include_noise", include_noise) else "latent_std"


def _is_small(X: Floats, columns: list[Column]) -> bool:
    return len(X) < _FEW_ROWS or X.size + len(X) * len(columns) <= _HISTORY


class BaseLocalGP(MultiOutputMixin, RegressorMixin, Versioned):
    """One `Target` for each column of y, and the public methods over them."""

    # Requested by default, so that pipelines and cross-validation pass them on under routing.
    # Groups and weights are not: those passed for a splitter or a scaler reach
    # `fit` only after `set_fit_request`.
    __metadata_request__fit = {"noise_variance": True, "groups": False, "sample_weight": False}  # noqa: RUF012
    __metadata_request__partial_fit = {"noise_variance": True, "sample_weight": False}  # noqa: RUF012
    __metadata_request__predict = dict.fromkeys(["return_std", "return_cov", "include_noise"], True)

    n_jobs: int | None
    verbose: int
    # A model that was saved before these parameters existed has these values.
    warp: str | None = "auto"
    y_transform: str | None = None
    outliers: str = "auto"
    patches: bool = False
    n_components: int | str | None = None
    _basis: Basis | None = None  # if the targets are components of the outputs
    _pandas: bool = False  # whether X was a pandas frame
    _targets: list[Target]
    _flat: bool  # whether y had one dimension, so that results have no axis for targets
    _history: tuple[Floats, list[Column], Ints | None] | None = None  # X, y and groups, as given

    @classmethod
    def classic(cls: type[_Self], **overrides: Any) -> _Self:
        """The paper's model: Gaussian kernel, nugget 1e-4, zero mean, no scaling or calibration.

        Parameters
        ----------
        **overrides
            Any parameters of the estimator.

        Returns
        -------
        estimator
            Not yet fitted.
        """
        return cls(**{**_CLASSIC, **overrides})

    def fit(
        self: _Self,
        X: ArrayLike,
        y: ArrayLike,
        noise_variance: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> _Self:
        """Index the rows, and learn whatever is set to "auto".

        Parameters
        ----------
        X : array-like of shape (rows, columns)
            Inputs, in any units. A frame may also hold dates, durations, booleans and categories.
        y : array-like of shape (rows,) or (rows, targets)
            Responses. Each target gets a model of its own.
        noise_variance : float or array-like of shape (rows,) or that of y, optional
            Known variance of each response's noise. The nugget adds to it.
        sample_weight : array-like of shape (rows,), optional
            Divides each row's noise variance, and 0 drops the row. A new observation has weight 1.
        groups : array-like of shape (rows,), optional
            The station, line, run or subject of each row, if new groups are what you will predict.
            `fit` then learns and calibrates mainly on whole groups held out. It finds lines and
            stations without this, where the columns show them.

        Returns
        -------
        self
            The estimator. If fitting fails, it is left as it was.
        """
        with all_or_nothing(self), one_blas_thread():
            inputs, responses = check_training(self, X, y, multi_output=True)
            self._flat, self._pandas = responses.ndim == 1, hasattr(X, "iloc")
            columns = columns_of(responses, noise_variance, sample_weight)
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

        Returns
        -------
        self
            The estimator. If the update fails, it is left as it was.
        """
        if not hasattr(self, "_targets"):
            return self.fit(X, y, noise_variance, sample_weight=sample_weight)
        with all_or_nothing(self), one_blas_thread():
            inputs, responses = check_training(self, X, y, reset=False, multi_output=True)
            columns = columns_of(responses, noise_variance, sample_weight)
            outputs = len(self._outputs)
            if len(columns) != outputs:
                raise ValueError(
                    f"y has {len(columns)} targets, but the model has {outputs}. "
                    "Give the same targets, or call fit."
                )
            if (noise_variance is None) == self._targets[0].was_given_noise:
                raise ValueError(
                    "noise_variance must be given to both fit and partial_fit, or to neither. "
                    "To change that, call fit on all the rows."
                )
            self._update(inputs, columns)
            self._warn_of_outliers(responses, columns)
        return self

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        return_cov: bool = False,
        *,
        include_noise: bool = True,
    ) -> Any:
        """Predict each site from its own local GP.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.
        return_std : bool, default=False
            Whether to return the standard deviation too.
        return_cov : bool, default=False
            Whether to return the covariance between sites too, for up to 5,000 sites. The mean
            is the same, and the diagonal is the square of the std.
        include_noise : bool, default=True
            True describes a new observation, and False the underlying function.

        Returns
        -------
        mean : ndarray of shape (sites,) or (sites, targets)
            The predictive mean.
        std : ndarray of the same shape
            With `return_std`.
        cov : ndarray of shape (sites, sites) or (sites, sites, targets)
            With `return_cov`.
        """
        std = _std_field(include_noise)
        if return_std and return_cov:
            raise ValueError(
                "return_std and return_cov clash. Ask for one: std is sqrt(diag(cov))."
            )
        if return_cov:
            with one_blas_thread():
                pairs = zip(self._targets, self._jointly(X), strict=True)
                found = [moments.mean_and_covariance(*pair, std == "std") for pair in pairs]
            return self._outputs.mean_and_covariance(found, std == "std")
        return self._pointwise(X, "mean", std) if return_std else self._pointwise(X, "mean")[0]

    def predict_interval(
        self, X: ArrayLike, coverage: float = 0.95, *, include_noise: bool = True
    ) -> tuple[Floats, Floats]:
        """Central prediction intervals.

        They follow the distribution of held-out errors, or without calibration a Student-t.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.
        coverage : float, default=0.95
            The probability inside the interval.
        include_noise : bool, default=True
            As in `predict`.

        Returns
        -------
        lower, upper : ndarray of shape (sites,) or (sites, targets)
            The ends of the intervals.
        """
        level, noisy = check_coverage(coverage), check_flag("include_noise", include_noise)
        return self._interval(self._answers(X, *moments.INTERVAL_FIELDS), level, noisy)

    def predict_local(self, X: ArrayLike, *, include_noise: bool = True) -> LocalPrediction:
        """Predict, and report each site's design and local parameters.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.
        include_noise : bool, default=True
            As in `predict`.

        Returns
        -------
        LocalPrediction
            A frozen record with one row for each site.
        """
        std = _std_field(include_noise)
        names = [std if field.name == "std" else field.name for field in fields(LocalPrediction)]
        return LocalPrediction(*self._pointwise(X, *names))

    def predict_gradient(self, X: ArrayLike) -> Floats:
        """The gradient of the mean in the user's units, each site's design and theta held fixed.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.

        Returns
        -------
        ndarray of shape (sites, columns) or (sites, columns, targets)
            The partial derivatives.
        """
        gradient: Floats = self._pointwise(X, "gradient")[0]
        return gradient

    def predict_loo(self, *, include_noise: bool = True) -> tuple[Floats, Floats]:
        """Predict each training row without it, or any copy of it. Nothing is learned again.

        Parameters
        ----------
        include_noise : bool, default=True
            As in `predict`.

        Returns
        -------
        mean, std : ndarray of the shape of y
            In the order of the training rows.
        """
        check_is_fitted(self)
        names, dispatcher = ("mean", _std_field(include_noise)), self._dispatcher()
        results = self._each(lambda target: target.predict_loo(names, dispatcher))
        mean, std = self._in_y_units(results, names)
        return mean, std

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0, *, include_noise: bool = True
    ) -> Floats:
        """Draw jointly Gaussian values with the mean and covariance of `predict`.

        Beyond 5,000 sites they are drawn one after another, each given its nearest rows and
        earlier sites. That approximates the covariance, in time and memory linear in the sites.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.
        n_samples : int, default=1
            The number of draws.
        random_state : int, generator or None, default=0
            Seeds the draws.
        include_noise : bool, default=True
            As in `predict`.

        Returns
        -------
        ndarray of shape (sites, n_samples) or (sites, targets, n_samples)
            The draws.
        """
        count, noisy = (
            check_count("n_samples", n_samples),
            check_flag("include_noise", include_noise),
        )
        rng = np.random.default_rng(draw_seed(random_state))
        sites, dispatcher = check_sites(self, X), self._dispatcher()
        found = self._each(lambda target: draw(target, sites, count, rng, dispatcher))
        draws = [moments.draws(*pair, noisy) for pair in zip(self._targets, found, strict=True)]
        return self._outputs.draws(draws, noisy, rng)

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
        settings, dispatcher, texts = self._settings(), self._fit_dispatcher(), []
        with one_blas_thread(), team_of(dispatcher.threads):
            for target in self._targets:
                held = honest_diagnostics(target, settings, dispatcher)
                texts.append(describe(target, self._names, held, dispatcher))
        return Summary("\n\n".join(self._outputs.summary(texts)))

    def parameters(self) -> dict[str, Any]:
        """The ranges, variances, noise, angles, periods and slopes, with 95% intervals.

        They are those of `covariance_` and of any baseline, in the units of X and of y after any
        transform. A value that you fixed has an interval of no width. If the likelihood tuned
        nothing, as in `classic` or under 5 rows, the intervals are NaN.

        Returns
        -------
        dict
            A table that ``pandas.DataFrame`` takes, with the columns ``name``, ``estimate``,
            ``low`` and ``high``. With several targets, each name starts with its target.
        """
        check_is_fitted(self)
        kind, rows = "target" if self._basis is None else "component", []
        with one_blas_thread():
            for t, target in enumerate(self._targets):
                prefix = "" if self._flat else f"{kind} {t}: "
                rows += [
                    (prefix + name, *rest) for name, *rest in parameters_of(target, self._names)
                ]
        names, *numbers = zip(*rows, strict=True)
        return {
            "name": list(names),
            **dict(zip(("estimate", "low", "high"), np.array(numbers), strict=True)),
        }

    def log_marginal_likelihood(self) -> Any:
        """The log density of all the training values of y, in y's own units.

        It is that of a GP with `covariance_`, about y's mean and any baseline. It is exact on up to
        2,500 distinct rows, and Vecchia's approximation beyond.

        Returns
        -------
        float or ndarray of shape (targets,)
            With `n_components`, there is one for each component.
        """
        check_is_fitted(self)
        with one_blas_thread(), team_of(self._fit_dispatcher().threads):
            found = [log_marginal_likelihood(target) for target in self._targets]
        return found[0] if self._flat else np.array(found)

    @property
    def covariance_(self) -> Any:
        """The fitted kernel of y as an object; with several targets, a list of them."""
        check_is_fitted(self)
        with one_blas_thread():
            found = [fitted_covariance(target) for target in self._targets]
        return found[0] if self._flat else found

    @property
    def outliers_(self) -> Flags:
        """True for each training value of y that was set aside as a gross error."""
        check_is_fitted(self)
        return self._outputs.outliers([target.outliers for target in self._targets])

    @property
    def components_(self) -> Floats:
        """The principal components through which the outputs are modelled."""
        if self._basis is None:
            raise AttributeError("Only a fit of several outputs with n_components has components.")
        return self._basis.components.copy()

    @property
    def n_components_(self) -> int:
        """How many there are."""
        return len(self.components_)

    def _warn_of_outliers(self, latest: Floats, columns: list[Column]) -> None:
        if self._targets[0].sets_aside_outliers:
            errors = self.outliers_
            extremes = self._outputs.outliers([each.flagged(EXTREME) for each in self._targets])
            warn_of_outliers(errors, extremes, latest)
            if self._basis is None:
                warn_of_placeholders(columns, (errors | extremes)[-len(latest) :])

    def _update(self, X: Floats, columns: list[Column]) -> None:
        history = self._history
        if history is not None:
            earlier, responses, groups = history
            if groups is not None:  # the added rows are one more group
                groups = np.append(groups, np.full(len(X), -1))
            history = np.vstack([earlier, X]), list(map(joined, responses, columns)), groups
            if len(earlier) < _FEW_ROWS:
                return self._learn(*history[:2], None)
        dispatcher, categorical = self._fit_dispatcher(), categorical_columns(self)
        own = columns if self._basis is None else self._basis.scores(columns)
        with team_of(dispatcher.threads):
            pairs = zip(self._targets, own, strict=True)
            grown = [extended(old, X, column, categorical, dispatcher) for old, column in pairs]
        targets, doubt = [each[0] for each in grown], any(each[1] for each in grown)
        if self._basis is not None:
            aside = np.any([target.outliers[-len(X) :] for target in targets], axis=0)
            self._basis, doubt = self._basis.after_adding(columns, aside), doubt or aside.any()
        if doubt and history is not None:
            return self._learn(*history[:2], check_groups(history[2], len(history[0])))
        if doubt:
            warn(
                "The new rows are far from what the model predicted for them. They were added, but "
                "its kernel may not suit them. Call fit on all the rows.",
                OutlierWarning,
            )
        self._keep(targets)
        self._history = history if history and _is_small(*history[:2]) else None

    @property
    def _takes_categories(self) -> bool:
        """If not, a categorical column of numbers is measured as numbers."""
        params = self.get_params(deep=False)
        return is_word(params["scaling"], "auto") and not is_word(params["mean"], "subset")

    def _parameters(self) -> dict[str, Any]:
        """A subclass that was written before a parameter existed does not list it."""
        added = {
            name: getattr(self, name) for name in ("warp", "y_transform", "outliers", "patches")
        }
        return {**added, **self.get_params(deep=False)}

    def _dispatcher(self) -> Dispatcher:
        return Dispatcher(check_jobs(self.n_jobs), check_verbose(self.verbose))

    def _fit_dispatcher(self) -> Dispatcher:
        """Fitting predicts a few small samples, which are not worth shipping anywhere."""
        return replace(self._dispatcher(), verbose=0, local=True)

    @property
    def _names(self) -> list[str]:
        default = [f"x{k}" for k in range(self.n_features_in_)]
        return [str(name) for name in getattr(self, "feature_names_in_", default)]

    def _settings(self) -> Settings:
        names = list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None
        columns, categorical = self.n_features_in_, categorical_columns(self)
        return Settings.of(self._parameters(), columns, names, self._pandas, categorical)

    def _learn(self, X: Floats, columns: list[Column], groups: Ints | None) -> None:
        settings = self._settings()
        dispatcher, count = self._fit_dispatcher(), None
        if self.n_components is not None:
            count = check_components(self.n_components, columns, settings.transform)
        reduced = self.n_components is not None and len(columns) > 1
        progress = fit_progress((count or 1) if reduced else len(columns), self.verbose)
        with team_of(dispatcher.threads), progress as report:

            def fit(column: Column) -> Target:
                return fit_target(X, *column, groups, settings, dispatcher, report)

            if reduced:
                targets, self._basis = fit_components(X, columns, count, fit, settings, dispatcher)
            else:
                targets, self._basis = list(map(fit, columns)), None
        if not all(target.estimates is None or target.estimates.converged for target in targets):
            warn(
                "The likelihood was still rising when its steps ran out, so the kernel may be "
                "poor. Check summary(), or give a simpler kernel, or fix the nugget.",
                ConvergenceWarning,
            )
        self._keep(targets)
        needed = len(X) < _FEW_ROWS or settings.sets_aside_outliers
        self._history = deepcopy((X, columns, groups)) if needed and _is_small(X, columns) else None

    def _keep(self, targets: list[Target]) -> None:
        self._targets = targets
        chosen: dict[str, list[Any]] = {
            "scales_": [target.inputs.scales for target in targets],
            "kernel_": [target.model.data.kernel for target in targets],
            "theta_": [target.model.theta for target in targets],
            "nugget_": [target.nugget for target in targets],
            "mean_": [mean_name(target) for target in targets],
        }
        for name, values in chosen.items():
            setattr(self, name, values[0] if self._flat else np.array(values))

    @property
    def _outputs(self) -> Outputs:
        if self._basis is None:
            return Outputs(len(self._targets), self._flat)
        return MixedOutputs(len(self._targets), self._flat, self._basis)

    def _each(self, predict: Callable[[Target], _Answers]) -> list[_Answers]:
        with one_blas_thread():
            results = [predict(target) for target in self._targets]
        jittered = np.logical_or.reduce([out.jittered for out in results])
        if jittered.any():
            warn(
                f"At {jittered.sum()} of {len(jittered)} sites the local matrix would not factor, "
                "and got extra jitter. A larger nugget avoids this.",
                JitterWarning,
            )
        return results

    def _answers(self, X: ArrayLike, *names: str) -> list[Answers]:
        sites, dispatcher = check_sites(self, X), self._dispatcher()
        return self._each(lambda each: each.predict(sites, moments.needed(each, names), dispatcher))

    def _pointwise(self, X: ArrayLike, *names: str) -> tuple[Any, ...]:
        lone = is_plain(X, self) and len(X) == 1 and self._flat and not self.verbose
        if lone and (found := predict_lone(self._targets[0], np.asarray(X), names)):
            return found
        return self._in_y_units(self._answers(X, *names), names)

    def _in_y_units(self, results: list[Answers], names: Sequence[str]) -> tuple[Any, ...]:
        results, outputs = list(map(moments.in_y_units, self._targets, results)), self._outputs
        return tuple(
            outputs.pointwise(name, [getattr(out, name) for out in results]) for name in names
        )

    def _interval(self, results: list[Answers], level: float, noisy: bool) -> tuple[Floats, Floats]:
        pairs = zip(self._targets, results, strict=True)
        ends = [moments.interval(*pair, level, noisy) for pair in pairs]
        return self._outputs.interval(ends, level, noisy)

    def _jointly(self, X: ArrayLike) -> list[JointAnswers]:
        sites, dispatcher = check_sites(self, X), self._dispatcher()
        return self._each(lambda target: predict_jointly(target, sites, dispatcher))
