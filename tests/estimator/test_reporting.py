"""`parameters`, `log_marginal_likelihood` and `summary`."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp._fit.kernel import fisher
from sklearn_lagp._reports import marginal_likelihood
from sklearn_lagp.kernels import Gaussian, Matern

from .. import surveys
from ..helpers import problem, rmse

pytestmark = pytest.mark.slow


def table_of(model):
    return pd.DataFrame(model.parameters()).set_index("name")


def known_gp(rows, seed, lengths=(300, 600)):
    """In metres, with variance 9 and noise variance 0.25."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(0, 4000, (rows, 2)), columns=["east", "north"])
    K = 9 * Matern(1.5, None, list(lengths))(X.to_numpy()) + 0.25 * np.eye(rows)
    return X, 50 + np.linalg.cholesky(K) @ rng.normal(size=rows)


@pytest.mark.parametrize("rows", [250, pytest.param(1500, marks=pytest.mark.slow)])
def test_intervals_hold_the_true_parameters_and_are_not_idle(rows):
    truth = {"variance": 9, "range of east": 300, "range of north": 600, "noise variance": 0.25}
    tables = [
        table_of(Local(kernel="matern32", calibrate=False).fit(*known_gp(rows, seed)))
        for seed in range(40)
    ]
    for name, value in truth.items():
        ends = np.array(
            [t.loc[name, ["low", "high"]] if name in t.index else [1, 1] for t in tables]
        )
        assert np.mean((ends[:, 0] <= value) & (value <= ends[:, 1])) >= 0.85, name
        assert np.median(ends[:, 1] / ends[:, 0]) < 3.5, name


def test_slopes_periods_and_angles_are_in_the_users_units():
    rng = np.random.default_rng(0)
    hours = rng.uniform(0, 500, (300, 1))
    y = rng.normal(0.02 * hours + np.sin(2 * np.pi * hours / 24), 0.2)[:, 0]
    series = table_of(Local().fit(pd.DataFrame({"hour": hours[:, 0]}), y))
    X, turn = rng.random((300, 2)), np.array([[3**0.5, -1], [1, 3**0.5]]) / 2
    y = rng.normal(surveys.random_field(rng, 0.8, 0.1)(X @ turn), 0.05)
    angles = table_of(Local().fit(X, y)).filter(like="angle", axis=0)
    found = (
        series.loc["slope of hour"],
        series.loc["period of hour"],
        angles.sort_values("low").iloc[0],
    )
    for row, truth, allowed in zip(found, (0.02, 24, 30), (0.002, 0.2, 6), strict=True):
        assert abs(row.estimate - truth) < row.high - row.low < allowed


@pytest.mark.parametrize("kernel", [Gaussian(isotropic=True), Matern(1.5, isotropic=True)])
def test_an_isotropic_kernel_has_one_range_in_the_columns_own_units(kernel):
    X, y = known_gp(600, 0, (400, 400))
    strip = X.east < 1500
    ranges = table_of(Local(kernel=kernel).fit(X[strip], y[strip])).filter(like="range", axis=0)
    assert_allclose(ranges.iloc[0], ranges.iloc[1])
    assert 200 < ranges.estimate.iloc[0] < 600
    with pytest.raises(ValueError, match="isotropic=True clashes"):
        Local(kernel=Gaussian(length_scale=[1, 2], isotropic=True)).fit(X, y)


@pytest.mark.parametrize("case", ["plain", "log", "weights", "known noise", "copies", "classic"])
def test_the_likelihood_is_the_density_of_y_under_the_fitted_covariance(case):
    X, y = known_gp(120, 0)
    X, weight, known = X.to_numpy(copy=True), np.ones(120), np.zeros(120)
    X[100:] = X[:20] if case == "copies" else X[100:]
    weight = np.linspace(500, 2000, 120) if case == "weights" else weight
    known = np.linspace(0.1, 0.3, 120) if case == "known noise" else known
    model = Local(kernel="matern32", warp=None, y_transform="log" if case == "log" else None)
    model = Local.classic() if case == "classic" else model
    model.fit(X, y, noise_variance=known if known.any() else None, sample_weight=weight)
    values, noise = np.log(y) if case == "log" else y, table_of(model).estimate["noise variance"]
    K = model.covariance_(X, X) + np.diag(noise / weight + known)
    level = 0 if case == "classic" else np.average(values, weights=weight)
    expected = multivariate_normal.logpdf(values - level, cov=K) - np.log(y).sum() * (case == "log")
    assert model.log_marginal_likelihood() == pytest.approx(expected, abs=1e-3)


def test_the_likelihood_of_many_rows_is_close_to_the_exact_one(monkeypatch):
    X, y = known_gp(1500, 0)
    model = Local().fit(X[:1200], y[:1200]).partial_fit(X[1200:], y[1200:])
    exact = model.log_marginal_likelihood()
    monkeypatch.setattr(marginal_likelihood, "_EXACT_ROWS", 100)
    assert 0 < abs(model.log_marginal_likelihood() - exact) < 3
    assert model.log_marginal_likelihood() == model.set_params(n_jobs=2).log_marginal_likelihood()


def test_zeros_have_no_density_under_a_square_root():
    X, y = known_gp(60, 0)
    model = Local(y_transform="sqrt")
    rooted = Local().fit(X, y**0.5).log_marginal_likelihood() - np.log(2 * y**0.5).sum()
    assert model.fit(X, y).log_marginal_likelihood() == pytest.approx(rooted)
    with pytest.raises(ValueError, match=r"y has zeros.*cross-validated"):
        model.fit(X, np.maximum(y - 48, 0)).log_marginal_likelihood()


def test_each_target_has_its_own_and_they_are_saved():
    X, y = known_gp(100, 0)
    both = pickle.loads(pickle.dumps(Local().fit(X, np.column_stack([y, 10 * y]))))
    first, second = both.log_marginal_likelihood()
    assert first - second == pytest.approx(100 * np.log(10))
    table = table_of(both)
    assert_allclose(100 * table.loc["target 0: variance"], table.loc["target 1: variance"])
    for method in Local().parameters, Local().log_marginal_likelihood:
        with pytest.raises(NotFittedError):
            method()


def test_a_fit_that_does_not_converge_warns(monkeypatch):
    monkeypatch.setattr(fisher, "MOST_STEPS", 0)
    with pytest.warns(ConvergenceWarning, match="still rising") as caught:
        model = Local(kernel="gaussian", warp=None).fit(*problem(200, noise=1e-4)[:2])
    assert caught[0].filename == __file__
    assert "maximum was not reached" in model.summary()


@pytest.mark.parametrize("rows", [200, 1500])
def test_the_summary_agrees_with_the_covariance_before_and_after_partial_fit(rows):
    X, y = known_gp(rows + 50, 1)
    model = Local().fit(X[:rows], y[:rows])
    for added in False, True:
        text = (model.partial_fit(X[rows:], y[rows:]) if added else model).summary()
        lengths = list(map(float, re.search(r"east (\S+), north (\S+)\)", text).groups()))
        assert_allclose(lengths, model.covariance_.k1.k2.length_scale, rtol=0.01)
        assert text.startswith(f"{rows + 50 * added:,} rows")
        assert ("before 50 rows were added" in text) == added
        assert not re.search("theta|subset", text)


def test_relevance_is_of_the_users_columns_under_a_rotation_and_with_categories():
    X = np.random.default_rng(0).random((400, 3))
    frame = pd.DataFrame(X, columns=["a", "b", "idle"]).assign(kind=np.resize(list("pq"), 400))
    y = np.sin(6 * (X[:, 0] + X[:, 1]) ** 2) + (frame.kind == "p")
    text = Local().fit(frame, np.random.default_rng(1).normal(y, 0.02)).summary()
    found = {name: float(share) for name, share in re.findall(r"\n(\w+) +([\d.]+)%", text)}
    assert "a rotation" in text
    assert found == pytest.approx({"a": 40, "b": 40, "kind": 20, "idle": 0}, abs=6)


def test_the_quoted_error_is_not_flattered_by_tuning_on_few_rows():
    quoted, true = [], []
    for seed in range(8):
        X, y, sites, truth = problem(40, 10, noise=0.5, sites=500, seed=seed)
        model = Local().fit(X, y)
        quoted.append(float(re.search(r"RMSE ([\d.]+),", model.summary())[1]))
        true.append(np.hypot(rmse(model.predict(sites), truth), 0.5))
    assert np.mean(quoted) == pytest.approx(np.mean(true), rel=0.15)
