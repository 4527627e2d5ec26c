"""The weighted average of a target's function over each of some regions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.validation import check_regions, check_weights
from .._model.error_correlation import unit_diagonal
from .._model.sequential import VecchiaFactor
from .._parallel import Dispatcher, thread_map
from .._types import Floats, Ints
from . import moments
from .results import TargetPredictions
from .simulation import JOINT_FIELDS, errors_of, split_errors
from .target import Target

_BATCH = 1 << 17  # sites whose designs are held at once, unless one region has more


@dataclass(frozen=True, eq=False)
class Regions:
    """The sites of positive weight, region by region."""

    sites: Ints
    shares: Floats  # they sum to 1 in each region
    starts: Ints  # of each region among those, and then the end

    @classmethod
    def of(cls, regions: Any, weights: Any, count: int) -> Regions:
        if not count:
            raise ValueError("X has no sites, so there is nothing to average. Give at least one.")
        labels, codes = check_regions(regions, count)
        weight = check_weights(weights, count, "weights")
        weight = np.ones(count) if weight is None else weight
        totals = np.bincount(codes, weight)
        if not totals.all():
            raise ValueError(
                f"The weights of region {labels[totals.argmin()]!r} are all zero, so it "
                "has no average. Drop its sites, or give one a positive weight."
            )
        sites = np.argsort(codes, kind="stable")
        sites = sites[weight[sites] > 0]
        starts = np.searchsorted(codes[sites], np.arange(len(labels) + 1))
        return cls(sites, weight[sites] / totals[codes[sites]], starts)

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts[:-1])

    def batches(self) -> list[Regions]:
        firsts = np.unique(self.starts[:-1] // _BATCH, return_index=True)[1]
        found = []
        for first, end in zip(firsts, [*firsts[1:], len(self.starts) - 1], strict=True):
            starts = self.starts[first : end + 1]
            part = slice(starts[0], starts[-1])
            found.append(Regions(self.sites[part], self.shares[part], starts - starts[0]))
        return found


def averages(
    target: Target, X: Floats, regions: Regions, with_std: bool, dispatcher: Dispatcher
) -> TargetPredictions:
    """The mean and the latent std have an entry for each region, in y's units."""
    fields = JOINT_FIELDS if with_std else moments.needed(target, ["mean"])
    jittered, means, stds = [], [], []
    for batch in regions.batches():
        sites = X[batch.sites]
        out = target.predict(sites, fields, dispatcher)
        values = moments.in_y_units(target, out, ["latent_std"] if with_std else [])
        jittered.append(out.jittered)
        means.append(batch.sums(batch.shares * np.asarray(values.mean)))
        if with_std:
            with dispatcher.team():
                weights = batch.shares * np.asarray(values.latent_std)
                stds.append(_stds(target, sites, out, weights, batch))
    std = np.concatenate(stds) if with_std else None
    return TargetPredictions(np.concatenate(jittered), np.concatenate(means), latent_std=std)


def _stds(
    target: Target, X: Floats, out: TargetPredictions, weights: Floats, regions: Regions
) -> Floats:
    """Of each region's sum of errors of unit variance, under these `weights`."""
    errors, mean = errors_of([target], X, [out]), np.asarray(out.mean)
    own, offset_root, noise = split_errors(target, X, out)

    def correlation(sites: Ints) -> Floats:
        """That in y's units."""
        found = errors.correlation(sites)
        if moments.is_linear(target) and not offset_root[sites].any():
            return found
        found = found * np.outer(own[sites], own[sites]) + offset_root[sites] @ offset_root[sites].T
        return unit_diagonal(moments.in_y(target, mean[sites], found, noise[sites], False)[1])

    # The sum is the std if a region has one site. Otherwise it keeps the squares finite.
    stds, starts = regions.sums(weights), regions.starts
    weights = weights / np.repeat(np.maximum(stds, 1e-300), np.diff(starts))

    def variance(k: Any) -> float:
        sites = np.arange(starts[k], starts[k + 1])
        return VecchiaFactor.of(errors, sites, correlation, exact=False).variance(weights)

    several = np.flatnonzero(np.diff(starts) > 1)
    stds[several] *= np.sqrt(thread_map(variance, several))
    return stds
