"""Runs the screens in order, on one sample of the rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._inputs.factorial import factors
from .._inputs.replicates import Observations, merge
from .._inputs.units import InputUnits, OutputUnits
from .._inputs.warps import Rotation, Warp
from .._learning.cache import remembered
from .._learning.gaps import gaps_like
from .._learning.layout import Layout
from .._types import Floats, Ints
from .baseline import Regression
from .cycles import find_cycles
from .regressing import Regressor
from .rotating import find_rotation
from .screen import Screen
from .spikes import find_spikes
from .warping import find_warps

_ROWS = 10_000
_REGION_ROWS = 2000  # few of so many lie at the region's edge, on a line or in a plane
_FOLDS = 4
#: For a rotation. Held-out lines test one across a grid of boreholes. With more coarse columns,
#: nothing tests what it does between their levels.
_MOST_FACTORS = 2
_FEWEST_ROWS = 50  # with fewer, chance would pass for structure too often


@dataclass(frozen=True, eq=False)
class Structure:
    warps: tuple[Warp, ...] = ()
    rotation: Rotation | None = None
    baseline: Regression | None = None
    relative_error: float = 0.0  # the screen's held-out RMSE over y's std; 0 if it did not run
    spikes: Ints | None = None  # rows to set aside; if there are any, nothing else was looked for

    nbytes = 10_000  # a generous guess, for the cache


@dataclass(frozen=True)
class Wanted:
    """What the settings and the design leave open."""

    warps: bool = False
    baseline: bool = False
    linear: bool = False  # whether the user asked for a slope in every column
    spikes: bool = False
    may_rotate: bool = True  # as one of the warps


def find_structure(
    X: Floats,
    y: Floats,
    noise: Floats | None,
    groups: Ints | None,
    wanted: Wanted,
    seed: int,
    weight: Floats | None = None,
) -> Structure:
    """All are in the user's units, but for any transform of y."""
    if wanted == Wanted():
        return Structure()
    rng = np.random.default_rng([seed, 2])
    chosen = rng.choice(len(y), min(len(y), _ROWS), replace=False)
    wild = InputUnits.standard(X[chosen]).are_wild(X[chosen])
    chosen = chosen[~wild] if wild.mean() < 0.5 else chosen
    output = OutputUnits.of(y[chosen], centred=True)
    known = None if noise is None else output.variances(noise[chosen])
    weight = None if weight is None else weight[chosen]
    rows, distinct = merge(Observations.weighted(X[chosen], output.apply(y[chosen]), known, weight))
    if len(rows.y) < (2 if wanted.linear else _FEWEST_ROWS) or np.ptp(rows.y) == 0:
        return Structure()
    if distinct is not None:
        chosen = chosen[np.unique(distinct, return_index=True)[1]]
    groups = None if groups is None else groups[chosen]
    box = np.array([X.min(axis=0), X.max(axis=0)])
    region = _region(X, rows.X) if wanted.baseline and len(y) > _ROWS else None
    # A sample of a large grid fills too little of it to show the design.
    if wanted.warps and len(factors(X if len(y) > _ROWS else rows.X)) > _MOST_FACTORS:
        wanted = replace(wanted, may_rotate=False)
    found = remembered(
        (rows, groups, wanted, seed, box, output, region),
        lambda: _screened(Screen.of(rows, rng), groups, wanted, box, region, output.width, rng),
    )
    return found if found.spikes is None else Structure(spikes=chosen[found.spikes])


def _region(X: Floats, sample: Floats) -> Floats:
    """The distinct rows around the sample's first, in its standard units. A sample hides a grid."""
    units = InputUnits.standard(sample)
    centre, parts = units.apply(sample[:1]), np.array_split(X, len(X) // _ROWS)
    distance = np.concatenate([np.abs(units.apply(each) - centre).max(axis=1) for each in parts])
    return np.unique(units.apply(X[np.argpartition(distance, _REGION_ROWS)[:_REGION_ROWS]]), axis=0)


def _screened(
    screen: Screen,
    groups: Ints | None,
    wanted: Wanted,
    box: Floats,
    region: Floats | None,
    y_width: float,
    rng: np.random.Generator,
) -> Structure:
    X, y = screen.rows.X, screen.rows.y
    Z = InputUnits.standard(X).apply(X)
    best, found = screen.trial(Z, y), Structure()
    reshape = wanted.warps and len(y) >= _FEWEST_ROWS
    if wanted.spikes and len(y) >= _FEWEST_ROWS:
        spikes = find_spikes(replace(screen.rows, X=Z), best.kernel)
        if len(spikes):
            return Structure(spikes=spikes)
    if reshape:
        warps, best = find_warps(screen, best, rng)
        found = replace(found, warps=warps)

    # Rows held out alone from a line say nothing of the directions across it.
    gaps = gaps_like(Layout.of(best.proposal.data, groups, rng), np.empty(0, np.int64), rng, _FOLDS)
    screen = replace(screen, gaps=gaps and gaps.halved())
    regressor = Regressor(screen, best, rng)
    terms = regressor.plain
    if wanted.linear:
        terms = regressor.tuned(np.arange(X.shape[1]), (), voids=True)
    elif wanted.baseline:
        terms = regressor.choose(find_cycles(Z, y, region))
    if terms is not regressor.plain:
        found, best = replace(found, baseline=regressor.baseline(terms, box, y_width)), terms.trial
    found = replace(found, relative_error=float(np.sqrt(np.mean(best.errors**2))))

    if not reshape or X.shape[1] < 2 or not wanted.may_rotate:
        return found
    if gaps is not None:
        best = screen.trial(best.proposal.data.X, best.proposal.data.y)
    return replace(found, rotation=find_rotation(screen, best, rng))
