"""The interface of the local, global and patched predictors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from .._core import native
from .._data.dataset import Dataset
from .._engine import check_device
from .._gp.data import Sites, TrainingData
from .._gp.derivatives import Observations
from .._gp.kernel import Kernel
from .._parallel import Dispatcher
from .._saving import saved_as
from .._trends import ExactTrend, Trend
from .._types import Floats, Ints
from ..inference import FixedTheta, GlobalTheta, Inference, LocalTheta, PosteriorMode
from ..search import ExhaustiveALCSearch, NearestNeighborSearch, RaySearch, Search
from .calibration import Surroundings
from .line_distance import LineDistance
from .moments import DESIGNS, INTERVALS, Moments


@saved_as("method")
@dataclass(frozen=True, eq=False)
class Method:
    """How each site gets its design and theta."""

    n: int  # rows in a design
    stage: int  # rounds of search and inference
    search: Search
    inference: Inference

    def check_device(self, device: str, rows: int) -> None:
        """That it can run there, on so many rows."""
        if device == "cpu":
            return
        for name, own, ported in (
            ("search", self.search, (NearestNeighborSearch, ExhaustiveALCSearch, RaySearch)),
            ("inference", self.inference, (LocalTheta, PosteriorMode, FixedTheta, GlobalTheta)),
        ):
            if type(own) not in ported:
                raise ValueError(
                    f"device={device!r} clashes with {name}={type(own).__name__}, which runs only "
                    f"on the CPU. Use device='cpu', or the default {name}."
                )
        n = min(self.n, rows)
        check_device(device, n, self.search.candidates(n, rows))


@dataclass(frozen=True, eq=False)
class Predictor(ABC):
    """A GP that is conditioned on its rows. It never changes, so threads can share it."""

    rows: Dataset  # the distinct training rows
    data: TrainingData  # shares X with `rows`; its y is what the trend leaves
    trend: Trend
    method: Method
    theta: float | Floats  # of the first search; for each column only while `fit` is learning
    nugget: float  # of the first search
    lines: LineDistance | None = None  # if the rows leave gaps, it measures a site's distance
    surroundings: Surroundings | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @abstractmethod
    def predict(
        self, X: Floats, wanted: Collection[str], radius: float = -1.0, design: Ints | None = None
    ) -> Moments:
        """At least the `wanted` fields, before `Corrections`.

        Rows within the squared `radius` of a site are held out of its design. `design`, if given,
        replaces the first stage's search.
        """

    def leave_out(
        self, rows: Ints, radius: float, dispatcher: Dispatcher, design: Ints | None = None
    ) -> Moments:
        """As `predict`, at training rows that neither the local GPs nor the trend may use."""
        data = self.data
        arrays = [data.X[rows]] if design is None else [data.X[rows], design]
        moments = dispatcher.map(partial(self._held_out, radius), arrays, self.locate)
        known: Any = data.X, data.y, data.at_same_place(rows), moments.design
        if self.rows.gradient is not None:  # the trend's rows are then observations
            each, used = Observations(self.rows.with_y(data.y)), moments.weights != 0
            numbers = each.numbers[moments.design].reshape(len(rows), -1)[:, : used.shape[1]]
            known = each, each.y, each.numbers[rows], numbers * used
        shift, gain = self.trend.leave_out(*(*known, moments.weights))
        moments.mean, moments.latent = moments.mean + shift, moments.latent + gain
        moments.take_noise_from(self.rows.take(rows))
        return moments

    def _held_out(self, radius: float, X: Floats, design: Ints | None = None) -> Moments:
        return self.predict(X, INTERVALS | DESIGNS | {"weights"}, radius, design)

    def local_gp(self, X: Floats, site: Moments) -> ExactTrend:
        """That of one site, but for its variance."""
        kernel = self.kernel.rescaled(np.sqrt(self.theta / site.theta[0]))
        rows = self.rows.take(site.design[0])
        return ExactTrend.condition(kernel.with_nugget(site.nugget[0]), rows)

    def with_rows(self, rows: Dataset, data: TrainingData, trend: Trend) -> Predictor:
        """With the same hyperparameters. `data` indexes what the trend leaves of the `rows`."""
        data = data.under(self.kernel, self.theta)
        return self.around(replace(self.pointwise, rows=rows, data=data, trend=trend))

    def with_surroundings(self, surroundings: Surroundings | None) -> Predictor:
        return replace(self, surroundings=surroundings).around(self.pointwise)

    @property
    def pointwise(self) -> Any:
        """The `PointwisePredictor` that does its work: itself, unless it has patches."""
        return self

    def around(self, pointwise: Predictor) -> Predictor:
        """Another predictor's GPs, with this one's lines, surroundings and patches."""
        return replace(pointwise, lines=self.lines, surroundings=self.surroundings)

    @property
    def kernel(self) -> Kernel:
        """That of the first search. Its variance is 1, unless the sites share one."""
        data = self.data
        variance, blended = data.variance or 1.0, not data.has_main
        kernel = Kernel(data.all_terms, self.nugget, variance, blended, data.output_noise)
        return kernel.rescaled(1 / np.sqrt(self.theta))

    def sites_at(self, X: Floats, radius: float = -1.0) -> Sites:
        return Sites.at(X, self.theta, self.nugget, radius)

    def locate(self, X: Floats) -> Ints:
        """A key for each site. Sites with near keys use the same rows, and so share the cache."""
        return native.locate(self.data, X)

    def in_lengthscales(self, squared_distance: Floats) -> Floats:
        return np.asarray(np.sqrt(squared_distance / self.theta))

    def degrees_of_freedom(self, size: int) -> float:
        """Of a design of that size. A Student-t has a variance only above 2."""
        known = self.rows.known_noise is not None
        return np.inf if known else max(size - self.data.constant_mean, 3.0)

    def trend_variance_share(self, unexplained: Floats) -> Floats:
        """The share of the trend's variance that is left: local GPs correct what they explain.

        With several outputs, most of it is that of a scarce one, which no residual shows.
        """
        return np.minimum(unexplained / self.data.sill + (self.data.outputs > 1), 1)
