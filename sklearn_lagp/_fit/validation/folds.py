"""Folds for spatial block cross-validation, whose held-out rows lie as far out as sites will."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._gp.data import Sites, TrainingData
from ..._types import Flags, Floats, Ints
from .layout import FEWEST_FOR_GAPS, LINE_LENGTH, Layout
from .lines import clusters, in_tubes, rows_along, trace

_FOLDS = 8  # each hides about one row in this many; each costs a refit of the trend
_SITES = 100  # predicted in each fold, so that all folds give the coverage to about 1%
FOLD_ROWS = 30_000  # rows enough for the folds, whose sites are far from every row anyway
_TRIAL_ROWS = 1500  # enough to show what share of the rows some tubes hide
_BALL_FOLDS = 3  # for small, middling and large balls
_SEEDS = 48  # blocks drawn for each fold, of which it takes as many as it has room for
_MOST_STEPS = 32  # in tracing a line each way
_END = 1 / 4  # of the rows, at each end of a column
_SMALLEST_BALL = 8  # rows; a smaller one is hardly a gap
#: The weight of sites in gaps in the score. Most users still predict among the rows.
GAP_WEIGHT = 0.3
#: That of hidden groups. The user has said that new groups are what will be predicted.
_GROUP_WEIGHT = 0.95


@dataclass(frozen=True, eq=False)
class Folds:
    """Folds of a sample of the rows. Each hides some rows, and predicts a few of those."""

    rows: Ints  # the sample, sorted; the other fields count positions in it
    hidden: list[Flags]
    sites: list[Ints]
    weight: float  # of those sites in the score; sites among the rows have the rest
    line_of: Sequence[Ints] = ()  # tells apart the lines or groups of each fold's sites, if any

    @property
    def site_rows(self) -> Ints:
        """Those of one fold after another, as training rows."""
        return self.rows[np.concatenate(self.sites)]

    @property
    def site_folds(self) -> Ints:
        """The fold of each of those."""
        return np.repeat(np.arange(len(self.sites)), [len(each) for each in self.sites])

    def every(self, step: int) -> Folds:
        """With one site in so many."""
        sites, lines = ([each[::step] for each in lists] for lists in (self.sites, self.line_of))
        return Folds(self.rows, self.hidden, sites, self.weight, lines)

    def renumbered(self, numbers: Ints) -> Folds:
        """With ``numbers[i]`` for row i."""
        by_row = np.argsort(numbers[self.rows])
        hidden, place = [flags[by_row] for flags in self.hidden], np.argsort(by_row)
        sites = [place[each] for each in self.sites]
        return Folds(numbers[self.rows[by_row]], hidden, sites, self.weight, self.line_of)

    def line_labels(self) -> Ints:
        """For the sites of one fold after another. A line gets a new label in each fold."""
        labels = np.concatenate(self.line_of) * len(self.line_of) + self.site_folds
        return np.unique(labels, return_inverse=True)[1]


def folds_like(
    layout: Layout, order: Ints, required: Ints, rng: np.random.Generator
) -> Folds | None:
    """None without gaps. Their sample has the first rows of the `order`, and the `required`."""
    if not layout.has_gaps:
        return None
    sample = np.union1d(order[:FOLD_ROWS], required)
    if layout.groups is not None:
        return _whole_groups(layout.data.X, layout.groups, sample, rng)
    # Lines are traced on the rows in that order, so that the user's does not break their many ties.
    rank, data = np.argsort(order), TrainingData.of_points(layout.data.X[order])
    ranked = replace(layout, data=data, edges=rank[layout.edges])
    folds = _stretches_of_line(ranked, np.sort(rank[sample]), rng)
    return folds and folds.renumbered(order)


def balls(
    data: TrainingData, order: Ints, required: Ints, rng: np.random.Generator
) -> Folds | None:
    """For data without gaps: hides balls of rows, from a few rows each to a whole fold's share.

    They have no weight in the score. They show how the error grows in a rare hole, or at an edge.
    Their centres are among the first rows of the `order`, so that sparse regions have their share.
    """
    if len(data.X) < FEWEST_FOR_GAPS:
        return None
    rows = np.union1d(order[:FOLD_ROWS], required)
    sample = data if len(rows) == len(data.X) else TrainingData.of_points(data.X[rows])
    hidden, sites, share = [], [], len(rows) // _FOLDS
    largest = max(share // 2, _SMALLEST_BALL)
    for size in np.geomspace(_SMALLEST_BALL, largest, _BALL_FOLDS).astype(int):
        centres = data.X[rng.choice(order[: 4 * _SEEDS], np.clip(share // size, 2, _SEEDS))]
        inside = sample.nearest(Sites.at(centres), int(size))
        hidden.append(np.isin(np.arange(len(rows)), inside))
        sites.append(_some(np.unique(inside), sample.X, rng))
    return Folds(rows, hidden, sites, 0.0)


def ends_of(X: Floats, heights: Sequence[Floats], share: float, required: Ints) -> Folds | None:
    """Each hides the `share` of the rows that are highest by one measure, as a forecast lies."""
    rows = np.union1d(np.arange(0, len(X), 1 + len(X) // FOLD_ROWS), required)
    # Equal values stay together.
    ends = [x[rows] > np.quantile(x[rows], 1 - share) + 1e-9 * np.ptp(x) for x in heights]
    hidden, rng = [flags for flags in ends if flags.any()], np.random.default_rng(0)
    sites = [_some(np.flatnonzero(flags), X[rows], rng) for flags in hidden]
    return Folds(rows, hidden, sites, 0.0) if hidden else None


def both_ends(X: Floats, categorical: Ints, required: Ints) -> Folds | None:
    """Of the column that spans the most of `X`'s units, since sites can lie farthest along it."""
    high, low = np.quantile(X[:: 1 + len(X) // _TRIAL_ROWS], [1 - _END / 2, _END / 2], axis=0)
    spans = high - low
    spans[categorical] = 0
    x = X[:, spans.argmax()]
    return ends_of(X, [x, -x], _END, required) if spans.any() else None


def _some(rows: Ints, X: Floats, rng: np.random.Generator) -> Ints:
    """The same places, in whatever order the rows were given."""
    return np.sort(rng.permutation(rows[np.lexsort(X[rows].T)])[:_SITES])


def _whole_groups(X: Floats, groups: Ints, sample: Ints, rng: np.random.Generator) -> Folds | None:
    """Hides whole groups, but never rows labelled -1."""
    labels, first = np.unique(groups, return_index=True)
    rows = np.union1d(sample, first)
    parts = np.array_split(rng.permutation(labels[labels >= 0]), _FOLDS)
    hidden = [np.isin(groups[rows], part) for part in parts]
    hidden = [flags for flags in hidden if flags.any() and (~flags).sum() > 1]
    sites = [_some(np.flatnonzero(flags), X[rows], rng) for flags in hidden]
    line_of = [groups[rows[each]] for each in sites]
    return Folds(rows, hidden, sites, _GROUP_WEIGHT, line_of) if hidden else None


def _stretches_of_line(layout: Layout, sample: Ints, rng: np.random.Generator) -> Folds | None:
    """Hides tubes that follow the rows beside gaps. Their radii are like the gaps' depths."""
    data, depths, typical = layout.data, layout.depths, layout.typical_depth
    # Each fold stands for an equal part of the total depth: most of the error is in the deep gaps.
    ends = np.searchsorted(np.cumsum(depths), depths.sum() * np.arange(1, _FOLDS) / _FOLDS)
    parts = [part for part in np.split(np.arange(len(depths)), ends) if len(part)]
    radii = np.array([np.median(depths[part]) for part in parts])
    seeds = [layout.edges[rng.choice(part, _SEEDS)] for part in parts]
    # A path runs twice this many steps each way, and the sites lie in its middle half.
    halves = np.clip(LINE_LENGTH * typical / 2 / radii, 2, _MOST_STEPS / 2).astype(int)
    paths = [trace(data, *each) for each in zip(seeds, radii, 2 * halves, strict=True)]
    pairs = zip(paths, halves, strict=True)
    middles = [rows_along(data, path[:, half:-half], _SITES // 2, rng) for path, half in pairs]
    rows = np.union1d(sample, middles)
    X = data.X[rows]
    cluster = clusters(X, layout.link)
    hidden, sites, line_of, times_hidden = [], [], [], np.zeros(len(X))
    for radius, path, middle in zip(radii, paths, np.searchsorted(rows, middles), strict=True):
        fresh_first = np.argsort(times_hidden[middle].mean(axis=1), kind="stable")
        path, middle = path[fresh_first], middle[fresh_first]
        owned = cluster[middle[:, middle.shape[1] // 2]]
        flags, count = _fill_fold(X, data.X[path], radius, cluster, owned)
        # Each tube's rows get its number, unless their cluster is hidden whole.
        line = np.where(_in_clusters(cluster, owned[:count]), count + cluster, -1)
        line[middle[:count]] = np.maximum(line[middle[:count]], np.arange(count)[:, None])
        chosen = np.flatnonzero(line >= 0)
        if flags[chosen].any() and (~flags).sum() > 1:
            hidden.append(flags)
            sites.append(_some(chosen[flags[chosen]], X, rng))
            line_of.append(line[sites[-1]])
            times_hidden += flags
    return Folds(rows, hidden, sites, GAP_WEIGHT, line_of) if hidden else None


def _in_clusters(cluster: Ints, owned: Ints) -> Flags:
    return np.asarray(np.isin(cluster, owned) & (cluster >= 0))


def _fill_fold(
    X: Floats, paths: Floats, radius: float, cluster: Ints, owned: Ints
) -> tuple[Flags, int]:
    """Hides the rows of one tube after another, until the fold has its share. Also their number.

    Tube i runs through the points ``paths[i]``, and takes the cluster ``owned[i]`` with it: a
    sheet of rows is wider than any tube.
    """

    def tubes(count: int, part: slice) -> Flags:
        hidden = in_tubes(X[part], paths[:count], radius)
        whole = hidden | _in_clusters(cluster[part], owned[:count])
        return whole if whole.mean() <= 0.5 else hidden

    count, few = 1, slice(None, None, 1 + len(X) // _TRIAL_ROWS)
    while True:
        hidden = tubes(count, few)
        share = max(hidden.mean(), 1 / len(hidden))
        wanted = min(int(count / _FOLDS / share), 4 * count, len(paths))
        if wanted <= count:
            return tubes(count, slice(None)), count
        count = wanted
