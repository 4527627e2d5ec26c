"""A kernel's terms, as the compiled core reads them: a sum of products of factors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core import native
from .._saving import saved_as
from .._types import Floats, Ints

#: The name of the factor that is 1 where its columns are equal, and otherwise 0.
SAME = "same"
#: That of the factor that is a covariance between outputs.
COREGION = "coregion"


def outputs_of(X: Floats) -> Ints:
    """With several outputs, each point is a place and then an output, as its last column says."""
    return np.rint(X[..., -1] / native.OUTPUT_SPACING).astype(np.int64)


def at_output(places: Floats, output: Ints | int) -> Floats:
    """Those points."""
    last = np.broadcast_to(np.multiply(output, native.OUTPUT_SPACING), len(places))
    return np.ascontiguousarray(np.column_stack([places, last]))


@saved_as("factor")
@dataclass(frozen=True, eq=False)
class Factor:
    """A correlation function of ``sum(ratio * (x - x')**2)``."""

    kernel: str  # one of KERNELS, or SAME
    ratio: Floats  # for each column, 1 over its squared lengthscale; 0 if it ignores the column

    @property
    def identity(self) -> tuple[str, bytes]:
        """Equal for the copies of one factor in several terms."""
        return self.kernel, self.ratio.tobytes()

    @property
    def values(self) -> Floats:
        """The positive numbers that may be learned."""
        return self.ratio[self.ratio > 0]

    def moved(self, step: Floats) -> Factor:
        """With `step` added to their logs."""
        ratio = self.ratio.copy()
        ratio[ratio > 0] *= np.exp(step)
        return Factor(self.kernel, ratio)

    def chain(self, derivatives: Floats) -> Floats:
        """Takes the last axis of the core's derivatives to those logs."""
        return derivatives


@saved_as("coregion")
@dataclass(frozen=True, eq=False)
class Coregion(Factor):
    """The covariance ``U diag(D) U'`` between outputs. It has no distance, so its ratios are 0.

    U is unit lower triangular. It holds each output's slopes on the new parts of those before it,
    and D the variance of its own new part. Any rank is then reached smoothly, as some of D vanish.
    """

    slopes: Floats  # U
    variances: Floats  # D

    @classmethod
    def of(cls, slopes: Floats, variances: Floats, columns: int) -> Coregion:
        return cls(COREGION, np.zeros(columns), slopes, variances)

    @cached_property
    def table(self) -> Floats:
        return (self.slopes * self.variances) @ self.slopes.T

    @property
    def values(self) -> Floats:
        """The lower triangle, row by row: D on the diagonal, and the exponential of U below it."""
        a, b = np.tril_indices(len(self.variances))
        return np.where(a == b, self.variances[a], np.exp(self.slopes[a, b].clip(-99, 99)))

    def moved(self, step: Floats) -> Coregion:
        change = np.zeros(self.slopes.shape)
        change[np.tril_indices(len(change))] = step
        variances = self.variances * np.exp(change.diagonal())
        return replace(self, slopes=self.slopes + np.tril(change, -1), variances=variances)

    def chain(self, derivatives: Floats) -> Floats:
        """The core's are in the table's lower triangle."""
        (a, b), U = np.tril_indices(len(self.variances)), self.slopes
        i, j = a[:, None], b[:, None]
        change = np.where(a == b, U[i, b] * U[j, b], (i == a) * U[j, b] + (j == a) * U[i, b])
        return np.asarray(derivatives @ (change * self.variances[b]))


@saved_as("term")
@dataclass(frozen=True, eq=False)
class Term:
    """A product of factors."""

    share: float  # its variance, as a multiple of the process variance
    factors: tuple[Factor, ...]

    @cached_property
    def ratio(self) -> Floats:
        """The weight of each column in a distance along which the product falls off."""
        return np.asarray(sum(factor.ratio for factor in self.factors))

    @property
    def coregion(self) -> Coregion | None:
        """It is the last factor."""
        return self.factors[-1] if isinstance(self.factors[-1], Coregion) else None

    @property
    def sills(self) -> Floats:
        """Its value at distance 0, for each output."""
        own = self.coregion
        return self.share * (np.ones(1) if own is None else own.table.diagonal())

    @cached_property
    def weight(self) -> float:
        """Its weight in the averaged metric by which neighbours are found."""
        if self.coregion is None:
            return self.share
        return sum(self.sills.tolist()) * (len(self.factors) > 1)

    def times(self, factor: Floats | float) -> Term:
        """With every ratio multiplied."""
        factors = tuple(replace(each, ratio=each.ratio * factor) for each in self.factors)
        return Term(self.share, factors)
