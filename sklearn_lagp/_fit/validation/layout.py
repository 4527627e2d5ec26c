"""Where the data has gaps: the places between its lines, stations or runs, and its holes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._gp.data import Sites, TrainingData
from ..._gp.spacing import nth_nearest
from ..._predictors.line_distance import LineDistance
from ..._types import Flags, Floats, Ints
from ..kernel.ordering import INDEXED_ROWS, OrderedRows
from ..settings import Settings

FEWEST_FOR_GAPS = 100  # fewer do not show a pattern
LINE_LENGTH = 12  # in typical depths: so far along a site's own line, other lines are much nearer
_FIRST_PROBES, _PROBES = 250, 2000  # the first rule out gaps among most scattered rows
_NEIGHBOURS = 4  # a row's own spacing is the distance to its 4th nearest
_STRAIGHT = -0.9  # the cosine between a row's two nearest neighbours, below which they make a line
_MOSTLY = 0.75  # of the rows must do so; even in one column, half of those at random do not
_BESIDE_LINE = 0.75  # steps, in each column across it; a square grid has no point beyond 0.5
_LONGEST_STEP = 1.25  # along such a line, in typical ones; the next line is about two or more away
_CLOSE = 2  # in steps: lines whose gaps are shallower lie among each other's nearest rows
_LEAST_CONTRAST = 0.03  # rows scattered at random stay under a third of this


@dataclass(frozen=True, eq=False)
class Layout:
    """What the rows' positions and groups say about where sites will lie."""

    data: TrainingData  # the rows, in the coordinates that were probed
    groups: Ints | None  # of each row, as the user gave them
    depths: Floats = field(default_factory=lambda: np.empty(0))  # of the probes in gaps, sorted
    edges: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))  # their nearest rows
    contrast: float = 0.0  # how clear the gaps are: the mean log of depth over spacing, or 0
    step: float = 0.0  # from row to row, if they lie at even steps along lines

    @classmethod
    def of(
        cls, data: TrainingData, groups: Ints | None, order: Ints, rng: np.random.Generator
    ) -> Layout:
        """Looks for gaps, with probes that each lie between two random rows.

        A probe is in a gap if its nearest row is farther from it than from that row's own
        neighbours, or well beside a line of even steps. That distance is its depth. Rows are drawn
        by their place in the `order`.
        """
        if len(data.X) < FEWEST_FOR_GAPS:
            return cls(data, groups)
        first, second = data.X[order[rng.integers(len(order), size=(2, _PROBES))]]
        at_ends = (first == first.min(axis=0)) | (first == first.max(axis=0))
        # Nothing lies between the two values of a yes-or-no column.
        probes = first + rng.random((_PROBES, 1)) * ~at_ends.all(axis=0) * (second - first)
        for count in _FIRST_PROBES, _PROBES:
            row, depth = nth_nearest(data, probes[:count])
            around = _Neighbours(data, row)
            if _contrast(depth, around.loose_spacing) < _LEAST_CONTRAST / 3 and not around.step:
                return cls(data, groups)
        in_gap, contrast = _gaps(depth, around.loose_spacing)
        if not len(in_gap) and around.step:
            # Their contrast is on another scale. Any gaps that the loose measure finds are deeper.
            in_gap = _gaps(depth, around.strict_spacing(probes))[0]
        return cls(data, groups, depth[in_gap], row[in_gap], contrast, around.step)

    def with_clearest_gaps(self, theta: Floats, order: Ints, rng: np.random.Generator) -> Layout:
        """This layout, or the one in the lengthscales of `theta` if its gaps are clearer.

        A column that hardly matters can scatter the rows of a line, and so hide it. Learned scales
        alone would not do: a line says nothing of the scales across it.
        """
        if self.groups is not None:
            return self
        if len(order) > INDEXED_ROWS and not self.has_gaps:  # a sample of lines lies on lines
            sample = TrainingData.of_points(self.data.X[order[:INDEXED_ROWS]] / np.sqrt(theta))
            if not Layout.of(sample, None, np.arange(INDEXED_ROWS), rng).has_gaps:
                return self
        other = Layout.of(TrainingData.of_points(self.data.X / np.sqrt(theta)), None, order, rng)
        return other if other.contrast > self.contrast else self

    @property
    def has_gaps(self) -> bool:
        return self.groups is not None or len(self.depths) > 0

    @property
    def typical_depth(self) -> float:
        """Zero if no probe lies in a gap."""
        return float(np.median(self.depths)) if len(self.depths) else 0.0

    @property
    def link(self) -> float:
        """A distance that chains the rows of a line or cluster together, and spans no gap."""
        return max(self.typical_depth / 2, _LONGEST_STEP * self.step)

    def line_distance(self, X: Floats, numeric: bool) -> LineDistance | None:
        """For a predictor whose rows are `X`: if `numeric`, these rows with rescaled columns."""
        if not (numeric and 0 < self.typical_depth < _CLOSE * self.step):
            return LineDistance() if self.has_gaps else None
        own, other = np.ptp(self.data.X, axis=0), np.ptp(X, axis=0)
        ratio = np.divide(own, other, out=np.zeros(len(own)), where=other > 0) ** 2
        # The column that the model stretches most keeps its lengthscale as the unit.
        return LineDistance(np.maximum(ratio / ratio[ratio > 0].min(), 1))


def layout_of(ordered: OrderedRows, settings: Settings, rng: Any = 0) -> Layout:
    """Rows on a circle, or of one category, would seem a line. So those columns do not count."""
    Z, groups = ordered.rows.X, ordered.rows.groups
    if not settings.is_numeric:
        Z = Z[:, : settings.columns].copy()
        Z[:, settings.categorical] = 0
    data, rng = TrainingData.of_points(np.ascontiguousarray(Z)), np.random.default_rng(rng)
    if settings.all_fixed:
        return Layout(data, groups)
    return Layout.of(data, groups, ordered.order, rng)


def _contrast(depth: Floats, spacing: Floats) -> float:
    deep = depth > spacing
    logs = np.log(depth[deep] / np.maximum(spacing[deep], 1e-3 * depth[deep]))
    return float(logs.sum() / len(depth))


def _gaps(depth: Floats, spacing: Floats) -> tuple[Ints, float]:
    """The probes in gaps, by depth, and their contrast. There are none if chance could do it."""
    in_gap = np.flatnonzero(depth > spacing)
    if (contrast := _contrast(depth, spacing)) < _LEAST_CONTRAST:
        return in_gap[:0], 0.0
    return in_gap[np.argsort(depth[in_gap], kind="stable")], contrast


class _Neighbours:
    """How the nearest rows lie around each of some rows."""

    def __init__(self, data: TrainingData, rows: Ints) -> None:
        self.X = data.X[rows]
        steps = data.X[data.nearest(Sites.at(self.X), 2 * _NEIGHBOURS + 1)] - self.X[:, None]
        apart = np.linalg.norm(np.diff(steps, axis=1), axis=2)  # a row entered twice counts once
        kept = np.argsort(apart < 1e-6 * apart.max(axis=1, keepdims=True), axis=1, kind="stable")
        steps = np.take_along_axis(steps, 1 + kept[:, :_NEIGHBOURS, None], axis=1)
        self.lengths = lengths = np.linalg.norm(steps, axis=2)
        self.heading = steps[:, 0] - steps[:, 1]
        products = (steps[:, 0] * steps[:, 1]).sum(axis=1)
        self.straight: Flags = products < _STRAIGHT * lengths[:, 0] * lengths[:, 1]
        #: Allows for the chance holes among scattered rows.
        self.loose_spacing = lengths[:, -1]
        #: As in `Layout`.
        self.step = float(np.median(lengths[:, 1])) if self.straight.mean() >= _MOSTLY else 0.0

    def strict_spacing(self, probes: Floats) -> Floats:
        """For rows at even steps, which leave no chance holes. There is a probe for each row.

        The loose spacing misses lines that are under five of their own steps apart.
        """
        across = max(int(np.count_nonzero(np.ptp(self.X, axis=0))) - 1, 1)
        strict = _BESIDE_LINE * np.sqrt(across) * self.lengths[:, 1]
        along = self.heading / (np.linalg.norm(self.heading, axis=1, keepdims=True) + 1e-300)
        offset = probes - self.X
        aside = np.linalg.norm(offset - along * (offset * along).sum(axis=1, keepdims=True), axis=1)
        return np.asarray(np.where(self.straight & (aside > strict), strict, self.loose_spacing))
