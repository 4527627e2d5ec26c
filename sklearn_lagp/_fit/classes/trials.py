"""How many independent labels the weights, or the repeats of a row, stand for."""

from __future__ import annotations

import numpy as np

from ..._data.dataset import Dataset, merge
from ..._types import Floats, Ints

_FEW = 100  # so many whole-number counts are taken at their word: a small table may be all pure


def trials_of(data: Dataset) -> tuple[Dataset, Ints, Floats]:
    """A row for each class at each place, weighted by its trials. The classes' numbers are y.

    Also the number of each one's place, and the weight of one trial of each class.

    Repeats may be new trials, or copies of one, and a weight may be either. Only trials disagree.
    So they count as trials to the extent that the weight lies at places with several classes.
    """
    weight, codes, (places, place) = data.filled("weight"), data.y.astype(np.int64), merge(data)
    place, classes = np.arange(len(codes)) if place is None else place, codes.max() + 1
    keys, cell = np.unique(place * classes + codes, return_inverse=True)
    (place, label), counts = np.divmod(keys, classes), np.bincount(cell, weight)
    totals, copies = np.bincount(label, counts), np.bincount(label)
    whole = not np.any(weight % 1) and totals.sum() < 2**53
    repeats = totals / np.gcd.reduce(counts.astype(np.int64)) if whole else np.bincount(codes)
    mixed = np.average(np.bincount(place)[place] > 1, weights=counts)
    trials = copies + mixed * (repeats - copies)
    units = totals / np.maximum(trials, whole * totals * min(_FEW / totals.sum(), 1))
    groups = None if places.groups is None else places.groups[place]
    fraction, power = np.frexp(counts / units[label])  # so that rounding leaves one trial as 1
    own = np.ldexp(fraction.round(10), power)
    cells = Dataset(places.X[place], 1.0 * label, None, own, groups=groups)
    return cells, place, units


def against_the_rest(cells: Dataset, label: int) -> Dataset:
    """The classes at a place are the trials of one binomial."""
    rows = merge(cells.with_y(1.0 * (cells.y == label)))[0]
    return Dataset(rows.X, rows.y.clip(0, 1), None, rows.weight, groups=rows.groups)
