"""Tunes a kernel by Fisher scoring within a trust region, and states the penalty on structure."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._gp.kernel import Kernel
from ..._model.diagnostics import Estimates
from ..._types import Floats
from .likelihood import Evaluation, Likelihood
from .newton import newton_step
from .parameter_space import Parameter, ParameterSpace
from .prior import prior
from .vecchia import GAUSSIAN_DF, VecchiaLikelihood

MOST_STEPS = 100
_LEAST_GAIN = 0.005  # for each scored row: structure that gains less is not worth its time
_RADII = (0.02, 2.0, 4.0)  # of a step in the logs: the least, the first and the greatest
_SETTLED = (0.05, 1.5)  # a step that gains less is the last; between them, 1 in 2,000 scored rows
#: A step that gains less of what was expected was too long. It does not show that the end is near.
_POOR = 0.1
_OPTIMISM = 4.0  # all the steps to come may gain so many times what the last did
_VAGUE = 10.0  # the standard error, in the logs, of what the data say nothing about
_RENEWALS = 4  # of the designs. They come three steps apart or more, as each costs a few steps


@dataclass(eq=False)
class Fit(Evaluation):
    """A kernel with its negative log posterior: the loss and its derivatives include the prior."""

    likelihood: Likelihood
    space: ParameterSpace
    converged: bool = True

    @cached_property
    def parameters(self) -> list[Parameter]:
        return self.space.parameters(self.kernel)

    @cached_property
    def directions(self) -> Floats:
        return self.space.directions(self.kernel, self.parameters)

    @property
    def limits(self) -> Floats:
        """(2, parameters): the least and greatest step in each."""
        return np.log([each.scale_bounds for each in self.parameters]).reshape(-1, 2).T

    @property
    def size(self) -> float:
        return self.space.size(self.kernel)

    def loss_to_beat(self, added: float) -> float:
        """The loss that a model with so many more parameters must beat.

        This is the one penalty that admits structure: Schwarz's, and a least gain.
        """
        likelihood = self.likelihood
        least = _LEAST_GAIN * likelihood.count * likelihood.strength
        return self.loss - added * likelihood.penalty - least

    def estimates(self, *errors: Floats) -> Estimates:
        """What a fitted model keeps of it, with any `errors` of angles and of periods."""
        kernel, directions = self.kernel, self.directions
        if isinstance(self.likelihood, VecchiaLikelihood):  # the variance is that of all the errors
            gaussian = replace(self.likelihood, df=GAUSSIAN_DF)
            kernel = evaluate(gaussian, kernel, self.space, with_derivatives=False).kernel
        values, vectors = linalg.eigh(directions.T @ self.information @ directions)
        root = directions @ vectors / np.sqrt(np.maximum(values, _VAGUE**-2))
        return Estimates(kernel, root, self.converged, *errors)

    def standard_error(self, moved: Callable[[float], Likelihood], step: float) -> float:
        """Of a number that is no value of the kernel, from the loss when `moved` by a step."""
        likelihoods = map(moved, (-step, 0, step))
        losses = [evaluate(each, self.kernel, self.space, False).loss for each in likelihoods]
        return float(max(np.dot(losses, [1, -2, 1]) / step**2, _VAGUE**-2) ** -0.5)


def evaluate(
    likelihood: Likelihood, kernel: Kernel, space: ParameterSpace, with_derivatives: bool = True
) -> Fit:
    kernel = space.above_rounding(kernel)
    own = likelihood.evaluate(kernel, space.scale_bounds(kernel), with_derivatives)
    loss, gradient, curvature = prior(kernel, space, isinstance(likelihood, VecchiaLikelihood))
    if with_derivatives:
        gradient, curvature = gradient + own.gradient, curvature + own.information
    parts = own.coefficients, own.coefficient_errors, likelihood, space
    return Fit(own.kernel, own.loss + loss, gradient, curvature, *parts)


def tune(
    likelihood: Likelihood,
    starts: Sequence[Kernel],
    space: ParameterSpace,
    beat: float = np.inf,
    patience: int = 1,
) -> Fit:
    """From the likeliest start. After `patience` steps, it gives up if `beat` is out of reach."""
    start = (starts := [space.within_bounds(each) for each in starts])[0]
    if len(starts) > 1 or likelihood.features is not None:
        trials = []
        for kernel in starts:
            likelihood = likelihood.under(kernel)
            trials.append(evaluate(likelihood, kernel, space, with_derivatives=False))
        best = min(trials, key=lambda trial: trial.loss)
        likelihood, start = best.likelihood, best.kernel
    fit = evaluate(likelihood.under(start), start, space)
    settled = float(np.clip(likelihood.count / 2000, *_SETTLED))
    (least, radius, most), stretch, age, renewals = _RADII, 1.0, 0, 0
    for count in range(MOST_STEPS):
        directions, (low, high) = fit.directions, fit.limits.clip(-radius, radius)
        information = directions.T @ fit.information @ directions
        step, expected = newton_step(fit.gradient @ directions, information, low, high)
        gain = 0.0
        if expected > settled / 10:
            step = (stretch * step).clip(low, high)
            trial = evaluate(fit.likelihood, fit.kernel.moved(directions @ step), space)
            gain, age = fit.loss - trial.loss, age + 1
            if gain > 0:
                # In the logs the loss is far from quadratic, and steps that gain much fall short.
                fit, stretch = trial, min(2 * stretch, 4) if gain > 1.2 * expected else 1.0
                radius = min(2 * radius, most) if gain > expected / 2 else radius
                radius = radius if gain > _POOR * expected else np.abs(step).max() / 2
            elif stretch > 1:
                stretch = 1.0
                continue
            else:
                radius = np.abs(step).max() / 3
        done = expected < settled or radius < least or _POOR * expected < gain < settled / 2
        done |= count >= patience and fit.loss - _OPTIMISM * max(gain, expected) > beat
        due = (done or age >= 3) and renewals < _RENEWALS
        if due and (renewed := fit.likelihood.under(fit.kernel)) is not fit.likelihood:
            before, fit = fit, evaluate(renewed, fit.kernel, space)
            age, renewals, radius = 0, renewals + 1, max(radius, 0.5)
            done &= fit.loss > before.loss - 10 * settled
        if done:
            return fit
    fit.converged = False
    return fit
