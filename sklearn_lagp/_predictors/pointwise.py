"""The predictors that answer each site by itself: by a local GP, or by a global one alone."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection
from typing import Any

import numpy as np

from .._gp.data import Kriging, Sites, first_distinct
from .._parallel import one_blas_thread
from .._saving import saved_as
from .._trends import ExactTrend, KernelExpansion
from .._types import Floats, Ints
from ..search import SEARCHES
from .base import Predictor
from .moments import Moments

_SILENT = 1e6  # the nugget, in sills, under which a local GP adds nothing


class PointwisePredictor(Predictor):
    """Each site has a design, from which it gets at least its noise and its distance."""

    @abstractmethod
    def designs(self, sites: Sites, n: int, first: Ints | None = None) -> tuple[Sites, Ints]:
        """The sites with their own theta and nugget, and their designs of up to `n` rows."""

    @abstractmethod
    def kriging(self, sites: Sites, design: Ints, wanted: Collection[str]) -> Kriging:
        """What each design adds to the trend."""

    @abstractmethod
    def variances(self, psi: Floats, sites: Sites, design: Ints) -> tuple[Floats, Floats, Floats]:
        """Each site's process variance, inferred noise and measured noise."""

    def predict(
        self, X: Floats, wanted: Collection[str], radius: float = -1.0, design: Ints | None = None
    ) -> Moments:
        sites, design = self.designs(self.sites_at(X, radius), self.method.n, design)
        X, local = sites.X, self.kriging(sites, design, wanted)
        trend = self.trend.evaluate(X, variance="latent" in wanted, gradient="gradient" in wanted)
        out = Moments(local.mean + trend.mean, local.jitter > 0, weights=local.weights)
        out.design, out.theta, out.nugget = design, sites.theta, sites.nugget
        out.log_likelihood, out.unexplained = local.log_likelihood, local.unexplained
        if "gradient" in wanted:
            out.gradient = local.gradient + trend.gradient
        if "latent" in wanted:
            out.process, out.noise, out.measured_noise = self.variances(local.psi, sites, design)
            out.process_around, out.noise_around = self.variances_around(X, out.process, out.noise)
            of_trend = self.trend_variance_share(out.unexplained) * trend.variance
            out.latent = out.process * out.unexplained + of_trend
            out.df = np.full(len(X), self.degrees_of_freedom(design.shape[1]), dtype=float)
            if self.lines is None:
                out.squared_distance = ((self.data.X[design[:, 0]] - X) ** 2).sum(axis=1)
            else:
                out.squared_distance = self.lines.squared_distance(self.data, X, design)
        return out

    def variances_around(self, X: Floats, process: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Those of each site's surroundings, or else its own."""
        return (process, noise) if self.surroundings is None else self.surroundings.at(X)

    def select(self, sites: Sites, n: int) -> Ints:
        """The search's designs, checked, of up to `n` rows."""
        held_out, search = bool(sites.gap.max() >= 0), self.method.search
        n = min(n, len(self.data.X) - held_out * self.data.outputs)
        design = np.asarray(self._search(sites, n))
        if type(search) not in SEARCHES.values():
            _check_design(design, (len(sites.X), n), len(self.data.X), type(search).__name__)
            design = np.array(design, dtype=np.int64)
        if held_out:
            self._replace_held_out(sites, design)
        return np.ascontiguousarray(design)

    def _search(self, sites: Sites, n: int) -> Ints:
        with one_blas_thread():  # a user's search may use it
            return self.method.search.select(self.data, sites, n)

    def _replace_held_out(self, sites: Sites, design: Ints) -> None:
        """A user's search may ignore `sites.gap`; no prediction may see the rows it holds out."""
        barred, n = self.data.in_gaps(sites, design, 1 - 1e-9), design.shape[1]
        if barred.any():
            both = np.hstack([np.where(barred, -1, design), self.data.nearest(sites, n)])
            design[:] = first_distinct(both, n)

    def _noise(
        self, X: Floats, nugget: Any, squares: Floats, design: Ints
    ) -> tuple[Floats, Floats]:
        """The inferred and the measured. `squares` is each design's sum of squares of noise."""
        rows, data = self.rows, self.data
        if rows.known_noise is not None:
            weight = rows.count if rows.weight is None else rows.weight
            typical = rows.known_noise[design] * (1 if weight is None else weight[design])
            if data.outputs > 1:  # only the rows of the site's own output count
                own = data.X[design, -1] == X[:, -1:]
                typical *= own / np.maximum(own.mean(axis=1, keepdims=True), 1e-300)
            inferred = np.full(len(X), data.variance) * (nugget * data.noise_factor(X))
            return inferred, typical.mean(axis=1)
        measured, pooled = np.zeros(len(X)), self.degrees_of_freedom(design.shape[1]) - 2
        if rows.count is not None and rows.spread is not None:
            measured = rows.spread[design].sum(axis=1)
            pooled += (rows.count[design] - 1).sum(axis=1)
        return (squares + self.trend.absorbed_noise(design)) / pooled, measured / pooled


@saved_as("local predictor")
class LocalPredictor(PointwisePredictor):
    """The method itself, on what any trend leaves: search, infer, and solve a GP on the design."""

    def designs(self, sites: Sites, n: int, first: Ints | None = None) -> tuple[Sites, Ints]:
        for stage in range(self.method.stage):
            design = self.select(sites, n) if first is None or stage else first
            # A patch's design is longer, but `fit` has chosen the prior for one like a site's.
            own = np.ascontiguousarray(design[:, : self.method.n])
            with one_blas_thread():
                sites = self.method.inference.update(self.data, sites, own)
        return sites, design

    def kriging(self, sites: Sites, design: Ints, wanted: Collection[str]) -> Kriging:
        weights, gradient = "weights" in wanted, "gradient" in wanted
        return Kriging.of(self.data, sites, design, weights=weights, gradient=gradient)

    def variances(self, psi: Floats, sites: Sites, design: Ints) -> tuple[Floats, Floats, Floats]:
        df = self.degrees_of_freedom(design.shape[1])
        process = psi / (df - 2) if df < np.inf else np.full(len(psi), self.data.variance)
        return process, *self._noise(sites.X, sites.nugget, sites.nugget * psi, design)


@saved_as("global predictor")
class GlobalPredictor(PointwisePredictor):
    """The trend alone. A site's noise is that of the residuals around it."""

    trend: KernelExpansion

    def predict(
        self, X: Floats, wanted: Collection[str], radius: float = -1.0, design: Ints | None = None
    ) -> Moments:
        if "latent" in wanted or "design" in wanted:
            return super().predict(X, wanted, radius, design)
        trend = self.trend.evaluate(X, variance=False, gradient="gradient" in wanted)
        return Moments(trend.mean, np.zeros(len(X), dtype=bool), gradient=trend.gradient)

    def sites_at(self, X: Floats, radius: float = -1.0) -> Sites:
        """Under their nugget, a patch carries only the noise."""
        return Sites.at(X, self.theta, _SILENT * self.data.sill, radius)

    def designs(self, sites: Sites, n: int, first: Ints | None = None) -> tuple[Sites, Ints]:
        return sites, self.select(sites, n)

    def kriging(self, sites: Sites, design: Ints, wanted: Collection[str]) -> Kriging:
        """Nothing."""
        zeros, weights = np.zeros(len(design)), np.zeros(design.shape)
        asked = "log_likelihood" in wanted
        likelihood = Kriging.of(self.data, sites, design).log_likelihood if asked else zeros
        return Kriging(zeros, zeros + self.data.sill, zeros, likelihood, zeros, weights, 0.0)

    def variances(self, psi: Floats, sites: Sites, design: Ints) -> tuple[Floats, Floats, Floats]:
        share = 1 if self.data.weight is None else self.data.weight[design]
        squares = (self.data.y[design] ** 2 / share).sum(axis=1)
        return np.zeros(len(psi)), *self._noise(sites.X, self.nugget, squares, design)


@saved_as("exact predictor")
class ExactPredictor(GlobalPredictor):
    """An exact GP, which has one noise variance."""

    trend: ExactTrend

    def _search(self, sites: Sites, n: int) -> Ints:
        return self.data.nearest(sites, n)

    def variances(self, psi: Floats, sites: Sites, design: Ints) -> tuple[Floats, Floats, Floats]:
        if self.rows.known_noise is not None:
            return super().variances(psi, sites, design)
        zeros = np.zeros(len(psi))
        return zeros, zeros + self.trend.variance * self.trend.kernel.nugget, zeros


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
