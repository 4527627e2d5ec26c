"""Fits the curves of a calibration to held-out errors, a knot for each band of distances."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from scipy import special

from ..._predictors.base import Predictor
from ..._predictors.calibration import COVERAGE, LEVELS, Calibration, half_width
from ..._types import Flags, Floats
from ..selection.scoring import log_scores
from ..validation.held_out import HeldOut

TAIL = 0.1  # the share of rows held out alone that lies beyond the first band
_BANDS = 3  # at most, beyond the first
STRAY = 0.01  # the share of one kind of site that may lie in the other kind's bands
_FEWEST_IN_BAND = 150  # fewer do not show a 95% quantile
_PRIOR_ROWS = 50  # a band's errors count against this many that are exactly as predicted
_MEDIAN_ERROR = 0.6745  # the median size of a standard Gaussian
#: The bounds of the std's factor. Far smaller errors come from leakage between near-duplicates.
_FACTORS = (0.25, 1e3)
_MEDIAN_STANDARD_ERROR = 1.17  # of that median, as a share of it, times the root of the count
_POOLINGS = (0.01, 0.1, 0.3, 0.9)  # the least keeps a std above a tenth of its surroundings'
_EXCESSES = (0.0, 0.3, 1.0)  # as shares of the squared error that a band has beyond the rows'


def error_ratios(held: HeldOut) -> Floats:
    """Each error over the half-width of its 95% interval."""
    return np.asarray(abs(held.error) / (half_width(held.raw.df, COVERAGE) * held.variance**0.5))


def _quantiles(values: Floats, weight: Floats, levels: Floats | float) -> Floats:
    """Weighted, and such that a new value falls below each with at least that probability."""
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weight[order]) / (weight.sum() + weight @ weight / weight.sum())
    return np.asarray(np.interp(levels, below, values[order]))


def _mixture_score(error: Floats, variance: Floats, weight: Floats) -> float:
    """The log score, plus the log of the mean width once intervals are scaled to cover.

    The log score alone overlooks a few wild errors, for whose sake all intervals would be widened.
    """
    std = variance**0.5
    width = float(_quantiles(np.abs(error) / std, weight, COVERAGE) * (weight @ std))
    return float(weight @ log_scores(error, variance, weight) + np.log(max(width, 1e-300)))


class Bands:
    """The `chosen` sites, in a band among the rows and a few more beyond it.

    `away` flags those that were hidden in a block, and not held out alone.
    """

    def __init__(self, predictor: Predictor, held: HeldOut, away: Flags, chosen: Flags) -> None:
        self.held, self.error, self.y = held, held.error, predictor.rows.y
        self.log_distance, self.has_gaps = held.raw.log_distance, predictor.lines is not None
        log_distance, used = self.log_distance, chosen & (held.weight > 0)
        self.among, self.away = used & ~away, used & away
        middle, edge, last = np.quantile(log_distance[self.among], [0.5, 1 - TAIL, 1 - STRAY])
        if self.has_gaps and self.away.any():  # the first band ends where hidden sites begin
            edge = np.clip(np.quantile(log_distance[self.away], STRAY), middle, last)
        beyond = np.flatnonzero(used & (log_distance > edge))
        beyond = beyond[np.argsort(log_distance[beyond], kind="stable")]
        count = min(len(beyond) // _FEWEST_IN_BAND, _BANDS) if self.away.any() else 0
        outer = np.array_split(beyond, count) if count else []
        self.knots = (float(edge), *(float(np.median(log_distance[band])) for band in outer))
        first = np.flatnonzero(used & ((log_distance <= edge) | (not count)))
        #: Each band's sites, and their weights within it.
        self.bands = [(b, held.weight[b] / held.weight[b].sum()) for b in (first, *outer)]
        self.hidden_share, self.ceiling = self._means(self.away), self._ceiling(used)

    def _means(self, values: Any) -> Floats:
        return np.array([weight @ values[band] for band, weight in self.bands])

    def _calibration(
        self, factor: Floats, pooling: Floats, excess: Floats, **rest: Any
    ) -> Calibration:
        curves = (tuple(each.tolist()) for each in (factor, pooling, excess))
        return Calibration(self.knots, *curves, ceiling=self.ceiling, **rest)  # type: ignore[arg-type, misc]

    def fit(self, widening: float, margin: float = 1.0, levels: float = 0.0) -> Calibration:
        """`margin` widens the intervals further, as far as a band's sites were hidden."""
        mixture, factor, moments = self._best_mixture(), np.ones(len(self.bands)), self.held.moments
        # An outer band's errors can be small by chance, but its noise is no less than the first's.
        noise_share = self._means(moments.noise / np.maximum(moments.variance(True), 1e-300))
        # Knots interact, and a factor acts on no floor or known noise. So it takes four rounds.
        # The last only widen, or chance would shrink a small latent part to nothing.
        for least in 0, 0, 1, 1:
            ratios = error_ratios(self.held.under(self._calibration(factor, *mixture)))
            steps = [_covering_factor(ratios[band], weight) for band, weight in self.bands]
            factor = np.clip(factor * np.maximum(steps, least), *_FACTORS)
            # Hidden blocks are only one kind of far site, so they cannot vouch for the others.
            factor = np.maximum(factor, np.maximum(factor[0] * noise_share**0.5, min(factor[0], 1)))
        ratios = error_ratios(self.held.under(self._calibration(factor, *mixture)))
        return self._calibration(
            factor * margin**self.hidden_share * widening,
            *mixture,
            widths=tuple(_widths(ratios[band], weight) for band, weight in self.bands),
            first_test=self._first_test(),
            level_variance=levels,
        )

    def _ceiling(self, used: Flags) -> float:
        """No std need exceed both that of guessing another row's y and half the worst error."""
        if (guards := self.held.corrections.guards) is None:
            return np.inf
        std = max(np.sqrt(2) * self.y.std(), np.abs(self.error[used]).max() / 2)
        return float(std / np.ptp(guards.mean_limits))

    def _best_mixture(self) -> tuple[Floats, Floats]:
        """For each band, the pooling and the excess that score best."""
        error, first, ones = self.error, self.bands[0][0], np.ones(len(self.bands))
        among = np.mean(error[first[self.among[first]]] ** 2)
        excess = np.maximum(self._means(error**2) - among, 0)
        # Only hidden sites can show an error that the model does not see at all.
        excess *= self.hidden_share > 1 - COVERAGE
        options, scores = list(product(_POOLINGS, _EXCESSES if self.has_gaps else (0.0,))), []
        for pooling, share in options:
            trial = self._calibration(ones, pooling * ones, share * excess)
            variance = self.held.under(trial).variance
            scores.append([_mixture_score(error[b], variance[b], w) for b, w in self.bands])
        poolings, shares = np.array(options)[np.argmin(np.round(scores, 6), axis=0)].T
        return poolings, excess * shares

    def _first_test(self) -> tuple[float, float] | None:
        """Where the nearest hidden sites lie, and how much worse they fare."""
        log_distance, size = self.log_distance, np.abs(self.error)
        beyond = np.flatnonzero(self.away & (log_distance > self.knots[0]))
        if not (self.has_gaps and len(beyond)):
            return None
        first = beyond[log_distance[beyond] <= np.quantile(log_distance[beyond], TAIL) + np.log(2)]
        # Medians, so that quiet regions are not made as uncertain as the roughest.
        there, here = (np.median(size[each]) / _MEDIAN_ERROR for each in (first, self.among))
        there /= 1 + _MEDIAN_STANDARD_ERROR / np.sqrt(len(first))
        return float(np.exp(np.median(log_distance[first]) / 2)), float(max(there**2 - here**2, 0))


def _covering_factor(ratios: Floats, weight: Floats) -> float:
    """The factor that covers. It narrows intervals only as far as there are rows to tell."""
    factor = float(_quantiles(ratios, weight, COVERAGE))
    trust = 1.0 if factor > 1 else len(ratios) / (len(ratios) + _PRIOR_ROWS)
    return float(factor**trust) or 1.0


def _widths(ratios: Floats, weight: Floats) -> tuple[float, ...]:
    """The half-width at each of LEVELS, over that at 95%, a standard error nearer a Gaussian's."""
    normal = np.log(special.erfinv(LEVELS) / special.erfinv(COVERAGE))
    seen = np.log(np.maximum(_quantiles(ratios, weight, np.array(LEVELS)), 1e-12 * np.exp(normal)))
    error = _MEDIAN_STANDARD_ERROR / np.sqrt(len(ratios))
    logs = normal.clip(*np.add.outer([-error, error], seen - seen[LEVELS.index(COVERAGE)]))
    return tuple(np.exp(logs).tolist())
