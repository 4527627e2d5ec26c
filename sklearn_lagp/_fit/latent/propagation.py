"""Parallel expectation propagation: each row's pseudo-observation is fitted to its cavity.

The literature calls these the site parameters. Here a site is a place at which to predict.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from ..._data.dataset import Dataset, is_learnable, merge
from ..._data.rows import RowNumbers
from ..._data.units import OutputUnits
from ..._gp.kernel import Kernel
from ..._likelihoods import Censored, Family, Responses
from ..._likelihoods.base import spread
from ..._observation.base import Observation
from ..._parallel import thread_map
from ..._predictors.moments import Moments
from ..._types import Floats, Ints
from ..settings import Settings
from .cavities import cavities_of

_DAMPING = 0.7  # the share of a step that is taken: all rows move at once, and would overshoot
_BLOCK = 2048  # rows whose nodes are held at once
_SAMPLE, _LEVEL_ROWS = 2000, 10_000  # that show the dispersion, and the level of a rare class
SETTLED = 0.05  # the cavities' means' move in a sweep, in their stds
_NEWTON_ROUNDS, _PROBE = 3, 0.05  # the second is the step of its differences


class PseudoObservations:
    """A Gaussian observation of the latent function for each row, on the link's scale.

    It is the state of expectation propagation, which lasts from one tuned kernel to the next.
    """

    def __init__(self, data: Dataset, settings: Settings) -> None:
        """From a cavity that is alike for all the rows."""
        self.data, self.settings, self.responses = data, settings, Responses.of_rows(data)
        kind = settings.observation.family or Censored()
        self.family = family = kind.first_guess(self.responses)
        #: Those of the family's parameters that are learned, and the errors of their logs.
        self.learned = [name for name in family.learned if getattr(family, name) > 0]
        self.errors: dict[str, float] = {}
        level, total = (
            np.average(data.y, weights=data.filled("weight")),
            self.responses.weight.sum(),
        )
        if family.counts:  # half a success and half a failure keep the level finite
            level = (level * total + 0.5) / (total + 1)
        centre = float(family.link.forward(np.array(level or 1.0 * (family.link.name == "log"))))
        width = spread(data.y) if family.in_squared_units else 1.0
        #: Its centre is the function's prior mean, beside any baseline's `offset` at each row.
        self.output = OutputUnits(centre * (settings.mean != "zero"), width)
        self.offset: Floats = np.zeros(len(data.y))
        cavity = np.full((2, len(data.y)), [[centre], [width**2]])
        self.values, self.variances = pseudo_observations(family, self.responses, cavity)
        self.change, self.damping, self.sweeps = np.inf, _DAMPING, 0

    def dataset(self) -> Dataset:
        return Dataset(self.data.X, self.values, self.variances, groups=self.data.groups)

    def rows(self, X: Floats, offset: Floats | float) -> Dataset:
        """The distinct ones, in the model's units. `X` has every row in those."""
        return merge(self.output.rows(self.dataset().with_y(self.values - offset), X))[0]

    def observation(self) -> Observation:
        """Damping shortens a step, so the last change is judged as if it were as at first."""
        settled = self.change * _DAMPING / self.damping < 4 * SETTLED
        first = self.settings.observation
        return replace(first, family=self.family, errors=self.errors, settled=settled)

    def losses(self, rows: Ints, moments: Moments) -> Floats:
        """Minus the log density of some rows' y, given the GPs' moments there."""
        mean, variance = self.output.restore(moments.mean), self.output.width**2 * moments.latent
        mean += self.offset[rows]
        return -self.family.moments(self.responses.take(rows), mean, variance)[0]

    def settle(
        self,
        numbers: RowNumbers,
        order: Ints,
        X: Floats,
        kernel: Kernel,
        most: int,
        tolerance: float,
    ) -> Dataset:
        """Returns the distinct rows after the sweeps. `X` has them in the kernel's coordinates."""
        labels, sample, cavity = numbers.labels(len(X)), numbers.first(order), None
        if len(labels) > len(X):  # every replicate shows the dispersion
            X, sample = X[labels], np.random.default_rng(0).permutation(len(labels))
        if (nugget := self.settings.nugget) is not None:  # it gives the noise, in the model's units
            self.family = self.family.with_noise(nugget * kernel.variance * self.output.width**2)
            fixed = "dispersion" if isinstance(self.family, Censored) else "noise"
            self.learned = [each for each in self.learned if each != fixed]
        if self.settings.mean != "zero":
            self._recentre(kernel.variance * kernel.sill, sample[-_LEVEL_ROWS:])

        def loss(rows: Ints, moments: Floats) -> float:
            own = Moments(moments[0], latent=moments[1])
            return float(self.losses(numbers.first(rows), own).sum())

        cavities = cavities_of(kernel, rows := self.rows(X, self.offset), order, loss)
        for sweep in range(most):
            self.sweeps += 1
            self.settings.report(f"kernel and structure: sweep {self.sweeps}")
            last, cavity = cavity, self._of_rows(cavities(rows), labels)
            if sweep == 1 and self.learned and is_learnable(self.data.y):
                self._tune_family(cavity, sample[-_SAMPLE:], final=tolerance > 0)
            self._sweep(cavity, last)
            rows = self.rows(X, self.offset)
            if sweep > 1 and self.change < tolerance:
                break
        return rows

    def _of_rows(self, distinct: Floats, labels: Ints) -> Floats:
        """Each row's cavity on the link's scale, which includes its replicates. (2, rows)."""
        mean = self.output.restore(distinct[0, labels]) + self.offset
        variance = distinct[1, labels] * self.output.width**2
        if distinct.shape[1] == len(labels):
            return np.array([mean, variance])
        precision, moment = 1 / self.variances, (self.values - mean) / self.variances
        others = np.maximum(np.bincount(labels, precision)[labels] - precision, 0)
        variance = 1 / (1 / variance + others)
        of_others = (np.bincount(labels, moment)[labels] - moment) * (others > 0)
        return np.array([mean + variance * of_others, variance])

    def _sweep(self, cavity: Floats, last: Floats | None) -> None:
        """`last` is the cavity of the sweep before, if that was under the same kernel."""
        before, self.change = self.change, np.inf
        if last is not None:
            self.change = float(np.sqrt(np.mean((cavity[0] - last[0]) ** 2 / (cavity[1] + 1e-300))))
        shorter = 0.7 if self.change > before else 1
        self.damping = _DAMPING if last is None else self.damping * shorter
        matched = pseudo_observations(self.family, self.responses, cavity)
        self.values, self.variances = damped((self.values, self.variances), matched, self.damping)

    def _recentre(self, variance: float, rows: Ints) -> None:
        """On the level under which a function of this variance best explains each row alone.

        The pseudo-observations would show it only slowly, where most are bounds or zeros.
        """
        centre, width = astuple(self.output)
        data, base = self.responses.take(rows), self.offset[rows]
        prior = np.full(len(rows), variance * width**2)
        unit, shift = width * max(variance, 1) ** 0.5, 0.0
        for _ in range(_NEWTON_ROUNDS):  # a prior on the shift keeps the level of one class finite
            cavity = np.array([base + centre + shift, prior])
            values, variances = pseudo_observations(self.family, data, cavity)
            weight = np.append(1 / (variances + prior), unit**-2)
            last, shift = shift, float(np.average([*(values - base - centre), 0], weights=weight))
            shift = float(np.clip(shift, last - unit, last + unit))
            if abs(shift - last) < _PROBE * unit:
                break
        self.output = OutputUnits(centre + shift, width)

    def _tune_family(self, cavity: Floats, rows: Ints, final: bool) -> None:
        """By the likelihood of these rows, each held out."""
        family, data, own, bounds = self.family, self.responses.take(rows), cavity[:, rows], []
        for name in self.learned:
            unit = self.output.width**2 if name in family.in_squared_units else 1.0
            unit *= self.responses.weight.mean() if name in family.weighted else 1.0
            bounds.append(np.log(unit) + np.log(family.learned[name][1:]))

        def loss(logs: Floats) -> float:
            return -float(family.with_values(self.learned, logs).moments(data, *own)[0].sum())

        start = np.log([getattr(family, name) for name in self.learned]).clip(*np.transpose(bounds))
        best = minimum(loss, start, np.array(bounds), _NEWTON_ROUNDS if final else 1)
        self.family = family.with_values(self.learned, best)
        if final:
            least, steps = loss(best), _PROBE * np.eye(len(best))
            bends = np.array([loss(best - step) + loss(best + step) - 2 * least for step in steps])
            errors = np.maximum(bends / _PROBE**2, 1e-2) ** -0.5
            self.errors = dict(zip(self.learned, errors.tolist(), strict=True))


def pseudo_observations(family: Family, data: Responses, cavity: Floats) -> Floats:
    """(2, rows): their values and variances."""

    def of(first: int) -> Floats:
        part = slice(first, first + _BLOCK)
        return np.array(family.pseudo_observations(data.take(part), *cavity[:, part]))

    return np.hstack(thread_map(of, range(0, len(data.y), _BLOCK)))


def damped(old: Any, new: Any, step: float = _DAMPING) -> tuple[Floats, Floats]:
    """Part of the way from some values and variances to others, in the natural parameters."""
    share = step * old[1] / (step * old[1] + (1 - step) * new[1])
    return old[0] + share * (new[0] - old[0]), share / step * new[1]


def minimum(
    loss: Callable[[Floats], float], start: Floats, bounds: Floats, rounds: int = _NEWTON_ROUNDS
) -> Floats:
    """By a few rounds of Newton's method along each axis in turn. A unit is a large step."""
    x, least = start.copy(), loss(start)
    for _ in range(rounds):
        before = x
        for axis in np.eye(len(x))[bounds[:, 0] < bounds[:, 1]]:
            below, above = (loss(x + by * axis) for by in (-_PROBE, _PROBE))
            slope, bend = (above - below) / 2 / _PROBE, (above + below - 2 * least) / _PROBE**2
            step = -slope / max(bend, abs(slope), 1e-12)
            for trial in ((x + share * step * axis).clip(*bounds.T) for share in (1, 0.3)):
                if (value := loss(trial)) < least:
                    x, least = trial, value
                    break
        if np.abs(x - before).max(initial=0) < 2 * _PROBE:
            break
    return x
