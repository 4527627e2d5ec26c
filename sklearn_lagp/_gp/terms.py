"""A kernel's terms, as the compiled core reads them: a sum of products of factors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._saving import saved_as
from .._types import Floats

#: The name of the factor that is 1 where its columns are equal, and otherwise 0.
SAME = "same"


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

    def times(self, factor: Floats | float) -> Term:
        """With every ratio multiplied."""
        factors = tuple(replace(each, ratio=each.ratio * factor) for each in self.factors)
        return Term(self.share, factors)
