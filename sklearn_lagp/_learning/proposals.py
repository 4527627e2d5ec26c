"""Proposes hyperparameters for each kernel, cheaply, on nearest-neighbour designs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .._core import native
from .._gp.data import TrainingData
from .._gp.kernel import KERNELS, Freedom, Kernel
from .._inputs.units import column_spread
from .._trends import Trend
from .._types import Floats, Ints
from .holdouts import HoldOut, design_radius
from .scoring import evaluate, improve, log_scores, objective, sites_of, sure_gain

_COARSE_SIZE, _FINE_SIZE = 30, 50  # rows in a design
_HOPELESS = 0.05  # a step along the kernels that costs this much loss ends the walk
_TIE = 0.004
_MOST_COLUMNS = 20  # tried one by one


@dataclass(frozen=True, eq=False)
class Proposal:
    kernel: Kernel
    data: TrainingData
    trend: Trend
    loss: float = np.inf


def _neighbours(proposal: Proposal, sample: HoldOut, size: int) -> Ints:
    data = proposal.data
    return data.nearest(sites_of(proposal.kernel, data, sample), min(size, len(data.X) - 1))


def typical_theta(data: TrainingData, sample: HoldOut) -> float:
    """A lengthscale of twice the radius of a typical design."""
    radius = design_radius(data, sample.rows[:: 1 + len(sample.rows) // 100])
    return float(4 * 2 ** np.round(np.log2(radius))) if radius > 0 else 1.0


def _improved(proposal: Proposal, sample: HoldOut, design: Ints, freedom: Freedom) -> Proposal:
    kernel, loss = improve(proposal.kernel, proposal.data, sample, design, freedom)
    return replace(proposal, kernel=kernel, loss=loss)


def refit(proposal: Proposal, sample: HoldOut, freedom: Freedom) -> Proposal:
    """Find small designs under the current scales, and improve on them."""
    return _improved(proposal, sample, _neighbours(proposal, sample, _COARSE_SIZE), freedom)


def coarse_fit(proposal: Proposal, sample: HoldOut, freedom: Freedom) -> Proposal:
    """Rounds of finding neighbours and improving on them, until the scales settle."""
    for _ in range(4):
        before = proposal.loss
        proposal = refit(proposal, sample, freedom)
        if proposal.loss > before - 0.02:
            break
    return proposal


def favour_hard_rows(
    proposal: Proposal, pool: HoldOut, size: int, rng: np.random.Generator
) -> HoldOut:
    """An importance sample of the pool: a few rows can carry most of the squared error."""
    if len(pool.rows) <= size:
        return pool
    found = evaluate(
        proposal.kernel, proposal.data, pool, _neighbours(proposal, pool, _COARSE_SIZE)
    )
    # Variances, not errors: rows picked for their errors would flatter every other model.
    variance = np.exp(found[:, 1, 0])
    chance = np.minimum(size * (0.5 / len(variance) + 0.5 * variance / variance.sum()), 1)
    chance = 2 ** np.round(np.log2(chance))
    kept = rng.random(len(chance)) < chance
    return pool.reweighted(kept, 1 / chance)


def fine_fits(
    proposal: Proposal, sample: HoldOut, freedom: Freedom, any_kernel: bool
) -> list[Proposal]:
    """Refine the proposal; try the smoother kernels, then rougher ones while they stay close."""
    first = _improved(proposal, sample, _neighbours(proposal, sample, _FINE_SIZE), freedom)
    design = _neighbours(first, sample, _FINE_SIZE)

    def with_kernel(previous: Proposal, name: str) -> Proposal:
        kernel = replace(previous.kernel, name=name)
        if freedom.theta and kernel.smoothness > previous.kernel.smoothness:
            # At the same scales a smoother kernel can be so flat that rounding hides the gradient.
            starts = [replace(kernel, theta=kernel.theta / 4**power) for power in range(3)]
            kernel = min(starts, key=lambda start: objective(start, first.data, sample, design)[0])
        current = _improved(replace(previous, kernel=kernel), sample, design, freedom)
        if abs(current.loss - previous.loss) > _HOPELESS:  # it may not have arrived yet
            current = _improved(current, sample, design, freedom)
        if name == "matern12" and freedom.theta:
            return _longest_range(current, sample, design, freedom)
        return current

    middle = first.kernel.smoothness
    found = [with_kernel(first, KERNELS[middle])]
    if not any_kernel:
        return found
    for name in KERNELS[middle + 1 :]:
        found.append(with_kernel(found[-1], name))
    for name in KERNELS[:middle][::-1]:
        if found[0].loss > min(fit.loss for fit in found) + _HOPELESS:
            break
        found.insert(0, with_kernel(found[0], name))
    return found


def _longest_range(proposal: Proposal, sample: HoldOut, design: Ints, freedom: Freedom) -> Proposal:
    """Stretch Matern 1/2 to the data's extent, if that costs nothing.

    Near rows reveal only the slope of its variogram, not its range. A range that happened to stop
    short would pull predictions in gaps toward a local mean, on no evidence.
    """
    kernel = proposal.kernel
    width = column_spread(proposal.data.X)[1]
    stretch = float(
        np.round(np.log(np.max(width**2 / kernel.theta, where=width < 1e50, initial=1)))
    )
    step = kernel.vector(
        theta=stretch, nugget=-0.5 * stretch * freedom.nugget, variance=0.5 * stretch
    )
    longer = kernel.moved(step)
    if freedom.nugget:
        longer = replace(longer, nugget=max(longer.nugget, native.SMALLEST_NOISE))
    loss = objective(longer, proposal.data, sample, design)[0]
    return replace(proposal, kernel=longer, loss=loss) if loss < proposal.loss + _TIE else proposal


def best_for_noise(
    proposal: Proposal, sample: HoldOut, thetas: list[Floats], by_column: bool
) -> Proposal:
    """The theta whose designs give the best log score; then, if asked, narrower in single columns.

    No gradient can find these: they act only through which rows are in a design.
    """

    def scored(theta: Floats) -> tuple[Proposal, Floats]:
        trial = replace(proposal, kernel=replace(proposal.kernel, theta=theta))
        found = evaluate(trial.kernel, trial.data, sample, _neighbours(trial, sample, _FINE_SIZE))
        return trial, log_scores(found[:, 0, 0], np.exp(found[:, 1, 0]), sample.weight, True)[0]

    def better(best: tuple[Proposal, Floats], theta: Floats) -> tuple[Proposal, Floats]:
        trial = scored(theta)
        return trial if sure_gain(best[1], trial[1], sample.weight) > 0 else best

    best = reduce(better, thetas[1:], scored(thetas[0]))
    for k in np.argsort(thetas[0], kind="stable")[: _MOST_COLUMNS * by_column]:
        theta = best[0].kernel.theta.copy()
        theta[k] = theta.min() / 25
        best = better(best, theta)
    return best[0]
