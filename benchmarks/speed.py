"""Time this package beside MuyGPyS and GPBoost, on the same data, sites and threads.

Runs are interleaved, and each side's best time counts. A peer may be run on a sample of the sites;
its set-up is measured apart and spread over all of them, as ours is.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sklearn_lagp import FixedTheta, LocalApproxGPRegressor

from . import peers
from .common import Table, fit_predict, parser, rmse
from .problems import Problem, generate, read

COLUMNS = (
    "problem",
    "search",
    "ours, ms a site",
    "peer, ms a site",
    "ratio",
    "our RMSE",
    "peer RMSE",
)


def compare(
    model: Any,
    peer: Callable[[Problem], peers.Run],
    problem: Problem,
    peer_sites: int,
    repeats: int,
) -> list[Any]:
    problem = problem.thinned(len(problem.y_test))  # shuffled, so that the first sites are a sample
    sample, sites = problem.first_sites(peer_sites), len(problem.y_test)
    ours = theirs = np.inf
    for _ in range(repeats):
        mean, seconds = fit_predict(model, *problem[:3])
        ours = min(ours, seconds)
        run = peer(sample)
        theirs = min(theirs, run.seconds(sites))
    errors = rmse(mean[:peer_sites], sample.y_test), rmse(run.mean, sample.y_test)
    return [1e3 * ours / sites, 1e3 * theirs / sites, f"{theirs / ours:.0f}x", *errors]


def against_muygpys(problems: dict[str, Problem], threads: int, repeats: int) -> None:
    table = Table("Against MuyGPyS: 50 neighbours, fixed theta", *COLUMNS)
    for name, problem in problems.items():
        theta = {"grid2d": 0.1, "borehole": 3.0}[name]
        model = LocalApproxGPRegressor.classic(
            search="nn", inference=FixedTheta(theta), n_jobs=threads
        )
        table.row(
            name, "nn", *compare(model, partial(peers.muygpys, theta=theta), problem, 3000, repeats)
        )


def main() -> None:
    arguments = parser(__doc__, data=True)
    arguments.add_argument("--threads", type=int, default=1)
    arguments.add_argument("--repeats", type=int, default=3)
    everyone = ["MuyGPyS", "gpboost"]
    arguments.add_argument("--peers", nargs="*", choices=everyone, default=everyone)
    options = arguments.parse_args()
    problems = {name: generate(name) for name in ("grid2d", "borehole")}
    wanted = [peer for peer in options.peers if peers.installed(peer)]
    with threadpool_limits(options.threads):
        if "MuyGPyS" in wanted:
            against_muygpys(problems, options.threads, options.repeats)
        if "gpboost" in wanted and (satellite := read("satellite", options.data)):
            table = Table("Default settings against GPBoost: fit and predict", *COLUMNS)
            model = LocalApproxGPRegressor(n_jobs=options.threads)
            peer = partial(peers.gpboost, spatial=True, threads=options.threads)
            table.row(
                "satellite", "alc", *compare(model, peer, satellite, len(satellite.y_test), 1)
            )


if __name__ == "__main__":
    main()
