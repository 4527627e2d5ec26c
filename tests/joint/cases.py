"""Made-up outputs that are related in known ways."""

import numpy as np

from ..surveys import random_field


def assays(seed=0, dear=60, cheap=1200, related=True, sites=300):
    """A dear output, and a cheap one in other units that falls as it rises. X, Y, sites, truth."""
    rng = np.random.default_rng(seed)
    shared, own, other = (random_field(rng, size, size) for size in (0.1, 0.5, 0.1))

    def functions(X):
        return np.column_stack(
            [shared(X) + 0.4 * own(X), 500 - 40 * (shared if related else other)(X)]
        )

    X, points = rng.random((dear + cheap, 2)), rng.random((sites, 2))
    Y = rng.normal(functions(X), [0.05, 6])
    Y[dear:, 0] = Y[:dear, 1] = np.nan
    return X, Y, points, functions(points)


def fidelities(nested, seed=0):
    """20 fine runs, 60 middling and 400 coarse."""

    def functions(X):
        coarse = np.sin(8 * X[:, 0]) * X[:, 1] + np.cos(5 * X[:, 2] * X[:, 0])
        middle = 1.2 * coarse + 0.3 * np.sin(3 * X[:, 1] + X[:, 2])
        return np.column_stack([0.8 * middle + 0.2 * X[:, 0] ** 2, middle, coarse])

    X, sites = np.split(np.random.default_rng(seed).random((700, 3)), [400])
    Y = functions(X)
    Y[20:, 0] = Y[60 + 20 * (not nested) :, 1] = np.nan
    if not nested:
        Y[:20, 1] = Y[:80, 2] = np.nan
    return X, Y, sites, functions(sites)


def errors(model, sites, truth):
    """Each output's RMSE, over its std."""
    return np.sqrt(np.mean((model.predict(sites) - truth) ** 2, axis=0)) / truth.std(axis=0)


def coverage(model, sites, truth):
    low, high = model.predict_interval(sites, include_noise=False)
    return np.mean((low <= truth) & (truth <= high), axis=0)
