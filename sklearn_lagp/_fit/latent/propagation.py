"""Parallel expectation propagation: each row's pseudo-observation is fitted to its cavity.

The literature calls these the site parameters. Here a site is a place at which to predict.
"""

from __future__ import annotations

from dataclasses import astuple, replace
from functools import partial
from typing import Any

import numpy as np

from ..._data.dataset import Dataset, is_learnable, merge
from ..._data.rows import RowNumbers
from ..._data.units import OutputUnits
from ..._gp.kernel import Kernel
from ..._likelihoods import Censored, Family, Responses
from ..._observation.base import Observation
from ..._parallel import thread_map
from ..._predictors.moments import Moments
from ..._types import Floats, Ints
from ..kernel.newton import minimum
from ..kernel.prior import SOME_NOISE
from ..settings import Settings
from .cavities import cavities_of

_DAMPING = 0.7  # the share of a step that is taken: all rows move at once, and would overshoot
_BLOCK = 2048  # rows whose nodes are held at once
_SAMPLE, _LEVEL_ROWS = 2000, 10_000  # that show the dispersion, and the level of a rare class
SETTLED = 0.05  # the cavities' means' move in a sweep, in their stds
_WIDEST = 10.0  # a first guess is off by fewer stds than this, and its std by a smaller log
_NEWTON_ROUNDS = 3
#: The relative error of a depth beyond the exact values, if they are all on one peak. Over random
#: fields, this keeps the errors of averages within 4 of their stds.
_ONE_PEAK = 2.5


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
        self.extrapolation: tuple[float, float, float] | None = None
        centre, width = _level_and_width(family, self.responses)
        for name in family.in_squared_units:  # its first guess is a share of y's variance
            size = getattr(family, name) * width**2 * self.responses.weight.mean()
            self.family = family = family.with_values([name], np.log([size]))
        #: Its centre is the function's prior mean, beside any baseline's `offset` at each row.
        self.output = OutputUnits(centre * (settings.mean != "zero"), width)
        self.offset: Floats = np.zeros(len(data.y))
        self.cavity: Any = np.full((2, len(data.y)), [[centre], [width**2]])
        self.values, self.variances = pseudo_observations(family, self.responses, self.cavity)
        self.change, self.damping, self.sweeps = np.inf, _DAMPING, 0

    def dataset(self) -> Dataset:
        return Dataset(self.data.X, self.values, self.variances, groups=self.data.groups)

    def rows(self, X: Floats, offset: Floats | float) -> Dataset:
        """The distinct ones, in the model's units. `X` has every row in those."""
        return merge(self.output.rows(self.dataset().with_y(self.values - offset), X))[0]

    @property
    def nugget(self) -> float:
        """The part of their variances that is learned latent noise, in the model's units."""
        return self.family.noise / self.output.width**2 * ("noise" in self.learned)

    def observation(self) -> Observation:
        """Damping shortens a step, so the last change is judged as if it were as at first."""
        settled = self.change * _DAMPING / self.damping < 4 * SETTLED
        first = self.settings.observation
        fitted: Any = {"errors": self.errors, "extrapolation": self.extrapolation}
        return replace(first, family=self.family, settled=settled, **fitted)

    def measure_extrapolation(self, kernel: Kernel, X: Floats) -> None:
        """The depth of the function beyond the bounds is inferred from the shape of its peaks.

        Its error falls with the number of those that are independent. `X` has every row.
        """
        side, y = self.responses.side, self.responses.y
        exact, (below, above) = y[side == 0], (np.any(side == each) for each in (-1, 1))
        X = X[np.flatnonzero(side == 0)[:: 1 + len(exact) // (_SAMPLE // 10)]]
        share = _ONE_PEAK * kernel.correlation(X, X).mean() / kernel.sill
        low, high = exact.min() if below else -np.inf, exact.max() if above else np.inf
        self.extrapolation = float(low), float(high), float(share)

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
        # What the rows have in common is the level's, however large a long kernel's variance.
        shared = kernel.correlation(*[X[sample[-_SAMPLE // 10 :]]] * 2).mean()
        variance = kernel.variance * max(kernel.sill - shared, 1e-12)
        recentre = partial(self._recentre, variance, sample[-_LEVEL_ROWS:])
        recentre()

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
            if sweep == 1 and self.learned and tolerance > 0:  # under the final dispersion
                recentre()
            rows = self.rows(X, self.offset)
            if sweep > 1 and self.change < tolerance:
                break
        self.cavity = cavity
        return rows

    def gains_over(self, other: PseudoObservations) -> Floats:
        """In each row's log density under its last cavity."""
        own, others = (each.family.moments(self.responses, *each.cavity) for each in (self, other))
        return np.asarray(own[0] - others[0])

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
        if self.settings.mean == "zero":
            return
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
            if abs(shift - last) < SETTLED * unit:
                break
        self.output = OutputUnits(centre + shift, width)

    def _tune_family(self, cavity: Floats, rows: Ints, final: bool) -> None:
        """By the likelihood of these rows, each held out.

        A shift of the function is profiled out. Among bounds, it can stand in for the dispersion.
        """
        family, data, (mean, variance) = self.family, self.responses.take(rows), cavity[:, rows]
        width, units = self.output.width, np.zeros(len(self.learned))
        for k, name in enumerate(self.learned):
            units[k] += 2 * np.log(width) * (name in family.in_squared_units)
            units[k] += np.log(self.responses.weight.mean()) * (name in family.weighted)
        step = min(float(np.median(variance + self.variances[rows])) ** 0.5, width)

        def loss(x: Floats) -> float:
            own = family.with_values(self.learned, x[1:]).moments(
                data, mean + step * x[0], variance
            )
            return float(SOME_NOISE * np.logaddexp(0, units - x[1:]).sum() - own[0].sum())

        bounds = units[:, None] + np.log([family.learned[name][1:] for name in self.learned])
        bounds = np.vstack([(-_WIDEST, _WIDEST), bounds])
        start = np.log([1, *(getattr(family, name) for name in self.learned)]).clip(*bounds.T)
        best, curvature = minimum(loss, start, bounds, _NEWTON_ROUNDS if final else 1)
        self.family = family.with_values(self.learned, best[1:])
        variances = np.linalg.inv(curvature).diagonal()
        self.errors = dict(zip(self.learned, np.sqrt(variances[1:]).tolist(), strict=True))
        if family.in_squared_units:  # under another link, y's mean does not move with the shift
            self.errors["level"] = step * float(abs(variances[0] - 1 / curvature[0, 0])) ** 0.5


def _level_and_width(family: Family, data: Responses) -> tuple[float, float]:
    """Of the function, at a first guess. A log or logit link has a scale of its own.

    Otherwise they are the family's own, if it is fitted without a GP. So a bound counts only as a
    bound, and a spike only as far as the tails allow.
    """
    if not family.in_squared_units:
        level, total = np.average(data.y, weights=data.weight), data.weight.sum()
        if family.counts:  # half a success and half a failure keep the level finite
            level = (level * total + 0.5) / (total + 1)
        return float(family.link.forward(np.array(level or 1.0))), 1.0
    exact = data.y[data.side == 0]
    centre = np.median(exact)
    sizes = np.median(np.abs(exact - centre)), np.abs(data.y - centre).mean(), abs(centre), 1.0
    unit = next(filter(None, sizes))
    own = Responses.of((data.y - centre) / unit, None, data.side)
    own = own.take(slice(None, None, 1 + len(exact) // _LEVEL_ROWS))

    def loss(x: Floats) -> float:
        flat = family.with_values(list(family.in_squared_units), 2 * x[1:])
        return -float(flat.log_density(own, np.full(len(own.y), x[0] * np.exp(x[1]))).sum())

    x = minimum(loss, np.zeros(2), np.array([[-_WIDEST, _WIDEST]] * 2), 10 * _NEWTON_ROUNDS)[0]
    return float(centre + unit * x[0] * np.exp(x[1])), float(unit * np.exp(x[1]))


def pseudo_observations(family: Family, data: Responses, cavity: Floats) -> Floats:
    """(2, rows): their values and variances."""

    def of(first: int) -> Floats:
        part = slice(first, first + _BLOCK)
        return np.array(family.pseudo_observations(data.take(part), *cavity[:, part]))

    return np.hstack(thread_map(of, range(0, len(data.y), _BLOCK)))


def cavity_from(mean: Floats, variance: Floats, values: Floats, variances: Floats) -> Floats:
    """(2, rows): a posterior's mean and variance, without the row's own pseudo-observation."""
    room = np.maximum(1 - variance / variances, 0.01)
    return np.array([mean + (mean - values) * (1 / room - 1), variance / room])


def damped(old: Any, new: Any, step: float = _DAMPING) -> tuple[Floats, Floats]:
    """Part of the way from some values and variances to others, in the natural parameters."""
    share = step * old[1] / (step * old[1] + (1 - step) * new[1])
    return old[0] + share * (new[0] - old[0]), share / step * new[1]
