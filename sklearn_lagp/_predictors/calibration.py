"""Corrects a site's variance and the shape of its intervals, by its distance from the rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._gp.data import Sites, TrainingData
from .._saving import saved_as
from .._types import Floats
from .moments import Moments

Curve = tuple[Sequence[float], Sequence[float]]  # knots, and the value at each
COVERAGE = 0.95
#: The levels at which the width of intervals is measured.
LEVELS = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
_ANCHORS = 16  # in each average: enough that one flat patch is not all


def half_width(df: Floats, coverage: float) -> Floats:
    """Half the central Student-t interval, in standard deviations. `df` is above 2, or infinite."""
    distinct, inverse = np.unique(np.minimum(df, 1e15), return_inverse=True)
    width = -special.stdtrit(distinct, (1 - coverage) / 2) * np.sqrt(1 - 2 / distinct)
    return np.asarray(width[inverse].reshape(df.shape))


@saved_as("surroundings")
@dataclass(frozen=True, eq=False)
class Surroundings:
    """Variances averaged around a sample of the rows, the anchors. A site takes its nearest's."""

    anchors: TrainingData
    variance: Floats  # of the process, around each anchor
    noise: Floats

    @classmethod
    def of(cls, X: Floats, raw: Moments) -> Surroundings:
        anchors = TrainingData.of_points(X)
        near = anchors.nearest(Sites.at(X), min(_ANCHORS, len(X)))
        return cls(anchors, raw.process[near].mean(axis=1), raw.noise[near].mean(axis=1))

    def at(self, X: Floats) -> tuple[Floats, Floats]:
        """The process variance and the noise around each site."""
        near = self.anchors.nearest(Sites.at(X), 1)[:, 0]
        return self.variance[near], self.noise[near]


@saved_as("calibration")
@dataclass(frozen=True)
class Calibration:
    """Corrections to a site's variance, as curves in the log squared distance to its nearest row.

    They are straight between the knots, and level beyond them. Without `pooling`, there is only
    the factor.
    """

    #: As log squared distances. Sites within the first count as among the rows.
    knots: tuple[float, ...] = (0.0, 1.0)
    factor: tuple[float, ...] = (1.0, 1.0)  # multiplies the std
    pooling: tuple[float, ...] = ()  # the share of the variance that is the surroundings'
    excess: tuple[float, ...] = ()  # is added to the variance, before the factor
    widths: tuple[tuple[float, ...], ...] = ()  # of intervals at LEVELS, over that at 95%
    #: The distance of the nearest sites of the blocked hold-out, and how far their error variance
    #: exceeds that of leave-one-out predictions.
    first_test: tuple[float, float] | None = None
    ceiling: float = np.inf  # on the latent std, as a share of the span of the guards' limits
    level_variance: float = 0.0  # of each line's own level error

    def curves(self) -> tuple[Curve, Curve, Curve, Curve]:
        """The factor and the pooling by log distance; the excess and least variance by distance.

        The least variance holds between the rows and the first test, where nothing shows the
        error. It grows in step with the distance, as on a rough surface, and fades out beyond.
        Under level errors it starts with a jump: just beside a line, a new reading has one of its
        own, and the mean still has that of the line.
        """
        distances, zeros = np.exp(np.divide(self.knots, 2)).tolist(), [0.0] * len(self.knots)
        least: Curve = distances, zeros
        if self.first_test is not None:
            (tested, variance), edge, jump = self.first_test, distances[0], 2 * self.level_variance
            least = [edge, tested, 2 * tested], [0.0, variance, 0.0]
            if jump:
                beside = min(2 * edge, (edge + tested) / 2)
                values = np.maximum(np.interp([beside, tested], *least), jump).tolist()
                least = [edge, beside, tested, 2 * tested], [0.0, *values, 0.0]
        pooling, excess = (self.knots, self.pooling or zeros), (distances, self.excess or zeros)
        return (self.knots, self.factor), pooling, excess, least

    @property
    def noise_factor(self) -> float:
        """The most by which the noise's std is multiplied.

        Noise does not grow with distance, so what is needed beyond the first knot is latent.
        """
        return self.factor[0] if self.pooling else np.inf

    def quantiles(self, sites: Moments, z: Floats) -> Floats:
        """Of each site's error, in its stds, at the probability of the Gaussian quantile `z`."""
        df, log_distance = sites.df, sites.log_distance
        if not self.widths:
            alike = slice(1 if np.all((df == df[:1]) & (z == z[:1])) else None)  # to save time
            nu, tail = np.minimum(df[alike], 1e15), special.ndtr(-np.minimum(abs(z[alike]), 30))
            size = -special.stdtrit(nu, tail) * np.sqrt(1 - 2 / nu)
            return np.where(df > 1e14, z, size * np.sign(z) * np.maximum(abs(z) / 30, 1))
        # Against the Gaussian's width, on log scales, the table is nearly straight.
        known = np.log(np.sqrt(2) * special.erfinv(LEVELS))
        wanted = np.log(abs(z).clip(1e-300, 1e9))
        beyond, logs = wanted - wanted.clip(known[0], known[-1]), np.zeros(len(z))
        for knot, table in zip(np.eye(len(self.knots)), np.log(self.widths), strict=True):
            tail = max((table[-1] - table[-2]) / (known[-1] - known[-2]), 1)
            own = np.interp(wanted, known, table) + np.where(beyond > 0, tail, 1) * beyond
            logs += np.interp(log_distance, self.knots, knot) * own
        size = half_width(df, COVERAGE) * np.exp(np.minimum(logs, 600))
        return np.where(np.isinf(z), z, size * np.sign(z))
