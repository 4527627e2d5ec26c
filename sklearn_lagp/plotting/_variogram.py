"""The variogram of the training rows, and that of the fitted kernel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._inputs.checks import check_count, check_positive, floats_or_nan
from .._inputs.geometry import Geometry, degrees_in_unit
from .._inputs.validation import categorical_columns
from .._model.target import Target
from .._types import Floats, Ints
from ._common import Features, axes, check_local, find_features, pick_target

_FIRST_ROWS = 1500  # whose pairs are sought; they double until there are enough
_PAIRS = 200_000
_DIAGONAL = 1 / 3  # the share of it that is drawn, as is usual


@dataclass(eq=False, repr=False)
class VariogramDisplay:
    """Half the mean squared difference between pairs of rows, against their distance.

    The points are the data's. The lines are what the fitted kernel expects of the same pairs, so
    they allow for other columns, warps and weights.

    Parameters
    ----------
    distance, semivariance, model, pairs : ndarray of shape (directions, bins)
        Each bin's mean distance, its semivariance in the data and in the model, and its number of
        pairs. A bin with no pairs has NaN for the rest.
    directions : ndarray or None
        In degrees clockwise from north, or from the second feature's axis. None is all together.
    quantity : str, default="y"
        What the semivariance is of.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.
    """

    distance: Floats
    semivariance: Floats
    model: Floats
    pairs: Ints
    directions: Floats | None
    quantity: str = "y"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        features: Features | None = None,
        directions: Sequence[float] | None = (0, 45, 90, 135),
        bins: int = 15,
        max_distance: float | None = None,
        target: int = 0,
        ax: Any = None,
    ) -> VariogramDisplay:
        """Draw that of a fitted local regressor's rows, after any transform and baseline.

        Distances are in one to three `features`, by default the geometry or else the first two,
        and reach a third of their diagonal. Between degrees they are in metres. Each pair counts
        for the nearest of the `directions`, if that is within 22.5 degrees. Many rows are sampled.
        """
        check_local(estimator)
        fitted = estimator._described[pick_target(np.arange(len(estimator._targets)), target, 0)]
        if fitted.is_latent:
            raise ValueError(
                "A variogram needs a Gaussian y that is not censored: the kernel of any other "
                "is that of a latent function. See parameters() for its ranges."
            )
        geometry = getattr(estimator, "_geometry", None) if features is None else None
        default = range(len(geometry.names) if geometry else min(2, estimator.n_features_in_))
        features = default if features is None else features
        columns = find_features(estimator._names, features, (1, 2, 3))[0]
        categorical, count = categorical_columns(estimator), check_count("bins", bins)
        if np.isin(columns, categorical).any():
            raise ValueError("A category has no distance. Give features that are numbers or dates.")
        angles = None if directions is None or len(columns) == 1 else _check_angles(directions)
        points = fitted.distinct_inputs(categorical)[:, columns]
        cutoff = _DIAGONAL * float(np.hypot.reduce(np.ptp(points, axis=0)))
        cutoff = cutoff if max_distance is None else check_positive("max_distance", max_distance)
        first, second = _near_pairs(points, cutoff)
        distance, bearing = _lags(points[first], points[second], geometry)
        cutoff = max(cutoff, distance.max(initial=1e-300))  # an arc is longer than its chord
        cell = np.minimum(distance / cutoff * count, count - 1).astype(np.int64)
        kept, shape = np.ones(len(cell), dtype=bool), (1 if angles is None else len(angles), count)
        if angles is not None:
            off = np.abs((bearing[:, None] - angles + 90) % 180 - 90)
            kept = (off.min(axis=1) <= 22.5) & (distance > 0)
            cell += count * off.argmin(axis=1)
        if not kept.any():
            raise ValueError(
                f"No two rows lie within {cutoff:g} of each other in those directions. Raise "
                "max_distance, or give directions=None."
            )
        pairs = np.bincount(cell[kept], minlength=shape[0] * count)
        values = distance, *_semivariances(fitted, first, second)
        sums = np.array([np.bincount(cell[kept], each[kept], len(pairs)) for each in values])
        lag, seen, expected = (sums / np.where(pairs, pairs, np.nan)).reshape(3, *shape)
        quantity = f"{name}(y)" if (name := fitted.observation.transform) else "y"
        quantity += "" if fitted.baseline is None else ", less its baseline"
        return cls(lag, seen, expected, pairs.reshape(shape), angles, quantity).plot(ax)

    def plot(self, ax: Any = None) -> VariogramDisplay:
        """Draw on `ax`, or on new axes. Returns the display."""
        (self.ax_,) = axes(ax)
        self.figure_ = self.ax_.figure
        names = ["all"] if self.directions is None else [f"{each:g}°" for each in self.directions]
        for k, name in enumerate(names):
            own = self.pairs[k] > 0
            (line,) = self.ax_.plot(self.distance[k, own], self.model[k, own], label=name)
            sizes = 4 + 36 * np.sqrt(self.pairs[k, own] / self.pairs.max())
            points = self.distance[k, own], self.semivariance[k, own]
            self.ax_.scatter(*points, sizes, color=line.get_color())
        self.ax_.set(xlabel="distance", ylabel=f"semivariance of {self.quantity}")
        self.ax_.set(xlim=(0, None), ylim=(0, None))
        self.ax_.legend(title="points: data; lines: model", ncols=2)
        return self


def _check_angles(directions: Any) -> Floats:
    angles = np.atleast_1d(floats_or_nan(directions))
    if angles.ndim > 1 or not (len(angles) and np.isfinite(angles).all()):
        raise ValueError(f"directions must be None, or angles in degrees; got {directions!r}.")
    return angles


def _near_pairs(points: Floats, cutoff: float) -> tuple[Ints, Ints]:
    """All those within `cutoff`, among a random sample that has enough of them."""
    order, size = np.random.default_rng(0).permutation(len(points)), _FIRST_ROWS
    while True:
        pairs = KDTree(points[order[:size]]).query_pairs(cutoff, output_type="ndarray")
        if len(pairs) >= _PAIRS or size >= len(points):
            return order[pairs[:, 0]], order[pairs[:, 1]]
        size *= 2


def _lags(first: Floats, second: Floats, geometry: Geometry | None) -> tuple[Floats, Floats]:
    """Each pair's distance, and its bearing in degrees."""
    if geometry is None or geometry.centre is None or not len(first):
        steps = second - first
        bearing = np.degrees(np.arctan2(steps[:, 0], steps[:, :2][:, -1]))
        return np.linalg.norm(steps, axis=1), bearing
    import pyproj

    unit = degrees_in_unit(geometry.crs)
    ends = unit * np.array([*geometry.places(first), *geometry.places(second)])
    bearing, _, distance = pyproj.CRS(geometry.crs).get_geod().inv(*ends)
    return distance, bearing


def _semivariances(target: Target, first: Ints, second: Ints) -> tuple[Floats, Floats]:
    """Of each pair: in the data, and under the kernel, which depends only on their difference."""
    rows, kernel = target.own_rows, target.kernel
    columns = len(kernel.terms[0].ratio)  # without that of several outputs
    steps = ((rows.X[first] - rows.X[second]) * target.inputs.lengths)[:, :columns]
    shared = kernel.correlation(np.zeros((1, columns)), np.ascontiguousarray(steps))[0]
    noise, unit = kernel.noise(rows), target.output.width**2
    expected = kernel.variance * (kernel.sill - shared + (noise[first] + noise[second]) / 2)
    return unit * (rows.y[first] - rows.y[second]) ** 2 / 2, unit * expected
