"""Small made-up surveys. Each gives X, y, sites away from the rows, and new readings there."""

import numpy as np


def random_field(rng, *lengths):
    """A smooth field of variance 1, with some finer detail."""
    waves = rng.standard_t(5, (200, len(lengths))) / lengths
    shifts = rng.uniform(0, 2 * np.pi, 200)
    return lambda X: 0.1 * np.sin(X @ waves.T + shifts).sum(axis=1)


def series_at(places, steps):
    """Each place at each step, which is the last column."""
    return np.array([[*place, step] for place in places for step in steps])


def readings(rng, field, X, sites, noise):
    return X, rng.normal(field(X), noise), sites, rng.normal(field(sites), noise)


def drill_holes(rng, holes=40, depths=60):
    X = series_at(500 * rng.random((holes, 2)), np.linspace(0, 50, depths))
    sites = series_at(500 * rng.random((60, 2)), np.linspace(0, 50, 8))
    return readings(rng, random_field(rng, 250, 250, 8), X, sites, 0.03)


def curved_lines(rng, count=10, length=250):
    """Bent and slanted, so that no value repeats in a column, and in no order."""

    def bent(U):
        across = U[:, 0] + 0.1 * np.sin(3 * U[:, 1])
        return np.column_stack([across + 0.6 * U[:, 1], U[:, 1] - 0.6 * across])

    X = rng.permutation(
        bent(series_at(np.linspace(0, 1, count)[:, None], np.linspace(0, 1, length)))
    )
    return readings(rng, random_field(rng, 0.3, 0.3), X, bent(rng.random((500, 2))), 0.02)


def parallel_lines(rng, count, length, angle=0.0, level=0.0, noise=0.02):
    """Evenly spaced and evenly sampled. Each line, and each new reading, has a `level` error."""
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    X = series_at(np.linspace(0, 1, count)[:, None], np.linspace(0, 1, length)) @ turn
    field = random_field(rng, 3 / count, 3 / count)
    X, y, sites, new = readings(rng, field, X, rng.random((500, 2)) @ turn, noise)
    return X, y + rng.normal(0, level, count).repeat(length), sites, rng.normal(new, level)


def crossing_tracks(rng, count=20, length=120):
    """Each track's instrument has an offset of its own, and so has each new reading's."""
    s = np.linspace(0, 1, length)
    tracks = [np.column_stack([s, np.interp(s, [0, 1], rng.random(2))]) for _ in range(count)]
    X = np.vstack([*tracks[::2], *(track[:, ::-1] for track in tracks[1::2])])
    field = random_field(rng, 0.4, 0.4)
    X, y, sites, new = readings(rng, field, X, rng.uniform(0.1, 0.9, (500, 2)), 0.01)
    return X, y + rng.normal(0, 0.1, count).repeat(length), sites, rng.normal(new, 0.1)


def stations(rng, count=40, days=60):
    """Weather that is shared, and a lasting offset at each station."""
    X = series_at(rng.random((count, 2)), np.arange(days))
    sites = series_at(rng.random((80, 2)), np.arange(2, days, 10))
    X, y, sites, new = readings(rng, random_field(rng, 1, 1, 2), X, sites, 0.05)
    offsets = rng.normal(0, 0.3, count).repeat(days), rng.normal(0, 0.3, 80).repeat(len(new) // 80)
    return X, y + offsets[0], sites, new + offsets[1]


def subjects(rng, count=40, visits=25):
    """Each subject has a level of its own, and visits that overlap others'. Also the groups."""

    def sample(size, repeats):
        X = rng.normal(rng.normal(size=(size, 12)).repeat(repeats, axis=0), 0.6)
        return X, rng.normal(X[:, 1] + rng.normal(0, 0.5, size).repeat(repeats), 0.05)

    return *sample(count, visits), *sample(300, 1), np.arange(count).repeat(visits)


def contours(rng, side=110, levels=None):
    """Heights where a grid's lines cross contours, by default every half unit; and true heights."""
    field, axis = random_field(rng, 0.3, 0.3), np.linspace(0, 1, side)
    grid, rows = series_at(axis[:, None], axis).reshape(side, side, 2), []
    for start, end in (grid[:-1], grid[1:]), (grid[:, :-1], grid[:, 1:]):
        start, end = start.reshape(-1, 2), end.reshape(-1, 2)
        low, high = field(start), field(end)
        level = np.floor(2 * np.maximum(low, high)) / 2
        level = level if levels is None else levels[levels.searchsorted(np.maximum(low, high)) - 1]
        crossed = np.minimum(low, high) < level
        places = start + ((level - low) / (high - low))[:, None] * (end - start)
        rows.append(np.column_stack([places, level])[crossed])
    rows, sites = np.vstack(rows), rng.random((500, 2))
    return rows[:, :2], rows[:, 2], sites, field(sites)
