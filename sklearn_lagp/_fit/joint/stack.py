"""Stacks the rows of several fitted outputs, and gives each output its view of one model of them.

The outputs' own fits have already dealt with transforms, gross errors, replicates and censoring.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import reduce
from itertools import compress

import numpy as np

from ..._baselines.base import Regression
from ..._data.dataset import Dataset
from ..._data.rows import RowNumbers
from ..._data.units import InputUnits, OutputUnits
from ..._gp.kernel import Kernel
from ..._gp.terms import Factor, Term
from ..._model.target import Target
from ..._predictors.corrections import Corrections
from ..._predictors.moments import VARIANCES
from ..._types import Flags, Floats, Ints
from ..settings import Settings

_RATIOS = (1e-8, 1e12)  # of a start, in standard units


def first_rows(target: Target) -> Ints:
    """The first training row of each of its distinct rows."""
    return target.numbers.first(np.arange(len(target.predictor.rows.y)))


def _keeps_baseline(own: Target, apart: Sequence[Target], scarcer: Flags) -> bool:
    """Lines and cycles that are taken from one output alone no longer show in the others.

    But if they dwarf the rest, they hide what the outputs share. They then stay, unless a scarcer
    output may have missed the cycle, or a better measured one may carry the line in its kernel.
    """
    baselines = [each.baseline if isinstance(each.baseline, Regression) else None for each in apart]
    if all(baselines) or not isinstance(own.baseline, Regression):
        return all(baselines)
    dwarfs = np.std(np.asarray(own.baseline_at_rows) / own.output.width) > 1
    return bool(dwarfs) and all(compress(baselines, scarcer if own.baseline.cycles else ~scarcer))


def _values(own: Target, view: Target, y: Floats) -> Floats:
    """From the units of an output's own GPs to what the view's baseline leaves of y."""
    at_rows = own.baseline_at_rows if view.baseline is None else None
    return own.output.restore(y) + (0 if at_rows is None else own.numbers.means(at_rows, len(y)))


def _units(own: Target, view: Target, centred: bool) -> OutputUnits:
    """The priors take outputs to have a variance of 1. That of a censored one is partly unseen."""
    y, unseen = own.predictor.rows.y, 0.0
    if own.is_latent:
        out = own.predictor.predict(own.predictor.rows.X, VARIANCES)
        y, unseen = out.mean, own.output.width * out.latent.mean() ** 0.5
    units = OutputUnits.of(_values(own, view, y), centred=centred)
    return OutputUnits(units.centre, float(np.hypot(units.width, unseen)))


@dataclass(frozen=True, eq=False)
class Stack:
    """Puts the rows of separately fitted outputs into one table, in shared units.

    Outputs are in the user's order, and `rank` is each one's number in the joint model. The views
    get the numbers of the stacked rows.
    """

    apart: Sequence[Target]
    views: Sequence[Target]  # they give the joint model's units, and any baseline that it keeps
    cells: Sequence[Ints]  # the stacked row of each one's distinct rows

    def __post_init__(self) -> None:
        # A design's rows are named by their training rows, of any output.
        first = np.concatenate(list(map(first_rows, self.apart)))
        first = first[np.argsort(np.concatenate(self.cells))]
        for own, view, cells in zip(self.apart, self.views, self.cells, strict=True):
            stacked = np.where(own.labels < 0, own.labels, cells[np.maximum(own.labels, 0)])
            view.numbers = RowNumbers(stacked, first, own.numbers.aside_X)

    @classmethod
    def of(cls, apart: Sequence[Target], X: Floats, rank: Ints, settings: Settings) -> Stack:
        """In the coordinates of the most measured output."""
        units = apart[int(rank.argmin())].inputs
        if settings.learn_scales:
            standard = InputUnits.standard(X, units.warps, settings.categorical)
            units = replace(standard, rotation=units.rotation)
        views = list(map(copy, apart))
        for own, view, k in zip(apart, views, rank.tolist(), strict=True):
            if not _keeps_baseline(own, apart, rank > k):
                view.baseline = view.baseline_at_rows = None
            if own.is_latent or view.baseline is not own.baseline:
                view.output = _units(own, view, settings.mean != "zero")
            view.inputs = replace(units, lengths=np.ones(X.shape[1] + 1), output=k)
            view.corrections, view.diagnostics, view.bumps = Corrections(), None, None
        ends = np.cumsum([len(each.predictor.rows.y) for each in apart])
        return cls(apart, views, np.split(np.arange(ends[-1]), ends[:-1]))

    def rows(self, points: Sequence[Floats]) -> Dataset:
        """`points` holds each output's distinct rows, in the joint model's units."""
        parts = []
        for own, view, X in zip(self.apart, self.views, points, strict=True):
            rows, ratio = own.predictor.rows, (own.output.width / view.output.width) ** 2
            y = view.output.apply(_values(own, view, rows.y))
            noise = rows.filled("known_noise") * ratio
            parts.append(replace(rows, X=X, y=y, known_noise=noise))
        return reduce(Dataset.followed_by, parts).take(np.argsort(np.concatenate(self.cells)))

    def kernel(self, k: int) -> Kernel:
        """Output k's own in those units. Under other warps or axes, it is only a start."""
        own, view = self.apart[k], self.views[k]
        kernel, stretch = own.kernel, (view.inputs.width / own.inputs.width) ** 2
        stretch[[warp.column for warp in {*own.inputs.warps} ^ {*view.inputs.warps}]] = 1

        def moved(factor: Factor) -> Factor:
            ratio = factor.ratio * stretch
            if own.inputs.standardised:
                ratio = np.where(factor.ratio > 0, ratio.clip(*_RATIOS), 0)
            return Factor(factor.kernel, np.append(ratio, 0))

        terms = [Term(term.share, tuple(map(moved, term.factors))) for term in kernel.terms]
        ratio = own.output.width / view.output.width
        return kernel.with_terms(terms).with_variance(kernel.variance * ratio**2)
