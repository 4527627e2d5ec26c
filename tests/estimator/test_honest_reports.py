"""Reports and intervals against known truths: slopes, idle columns, and a regressor's forecasts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_lagp import LocalApproxGPClassifier, RayLocalGPRegressor
from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp.kernels import Matern

from ..helpers import covered, problem

PLACE = Matern(0.5, ["east", "north"], isotropic=True)


def survey(rows, seed):
    """Also the covariance of the errors."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.random((rows, 2)), columns=["east", "north"])
    K = 0.3 * np.exp(-cdist(X, X) / 0.2) + 0.05 * np.eye(rows)
    X = X.assign(road=rng.normal(0, 2, rows), late=1.0 * (rng.random(rows) < 0.4))
    return X, 8 - 0.5 * X.road - 0.6 * X.late + np.linalg.cholesky(K) @ rng.normal(size=rows), K


@pytest.mark.parametrize("rows", [150, pytest.param(600, marks=pytest.mark.slow)])
def test_slopes_have_the_intervals_of_generalised_least_squares(rows):
    for seed in range(4):
        X, y, K = survey(rows, seed)
        F = np.column_stack([np.ones(rows), X])
        half = 1.96 * np.linalg.inv(F.T @ np.linalg.solve(K, F)).diagonal()[-2:] ** 0.5
        table = Local(10, mean="linear", kernel=PLACE, calibrate=False).fit(X, y).parameters()
        assert table["name"][-2:] == ["slope of road", "slope of late"]
        assert_allclose((table["high"] - table["estimate"])[-2:], half, rtol=0.3)
        assert np.all(np.abs(table["estimate"][-2:] - [-0.5, -0.6]) < 2 * half)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [PLACE, "auto"])
def test_slopes_along_the_field_are_covered_too(kernel):
    held = []
    for seed in range(30):
        model = Local(10, mean="linear", kernel=kernel, calibrate=False).fit(*survey(300, seed)[:2])
        table, truth = model.parameters(), [0, 0, -0.5, -0.6]
        held.append((table["low"][-4:] < truth) & (truth < table["high"][-4:]))
    assert np.reshape(held, (-1, 2, 2)).mean(axis=(0, 2)).min() >= 0.9


@pytest.mark.parametrize("kernel", ["auto", PLACE])
def test_under_a_linear_mean_categories_have_their_effect_and_no_slope(kernel):
    X, y, _ = survey(300, 0)
    X = X.assign(side=np.resize(list("abc"), 300), year=2020)
    y = y + X.side.map({"a": 0, "b": 2, "c": 1})
    model = Local(mean="linear", kernel=kernel).fit(X[:200], y[:200])
    a, b, c = (model.predict(X[200:].assign(side=side), True) for side in "abc")
    assert np.mean([b[0] - a[0], c[0] - a[0]], axis=1) == pytest.approx([2, 1], abs=0.2)
    assert np.mean([a[1], b[1], c[1]], axis=1).max() < 0.55  # the true one is about 0.37
    assert not {"slope of side", "slope of year"} & set(model.parameters()["name"])


def test_a_column_that_nothing_reads_is_named():
    X, y, _ = survey(30, 0)
    with pytest.warns(UserWarning, match="'road' has no effect"):
        Local(kernel=PLACE).fit(X.drop(columns="late"), y)


@pytest.mark.parametrize("transform", [None, pytest.param("log", marks=pytest.mark.slow)])
def test_the_likelihood_counts_every_row_that_is_not_an_outlier(transform):
    X, values, *_ = problem(150, noise=0.01)
    values[7] += 0.8
    y = np.exp(values) if transform else values
    model = Local(kernel="matern52", mean="constant", warp=None, y_transform=transform)
    with pytest.warns(UserWarning):  # noqa: PT030
        model.fit(X, y)
    assert "extreme rows" in model.summary()
    assert not model.outliers_.any()
    centred = values - np.delete(values, 7).mean()
    expected = multivariate_normal.logpdf(centred, cov=model.covariance_(X))
    expected -= values.sum() * bool(transform)
    assert model.log_marginal_likelihood() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("kind", [Local, pytest.param(RayLocalGPRegressor, marks=pytest.mark.slow)])
def test_the_summary_is_of_the_model_that_was_fitted(kind):
    model = kind(kernel=Matern(2.5, [0, 1])).fit(*problem(30, noise=0.05)[:2])
    text = model.summary()
    model.set_params(nugget=10.0, n=3, kernel__nu=0.5)
    assert pickle.loads(pickle.dumps(model)).summary() == text


FUTURES = {
    "trend": lambda X: 4 * X[:, 0] + np.sin(6 * X[:, 1]),
    "season": lambda X: np.sin(40 * X[:, 0]) + (X[:, 1] > 0.5),
    "steady": lambda X: 3.0 * (X[:, 1] > 0.5),
    "growth": lambda X: 6 * X[:, 0] ** 3 + X[:, 1],
    "plane": lambda X: X @ [4, 1],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FUTURES)
def test_a_regressors_forecast_has_a_std_of_the_size_of_its_error(name):
    regressor = LinearRegression() if name == "plane" else ExtraTreesRegressor(10)
    for seed in range(3):
        X, y, sites, _ = problem(300, 2, 0.15, 200, function=FUTURES[name], seed=seed)
        sites[:, 0] = 1 + sites[:, 0] / 4
        truth = np.random.default_rng(seed).normal(FUTURES[name](sites), 0.15)
        model = Local(20, mean=regressor).fit(X, y)
        mean, std = model.predict(sites, True)
        assert covered(model, sites, truth) > 0.88
        assert np.mean(std**2) < 5 * np.mean((mean - truth) ** 2)


def test_a_regressor_may_refuse_values_that_it_has_not_seen():
    X = np.resize(np.arange(6.0), (60, 1))
    levels = make_pipeline(OneHotEncoder(), LinearRegression())
    y, groups = np.random.default_rng(0).normal(X[:, 0] % 2, 0.01), np.arange(60) // 6
    assert_allclose(Local(mean=levels).fit(X, y, groups=groups).predict(X), y, atol=0.05)


def test_scales_from_a_subset_say_nothing_of_a_constant_column():
    X, y, *_ = problem(60)
    model = Local(scaling="subset").fit(np.column_stack([X, np.full(60, 2020)]), y)
    same, other = model.predict([[0.5, 0.5, 2020], [0.5, 0.5, 2090]], True)[1]
    assert same < y.std() / 10
    assert other == pytest.approx(y.std(), rel=0.1)


@pytest.mark.slow
def test_many_classes_are_in_doubt_off_a_constant_column():
    X = np.column_stack([np.random.default_rng(0).random((1500, 2)), np.full(1500, 2020)])
    model = LocalApproxGPClassifier().fit(X, (4 * X[:, 0]).astype(int))
    same, other = model.predict_proba([[0.9, 0.5, 2020], [0.9, 0.5, 2090]])[:, 3]
    assert same > 0.97
    assert 0.4 < other < 0.9


def test_two_classes_are_in_doubt_off_a_constant_column():
    X = np.column_stack([np.random.default_rng(0).random((300, 2)), np.full(300, 2020)])
    model = LocalApproxGPClassifier().fit(X, X[:, 0] > 0.5)
    same, other = model.predict_proba([[0.8, 0.5, 2020], [0.8, 0.5, 2090]])[:, 1]
    assert same > 0.99
    assert 0.5 < other < 0.97


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows", [900, pytest.param(2000, marks=pytest.mark.slow)])
def test_a_function_that_is_known_to_rounding_keeps_its_variance_and_has_no_extremes(rows):
    X = np.random.default_rng(rows).random((rows, 1))
    model = Local().fit(X, y := np.sin(3 * X[:, 0] * 2700 / rows))
    assert model.covariance_(X[:1]).item() > y.var() / 10


@pytest.mark.parametrize("seed", range(3))
def test_the_level_adds_no_doubt_at_the_runs_of_an_exact_simulator(seed):
    X = np.random.default_rng(seed).random((25, 2))
    model = Local(nugget=1e-12).fit(X, y := np.abs(X[:, 0] - 0.3) + np.sin(9 * X[:, 1]))
    assert model.predict(X, return_std=True)[1].max() < 1e-4 * y.std()
