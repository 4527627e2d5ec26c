"""Finds the patches of a batch of sites, in the cache or afresh, and has the core blend them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import native
from .._gp.data import Sites
from .._gp.terms import at_output
from .._model.line_distance import column_weights
from .._model.local import LocalModel
from .._parallel import one_blas_thread
from .._types import Floats
from . import cache
from .plans import Plan, design_size, plan, rows_inside, solve
from .tiling import Tiling

_BYTES_AT_ONCE = 1 << 24  # of solved patches that one thread holds beside the cache
_PLAN_OVERHEAD = 700  # bytes of Python objects


class Patchwork:
    """A model's cells and its caches of solved patches. It is never saved, and threads share it.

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
        for cells in self._batches(range(len(keys))):
            blend.add(self._patches_of(model, blend, {c: keys[c] for c in cells}))
        return None

    def fill_held_out(self, model: LocalModel, blend: native.Blend, sites: Sites) -> list[Plan]:
        """For sites that each hold rows out, and so share nothing. Returns each cell's plan."""
        keys, owner, plans = blend.keys(), blend.pairs()[1], []
        for cells in self._batches(range(len(keys))):
            X, own = self.tiling.anchors([keys[c] for c in cells]), owner[cells]
            at = replace(model.sites_at(X), gap=sites.gap[own], gap_centre=sites.gap_centre[own])
            found, patches = plan(model, at, blend.rows(cells), self.stretch)
            blend.add(patches)
            plans += found
        return plans

    def plans_of(self, model: LocalModel, blend: native.Blend, cells: list[int]) -> list[Plan]:
        keys = blend.keys()
        found: Any = dict(zip(cells, self.plans.get([keys[c] for c in cells]), strict=True))
        for missing in self._batches([c for c in cells if found[c] is None]):
            plans = self._planned(model, blend, {c: keys[c] for c in missing})[0]
            found.update(zip(missing, plans, strict=True))
        return list(found.values())

    def _batches(self, cells: Sequence[int]) -> Iterator[list[int]]:
        return (list(cells[i : i + self.at_once]) for i in range(0, len(cells), self.at_once))

    def _patches_of(
        self, model: LocalModel, blend: native.Blend, keys: dict[int, bytes]
    ) -> list[native.Patch]:
        """That of each cell: from the cache, or else from its plan, or else from the start."""
        found: Any = dict(zip(keys, self.solved.get(list(keys.values())), strict=True))
        missing = [c for c in keys if found[c] is None]
        plans: Any = dict(zip(missing, self.plans.get([keys[c] for c in missing]), strict=True))
        if known := [c for c in missing if plans[c] is not None]:
            X = self.tiling.anchors([keys[c] for c in known])
            found.update(zip(known, solve(model, X, [plans[c] for c in known]), strict=True))
        if new := {c: keys[c] for c in missing if plans[c] is None}:
            found.update(zip(new, self._planned(model, blend, new)[1], strict=True))
        if missing:
            self.solved.put([(keys[c], found[c]) for c in missing])
        return list(found.values())

    def _planned(
        self, model: LocalModel, blend: native.Blend, keys: dict[int, bytes]
    ) -> tuple[list[Plan], list[native.Patch]]:
        sites = model.sites_at(self.tiling.anchors(list(keys.values())))
        with one_blas_thread():  # a user's search may use it
            plans, patches = plan(model, sites, blend.rows(list(keys)), self.stretch)
        self.plans.put(zip(keys.values(), plans, strict=True))
        return plans, patches
