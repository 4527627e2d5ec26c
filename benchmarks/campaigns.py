"""Batches of runs, mixed inputs, failures, sensitivity and curves, on made-up simulators."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import qmc
from sklearn.datasets import make_friedman1
from sklearn.kernel_ridge import KernelRidge

from sklearn_lagp import LocalApproxGPRegressor, datasets, emulation
from sklearn_lagp.emulation import Categorical, Integer, Real

from .common import Array, Table, rmse, run_parts, timed
from .problems import friedman, ishigami
from .studies import CONSTRAINED

#: Values near the optima, which are 0.5998, 0.008 and -1.06.
_GOOD = {"toy": 0.61, "branin": 0.02, "waves": -1.0}
_MOST_RUNS = 120


def _runs_needed(name: str, batch: int, seed: int) -> tuple[int, int]:
    function, inputs = CONSTRAINED[name]
    optimizer = emulation.Optimizer([(0, 1)] * inputs, random_state=seed)
    while (found := optimizer.result()).nfev < _MOST_RUNS:
        if found.success and found.fun < _GOOD[name]:
            break
        X = optimizer.ask(batch)
        outputs = np.array([function(x) for x in X])
        optimizer.tell(X, outputs[:, 0], outputs[:, 1:])
    good = (found.objectives < _GOOD[name]) & (found.constraints <= 0).all(axis=1)
    return found.nfev, int(np.argmax(good)) + 1 if good.any() else found.nfev


def batches(seeds: int) -> None:
    columns = "problem", "one at a time", "in whole eights", "up to the first good run"
    table = Table("The mean number of runs to a good value", *columns)
    for name in CONSTRAINED:
        one, eight = (np.mean([_runs_needed(name, k, s) for s in range(seeds)], 0) for k in (1, 8))
        table.row(name, one[0], *eight)


def _tuning(kernel: str, alpha: float, gamma: float, degree: int) -> float:
    """The held-out RMSE of kernel ridge regression."""
    X, y = make_friedman1(300, 6, noise=0.5, random_state=0)
    model = KernelRidge(alpha, kernel=kernel, gamma=gamma, degree=degree).fit(X[:120], y[:120])
    return rmse(model.predict(X[120:]), y[120:])


#: For each label: a shift, a factor and an offset.
_VARIANTS = {"p": (0, 1, 6), "q": (2, 0.5, 3), "r": (-2, 1.5, 0), "s": (1, 2, 10)}


def _branins(variant: str, a: float, b: float, steps: int) -> float:
    """A Branin function for each label, and a cost of steps. The least is 0.597."""
    shift, factor, offset = _VARIANTS[variant]
    valley = b - 5.1 * ((a + shift) / (2 * np.pi)) ** 2 + 5 * (a + shift) / np.pi - 6
    branin = valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a + shift) + 10
    return float(factor * branin + offset + (steps - 3 - shift / 2) ** 2)


def _lattice(first: str, second: str, i: int, j: int, k: int) -> float:
    """The Styblinski-Tang function on 13 steps a side, with two inputs that are labels."""
    x = np.append(np.array([i, j, k]) * 0.7, [_VARIANTS[first][0] * 1.5, _VARIANTS[second][1] - 3])
    return float((x**4 - 16 * x**2 + 5 * x).sum() / 2 + i * _VARIANTS[second][0])


_LABELS = Categorical(list(_VARIANTS))
MIXED: dict[Callable[..., float], dict[str, Any]] = {
    _tuning: {
        "kernel": Categorical(["laplacian", "poly", "rbf"]),
        "alpha": Real(1e-6, 10, log=True),
        "gamma": Real(1e-4, 10, log=True),
        "degree": Integer(1, 5),
    },
    _branins: {"variant": _LABELS, "a": Real(-5, 10), "b": Real(0, 15), "steps": Integer(1, 8)},
    _lattice: {"first": _LABELS, "second": _LABELS} | dict.fromkeys("ijk", Integer(-6, 6)),
}


def _by_name(function: Callable[..., float]) -> Callable[[Any], float]:
    return lambda x: function(**x)


def _drawn(kind: Any, rng: np.random.Generator) -> Any:
    if isinstance(kind, Categorical):
        return kind.labels[int(rng.integers(len(kind.labels)))]
    if isinstance(kind, Integer):
        return int(rng.integers(kind.low, kind.high + 1))
    ends = [kind.low, kind.high]
    return np.exp(rng.uniform(*np.log(ends))) if kind.log else rng.uniform(*ends)


def _by_optuna(function: Callable[..., float], bounds: Any, runs: int, seed: int) -> float:
    """With the sampler that a study gets by default."""
    optuna = import_module("optuna")

    def value(trial: Any, name: str, kind: Any) -> Any:
        if isinstance(kind, Categorical):
            return trial.suggest_categorical(name, kind.labels)
        suggest = trial.suggest_int if isinstance(kind, Integer) else trial.suggest_float
        return suggest(name, **vars(kind))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=type(optuna.create_study().sampler)(seed=seed))
    study.optimize(lambda t: function(**{k: value(t, k, x) for k, x in bounds.items()}), runs)
    return float(study.best_value)


def mixed(seeds: int, runs: int = 40, first: int = 100) -> None:
    columns = "problem", "method", "median", "mean", "seeds where minimize is better", "worse"
    table = Table(f"The best of {runs} runs, over {seeds} seeds", *columns)
    for function, bounds in MIXED.items():
        best: dict[str, list[float]] = {"minimize": [], "random search": [], "Optuna": []}
        for seed in range(first, first + seeds):
            found = emulation.minimize(_by_name(function), bounds, (), runs, seed)
            best["minimize"].append(function(**found.x))
            rng = np.random.default_rng(seed)
            drawn = [{name: _drawn(x, rng) for name, x in bounds.items()} for _ in range(runs)]
            best["random search"].append(min(function(**x) for x in drawn))
            if find_spec("optuna"):
                best["Optuna"].append(_by_optuna(function, bounds, runs, seed))
        for name, values in best.items():
            cells: list[Any] = ["not installed", "", "", ""]
            if values:
                gains = np.subtract(values, best["minimize"])
                cells = [np.median(values), np.mean(values), np.sum(gains > 0), np.sum(gains < 0)]
            table.row(function.__name__[1:], name, *cells)


def noise(seeds: int) -> None:
    found = []
    for rng in map(np.random.default_rng, range(seeds)):
        optimizer = emulation.Optimizer([(-1, 1)] * 2, random_state=rng)
        for _ in range(8):
            X = optimizer.ask(8)
            optimizer.tell(X, rng.normal(((X - 0.3) ** 2).sum(axis=1), 0.1))
        best = optimizer.result()
        found.append([best.fun, ((best.x - 0.3) ** 2).sum(), best.objectives.min()])
    title = "A bowl whose least is 0, with noise 0.1, after 64 runs"
    Table(title, "reported", "the truth there", "the luckiest run").row(*np.mean(found, axis=0))


#: Functions, with their inputs and where they fail.
_FRAGILE: dict[str, tuple[Callable[[Array], Array], int, Callable[[Array], Any]]] = {
    "a corner of 16%": (lambda U: datasets.wave2d(2 * U), 2, lambda U: (U > 0.6).all(axis=1)),
    "a ball of 18%": (ishigami, 3, lambda U: np.linalg.norm(U - 0.45, axis=1) < 0.35),
    "a wedge of 16%": (datasets.borehole, 8, lambda U: U[:, 0] + U[:, 3] > 1.434),
}


def failures(seeds: int) -> None:
    table = Table("The share of 30 suggested runs that fail", "where runs fail", "not told", "told")
    for name, (function, inputs, fails) in _FRAGILE.items():
        shares = np.zeros(2)
        for seed in range(seeds):
            for told in 0, 1:
                X = qmc.LatinHypercube(inputs, seed=seed).random(60)
                for _ in range(3):
                    model = LocalApproxGPRegressor().fit(X[~fails(X)], function(X[~fails(X)]))
                    failed = X[fails(X)] if told else None
                    X = np.vstack(
                        [X, emulation.suggest_runs(model, 10, [(0, 1)] * inputs, failed=failed)]
                    )
                shares[told] += fails(X[60:]).mean() / seeds
        table.row(name, *shares)


def many_rows(seeds: int) -> None:
    table = Table("30 runs for 50,000 rows, on one thread", "function", "seconds")
    for make in datasets.make_wave2d, datasets.make_borehole:
        model = LocalApproxGPRegressor().fit(*make(50_000, random_state=seeds))
        table.row(make.__name__, timed(emulation.suggest_runs, model, 30)[1])


def _kinked(U: Array) -> Array:
    """Sobol's g function."""
    sizes = np.array([0, 1, 4.5, 9])
    return np.asarray(((np.abs(4 * U - 2) + sizes) / (1 + sizes)).prod(axis=1))


def sensitivity(seeds: int) -> None:
    columns = "function", "first order", "total", "main effects", "their mean width", "seconds"
    table = Table(f"How often 90% intervals hold the truth, in {seeds} designs of 150", *columns)
    for function, inputs in (ishigami, 3), (_kinked, 4), (friedman, 5), (datasets.borehole, 8):
        uniform, held = [stats.uniform()] * inputs, []
        exact = stats.sobol_indices(func=lambda x, f=function: f(x.T), n=2**20, dists=uniform)
        U, steps = qmc.Sobol(inputs, seed=0).random(2**16), np.arange(0.5, 15) / 15
        effects = [[function(np.where(own, u, U)).mean() for u in steps] for own in np.eye(inputs)]
        for seed in range(seeds):
            X = qmc.LatinHypercube(inputs, seed=seed).random(150)
            model = LocalApproxGPRegressor().fit(X, function(X))
            found, seconds = timed(emulation.sensitivity, model, uniform, seed)
            pairs = (
                (exact.first_order.clip(0), found.first_order_interval),
                (exact.total_order, found.total_order_interval),
                (np.array(effects), found.main_effects_interval),
            )
            inside = [np.mean((ends[..., 0] <= v) & (v <= ends[..., 1])) for v, ends in pairs]
            held.append([*inside, np.ptp(found.total_order_interval, axis=1).mean(), seconds])
        table.row(function.__name__, *np.array(held).mean(axis=0))


def cost(seeds: int) -> None:
    table = Table("Of emulators", "sensitivity on 40 runs, seconds", "a pickle of 800 runs, MB")
    for rng in map(np.random.default_rng, range(seeds)):
        few, many = rng.random((40, 2)), rng.random((800, 8))
        model = LocalApproxGPRegressor().fit(few, few[:, 0] ** 2 + few[:, 1])
        seconds = timed(emulation.sensitivity, model, [stats.uniform()] * 2)[1]
        table.row(seconds, len(pickle.dumps(model.fit(many, datasets.borehole(many)))) / 1e6)


def _branches(X: Array) -> Array:
    """The four-branch series system, with its sign turned so that failure is above 0."""
    step, total = X[:, 0] - X[:, 1], X.sum(axis=1) / 2**0.5
    return np.asarray(np.maximum(np.abs(total) - 3 - 0.1 * step**2, np.abs(step) - 7 / 2**0.5))


#: Functions of standard normal inputs, their number, and the threshold.
_RARE: dict[str, tuple[Callable[[Array], Array], int, float]] = {
    "four branches": (_branches, 2, 0.0),
    "a wavy edge": (lambda X: X[:, 0] + 0.5 * np.sin(2.5 * X[:, 1]), 2, 3.9),
    "a kinked sum": (
        lambda X: X[:, 0] + np.abs(X[:, 1] - 0.5 * X[:, 2]) + 0.2 * np.sin(X[:, 3]),
        4,
        5.7,
    ),
}


def rare(seeds: int, runs: int = 180) -> None:
    columns = (
        "function",
        "truth",
        f"{runs} in a hypercube",
        f"{runs // 3} in rounds",
        "with distributions",
        "90% hold it",
    )
    table = Table("The RMS relative error of a failure probability", *columns)
    for name, (function, inputs, level) in _RARE.items():
        normal, errors, held = [stats.norm()] * inputs, [], []
        Z = 2 * stats.norm.ppf(qmc.Sobol(inputs, seed=0).random(2**22).clip(1e-12))
        truth = np.mean((function(Z) > level) * 2**inputs * np.exp(-3 / 8 * (Z**2).sum(axis=1)))
        for seed in range(seeds):
            designs = [
                10 * qmc.LatinHypercube(inputs, seed=seed).random(k) - 5 for k in (runs, 20, 20)
            ]
            for k, given in (1, None), (2, normal):
                while len(X := designs[k]) < runs // 3:
                    model, box = LocalApproxGPRegressor().fit(X, function(X)), [(-5, 5)] * inputs
                    new = emulation.suggest_runs(
                        model, 5, box, threshold=level, distributions=given
                    )
                    designs[k] = np.vstack([X, new])
            for X in designs:
                model = LocalApproxGPRegressor().fit(X, function(X))
                found = emulation.failure_probability(model, normal, level, seed)
                errors.append(found.estimate / truth - 1)
                held.append(found.interval[0] <= truth <= found.interval[1])
        table.row(
            name, truth, *np.sqrt(np.mean(np.reshape(errors, (-1, 3)) ** 2, axis=0)), np.mean(held)
        )


def epidemic(U: Array) -> Array:
    """The share that is infected on each of 100 days."""
    rate, recovery, ill = 0.25 + 0.35 * U[:, 0], 0.08 + 0.1 * U[:, 1], 10 ** (U[:, 2] - 3.5)
    well, days = 1 - ill, []
    for _ in range(100):
        well, ill = well - rate * well * ill, ill + (rate * well - recovery) * ill
        days.append(ill)
    return np.column_stack(days)


def curves(seeds: int) -> None:
    columns = "y_transform", "overall", "least along the curve", "negative", "RMSE"
    table = Table("Epidemics from 100 runs: what 95% intervals cover", *columns)
    for transform in None, "sqrt", "log":
        held, negative, squares = [], [], []
        for rng in map(np.random.default_rng, range(seeds)):
            X, sites = rng.random((100, 3)), rng.random((500, 3))
            model = LocalApproxGPRegressor(n_components="auto", y_transform=transform)
            (low, high), truth = model.fit(X, epidemic(X)).predict_interval(sites), epidemic(sites)
            held.append(np.mean((low <= truth) & (truth <= high), axis=0))
            negative.append(np.mean(model.predict(sites) < 0))
            squares.append(np.mean((model.predict(sites) - truth) ** 2))
        along = np.mean(held, axis=0)
        table.row(transform, along.mean(), along.min(), np.mean(negative), np.mean(squares) ** 0.5)


def main() -> None:
    parts: dict[Any, int] = {batches: 20, noise: 10, failures: 5, many_rows: 1, sensitivity: 30}
    parts |= {mixed: 20, rare: 10, curves: 10, cost: 1}
    run_parts(__doc__, parts)


if __name__ == "__main__":
    main()
