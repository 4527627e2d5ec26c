"""Newton's method within bounds."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

from ..._types import Floats

_PROBE = 0.05  # the step of a difference
_FLATTEST = 1e-2  # curvature: that of a standard error of 10


def newton_step(
    gradient: Floats, information: Floats, low: Floats, high: Floats
) -> tuple[Floats, float]:
    """The minimum of a quadratic in a box, by an active-set method; and the gain there."""
    information = information + np.diag(1e-8 * np.abs(information.diagonal()) + 1e-6)
    step = np.zeros(len(low)).clip(low, high)
    slope = gradient + information @ step
    free = ((step > low) | (slope < 0)) & ((step < high) | (slope > 0))
    while free.any():
        move, slope = np.zeros(len(low)), gradient + information @ step
        move[free] = -np.linalg.solve(information[free][:, free], slope[free])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            to_bound = np.where(move == 0, np.inf, (np.where(move > 0, high, low) - step) / move)
        step = (step + min(to_bound.min(), 1) * move).clip(low, high)
        free &= (to_bound > to_bound.min()) & (to_bound.min() < 1)
    return step, -float(gradient @ step + step @ information @ step / 2)


def minimum(
    loss: Callable[[Floats], float], start: Floats, bounds: Floats, rounds: int = 3
) -> tuple[Floats, Floats]:
    """Of a few numbers in which a unit is a large step; and the curvature before the last step."""
    x, least, probes = start, loss(start), _PROBE * np.diag(bounds[:, 0] < bounds[:, 1])
    for _ in range(rounds):
        ends = [[loss(x - by), loss(x + by)] if by.any() else [least] * 2 for by in probes]
        below, above = np.transpose(ends) - least
        bends = np.diag(above + below)
        for i, j in combinations(np.flatnonzero(probes.diagonal()), 2):
            both = loss(x + probes[i] + probes[j]) + loss(x - probes[i] - probes[j]) - 2 * least
            bends[i, j] = bends[j, i] = (both - bends[i, i] - bends[j, j]) / 2
        values, vectors = np.linalg.eigh(bends / _PROBE**2)
        curvature = vectors * np.maximum(np.abs(values), _FLATTEST) @ vectors.T
        step = newton_step((above - below) / 2 / _PROBE, curvature, *(bounds.T - x).clip(-1, 1))[0]
        origin, share = x, 1.0
        # In a log, a loss is far from quadratic. So a long step that gains is doubled.
        while share > _PROBE:
            value = loss(trial := (origin + share * step).clip(*bounds.T))
            if value < least:
                x, least = trial, value
                if share < 1 or share * np.abs(step).max() <= 0.5:
                    break
                share *= 2
            elif x is origin:
                share *= 0.3
            else:
                break
        if np.abs(x - origin).max() < 2 * _PROBE:
            break
    return x, curvature
