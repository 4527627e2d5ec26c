"""Markov chains that tune themselves (ter Braak and Vrugt's DE-MC), and their diagnostics."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._types import Floats

_SHRINKS = (1.0, 1.0, 0.3, 0.05)  # of a step; the small ones serve while the history is too wide
_JUMP = 0.1  # the share of steps at full length, which can reach another mode
_STRAGGLER = 10.0  # a chain whose log density lies this far below the best is in a worthless mode


class Chains:
    """Several chains, stepped together. A step is a multiple of the gap between two past states.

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
        states, densities = [], []
        for i in range(iterations):
            self._step(slice(None) if i % 3 == 2 else slice(self.slow))
            self._step(slice(self.slow, None))
            states.append(self.state.copy())
            densities.append(self.density.copy())
        return np.array(states), np.array(densities)

    def _step(self, moved: slice) -> None:
        rng, count = self.rng, len(self.state)
        first, second = self.history[rng.integers(len(self.history), size=(2, count))][..., moved]
        length = 2.38 / np.sqrt(2 * first.shape[1]) * np.take(_SHRINKS, rng.integers(4, size=count))
        length[rng.random(count) < _JUMP] = 1
        trial = self.state.copy()
        # The noise takes steps out of the plane in which a short history may lie.
        trial[:, moved] += length[:, None] * (first - second) * rng.normal(1, 0.1, first.shape)
        density = self.log_density(trial)
        better = np.log1p(-rng.random(count)) < density - self.density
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
