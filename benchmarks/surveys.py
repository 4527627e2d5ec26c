"""Made-up sampling patterns. Each gives X, y, sites away from the rows, and their y."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Survey = tuple[Array, Array, Array, Array]
_SITES = 1500


def _field(rng: np.random.Generator, *lengths: float) -> Callable[[Array], Array]:
    """A sum of random waves, of variance 1 and with the spectrum of a Matern 3/2."""
    waves = rng.normal(size=(600, len(lengths))) / np.sqrt(rng.gamma(1.5, 1 / 1.5, (600, 1)))
    shifts = rng.uniform(0, 2 * np.pi, 600)
    return lambda X: np.sin(X / lengths @ waves.T + shifts).sum(axis=1) / np.sqrt(300)


def spokes(rng: np.random.Generator) -> Survey:
    """24 radar beams from one mast, read in no order; tested anywhere within their range."""

    def points(radius: Array, angle: Array) -> Array:
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])

    X = points(rng.uniform(0.02, 1, 9600), rng.integers(24, size=9600) * np.pi / 12)
    sites = points(np.sqrt(rng.random(_SITES)), rng.uniform(0, 2 * np.pi, _SITES))
    field = _field(rng, 0.5, 0.3)
    return X, rng.normal(field(X), 0.03), sites, rng.normal(field(sites), 0.03)


def drifters(rng: np.random.Generator) -> Survey:
    """50 buoys that wander for 200 days, each with a sensor's bias; tested on 100 new buoys."""
    field = _field(rng, 0.4, 0.4, 60)

    def buoys(count: int, every: int) -> tuple[Array, Array]:
        velocity = rng.normal(0, 1e-4, (count, 200, 2)).cumsum(axis=1)
        places = rng.random((count, 1, 2)) + velocity.cumsum(axis=1)
        days = np.broadcast_to(np.arange(200.0)[:, None], (count, 200, 1))
        X = np.concatenate([places, days], axis=2)[:, ::every].reshape(-1, 3)
        return X, rng.normal(field(X) + rng.normal(0, 0.15, count).repeat(len(X) // count), 0.05)

    return (*buoys(50, 1), *buoys(100, 14))


def sections(rng: np.random.Generator) -> Survey:
    """14 vertical sections through a layered volume, slanted in plan; tested between them."""
    across = np.sort(np.append(rng.random(12), [0, 1])).repeat(800)
    U = np.vstack(
        [np.column_stack([across, rng.random((len(across), 2))]), rng.random((_SITES, 3))]
    )
    X = U @ np.array([[800, 400, 0], [-400, 800, 0], [0, 0, 60]])
    y = rng.normal(_field(rng, 400, 400, 20)(X), 0.05)
    return X[:-_SITES], y[:-_SITES], X[-_SITES:], y[-_SITES:]


def soil_grid(rng: np.random.Generator, level: float = 0.0) -> Survey:
    """30 lines at a random bearing, three samples' steps apart; tested between them."""
    grid = np.meshgrid(np.linspace(0, 1, 88), np.linspace(0, 1, 30))
    U = np.vstack([np.column_stack([each.ravel() for each in grid]), rng.random((_SITES, 2))])
    angle = rng.uniform(0, np.pi)
    X = U @ np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    y = rng.normal(_field(rng, 0.1, 0.1)(X), 0.05)
    y += np.append(rng.normal(0, level, 30).repeat(88), rng.normal(0, level, _SITES))
    return X[:-_SITES], y[:-_SITES], X[-_SITES:], y[-_SITES:]


def striped_grid(rng: np.random.Generator) -> Survey:
    """The same, with a level error on each line and on each new reading."""
    return soil_grid(rng, level=0.3)


SURVEYS = {each.__name__: each for each in (spokes, drifters, sections, soil_grid, striped_grid)}
