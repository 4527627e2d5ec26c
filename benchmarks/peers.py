"""Runs other libraries, where they are installed. Each returns a `Run`."""

from __future__ import annotations

import importlib.util
import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import RBFInterpolator
from sklearn.ensemble import HistGradientBoostingRegressor

from .common import Array, timed
from .problems import Problem


class Run(NamedTuple):
    mean: Array
    setup: float  # seconds that do not grow with the sites
    per_site: float

    def seconds(self, sites: int) -> float:
        """For a job of this many sites."""
        return self.setup + sites * self.per_site


@cache
def installed(peer: str) -> bool:
    """Whether "laGP", "GpGp", "MuyGPyS" or "gpboost" can run. Says so, once, if it cannot."""
    if peer in ("laGP", "GpGp"):
        command = ["Rscript", "-e", f"library({peer})"]
        found = (
            bool(shutil.which("Rscript"))
            and not subprocess.run(command, capture_output=True).returncode
        )
    else:
        found = importlib.util.find_spec(peer) is not None
    if not found:
        print(f"{peer} is not installed, and is left out.")
    return found


def lagp(
    problem: Problem,
    search: str,
    threads: int = 1,
    n: int = 50,
    nugget: float = 1e-4,
    prescale: bool = False,
) -> Run:
    """R's laGP with local theta. Rays are one in 2-d, and otherwise one for each column."""
    method = {"nn": "nn", "alc": "alc", "rays": "alcray"}[search]
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"X": problem.X, "y": problem.y, "sites": problem.X_test}.items():
            values.tofile(Path(folder, name))
        arguments = folder, problem.X.shape[1], method, n, threads, nugget, str(prescale).upper()
        script = Path(__file__).with_name("lagp.R")
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run(["Rscript", script, *map(str, arguments)], check=True, env=environment)
        out = np.fromfile(Path(folder, "out"))
    per_site = (out[1] - out[0]) / (len(problem.X_test) - 2)
    return Run(out[2:], max(out[0] - 2 * per_site, 0), per_site)


def gpgp(problem: Problem) -> Run:
    """R's GpGp with its defaults, for an isotropic exponential kernel, on one thread."""
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"X": problem.X, "y": problem.y, "sites": problem.X_test}.items():
            values.tofile(Path(folder, name))
        command = ["Rscript", str(Path(__file__).with_name("gpgp.R")), folder]
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        subprocess.run([*command, str(problem.X.shape[1])], check=True, env=environment)
        out = np.fromfile(Path(folder, "out"))
    return Run(out[2:], out[0], out[1] / len(problem.X_test))


def muygpys(problem: Problem, theta: float, n: int = 50, nugget: float = 1e-4) -> Run:
    """MuyGPyS on exact nearest neighbours, with a fixed Gaussian kernel: mean and variance."""
    from MuyGPyS.gp import MuyGPS
    from MuyGPyS.gp.deformation import F2, Isotropy
    from MuyGPyS.gp.hyperparameter import Parameter
    from MuyGPyS.gp.kernels import RBF
    from MuyGPyS.gp.noise import HomoscedasticNoise
    from MuyGPyS.neighbors import NN_Wrapper

    kernel = RBF(deformation=Isotropy(F2, length_scale=Parameter(float(np.sqrt(theta / 2)))))
    model = MuyGPS(kernel=kernel, noise=HomoscedasticNoise(nugget))
    index, setup = timed(NN_Wrapper, problem.X, n, nn_method="exact")

    def predict(sites: Array) -> Any:
        neighbours = index.get_nns(sites)[0]
        cross, pairs, y = model.make_predict_tensors(
            np.arange(len(sites)), neighbours, sites, problem.X, problem.y
        )
        K, k = model.kernel(pairs), model.kernel(cross)
        model.posterior_variance(K, k)
        return model.posterior_mean(K, k, y)

    batches = np.array_split(
        problem.X_test, 1 + len(problem.X_test) // 200
    )  # small, to stay in cache
    mean, seconds = timed(lambda: np.concatenate([predict(batch) for batch in batches]))
    return Run(mean.ravel(), setup, seconds / len(mean))


def gpboost(problem: Problem, spatial: bool, threads: int = 1) -> Run:
    """A Vecchia ARD Matern: 1/2 on all rows for spatial data, otherwise 5/2 on 5,000 rows."""
    import gpboost as gpb

    def build(X: Array) -> Any:
        return gpb.GPModel(
            gp_coords=X,
            cov_function="matern_ard",
            cov_fct_shape=0.5 if spatial else 2.5,
            gp_approx="vecchia",
            num_neighbors=20,
            num_parallel_threads=threads,
        )

    X, level = problem.X, problem.y.mean()
    y = problem.y - level
    rows = np.random.default_rng(0).permutation(len(y))[: len(y) if spatial else 5000]

    def fit() -> tuple[Any, Any]:
        learner = build(X[rows]).fit(y=y[rows])
        whole = len(rows) == len(y)
        return (learner if whole else build(X)), np.ravel(learner.get_cov_pars(format_pandas=False))

    (model, parameters), setup = timed(fit)
    model.set_prediction_data(num_neighbors_pred=50)
    response = y[rows] if len(rows) == len(y) else y
    out, seconds = timed(
        model.predict,
        y=response,
        gp_coords_pred=problem.X_test,
        cov_pars=parameters,
        predict_var=True,
    )
    return Run(out["mu"] + level, setup, seconds / len(problem.X_test))


def boosted_trees(problem: Problem) -> Run:
    model = HistGradientBoostingRegressor(max_iter=1000, random_state=0)
    setup = timed(model.fit, problem.X, problem.y)[1]
    mean, seconds = timed(model.predict, problem.X_test)
    return Run(mean, setup, seconds / len(mean))


def local_rbf(problem: Problem, n: int = 50) -> Run:
    """SciPy's thin-plate spline on each site's nearest rows. It gives no std."""
    model, setup = timed(RBFInterpolator, problem.X, problem.y, neighbors=n)
    mean, seconds = timed(model, problem.X_test)
    return Run(mean, setup, seconds / len(mean))
