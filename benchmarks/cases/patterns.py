"""More made-up sampling patterns, with no yardstick: `benchmarks.away` fits an exact GP to them."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from ..common import Array
from ..problems import Problem
from .fields import field, observe, turned

_SITES = 1500


def spokes(rng: Generator) -> Problem:
    """24 radar beams from one mast, read in no order; tested anywhere within their range."""

    def points(radius: Array, angle: Array) -> Array:
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])

    X = points(rng.uniform(0.02, 1, 9600), rng.integers(24, size=9600) * np.pi / 12)
    sites = points(np.sqrt(rng.random(_SITES)), rng.uniform(0, 2 * np.pi, _SITES))
    return observe(rng, field(rng, [0.5, 0.3]), X, sites, 0.03)


def drifters(rng: Generator) -> Problem:
    """50 buoys that wander for 200 days, each with a sensor's bias; tested on 100 new buoys."""
    f = field(rng, [0.4, 0.4, 60])

    def buoys(count: int, every: int) -> tuple[Array, Array]:
        velocity = rng.normal(0, 1e-4, (count, 200, 2)).cumsum(axis=1)
        places = rng.random((count, 1, 2)) + velocity.cumsum(axis=1)
        days = np.broadcast_to(np.arange(200.0)[:, None], (count, 200, 1))
        X = np.concatenate([places, days], axis=2)[:, ::every].reshape(-1, 3)
        return X, rng.normal(f(X) + rng.normal(0, 0.15, count).repeat(len(X) // count), 0.05)

    return Problem(*buoys(50, 1), *buoys(100, 14))


def sections(rng: Generator) -> Problem:
    """14 vertical sections through a layered volume, slanted in plan; tested between them."""
    across = np.sort(np.append(rng.random(12), [0, 1])).repeat(800)
    U = np.vstack(
        [np.column_stack([across, rng.random((len(across), 2))]), rng.random((_SITES, 3))]
    )
    X = U @ np.array([[800, 400, 0], [-400, 800, 0], [0, 0, 60]])
    return observe(rng, field(rng, [400, 400, 20]), X[:-_SITES], X[-_SITES:], 0.05)


def soil_grid(rng: Generator, level: float = 0.0) -> Problem:
    """30 lines at a random bearing, three samples' steps apart; tested between them."""
    grid = np.meshgrid(np.linspace(0, 1, 88), np.linspace(0, 1, 30))
    U = np.vstack([np.column_stack([each.ravel() for each in grid]), rng.random((_SITES, 2))])
    X = turned(U, rng.uniform(0, np.pi))
    y = rng.normal(field(rng, [0.1, 0.1])(X), 0.05)
    y += np.append(rng.normal(0, level, 30).repeat(88), rng.normal(0, level, _SITES))
    return Problem(X[:-_SITES], y[:-_SITES], X[-_SITES:], y[-_SITES:])


def striped_grid(rng: Generator) -> Problem:
    """The same, with a level error on each line and on each new reading."""
    return soil_grid(rng, level=0.3)


CASES = {each.__name__: each for each in (spokes, drifters, sections, soil_grid, striped_grid)}
