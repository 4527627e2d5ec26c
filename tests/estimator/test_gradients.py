"""Derivatives as data, and the std of a predicted gradient."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.gaussian_process.kernels import RBF
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lagp import LocalApproxGPRegressor as Model
from sklearn_lagp import RayLocalGPRegressor, datasets, emulation, kernels
from sklearn_lagp._data.dataset import Dataset
from sklearn_lagp._estimator.gradient import check_gradient


def wave(X):
    return np.sin(5 * X[:, 0]) * np.exp(X[:, 1]) + np.cos(4 * X[:, 2] + X[:, 0])


def slopes(function, X):
    steps = 1e-5 * np.eye(X.shape[1])
    return np.transpose([function(X + h) - function(X - h) for h in steps]) / 2e-5


def runs(count, function=wave, columns=3, seed=0):
    X = np.random.default_rng(seed).uniform(1e-4, 1 - 1e-4, (count, columns))
    return X, function(X), slopes(function, X)


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def coverage(model, sites, truth):
    low, high = model.predict_interval(sites, include_noise=False)
    return np.mean((low <= truth) & (truth <= high))


X, y, G = runs(25)
SITES, TRUTH, SLOPES = runs(300, seed=1)


@pytest.fixture(scope="module")
def few():
    return Model().fit(X, y, gradient=G)


@pytest.fixture(scope="module")
def plain_error():
    return rmse(Model().fit(X, y).predict(SITES), TRUTH)


@pytest.mark.parametrize(("function", "columns"), [(datasets.borehole, 8), (datasets.piston, 7)])
@pytest.mark.parametrize(
    ("count", "ratio"), [(30, 1 / 3), pytest.param(3000, 0.7, marks=pytest.mark.slow)]
)
def test_gradients_cut_the_error(function, columns, count, ratio):
    X, y, G = runs(count, function, columns)
    sites, truth, _ = runs(1000, function, columns, seed=1)
    model = Model().fit(X, y, gradient=G)
    assert rmse(model.predict(sites), truth) < ratio * rmse(Model().fit(X, y).predict(sites), truth)
    assert coverage(model, sites, truth) > 0.9


def check_methods(model, X, y):
    mean, std = model.predict(SITES, return_std=True)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(SITES, True), (mean, std))
    assert_array_equal(model.predict(SITES[7:8], True), (mean[7:8], std[7:8]))
    assert_allclose(model.predict_distribution(SITES).std(), std)
    covariance = model.predict(SITES[:40], return_cov=True)[1]
    assert_allclose(covariance.diagonal(), std[:40] ** 2, 1e-6)
    draws = model.sample_y(SITES[:40], 4000)
    assert_allclose(np.corrcoef(draws), covariance / np.outer(std[:40], std[:40]), atol=0.08)
    average, spread = model.predict_average(SITES, return_std=True)
    assert abs(average - TRUTH.mean()) < 4 * spread
    assert 0.2 < np.median(abs(model.predict_loo()[0] - y)) / np.median(abs(mean - TRUTH)) < 5
    gradient, spread = model.predict_gradient(SITES, return_std=True)
    assert np.mean(abs(gradient - SLOPES) < 2 * spread) > 0.85
    assert np.median(abs(gradient - SLOPES) / spread) > 0.1
    assert np.median(model.predict_gradient(X[:25], True)[1]) < np.median(spread) / 2
    assert model.predict_local(SITES[:9]).design.max() < len(X)
    assert f"with {X.size:,} derivatives" in model.summary()
    table = model.parameters()
    assert table["estimate"][table["name"].index("noise variance")] < 1e-4


def test_methods_of_an_exact_model(few):
    check_methods(few, X, y)


@pytest.mark.slow
def test_methods_of_local_models():
    X, y, G = runs(400)
    model = RayLocalGPRegressor(kernel="matern72").fit(X, y, gradient=G)
    assert "local GPs" in model.summary()
    check_methods(model, X, y)


def test_leaving_a_row_out_leaves_its_derivatives_out():
    model = Model(kernel="matern72", warp=None).fit(X, y, gradient=G)
    refitted = [
        Model(kernel="matern72", warp=None)
        .fit(X[kept], y[kept], gradient=G[kept])
        .predict(X[~kept])[0]
        for kept in ~np.eye(25, dtype=bool)[:6]
    ]
    assert 0.3 < rmse(model.predict_loo()[0][:6], y[:6]) / rmse(refitted, y[:6]) < 2


@pytest.mark.slow
def test_emulation_tools(few):
    inputs = [stats.uniform()] * 3
    exact = stats.sobol_indices(func=lambda x: wave(x.T), n=4096, dists=inputs)
    assert_allclose(
        emulation.sensitivity(few, inputs, n=1024).total_order, exact.total_order, atol=0.05
    )
    chosen = emulation.suggest_runs(few, 2, bounds=[(0, 1)] * 3)
    assert few.predict(chosen, True)[1].min() > np.median(few.predict(SITES, True)[1])


def test_unknown_and_noisy_entries(plain_error):
    rng = np.random.default_rng(2)
    for given in (
        np.where(rng.random(G.shape) < 0.3, np.nan, G),
        G * [1, np.nan, 1],
        rng.normal(G, 0.05),
    ):
        model = Model().fit(X, y, gradient=given)
        assert rmse(model.predict(SITES), TRUTH) < plain_error / 2
        assert coverage(model, SITES, TRUTH) > 0.85
    assert rmse(Model().fit(X, y, gradient=G * np.nan).predict(SITES), TRUTH) == plain_error


def test_units_replicates_weights_and_names(few):
    units, expected = np.array([1e-6, 1, 1e4]), few.predict(SITES)
    tolerance = rmse(expected, TRUTH)
    frame = pd.DataFrame(X * units, columns=list("abc"))
    gradient = pd.DataFrame(7 * G / units, columns=list("abc"))[list("cab")]
    model = Model().fit(frame, 7 * y, gradient=gradient)
    assert (
        rmse(model.predict(pd.DataFrame(SITES * units, columns=list("abc"))) / 7, expected)
        < tolerance
    )
    gradient, weight = np.vstack([G * np.nan, G, -G]), np.repeat([1, 1, 0], 25)
    model = Model().fit(np.tile(X, (3, 1)), np.tile(y, 3), gradient=gradient, sample_weight=weight)
    assert rmse(model.predict(SITES), expected) < tolerance


def test_several_outputs_and_a_transform(few):
    Y, gradient = (
        np.exp(np.c_[y, -y]),
        np.stack([G * np.exp(y)[:, None], -G / np.exp(y)[:, None]], 2),
    )
    Y[0, 1] = np.nan
    model = Model(y_transform="log").fit(X, Y, gradient=gradient)
    error = rmse(np.log(model.predict(SITES)), np.c_[TRUTH, -TRUTH])
    assert error < 2 * rmse(few.predict(SITES), TRUTH)
    mean, std = model.predict_gradient(SITES, return_std=True)
    assert np.mean(abs(mean[..., 0] - SLOPES * np.exp(TRUTH)[:, None]) < 2 * std[..., 0]) > 0.85


@pytest.mark.slow
def test_partial_fit(few):
    model = (
        Model().partial_fit(X[:1], y[:1], gradient=G[:1]).partial_fit(X[1:], y[1:], gradient=G[1:])
    )
    assert_array_equal(model.predict(SITES), few.predict(SITES))
    with pytest.raises(ValueError, match="disagrees"):
        model.partial_fit(SITES, TRUTH, gradient=-SLOPES)
    assert "with 75 derivatives" in model.partial_fit(SITES[:5], TRUTH[:5]).summary()
    with pytest.raises(ValueError, match="Call fit on all"):
        Model(nugget=1e-6, outliers="keep").fit(SITES, TRUTH).partial_fit(X, y, gradient=G)


def test_routing_and_a_scaler():
    X, y, G = runs(50)
    with sklearn.config_context(enable_metadata_routing=True):
        assert (
            cross_val_score(make_pipeline(Model()), X, y, cv=2, params={"gradient": G}).min() > 0.99
        )
        pipeline = make_pipeline(StandardScaler(), Model())
        with pytest.raises(ValueError, match="scaler"):
            pipeline.fit(X, y, gradient=G)
        assert pipeline.fit(X, y, gradient=G * X.std(axis=0)).score(SITES, TRUTH) > 0.999


@pytest.mark.parametrize("seed", range(3))
def test_wrong_columns_are_named(seed):
    X, y, G = runs(30, datasets.borehole, 8, seed)
    for factor in -1, 1000, 0.001:
        for k in 0, 3:
            with pytest.raises(ValueError, match=f"disagrees.*'x{k}'"):
                Model().fit(X, y, gradient=G * np.where(np.arange(8) == k, factor, 1))
    with pytest.raises(ValueError, match="'x0' 'x6'"):
        Model().fit(X, y, gradient=G[:, [6, 1, 2, 3, 4, 5, 0, 7]])


def test_right_or_noisy_gradients_are_not_refused(few):
    rng = np.random.default_rng(3)
    functions = wave, lambda X: wave(6 * X), lambda X: np.tanh(60 * X[:, 0] - 30) + np.log(X[:, 1])
    for function, count, noise in rng.choice(
        [(f, n, s) for f in functions for n in (2, 5, 12, 30, 64) for s in (0, 0.3, 3)], 200
    ):
        X = rng.uniform(0.001, 1, (count, 3))
        X = np.ceil(4 * X) / 4 if rng.random() < 0.3 else X
        G = slopes(function, X)
        G = rng.normal(G, noise * G.std(axis=0))
        check_gradient(few, Dataset(X, function(X)[:, None], gradient=G[..., None]))


@pytest.mark.parametrize("seed", range(2))
def test_a_jump_that_the_gradients_do_not_show_is_kept(seed):
    X, y, G = runs(60, lambda X: (X[:, 0] > 0.5) + X[:, 1], 2, seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "gradient was left out")
        model = Model().fit(X, y, gradient=G)
    assert_allclose(model.predict([[0.1, 0.5], [0.9, 0.5]]), [0.5, 1.5], atol=0.25)


@pytest.mark.slow
def test_gradients_that_do_harm_are_left_out():
    X, y, G = runs(600)
    with pytest.warns(UserWarning, match="gradient was left out"):
        model = Model().fit(X, y, gradient=np.random.default_rng(5).normal(G, 20))
    assert_array_equal(model.predict(SITES), Model().fit(X, y).predict(SITES))


@pytest.mark.parametrize(
    "option",
    [
        {"kernel": "matern12"}, {"kernel": kernels.Gaussian()}, {"nugget": "local"},
        {"mean": "linear"}, {"scaling": [1, 2, 3]}, {"search": "nn"}, {"patches": True},
        {"likelihood": "student_t"}, {"outputs": "joint"}, {"n_components": 1}, {"device": "cuda"},
    ],
)  # fmt: skip
def test_other_options_are_refused_by_name(option):
    with pytest.raises(ValueError, match=f"gradient clashes with {next(iter(option))}="):
        Model(**option).fit(X, y, gradient=G)


def test_other_input_is_refused(few):
    for name, value in ("noise_variance", 1.0), ("censored", y < -1), ("groups", y > 0):
        with pytest.raises(ValueError, match=f"clashes with {name}"):
            Model().fit(X, y, gradient=G, **{name: value})
    with pytest.raises(ValueError, match="clashes with categorical"):
        Model().fit(pd.DataFrame({"a": y, "b": y, "c": pd.Categorical(y > 0)}), y, gradient=G)
    for wrong in G.T, G[:, 0], G * np.inf, "text":
        with pytest.raises(ValueError, match=r"shape \(25, 3\)"):
            Model().fit(X, y, gradient=wrong)
    with pytest.raises(ValueError, match="gradient clashes with device"):
        pickle.loads(pickle.dumps(few)).set_params(device="cuda").predict(X)


@pytest.mark.parametrize("options", [{}, {"mean": "constant", "n": 30}, {"patches": True}])
def test_the_std_of_an_ordinary_model_covers(options):
    X, y, _ = runs(300)
    model = Model(kernel="matern72", **options).fit(X, np.random.default_rng(4).normal(y, 0.05))
    mean, std = model.predict_gradient(SITES[:150], return_std=True)
    assert_array_equal(mean, model.predict_gradient(SITES[:150]))
    assert np.mean(abs(mean - SLOPES[:150]) < 2 * std) > 0.88
    assert np.median(abs(mean - SLOPES[:150]) / std) > 0.25


def test_the_std_is_that_of_the_exact_posterior():
    kernel = RBF(0.4, "fixed")
    model = Model(kernel=kernel, nugget=1e-4, calibrate=False, mean="zero").fit(X, y)
    sites = SITES[:4] / 2 + 0.25
    for site, std in zip(sites, model.predict_gradient(sites, True)[1], strict=True):
        C = model.predict(
            site + np.outer([1e-3, -1e-3], [0, 1, 0]), return_cov=True, include_noise=False
        )[1]
        assert std[1] == pytest.approx(np.sqrt(C.trace() - 2 * C[0, 1]) / 2e-3, rel=0.03)


def test_where_there_is_no_std():
    with pytest.raises(ValueError, match="no derivative"):
        Model(kernel="matern12").fit(X, y).predict_gradient(X, return_std=True)
    with pytest.raises(ValueError, match="n_components"):
        Model(n_components=1).fit(X, np.c_[y, 2 * y]).predict_gradient(X, return_std=True)
    frame = pd.DataFrame(X).assign(kind=pd.Categorical(y > 0)).rename(columns=str)
    std = Model(kernel="gaussian").fit(frame, y).predict_gradient(frame, return_std=True)[1]
    assert_array_equal(np.isnan(std).all(axis=0), [False, False, False, True])
