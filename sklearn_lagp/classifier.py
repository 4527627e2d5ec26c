"""The local approximate GP classifier."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.gaussian_process.kernels import Kernel

from ._data.dataset import Dataset, merge
from ._estimator.fitted import FittedTargets
from ._fit.pipeline import fit_target
from ._inputs.checks import check_count, draw_seed
from ._inputs.validation import (
    all_or_nothing,
    check_groups,
    check_labelled,
    check_sites,
    check_weights,
)
from ._observation.linked import Linked
from ._parallel import one_blas_thread
from ._predictors.moments import VARIANCES, Moments
from ._types import Floats
from .search import Search

__all__ = ["LocalApproxGPClassifier"]

#: The regressor's parameters that have one sensible value here.
_FIXED = {
    "likelihood": "binomial",
    "nugget": 0.0,
    "inference": "global",
    "stage": 1,
    "scaling": "auto",
    "mean": "auto",
    "warp": "auto",
    "y_transform": None,
    "outliers": "keep",
}
_LOGISTIC_VARIANCE = np.pi**2 / 3
_LEAST_PROBABILITY = 1e-300


class LocalApproxGPClassifier(ClassifierMixin, FittedTargets):
    """Gaussian process classification from a small design chosen for each site.

    A latent GP gives the log odds, and is fitted by expectation propagation. With more than two
    classes, each has a GP against the rest, and their probabilities are scaled to sum to 1.

    Parameters
    ----------
    n : int, default=50
        Rows in each local design.
    search : str or Search, default="exhaustive-alc"
        As in `LocalApproxGPRegressor`; "rays" or a `RaySearch` searches along rays.
    kernel : str or kernel object, default="auto"
        As in `LocalApproxGPRegressor`, for the latent function.
    patches : bool, default=False
        Whether neighbouring sites share local GPs, which makes a map smooth and far faster.
    calibrate : bool, default=True
        Whether to correct the probabilities by held-out training rows, both among the other rows
        and away from them.
    n_jobs : int or None, default=None
        The number of workers, where -1 is all cores. Results do not depend on it.
    device : str, default="cpu"
        Where the local GPs run: "cpu", "cuda", or a GPU by its number, such as "cuda:1". Like
        `n_jobs`, it can be changed after `fit`. A GPU needs the ``cuda`` extra.
    verbose : int, default=0
        1 shows a progress bar while fitting, predicting and simulating.
    random_state : int, generator or None, default=0
        Seeds the samples of rows that calibration draws.

    Attributes
    ----------
    classes_ : ndarray of shape (classes,)
        The labels, sorted.
    scales_, kernel_, theta_, nugget_, mean_, covariance_
        As in `LocalApproxGPRegressor`, of the latent function. With more than two classes, they
        have an entry for each.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        The column names, if X had any.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lagp import LocalApproxGPClassifier
    >>> X = np.random.default_rng(0).uniform(-1, 1, (400, 2))
    >>> model = LocalApproxGPClassifier().fit(X, np.where(np.hypot(*X.T) < 0.6, "in", "out"))
    >>> model.predict([[0.1, 0.2], [0.9, 0.5]]).tolist()
    ['in', 'out']
    """

    __metadata_request__fit = {"groups": False, "sample_weight": False}  # noqa: RUF012

    def __init__(
        self,
        n: int = 50,
        *,
        search: str | Search = "exhaustive-alc",
        kernel: str | Kernel = "auto",
        patches: bool = False,
        calibrate: bool = True,
        n_jobs: int | None = None,
        device: str = "cpu",
        verbose: int = 0,
        random_state: Any = 0,
    ) -> None:
        self.n = n
        self.search = search
        self.kernel = kernel
        self.patches = patches
        self.calibrate = calibrate
        self.n_jobs = n_jobs
        self.device = device
        self.verbose = verbose
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> LocalApproxGPClassifier:
        """Learn the latent GPs.

        Parameters
        ----------
        X : array-like of shape (rows, columns)
            Inputs, in any units. A frame may also hold dates, durations, booleans and categories.
        y : array-like of shape (rows,)
            Labels of any kind.
        sample_weight : array-like of shape (rows,), optional
            How many observations each row counts as; 0 drops it.
        groups : array-like of shape (rows,), optional
            The hole, line or subject of each row, if new groups are what you will predict.

        Returns
        -------
        self
            The estimator. If fitting fails, it is left as it was.
        """
        with all_or_nothing(self), one_blas_thread():
            inputs, labels = check_labelled(self, X, y)
            weight = check_weights(sample_weight, len(inputs))
            held = check_groups(groups, len(inputs))
            data = Dataset(inputs, np.zeros(len(inputs)), weight=weight, groups=held)
            kept = data.filled("weight") > 0
            self.classes_, codes = np.unique(labels[kept], return_inverse=True)
            if len(self.classes_) < 2:
                raise ValueError(
                    f"y has only one class, {self.classes_.tolist()[0]!r}, among the rows of "
                    "positive weight. Give rows of at least 2 classes."
                )
            self._flat, self._pandas = len(self.classes_) == 2, hasattr(X, "iloc")
            # The replicates of a row are the trials of one binomial.
            rows, distinct = merge(data := data.take(kept))
            distinct = np.arange(len(codes)) if distinct is None else distinct
            modelled, trials = range(self._flat, len(self.classes_)), rows.filled("weight")
            with self._fitting(self._settings(), len(trials), len(modelled)) as settings:
                targets = []
                for k in modelled:
                    share = np.bincount(distinct, data.filled("weight") * (codes == k)) / trials
                    own = Dataset(rows.X, np.minimum(share, 1), weight=trials, groups=rows.groups)
                    targets.append(fit_target(own, settings))
                self._keep(targets)
        return self

    def predict(self, X: ArrayLike) -> Any:
        """The likeliest class at each site.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.

        Returns
        -------
        ndarray of shape (sites,)
            Labels from `classes_`.
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(self, X: ArrayLike) -> Floats:
        """The probability of each class, averaged over the latent function's uncertainty.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.

        Returns
        -------
        ndarray of shape (sites, classes)
            In the order of `classes_`.
        """
        return self._probabilities(*self._log_odds(self._latent(X, VARIANCES)[1]))

    def predict_log_proba(self, X: ArrayLike) -> Floats:
        """The log of `predict_proba`.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.

        Returns
        -------
        ndarray of shape (sites, classes)
            The log probabilities, which are always finite.
        """
        return np.log(self.predict_proba(X))

    def decision_function(self, X: ArrayLike) -> Floats:
        """The log odds of the second class; with more than two, the log probability of each.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.

        Returns
        -------
        ndarray of shape (sites,) or (sites, classes)
            It ranks sites and classes as `predict_proba` does.
        """
        logs = self.predict_log_proba(X)
        return logs[:, 1] - logs[:, 0] if self._flat else logs

    def latent_mean_and_variance(self, X: ArrayLike) -> tuple[Floats, Floats]:
        """The mean and variance of the log odds of the second class, or of each against the rest.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.

        Returns
        -------
        mean, variance : ndarray of shape (sites,) or (sites, classes)
            The moments of the latent function, after calibration.
        """
        mean, variance = self._log_odds(self._latent(X, VARIANCES)[1])
        return (mean[0], variance[0]) if self._flat else (mean.T, variance.T)

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0) -> Any:
        """Draw labels jointly over the sites, with the probabilities of `predict_proba`.

        Parameters
        ----------
        X : array-like of shape (sites, columns)
            The sites.
        n_samples : int, default=1
            The number of draws.
        random_state : int, generator or None, default=0
            Seeds the draws.

        Returns
        -------
        ndarray of shape (sites, n_samples)
            Labels from `classes_`.
        """
        count = check_count("n_samples", n_samples)
        rng, sites = np.random.default_rng(draw_seed(random_state)), check_sites(self, X)
        latent, logs = self._outputs.simulate(sites, count, rng), []
        means, variances = self._log_odds(latent)
        # Each GP's error, plus the noise of one label, gives a uniform number for each site.
        for model, out, variance in zip(self._models, latent, variances, strict=True):
            error = model.slope * out.unit * out.errors
            error += _LOGISTIC_VARIANCE**0.5 * rng.standard_normal(error.shape)
            logs.append(special.log_ndtr(error / np.sqrt(variance + _LOGISTIC_VARIANCE)[:, None]))
        chances = self._probabilities(means, variances).T[:, :, None]
        if self._flat:
            return self.classes_[(logs[0] > np.log(chances[0])).astype(np.int64)]
        return self.classes_[(-np.array(logs) / chances).argmin(axis=0)]  # a race of exponentials

    @property
    def _models(self) -> list[Linked]:
        return [each.observation for each in self._targets if isinstance(each.observation, Linked)]

    def _log_odds(self, latent: list[Moments]) -> Floats:
        """Their means and variances, (2, targets, sites)."""
        return np.stack(list(map(Linked.corrected, self._models, latent)), axis=1)

    def _probabilities(self, mean: Floats, variance: Floats) -> Floats:
        expected = self._models[0].expected
        if self._flat:  # the smaller is worked out, so that it keeps its digits
            less = expected(-np.abs(mean[0]), variance[0])
            chances = np.where(mean > 0, [less, 1 - less], [1 - less, less])
        else:
            chances = np.array(list(map(expected, mean, variance)))
        chances = np.maximum(chances, _LEAST_PROBABILITY)
        return np.ascontiguousarray((chances / chances.sum(axis=0)).T)

    def _parameters(self) -> dict[str, Any]:
        return _FIXED | vars(self)

    def _label(self, target: int) -> str:
        return "" if self._flat else f"class {self.classes_[target]}: "
