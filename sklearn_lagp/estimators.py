"""The two local approximate GP regressors."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.gaussian_process.kernels import Kernel

from ._estimator.regressor import BaseLocalGP
from .inference import Inference
from .search import RaySearch, Search

__all__ = ["LocalApproxGPRegressor", "RayLocalGPRegressor"]


class LocalApproxGPRegressor(BaseLocalGP):
    """Gaussian process regression from a small design chosen for each site.

    A *site* is a point to predict, and its *design* is the `n` training rows from which it is
    predicted. *Theta* is the kernel's squared lengthscale. `fit` learns every setting that is
    "auto", and `classic` fixes them all.

    Parameters
    ----------
    n : int or "auto", default="auto"
        Rows in each local design, up to 2,000. It is capped at the number of rows. In this and
        the next two, "auto" is the cheapest that predicts held-out rows about as well as 50 rows,
        exhaustive ALC and a local theta do.
    search : str or Search, default="auto"
        How designs are chosen: "auto", "nn", "exhaustive-alc" (or "alc"), "rays", "mspe", "fisher",
        or a search object. By name, exhaustive ALC in learned scales takes fewer candidates than
        its object does, unless the rows leave gaps.
    inference : str or Inference, default="auto"
        How theta is set: "auto", "local" (at each site), "global", or an inference object.
    stage : int, default=1
        Rounds of search then inference. Each searches with the theta of the one before.
    kernel : str or kernel object, default="auto"
        "gaussian", "matern12", "matern32", "matern52", "matern72", or "auto" to choose one.
        With ``scaling="auto"``, "auto" may also add terms, as for lines or stations. An object is a
        sum of products of `sklearn_lagp.kernels`, or of scikit-learn's `RBF`, `Matern`,
        `ExpSineSquared`, `ConstantKernel` and `WhiteKernel`.
    nugget : float, "auto" or "local", default="auto"
        Noise variance as a share of the process variance. "auto" learns one value; "local" then
        adjusts it at each site, or follows the spread among repeated rows if there are many.
    scaling : "auto", "subset", array-like of shape (columns,) or None, default="auto"
        What each column is divided by. "auto" learns it by the likelihood, and "subset"
        is the paper's pre-scaling (`LengthscaleScaler`).
    mean : {"auto", "zero", "constant", "subset", "linear"} or regressor, default="auto"
        "constant" is estimated at each site. "subset" is a global GP with local GPs on its
        residuals; on up to 1,000 rows that GP is exact, and `n` and `search` hardly matter. "auto"
        chooses between that and one constant for all sites, and may add a linear trend, cycles or
        an additive trend. "linear" has a slope in every column. A scikit-learn regressor is cloned
        and cross-fitted, so that the GPs model residuals that it has not seen.
    warp : "auto" or None, default="auto"
        Whether `fit` may take logarithms of single columns, and rotate a few, where that clearly
        helps. It does so only with ``scaling="auto"``, and not for a kernel object.
    likelihood : str, default="gaussian"
        "student_t" for noise with heavy tails; "poisson" or "negative_binomial" for counts;
        "binomial" for shares of trials; "gamma" for positive amounts; and "tweedie" for amounts
        that are often zero. `predict` gives y's expected value.
    y_transform : {None, "log", "sqrt"}, default=None
        The scale on which y is modelled. Every result comes back in y's own units.
    y_bounds : (low, high) or None, default=None
        The range that y and its predictions may touch but cannot leave. None is an open side.
    outliers : {"auto", "keep"}, default="auto"
        "auto" sets aside gross errors in y, such as -9999, and lets other extreme values affect
        only their surroundings. Both give an `OutlierWarning`. With "keep", or with every setting
        fixed, all rows are fitted alike.
    patches : bool, default=False
        Whether neighbouring sites share local GPs of ``2 * n`` rows, blended smoothly. The mean and
        std are then continuous, and many sites in a few columns are predicted far faster.
    n_components : int, "auto" or None, default=None
        Models many outputs in the same units, such as a curve, through this many principal
        components. "auto" adds them while they lower the error. The std includes what they miss.
    outputs : {"separate", "joint"}, default="separate"
        "joint" is cokriging: it learns how the columns of y are correlated at each scale, predicts
        each from the others too wherever that helps, and draws them together.
    calibrate : bool, default=True
        Whether to correct the std and the intervals by the errors at held-out training rows, both
        among the other rows and away from them.
    n_jobs : int or None, default=None
        Workers: None is 1 unless `joblib.parallel_config` says otherwise, and -1 is all cores.
        Results do not depend on it.
    device : str, default="cpu"
        Where the local GPs run: "cpu", "cuda", or a GPU by its number, such as "cuda:1". Like
        `n_jobs`, it can be changed after `fit`. A GPU needs the ``cuda`` extra.
    verbose : int, default=0
        1 shows a progress bar while fitting, predicting and simulating.
    random_state : int, generator or None, default=0
        Seeds the samples of rows that `fit` draws, as for calibration. The kernel does not use it.

    Attributes
    ----------
    scales_ : ndarray of shape (columns,)
        What each column is divided by, after any warp or rotation. With several targets, this and
        the next seven attributes gain a first axis.
    kernel_ : str
        The kernel's name. If it has several terms, this names the main one.
    theta_ : float
        The global squared lengthscale, in the units of ``X / scales_``. Each site starts from it.
    nugget_ : float
        The global nugget.
    mean_ : str
        "zero", "constant", "subset", "linear", "additive" or "regressor".
    n_ : int
        The `n` that was given, or that `fit` chose.
    search_ : str or Search
        Likewise.
    inference_ : str or Inference
        Likewise.
    covariance_ : kernel object
        The fitted kernel of y, with its noise. With several targets, a list of them.
    outliers_ : ndarray of bool, of the shape of y
        True for the training values that were set aside.
    components_ : ndarray of shape (components, outputs)
        With `n_components`. The attributes above then have an entry for each component.
    n_components_ : int
        The number of components.
    output_correlation_ : ndarray of shape (targets, targets)
        With ``outputs="joint"``: the correlations between the outputs, without their noise.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        The column names, if X had any.

    Examples
    --------
    >>> from sklearn_lagp import LocalApproxGPRegressor, datasets
    >>> X, y = datasets.make_borehole(3000, random_state=0)
    >>> model = LocalApproxGPRegressor().fit(X[:2500], y[:2500])
    >>> mean, std = model.predict(X[2500:], return_std=True)
    >>> bool(abs(mean - y[2500:]).mean() < 0.05)
    True
    """

    def __init__(
        self,
        n: int | str = "auto",
        *,
        search: str | Search = "auto",
        inference: str | Inference = "auto",
        stage: int = 1,
        kernel: str | Kernel = "auto",
        nugget: float | str = "auto",
        scaling: str | ArrayLike | None = "auto",
        mean: str | BaseEstimator = "auto",
        warp: str | None = "auto",
        likelihood: str = "gaussian",
        y_transform: str | None = None,
        y_bounds: tuple[float | None, float | None] | None = None,
        outliers: str = "auto",
        patches: bool = False,
        n_components: int | str | None = None,
        outputs: str = "separate",
        calibrate: bool = True,
        n_jobs: int | None = None,
        device: str = "cpu",
        verbose: int = 0,
        random_state: Any = 0,
    ) -> None:
        self.search = search
        self.n = n
        self.inference = inference
        self.stage = stage
        self.kernel = kernel
        self.nugget = nugget
        self.scaling = scaling
        self.mean = mean
        self.warp = warp
        self.likelihood = likelihood
        self.y_transform = y_transform
        self.y_bounds = y_bounds
        self.outliers = outliers
        self.patches = patches
        self.n_components = n_components
        self.outputs = outputs
        self.calibrate = calibrate
        self.n_jobs = n_jobs
        self.device = device
        self.verbose = verbose
        self.random_state = random_state


class RayLocalGPRegressor(BaseLocalGP):
    """`LocalApproxGPRegressor` with designs found along rays.

    It has the same attributes and methods, and the same parameters except `search`.

    Parameters
    ----------
    n : int or "auto", default="auto"
        As in `LocalApproxGPRegressor`.
    rays : int or None, default=None
        Rays searched at a time. None is one for each input column.
    inference, stage, kernel, nugget, scaling, mean, warp, likelihood, y_transform, y_bounds
        As in `LocalApproxGPRegressor`.
    outliers, patches, n_components, outputs, calibrate, n_jobs, device, verbose, random_state
        As in `LocalApproxGPRegressor`.

    Examples
    --------
    >>> from sklearn_lagp import RayLocalGPRegressor, datasets
    >>> X, y = datasets.make_wave2d(5000, random_state=0)
    >>> model = RayLocalGPRegressor.classic(rays=1).fit(X, y)
    >>> model.predict([[1.0, 1.0]]).round(2)
    array([-1.02])
    """

    def __init__(
        self,
        n: int | str = "auto",
        *,
        rays: int | None = None,
        inference: str | Inference = "auto",
        stage: int = 1,
        kernel: str | Kernel = "auto",
        nugget: float | str = "auto",
        scaling: str | ArrayLike | None = "auto",
        mean: str | BaseEstimator = "auto",
        warp: str | None = "auto",
        likelihood: str = "gaussian",
        y_transform: str | None = None,
        y_bounds: tuple[float | None, float | None] | None = None,
        outliers: str = "auto",
        patches: bool = False,
        n_components: int | str | None = None,
        outputs: str = "separate",
        calibrate: bool = True,
        n_jobs: int | None = None,
        device: str = "cpu",
        verbose: int = 0,
        random_state: Any = 0,
    ) -> None:
        self.rays = rays
        self.n = n
        self.inference = inference
        self.stage = stage
        self.kernel = kernel
        self.nugget = nugget
        self.scaling = scaling
        self.mean = mean
        self.warp = warp
        self.likelihood = likelihood
        self.y_transform = y_transform
        self.y_bounds = y_bounds
        self.outliers = outliers
        self.patches = patches
        self.n_components = n_components
        self.outputs = outputs
        self.calibrate = calibrate
        self.n_jobs = n_jobs
        self.device = device
        self.verbose = verbose
        self.random_state = random_state

    def _parameters(self) -> dict[str, Any]:
        return {**super()._parameters(), "search": RaySearch(rays=self.rays)}
