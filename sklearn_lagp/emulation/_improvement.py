"""Expected improvement under constraints, and the search for its peak."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from .._estimator.results import JitterWarning
from .._types import Flags, Floats
from ..estimators import LocalApproxGPRegressor
from ._common import Box

_ALWAYS_LEARN, _GROWTH = 25, 1.15  # beyond so many runs, scales are learned as they grow by this
_LONG_TAIL = 10.0  # outputs this many times their typical size would set the GP's variance alone
_SPREAD, _AROUND, _KEPT = 1024, 256, 8  # candidates: over the box; in each round; to search around
_ROUNDS = 4
_NEAR_FAILURE = 0.02  # of the box's side: a run this near a failed one may well fail too


class Surrogate:
    """A GP for one output, on a scale that tames a long tail but keeps its order and its zero."""

    def __init__(self, constraint: bool) -> None:
        self.constraint, self.learned, self.seen = constraint, 0, 0
        self.origin, self.unit = 0.0, np.inf
        # The exact GP under it does the predicting, so the local designs can be small.
        self.model = LocalApproxGPRegressor(
            10,
            search="nn",
            inference="global",
            kernel="matern52",
            mean="subset",
            warp=None,
            outliers="keep",
            calibrate=False,
        )

    def scaled(self, y: Floats) -> Floats:
        return y if self.unit == np.inf else np.arcsinh((y - self.origin) / self.unit)

    def update(self, U: Floats, y: Floats) -> None:
        """`U` and `y` hold all the runs so far."""
        y = y.clip(-1e100, 1e100)
        if len(y) <= _ALWAYS_LEARN or len(y) >= _GROWTH * self.learned:
            self.origin = 0.0 if self.constraint else float(y.min())
            sizes = np.abs(y - self.origin)
            typical = float(np.median(sizes[: max(_ALWAYS_LEARN, len(y) // 3)]))
            self.unit = typical if sizes.max() > _LONG_TAIL * typical > 0 else np.inf
            self.model.fit(U, self.scaled(y))
            self.learned = len(y)
        elif len(y) > self.seen:
            self.model.partial_fit(U[self.seen :], self.scaled(y[self.seen :]))
        self.seen = len(y)

    def below(self, level: float, U: Floats, noisy: bool = False) -> tuple[Floats, Floats]:
        """How many stds the output lies below the level at each point, and that std."""
        mean, std = self.model.predict(U, return_std=True, include_noise=noisy)
        std = np.maximum(std, 1e-150)
        return ((self.scaled(np.array(level)) - mean) / std).clip(-1e6, 1e6), std


def log_improvement(z: Floats) -> Floats:
    """The log of ``E max(z + N(0, 1), 0)``, which stays informative where that underflows."""
    low = np.minimum(z, 0)
    mills = np.sqrt(np.pi / 2) * special.erfcx(-low / np.sqrt(2))
    tail = np.maximum(1 + low * mills, 1 / (low**2 + 3))  # a bound, for where rounding takes over
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    body = np.maximum(z, 0) * special.ndtr(z) + np.where(z > 0, density, 1)
    return np.asarray(np.log(np.where(z > 0, body, tail / np.sqrt(2 * np.pi))) - low**2 / 2)


class Planner:
    """Chooses each next run, in the unit cube."""

    def __init__(self, box: Box, rng: np.random.Generator) -> None:
        self.box, self.rng = box, rng
        self.surrogates: list[Surrogate] = []
        self.failure = Surrogate(constraint=True)

    def next_run(self, U: Floats, outputs: Floats) -> Floats:
        """`outputs` has the objective and the constraints of each run, or NaN if it failed."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", JitterWarning)  # runs crowd around the optimum
            return self._search(U, outputs)

    def _search(self, U: Floats, outputs: Floats) -> Floats:
        done, candidates = np.isfinite(outputs[:, 0]), self.box.spread(_SPREAD, self.rng)
        if done.sum() < self.box.free + 3:  # too few for a GP: go where no run has been
            return np.asarray(candidates[cdist(candidates, U).min(axis=1).argmax()])
        self.surrogates = self.surrogates or [Surrogate(k > 0) for k in range(len(outputs.T))]
        for surrogate, y in zip(self.surrogates, outputs[done].T, strict=True):
            surrogate.update(U[done], y)
        if not done.all():
            self.failure.update(U, np.where(done, -1.0, 1.0))
        violation = outputs[done, 1:].max(axis=1, initial=0)
        order = np.lexsort((outputs[done, 0], violation))
        best = None if violation[order[0]] > 0 else float(outputs[done, 0][order[0]])

        points = np.vstack([candidates, self._around(U[done][order[:2]])])
        values = self._worth(points, best, U, ~done)
        for _ in range(_ROUNDS):
            fresh = self._around(points[np.argsort(-values, kind="stable")[:_KEPT]])
            points = np.vstack([points, fresh])
            values = np.append(values, self._worth(fresh, best, U, ~done))
        return np.asarray(points[values.argmax()])

    def _around(self, centres: Floats) -> Floats:
        """Points at all distances from them, since a peak near the best run can be very narrow."""
        steps = self.rng.normal(size=(_AROUND, centres.shape[1]))
        steps *= 10 ** self.rng.uniform(-4, -0.7, (_AROUND, 1))
        return np.asarray((np.resize(centres, steps.shape) + steps).clip(0, 1))

    def _worth(self, points: Floats, best: float | None, U: Floats, failed: Flags) -> Floats:
        """The log of the improvement on `best`, times the chance of a run that counts."""
        worth = np.zeros(len(points))
        for constraint in self.surrogates[1:]:
            worth += special.log_ndtr(constraint.below(0.0, points)[0])
        if best is not None:
            z, std = self.surrogates[0].below(best, points)
            worth += log_improvement(z) + np.log(std)
        squares = cdist(points, U, "sqeuclidean")
        if failed.any():
            worth += special.log_ndtr(self.failure.below(0.0, points, noisy=True)[0])
            worth += np.log(-np.expm1(-squares[:, failed] / _NEAR_FAILURE**2) + 1e-300).sum(axis=1)
        return np.where(squares.min(axis=1) > 1e-12, worth, -np.inf)
