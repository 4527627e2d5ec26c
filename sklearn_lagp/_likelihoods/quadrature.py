"""Integrals of a Gaussian density times a function that may change over a far shorter distance.

The rule is Gauss and Legendre's, on panels whose ends follow both. Every array has a row for each
integral, and no row's result depends on the others.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._types import Floats, Ints

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_OF_GAUSSIAN = np.array([-8.5, -4.5, -2, 0, 2, 4.5, 8.5])  # in its stds
_OF_FUNCTION = np.array([-9, -2.5, 0, 2.5, 9])  # in its widths
_PASSES = 10  # each can move 8 stds, or narrow tenfold


def panels(mean: Floats, std: Floats, place: Floats, width: Floats) -> tuple[Floats, Floats]:
    """Nodes and their weights, (rows, nodes), in stds from the mean. The density is left out."""
    ends = ((place - mean)[:, None] + width[:, None] * _OF_FUNCTION) / std[:, None]
    both = np.empty((len(mean), len(_OF_GAUSSIAN) + len(_OF_FUNCTION)))
    both[:, : len(_OF_GAUSSIAN)] = _OF_GAUSSIAN
    both[:, len(_OF_GAUSSIAN) :] = np.minimum(np.maximum(ends, _OF_GAUSSIAN[0]), _OF_GAUSSIAN[-1])
    both.sort(axis=1)
    starts, size = both[:, :-1, None], (len(mean), len(_NODES) * (both.shape[1] - 1))
    half = (both[:, 1:, None] - starts) / 2
    return (starts + half * (_NODES + 1)).reshape(size), (half * _WEIGHTS).reshape(size)


def gaussian_rule(mean: Floats, std: Floats, place: Floats, width: Floats) -> tuple[Floats, Floats]:
    """Nodes, and weights that include the density and sum to 1."""
    z, weight = panels(mean, np.maximum(std, 1e-100), place, width)
    weight *= np.exp(-(z**2) / 2)
    return mean[:, None] + std[:, None] * z, weight / weight.sum(axis=1, keepdims=True)


def tilted(
    log_factor: Callable[[Ints, Floats], Floats],
    mean: Floats,
    variance: Floats,
    place: Floats,
    width: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The log mass, mean and variance of a Gaussian times ``exp(log_factor(rows, nodes))``."""
    prior = np.sqrt(np.maximum(variance, 1e-200))
    mass, shift, std = np.zeros(len(mean)), np.zeros(len(mean)), prior.copy()
    rows, place = np.arange(len(mean)), place - mean
    for _ in range(_PASSES):
        scale = std[rows]
        z, weight = panels(shift[rows], scale, place[rows], width[rows])
        steps = shift[rows, None] + scale[:, None] * z
        logs = log_factor(rows, mean[rows, None] + steps) - (steps / prior[rows, None]) ** 2 / 2
        logs = np.where(weight > 0, np.maximum(logs, -1e300), -np.inf)
        top = logs.max(axis=1)
        weight *= np.exp(logs - top[:, None])
        total = weight.sum(axis=1)
        moved = (weight * z).sum(axis=1) / total
        narrowed = np.sqrt((weight * (z - moved[:, None]) ** 2).sum(axis=1) / total)
        mass[rows] = top + np.log(total * scale / prior[rows] / np.sqrt(2 * np.pi))
        shift[rows] += scale * moved
        std[rows] = scale * np.where(np.abs(moved) > _OF_GAUSSIAN[-2], 1, np.maximum(narrowed, 0.1))
        if not len(rows := rows[(np.abs(moved) > 2) | (narrowed < 0.3)]):
            break
    return mass, mean + shift, std**2
