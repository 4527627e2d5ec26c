"""Finds the patches of a batch of sites, in the cache or afresh, and has the core blend them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._core import native
from ..._gp.data import Sites, first_distinct
from ..._gp.terms import at_output
from ..._types import Floats, Ints
from ..base import Predictor
from ..pointwise import LocalPredictor, PointwisePredictor
from . import cache
from .tiling import Tiling

_GROWTH = 2  # a patch serves a whole cell, so its design has this many times n rows
_SEARCHED = 0.6  # the share of them that the search chooses; the nearest rows make up the rest
_INSIDE = 0.6  # the share that may lie in the cell and its margin, all of which it must have
_BYTES_AT_ONCE = 1 << 24  # of solved patches that one thread holds beside the cache
_PLAN_OVERHEAD = 700  # bytes of Python objects


class Plan(NamedTuple):
    """All that is slow to find about a patch."""

    design: Any  # (rows,), of int32 where that holds the row numbers
    theta: Any  # a number, or one for each column
    nugget: float
    log_likelihood: float
    constants: Floats  # the fields from kProcess on, in `_core/model/finish.hpp`


def design_size(n: int, rows: int) -> int:
    return min(_GROWTH * n, rows, native.LARGEST_DESIGN)


def searched_rows(n: int, size: int) -> int:
    return min(max(n, int(_SEARCHED * size)), size)


def rows_inside(size: int) -> int:
    return max(round(_INSIDE * size), 1)


def plan(
    base: PointwisePredictor, sites: Sites, inside: Ints, stretch: Floats
) -> tuple[list[Plan], list[native.Patch]]:
    """`sites` are the cells' anchors, and `inside` lists each cell's rows, with -1 for none.

    A plan needs the GP's factor, so its patch comes with it.
    """
    data, X, n = base.data, sites.X, base.method.n
    size = design_size(n, len(data.X) - bool(sites.gap.max() >= 0) * data.outputs)
    if sites.gap.max() >= 0:
        inside = np.where(data.in_gaps(sites, inside), -1, inside)
    nearest = data.nearest(sites.with_values(np.tile(stretch**-2, (len(X), 1))), size)
    sites, searched = base.designs(sites, searched_rows(n, size))
    first, rest = np.hsplit(searched, [max(size - inside.shape[1], 1)])
    design = first_distinct(np.hstack([first, inside, rest, nearest]), size)
    patches, (psi, log_likelihood, jitter) = _factored(base, sites, design)
    own = base.variances(psi, sites, design)
    trend = base.trend.evaluate(X, variance=isinstance(base, LocalPredictor), gradient=False)
    around = base.variances_around(X, *own[:2])
    constants = np.column_stack([*own, *around, trend.variance, jitter > 0])
    compact = design.astype(np.int32 if len(data.X) < 2**31 else np.int64)
    columns = compact, sites.theta, sites.nugget, log_likelihood, constants
    plans = [Plan(*(each.copy() for each in row)) for row in zip(*columns, strict=True)]
    return plans, _with_constants(patches, constants)


def stacked(plans: Sequence[Plan]) -> tuple[Any, ...]:
    """Each field of the plans as one array."""
    design, theta, nugget, log_likelihood, constants = map(np.array, zip(*plans, strict=True))
    return design.astype(np.int64), theta, nugget, log_likelihood, constants


def solve(base: Predictor, X: Floats, plans: Sequence[Plan]) -> list[native.Patch]:
    """Again, for patches that the cache has dropped. `X` holds the anchors."""
    design, theta, nugget, _, constants = stacked(plans)
    sites = Sites.at(X).with_values(theta, nugget)
    return _with_constants(_factored(base, sites, design)[0], constants)


def _factored(base: Predictor, sites: Sites, design: Ints) -> tuple[list[native.Patch], Floats]:
    lines = None if base.lines is None else base.lines.directions(base.data, design)
    return native.solve_patches(base.data, sites, design, lines)


def _with_constants(patches: list[native.Patch], constants: Floats) -> list[native.Patch]:
    for patch, values in zip(patches, constants.tolist(), strict=True):
        patch.set_constants(values)
    return patches


class Patchwork:
    """A predictor's cells and its caches of solved patches. It is never saved; threads share it."""

    def __init__(
        self, base: PointwisePredictor, stretch: Floats, splits: int, output: int | None
    ) -> None:
        data, lines, (rows, columns) = base.data, base.lines, base.data.X.shape
        self.size = size = design_size(base.method.n, rows)
        place = slice(None if output is None else -1)
        tiling = Tiling.of(data.X[:, place], stretch[place], rows_inside(size), splits)
        if output is not None:  # a cell holds the rows of every output, but its anchor has this one
            tiling = replace(tiling, middle=at_output(tiling.middle[None], output)[0])
        self.base, self.stretch, self.tiling = base, stretch, tiling
        metric = np.ones(columns) if lines is None else lines.column_weights(data)
        self.core = native.Patchwork(data, self.tiling, metric)
        solved_bytes = 8 * size * (size // 2 + 6 + columns * (1 + (lines is not None)))
        self.plans = cache.Cache[Plan](cache.PLANS, 4 * size + 8 * columns + _PLAN_OVERHEAD)
        self.solved = cache.Cache[native.Patch](cache.SOLVED, solved_bytes + _PLAN_OVERHEAD)
        self.at_once = max(_BYTES_AT_ONCE // solved_bytes, 8)

    def fill(self, blend: native.Blend) -> None:
        """Adds the patch of each of the blend's cells to it."""
        keys = blend.keys()
        kept: list[Any] = self.solved.get(keys)
        if None not in kept:
            return blend.add(kept)
        del kept  # the cache must be free to drop these
        for cells in self._batches(range(len(keys))):
            blend.add(self._patches_of(blend, {c: keys[c] for c in cells}))
        return None

    def fill_held_out(self, blend: native.Blend, X: Floats, radius: float) -> list[Plan]:
        """For sites that each hold rows out, and so share nothing. Returns each cell's plan."""
        keys, owner, plans = blend.keys(), blend.pairs()[1], []
        for cells in self._batches(range(len(keys))):
            at = self.base.sites_at(self.tiling.anchors([keys[c] for c in cells]), radius)
            at = replace(at, gap_centre=X[owner[cells]])
            own, patches = plan(self.base, at, blend.rows(cells), self.stretch)
            blend.add(patches)
            plans += own
        return plans

    def plans_of(self, blend: native.Blend, cells: list[int]) -> list[Plan]:
        keys = blend.keys()
        own: Any = dict(zip(cells, self.plans.get([keys[c] for c in cells]), strict=True))
        for missing in self._batches([c for c in cells if own[c] is None]):
            plans = self._planned(blend, {c: keys[c] for c in missing})[0]
            own.update(zip(missing, plans, strict=True))
        return list(own.values())

    def _batches(self, cells: Sequence[int]) -> Iterator[list[int]]:
        return (list(cells[i : i + self.at_once]) for i in range(0, len(cells), self.at_once))

    def _patches_of(self, blend: native.Blend, keys: dict[int, bytes]) -> list[native.Patch]:
        """That of each cell: from the cache, or else from its plan, or else from the start."""
        own: Any = dict(zip(keys, self.solved.get(list(keys.values())), strict=True))
        missing = [c for c in keys if own[c] is None]
        plans: Any = dict(zip(missing, self.plans.get([keys[c] for c in missing]), strict=True))
        if known := [c for c in missing if plans[c] is not None]:
            X = self.tiling.anchors([keys[c] for c in known])
            own.update(zip(known, solve(self.base, X, [plans[c] for c in known]), strict=True))
        if new := {c: keys[c] for c in missing if plans[c] is None}:
            own.update(zip(new, self._planned(blend, new)[1], strict=True))
        if missing:
            self.solved.put([(keys[c], own[c]) for c in missing])
        return list(own.values())

    def _planned(
        self, blend: native.Blend, keys: dict[int, bytes]
    ) -> tuple[list[Plan], list[native.Patch]]:
        sites = self.base.sites_at(self.tiling.anchors(list(keys.values())))
        plans, patches = plan(self.base, sites, blend.rows(list(keys)), self.stretch)
        self.plans.put(zip(keys.values(), plans, strict=True))
        return plans, patches
