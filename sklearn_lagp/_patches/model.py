"""The model whose sites blend a few shared local GPs, where `LocalModel` solves one for each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._core import native
from .._gp.data import Kriging, Sites
from .._model.local import LocalModel
from .._model.results import LocalFits, Request, joined
from .._saving import saved_as
from .._types import Floats, Ints
from .patchwork import Patchwork
from .plans import stacked

# The rows of a blend's sums, as `Field` in `_core/model/finish.hpp` lists them.
_MEAN, _UNEXPLAINED, _LATENT, _DISTANCE, _TREND_SHARE, _PROCESS, _INFERRED, _MEASURED = range(8)
_PROCESS_AROUND, _NOISE_AROUND, _, _JITTERED = range(8, 12)


@saved_as("patched model")
@dataclass(frozen=True, eq=False)
class PatchedModel(LocalModel):
    """A partition-of-unity blend of local GPs, each of which serves one cell of the input space.

    A site's design, theta and nugget are those of the patch that has most weight there.
    """

    stretch: Floats = field(kw_only=True)  # for each column; see `Tiling.of`
    splits: int = field(kw_only=True)  # as in `Tiling`
    output: int | None = field(default=None, kw_only=True)  # which it predicts, of several

    @classmethod
    def of(
        cls, model: LocalModel, stretch: Floats, splits: int, output: int | None = None
    ) -> PatchedModel:
        return cls(**model.__getstate__(), stretch=stretch, splits=splits, output=output)

    @cached_property
    def patchwork(self) -> Patchwork:
        return Patchwork(self, self.stretch, self.splits, self.output)

    def blend(self, X: Floats, variance: bool, gradient: bool) -> native.Blend:
        """Of as many of the first sites as the core has room for."""
        work = self.patchwork
        blend = native.Blend(work.core, X, variance, gradient, False)
        work.fill(self, blend)
        self._add_trend(blend, X, variance)
        return blend

    def moments(self, request: Request, X: Floats) -> tuple[Floats, Floats | None]:
        """It needs none of the sites' designs."""
        found, gradients = [], []
        while len(X):
            blend = self.blend(X, request.variance, request.gradient)
            count, gradient = blend.count, blend.gradient
            found.append(self.last_step(blend.sums, X[:count], gradient))
            gradients.append(gradient)
            X = X[count:]
        if len(found) == 1:
            return found[0], gradient
        return np.hstack(found), np.vstack(gradients) if request.gradient else None

    def fit_sites(self, sites: Sites, request: Request, design: Ints | None = None) -> LocalFits:
        """No `design` can be given: each patch has its own."""
        assert design is None
        return joined(list(self._parts(sites, request)))

    def _add_trend(self, blend: native.Blend, X: Floats, variance: bool) -> None:
        if self.trend.name is None:
            return
        sums, gradient, variance = blend.sums, blend.gradient, variance and self.trend_alone
        X = X[: blend.count]
        trend = self.trend.evaluate(X, variance=variance, gradient=gradient is not None)
        sums[_MEAN] += trend.mean
        if variance:
            sums[_LATENT] += sums[_TREND_SHARE] * trend.variance * self.trend_doubt
        if gradient is not None:
            gradient += trend.gradient

    def _parts(self, sites: Sites, request: Request) -> Iterator[LocalFits]:
        """The fits of one blend after another."""
        work, held_out = self.patchwork, bool(sites.gap.max() >= 0)
        while len(sites.X):
            if held_out:
                blend = native.Blend(work.core, sites.X, request.variance, request.gradient, True)
                every = work.fill_held_out(self, blend, sites)
                self._add_trend(blend, sites.X, request.variance)
            else:
                blend = self.blend(sites.X, request.variance, request.gradient)
            cell, site, weight = blend.pairs()
            order = np.lexsort((-weight, site))
            heaviest = cell[order[np.searchsorted(site[order], np.arange(blend.count))]]
            cells, places = np.unique(heaviest, return_inverse=True)
            plans = (
                [every[c] for c in cells]
                if held_out
                else work.plans_of(self, blend, cells.tolist())
            )
            design, theta, nugget, likelihood = (each[places] for each in stacked(plans)[:4])
            own = replace(Sites.at(sites.X[: blend.count]), theta=theta, nugget=nugget)
            yield self._fits(blend, own, design, likelihood, request)
            sites = sites[blend.count :]

    def _fits(
        self, blend: native.Blend, sites: Sites, design: Ints, likelihood: Floats, request: Request
    ) -> LocalFits:
        sums = blend.sums
        weights = Kriging.of(self.data, sites, design, weights=True) if request.weights else None
        return LocalFits(
            X=sites.X,
            design=design,
            theta=sites.theta,
            nugget=sites.nugget,
            log_likelihood=likelihood,
            jittered=sums[_JITTERED] > 0,
            df=self.degrees_of_freedom(design),
            process_variance=sums[_PROCESS],
            unexplained=sums[_UNEXPLAINED],
            squared_distance=sums[_DISTANCE],
            mean=sums[_MEAN],
            latent_variance=sums[_LATENT] if request.variance else None,
            inferred_noise=sums[_INFERRED],
            measured_noise=sums[_MEASURED],
            variance_around=sums[_PROCESS_AROUND],
            noise_around=sums[_NOISE_AROUND],
            gradient=blend.gradient,
            weights=None if weights is None else weights.weights,
        )
