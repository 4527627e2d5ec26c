"""Finds cycles in a column, as narrow peaks of the periodogram."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, optimize

from ..._baselines.base import Cycle
from ..._data.factorial import grid_steps
from ..._data.units import WILD
from ..._gp.data import Sites, TrainingData
from ..._types import Floats

_FEWEST_CYCLES = 3  # over a column's range; fewer do not show that anything repeats
_FEWEST_VALUES = 24
_MOST_CYCLES = 4  # in all the columns
_MOST_HARMONICS = 30
_FREQUENCIES = 60_000  # searched in all the columns together
_PADDING = 4  # the periodogram has this many points for each cycle over the range
# The background is the median power within this many points of a peak, but for the peak's own.
_WINDOW, _OWN_WIDTH = 20 * _PADDING, 5
# Noise reaches these multiples of the median power once in 10**7 frequencies, and once in 250.
_PEAK, _HARMONIC = 24.0, 8.0
_SMALLEST = 1e-4  # a cycle that explains a smaller share of y's variance is left to the GPs
_NEIGHBOUR_ROWS = 500  # whose two nearest neighbours show an alias
_LIKE_PHASES = 0.7  # the length of their mean as unit vectors: 1 on a line, 0 for scattered rows
_WRAPPED = 0.25  # the share of neighbours that must be over half a period apart for an alias
_NO_STEPS = np.empty(0)


@dataclass(frozen=True, eq=False)
class Periodogram:
    """Of values at any positions, which are binned. Frequencies count cycles over the range."""

    power: Floats  # at each multiple of 1 / _PADDING
    span: float
    steps: Floats  # in x, between rows that are neighbours in all the columns

    @classmethod
    def of(
        cls, x: Floats, values: Floats, highest: int = _FREQUENCIES, steps: Floats = _NO_STEPS
    ) -> Periodogram:
        distinct = np.unique(x)
        span = float(distinct[-1] - distinct[0])
        # Rows on a grid cannot tell a frequency above its Nyquist limit from one below.
        limit = round(span / np.quantile(np.diff(distinct), 0.1) / 2)
        highest = max(min(highest, limit, 2 * len(distinct)), 1)
        place, bins = (x - distinct[0]) / span, fft.next_fast_len(8 * highest)
        tapered = (values - values.mean()) * np.sin(np.pi * place)  # keeps peaks from leaking
        totals = np.bincount(np.rint(place * bins).astype(np.int64), tapered)
        power = np.abs(fft.rfft(totals, _PADDING * bins)[: _PADDING * highest + 1]) ** 2
        return cls(power, span, steps)

    def is_alias(self, frequency: float) -> bool:
        """Whether neighbouring rows are over half a turn apart, and all by a like phase.

        On a slanted grid or on evenly sampled lines, a broader wave across the columns shows as
        such a cycle in one of them. It fits the rows, and would put ripples between them.
        """
        turns = self.steps * frequency / self.span
        wrapped = turns[turns > 0.5]
        if len(wrapped) <= _WRAPPED * len(turns):
            return False
        return bool(abs(np.exp(2j * np.pi * wrapped).mean()) > _LIKE_PHASES)

    def contrast(self, frequency: float) -> float:
        """The power over the background on its higher side, so that a steep spectrum is no peak."""
        place = round(frequency * _PADDING)
        if not _OWN_WIDTH < place < len(self.power):
            return 0.0
        below = self.power[max(place - _WINDOW, 0) : place - _OWN_WIDTH]
        above = self.power[place + _OWN_WIDTH + 1 : place + _WINDOW + 1]
        background = max(np.sort(side)[len(side) // 2] for side in (below, above) if len(side))
        contrast = float(self.power[place] / (background + 1e-300))
        return 0.0 if contrast > _HARMONIC and self.is_alias(frequency) else contrast

    def peaks(self, count: int = 50) -> Floats:
        """The frequencies of the highest local maxima, highest first."""
        power = np.append(self.power, 0)
        places = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
        places = places[places >= (_FEWEST_CYCLES - 0.5) * _PADDING]
        # A weak peak at a high frequency can lie below the background at low ones.
        octave = np.log2(places).astype(int)
        best = [places[octave == k][power[places[octave == k]].argmax()] for k in np.unique(octave)]
        places = np.union1d(places[np.argsort(-power[places], kind="stable")[:count]], best)
        places = places.astype(np.int64)
        return np.asarray(places[np.argsort(-power[places], kind="stable")] / _PADDING)

    def fundamental(self, frequency: float) -> float:
        """A peak may be a harmonic of a weaker one. If it is not, this is its own frequency."""
        roots = [frequency / m for m in (3, 2) if frequency / m >= _FEWEST_CYCLES]
        return next((each for each in roots if self.contrast(each) > _PEAK), frequency)

    def clear_peaks(self) -> list[float]:
        return [float(each) for each in self.peaks() if self.contrast(each) > _PEAK]


def ols_residuals(table: Floats, y: Floats) -> Floats:
    """The residuals of least squares."""
    gram = table.T @ table
    return np.asarray(y - table @ linalg.lstsq(gram, y @ table, 1e-12, check_finite=False)[0])


def _cubic(x: Floats) -> Floats:
    return np.vander((x - x.mean()) / np.ptp(x), 4)


def _refined(cycle: Cycle, Z: Floats, y: Floats) -> Cycle:
    """With the period that fits best, within the width of its highest harmonic's peak."""
    x = Z[:, cycle.column]
    span, cubic = np.ptp(x), _cubic(x)

    def at(frequency: float) -> Cycle:
        return cycle.with_period(span / frequency)

    def loss(frequency: float) -> float:
        return float(np.sum(ols_residuals(np.hstack([cubic, at(frequency).waves(Z)]), y) ** 2))

    centre, reach = span / cycle.period, 0.5 / cycle.harmonics.max()
    bounds, options = (centre - reach, centre + reach), {"xatol": 1e-6}
    best = optimize.minimize_scalar(loss, bounds=bounds, method="bounded", options=options).x
    return at(np.round(best * 2**20) / 2**20)


def cycle_near(
    frequency: float, column: int, Z: Floats, y: Floats, highest: int, steps: Floats = _NO_STEPS
) -> Cycle:
    """The cycle of about that many turns, with the harmonics that stand out."""
    x = Z[:, column]
    cycle = _refined(Cycle(column, np.ptp(x) / frequency, np.array([1])), Z, y)
    for _ in range(3):  # strong harmonics hide weak ones, and sharpen the period
        left = ols_residuals(np.hstack([_cubic(x), cycle.waves(Z)]), y)
        periodogram = Periodogram.of(x, left, highest, steps)
        turns = periodogram.span / cycle.period
        harmonics = range(2, _MOST_HARMONICS + 1)
        more = [h for h in harmonics if periodogram.contrast(h * turns) > _HARMONIC]
        if not set(more) - set(cycle.harmonics):
            break
        cycle = _refined(Cycle(column, cycle.period, np.union1d(cycle.harmonics, more)), Z, y)
    return cycle


def _neighbour_steps(Z: Floats) -> Floats:
    """(pairs, columns): how far some rows are from their two nearest neighbours."""
    rows = Z[:: 1 + len(Z) // _NEIGHBOUR_ROWS]
    near = TrainingData.of_points(Z).nearest(Sites.at(rows), min(3, len(Z)))[:, 1:]
    return np.asarray(np.abs(Z[near] - rows[:, None]).reshape(-1, Z.shape[1]))


def find_cycles(Z: Floats, y: Floats, unthinned: Floats | None = None) -> list[Cycle]:
    """Candidates, strongest first. `Z` and `y` are standardised.

    If `Z` is a sample, `unthinned` holds all the rows of some region, in the same units.
    """
    columns = [k for k in range(Z.shape[1]) if len(np.unique(Z[:, k])) >= _FEWEST_VALUES]
    highest, cycles = _FREQUENCIES // max(len(columns), 1) ** 2 + 50, list[Cycle]()
    left = ols_residuals(np.column_stack([np.ones(len(y)), Z.clip(-WILD, WILD)]), y)
    steps, grid = _neighbour_steps(Z if unthinned is None else unthinned), grid_steps(Z)
    for k in columns:
        tame = np.flatnonzero(np.abs(Z[:, k]) <= WILD)
        points, x = Z[tame], Z[tame, k]
        while len(cycles) < _MOST_CYCLES and len(np.unique(x)) >= _FEWEST_VALUES:
            before = ols_residuals(_cubic(x), left[tame])
            periodogram = Periodogram.of(x, before, highest, steps[:, k])
            if not (peaks := periodogram.clear_peaks()):
                break
            frequency = periodogram.fundamental(peaks[0])
            cycle = cycle_near(frequency, k, points, left[tame], highest, steps[:, k])
            left[tame] = ols_residuals(np.hstack([_cubic(x), cycle.waves(points)]), before)
            turns = np.subtract(*np.quantile(x, [0.97, 0.03])) / cycle.period  # where the rows are
            if before.var() - left[tame].var() < _SMALLEST or turns < _FEWEST_CYCLES - 0.5:
                break
            cycles += [cycle] * bool(cycle.period > 2 * grid[k])  # that grid's Nyquist limit
    return cycles


def best_period(
    Z: Floats, y: Floats, column: int, start: float | None, bounds: Floats, taken: list[Cycle]
) -> Cycle:
    """For a periodic kernel: the clear peak nearest to `start`, or without one the strongest.

    All are in standardised units. The cycles already `taken` are passed over.
    """
    x, span = Z[:, column], float(np.ptp(Z[:, column]))
    if len(np.unique(x)) < 4:
        return Cycle(column, start or 2 * span or 1.0, np.array([1]))
    left = ols_residuals(np.hstack([_cubic(x), *(cycle.waves(Z) for cycle in taken)]), y)
    periodogram = Periodogram.of(x, left)
    allowed = [f for f in periodogram.peaks() if bounds[0] <= span / f <= bounds[1]]
    clear = [f for f in allowed if periodogram.contrast(f) > _PEAK and periodogram.power.max() > 0]
    if start is None:
        wanted = periodogram.fundamental((clear or allowed or [float(_FEWEST_CYCLES)])[0])
    else:
        near = [f for f in clear if 0.5 < span / f / start < 2] or clear[:1]
        wanted = min(near or [span / start], key=lambda f: abs(np.log(span / f / start)))
    cycle = cycle_near(max(wanted, 0.6), column, Z, left, _FREQUENCIES)
    return cycle.with_period(np.clip(cycle.period, *bounds))
