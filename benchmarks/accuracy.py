"""Accuracy and coverage with default settings, beside the installed peers."""

from __future__ import annotations

import argparse
import contextlib
import subprocess
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from sklearn_lagp import LocalApproxGPRegressor, RayLocalGPRegressor, metrics

from . import peers
from .common import Table, parser, rmse
from .problems import REAL, SIMULATORS, Problem, generate, read

LARGE = (
    *("borehole", "piston", "robot_arm", "zhou9", "grid2d"),
    *("kin40k", "protein", "argo2016", "satellite"),
)
_SPATIAL = ("argo2016", "satellite")
_SITES = 2000


def _ours(model: Any, problem: Problem, seed: int) -> str:
    model.set_params(n_jobs=-1, random_state=seed).fit(problem.X, problem.y)
    out = model.predict_local(problem.X_test)
    covered = metrics.coverage(problem.y_test, out.mean, out.std, out.df)
    return f"{rmse(out.mean, problem.y_test):.4g} ({covered:.3f})"


def _expert_lagp(problem: Problem) -> peers.Run:
    """Pre-scaled, with a nugget of 1e-7, or 1e-5 where its solves then fail or blow up."""
    run = partial(peers.lagp, problem, "alc", threads=2, prescale=True)
    with contextlib.suppress(subprocess.CalledProcessError):
        if rmse((first := run(nugget=1e-7)).mean, problem.y_test) < problem.y.std():
            return first
    return run(nugget=1e-5)


def _peers(name: str, problem: Problem, wanted: list[str]) -> Iterator[float | str]:
    runs = {
        "laGP": lambda: _expert_lagp(problem),
        "gpboost": lambda: peers.gpboost(problem, name in _SPATIAL, threads=2),
        "trees": lambda: peers.boosted_trees(problem),
    }
    for peer in wanted:
        # Pre-scaled laGP is set up for simulators, with a nugget that suits no noise.
        skipped = peer == "laGP" and name in ("protein", *_SPATIAL)
        yield "-" if skipped else rmse(runs[peer]().mean, problem.y_test)


def large(options: argparse.Namespace) -> None:
    columns = "n = 50", "n = 100", "rays", *options.peers
    table = Table("RMSE (coverage of 95% intervals)", "problem", *columns)
    for name in options.problems or LARGE:
        problem = read(name, options.data) if name in REAL else generate(name, seed=options.seed)
        if problem is None:
            continue
        if name not in ("grid2d", "protein", *_SPATIAL):
            problem = problem.first_sites(_SITES)
        models = LocalApproxGPRegressor(), LocalApproxGPRegressor(100), RayLocalGPRegressor()
        ours = [_ours(model, problem, options.seed) for model in models]
        table.row(name, *ours, *_peers(name, problem, options.peers))


def sizes(options: argparse.Namespace) -> None:
    table = Table("Fewer rows, and other problems", "problem", "rows", "ours", *options.peers)
    others = "friedman", "ishigami", "kinks"
    for name in options.problems or ("borehole", "piston", "robot_arm", "zhou9", *others):
        for rows in (2000, 10_000):
            problem = generate(name, rows, _SITES, options.seed)
            ours = _ours(LocalApproxGPRegressor(), problem, options.seed)
            table.row(name, rows, ours, *_peers(name, problem, options.peers))


def _with_noise(problem: Problem, share: float, seed: int) -> tuple[Problem, Problem]:
    """Noise in the training rows only, and in the sites too. `share` is of y's std."""
    rng, spread = np.random.default_rng([seed, 1]), share * problem.y.std()
    hidden = problem._replace(y=rng.normal(problem.y, spread))
    return hidden, hidden._replace(y_test=rng.normal(problem.y_test, spread))


def noise(options: argparse.Namespace) -> None:
    columns = "rows", "noise / signal", "ours", "trees", "coverage of y", "coverage of f"
    table = Table("Heavy noise and idle columns: RMSE against the function", "problem", *columns)
    for name in options.problems or ("friedman", "ridge", "bump"):
        for rows, share in ((3000, 1.0), (20_000, 1.0), (20_000, 3.0), (200_000, 1.0)):
            clean, noisy = _with_noise(
                generate(name, rows, _SITES, options.seed), share, options.seed
            )
            model = LocalApproxGPRegressor(n_jobs=-1, random_state=options.seed).fit(
                clean.X, clean.y
            )
            mean, std = model.predict(clean.X_test, return_std=True)
            latent = model.predict(clean.X_test, return_std=True, include_noise=False)[1]
            errors = rmse(mean, clean.y_test), rmse(peers.boosted_trees(clean).mean, clean.y_test)
            covered = (
                metrics.coverage(noisy.y_test, mean, std),
                metrics.coverage(clean.y_test, mean, latent),
            )
            table.row(name, rows, share, *errors, *covered)


def _exact_gp(problem: Problem) -> float:
    scales = kernels.RBF(np.ones(problem.X.shape[1]))
    kernel = kernels.ConstantKernel() * scales + kernels.WhiteKernel(1e-2, (1e-10, 10))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = GaussianProcessRegressor(kernel, normalize_y=True).fit(problem.X, problem.y)
    return rmse(model.predict(problem.X_test), problem.y_test)


def small(options: argparse.Namespace) -> None:
    counts = 50, 150, 500
    columns = [f"{rows} rows, {share:.0%} noise" for share in (0, 0.1) for rows in counts]
    table = Table("Our RMSE over that of scikit-learn's exact GP", "problem", *columns)
    for name in options.problems or ("borehole", "piston", "robot_arm", "friedman", "ishigami"):
        ratios = []
        for share in (0, 0.1):
            for rows in counts:
                problem = _with_noise(
                    generate(name, rows, _SITES, options.seed), share, options.seed
                )[0]
                mean = LocalApproxGPRegressor().fit(problem.X, problem.y).predict(problem.X_test)
                ratios.append(rmse(mean, problem.y_test) / _exact_gp(problem))
        table.row(name, *ratios)


def few_runs(options: argparse.Namespace) -> None:
    counts = 30, 60, 100
    title = "Exact runs: the mean (and least) coverage of 95% intervals, over ten designs"
    table = Table(title, "problem", *(f"{rows} rows" for rows in counts))
    for name in options.problems or SIMULATORS:
        cells = []
        for rows in counts:
            found = []
            for seed in range(10 * options.seed, 10 * options.seed + 10):
                X, y, sites, truth = generate(name, rows, 500, seed)
                low, high = LocalApproxGPRegressor(random_state=0).fit(X, y).predict_interval(sites)
                found.append(np.mean((low <= truth) & (truth <= high)))
            cells.append(f"{np.mean(found):.2f} ({min(found):.2f})")
        table.row(name, *cells)


def main() -> None:
    parts = {part.__name__: part for part in (large, sizes, noise, small, few_runs)}
    arguments = parser(__doc__, data=True)
    arguments.add_argument("part", nargs="?", choices=list(parts), default="large")
    arguments.add_argument("--problems", nargs="*", help="by name; by default the part's own")
    arguments.add_argument("--seed", type=int, default=0)
    everyone = ["laGP", "gpboost", "trees"]
    arguments.add_argument("--peers", nargs="*", choices=everyone, default=everyone)
    options = arguments.parse_args()
    options.peers = [peer for peer in options.peers if peer == "trees" or peers.installed(peer)]
    parts[options.part](options)


if __name__ == "__main__":
    main()
