"""Fits the curves of a calibration to held-out errors, a knot for each band of distances."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import special

from .._model.calibration import COVERAGE, LEVELS, Calibration, Surroundings, half_width
from .._model.local import LocalModel
from .._types import Flags, Floats
from .holdouts import HeldOutErrors
from .scoring import log_scores

TAIL = 0.1  # the share of rows held out alone that lies beyond the first band
_STRAY = 0.01  # the share of one kind of site that may lie in the other kind's bands
_FEWEST_IN_BAND = 150  # fewer do not show a 95% quantile
_PRIOR_ROWS = 50  # a band's errors count against this many that are exactly as predicted
_MEDIAN_ERROR = 0.6745  # the median size of a standard Gaussian
#: The bounds of the factor on the std. Far smaller errors come from leakage between near-copies.
_FACTORS = (0.25, 1e3)
_MEDIAN_STANDARD_ERROR = 1.17  # of that median, as a share of it, times the root of the count
_POOLINGS = (0.01, 0.1, 0.3, 0.9)  # the least keeps a std above a tenth of its surroundings'
_EXCESSES = (0.0, 0.3, 1.0)  # as shares of the squared error that a band has beyond the rows'


@dataclass(frozen=True, eq=False)
class ValidationData:
    """A model without calibration, and its leave-one-out and blocked hold-out errors."""

    model: LocalModel
    held: HeldOutErrors
    away: Flags  # whether a site was hidden in a gap, and not held out alone
    surroundings: Surroundings
    level_variance: float  # of the errors that last along a hidden line

    def variance(self, calibration: Calibration) -> Floats:
        """Of each site's error, under a calibration."""
        done = replace(self.model, calibration=calibration).finish(self.held.predictions.fits)
        return np.maximum(replace(self.held, predictions=done).variance, 1e-300)

    def ratios(self, variance: Floats) -> Floats:
        """Each error over the half-width of its 95% interval."""
        width = half_width(self.held.predictions.fits.df, COVERAGE) * variance**0.5
        return np.asarray(abs(self.held.error) / width)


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
    """The `chosen` sites, in a band among the rows and up to `count` more beyond it."""

    def __init__(self, validation: ValidationData, chosen: Flags, count: int) -> None:
        self.validation, self.model, self.error = (
            validation,
            validation.model,
            validation.held.error,
        )
        self.log_distance = log_distance = validation.held.predictions.fits.log_distance
        self.used = used = chosen & (validation.held.weight > 0)
        self.among, self.away = used & ~validation.away, used & validation.away
        middle, edge, last = np.quantile(log_distance[self.among], [0.5, 1 - TAIL, 1 - _STRAY])
        if self.model.has_voids and self.away.any():  # the first band ends where hidden sites begin
            edge = np.clip(np.quantile(log_distance[self.away], _STRAY), middle, last)
        beyond = np.flatnonzero(used & (log_distance > edge))
        beyond = beyond[np.argsort(log_distance[beyond], kind="stable")]
        count = min(len(beyond) // _FEWEST_IN_BAND, count) if self.away.any() else 0
        outer = np.array_split(beyond, count) if count else []
        self.knots = (float(edge), *(float(np.median(log_distance[band])) for band in outer))
        first, weight = (
            np.flatnonzero(used & ((log_distance <= edge) | (not count))),
            validation.held.weight,
        )
        #: Each band's sites, and their weights within it.
        self.bands = [(band, weight[band] / weight[band].sum()) for band in (first, *outer)]
        self.hidden_share = np.array([weight @ self.away[band] for band, weight in self.bands])

    def fit(self, margin: float = 1.0) -> Calibration:
        """`margin` widens the intervals, as far as a band's sites were hidden."""
        validation, ones = self.validation, (1.0,) * len(self.bands)
        found = Calibration(self.knots, ones, ones, ones, validation.surroundings)
        found = self._best_mixture(replace(found, ceiling=self._ceiling()))
        # An outer band's errors can be small by chance, but its noise is no less than the first's.
        done = validation.held.predictions
        assert done.latent_variance is not None
        share = done.noise_variance / np.maximum(done.noise_variance + done.latent_variance, 1e-300)
        noise_share = np.array([weight @ share[band] for band, weight in self.bands])
        # Knots interact, and a factor acts on no floor or known noise. So it takes four rounds.
        # The last only widen, or chance would shrink a small latent part to nothing.
        for least in 0, 0, 1, 1:
            ratios = validation.ratios(validation.variance(found))
            steps = [_covering_factor(ratios[band], weight) for band, weight in self.bands]
            factor = np.clip(found.factor * np.maximum(steps, least), *_FACTORS)
            factor = np.maximum(factor, factor[0] * noise_share**0.5)
            found = replace(found, factor=tuple(factor.tolist()))
        ratios = validation.ratios(validation.variance(found))
        return replace(
            found,
            factor=tuple((factor * margin**self.hidden_share).tolist()),
            widths=tuple(_widths(ratios[band], weight) for band, weight in self.bands),
            first_test=self._first_test(),
        )

    def _ceiling(self) -> float:
        """No std need exceed both that of guessing another row's y and half the worst error."""
        if self.model.guards is None:
            return np.inf
        std = max(np.sqrt(2) * self.model.rows.y.std(), np.abs(self.error[self.used]).max() / 2)
        return float(std / np.ptp(self.model.guards.mean_limits))

    def _best_mixture(self, found: Calibration) -> Calibration:
        """For each band, the pooling and the excess that score best."""
        error, first = self.error, self.bands[0][0]
        squares = np.array([weight @ error[band] ** 2 for band, weight in self.bands])
        excess = np.maximum(squares - np.mean(error[first[self.among[first]]] ** 2), 0)
        # Only hidden sites can show an error that the model does not see at all.
        excess *= self.hidden_share > 1 - COVERAGE
        options = list(product(_POOLINGS, _EXCESSES if self.model.has_voids else (0.0,)))
        scores = []
        for pooling, share in options:
            trial = replace(found, pooling=(pooling,) * len(excess), excess=tuple(share * excess))
            variance = self.validation.variance(trial)
            scores.append(
                [_mixture_score(error[b], variance[b], weight) for b, weight in self.bands]
            )
        poolings, shares = np.array(options)[np.argmin(np.round(scores, 6), axis=0)].T
        excess *= shares
        return replace(found, pooling=tuple(poolings.tolist()), excess=tuple(excess.tolist()))

    def _first_test(self) -> tuple[float, float] | None:
        """Where the nearest hidden sites lie, and how much worse they fare."""
        log_distance, size = self.log_distance, np.abs(self.error)
        beyond = np.flatnonzero(self.away & (log_distance > self.knots[0]))
        if not (self.model.has_voids and len(beyond)):
            return None
        first = beyond[log_distance[beyond] <= np.quantile(log_distance[beyond], TAIL) + np.log(2)]
        # Medians, so that quiet regions are not made as uncertain as the roughest.
        there, here = (np.median(size[each]) / _MEDIAN_ERROR for each in (first, self.among))
        there /= 1 + _MEDIAN_STANDARD_ERROR / np.sqrt(len(first))
        return float(np.exp(np.median(log_distance[first]) / 2)), float(max(there**2 - here**2, 0))


def _data_weight(ratios: Floats) -> float:
    """The weight of a band's errors against the prior that the model is calibrated already."""
    return len(ratios) / (len(ratios) + _PRIOR_ROWS)


def _covering_factor(ratios: Floats, weight: Floats) -> float:
    """The factor that covers. It narrows intervals only as far as there are rows to tell."""
    factor = float(_quantiles(ratios, weight, COVERAGE))
    return 1.0 if factor == 0 else float(factor ** (1.0 if factor > 1 else _data_weight(ratios)))


def _widths(ratios: Floats, weight: Floats) -> tuple[float, ...]:
    """The half-width at each of LEVELS, over that at 95%, shrunk toward the Gaussian's."""
    seen = np.log(np.maximum(_quantiles(ratios, weight, np.array(LEVELS)), 1e-12))
    normal = np.log(special.erfinv(LEVELS))
    logs = normal + _data_weight(ratios) * (seen - normal)
    return tuple(np.exp(logs - logs[LEVELS.index(COVERAGE)]).tolist())
