"""Stacks the rows of several fitted outputs, and gives each output its view of one model of them.

The outputs' own fits have already dealt with transforms, gross errors, copies and censoring.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .._core import native
from .._gp.kernel import Kernel
from .._gp.terms import Factor, Term
from .._inputs.replicates import Observations
from .._inputs.units import InputUnits, OutputUnits
from .._learning.settings import Settings
from .._structure.baseline import Regression
from .._types import Floats, Ints
from .covariance import fitted_kernel
from .rows import RowNumbers
from .target import Target

_RATIOS = (1e-8, 1e12)  # of a start, in standard units


def training_rows(target: Target) -> Ints:
    """The first copy of each of its distinct rows."""
    first = target.numbers.first_row
    return np.arange(len(target.model.rows.y)) if first is None else first


@dataclass(frozen=True, eq=False)
class Stack:
    """Puts the rows of separately fitted outputs into one table, in shared units.

    Outputs are in the user's order, and `rank` is each one's number in the joint model.
    """

    apart: Sequence[Target]
    views: Sequence[Target]  # they give the joint model's units, and any baseline that it keeps
    cells: Sequence[Ints]  # the stacked row of each one's distinct rows

    @classmethod
    def of(cls, apart: Sequence[Target], X: Floats, rank: Ints, settings: Settings) -> Stack:
        """In the coordinates of the most measured output."""
        units = apart[int(rank.argmin())].inputs
        if settings.learn_scales:
            standard = InputUnits.standard(X, units.warps, settings.categorical)
            units = replace(standard, rotation=units.rotation)
        # A cycle that is taken from one output alone would no longer show in the others.
        keeps = all(isinstance(each.baseline, Regression) for each in apart)
        views = []
        for target, k in zip(apart, rank.tolist(), strict=True):
            inputs = replace(
                units, lengths=np.ones(X.shape[1] + 1), output=k * native.OUTPUT_SPACING
            )
            view = replace(target, inputs=inputs, diagnostics=None, groups=None, bumps=None)
            if target.baseline is not None and not keeps:
                output = OutputUnits.of(target.modelled_values(), centred=True)
                view = replace(view, output=output, baseline=None, baseline_at_rows=None)
            views.append(view)
        ends = np.cumsum([len(each.model.rows.y) for each in apart])
        return cls(apart, views, np.split(np.arange(ends[-1]), ends[:-1]))

    def rows(self, points: Sequence[Floats]) -> Observations:
        """`points` holds each output's distinct rows, in the joint model's units."""
        parts = []
        for own, view, X in zip(self.apart, self.views, points, strict=True):
            rows, ratio = own.model.rows, (own.output.width / view.output.width) ** 2
            y = (
                rows.y
                if view.baseline is own.baseline
                else view.output.apply(own.modelled_values())
            )
            parts.append(replace(rows, X=X, y=y, known_noise=rows.filled("known_noise") * ratio))
        return reduce(Observations.followed_by, parts).take(np.argsort(np.concatenate(self.cells)))

    def kernel(self, k: int) -> Kernel:
        """Output k's own in those units. Under other warps or axes, it is only a start."""
        own, view = self.apart[k], self.views[k]
        kernel, stretch = fitted_kernel(own), (view.inputs.width / own.inputs.width) ** 2
        stretch[[warp.column for warp in {*own.inputs.warps} ^ {*view.inputs.warps}]] = 1

        def moved(factor: Factor) -> Factor:
            ratio = factor.ratio * stretch
            ratio = (
                np.where(factor.ratio > 0, ratio.clip(*_RATIOS), 0)
                if own.inputs.standardised
                else ratio
            )
            return Factor(factor.kernel, np.append(ratio, 0))

        terms = tuple(Term(term.share, tuple(map(moved, term.factors))) for term in kernel.terms)
        variance = kernel.variance * (own.output.width / view.output.width) ** 2
        return replace(kernel, terms=terms, variance=variance)

    def numbers(self) -> list[RowNumbers]:
        """For each view. A design's rows are named by their training rows, of any output."""
        first = np.concatenate(list(map(training_rows, self.apart)))
        first, found = first[np.argsort(np.concatenate(self.cells))], []
        for own, cells in zip(self.apart, self.cells, strict=True):
            labels = own.numbers.labels(len(cells))
            stacked = np.where(labels < 0, labels, cells[np.maximum(labels, 0)])
            found.append(RowNumbers(stacked, first, own.numbers.aside_X))
        return found
