"""The paper's comparators: one exact GP on a random subset, and the scales it finds."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, RegressorMixin, TransformerMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted

from ._fit.kernel.subset import SubsetGP
from ._inputs.checks import check_count, check_flag, check_nugget, draw_seed
from ._inputs.validation import all_or_nothing, check_sites, check_training, refuse_categories
from ._parallel import Dispatcher, one_blas_thread
from ._predictors.moments import Moments
from ._saving import Versioned
from ._types import Floats

__all__ = ["LengthscaleScaler", "SubsetGPRegressor"]

_LARGEST_SUBSET = 10_000  # its matrix takes 800 MB


class SubsetGPRegressor(RegressorMixin, Versioned):
    """An exact GP with a Gaussian kernel on a random subset of the rows.

    Its mean is that of the subset's y, and theta maximises the likelihood.

    Parameters
    ----------
    n : int, default=1000
        Rows in the subset, up to 10,000. It is capped at the number of rows.
    separable : bool, default=False
        Whether each input column has its own theta.
    nugget : float or "auto", default="auto"
        Noise variance as a share of the process variance; "auto" learns it.
    random_state : int, generator or None, default=0
        Picks the subset.

    Attributes
    ----------
    theta_ : float or ndarray of shape (columns,)
        Squared lengthscales, in the units of X.
    nugget_ : float
        The nugget used.
    subset_ : ndarray of int
        The training rows used.

    Examples
    --------
    >>> from sklearn_lagp import SubsetGPRegressor, datasets
    >>> X, y = datasets.make_borehole(2000, random_state=0)
    >>> SubsetGPRegressor(n=200, separable=True).fit(X, y).score(X, y) > 0.999
    True
    """

    __metadata_request__predict = {"return_std": True}  # noqa: RUF012

    def __init__(
        self,
        n: int = 1000,
        *,
        separable: bool = False,
        nugget: float | str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.n = n
        self.separable = separable
        self.nugget = nugget
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> SubsetGPRegressor:
        """Fit to `X` of shape (rows, columns) and `y` of shape (rows,). Returns the estimator."""
        with all_or_nothing(self), one_blas_thread():
            inputs, response = check_training(self, X, y)
            refuse_categories(self)
            size = min(check_count("n", self.n), len(inputs))
            if size > _LARGEST_SUBSET:
                raise ValueError(
                    f"n={self.n} is above the limit of {_LARGEST_SUBSET:,} for an exact GP. "
                    "Lower n, or use LocalApproxGPRegressor."
                )
            separable = check_flag("separable", self.separable)
            nugget = check_nugget(self.nugget, ["auto"])
            seed = draw_seed(self.random_state)
            fitted = SubsetGP.of(inputs, response, seed, separable, size, nugget)
            self.subset_, self._inputs, self._output, self._gp = fitted
            self.theta_ = fitted.theta if separable else float(fitted.theta[0])
            self.nugget_ = fitted.gp.kernel.nugget
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The mean at each row of `X`, and with `return_std` the std of a new observation."""
        sites = check_sites(self, X)
        if not len(sites):
            return (np.empty(0), np.empty(0)) if return_std else np.empty(0)
        work = partial(self._predict_chunk, bool(return_std))
        out = Dispatcher(1).map(work, [sites], lambda Z: np.arange(len(Z)))
        mean, std = self._output.restore(out.mean), self._output.width * out.std(True)
        return (mean, std) if return_std else mean

    def _predict_chunk(self, with_std: bool, X: Floats) -> Moments:
        Z = self._inputs.apply(X)
        mean, latent, _ = self._gp.evaluate(Z, variance=with_std, gradient=False)
        if with_std:  # nothing shows what a column does that was constant
            latent = latent + self._inputs.departures(X).any(axis=1)
        return Moments(mean, latent=latent, noise=np.full(len(X), self._gp.variance * self.nugget_))


class LengthscaleScaler(OneToOneFeatureMixin, TransformerMixin, Versioned):
    """Divide each column by its lengthscale in a separable GP on a subset: the paper's pre-scaling.

    Parameters
    ----------
    n : int, default=1000
        Rows in the subset.
    random_state : int, generator or None, default=0
        Picks the subset.

    Attributes
    ----------
    scales_ : ndarray of shape (columns,)
        The square roots of the fitted thetas.

    Examples
    --------
    >>> from sklearn_lagp import LengthscaleScaler, datasets
    >>> X, y = datasets.make_borehole(200, random_state=0)
    >>> int(LengthscaleScaler().fit(X, y).scales_.argmin())  # the well's radius matters most
    0
    """

    def __init__(self, n: int = 1000, *, random_state: Any = 0) -> None:
        self.n = n
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> LengthscaleScaler:
        """Learn the scales from `X` and `y`. Returns the transformer."""
        with all_or_nothing(self):
            gp = SubsetGPRegressor(self.n, separable=True, random_state=self.random_state)
            training = check_training(self, X, y)
            refuse_categories(self)
            self.scales_ = np.sqrt(gp.fit(*training).theta_)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Divide each column of `X` by its scale."""
        return np.asarray(check_sites(self, X) / self.scales_)

    def inverse_transform(self, X: ArrayLike) -> Floats:
        """Multiply each column of `X` by its scale."""
        check_is_fitted(self)
        scaled = check_array(X, dtype=np.float64)
        if scaled.shape[1] != len(self.scales_):
            raise ValueError(f"X has {scaled.shape[1]} columns, but fit saw {len(self.scales_)}.")
        return np.asarray(scaled * self.scales_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
