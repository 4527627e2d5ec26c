"""Finds the patches of a batch of sites, in the cache or afresh, and has the core blend them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._core import native
from .._gp.data import Sites
from .._gp.terms import at_output
from .._model.local import LocalModel
from .._model.nearness import column_weights
from .._parallel import one_blas_thread
from .._types import Floats
from . import cache
from .plans import Plan, design_size, plan, rows_inside, solve
from .tiling import Tiling

_Item = TypeVar("_Item")
_BYTES_AT_ONCE = 1 << 24  # of solved patches that one thread holds beside the cache
_PLAN_OVERHEAD = 700  # bytes of Python objects


class Patchwork:
    """What a model works out as sites come. It is never saved, and threads share it.

    It holds no reference to the model, so that it can be dropped when the model is.
    """

    def __init__(self, model: LocalModel, stretch: Floats, splits: int, output: int | None) -> None:
        data, (rows, columns) = model.data, model.data.X.shape
        size = design_size(model.n, rows)
        place = slice(None if output is None else -1)
        tiling = Tiling.of(data.X[:, place], stretch[place], rows_inside(size), splits)
        if output is not None:  # a cell holds the rows of every output, but its anchor has this one
            tiling = replace(tiling, middle=at_output(tiling.middle[None], output)[0])
        self.stretch, self.tiling = stretch, tiling
        metric = column_weights(data, model.line_metric) if model.has_voids else np.ones(columns)
        self.core = native.Patchwork(data, self.tiling, metric)
        solved_bytes = 8 * size * (size // 2 + 6 + columns * (1 + model.has_voids))
        self.plans = cache.Cache[Plan](cache.PLANS, 4 * size + 8 * columns + _PLAN_OVERHEAD)
        self.solved = cache.Cache[native.Patch](cache.SOLVED, solved_bytes + _PLAN_OVERHEAD)
        self.at_once = max(_BYTES_AT_ONCE // solved_bytes, 8)

    def fill(self, model: LocalModel, blend: native.Blend) -> None:
        """Adds the patch of each of the blend's cells to it."""
        keys = blend.keys()
        kept: list[Any] = self.solved.get(keys)
        if None not in kept:
            return blend.add(kept)
        del kept  # the cache must be free to drop these

        def solved(cells: list[int]) -> list[native.Patch]:
            plans = self.plans_of(model, blend, keys, cells)
            return solve(model, self.tiling.anchors([keys[c] for c in cells]), plans)

        for first in range(0, len(keys), self.at_once):
            cells = range(first, min(first + self.at_once, len(keys)))
            blend.add(_through(self.solved, keys, cells, solved))
        return None

    def fill_held_out(self, model: LocalModel, blend: native.Blend, sites: Sites) -> list[Plan]:
        """For sites that each hold rows out, and so share nothing. Returns each cell's plan."""
        keys, owner, plans = blend.keys(), blend.pairs()[1], []
        for first in range(0, len(keys), self.at_once):
            cells = list(range(first, min(first + self.at_once, len(keys))))
            X, own = self.tiling.anchors([keys[c] for c in cells]), owner[cells]
            at = replace(model.sites_at(X), gap=sites.gap[own], gap_centre=sites.gap_centre[own])
            plans += plan(model, at, blend.rows(cells), self.stretch)
            blend.add(solve(model, X, plans[first:]))
        return plans

    def plans_of(
        self, model: LocalModel, blend: native.Blend, keys: list[bytes], cells: Sequence[int]
    ) -> list[Plan]:
        def planned(missing: list[int]) -> list[Plan]:
            sites = model.sites_at(self.tiling.anchors([keys[c] for c in missing]))
            with one_blas_thread():  # a user's search may use it
                return plan(model, sites, blend.rows(missing), self.stretch)

        return _through(self.plans, keys, cells, planned)


def _through(
    kept: cache.Cache[_Item],
    keys: list[bytes],
    cells: Sequence[int],
    make: Callable[[list[int]], list[_Item]],
) -> list[_Item]:
    """The item of each of the `cells`. Those that the cache lacks are made together, and kept."""
    found: list[Any] = kept.get([keys[c] for c in cells])
    if None in found:
        places = [i for i, item in enumerate(found) if item is None]
        for i, item in zip(places, make([cells[i] for i in places]), strict=True):
            found[i] = item
        kept.put([(keys[cells[i]], found[i]) for i in places])
    return found
