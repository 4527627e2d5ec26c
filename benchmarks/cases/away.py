"""Made-up cases whose sites lie away from the rows: on other lines, holes, stations or days."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.random import Generator

from ..common import Array
from ..problems import Problem
from .fields import Function, crossed, field, observe, turned


def drill_holes(rng: Generator) -> Problem:
    """60 vertical holes of 150 samples in layered ground; tested in 100 new holes."""
    X = crossed(rng.uniform(0, 1000, (60, 2)), np.linspace(0, 100, 150))
    sites = crossed(rng.uniform(0, 1000, (100, 2)), np.linspace(0, 100, 15))
    return observe(rng, field(rng, [300, 300, 10]), X, sites, 0.05)


def tracks(rng: Generator) -> Problem:
    """30 crossing tracks, each with its own level error; tested off the tracks."""
    f, s = field(rng, [0.25, 0.25], 2.5), np.linspace(0, 1, 400)
    lines = [np.c_[s, a + (b - a) * s] for a, b in rng.random((30, 2))]
    X = np.vstack([line[:, :: (-1) ** i] for i, line in enumerate(lines)])
    X, y, sites, truth = observe(rng, f, X, rng.uniform(0.05, 0.95, (1500, 2)), 0.01)
    y += rng.normal(0, 0.1, 30).repeat(400)
    return Problem(X, y, sites, truth + rng.normal(0, 0.1, 1500))


def survey_lines(rng: Generator) -> Problem:
    """12 parallel lines of 1,000 readings, at 30 degrees to the axes; tested between them."""
    X = crossed(np.linspace(0, 1, 12)[:, None], np.linspace(0, 1, 1000))
    X[:, 0] += rng.normal(0, 5e-4, len(X))
    X, y, sites, truth = observe(rng, field(rng, [0.2, 0.2]), X, rng.random((1500, 2)), 0.02)
    return Problem(turned(X, np.pi / 6), y, turned(sites, np.pi / 6), truth)


def stations(rng: Generator) -> Problem:
    """40 stations on 300 days, each with a lasting offset; tested at 100 new places."""
    place, weather = field(rng, [0.4, 0.4]), field(rng, [0.6, 0.6, 3])
    X = crossed(rng.random((40, 2)), np.arange(300.0))
    sites = np.c_[rng.random((100, 2)).repeat(15, axis=0), rng.integers(300, size=1500)]
    X, y, sites, truth = observe(
        rng, lambda X: place(X[:, :2]) + weather(X) + 2 * np.sin(X[:, 2] / 58), X, sites, 0.1
    )
    y += rng.normal(0, 0.5, 40).repeat(300)
    return Problem(X, y, sites, truth + rng.normal(0, 0.5, 100).repeat(15))


def runs_by_time(rng: Generator) -> Problem:
    """80 simulator runs of 3 parameters, with time as a fourth column; tested on new runs."""

    def f(X: Array) -> Array:
        a, b, c, t = X.T
        return np.asarray((1 + a) * np.exp(-(0.5 + 2 * b) * t) * np.cos((6 + 4 * c) * t))

    X = crossed(rng.random((80, 3)), np.linspace(0, 1, 100))
    return observe(rng, f, X, crossed(rng.random((100, 3)), np.linspace(0, 1, 15)), 0)


def forecast(rng: Generator) -> Problem:
    """Ten years of daily values with a drift and a season; tested on the next year."""

    def f(X: Array) -> Array:
        turn = 2 * np.pi * X[:, 0] / 365.25
        return np.asarray(0.004 * X[:, 0] + 3 * np.sin(turn) + np.cos(2 * turn))

    days = np.arange(4015.0)[:, None]
    return observe(rng, f, days[:3650], days[3650:], 0.3)


def lapse_rate(rng: Generator) -> Problem:
    """Temperature falls with height; the stations are below 1,000 m and the sites above."""
    place, unit = field(rng, [0.3, 0.3]), rng.random((3000, 3))
    X, sites = unit[:1500] * [1, 1, 1000], unit[1500:] * [1, 1, 2000] + [0, 0, 1000]
    return observe(rng, lambda X: 20 + place(X[:, :2]) - 0.0065 * X[:, 2], X, sites, 0.2)


def _level_lines(f: Function, levels: Iterable[float], size: int) -> tuple[Array, Array]:
    """Where the contours of f cross the edges of a grid on the unit square, and their levels."""
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, size)] * 2, indexing="ij"), axis=-1)
    Z, X, y = f(grid.reshape(-1, 2)).reshape(size, size), [], []
    for level in levels:
        for a, b in (np.s_[:-1, :], np.s_[1:, :]), (np.s_[:, :-1], np.s_[:, 1:]):
            cut = (Z[a] - level) * (Z[b] - level) < 0
            share = (level - Z[a][cut]) / (Z[b][cut] - Z[a][cut])
            X.append(grid[a][cut] + share[:, None] * (grid[b][cut] - grid[a][cut]))
            y.append(np.full(cut.sum(), level))
    return np.vstack(X), np.concatenate(y)


def contours(rng: Generator) -> Problem:
    """Heights known only along 10 m contours; tested everywhere."""
    f, sites = field(rng, [0.3, 0.3], 2.5), rng.random((1500, 2))
    X, y = _level_lines(lambda X: 200 + 18 * f(X), np.arange(100.0, 300, 10), 150)
    return Problem(2000 * X, y, 2000 * sites, 200 + 18 * f(sites))


CASES = {
    f"away/{make.__name__}": make
    for make in (
        *(drill_holes, tracks, survey_lines, stations),
        *(runs_by_time, forecast, lapse_rate, contours),
    )
}
