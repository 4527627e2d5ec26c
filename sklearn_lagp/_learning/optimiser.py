"""Lowers the score by moving a kernel's hyperparameters, with every site's design held fixed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core import native
from .._gp.data import Kriging, Sites, TrainingData
from .._gp.kernel import Freedom, Kernel
from .._parallel import each, in_parts
from .._types import Floats, Ints
from .scoring import with_derivatives

_LENGTH_COST = 0.003  # for each unit of log theta, and each step of smoothness
# In logs: beyond these the designs would be different ones.
_LONGEST_STEP = {"theta": 3.0, "second_theta": 3.0, "nugget": 8.0, "variance": 8.0, "share": 8.0}
_GRID = 16  # results are rounded, so that rounding errors rarely reach them
_STEPS = 8
_SETTLED = 5e-4  # a gain that is not worth another step


class Designed(NamedTuple):
    """Rows of a data set to predict, and a design for each."""

    data: TrainingData
    rows: Ints
    design: Ints

    def sites(self, kernel: Kernel) -> Sites:
        return Sites.at(self.data.X[self.rows], kernel.theta, kernel.nugget)


@dataclass(frozen=True, eq=False)
class Kind:
    """The held-out sites of one kind: among the rows, or away from them."""

    share: float  # of the score
    parts: Sequence[Designed]
    weight: Floats  # of each site within the kind

    @cached_property
    def extent(self) -> Floats:
        """For each column, the mean squared distance from a site to the rows of its design."""
        data, rows, design = self.parts[0]
        step = 1 + len(rows) // 100
        return np.asarray(((data.X[design[::step]] - data.X[rows[::step], None]) ** 2).mean((0, 1)))

    def evaluate(self, kernel: Kernel) -> Floats:
        """Errors and log variances with their derivatives, (sites, 2, 1 + parameters)."""

        def of(part: Designed) -> list[Floats]:
            data, sites = part.data.under(kernel), part.sites(kernel)
            return in_parts(
                lambda p: native.holdout(data, sites[p], part.design[p], part.rows[p]),
                len(part.rows),
            )

        return np.concatenate([found for part in each(of, self.parts) for found in part])

    def process_variance(self, kernel: Kernel) -> float:
        """The typical estimate of it on a design."""
        estimates = [
            Kriging.of(part.data.under(kernel), part.sites(kernel), part.design).psi
            / part.design.shape[1]
            for part in self.parts
        ]
        known = self.parts[0].data.known_noise is not None
        return kernel.variance if known else max(float(np.concatenate(estimates).mean()), 1e-100)


def objective(kernel: Kernel, kinds: Sequence[Kind]) -> tuple[float, Floats, Floats]:
    """The score with its gradient and Hessian in the logs.

    On near rows, a smooth kernel scores almost alike for all scales that are longer than a design.
    A wider design does worse with the longest, so a slight cost on length settles the tie.
    """
    found, weights = [kind.evaluate(kernel) for kind in kinds], [k.share * k.weight for k in kinds]
    loss, gradient, hessian = with_derivatives(
        found, weights, kinds[0].parts[0].data.known_noise is None
    )
    cost, slope = _length_cost(kernel, kinds[0])
    return loss + cost, gradient + slope, hessian


def _length_cost(kernel: Kernel, kind: Kind) -> tuple[float, Floats]:
    weight, parts = _LENGTH_COST * kernel.smoothness, kind.extent / kernel.theta
    width = max(float(parts.sum()), 1e-100)  # of a design, in squared lengthscales
    return weight * np.log1p(1 / width), kernel.vector(theta=weight * parts / width / (1 + width))


def improve(start: Kernel, kinds: Sequence[Kind], freedom: Freedom) -> tuple[Kernel, float]:
    """A few Levenberg-Marquardt steps. Returns the best point and its score."""
    space = start.space(freedom, _LONGEST_STEP)
    directions, low, high = space.directions, np.ceil(space.low), np.floor(space.high)

    def at(point: Floats) -> tuple[float, Floats, Floats]:
        loss, gradient, hessian = objective(space.kernel_at(point), kinds)
        return loss, gradient @ directions, directions.T @ hessian @ directions

    point, damping = np.zeros(len(low)), 1e-2
    loss, gradient, hessian = at(point)
    for _ in range(_STEPS if len(point) else 0):
        free = np.where(gradient > 0, point > low, point < high)
        system = hessian[np.ix_(free, free)] + damping * np.eye(free.sum())
        if not (np.isfinite(system).all() and np.isfinite(gradient).all()):
            break
        trial = point.copy()
        trial[free] -= np.linalg.lstsq(system, gradient[free], rcond=None)[0]
        trial = np.clip(np.round(trial * _GRID) / _GRID, low, high)
        if np.array_equal(trial, point):
            break
        result = at(trial)
        gain = loss - result[0]
        if not gain > 0:
            damping = max(10 * damping, 1e-2)
            continue
        point, (loss, gradient, hessian), damping = trial, result, damping / 5
        if gain < _SETTLED:
            break
    best = space.kernel_at(point)
    return best, loss - _length_cost(best, kinds[0])[0]
