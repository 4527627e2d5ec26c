"""The probability that an output passes a threshold, by importance sampling on its emulator.

Points are standard normal, and map to the inputs through their quantiles. The proposal is a mixture
of unit Gaussians, which the cross-entropy method moves toward where the output may pass.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.spatial.distance import cdist

from .._estimator.regressor import BaseLocalGP
from .._inputs.checks import check_count, check_coverage, check_flag, draw_seed, is_number
from .._parallel import one_blas_thread
from .._types import Floats
from ._arguments import generator, one_output, spread
from ._space import SCRAMBLINGS, TAIL, RandomInputs

_POINTS, _ROUNDS, _ELITE = 4096, 7, 0.1  # in each round, which moves to the best tenth
_COMPONENTS = 8  # so many regions of failure can each have their own
_DEFENSIVE = 0.25  # the share of points from the inputs' own distribution, which bounds the weights
_MARGIN_STDS = 2.0  # stds: a point may fail if its mean is so near the threshold
_DRAWS, _DRAWN_SITES = 1000, 2000


@dataclass(frozen=True)
class FailureProbability:
    """The chance that a simulator's output passes a threshold.

    Attributes
    ----------
    estimate : float
        The median probability over draws from the emulator.
    interval : (float, float)
        Its interval, which includes the emulator's error and the sampling error.
    """

    estimate: float
    interval: tuple[float, float]


def failure_probability(
    model: BaseLocalGP,
    distributions: Any,
    threshold: float,
    random_state: Any = 0,
    *,
    below: bool = False,
    target: int | None = None,
    coverage: float = 0.9,
    n: int = 65_536,
) -> FailureProbability:
    """The probability that the simulator's output is above a threshold, even if that is rare.

    Parameters
    ----------
    model : fitted LocalApproxGPRegressor or RayLocalGPRegressor
        The emulator. Its noise does not count.
    distributions : list or dict
        As in `sensitivity`.
    threshold : float
        The level of y at which failure begins.
    random_state : int, generator or None, default=0
        Seeds the points and the draws.
    below : bool, default=False
        Whether failure is an output below the threshold.
    target : int, optional
        The output, if there are several.
    coverage : float, default=0.9
        The probability inside the interval.
    n : int, default=65536
        Points in the final sample.

    Returns
    -------
    FailureProbability
        With an `estimate` and its `interval`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from sklearn_lagp import LocalApproxGPRegressor, emulation
    >>> X = np.random.default_rng(0).uniform(-5, 5, (40, 2))
    >>> model = LocalApproxGPRegressor().fit(X, 0.6 * X[:, 0] + 0.8 * X[:, 1])
    >>> chance = emulation.failure_probability(model, [stats.norm()] * 2, 3.719)
    >>> print(f"{chance.estimate:.1e}")
    1.0e-04
    """
    from sklearn.cluster import KMeans  # nothing else in the package needs that module loaded

    emulator, level = one_output(model, target, "failure_probability"), check_coverage(coverage)
    if not is_number(threshold):
        raise ValueError(f"threshold must be a number, got {threshold!r}.")
    inputs, rng = RandomInputs.of(model, distributions), generator(random_state)
    sign, size = -1 if check_flag("below", below) else 1, max(check_count("n", n) // SCRAMBLINGS, 2)

    def margins(Z: Floats) -> tuple[Floats, Floats]:
        """How far the mean is past the threshold, and the std."""
        mean, std = emulator.predict(inputs.at(special.ndtr(Z)), True, include_noise=False)
        return sign * (np.ravel(mean) - threshold), np.maximum(np.ravel(std), 1e-150)

    means = np.zeros((1, len(inputs.names)))
    for _ in range(_ROUNDS):
        Z, weight = _sample(means, _POINTS, rng)
        margin, std = margins(Z)
        elite_margin = np.quantile(margin + _MARGIN_STDS * std, 1 - _ELITE)
        elite = margin + _MARGIN_STDS * std >= min(elite_margin, 0)
        with one_blas_thread():
            clusters = KMeans(_COMPONENTS, n_init=1, random_state=draw_seed(rng))
            means = clusters.fit(Z[elite], sample_weight=weight[elite]).cluster_centers_.round(6)
        if elite_margin >= 0:
            break
    samples = [_sample(means, size, rng) for _ in range(SCRAMBLINGS)]
    Z, weight = map(np.concatenate, zip(*samples, strict=True))
    margin, std = margins(Z)
    sums = (weight * (margin > 0)).reshape(SCRAMBLINGS, -1).mean(axis=1)

    # Each path corrects that sum, on a sample of the points that the mean may have put wrongly.
    chance = weight / (1 + (margin / std).clip(-1e6, 1e6) ** 2) ** 2
    drawn = rng.choice(len(Z), _DRAWN_SITES, p=chance / chance.sum())
    paths = emulator.sample_y(inputs.at(special.ndtr(Z[drawn])), _DRAWS, rng, include_noise=False)
    fails = sign * (paths.reshape(len(drawn), -1) - threshold) > 0
    changes = fails.astype(np.float64) - (margin[drawn, None] > 0)
    draws = sums.mean() + np.mean((weight * chance.mean() / chance)[drawn, None] * changes, axis=0)
    draws += rng.standard_t(SCRAMBLINGS - 1, _DRAWS) * stats.sem(sums)
    low, middle, high = np.quantile(draws.clip(0, 1), [0.5 - level / 2, 0.5, 0.5 + level / 2])
    return FailureProbability(float(middle), (float(low), float(high)))


def _sample(means: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Points from the mixture, and their importance weights, whose mean is 1."""
    shares = np.append(_DEFENSIVE, np.full(len(means), (1 - _DEFENSIVE) / len(means)))
    means, U = np.vstack([0 * means[0], means]), spread(means.shape[1] + 1, count, rng)
    own = np.searchsorted(np.cumsum(shares)[:-1], U[:, 0])
    Z = means[own] + special.ndtri(U[:, 1:].clip(TAIL, 1 - TAIL))
    logs = -cdist(Z, means, "sqeuclidean") / 2
    weight = np.exp(logs[:, 0] - special.logsumexp(logs, axis=1, b=shares))
    return Z, weight / weight.mean()
