"""The neighbour index: the arrays of the tree that `_core/problem/tree.hpp` describes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core import native
from .._types import Floats, Ints

#: Leaves, of 32 rows each, that an approximate search scans. With a million rows in 24 columns,
#: the rows that it misses raise the error by under 1%.
BEAM = 2048
_PROBES, _PROBE_NEIGHBOURS = 8, 50  # searches that show what an exact one costs
_SAMPLED_NODES = 256  # and the nodes whose leaves are counted for each


@dataclass(frozen=True, eq=False)
class NeighborIndex:
    """Only the core searches it."""

    order: Ints  # the row in each slot of the leaves
    leaves: Floats  # the coordinates of each slot
    boxes: Floats  # the bounding boxes of each node's children
    layout: int = native.INDEX_LAYOUT  # the version of the core's layout
    centroids: Floats | None = None  # of each node's children, if there is a beam
    beam: int = 0  # the leaves that an approximate search scans; 0 if exact ones are as cheap

    @classmethod
    def build(cls, X: Floats) -> NeighborIndex:
        return cls(*native.build_index(X), layout=native.INDEX_LAYOUT)

    def probes(self) -> tuple[Floats, int]:
        """Rows from all over the tree, and how many neighbours of each to seek."""
        leaves = np.linspace(0, len(self.leaves) - 1, _PROBES + 2)[1:-1].astype(int)
        return self.leaves[leaves, :, 0], _PROBE_NEIGHBOURS

    def leaves_within(self, points: Floats, squared_radii: Floats) -> float:
        """About how many leaves have a box that a point's ball meets, on average."""
        last = len(self.leaves) // self.boxes.shape[-1] - 1
        nodes = np.random.default_rng(0).integers(last + 1, size=_SAMPLED_NODES)
        low, high = np.moveaxis(self.boxes[nodes], 2, 0)
        shares = [
            np.mean(((np.clip(x, low, high) - x) ** 2).sum(axis=1) <= square)
            for x, square in zip(points[:, :, None], squared_radii, strict=True)
        ]
        return float(np.mean(shares) * len(self.leaves))

    def with_beam(self, beam: int) -> NeighborIndex:
        """Ready for approximate searches."""
        means, (columns, fan) = self.leaves.mean(axis=2), self.boxes.shape[1::2]
        means[-1], levels = np.nanmean(self.leaves[-1], axis=1), list[Floats]()
        while not levels or len(means) > 1:
            spare = np.full((-len(means) % fan, columns), np.nan)
            levels.append(np.vstack([means, spare]).reshape(-1, fan, columns).swapaxes(1, 2))
            means = np.nanmean(levels[-1], axis=2)
        centroids = np.nan_to_num(np.concatenate(levels), nan=np.inf)
        return replace(self, centroids=np.ascontiguousarray(centroids), beam=beam)
