"""The likelihood of several outputs, whose measured values are stacked as rows.

The outputs are numbered from the most measured, and Vecchia's order takes them one after another.
So each value of a scarce output is given the plentiful ones at their full density.
Under `groups`, the values of its own output that it is given are all of other groups.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._data.dataset import Dataset
from ..._engine import engine
from ..._gp.data import Sites, TrainingData
from ..._gp.kernel import Kernel
from ..._gp.terms import outputs_of
from ..._types import Floats, Ints
from ..kernel.exact import ExactLikelihood
from ..kernel.likelihood import Likelihood
from ..kernel.ordering import EXACT_ROWS, INDEXED_ROWS, SCORED_ROWS, OrderedRows, coarse_to_fine
from ..kernel.vecchia import DESIGN, VecchiaLikelihood, blocks_of, further_rows

_FEWEST_SCORED = 300  # of each output, unless that would be more than `SCORED_ROWS` in all
_COARSEST = 4  # rows: a scarce output has none to spare
_SIZE = DESIGN + 8  # of a design, which the outputs share
_CANDIDATES = 3  # of the earlier outputs, for each row of a design
_SLIGHT = 0.02  # a share of an output's variance below which a term sways no design


@dataclass(frozen=True, eq=False)
class StackedVecchia(VecchiaLikelihood):
    whole: TrainingData = field(kw_only=True)  # indexes all the rows

    @property
    def penalty(self) -> float:
        """A parameter is shown by the rows of about one output."""
        return float(np.log(max(self.count * self.strength, 2)) / 2)

    def _metrics(self, kernel: Kernel) -> Floats:
        """Also how much of each output each term and the noise are, and how much others explain."""
        tables = [(term, term.coregion) for term in kernel.terms if term.coregion is not None]
        parts = [kernel.nuggets, *(term.sills for term in kernel.terms)]
        parts += [term.share * table.variances for term, table in tables]
        shares = np.log(np.array(parts) / (kernel.sills + kernel.nuggets) + _SLIGHT)
        return np.append(super()._metrics(kernel), shares)

    def _designs(self, seen: Ints, data: TrainingData, sites: Sites, kernel: Kernel) -> Ints:
        """The nearest row of its own output and of each earlier one, and then the best by ALC."""
        size = self.size
        own = np.hstack([data.visible(sites, size), *further_rows(data, sites, kernel, size)])
        own, whole = np.where(own < 0, -1, seen[own]), self.whole.under(kernel)
        earlier, lists = int(outputs_of(sites.X)[0]), [own]
        if earlier:
            unheld = Sites.at(sites.X, kernel.theta, kernel.nugget)
            anchors, shifts = own[:, : size // 3], range(-earlier, 0)
            others = whole.partners(unheld, anchors, shifts, _CANDIDATES * size)
            lists = [own[:, :1], others, own]
        first = min(1 + earlier, size // 2)
        return engine().alc_among(whole, sites, first, size, np.hstack(lists))


@dataclass(eq=False)
class Stacked(OrderedRows):
    """The ordered rows of several outputs, with a row for each measured value.

    Its `order` takes the outputs in turns, so that the first rows have all of a scarce one.
    """

    orders: tuple[Ints, ...] = field(kw_only=True)  # of each output, from coarse to fine
    data: TrainingData = field(kw_only=True)  # indexes the rows

    @classmethod
    def of(cls, rows: Dataset, categorical: Ints, gaps: bool) -> Stacked:
        output = outputs_of(rows.X)
        cells = (np.flatnonzero(output == k) for k in range(output.max() + 1))
        orders = tuple(own[coarse_to_fine(rows.X[own, :-1], categorical)] for own in cells)
        data = replace(TrainingData.of(rows), output_noise=np.ones(len(orders)))
        return cls(rows, in_turns(orders), False, gaps, reserves=False, orders=orders, data=data)

    def with_rows(self, rows: Dataset) -> Stacked:
        """With other values or noise at the same points."""
        data = replace(self.data, y=rows.y, known_noise=rows.known_noise, weight=rows.nugget_share)
        return replace(self, rows=rows, data=data)

    def exact(self, count: int = EXACT_ROWS, theta: Floats | float = 1.0) -> Likelihood:
        return ExactLikelihood(self.rows, self.order[:count], False)

    def likelihood(
        self, count: int | None = None, finest: bool = False, coarsest: int = _COARSEST
    ) -> Likelihood:
        total = np.clip(_FEWEST_SCORED * len(self.orders), count or SCORED_ROWS[0], SCORED_ROWS[1])
        each, blocks, groups = -(-total // len(self.orders)), [], self.rows.groups
        for order in (
            self.orders[::-1] if len(self.order) > EXACT_ROWS or groups is not None else ()
        ):
            order = order[: None if finest else INDEXED_ROWS]
            sizes = each, len(order) if finest else coarsest
            # An output may have been measured in a single group.
            blocks += blocks_of(order, groups, *sizes) or blocks_of(order, None, *sizes)
        if not blocks:
            return self.exact()
        scored = np.concatenate([block.scored for block in blocks])
        parts = self.rows, scored, False, None, blocks, self.gaps, _SIZE
        likelihood = StackedVecchia(*parts, whole=self.data, strength=1 / len(self.orders))
        return likelihood.moved_to(self.rows.X)


def in_turns(lists: tuple[Ints, ...] | list[Ints]) -> Ints:
    """The first of each list, then the second of each that has one, and so on."""
    turns = np.concatenate([np.arange(len(each)) for each in lists])
    return np.concatenate(lists)[np.argsort(turns, kind="stable")]
