"""Runs the search and the inference for each patch, and solves its GP."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core import native
from .._gp.data import Sites, first_distinct
from .._model.line_distance import line_directions
from .._model.local import LocalModel
from .._types import Floats, Ints

_GROWTH = 2  # a patch serves a whole cell, so its design has this many times n rows
_SEARCHED = 0.6  # the share of them that the search chooses; the nearest rows make up the rest
_INSIDE = 0.6  # the share that may lie in the cell and its margin, all of which it must have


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
    model: LocalModel, sites: Sites, inside: Ints, stretch: Floats
) -> tuple[list[Plan], list[native.Patch]]:
    """`sites` are the cells' anchors, and `inside` lists each cell's rows, with -1 for none.

    A plan needs the GP's factor, so its patch comes with it.
    """
    data, X = model.data, sites.X
    size = design_size(model.n, len(data.X) - bool(sites.gap.max() >= 0) * data.outputs)
    if sites.gap.max() >= 0:
        inside = np.where(data.in_gaps(sites, inside), -1, inside)
    nearest = data.nearest(replace(sites, theta=np.tile(stretch**-2, (len(X), 1))), size)
    for _ in range(model.stage):
        found = model.select(sites, searched_rows(model.n, size))
        # On a design like a site's, for which `fit` has chosen the prior.
        sites = model.infer(sites, found[:, : model.n].copy())
    kept = max(size - inside.shape[1], 1)
    design = first_distinct(np.hstack([found[:, :kept], inside, found[:, kept:], nearest]), size)
    patches, (psi, log_likelihood, jitter) = _factored(model, sites, design)
    process, inferred, measured, _ = model.variances(psi, sites, design)
    surroundings = model.calibration.surroundings
    around = (process, inferred) if surroundings is None else surroundings.at(X)
    # Under local GPs the trend's variance is a small part, and its value here serves the cell.
    trend = model.trend.evaluate(X, variance=not model.trend_alone, gradient=False).variance
    constants = np.column_stack(
        [process, inferred, measured, *around, trend * model.trend_doubt, jitter > 0]
    )
    compact = design.astype(np.int32 if len(data.X) < 2**31 else np.int64)
    columns = compact, sites.theta, sites.nugget, log_likelihood, constants
    plans = [Plan(*(each.copy() for each in row)) for row in zip(*columns, strict=True)]
    return plans, _with_constants(patches, constants)


def stacked(plans: Sequence[Plan]) -> tuple[Any, ...]:
    """Each field of the plans as one array."""
    design, theta, nugget, log_likelihood, constants = map(np.array, zip(*plans, strict=True))
    return design.astype(np.int64), theta, nugget, log_likelihood, constants


def solve(model: LocalModel, X: Floats, plans: Sequence[Plan]) -> list[native.Patch]:
    """Again, for patches that the cache has dropped. `X` holds the anchors."""
    design, theta, nugget, _, constants = stacked(plans)
    sites = replace(Sites.at(X), theta=theta, nugget=nugget)
    return _with_constants(_factored(model, sites, design)[0], constants)


def _factored(model: LocalModel, sites: Sites, design: Ints) -> tuple[list[native.Patch], Floats]:
    lines = None
    if model.has_voids:
        rows, places = np.unique(design, return_inverse=True)
        lines = line_directions(model.data, rows, model.line_metric)[places.reshape(design.shape)]
    return native.solve_patches(model.data, sites, design, lines)


def _with_constants(patches: list[native.Patch], constants: Floats) -> list[native.Patch]:
    for patch, values in zip(patches, constants.tolist(), strict=True):
        patch.set_constants(values)
    return patches
