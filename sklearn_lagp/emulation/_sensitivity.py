"""Sobol indices and main effects, with the emulator's own error."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special, stats

from .._estimator.regressor import BaseLocalGP
from .._inputs.checks import check_count, check_coverage
from .._types import Floats
from ._arguments import generator, one_output, spread
from ._space import SCRAMBLINGS, RandomInputs

_DRAWS, _DRAWN_POINTS = 200, 256  # paths, and their base points
_STEPS, _EFFECT_POINTS = 15, 64  # of a main effect; in each scrambling of it


@dataclass(frozen=True, eq=False)
class SensitivityResult:
    """How much of an output's variance each input causes. An interval's last axis is low and high.

    Attributes
    ----------
    names : list of str
        The inputs' names.
    first_order, total_order : ndarray of shape (inputs,)
        Sobol's indices: the share that an input causes alone, and with all its interactions.
    first_order_interval, total_order_interval : ndarray of shape (inputs, 2)
        Their intervals.
    grid : ndarray of shape (inputs, steps)
        Quantiles of each input. Those of a categorical one are its labels.
    main_effects : ndarray of shape (inputs, steps)
        The output's mean when that input alone is fixed at each point of `grid`.
    main_effects_interval : ndarray of shape (inputs, steps, 2)
        Their intervals.
    """

    names: list[str]
    first_order: Floats
    total_order: Floats
    first_order_interval: Floats = field(repr=False)
    total_order_interval: Floats = field(repr=False)
    grid: Any = field(repr=False)
    main_effects: Floats = field(repr=False)
    main_effects_interval: Floats = field(repr=False)


def sensitivity(
    model: BaseLocalGP,
    distributions: Any,
    random_state: Any = 0,
    *,
    target: int | None = None,
    coverage: float = 0.9,
    n: int = 8192,
) -> SensitivityResult:
    """Sobol's indices and main effects of the simulator that a model emulates.

    Their intervals include the emulator's error and the sampling error.

    Parameters
    ----------
    model : fitted LocalApproxGPRegressor or RayLocalGPRegressor
        The emulator. Its noise does not count.
    distributions : list or dict
        For each input, in order or by name, one of SciPy's distributions, a `Real`, `Integer` or
        `Categorical`, a dictionary of labels' shares, or a fixed value. They are independent.
    random_state : int, generator or None, default=0
        Seeds the points and the draws.
    target : int, optional
        The output, if there are several.
    coverage : float, default=0.9
        The probability inside the intervals.
    n : int, default=8192
        Base points, rounded up to a power of 2. The model predicts ``n * (inputs + 2)`` sites.

    Returns
    -------
    SensitivityResult
        `plotting.SensitivityDisplay` draws it.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from sklearn_lagp import LocalApproxGPRegressor, emulation
    >>> X = np.random.default_rng(0).random((30, 2))
    >>> model = LocalApproxGPRegressor().fit(X, 2 * X[:, 0] + X[:, 1])
    >>> emulation.sensitivity(model, [stats.uniform(0, 1)] * 2).first_order.round(2)
    array([0.8, 0.2])
    """
    emulator, level = one_output(model, target, "sensitivity"), check_coverage(coverage)
    inputs, rng = RandomInputs.of(model, distributions), generator(random_state)
    size = 1 << (max(check_count("n", n) // SCRAMBLINGS, 2) - 1).bit_length()
    count, normal = len(inputs.names), float(special.ndtri((1 + level) / 2))
    sites = (_saltelli(inputs, size, rng) for _ in range(SCRAMBLINGS))
    sums = _indices(np.array([np.ravel(emulator.predict(X)) for X in sites]), count)
    index, half = sums.mean(axis=0), _half_width(sums, level)

    # Paths are compared with the mean on the same few points, so that those points' error cancels.
    X = _saltelli(inputs, _DRAWN_POINTS, rng)
    paths = emulator.sample_y(X, _DRAWS, rng, include_noise=False).reshape(len(X), -1)
    drawn = _indices(np.vstack([np.ravel(emulator.predict(X)), paths.T]), count)
    # The kernel may be wrong about which inputs cause the variance that is left, so half of it may
    # belong to any one.
    left = paths.var(axis=1).mean() / paths.var() / 2
    half = np.sqrt(half**2 + normal**2 * np.mean((drawn[1:] - drawn[0]) ** 2, axis=0) + left**2)
    (first, total), ends = index.clip(0, 1), _interval(index, half).clip(0, 1)

    grid = inputs.at(np.outer(np.arange(0.5, _STEPS) / _STEPS, np.ones(count))).T
    base = np.vstack([inputs.at(spread(count, _EFFECT_POINTS, rng)) for _ in range(SCRAMBLINGS)])
    sums, std = np.empty((SCRAMBLINGS, *grid.shape)), np.empty(grid.shape)
    for k, values in enumerate(grid):
        sums[:, k], std[k] = _main_effect(emulator, base, k, values, rng)
    effects = sums.mean(axis=0)
    around = _interval(effects, np.hypot(_half_width(sums, level), normal * std))
    for k, labels in inputs.levels.items():
        grid = grid.astype(object)
        grid[k] = np.fromiter(labels, object)[grid[k].astype(np.int64)]
    return SensitivityResult(inputs.names, first, total, ends[0], ends[1], grid, effects, around)


def _interval(middle: Floats, half: Floats) -> Floats:
    return np.stack([middle - half, middle + half], axis=-1)


def _half_width(sums: Floats, level: float) -> Floats:
    """Of the interval of their mean."""
    return np.asarray(stats.t.ppf((1 + level) / 2, SCRAMBLINGS - 1) * stats.sem(sums))


def _saltelli(inputs: RandomInputs, size: int, rng: np.random.Generator) -> Floats:
    """The points A, then B, and then for each input those of A with that column of B."""
    count = len(inputs.names)
    A, B = map(inputs.at, np.hsplit(spread(2 * count, size, rng), 2))
    return np.vstack([A, B, *(np.where(own, B, A) for own in np.eye(count, dtype=bool))])


def _indices(values: Floats, count: int) -> Floats:
    """(functions, 2, inputs), from each function's values at `_saltelli` points."""
    values = values - values.mean(axis=1, keepdims=True)
    spans = np.ptp(values, axis=1, keepdims=True)
    if not spans.all():
        raise ValueError(
            "The output does not vary under these distributions, so it has no indices. Give a "
            "spread to some input that matters."
        )
    # SciPy drops axes of length 1, so there is a spare input that changes nothing.
    f = np.swapaxes((values / spans).reshape(len(values), count + 2, -1), 0, 1)
    given = {"f_A": f[0].copy(), "f_B": f[1].copy(), "f_AB": np.concatenate([f[2:], f[:1]])}
    sobol = stats.sobol_indices(func=given, n=f.shape[2])
    return np.stack([sobol.first_order, sobol.total_order], axis=1)[..., :count]


def _main_effect(
    emulator: BaseLocalGP, base: Floats, k: int, values: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The mean of each scrambling at each value of input `k`, and the std of the model's error."""
    X, count = np.tile(base, (_STEPS, 1, 1)), base.shape[1]
    X[..., k] = values[:, None]
    means = emulator.predict(X.reshape(-1, count)).reshape(_STEPS, SCRAMBLINGS, -1).mean(axis=2)
    few = X[:, :_EFFECT_POINTS].reshape(-1, count)
    paths = emulator.sample_y(few, _DRAWS, rng, include_noise=False)
    return means.T, paths.reshape(_STEPS, _EFFECT_POINTS, _DRAWS).mean(axis=1).std(axis=1)
