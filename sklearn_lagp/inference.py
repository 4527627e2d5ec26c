"""Ways to set theta, the squared lengthscale, at each site."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial.distance import pdist
from sklearn.base import BaseEstimator

from ._core import native
from ._engine import engine
from ._gp.data import Sites, TrainingData
from ._inputs.checks import check_choice, check_flag, check_pair, check_positive
from ._saving import saved_as
from ._types import Floats, Ints

__all__ = ["FixedTheta", "GlobalTheta", "Inference", "LocalTheta"]

_Pair = tuple[float, float]
_Prior = tuple[float, float, float, float]  # low, high, Gamma shape, Gamma rate

# How strongly local values shrink to the global ones, as the prior's shape less 1, firmest first.
_THETA_PRIOR_STRENGTHS = (200.0, 20.0, 3.0)
_NUGGET_PRIOR_STRENGTHS = (20.0, 1.0, 0.15)


@dataclass(frozen=True)
class ThetaRange:
    """The paper's defaults for theta, from the squared distances among sampled rows."""

    start: float
    low: float
    high: float

    @classmethod
    def of(cls, X: Floats, rng: np.random.Generator) -> ThetaRange:
        squares = pdist(X[rng.choice(len(X), min(len(X), 1000), replace=False)], "sqeuclidean")
        if not squares.all():
            squares = squares[squares > 0]
        if not len(squares):
            return cls(1.0, 1.0, 1.0)
        # The first decile. np.quantile takes several times as long, which shows in a classic fit.
        below, share = divmod(0.1 * (len(squares) - 1), 1)
        squares.partition(k := int(below))
        decile = np.quantile([squares[k], squares[min(k + 1, len(squares) - 1) :].min()], share)
        values = decile, squares.min() / 2, squares.max()
        return cls(*(max(float(value), 1.5e-8) for value in values))


@dataclass(frozen=True)
class GlobalFit:
    """What `fit` has settled by the time local inference is set up."""

    theta: float  # of the first search
    nugget: float
    local_nugget: bool  # whether each site is to adjust the nugget
    classic: ThetaRange | None  # None if theta was learned
    room: _Pair = (0.0, np.inf)  # the least and greatest factor on theta that the kernel allows


class Inference(BaseEstimator, ABC):
    """Base class of theta inference. A subclass implements `infer`.

    As with any scikit-learn object, ``__init__`` only stores its parameters. Several threads may
    call `infer` at once, so it must not change the object.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lagp import Inference, LocalApproxGPRegressor
    >>> class DesignRadius(Inference):
    ...     def infer(self, data, sites, design):
    ...         return ((data.X[design] - sites.X[:, None]) ** 2).sum(axis=2).max(axis=1)
    >>> model = LocalApproxGPRegressor.classic(n=3, search="nn", inference=DesignRadius())
    >>> model.fit([[0], [1], [2], [3]], [0, 1, 4, 9]).predict_local([[0]]).theta
    array([4.])
    """

    @abstractmethod
    def infer(self, data: TrainingData, sites: Sites, design: Ints) -> Floats:
        """Set theta for each site.

        Parameters
        ----------
        data : TrainingData
            The distinct training rows.
        sites : Sites
            A batch of sites, with the theta their designs were searched under.
        design : ndarray of int, shape (sites, n)
            Row numbers of ``data.X``.

        Returns
        -------
        ndarray of shape (sites,) or (sites, columns)
            Positive squared lengthscales, in the units of ``data.X``.
        """

    def check(self) -> None:
        """Raise ValueError if the parameters are not valid. Called by `fit`."""

    def first_theta(self, classic: ThetaRange | None) -> float | None:
        """The theta of the first search, or None for `fit` to learn it.

        `classic` holds the paper's defaults when no setting is "auto", and is otherwise None.
        """
        return None if classic is None else classic.start

    def finalists(self, fit: GlobalFit) -> list[Inference]:
        """Ready-to-run versions of this object, safest first. `fit` keeps the best."""
        if fit.local_nugget:
            raise ValueError(
                f"nugget='local' clashes with inference={type(self).__name__}, which sets only "
                "theta. Use LocalTheta, or another nugget."
            )
        return [self]

    def update(self, data: TrainingData, sites: Sites, design: Ints) -> Sites:
        """The sites with their inferred theta."""
        return sites.with_values(np.ascontiguousarray(self.infer(data, sites, design), float))


class _UniformTheta(Inference):
    def infer(self, data: TrainingData, sites: Sites, design: Ints) -> Floats:
        return sites.theta

    def finalists(self, fit: GlobalFit) -> list[Inference]:
        if not fit.local_nugget:
            return [self]
        return LocalTheta(bounds=(fit.theta, fit.theta), prior=None).finalists(fit)


@dataclass(eq=False, repr=False)
class FixedTheta(_UniformTheta):
    """The given theta at every site.

    Parameters
    ----------
    theta : float
        The squared lengthscale, in the units of ``X / scales_``.
    """

    theta: float

    def check(self) -> None:
        check_positive("theta", self.theta)

    def first_theta(self, classic: ThetaRange | None) -> float:
        return float(self.theta)


class GlobalTheta(_UniformTheta):
    """One theta for every site, learned in `fit` by the likelihood."""

    def first_theta(self, classic: ThetaRange | None) -> None:
        return None


@dataclass(eq=False, repr=False)
class LocalTheta(Inference):
    """The posterior mode of theta on each site's design.

    With every setting of the estimator fixed, the defaults are the paper's, and come from the
    squared distances between rows. Otherwise they centre on the theta that `fit` learned, with a
    prior as firm as held-out rows call for.

    Parameters
    ----------
    start : float or None, default=None
        The theta of the first search, from which the optimiser starts.
    bounds : (float, float) or None, default=None
        The least and greatest theta.
    prior : (float, float), "auto" or None, default="auto"
        Shape and rate of a Gamma prior. None is maximum likelihood.
    separable : bool, default=False
        Whether each input column has its own theta. The next stage searches under them.
    nugget_bounds : (float, float) or None, default=None
        The least and greatest nugget, with ``nugget="local"``.
    nugget_prior : (float, float), "auto" or None, default="auto"
        The nugget's Gamma prior, with ``nugget="local"``. "auto" shrinks it to the global nugget.
    """

    start: float | None = None
    bounds: _Pair | None = None
    prior: _Pair | str | None = "auto"
    separable: bool = False
    nugget_bounds: _Pair | None = None
    nugget_prior: _Pair | str | None = "auto"

    def check(self) -> None:
        check_flag("separable", self.separable)
        for prefix in ("", "nugget_"):
            bounds, prior = getattr(self, prefix + "bounds"), getattr(self, prefix + "prior")
            if bounds is not None:
                low, high = check_pair(prefix + "bounds", bounds, "(low, high) or None")
                if low > high:
                    raise ValueError(f"{prefix}bounds must be (low, high), got {bounds!r}.")
            if isinstance(prior, str):
                check_choice(prefix + "prior", prior, ["auto"], "None or (shape, rate)")
            elif prior is not None:
                check_pair(prefix + "prior", prior, "(shape, rate), 'auto' or None")
        if self.start is not None:
            start = check_positive("start", self.start)
            if self.bounds is not None and not self.bounds[0] <= start <= self.bounds[1]:
                raise ValueError(f"start={start} must lie within bounds={self.bounds}.")

    def first_theta(self, classic: ThetaRange | None) -> float | None:
        if self.start is not None:
            return float(self.start)
        if classic is None:
            return None
        return classic.start if self.bounds is None else float(np.clip(classic.start, *self.bounds))

    def _theta_priors(self, fit: GlobalFit) -> list[_Prior]:
        if fit.classic is None:
            bounds = np.multiply(fit.theta, (1e-3, 1e3)) if self.bounds is None else self.bounds
            low, high = np.clip(bounds, *np.multiply(fit.theta, fit.room))
            return _priors((low, high), self.prior, fit.theta, (1, 1), _THETA_PRIOR_STRENGTHS)
        default = min(fit.classic.low, fit.theta), max(fit.classic.high, fit.theta)
        bounds = default if self.bounds is None else self.bounds
        rate = float(special.gammaincinv(1.5, 0.95)) / bounds[1]  # 95% of it lies below the bound
        prior = (1.5, rate) if isinstance(self.prior, str) else self.prior
        return _priors(bounds, prior, fit.theta, (1, 1), ())

    def finalists(self, fit: GlobalFit) -> list[Inference]:
        nuggets: list[_Prior | None] = [None]
        if fit.local_nugget:
            span = max(1e-4, native.SMALLEST_NOISE / fit.nugget), 1e4
            told = self.nugget_bounds, self.nugget_prior
            nuggets = [*_priors(*told, fit.nugget, span, _NUGGET_PRIOR_STRENGTHS)]
        # Near a firm prior's centre predictions hardly move with theta, so less precision serves.
        tolerance = 0.02 if fit.classic is None and isinstance(self.prior, str) else 4e-4
        pairs = [(theta, nugget) for theta in self._theta_priors(fit) for nugget in nuggets]
        return [PosteriorMode(*pair, bool(self.separable), tolerance, cubic=True) for pair in pairs]

    def infer(self, data: TrainingData, sites: Sites, design: Ints) -> Floats:
        classic = ThetaRange.of(data.X, np.random.default_rng(0))
        start = self.first_theta(classic) or classic.start
        return self.finalists(GlobalFit(start, 0.0, False, classic))[0].infer(data, sites, design)


def _priors(
    bounds: _Pair | None,
    prior: _Pair | str | None,
    centre: float,
    span: _Pair,
    strengths: tuple[float, ...],
) -> list[_Prior]:
    """The user's prior; or for "auto" one for each strength, with its mode at `centre`."""
    low, high = (centre * span[0], centre * span[1]) if bounds is None else map(float, bounds)
    if isinstance(prior, str):
        mode = min(max(centre, low), high)
        return [(low, high, 1 + strength, strength / mode) for strength in strengths]
    shape, rate = (1, 0) if prior is None else prior
    return [(low, high, float(shape), float(rate))]


@saved_as("posterior mode")
@dataclass(eq=False, repr=False)
class PosteriorMode(Inference):
    """`LocalTheta` with its bounds and priors settled, as a fitted model holds it."""

    theta_prior: _Prior
    nugget_prior: _Prior | None
    separable: bool
    tolerance: float
    cubic: bool = False  # whether Brent's method may step by cubics as well as parabolas

    def infer(self, data: TrainingData, sites: Sites, design: Ints) -> Floats:
        return self.update(data, sites, design).theta

    def update(self, data: TrainingData, sites: Sites, design: Ints) -> Sites:
        if self.nugget_prior is None and not self.separable:
            options = self.theta_prior, self.tolerance, self.cubic
            theta = engine().infer_theta(data, sites, design, *options)
            return sites.with_values(theta)
        # BFGS takes short steps along a ridge, so it stops at a finer step than Brent's method.
        joint = self.separable, self.theta_prior, self.nugget_prior, self.tolerance / 10
        modes = engine().infer_jointly(data, sites, design, *joint)
        theta = modes[:, :-1] if self.separable else modes[:, 0]
        return sites.with_values(theta.copy(), modes[:, -1].copy())


INFERENCES: dict[str, type[Inference]] = {"local": LocalTheta, "global": GlobalTheta}
