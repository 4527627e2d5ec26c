"""The predictor whose sites blend a few shared local GPs."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core import native
from .._gp.data import Sites
from .._saving import saved_as
from .._types import Floats, Ints
from .base import Predictor
from .moments import Moments
from .patches.patchwork import Patchwork, stacked
from .pointwise import GlobalPredictor, PointwisePredictor


@saved_as("patched predictor")
@dataclass(frozen=True, eq=False, kw_only=True)
class PatchedPredictor(Predictor):
    """A partition-of-unity blend of GPs, each of which serves one cell of the input space.

    A site's design, theta and nugget are those of the patch that has most weight there.
    """

    base: PointwisePredictor  # makes the patches, and has the same fields as this
    stretch: Floats  # for each column; see `Tiling.of`
    splits: int  # as in `Tiling`
    output: int | None  # which it predicts, of several

    @classmethod
    def from_saved(cls, base: Any, **cells: Any) -> PatchedPredictor:
        return cls(**base.__getstate__(), base=base, **cells)

    def to_saved(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("base", "stretch", "splits", "output")}

    @property
    def pointwise(self) -> PointwisePredictor:
        return self.base

    def around(self, pointwise: Predictor) -> Predictor:
        return self.from_saved(**self.to_saved() | {"base": super().around(pointwise)})

    @cached_property
    def patchwork(self) -> Patchwork:
        return Patchwork(self.base, self.stretch, self.splits, self.output)

    def predict(
        self, X: Floats, wanted: Collection[str], radius: float = -1.0, design: Ints | None = None
    ) -> Moments:
        """No `design` can be given: each patch has its own."""
        assert design is None
        parts = []
        while len(X):
            parts.append(self._blend(X, wanted, radius))
            X = X[len(parts[-1].mean) :]
        return Moments.joined(parts)

    def _blend(self, X: Floats, wanted: Collection[str], radius: float) -> Moments:
        """Of as many of the first sites as the core has room for."""
        work, variance, gradient = self.patchwork, "latent" in wanted, "gradient" in wanted
        blend = native.Blend(work.core, X, variance, gradient, radius >= 0)
        X, plans = X[: blend.count], None
        if radius >= 0:
            plans = work.fill_held_out(blend, X, radius)
        else:
            work.fill(blend)
        out = Moments.of_table(blend.sums)
        out.gradient = blend.gradient
        if self.trend.name is not None:
            # Under local GPs the trend's variance is a small part, and each patch has one value.
            alone = variance and isinstance(self.base, GlobalPredictor)
            trend = self.trend.evaluate(X, variance=alone, gradient=gradient)
            out.mean += trend.mean
            out.latent += trend.variance
            out.gradient = out.gradient + trend.gradient if gradient else None
        if "design" in wanted:
            cell, site, weight = blend.pairs()
            order = np.lexsort((-weight, site))
            heaviest = cell[order[np.searchsorted(site[order], np.arange(len(X)))]]
            cells, places = np.unique(heaviest, return_inverse=True)
            own = [plans[c] for c in cells] if plans else work.plans_of(blend, cells.tolist())
            columns = (each[places] for each in stacked(own)[:4])
            out.design, out.theta, out.nugget, out.log_likelihood = columns
        if "weights" in wanted:
            sites = Sites.at(X).with_values(out.theta, out.nugget)
            out.weights = self.base.kriging(sites, out.design, {"weights"}).weights
        if "df" in wanted:
            size = work.size if out.design is None else out.design.shape[1]
            out.df = np.full(len(X), self.degrees_of_freedom(size), dtype=float)
        return out
