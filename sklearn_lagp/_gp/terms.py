"""A kernel's further terms, as the compiled core reads them: a sum of products of factors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core import native
from .._saving import saved_as
from .._types import Floats

#: The name of the factor that is 1 where its columns are equal, and otherwise 0.
SAME = "same"
_RATIO_BOUNDS = (1e-30, 1e30)  # keeps squared distances finite


def ratio_of(main_theta: Floats, theta: Floats) -> Floats:
    """A factor's `ratio`. An infinite theta stands for a column that it ignores."""
    return np.clip(main_theta / theta, *_RATIO_BOUNDS) * np.isfinite(theta)


@saved_as("factor")
@dataclass(frozen=True, eq=False)
class Factor:
    """A correlation function whose lengthscales follow each site's own theta."""

    kernel: str  # one of KERNELS, or SAME
    ratio: Floats  # for each column, the site's theta over its own; 0 if it ignores the column

    def correlation(self, A: Floats, B: Floats) -> Floats:
        """Between the rows of `A` and of `B`, both divided by the root of the site's theta."""
        if self.kernel != SAME:
            stretch = np.sqrt(self.ratio)
            return native.correlation(self.kernel, A * stretch, B * stretch, False)
        equal = np.ones((len(A), len(B)))
        for k in np.flatnonzero(self.ratio):
            equal *= A[:, k, None] == B[:, k]
        return equal


@saved_as("term")
@dataclass(frozen=True, eq=False)
class Term:
    """A product of factors."""

    share: float  # its variance, as a multiple of the process variance
    factors: tuple[Factor, ...]

    @property
    def ratio(self) -> Floats:
        """The weight of each column in a distance along which the product falls off."""
        return np.asarray(sum(factor.ratio for factor in self.factors))

    def covariance(self, A: Floats, B: Floats) -> Floats:
        """As `Factor.correlation`."""
        product = self.share * self.factors[0].correlation(A, B)
        for factor in self.factors[1:]:
            product *= factor.correlation(A, B)
        return product


@saved_as("second term")
class _SecondTerm:
    """Format 3 has at most one further term, of one factor."""

    @staticmethod
    def from_saved(kernel: str, share: float, ratio: Floats) -> Term:
        return Term(share, (Factor(kernel, ratio),))
