"""The methods that the two local regressors share."""

from __future__ import annotations

from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._fit.settings import FULL_EFFORT
from .._inputs.checks import check_count, check_coverage, check_flag, draw_seed
from .._inputs.validation import categorical_columns, check_sites, check_weights, without_missing
from .._model.averages import Regions, distribution
from .._model.results import LocalPrediction
from .._model.simulation import CORRELATIONS
from .._model.slopes import gradient_std
from .._observation.distribution import PredictiveDistribution
from .._predictors.moments import INTERVALS, MEAN, VARIANCES
from .._reports.covariance import log_marginal_likelihood
from .._reports.parameters import output_correlations
from .._types import Floats
from .training import Training

_Self = TypeVar("_Self", bound="BaseLocalGP")
_CLASSIC = {
    "kernel": "gaussian",
    "nugget": 1e-4,
    "scaling": None,
    "mean": "zero",
    "calibrate": False,
}


def _noisy(include_noise: bool) -> bool:
    return check_flag("include_noise", include_noise)


class BaseLocalGP(MultiOutputMixin, RegressorMixin, Training):
    """Predicts in y's units."""

    __metadata_request__predict = dict.fromkeys(["return_std", "return_cov", "include_noise"], True)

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
        effort = {k: value for k, value in FULL_EFFORT.items() if k in cls._get_param_names()}
        return cls(**{**effort, **_CLASSIC, **overrides})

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
        noisy = _noisy(include_noise)
        if return_std and return_cov:
            raise ValueError(
                "return_std and return_cov clash. Ask for one: std is sqrt(diag(cov))."
            )
        if return_cov:
            sites, outputs = check_sites(self, X), self._outputs
            latent = outputs.simulate(sites, None)
            return outputs.mean(latent), outputs.covariance(latent, noisy)
        outputs, latent = self._latent(X, VARIANCES if return_std else MEAN)
        mean = outputs.mean(latent)
        return (mean, outputs.std(latent, noisy)) if return_std else mean

    def predict_interval(
        self,
        X: ArrayLike,
        coverage: float = 0.95,
        *,
        include_noise: bool = True,
        sample_weight: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        """Central prediction intervals.

        They follow the distribution of held-out errors, or without calibration a Student-t. Under
        another `likelihood` they follow that, and those of counts cover at least as much as asked.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.
        coverage : float, default=0.95
            The probability inside the interval.
        include_noise : bool, default=True
            As in `predict`.
        sample_weight : float or array-like of shape (sites,), optional
            As in `predict_distribution`.

        Returns
        -------
        lower, upper : ndarray of shape (sites,) or (sites, targets)
            The ends of the intervals.
        """
        level, noisy = check_coverage(coverage), _noisy(include_noise)
        if sample_weight is not None:
            return self.predict_distribution(X, noisy, sample_weight).interval(level)
        outputs, latent = self._latent(X, INTERVALS)
        return outputs.interval(latent, level, noisy)

    def predict_distribution(
        self, X: ArrayLike, include_noise: bool = True, sample_weight: ArrayLike | None = None
    ) -> PredictiveDistribution:
        """The distribution at each site: its quantiles, density and chance of exceeding a limit.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.
        include_noise : bool, default=True
            As in `predict`.
        sample_weight : float or array-like of shape (sites,), optional
            That of each new observation, such as its exposure or its number of trials. None is 1.

        Returns
        -------
        PredictiveDistribution
            Like a frozen distribution of SciPy's.
        """
        noisy, (outputs, latent) = _noisy(include_noise), self._latent(X, INTERVALS)
        weight = check_weights(sample_weight, len(latent[0].mean))
        if weight is not None and not weight.all():
            raise ValueError("An observation of weight 0 has no distribution. Drop those sites.")
        mean, std = outputs.mean(latent), outputs.std(latent, noisy, weight)
        return PredictiveDistribution(outputs.marginals(latent, noisy, weight), mean, std)

    def predict_average(
        self,
        X: ArrayLike,
        regions: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        return_std: bool = False,
    ) -> Any:
        """The function's weighted average over the sites of each region: block kriging.

        It is in y's units, and has no noise. Time and memory are linear in the sites.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.
        regions : array-like of shape (sites,), optional
            The label of each site's region. None is one region.
        weights : array-like of shape (sites,), optional
            What each site stands for, such as an area or a population. None is equal weights.
        return_std : bool, default=False
            Whether to return the standard deviation of each average too.

        Returns
        -------
        mean : ndarray of shape (regions,) or (regions, targets)
            In the order of ``np.unique(regions)``.
        std : ndarray of the same shape
            With `return_std`.
        """
        sites, with_std = check_sites(self, X), check_flag("return_std", return_std)
        parts = Regions.of(regions, weights, len(sites))
        mean, std = self._outputs.averages(sites, parts, with_std)
        return (mean, std) if with_std else mean

    def average_distribution(
        self, X: ArrayLike, regions: ArrayLike | None = None, weights: ArrayLike | None = None
    ) -> PredictiveDistribution:
        """The distribution of each region's average, which is skewed where y's range is limited.

        Parameters
        ----------
        X, regions, weights
            As in `predict_average`.

        Returns
        -------
        PredictiveDistribution
            Like a frozen distribution of SciPy's, with an entry for each region.
        """
        mean, std = self.predict_average(X, regions, weights, return_std=True)
        return distribution(self._targets[0], mean, std)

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
        return self._outputs.local_models(check_sites(self, X), _noisy(include_noise))

    def predict_gradient(self, X: ArrayLike, return_std: bool = False) -> Any:
        """The gradient of the mean in the user's units, each site's design and theta held fixed.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.
        return_std : bool, default=False
            Whether to return the std of each too. It is NaN in a constant or categorical column.

        Returns
        -------
        ndarray of shape (sites, columns) or (sites, columns, targets)
            The partial derivatives.
        """
        outputs, latent = self._latent(X, (CORRELATIONS if return_std else MEAN) | {"gradient"})
        mean = outputs.in_y(lambda model, own: model.gradient(own), latent)
        if not return_std:
            return mean
        if self._basis or self._joint:
            raise ValueError("A gradient's std clashes with n_components and with outputs='joint'.")
        of = partial(gradient_std, check_sites(self, X), categorical_columns(self))
        return mean, outputs.stack(list(map(of, self._targets, latent)))

    def predict_loo(self, *, include_noise: bool = True) -> tuple[Floats, Floats]:
        """Predict each training row without it, or any replicate of it. Nothing is learned again.

        Parameters
        ----------
        include_noise : bool, default=True
            As in `predict`.

        Returns
        -------
        mean, std : ndarray of the shape of y
            In the order of the training rows.
        """
        noisy, outputs = _noisy(include_noise), self._outputs
        latent = outputs.leave_out(VARIANCES)
        return outputs.mean(latent), outputs.std(latent, noisy)

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0, *, include_noise: bool = True
    ) -> Floats:
        """Draw values jointly, with the mean and covariance of `predict`.

        Time and memory are linear in the sites, since many are drawn block by block, each given
        the nearest earlier sites. With ``outputs="joint"`` they are joint across the outputs too.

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
        count, noisy = check_count("n_samples", n_samples), _noisy(include_noise)
        rng, sites = np.random.default_rng(draw_seed(random_state)), check_sites(self, X)
        return np.moveaxis(self._outputs.draws(sites, count, noisy, rng), 0, -1).copy()

    def log_marginal_likelihood(self) -> Any:
        """The log density of the training values of y but for `outliers_`, in y's own units.

        It is that of a GP with `covariance_`, about y's mean and any baseline. It is exact on up to
        2,500 distinct rows, and Vecchia's approximation beyond.

        Returns
        -------
        float or ndarray of shape (targets,)
            With `n_components`, there is one for each component.
        """
        check_is_fitted(self)
        if self._joint is not None:
            raise ValueError(
                "log_marginal_likelihood clashes with outputs='joint'. Compare such models by a "
                "cross-validated score, such as metrics.log_scorer."
            )
        with self._dispatcher().team():
            values = [log_marginal_likelihood(target) for target in self._targets]
        return values[0] if self._flat else np.array(values)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The coefficient of determination, averaged over the outputs.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.
        y : array-like of shape (sites,) or (sites, targets)
            The truth. In two dimensions, NaN is skipped, and so is an output with under 2 values.
        sample_weight : array-like of shape (sites,), optional
            That of each site.

        Returns
        -------
        float
            At most 1.
        """
        filled, missing = without_missing(y)
        if missing is None:
            return float(super().score(X, y, sample_weight))
        mean = np.reshape(self.predict(X), (len(filled), -1))
        weight = check_weights(sample_weight, len(filled))
        if mean.shape != filled.shape:
            raise ValueError(f"y has shape {filled.shape}, but the predictions have {mean.shape}.")
        weights = ~missing.T * (1.0 if weight is None else weight)
        triples = zip(filled.T, mean.T, weights, strict=True)
        scores = [r2_score(a, b, sample_weight=w) for a, b, w in triples if np.count_nonzero(w) > 1]
        if not scores:
            raise ValueError("No output of y has 2 values that are not NaN. Score more rows.")
        return float(np.mean(scores))

    @property
    def output_correlation_(self) -> Floats:
        """The correlations between the outputs' functions, over the region of the rows."""
        if self._joint is None:
            raise AttributeError("Only a fit of several outputs with outputs='joint' has this.")
        return output_correlations(self._joint)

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
