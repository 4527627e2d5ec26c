"""Parallel expectation propagation: each row's pseudo-observation is fitted to its cavity.

The literature calls these the site parameters. Here a site is a place at which to predict.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from .._inputs.replicates import Observations, merge
from .._inputs.units import OutputUnits
from .._likelihoods import Censored, Family, Responses
from .._likelihoods.base import spread
from .._parallel import thread_map
from .._types import Floats, Ints
from .cavities import Cavities

_DAMPING = 0.7  # the share of a step that is taken: all rows move at once, and would overshoot
_BLOCK = 2048  # rows whose nodes are held at once
_SAMPLE, _LEVEL_ROWS = 2000, 10_000  # that show the dispersion, and the level of a rare class
SETTLED = 0.05  # as in `PseudoObservations.change`; far less than the approximation's own error
_NEWTON_ROUNDS, _PROBE = 3, 0.05  # the second is the step of its differences


@dataclass(frozen=True, eq=False)
class PseudoObservations:
    """A Gaussian observation of the latent function for each row, on the link's scale."""

    data: Responses
    family: Family
    learned: list[str]  # those of the family's parameters that are
    output: OutputUnits  # its centre is the function's prior mean
    values: Floats
    variances: Floats
    change: float = np.inf  # of the cavities' means in the last sweep, in their stds
    damping: float = _DAMPING
    errors: Floats | None = None  # of the logs of the learned parameters

    @classmethod
    def first(cls, data: Responses, kind: type[Family], centred: bool) -> PseudoObservations:
        """From a cavity that is alike for all the rows."""
        family, total = kind.first_guess(data), data.weight.sum()
        learned = [name for name in family.learned if getattr(family, name) > 0]
        level = np.average(data.y, weights=data.weight)
        if family.counts:  # half a success and half a failure keep the level finite
            level = (level * total + 0.5) / (total + 1)
        centre = float(family.link.forward(np.array(level or 1.0 * (family.link.name == "log"))))
        output = OutputUnits(centre * centred, spread(data.y) if family.in_squared_units else 1.0)
        cavity = np.full((2, len(data.y)), [[centre], [output.width**2]])
        return cls(data, family, learned, output, *pseudo_observations(family, data, cavity))

    @property
    def is_settled(self) -> bool:
        """Damping shortens a step, so the change is judged as if it were as at first."""
        return self.change * _DAMPING / self.damping < 4 * SETTLED

    def with_noise(self, variance: float) -> PseudoObservations:
        """Given in the model's units, and so not learned."""
        family = self.family.with_noise(variance * self.output.width**2)
        fixed = "dispersion" if isinstance(family, Censored) else "noise"
        return replace(
            self, family=family, learned=[each for each in self.learned if each != fixed]
        )

    def rows(self, X: Floats, offset: Floats | float) -> Observations:
        """The distinct ones, in the model's units. `offset` is any baseline at each row."""
        values, variances = self.output.apply(self.values - offset), self.variances
        return merge(Observations(X, values, self.output.variances(variances)))[0]

    def cavities(
        self, found: Cavities, rows: Observations, labels: Ints, offset: Floats | float
    ) -> Floats:
        """(2, rows), on the link's scale. A row's includes its copies, which `labels` tell."""
        mean, variance = found(rows)[:, labels]
        mean = self.output.centre + self.output.width * mean + offset
        variance = variance * self.output.width**2
        if len(rows.y) == len(labels):
            return np.array([mean, variance])
        precision, moment = 1 / self.variances, (self.values - mean) / self.variances
        others = np.maximum(np.bincount(labels, precision)[labels] - precision, 0)
        variance = 1 / (1 / variance + others)
        of_copies = (np.bincount(labels, moment)[labels] - moment) * (others > 0)
        return np.array([mean + variance * of_copies, variance])

    def losses(self, offset: Floats | float, rows: Ints, moments: Floats) -> Floats:
        """Minus the log density of some rows' y, given the GPs' means and variances there."""
        centre, width = astuple(self.output)
        mean = centre + width * moments[0] + np.broadcast_to(offset, len(self.values))[rows]
        return -self.family.moments(self.data.take(rows), mean, width**2 * moments[1])[0]

    def swept(self, cavity: Floats, last: Floats | None) -> PseudoObservations:
        """`last` is the cavity of the sweep before, if that was under the same kernel."""
        change = np.inf
        if last is not None:
            change = float(np.sqrt(np.mean((cavity[0] - last[0]) ** 2 / (cavity[1] + 1e-300))))
        damping = _DAMPING if last is None else self.damping * (0.7 if change > self.change else 1)
        found = pseudo_observations(self.family, self.data, cavity)
        values, variances = damped((self.values, self.variances), found, damping)
        return replace(self, values=values, variances=variances, change=change, damping=damping)

    def recentred(
        self, variance: float, offset: Floats | float, sample: Ints
    ) -> PseudoObservations:
        """On the level under which a function of this variance best explains each row alone.

        The pseudo-observations would show it only slowly, where most are bounds or zeros.
        """
        rows, (centre, width) = sample[-_LEVEL_ROWS:], astuple(self.output)
        data, base = self.data.take(rows), np.broadcast_to(offset, len(self.values))[rows]
        prior = np.full(len(rows), variance * width**2)
        unit, shift = width * max(variance, 1) ** 0.5, 0.0
        for _ in range(_NEWTON_ROUNDS):  # a prior on the shift keeps the level of one class finite
            values, variances = pseudo_observations(
                self.family, data, np.array([base + centre + shift, prior])
            )
            weight = np.append(1 / (variances + prior), unit**-2)
            last, shift = shift, float(np.average([*(values - base - centre), 0], weights=weight))
            shift = float(np.clip(shift, last - unit, last + unit))
            if abs(shift - last) < _PROBE * unit:
                break
        return replace(self, output=OutputUnits(centre + shift, width))

    def with_best_dispersion(self, cavity: Floats, sample: Ints, final: bool) -> PseudoObservations:
        """By the likelihood of rows that are each held out: the last of the `sample`."""
        rows = sample[-_SAMPLE:]
        data, own = self.data.take(rows), cavity[:, rows]
        if not self.learned:
            return self

        def loss(logs: Floats) -> float:
            return -float(self.family.with_values(self.learned, logs).moments(data, *own)[0].sum())

        best = minimum(loss, *self.parameters(), _NEWTON_ROUNDS if final else 1)
        if not final:
            return replace(self, family=self.family.with_values(self.learned, best))
        least, steps = loss(best), _PROBE * np.eye(len(best))
        bends = np.array([loss(best - step) + loss(best + step) - 2 * least for step in steps])
        errors = np.maximum(bends / _PROBE**2, 1e-2) ** -0.5
        return replace(self, family=self.family.with_values(self.learned, best), errors=errors)

    def parameters(self) -> tuple[Floats, Floats]:
        """The logs of those that are learned, and their bounds, (parameters, 2)."""
        family, bounds = self.family, []
        for name in self.learned:
            unit = self.output.width**2 if name in family.in_squared_units else 1.0
            unit *= self.data.weight.mean() if name in family.weighted else 1.0
            bounds.append(np.log(unit) + np.log(family.learned[name][1:]))
        limits = np.reshape(bounds, (-1, 2))
        return np.log([getattr(family, name) for name in self.learned]).clip(*limits.T), limits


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
