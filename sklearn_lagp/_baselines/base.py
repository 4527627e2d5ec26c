"""The interface of baselines, and the one of straight lines and cycles."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._data.units import InputUnits
from .._saving import saved_as
from .._types import Floats, Ints


class Baseline(ABC):
    """A function of X in the user's units, in the units of y after any transform."""

    @property
    @abstractmethod
    def name(self) -> str | None:
        """What `mean_` reports, or None if the GPs' own mean decides that."""

    @abstractmethod
    def mean(self, X: Floats) -> Floats: ...

    @abstractmethod
    def gradient(self, X: Floats) -> Floats: ...

    @abstractmethod
    def describe(self, names: Sequence[str]) -> list[str]:
        """What it is, in words."""

    def residuals(self, X: Floats, y: Floats, fitted: Floats) -> Floats:
        """What the GPs are to model, given its `fitted` values at the rows."""
        return y - fitted

    def features(self, X: Floats) -> Floats:
        """Those in which it is linear, (sites, any). Outside the rows, `error_root` takes over."""
        return np.empty((len(X), 0))

    def error_root(self, X: Floats) -> Floats:
        """E, (sites, any), where E E' is the covariance of its errors that no residual shows."""
        return np.empty((len(X), 0))

    def std_in_residuals(self, X: Floats) -> Floats | float:
        """That of any error among the rows, which the GPs would take for noise."""
        return 0.0

    @property
    def straight_columns(self) -> Ints:
        """Those along which it carries on outside the data, and answers for the error there."""
        return np.empty(0, dtype=np.int64)


@saved_as("cycle")
@dataclass(frozen=True, eq=False)
class Cycle:
    """Some harmonics of one period, in one column."""

    column: int
    period: float  # in standardised units
    harmonics: Ints

    def with_period(self, period: float) -> Cycle:
        return Cycle(self.column, float(period), self.harmonics)

    def waves(self, Z: Floats) -> Floats:
        """The cosine of each harmonic, and then the sine of each."""
        angles = 2 * np.pi * (Z[:, self.column, None] / self.period % 1) * self.harmonics
        return np.concatenate([np.cos(angles), np.sin(angles)], axis=1)

    def slopes(self, Z: Floats) -> Floats:
        cosines, sines = np.hsplit(self.waves(Z), 2)
        rates = 2 * np.pi * self.harmonics / self.period
        return np.hstack([-sines * rates, cosines * rates])


def features(Z: Floats, columns: Ints, cycles: Sequence[Cycle]) -> Floats:
    """What a `Regression` has a coefficient for, at standardised points."""
    straight = Z.take(columns, axis=1)
    return np.concatenate([straight, *[c.waves(Z) for c in cycles]], axis=1) if cycles else straight


def by_cycle(values: Floats, columns: Ints, cycles: Sequence[Cycle]) -> list[tuple[Cycle, Floats]]:
    """Each cycle with its own part of `values`, which has an entry for each of the `features`."""
    ends = np.cumsum([len(columns), *(2 * len(each.harmonics) for each in cycles)])
    return list(zip(cycles, np.split(values, ends)[1:], strict=False))


@saved_as("regression")
@dataclass(frozen=True, eq=False)
class Regression(Baseline):
    """Straight lines and cycles. Sums avoid BLAS, whose rounding would depend on other sites."""

    units: InputUnits
    columns: Ints  # those with a slope
    cycles: tuple[Cycle, ...]
    coefficients: Floats  # of the `features`
    box: Floats  # (2, columns with a slope): the least and greatest of the rows, standardised
    #: R, where R R' is the covariance of the slopes outside the data. Its first columns, one for
    #: each coefficient, give that of their estimates.
    slope_errors: Floats

    @property
    def name(self) -> str | None:
        return "linear" if len(self.columns) else None

    @property
    def straight_columns(self) -> Ints:
        return self.columns

    def mean(self, X: Floats) -> Floats:
        table = features(self.units.apply(X), self.columns, self.cycles)
        return np.asarray((table * self.coefficients).sum(axis=1))

    def gradient(self, X: Floats) -> Floats:
        Z, slopes = self.units.apply(X), np.zeros(X.shape)
        slopes[:, self.columns] = self.coefficients[: len(self.columns)]
        for cycle, coefficients in by_cycle(self.coefficients, self.columns, self.cycles):
            slopes[:, cycle.column] += (cycle.slopes(Z) * coefficients).sum(axis=1)
        return slopes / self.units.width

    def residuals(self, X: Floats, y: Floats, fitted: Floats) -> Floats:
        """A wild input would leave a huge one, which is cut to the range of the others."""
        left, tame = y - fitted, ~self.units.are_wild(X)
        return left.clip(left[tame].min(), left[tame].max()) if tame.any() else left

    def features(self, X: Floats) -> Floats:
        table, lines = features(self.units.apply(X), self.columns, self.cycles), len(self.columns)
        table[:, :lines] = table[:, :lines].clip(*self.box)
        return table

    def error_root(self, X: Floats) -> Floats:
        errors = np.zeros((len(X), self.slope_errors.shape[1]))
        if errors.size:
            Z = self.units.apply(X).take(self.columns, axis=1)
            outside = Z - np.minimum(np.maximum(Z, self.box[0]), self.box[1])
            for k in range(len(self.columns)) if np.count_nonzero(outside) else ():
                errors += outside[:, k, None] * self.slope_errors[k]
        return errors

    def describe(self, names: Sequence[str]) -> list[str]:
        width, lines = self.units.width, []
        if len(self.columns):
            slopes = zip(self.columns, self.coefficients, strict=False)
            listed = ", ".join(f"{by / width[k]:.4g} per unit of {names[k]}" for k, by in slopes)
            lines.append(f"a linear trend that carries on outside the data: {listed}")
        for cycle, coefficients in by_cycle(self.coefficients, self.columns, self.cycles):
            period, size = cycle.period * width[cycle.column], np.hypot.reduce(coefficients)
            name = names[cycle.column]
            lines.append(f"a cycle in {name} with period {period:.5g} and amplitude {size:.3g}")
        return lines
