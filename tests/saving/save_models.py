"""Writes the models that later releases must keep opening: ``python -m tests.saving.save_models``.

Run it once for each new format version, on the oldest supported NumPy. It never overwrites.
"""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd

import sklearn_lagp as lagp
from sklearn_lagp import emulation
from sklearn_lagp._predictors.guards import BetweenLevels
from sklearn_lagp.emulation import Categorical, Integer, Real
from sklearn_lagp.kernels import Matern, Periodic, Same
from sklearn_lagp.saving import FORMAT

from ..helpers import DATA, problem
from ..surveys import crossing_tracks, parallel_lines

X, y, X_NEW, y_NEW = problem(40, noise=0.1, sites=5)
X[39] = X[0]
MORE_X, MORE_y = problem(120, noise=0.01)[:2]
Local = lagp.LocalApproxGPRegressor
FITS = {
    "classic": lambda: Local.classic(n=10).fit(X, y),
    "exact_trend": lambda: Local(10).fit(X, np.column_stack([y, X[:, 0] + y**2])),
    "sparse_trend": lambda: lagp.RayLocalGPRegressor(10, mean="subset", nugget=0.1).fit(X, y),
    "known_noise": lambda: Local(10, search="mspe", mean="constant", inference="global").fit(
        X, y, noise_variance=0.01
    ),
    "local_nugget": lambda: Local(
        10, search="nn", nugget="local", inference=lagp.LocalTheta(separable=True)
    ).fit(X, y),
    "few_rows": lambda: Local.classic(search="fisher", inference=lagp.FixedTheta(0.2)).fit(
        X[:9], y[:9]
    ),
    "subset": lambda: lagp.SubsetGPRegressor(30).fit(X, y),
    "scaler": lambda: lagp.LengthscaleScaler().fit(X, y),
    "sphere": lambda: lagp.LonLatToSphere().fit(X),
}
NAMES = list(FITS)  # every format has these


def _without_ties(survey, *sizes, **options):
    """Evenly spaced rows tie for a place in a design, and the instruction set's rounding picks."""
    rng = np.random.default_rng(0)
    inputs, values = survey(rng, *sizes, **options)[:2]
    return rng.normal(inputs, 1e-4), values


#: Saved from format 3 on: a kernel of two terms, thinned copies and a calibration by distance.
SINCE_FORMAT_3 = {
    "lines": lambda: Local(12, mean="constant").fit(*_without_ties(crossing_tracks, 8, 60)),
    "groups": lambda: Local(10).fit(X, y, groups=np.arange(40) // 5),
}


def _structured(function, rows=120, **options):
    inputs = np.random.default_rng(0).random((rows, 2))
    return Local(10, **options).fit(inputs, function(*inputs.T))


def _two_waves(a, b):
    return np.random.default_rng(0).normal(np.sin(19 * a**2) + np.cos(22 * b**1.5), 0.3)


def _with_likelihood(name):
    rates = np.round(np.exp(y)).clip(name == "gamma", 8) / 8
    return Local(10, likelihood=name, mean="subset").fit(X, rates, sample_weight=np.full(40, 8))


def _with_a_peak(a, b):
    squares = (a - X_NEW[0, 0]) ** 2 + (b - X_NEW[0, 1]) ** 2
    return np.sin(3 * a) + b + 30 * (squares <= np.sort(squares)[1])


#: Saved from format 4 on: each with a word that its summary must hold.
SINCE_FORMAT_4 = {
    "kernel_object": (
        "the same x1",
        lambda: Local(10, kernel=Periodic(0.9, 0) * Matern(columns=1) + Same(1)).fit(X, y),
    ),
    "warp": ("warp of x0", lambda: Local(10).fit(np.exp(9 * MORE_X - 9), MORE_y)),
    "rotation": ("rotation", lambda: _structured(lambda a, b: np.sin(9 * (a + b) ** 2))),
    "cycle": (
        "cycle in x0",
        lambda: _structured(lambda a, b: np.sin(70 * a) + 3 * b, 300, nugget=1e-4),
    ),
    "additive": ("additive", lambda: _structured(_two_waves, 400, nugget=0.5)),
    "linear_log": (
        "its log",
        lambda: Local(10, mean="linear", y_transform="log").fit(X, np.exp(y)),
    ),
    "outliers": ("set aside: 1", lambda: Local(10).fit(X, np.append(-9999, y[1:]))),
    # A regressor of our own, so that the file does not depend on scikit-learn's format.
    "regressor": ("SubsetGP", lambda: Local(10, mean=lagp.SubsetGPRegressor(10)).fit(X, y)),
}
#: Saved from format 5 on.
SINCE_FORMAT_5 = {
    "patches": lambda: Local(10, patches=True, mean="constant").fit(MORE_X, MORE_y),
    "patches_on_lines": lambda: Local(12, patches=True, mean="constant").fit(
        *_without_ties(crossing_tracks, 8, 60)
    ),
    "components": lambda: Local(10, n_components=2).fit(
        X, np.sin(y[:, None] + np.arange(5) ** 2 * X[:, :1] / 9)
    ),
    "growing_pool": lambda: lagp.RayLocalGPRegressor.classic(n=20).fit(*problem(900)[:2]),
}
#: Saved from format 6 on.
SINCE_FORMAT_6 = {
    "level_errors": lambda: Local(12, mean="constant", kernel="gaussian", scaling=None).fit(
        *_without_ties(parallel_lines, 12, 40, level=0.5)
    ),
    "coarse_column": lambda: Local(10).fit(
        np.column_stack([np.round(3 * MORE_X[:, 0]) / 3, MORE_X[:, 1]]), MORE_y
    ),
}
#: Saved from format 7 on.
SINCE_FORMAT_7 = {"equal_columns": lambda: Local(10).fit(X[:, [0, 0]], np.sin(5 * X[:, 0]))}
#: Saved from format 8 on: each with a word that its summary must hold.
SINCE_FORMAT_8 = {
    "bumps": ("extreme rows", lambda: _structured(_with_a_peak)),
    "rounded": ("rounded to steps", lambda: _structured(lambda a, b: np.round(3 * a + b))),
    "replicates": (
        "spread among repeated rows",
        lambda: Local(10, nugget="local").fit(
            X.repeat(5, axis=0), np.random.default_rng(0).normal(y.repeat(5), X[:, 0].repeat(5))
        ),
    ),
    **{
        name: (f"a {name} likelihood", lambda name=name: _with_likelihood(name))
        for name in ("student_t", "poisson", "negative_binomial", "binomial", "gamma", "tweedie")
    },
    "censored": ("censored", lambda: Local(10).fit(X, np.maximum(y, 0), censored=y < 0)),
    "classifier": (
        "class c",
        lambda: lagp.LocalApproxGPClassifier(10).fit(X, np.array([*"abc"])[np.digitize(y, [0, 1])]),
    ),
    "joint": (
        "cokriged",
        lambda: Local(10, outputs="joint", mean="constant").fit(X, _two_outputs()),
    ),
    "missing": ("without a value", lambda: Local(10).fit(X, _two_outputs())),
    "log_components": (
        "through 2 components",
        lambda: Local(10, n_components=2, y_transform="log").fit(
            X, np.exp(np.sin(y[:, None] + np.arange(5) * X[:, :1]))
        ),
    ),
    "weighted_log": (
        "its log",
        lambda: Local(10, y_transform="log").fit(X, np.exp(y), sample_weight=9 + X[:, 0]),
    ),
}


def _with_a_beam():
    """A far narrower one than `fit` would give, so that the file is small."""
    rows = np.random.default_rng(0).random((700, 2))
    model = Local(10, search="nn", mean="constant").fit(rows, np.sin(9 * rows).sum(axis=1))
    data = model._targets[0].predictor.data
    vars(data)["index"] = data.index.with_beam(13)
    return model


SINCE_FORMAT_9 = {"beam": _with_a_beam}


def _chained():
    amplitude = np.cos(19 * MORE_X[:, 0])
    power = np.where(np.arange(120) < 20, amplitude**2, np.nan)
    return Local(10, outputs="joint").fit(MORE_X, np.column_stack([power, amplitude]))


def _many_classes():
    rows = np.random.default_rng(0).random((700, 2))
    labels = np.digitize(rows[:, 0] + np.sin(5 * rows[:, 1]), [0, 1])
    return lagp.LocalApproxGPClassifier(10, class_weight={0: 2}).fit(rows, labels)


SINCE_FORMAT_10 = {"chained": _chained, "many_classes": _many_classes}


def _rotated_levels():
    """The guard is put in by hand, since `fit` needs many more rows to give one."""
    target = (model := SINCE_FORMAT_4["rotation"][1]())._targets[0]
    guard = BetweenLevels(0, np.arange(-9.0, 9), 0.5, 0.25, np.array([0.6, 0.8]))
    guards = target.corrections.guards.with_levels([guard])
    target.corrections = replace(target.corrections, guards=guards)
    return model


#: Saved from format 11 on: each with a word that its summary must hold.
SINCE_FORMAT_11 = {
    "rotated_levels": ("rotation", _rotated_levels),
    "suspect": ("set aside: 1", lambda: Local(10).fit(MORE_X, MORE_y + 99 * np.eye(120)[7])),
}


def _with_slopes(rows):
    inputs = np.random.default_rng(0).random((rows, 2))
    return Local(10).fit(inputs, np.sin(5 * inputs).sum(axis=1), gradient=5 * np.cos(5 * inputs))


def _with_gaps():
    return Local(10).fit(np.where(np.arange(240).reshape(120, 2) % 3, MORE_X, np.nan), MORE_y)


#: Saved from format 12 on: each with a word that its summary must hold.
SINCE_FORMAT_12 = {
    "rung": ("search='nn'", lambda: Local(mean="constant").fit(*problem(120, noise=3.0)[:2])),
    "missing_inputs": ("missing x0", _with_gaps),
    "clipped": ("censored", lambda: Local(10, y_bounds=(0, 1)).fit(MORE_X, MORE_y.clip(0, 1))),
    "clipped_log": (
        "its log",
        lambda: Local(10, y_bounds=(None, 1), y_transform="log").fit(X, np.exp(y - 3)),
    ),
    "few_derivatives": ("50 derivatives", lambda: _with_slopes(25)),
    "derivatives": ("1,020 derivatives", lambda: _with_slopes(510)),
}


def campaign():
    """Saved from format 12 on: an optimiser of mixed inputs, and a calibration on its runs."""
    kinds = {"side": Categorical(["north", "south"]), "ribs": Integer(1, 9)}
    optimizer = emulation.Optimizer(kinds | {"rate": Real(1e-3, 1, log=True)})
    runs = optimizer.ask(30)
    values = (runs["side"] == "north") + runs["ribs"] / 9 + runs["rate"]
    optimizer.tell(runs, values)
    field = runs[["side", "ribs"]][:8]
    observed = values[:8] - runs["rate"][:8] + 0.4 + np.sin(np.arange(8)) / 50
    result = emulation.calibrate(Local(10).fit(runs, values), field, observed, discrepancy=False)
    # A frame's pickle depends on the version of pandas.
    return optimizer, result, field.to_dict("list"), result.predict(field, return_std=True)


def _two_outputs():
    return np.column_stack([np.where(np.arange(len(X)) < 15, y, np.nan), X[:, 0] - 3 * y])


def table(X):
    """With a date and a category."""
    days = np.datetime64("2020-01-01") + (1000 * X[:, 0]).astype(int)
    return pd.DataFrame({"day": days, "side": np.where(X[:, 1] > 0.5, "north", "south")})


def fit_table():
    """Saved from format 4 on, with its predictions at ``table(X_NEW)``."""
    return Local(10).fit(table(X), y, sample_weight=np.arange(40) % 4 * 100)


def places(X, degrees):
    """Astride the date line, over so many degrees."""
    import geopandas

    return geopandas.GeoSeries.from_xy(180 + degrees * (X[:, 0] - 0.5), degrees * X[:, 1], crs=4326)


def outputs(model):
    if hasattr(model, "transform"):
        return [model.transform(X_NEW)]
    if hasattr(model, "predict_proba"):
        return [model.predict_proba(X_NEW)]
    more = [*model.predict_loo(), model.scales_] if hasattr(model, "predict_loo") else []
    return [*model.predict(X_NEW, return_std=True), *more]


def half_interval(model):
    if hasattr(model, "predict_proba"):
        return model.latent_mean_and_variance(X_NEW)
    return model.predict_interval(X_NEW, 0.5)


if __name__ == "__main__":
    folder = DATA / f"format{FORMAT}"
    folder.mkdir()
    model = fit_table()
    saved = model, [*model.predict(table(X_NEW), True), *model.predict_loo()]
    (folder / "table.pickle").write_bytes(pickle.dumps(saved, protocol=4))
    models = {size: Local(10).fit(places(X, size), y) for size in (1, 80)}
    saved = {size: (model, model.predict(places(X_NEW, size))) for size, model in models.items()}
    (folder / "places.pickle").write_bytes(pickle.dumps(saved, protocol=4))
    (folder / "campaign.pickle").write_bytes(pickle.dumps(campaign(), protocol=4))
    described = SINCE_FORMAT_4 | SINCE_FORMAT_8 | SINCE_FORMAT_11 | SINCE_FORMAT_12
    latest = {name: fit for name, (_, fit) in described.items()}
    for name, fit in {
        **FITS,
        **SINCE_FORMAT_3,
        **latest,
        **SINCE_FORMAT_5,
        **SINCE_FORMAT_6,
        **SINCE_FORMAT_7,
        **SINCE_FORMAT_9,
        **SINCE_FORMAT_10,
    }.items():
        model = fit()
        intervals = [half_interval(model)] if name not in FITS else []
        (folder / f"{name}.pickle").write_bytes(
            pickle.dumps((model, outputs(model) + intervals), protocol=4)
        )
