"""The covariance ``variance * (sum of share * product of factors + nugget)``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._core import native
from .._inputs.replicates import Observations
from .._saving import saved_as
from .._types import Floats, Ints
from .terms import SAME, Factor, Term

#: The names of the correlation functions, from the roughest to the smoothest.
KERNELS: tuple[str, ...] = native.KERNELS
#: Below this range a nugget is lost in rounding, and above it the signal is lost in noise.
NUGGET_BOUNDS = (native.SMALLEST_NOISE, 1e4)
_IGNORED_THETA = 1e30  # of a column that no factor uses


@saved_as("covariance")
@dataclass(frozen=True, eq=False)
class Kernel:
    """Steps and derivatives have an entry for the log of each of its `values`."""

    terms: tuple[Term, ...]  # the first has a share of 1
    nugget: float  # the noise variance, as a share of the process variance
    variance: float = 1.0  # of the process
    blended: bool = False  # whether all the terms have a say in which rows are nearest

    @classmethod
    def single(cls, name: str, theta: Floats, nugget: float, variance: float = 1.0) -> Kernel:
        """One factor, with a squared lengthscale for each column."""
        return cls((Term(1.0, (Factor(name, 1 / theta),)),), nugget, variance)

    @property
    def factors(self) -> list[Factor]:
        return [factor for term in self.terms for factor in term.factors]

    @property
    def sill(self) -> float:
        """The sum of the shares."""
        return sum(term.share for term in self.terms)

    @property
    def has_main(self) -> bool:
        """Whether the first term alone sets a site's nearest rows, for which the core is faster."""
        first, *others = self.terms[0].factors
        covers = all(np.all(first.ratio[term.ratio > 0]) for term in self.terms[1:])
        alone = len(self.terms) == 1 or (covers and not self.blended)
        return alone and not others and first.kernel != SAME

    @property
    def name(self) -> str:
        """That of the main term, or else of the first smooth factor of the largest."""
        terms = self.terms if self.has_main else sorted(self.terms, key=lambda term: -term.share)
        smooth = [f for term in terms for f in term.factors if f.kernel != SAME and f.ratio.any()]
        return smooth[0].kernel if smooth else KERNELS[-1]

    @property
    def theta(self) -> Floats:
        """The squared lengthscales by which a site's nearest rows are found.

        They are the main term's, or else 1 over the terms' mean curvature. A jump has none to speak
        of, so SAME counts only in columns that no other factor uses.
        """
        smooth, jumps = np.zeros((2, len(self.terms[0].ratio)))
        terms = self.terms[:1] if self.has_main else self.terms
        for term in terms:
            for factor in term.factors:
                total = jumps if factor.kernel == SAME else smooth
                total += term.share / sum(each.share for each in terms) * factor.ratio
        return 1 / np.maximum(np.where(smooth > 0, smooth, jumps), 1 / _IGNORED_THETA)

    def values(self) -> Floats:
        """Each factor's ratios in the columns that it uses; each term's variance; the noise's."""
        variances = self.variance * np.array([*(term.share for term in self.terms), self.nugget])
        return np.concatenate([*(each.ratio[each.ratio > 0] for each in self.factors), variances])

    def places(self) -> list[Ints]:
        """For each factor, those of its ratios among the `values`."""
        ends = np.cumsum([0, *(np.count_nonzero(factor.ratio) for factor in self.factors)])
        return [np.arange(first, end) for first, end in pairwise(ends)]

    def smooth_factors(self) -> list[tuple[Factor, Ints]]:
        """Each that has a lengthscale, once, with a row of places for each of its copies."""
        found: dict[object, tuple[Factor, list[Ints]]] = {}
        for factor, places in zip(self.factors, self.places(), strict=True):
            if factor.kernel != SAME and len(places):
                found.setdefault(factor.identity, (factor, []))[1].append(places)
        return [(factor, np.array(copies)) for factor, copies in found.values()]

    def moved(self, step: Floats) -> Kernel:
        """With `step` added to the logs of the `values`. What does not move stays as it is."""
        count, first, terms = len(self.terms), 0, []
        relative = np.exp(step[-count - 1 :] - step[-count - 1])
        for term, change in zip(self.terms, relative, strict=False):
            factors = []
            for factor in term.factors:
                ratio, used = factor.ratio.copy(), np.flatnonzero(factor.ratio)
                ratio[used] *= np.exp(step[first : first + len(used)])
                first += len(used)
                factors.append(Factor(factor.kernel, ratio))
            terms.append(Term(float(term.share * change), tuple(factors)))
        variance = self.variance * float(np.exp(step[-count - 1]))
        return Kernel(tuple(terms), self.nugget * float(relative[-1]), variance, self.blended)

    def with_terms(self, terms: list[Term] | tuple[Term, ...]) -> Kernel:
        """With the same noise, and with shares that count in this kernel's variance."""
        unit = terms[0].share
        shared = tuple(Term(term.share / unit, term.factors) for term in terms)
        return Kernel(shared, self.nugget / unit, self.variance * unit, self.blended)

    def rescaled(self, lengths: Floats | float) -> Kernel:
        """The same kernel as a function of ``X / lengths``."""
        return replace(self, terms=tuple(term.times(lengths**2) for term in self.terms))

    def correlation(self, A: Floats, B: Floats) -> Floats:
        """The sum of the terms between the rows of `A` and of `B`."""
        return native.correlation(self.terms, A, B)

    def noise(self, rows: Observations) -> Floats:
        """Each row's noise variance, as a share of the process variance."""
        return self.nugget * rows.filled("weight") + rows.filled("known_noise") / self.variance
