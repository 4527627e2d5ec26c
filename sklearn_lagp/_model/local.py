"""The method itself, for one response in scaled units: search, infer, predict."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from .._core import native
from .._engine import engine
from .._gp.data import Kriging, Sites, TrainingData
from .._inputs.replicates import Observations
from .._parallel import one_blas_thread
from .._saving import saved_as
from .._trends import ExactTrend, KernelExpansion, Trend
from .._types import Floats, Ints
from ..inference import Inference, PosteriorMode
from ..search import Search
from .calibration import Calibration
from .guards import Guards
from .line_distance import squared_distance_from_lines
from .results import LocalFits, Predictions, Request


@saved_as("local model")
@dataclass(frozen=True, eq=False)
class LocalModel:
    """A fitted local approximate GP: the rows, the kernel, any global trend, and the calibration.

    It is immutable, so that threads can share it and a failed update cannot damage it.
    """

    rows: Observations  # the distinct training rows
    data: TrainingData  # shares X with `rows`; its y is what the trend leaves
    trend: Trend
    n: int  # rows in a design
    stage: int  # rounds of search and inference
    search: Search
    inference: Inference
    theta: float | Floats  # of the first search; for each column only while `fit` is learning
    nugget: float  # of the first search
    calibration: Calibration = field(default_factory=Calibration)
    guards: Guards | None = None
    trend_alone: bool = False  # the local GPs only measure noise, and add nothing to the mean
    trend_doubt: float = 1.0  # inflates the trend's variance: `TREND_VARIANCE_INFLATION`, or 1
    has_voids: bool = False  # whether the rows lie on lines, at stations or around holes
    #: Where lines lie only a few steps apart, the weight of each column's square in the distance
    #: from them. The learned scales could bring the next line nearer than the next row.
    line_metric: Floats | None = None
    is_exact_gp: bool = False  # the trend alone, with one noise variance, so no design matters

    def to_saved(self) -> dict[str, Any]:
        return self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def sole_trend(self) -> KernelExpansion | None:
        """The global GP, if the local ones add nothing to its mean."""
        return self.trend if self.trend_alone and isinstance(self.trend, KernelExpansion) else None

    @cached_property
    def _last_steps(self) -> dict[Any, native.LastStep]:
        return {}

    @property
    def last_step(self) -> native.LastStep:
        """The calibration and the guards, as the engine in use applies them."""
        if (own := engine()) not in self._last_steps:
            columns = self.data.X.shape[1]
            self._last_steps[own] = own.LastStep(columns, self.calibration, self.guards)
        return self._last_steps[own]

    def locate(self, X: Floats) -> Ints:
        """A key for each site. Sites with near keys use the same rows, and so share the cache."""
        return native.locate(self.data, X)

    def in_lengthscales(self, log_distance: Floats) -> Floats:
        """The distance for which a site's `log_distance` stands."""
        return np.asarray(np.exp(log_distance / 2) / np.sqrt(self.theta))

    def sites_at(self, X: Floats) -> Sites:
        return Sites.at(X, self.theta, self.nugget)

    def fit_sites(self, sites: Sites, request: Request, design: Ints | None = None) -> LocalFits:
        """Search, infer and predict. `design`, if given, replaces the first stage's search."""
        with one_blas_thread():  # a user's search or inference may use it
            for stage in range(self.stage):
                if design is None or stage:
                    design = self.select(sites, self.n)
                sites = self.infer(sites, design)
        assert design is not None
        X = sites.X
        local = Kriging.of(
            self.data, sites, design, weights=request.weights, gradient=request.gradient
        )
        trend = self.trend.evaluate(X, variance=request.variance, gradient=request.gradient)
        process_variance, inferred, measured, df = self.variances(local.psi, sites, design)
        of_trend = self.trend_variance_share(local.unexplained) * trend.variance * self.trend_doubt
        latent = process_variance * local.unexplained + of_trend
        around = self.calibration.surroundings if request.variance else None
        variance_around, noise_around = (
            (process_variance, inferred) if around is None else around.at(X)
        )
        return LocalFits(
            X=X,
            design=design,
            theta=sites.theta,
            nugget=sites.nugget,
            log_likelihood=local.log_likelihood,
            jittered=local.jitter > 0,
            df=df,
            process_variance=process_variance,
            unexplained=local.unexplained,
            squared_distance=self._squared_distance(sites, design),
            mean=local.mean + trend.mean,
            latent_variance=latent if request.variance else None,
            inferred_noise=inferred,
            measured_noise=measured,
            variance_around=variance_around,
            noise_around=noise_around,
            gradient=local.gradient + trend.gradient if request.gradient else None,
            weights=local.weights,
        )

    def infer(self, sites: Sites, design: Ints) -> Sites:
        """The sites with their own theta, unless the local GPs only measure noise."""
        own = self.inference
        if self.trend_alone and isinstance(own, PosteriorMode) and own.sets_one_theta:
            return sites
        return own.update(self.data, sites, design)

    def trend_variance_share(self, unexplained: Floats) -> Floats:
        """The share of the trend's variance that is left: local GPs correct what they explain.

        With several outputs, most of it is that of a scarce one, which no residual shows.
        """
        return np.minimum(unexplained / self.data.sill + (self.data.outputs > 1), 1)

    def fit_points(self, request: Request, X: Floats) -> LocalFits:
        """`fit_sites` for new points, from which no row is held out."""
        return self.fit_sites(self.sites_at(X), request)

    def moments(self, request: Request, X: Floats) -> tuple[Floats, Floats | None]:
        """What the `last_step` gives at new points, and the gradient."""
        fits = self.fit_points(request, X)
        return self.last_step(fits.table(), X, fits.gradient), fits.gradient

    def finish(self, fits: LocalFits) -> Predictions:
        """Calibrate the variances, and hold a runaway extrapolation within the limits."""
        gradient = None if fits.gradient is None else fits.gradient.copy()
        mean, latent, noise, _ = self.last_step(fits.table(), fits.X, gradient)
        variance = None if fits.latent_variance is None else latent
        return Predictions(fits, mean, variance, noise, gradient)

    def _squared_distance(self, sites: Sites, design: Ints) -> Floats:
        """To the nearest row."""
        if self.has_voids:
            return squared_distance_from_lines(self.data, sites.X, design, self.line_metric)
        return np.asarray(((self.data.X[design[:, 0]] - sites.X) ** 2).sum(axis=1))

    def select(self, sites: Sites, n: int) -> Ints:
        """The search's designs, checked, of up to `n` rows."""
        held_out = bool(sites.gap.max() >= 0)
        n = min(n, len(self.data.X) - held_out * self.data.outputs)
        if self.is_exact_gp:
            return self.data.nearest(sites, n)
        design = np.asarray(self.search.select(self.data, sites, n))
        _check_design(design, (len(sites.X), n), len(self.data.X), type(self.search).__name__)
        design = np.array(design, dtype=np.int64, order="C")
        if held_out:
            self._replace_held_out(sites, design)
        return design

    def _replace_held_out(self, sites: Sites, design: Ints) -> None:
        """A user's search may ignore `sites.gap`; no prediction may see the rows it holds out."""
        barred = self.data.in_gaps(sites, design, 1 - 1e-9)
        if barred.any():
            nearest = self.data.nearest(sites, design.shape[1])
            for i in np.flatnonzero(barred.any(axis=1)):
                kept = design[i][~barred[i]]
                design[i] = np.append(kept, nearest[i][~np.isin(nearest[i], kept)])[
                    : len(design[i])
                ]

    def degrees_of_freedom(self, design: Ints) -> Floats:
        """A Student-t has a variance only above 2."""
        df = max(design.shape[1] - self.data.constant_mean, 3.0)
        return np.full(len(design), df if self.rows.known_noise is None else np.inf, dtype=float)

    def variances(
        self, psi: Floats, sites: Sites, design: Ints
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Each site's process variance, inferred noise, measured noise and degrees of freedom."""
        rows, known, df = self.rows, self.rows.known_noise, self.degrees_of_freedom(design)
        if known is not None:
            mass = rows.count if rows.mass is None else rows.mass
            scale = np.full(len(psi), self.data.variance)
            typical = known[design] * (1 if mass is None else mass[design])
            if self.data.outputs > 1:  # only the rows of the site's own output count
                own = self.data.X[design, -1] == sites.X[:, -1:]
                typical *= own / np.maximum(own.mean(axis=1, keepdims=True), 1e-300)
            nugget = sites.nugget * self.data.noise_factor(sites.X)
            return scale, scale * nugget, typical.mean(axis=1), df
        if self.is_exact_gp:
            assert isinstance(self.trend, ExactTrend)
            scale = np.full(len(psi), self.trend.variance * self.trend.kernel.nugget)
            return scale / self.nugget, scale, np.zeros(len(psi)), df
        inferred, measured, pooled = sites.nugget * psi, np.zeros(len(psi)), df - 2
        inferred += self.trend.absorbed_noise(design)
        if rows.count is not None and rows.spread is not None:
            measured = rows.spread[design].sum(axis=1)
            pooled += (rows.count[design] - 1).sum(axis=1)
        return psi / (df - 2), inferred / pooled, measured / pooled, df


def _check_design(design: Ints, shape: tuple[int, int], rows: int, search: str) -> None:
    if design.shape != shape or design.dtype.kind not in "iu":
        fault = f"integers of shape {shape}, not {design.dtype} of shape {design.shape}"
    elif (ordered := np.sort(design, axis=1))[:, 0].min() < 0 or ordered.max() >= rows:
        fault = f"row numbers from 0 to {rows - 1}"
    elif np.count_nonzero(ordered[:, 1:] == ordered[:, :-1]):
        fault = "a design without repeated rows for each site"
    else:
        return
    raise ValueError(f"The search {search}.select must return {fault}.")
