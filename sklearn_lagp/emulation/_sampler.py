"""Markov chains that tune themselves, and their diagnostics."""

from __future__ import annotations

from collections.abc import Callable
from itertools import cycle

import numpy as np

from .._types import Floats

_SHRINKS = (1.0, 1.0, 0.3, 0.05)  # of a step; the small ones serve while the history is too wide
_JUMP = 0.2  # the share of steps at full length, which can reach another mode
_DF = 6  # a leap's degrees of freedom; tails lighter than the posterior's would trap a chain
_STRAGGLER = 10.0  # a chain whose log density lies this far below the best is in a worthless mode


class Chains:
    """Several chains, moved together by Metropolis-Hastings proposals of two kinds.

    A step is a multiple of the gap between two past states (ter Braak and Vrugt's DE-MC), which
    follows ridges and reaches other modes. A leap is a fresh draw from a Student-t fitted to the
    past states, which mixes several times as fast where that fits.

    The last `cheap` coordinates can be changed without running the emulator, so each iteration
    moves them a second time.
    """

    def __init__(
        self,
        log_density: Callable[[Floats], Floats],
        starts: Floats,
        history: Floats,
        cheap: int,
        rng: np.random.Generator,
    ) -> None:
        self.log_density, self.rng, self.history = log_density, rng, history
        self.state, self.density = starts.copy(), log_density(starts)
        self.slow = starts.shape[1] - cheap

    def warm_up(self, iterations: int, rounds: int = 6) -> None:
        """Renews the history as it goes. After this it is fixed, as a Markov chain needs."""
        for _ in range(rounds):
            states, densities = self.run(iterations // rounds)
            level = densities[len(states) // 2 :].mean(axis=0)
            good = level > level.max() - _STRAGGLER
            donors = self.rng.choice(np.flatnonzero(good), np.sum(~good))
            self.state[~good], self.density[~good] = self.state[donors], self.density[donors]
            recent = states[len(states) // 4 :, good].reshape(-1, states.shape[2])
            older = self.history[self.rng.integers(len(self.history), size=len(recent) // 2)]
            self.history = np.vstack([recent, older])

    def run(self, iterations: int) -> tuple[Floats, Floats]:
        """The states, (iterations, chains, coordinates), and their log densities."""
        every, slow, cheap = slice(None), slice(self.slow), slice(self.slow, None)
        leap_all, leap_slow, leap_cheap = map(self._leap, (every, slow, cheap))
        step_all, step_slow, step_cheap = map(self._step, (every, slow, cheap))
        costly = cycle([step_slow, leap_all, leap_slow, step_all, leap_all, leap_slow])
        others = cycle([leap_cheap, step_cheap])
        states, densities = [], []
        for _ in range(iterations):
            next(costly)()
            next(others)()
            states.append(self.state.copy())
            densities.append(self.density.copy())
        return np.array(states), np.array(densities)

    def _step(self, moved: slice) -> Callable[[], None]:
        rng, count, past = self.rng, len(self.state), self.history[:, moved]

        def step() -> None:
            first, second = past[rng.integers(len(past), size=(2, count))]
            length = 2.38 / np.sqrt(2 * past.shape[1]) * rng.choice(_SHRINKS, (count, 1))
            # The noise takes steps out of the plane in which a short history may lie. A jump has
            # none, or it would miss a narrow mode.
            length = length * rng.normal(1, 0.1, first.shape)
            change = np.where(rng.random((count, 1)) < _JUMP, 1, length) * (first - second)
            self._propose(moved, self.state[:, moved] + change, 0.0)

        return step

    def _leap(self, moved: slice) -> Callable[[], None]:
        """The draw is centred on the regression of the `moved` coordinates on the others."""
        rng, mean, covariance = self.rng, self.history.mean(axis=0), np.cov(self.history.T)
        last = np.arange(len(mean))[moved]
        order = np.append(np.delete(np.arange(len(mean)), last), last)
        covariance += np.diag(1e-9 * covariance.diagonal() + 1e-30)  # the history may be flat
        factor = np.linalg.cholesky(covariance[np.ix_(order, order)])
        root = factor[-len(last) :, -len(last) :].T
        to_offsets = np.linalg.inv(factor)[-len(last) :, np.argsort(order)].T

        def log_chance(offsets: Floats) -> Floats:
            squares = (offsets**2).sum(axis=1)
            return np.asarray(-(_DF + len(root)) / 2 * np.log1p(squares / _DF))

        def leap() -> None:
            old = (self.state - mean) @ to_offsets  # from the centre, whitened
            new = rng.normal(size=old.shape) / np.sqrt(rng.gamma(_DF / 2, 2 / _DF, (len(old), 1)))
            values = self.state[:, moved] + (new - old) @ root
            self._propose(moved, values, log_chance(old) - log_chance(new))

        return leap

    def _propose(self, moved: slice, values: Floats, log_ratio: Floats | float) -> None:
        """`log_ratio` compares the chance of proposing the reverse move with that of this one."""
        trial = self.state.copy()
        trial[:, moved] = values
        density = self.log_density(trial)
        better = np.log1p(-self.rng.random(len(trial))) < density - self.density + log_ratio
        self.state[better], self.density[better] = trial[better], density[better]


def diagnostics(states: Floats) -> tuple[Floats, Floats]:
    """Split R-hat and the effective sample size of each coordinate, as in Gelman et al.'s BDA3."""
    length = len(states) // 2
    halves = np.concatenate([states[:length], states[length : 2 * length]], axis=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0) + 1e-300
    total = within * (1 - 1 / length) + halves.mean(axis=0).var(axis=0, ddof=1)
    spectrum = np.abs(np.fft.rfft(halves - halves.mean(axis=0), 2 * length, axis=0)) ** 2
    lagged = np.fft.irfft(spectrum, axis=0)[: length // 2 * 2].mean(axis=1) / length
    pairs = (1 - (within - lagged) / total).reshape(length // 2, 2, -1).sum(axis=1)
    time = 2 * (pairs * np.cumprod(pairs > 0, axis=0)).sum(axis=0) - 1
    return np.sqrt(total / within), halves.shape[1] * length / np.maximum(time, 1)
