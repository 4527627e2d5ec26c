"""A bump at each extreme row, which takes the mean through that row and leaves the others alone.

It is Shepard's interpolation with Franke and Little's weights, ``w = (R / d - 1)^2`` within the
distance R. An extreme row has the odds ``s = support * w / (4 + its neighbours' w)``, and a site
shares its excess over the GPs with probability ``p = s / (1 + sum of s)``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from .._data.units import InputUnits
from .._gp.data import Sites, TrainingData
from .._saving import saved_as
from .._types import Floats, Ints
from .base import Baseline

_NEIGHBOURS = 8  # ordinary rows within a bump: about the first ring around it in a plane
_BACKGROUND = 4.0  # w at a third of the radius, where the nearest of those typically lies
_LEAST_SUPPORT = 0.02  # of a row that no other extreme one bears out
#: Columns whose widths are within this factor of the typical one are taken to share its units.
_LIKE_UNITS = 2.0
_APART = 16.0  # the least distance between categories, in half the width of a column
_TOUCHING = 1e-12  # the least distance, in radii


def _round_units(X: Floats, categorical: Ints) -> InputUnits:
    """The kernel's own lengthscales say nothing of a feature that it misses."""
    units = InputUnits.standard(X, (), categorical)
    numeric = np.setdiff1d(np.flatnonzero(np.ptp(X, axis=0)), categorical)
    logs = np.log(units.width[numeric])
    if len(logs):
        shift = (np.median(logs) - logs).clip(-np.log(_LIKE_UNITS), np.log(_LIKE_UNITS))
        units.width[numeric] *= np.exp(shift)
    units.width[categorical] = 1 / _APART
    return units


@saved_as("bumps")
@dataclass(frozen=True, eq=False)
class Bumps(Baseline):
    """A compactly supported correction around each extreme row."""

    units: InputUnits  # in which the bumps are round
    points: Floats  # (bumps, 1 + neighbours, columns): the extreme row, then ordinary ones
    radius: Floats  # the distance to the next ordinary row
    excess: Floats  # the extreme row's y, less what the GPs predict there
    #: The greatest excess nearby, as a share of its own, times a `trust` that is 0 for an error.
    support: Floats
    levels: tuple[tuple[int, float, float], ...]  # the column, code and excess of whole categories

    @classmethod
    def of(cls, kept: Floats, X: Floats, excess: Floats, trust: Floats, categorical: Ints) -> Bumps:
        """`X` holds the other rows. A category that has no `kept` ones gets their mean excess."""
        levels, excess = [], excess.copy()
        for k in categorical.tolist():
            for code in np.setdiff1d(X[:, k], kept[:, k]).tolist():
                levels.append((k, code, float(excess[X[:, k] == code].mean())))
                excess[X[:, k] == code] -= levels[-1][2]
        units = _round_units(kept, categorical)
        rows, Z, count = units.apply(kept), units.apply(X), min(_NEIGHBOURS, len(kept) - 1)
        near = rows[TrainingData.of_points(rows).nearest(Sites.at(Z), count + 1)]
        radius = np.maximum(np.linalg.norm(near[:, -1] - Z, axis=1), 1e-100)
        radius = np.minimum(radius, _APART / 2) if len(categorical) else radius
        meets = (cdist(Z, Z) < np.maximum(radius, radius[:, None])) & ~np.eye(len(Z), dtype=bool)
        with np.errstate(over="ignore"):
            support = (meets * excess / np.where(excess == 0, 1, excess)[:, None]).max(axis=1)
        support = support.clip(_LEAST_SUPPORT, 1) * trust
        has_replicate = np.isclose(near[:, 0], Z).all(axis=1)  # which contradicts an error
        excess[(trust == 0) & has_replicate] = 0
        points = np.concatenate([Z[:, None], near[:, :-1]], axis=1)
        return cls(units, points, radius, excess, support, tuple(levels))

    @property
    def name(self) -> str | None:
        return None

    def _odds(self, X: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """For each site within a bump: their numbers, s at full support, and its log's gradient."""
        Z = self.units.apply(X)
        site, bump = np.nonzero(cdist(Z, self.points[:, 0]) < self.radius * (1 - _TOUCHING))
        steps = (Z[site, None] - self.points[bump]) / self.radius[bump, None, None]
        distance = np.maximum(np.sqrt((steps**2).sum(axis=2)), _TOUCHING)
        root = np.maximum(1 / distance - 1, 0)
        slopes = -2 * (root / distance**3 / self.radius[bump, None])[:, :, None] * steps
        own, rest = root[:, 0] ** 2, _BACKGROUND + (root[:, 1:] ** 2).sum(axis=1)
        of_log = slopes[:, 0] / own[:, None] - slopes[:, 1:].sum(axis=1) / rest[:, None]
        return site, bump, own / rest, of_log

    def mean(self, X: Floats) -> Floats:
        site, bump, odds, _ = self._odds(X)
        total = np.zeros(len(X))
        for k, code, level in self.levels:
            total = total + level * (X[:, k] == code)
        share = _shares(site, odds * self.support[bump])
        return np.asarray(total + np.bincount(site, share * self.excess[bump], len(X)))

    def gradient(self, X: Floats) -> Floats:
        site, bump, odds, of_log = self._odds(X)
        share, slopes = _shares(site, odds * self.support[bump]), np.zeros(X.shape)
        above = self.excess[bump] - np.bincount(site, share * self.excess[bump])[site]
        np.add.at(slopes, site, (share * above)[:, None] * of_log)
        return slopes / self.units.width

    def error_root(self, X: Floats) -> Floats:
        """They allow for every bump's being real, and for about one gross error's being so."""
        site, bump, odds, _ = self._odds(X)
        errors = np.zeros((len(X), len(self.excess)))
        rest = 1 - _shares(site, odds * self.support[bump])
        odds = odds / np.where(self.support[bump] > 0, 1, np.sum(self.support == 0))
        errors[site, bump] = self.excess[bump] * np.sqrt(_shares(site, odds) * rest.clip(0))
        return errors

    def describe(self, names: Sequence[str]) -> list[str]:
        count = np.count_nonzero(self.support)
        text = f"extreme rows, which count only near their places and in no figure here: {count}"
        return [text] if count else []


def _shares(site: Ints, odds: Floats) -> Floats:
    return np.asarray(odds / (1 + np.bincount(site, odds)[site]))
