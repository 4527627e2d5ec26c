"""The covariance ``variance * (sum of share * product of factors + nugget)``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._core import native
from .._data.dataset import Dataset
from .._saving import saved_as
from .._types import Flags, Floats, Ints
from .terms import SAME, Factor, Term, outputs_of

#: The names of the correlation functions, from the roughest to the smoothest.
KERNELS: tuple[str, ...] = native.KERNELS
#: Below this range a nugget is lost in rounding, and above it the signal is lost in noise.
NUGGET_BOUNDS = (native.SMALLEST_NOISE, 1e4)
_IGNORED_THETA = 1e30  # of a column that no factor uses


@saved_as("covariance")
@dataclass(frozen=True, eq=False)
class Kernel:
    """A covariance function with values for all its hyperparameters.

    Steps and derivatives have an entry for the log of each of its `values`.
    """

    terms: tuple[Term, ...]  # the first has a share of 1
    nugget: float  # the noise variance, as a share of the process variance
    variance: float = 1.0  # of the process
    blended: bool = False  # whether neighbours are found by all the terms' metrics, averaged
    #: With several outputs, each one's factor on the nugget; the least is 1. Then every term ends
    #: in a `Coregion`.
    output_noise: Floats | None = None

    @classmethod
    def single(cls, name: str, theta: Floats, nugget: float, variance: float = 1.0) -> Kernel:
        """One factor, with a squared lengthscale for each column."""
        return cls((Term(1.0, (Factor(name, 1 / theta),)),), nugget, variance)

    @property
    def factors(self) -> list[Factor]:
        return [factor for term in self.terms for factor in term.factors]

    @property
    def outputs(self) -> int:
        return 1 if self.output_noise is None else len(self.output_noise)

    @cached_property
    def sills(self) -> Floats:
        """The sum of the terms at distance 0, for each output."""
        return np.asarray(sum(term.sills for term in self.terms))

    @property
    def sill(self) -> float:
        """The least of those."""
        return float(self.sills.min())

    @property
    def nuggets(self) -> Floats:
        """That of each output."""
        return self.nugget * (np.ones(1) if self.output_noise is None else self.output_noise)

    def by_output(self, X: Floats) -> Flags:
        """(points, outputs): whether each is of that output."""
        own = np.zeros(len(X)) if self.output_noise is None else outputs_of(X)
        return np.asarray(own[:, None] == np.arange(self.outputs))

    def diagonal(self, X: Floats) -> Floats | float:
        """The sill at each point."""
        return self.sill if self.output_noise is None else self.sills[outputs_of(X)]

    @cached_property
    def has_main(self) -> bool:
        """Whether the first term alone sets a site's nearest rows, for which the core is faster."""
        first, *others = self.terms[0].factors
        covers = all(np.all(first.ratio[term.ratio > 0]) for term in self.terms[1:])
        alone = len(self.terms) == 1 or (covers and not self.blended)
        return alone and not others and first.kernel != SAME

    @cached_property
    def name(self) -> str:
        """That of the main term, or else of the first smooth factor of the largest."""
        terms = self.terms if self.has_main else sorted(self.terms, key=lambda term: -term.weight)
        smooth = [f for term in terms for f in term.factors if f.kernel != SAME and f.ratio.any()]
        return smooth[0].kernel if smooth else KERNELS[-1]

    @cached_property
    def theta(self) -> Floats:
        """The squared lengthscales by which a site's nearest rows are found.

        They are the main term's, or else 1 over the terms' mean curvature. A jump has none to speak
        of, so SAME counts only in columns that no other factor uses.
        """
        smooth, jumps = np.zeros((2, len(self.terms[0].ratio)))
        terms = self.terms[:1] if self.has_main else self.terms
        weights = [term.weight for term in terms]
        for term, weight in zip(terms, weights, strict=True):
            for factor in term.factors:
                total = jumps if factor.kernel == SAME else smooth
                total += weight / sum(weights) * factor.ratio
        if self.output_noise is not None:  # the outputs' column is never rescaled
            smooth[-1] = 1
        return 1 / np.maximum(np.where(smooth > 0, smooth, jumps), 1 / _IGNORED_THETA)

    def values(self) -> Floats:
        """Each factor's own; each term's variance; and each output's noise variance."""
        variances = self.variance * np.array([*(term.share for term in self.terms), *self.nuggets])
        return np.concatenate([*(each.values for each in self.factors), variances])

    def places(self) -> list[Ints]:
        """For each factor, the indices of its hyperparameters among the `values`."""
        ends = np.cumsum([0, *(len(factor.values) for factor in self.factors)])
        return [np.arange(first, end) for first, end in pairwise(ends)]

    def coregion_places(self) -> list[Ints]:
        """Those of each covariance between outputs, but for that of their levels."""
        owners = [term for term in self.terms for _ in term.factors]
        triples = zip(owners, self.factors, self.places(), strict=True)
        return [own for t, factor, own in triples if factor is t.coregion and t.factors[1:]]

    def smooth_factors(self) -> list[tuple[Factor, Ints]]:
        """Each that has a lengthscale, once, with a row of places for each of its copies."""
        distinct: dict[object, tuple[Factor, list[Ints]]] = {}
        for factor, places in zip(self.factors, self.places(), strict=True):
            if factor.kernel != SAME and factor.ratio.any():
                distinct.setdefault(factor.identity, (factor, []))[1].append(places)
        return [(factor, np.array(copies)) for factor, copies in distinct.values()]

    def moved(self, step: Floats) -> Kernel:
        """With `step` added to the logs of the `values`. What does not move stays as it is."""
        first, places = len(step) - len(self.terms) - self.outputs, iter(self.places())
        relative = np.exp(step[first:] - step[first])
        terms = tuple(
            Term(float(term.share * by), tuple(f.moved(step[next(places)]) for f in term.factors))
            for term, by in zip(self.terms, relative, strict=False)
        )
        moved = replace(self, terms=terms, variance=self.variance * float(np.exp(step[first])))
        return moved.with_nuggets(self.nuggets * relative[len(terms) :])

    def chain(self, derivatives: Floats) -> Floats:
        """Takes the last axis of the core's derivatives to the logs of the `values`, in place."""
        if self.output_noise is not None:
            for factor, places in zip(self.factors, self.places(), strict=True):
                derivatives[..., places] = factor.chain(derivatives[..., places])
        return derivatives

    def with_nuggets(self, nuggets: Floats) -> Kernel:
        """One for each output."""
        least = float(nuggets.min())
        factors = nuggets / least if len(nuggets) > 1 else None
        return replace(self, nugget=least, output_noise=factors)

    def with_nugget(self, nugget: float) -> Kernel:
        return replace(self, nugget=nugget)

    def with_variance(self, variance: float) -> Kernel:
        """Of the process. The noise keeps its share."""
        return replace(self, variance=variance)

    def with_terms(self, terms: list[Term] | tuple[Term, ...]) -> Kernel:
        """With the same noise, and with shares that count in this kernel's variance."""
        unit = terms[0].share
        shared = tuple(Term(term.share / unit, term.factors) for term in terms)
        return replace(self, terms=shared, nugget=self.nugget / unit, variance=self.variance * unit)

    def of_output(self, output: int) -> Kernel:
        """The kernel of one of several outputs, as a function of the place alone."""
        terms, level = [], (Factor(KERNELS[-1], np.zeros(len(self.terms[0].ratio) - 1)),)
        for term in self.terms:
            factors = tuple(Factor(each.kernel, each.ratio[:-1]) for each in term.factors[:-1])
            terms.append(Term(float(term.sills[output]), factors or level))
        return self.with_nuggets(self.nuggets[[output]]).with_terms(terms)

    def rescaled(self, lengths: Floats | float) -> Kernel:
        """The same kernel as a function of ``X / lengths``."""
        return replace(self, terms=tuple(term.times(lengths**2) for term in self.terms))

    def correlation(self, A: Floats, B: Floats) -> Floats:
        """The sum of the terms between the rows of `A` and of `B`."""
        return native.correlation(self.terms, A, B)

    def learned_noise(self, rows: Dataset) -> Floats:
        """Each row's part of the nugget."""
        nugget = self.nugget if self.output_noise is None else self.nuggets[outputs_of(rows.X)]
        return np.asarray(nugget * rows.filled("nugget_share"))

    def noise(self, rows: Dataset) -> Floats:
        """Each row's noise variance, as a share of the process variance."""
        return np.asarray(self.learned_noise(rows) + rows.filled("known_noise") / self.variance)
