"""The local approximate GP classifier."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils.class_weight import compute_class_weight

from ._data.dataset import Dataset
from ._estimator.fitted import FittedTargets
from ._fit.classes.pipeline import fit_classes
from ._fit.classes.trials import against_the_rest, trials_of
from ._fit.pipeline import fit_target
from ._inputs.checks import check_count, draw_seed, is_word
from ._inputs.validation import (
    all_or_nothing,
    check_groups,
    check_labelled,
    check_sites,
    check_weights,
)
from ._model.classes import ClassTarget
from ._model.results import warn_of_jitter
from ._model.target import Target
from ._observation.linked import Linked
from ._parallel import one_blas_thread
from ._predictors.moments import VARIANCES, Moments
from ._reports.summary import Summary, describe
from ._types import Floats, Ints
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
_FEW_LABELS = 2000  # rows times classes: a GP for each class is then quick, and says more
_LEAST_PROBABILITY = 1e-300


class LocalApproxGPClassifier(ClassifierMixin, FittedTargets):
    """Gaussian process classification from a small design chosen for each site.

    With two classes, a latent GP gives the log odds, and is fitted by expectation propagation. With
    more, a small table gets such a GP for each class against the rest. On a larger one, GPs under
    one kernel regress each class's indicator, and a softmax that is fitted to held-out rows turns
    their estimates into probabilities.

    Parameters
    ----------
    n : int or "auto", default="auto"
        Rows in each local design, as in `LocalApproxGPRegressor`.
    search : str or Search, default="auto"
        As in `LocalApproxGPRegressor`; "rays" or a `RaySearch` searches along rays.
    kernel : str or kernel object, default="auto"
        As in `LocalApproxGPRegressor`, for the latent function.
    class_weight : dict, "balanced" or None, default=None
        A factor on the weight of each class's rows, and so on its odds. "balanced" gives all the
        classes the same total weight.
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
    scales_, kernel_, theta_, nugget_, mean_, n_, search_, covariance_
        As in `LocalApproxGPRegressor`, of the latent function. With more than two classes, they
        have an entry for each that has any weight.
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

    __metadata_request__fit = {"groups": False}  # noqa: RUF012
    _factors: Floats | None = None  # on each class's odds; 0 for one that is not modelled

    def __init__(
        self,
        n: int | str = "auto",
        *,
        search: str | Search = "auto",
        kernel: str | Kernel = "auto",
        class_weight: dict[Any, float] | str | None = None,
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
        self.class_weight = class_weight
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
            NaN, None or NA is a value that was not recorded.
        y : array-like of shape (rows,)
            Labels of any kind.
        sample_weight : array-like of shape (rows,), optional
            How much each row matters, on any scale; 0 drops it. A whole number acts as so many
            copies of the row.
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
            data = self._imputed(Dataset(inputs, np.zeros(len(inputs)), weight=weight, groups=held))
            self.classes_, codes = np.unique(labels, return_inverse=True)
            factors = self._class_weights(labels, np.bincount(codes, data.filled("weight")))
            if (modelled := np.count_nonzero(factors)) < 2:
                left = self.classes_[factors > 0].tolist()
                only = f"only one class, {left[0]!r}," if left else "no class"
                raise ValueError(
                    f"y has {only} among the rows of positive weight. Give rows of at least 2 "
                    "classes."
                )
            kept = (data.filled("weight") > 0) & (factors[codes] > 0)
            numbers = (np.cumsum(factors > 0) - 1).astype(np.float64)
            cells, place, units = trials_of(data.with_y(numbers[codes]).without(~kept))
            factors[factors > 0] *= units
            self._factors = factors / factors.max()
            self._flat, self._pandas = bool(modelled == 2), hasattr(X, "iloc")
            rows = int(place[-1]) + 1
            apart = self._flat or rows * modelled <= _FEW_LABELS
            own = range(self._flat, modelled) if apart else range(1)
            with self._fitting(self._settings(), rows, len(own)) as settings:
                if apart:
                    self._keep([fit_target(against_the_rest(cells, k), settings) for k in own])
                else:
                    self._keep([fit_classes(cells, settings)] * modelled)
                    del self._targets[1:]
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
        return np.array(self._moments(check_sites(self, X))[0])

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
        return logs[:, 1] - logs[:, 0] if len(self.classes_) == 2 else logs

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
        _, mean, variance = self._moments(check_sites(self, X))
        return (mean[:, 1], variance[:, 1]) if len(self.classes_) == 2 else (mean, variance)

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
        draws = count * (1 if self._shared is None else len(self._modelled))
        latent = self._outputs.simulate(sites, draws, rng)
        errors = np.hstack([out.errors / np.sqrt(out.latent[:, None] + 1e-300) for out in latent])
        errors = errors.reshape(len(sites), errors.shape[1] // count, count)
        chances, _, variance = self._moments(sites, latent)[..., self._modelled, None]
        # Each GP's error, plus the noise of one label, gives a uniform number for each site.
        variance = variance[:, -errors.shape[1] :]
        errors = variance**0.5 * errors + _LOGISTIC_VARIANCE**0.5 * rng.normal(size=errors.shape)
        logs = special.log_ndtr(errors / np.sqrt(variance + _LOGISTIC_VARIANCE))
        classes = self.classes_[self._modelled]
        if self._flat:
            return classes[1 * (logs[:, 0] > np.log(chances[:, 0]))]
        return classes[(-logs / chances).argmin(axis=1)]  # a race of exponentials

    def summary(self) -> str:
        """What `fit` found, how it did on held-out rows, and how much each input matters.

        Returns
        -------
        str
            A few lines. An input's relevance is its share of the squared change in the prediction
            when that input alone is taken from another row: a total Sobol index.
        """
        if (target := self._shared) is None:
            return super().summary()
        shares = (f"{self._label(k)}{rate:.1%}" for k, rate in enumerate(target.rates))
        notes = [f"one kernel serves every class; the base rates are {', '.join(shares)}"]
        with (dispatcher := self._settings().dispatcher).team():
            return Summary(describe(target, self._modelled_names, None, dispatcher, notes))

    def _class_weights(self, labels: Any, totals: Any) -> Floats:
        """They are 0 for a class whose rows have no weight."""
        if is_word(self.class_weight, "balanced"):
            return np.asarray((totals > 0) / np.maximum(totals, 1e-300))
        if not (self.class_weight is None or isinstance(self.class_weight, dict)):
            raise ValueError(
                "class_weight must be None, 'balanced', or a dict from labels to weights; got "
                f"{self.class_weight!r}."
            )
        given = compute_class_weight(self.class_weight, classes=self.classes_, y=labels)
        weights = np.asarray(check_weights(given, len(given), "class_weight"))
        return np.where(totals > 0, weights, 0.0)

    @property
    def _shared(self) -> ClassTarget | None:
        """Otherwise each target is of one class against the rest."""
        target = self._outputs.targets[0]
        return target if isinstance(target, ClassTarget) else None

    @property
    def _described(self) -> Sequence[Target]:
        return self._targets * (1 if self._shared is None else len(self._modelled))

    @property
    def _modelled(self) -> Ints:
        return np.flatnonzero(self._weights)

    @property
    def _weights(self) -> Floats:
        return np.ones(len(self.classes_)) if self._factors is None else self._factors

    def _moments(self, sites: Floats, latent: list[Moments] | None = None) -> Floats:
        """(3, sites, classes): the probabilities, and the means and variances of the log odds."""
        weights, least = self._weights[self._modelled], _LEAST_PROBABILITY
        if (target := self._shared) is not None:
            out = target.logits(sites, self._dispatcher())
            warn_of_jitter([out.jittered])
            logs, variance = special.log_softmax(out.mean + np.log(weights), axis=1), out.latent
            chances = np.exp(logs)
            mean = logs - np.log(np.maximum(-np.expm1(logs), np.finfo(float).eps))
        else:
            models: Any = [each.observation for each in self._targets]
            latent = latent or self._outputs.predict(sites, VARIANCES)
            mean, variance = np.stack(list(map(Linked.corrected, models, latent)), axis=2)
            if self._flat:  # the smaller is worked out, so that it keeps its digits
                less = models[0].expected(-np.abs(mean[:, 0]), variance[:, 0])[:, None]
                chances = np.where(mean * [-1, 1] > 0, 1 - less, less) * weights
                mean = (mean + np.log(weights[1] / weights[0])) * [-1, 1]
            else:
                chances = np.column_stack(list(map(models[0].expected, mean.T, variance.T)))
                both = np.array([chances, chances := chances * weights])
                rest = (both.sum(axis=2, keepdims=True) - both).clip(least)
                mean = mean + np.log(weights * rest[0] / rest[1])
        whole = np.zeros((3, len(sites), len(self.classes_)))
        whole[1] = np.log(least)
        for table, part in zip(whole, (chances, mean, variance), strict=True):
            table[:, self._modelled] = part
        whole[0] = np.maximum(whole[0] / whole[0].sum(axis=1, keepdims=True), least)
        return whole

    def _parameters(self) -> dict[str, Any]:
        return _FIXED | vars(self)

    def _label(self, target: int) -> str:
        return "" if self._flat else f"class {self.classes_[self._modelled[target]]}: "
