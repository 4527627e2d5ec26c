"""Problems that between them use every part of a model, and calls of every routine on them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from sklearn_lagp import Sites
from sklearn_lagp._gp.terms import Coregion, Factor, Term, at_output

from .. import oracle
from ..helpers import PRODUCTS, problem, term, training

ROWS, PRIOR, NUGGET_PRIOR = 700, (0.05, 20, 1.5, 0.5), (1e-4, 1, 2, 20)
_OUTPUTS = Coregion.of(np.array([[1, 0], [-0.8, 1]]), np.array([1, 0.3]), 3)
MODELS = {
    **{kernel: {"kernel": kernel} for kernel in oracle.KERNELS},
    "weights": {"constant_mean": True, "weight": np.linspace(0.1, 1, ROWS)},
    "known noise": {
        "constant_mean": True,
        "known_noise": np.linspace(0, 0.01, ROWS),
        "variance": 0.7,
    },
    "two terms": {"kernel": "matern52", "terms": (term(0.4, matern32=[9, 0.5, 30]),)},
    "products": {
        "constant_mean": True,
        "has_main": False,
        "terms": (*PRODUCTS["terms"], term(0.2, matern32=[1, 2, 0], same=[0, 0, 1])),
    },
    "outputs": {
        "has_main": False,
        "output_noise": np.array([1, 5.0]),
        "terms": (
            Term(1.0, (Factor("matern52", np.array([9.0, 5, 0])), _OUTPUTS)),
            Term(0.5, (Coregion.of(np.eye(2), np.ones(2), 3),)),
        ),
    },
    "theta per column": {},
    "gaps": {},
    "many columns": {},
}


def case(name, count=3):
    """The training data and the sites, each of which has its own theta and nugget."""
    columns = 11 if name == "many columns" else 3
    X, y, points, _ = problem(ROWS, columns, noise=0.05, sites=count)
    if name == "products":
        X[:, 2], points[:, 2] = X[:, 2].round(1), points[:, 2].round(1)
    if name == "outputs":
        X, points = (at_output(Z[:, :2], np.arange(len(Z)) % 2) for Z in (X, points))
    theta = np.linspace(0.1, 0.2, count) * columns
    if name == "theta per column":
        theta = np.outer(theta, [0.5, 3, 1])
    gap = np.linspace(-0.01, 0.1, count) if name in ("gaps", "outputs") else np.full(count, -1.0)
    sites = Sites(points, theta, np.geomspace(1e-3, 1e-2, count), gap, points + 0.02)
    return training(X, y, **MODELS[name]), sites


def listed(sites, count=20):
    """Rows, of which some are repeated and some are none."""
    rows = np.random.default_rng(0).integers(ROWS, size=(len(sites.X), count))
    rows[:, 1], rows[:, 3] = -1, rows[:, 0]
    return rows


def one_theta(sites):
    return replace(sites, theta=sites.theta[:, 0].copy()) if sites.theta.ndim == 2 else sites


def basis(data, count=45):
    """The terms, and then the centres, beta and root."""
    rng = np.random.default_rng(0)
    main = (term(1.0, **{data.kernel: [2] * data.X.shape[1]}),) * data.has_main
    return main + data.terms, data.X[:count], rng.random(count), np.tril(rng.random((count,) * 2))


CALIBRATION = SimpleNamespace(
    curves=lambda: (
        ([-5, -3, -0.5], [1.2, 0.8, 3]),
        ([-5, -3, -0.5], [0.1, 0.9, 0.3]),
        ([0.1, 0.2, 0.8], [0, 0.1, 0.02]),
        ([0.1, 0.3, 0.6], [0, 0.3, 0]),
    ),
    noise_factor=1.2,
    ceiling=0.6,
)
BOX = SimpleNamespace(
    mean_limits=(0.1, 0.8),
    middle=np.array([0.1, -0.1]),
    inverse_sides=np.array([0.8, 0.5]),
    plane=None,
    novelties=(),
    between=(),
    blind=None,
)
GUARDS = SimpleNamespace(
    **vars(BOX)
    | {
        "plane": np.array([2.0, -1.0, 0.3]),
        "novelties": (SimpleNamespace(column=1, value=0.25, variance=7.0),),
        "between": (SimpleNamespace(column=0, levels=np.array([-0.5, 0.9]), slope=2, ceiling=0.6),),
        "blind": np.array([[1.0, -1.0, -0.2, 0.3], [0.5, 2.0, -0.4, 0.1]]),
    }
)


def last_step(engine, guards, count=300):
    rng = np.random.default_rng(0)
    fields, (X, gradient) = rng.random((12, count)) ** 3, rng.normal(0, 0.7, (2, count, 2))
    X[::7, 1] = 0.25
    return engine.LastStep(2, CALIBRATION, guards)(fields, X, gradient), gradient


def everything(engine, data, sites, extra, n=14):
    """The results of every routine that runs on a design, each with a row for each site."""
    terms, *centres = basis(data)
    design = engine.exhaustive(data, sites, 4, n, 90, "alc", extra)
    return [
        *engine.nearest(data, sites, 70),
        design,
        engine.alc_among(data, sites, 2, 19, extra),
        engine.growing(data, sites, 4, n, n + 6, 9, 4, 2, 5, extra),
        engine.rays(data, sites, 9, n, 3, 3, 0),
        engine.rays(data, sites, 10, n, 2, 2, 300, design[:, :10].copy()),
        engine.infer_theta(data, one_theta(sites), design, PRIOR, 1e-3),
        engine.infer_jointly(data, sites, design, data.outputs == 1, PRIOR, NUGGET_PRIOR, 1e-2),
        *engine.predict(data, sites, design, True, True),
        *engine.expand(terms, sites.X, *centres, True, True),
    ]
