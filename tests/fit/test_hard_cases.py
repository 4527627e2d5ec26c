"""Layouts and weights that mislead a likelihood or a hold-out."""

import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

from sklearn_lagp import LocalApproxGPRegressor as Local

from .. import surveys
from ..helpers import covered, problem, rmse, wave


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning:sklearn")
@pytest.mark.parametrize("seed", range(4))
def test_heights_on_contours(seed):
    X, y, sites, truth = surveys.contours(np.random.default_rng(seed))
    some = np.random.default_rng(0).permutation(len(y))[:600]
    exact = GaussianProcessRegressor(1.0 * Matern(0.3, nu=2.5) + WhiteKernel(1e-4, "fixed"))
    best = rmse(exact.fit(X[some], y[some]).predict(sites), truth)
    model = Local().fit(X, y)
    assert rmse(model.predict(sites), truth) < 1.3 * best < 0.3 * truth.std()
    (low, high), own = model.predict_interval(sites), 1e-3  # the error of tracing the contours
    assert np.mean((low - own < truth) & (truth < high + own)) > 0.85


@pytest.mark.slow
def test_a_few_uneven_contours_digitised_with_jitter():
    """So few lines cannot always show which kernel is better, so one miss is allowed."""
    plain, ratios = Local(kernel="matern32", nugget=1e-4, mean="constant", warp=None), []
    for rng in map(np.random.default_rng, range(6)):
        levels = np.cumsum(rng.choice([0.2, 0.8, 1.4], 40)) - 8
        X, y, sites, truth = surveys.contours(rng, levels=levels)
        X = rng.normal(X, 2e-4)
        own, other = (rmse(each.fit(X, y).predict(sites), truth) for each in (Local(), plain))
        ratios.append(own / other)
    assert np.sum(np.array(ratios) > 1.2) <= 1
    assert np.mean(ratios) < 1


def test_rows_with_right_weights_do_not_hurt():
    X, clean, sites, truth = problem(
        3000, 3, sites=1000, function=lambda X: np.sin(5 * X[:, 0]) + X[:, 1] * X[:, 2]
    )
    std = np.where(np.arange(3000) % 10, 1.0, 0.02)
    y = np.random.default_rng(1).normal(clean, std)
    precise = rmse(Local().fit(X[::10], y[::10]).predict(sites), truth)
    weighted = rmse(Local().fit(X, y, sample_weight=std**-2).predict(sites), truth)
    assert weighted < 1.1 * precise < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_slopes_are_of_the_size_of_y(seed):
    def function(X):
        return np.sin(4 * X[:, 0]) + X[:, 0] * np.cos(3 * X[:, 1])

    X, y, sites, truth = problem(300, noise=0.02, seed=seed, function=function)
    model = Local(mean="linear").fit(X, y)
    slopes = pd.DataFrame(model.parameters()).set_index("name").filter(like="slope", axis=0)
    assert len(slopes) == 2
    assert slopes.estimate.abs().max() < 4
    assert rmse(model.predict(sites), truth) < 0.01
    assert model.predict([[1.05, 0.5], [0.5, -0.05]], True)[1].max() < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("columns", [2, 4])
def test_runs_that_collapse_on_an_optimum(columns):
    rng = np.random.default_rng(0)
    X = np.vstack([0.4 + 0.75**k * (rng.random((50, columns)) - 0.4) for k in range(30)])
    sites = rng.random((500, columns))
    model = Local().fit(X, wave(X))
    mean, std = model.predict(sites, True)
    assert rmse(mean, wave(sites)) < 0.05 * wave(sites).std()
    assert np.median(std) < 20 * np.median(abs(mean - wave(sites)))
    assert covered(model, sites, wave(sites)) > 0.8


@pytest.mark.parametrize(("rows", "patches"), [(100, False), (2000, False), (100, True)])
def test_exact_rows_on_a_diagonal_say_little_of_the_rest(rows, patches):
    X, _, sites, truth = problem(rows, sites=500)
    X[:, 1] = X[:, 0]
    model = Local(patches=patches).fit(X, wave(X))
    assert covered(model, sites, truth) > 0.85
    mean, std = model.predict(sites[:, [0, 0]], True)
    assert max(rmse(mean, wave(sites[:, [0, 0]])), np.median(std)) < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_the_std_of_an_exact_gp_is_as_smooth_as_its_mean(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((200, 2))
    model = Local().fit(X, surveys.random_field(rng, 0.2, 0.2)(X) + 0.3 * rng.standard_t(4, 200))
    steps = []
    for count in 2000, 20_000:
        std = model.predict(np.linspace([0, 0.1], [1, 0.8], count), True)[1]
        steps.append(np.abs(np.diff(std)).max())
    assert 0 < steps[1] < 0.2 * steps[0]  # a cliff would not shrink with the step


def test_a_small_skewed_survey_with_categories_stays_in_range_whatever_the_seed():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((400, 2)), columns=["east", "north"])
    logs = 0.5 * surveys.random_field(rng, 0.1, 0.1)(frame.to_numpy())
    frame["rock"] = rng.choice(list("abcde"), 400, p=[0.4, 0.3, 0.2, 0.08, 0.02])
    frame["use"] = rng.choice(list("pqrs"), 400, p=[0.6, 0.25, 0.13, 0.02])
    y = rng.lognormal(logs + 0.4 * (frame["rock"] == "b"), 0.35)
    models = [Local(y_transform="log", random_state=seed) for seed in range(4)]
    means = [model.fit(frame[:260], y[:260]).predict(frame[260:]) for model in models]
    errors = [rmse(mean, y[260:]) for mean in means]
    assert np.max(means) < y[:260].max()
    assert max(errors) < 1.02 * min(errors) < 0.9 * y[260:].std()


@pytest.mark.parametrize("rows", [300, pytest.param(3000, marks=pytest.mark.slow)])
def test_an_idle_flag_costs_no_more_as_text_than_as_a_number(rows):
    X, y, sites, truth = problem(rows, 3, noise=0.01, sites=500)
    errors = []
    for labels in np.array([0.0, 1.0]), np.array(["on", "off"]):
        train, test = (
            pd.DataFrame(Z).add_prefix("x").assign(flag=np.resize(labels, len(Z)))
            for Z in (X, sites)
        )
        errors.append(rmse(Local().fit(train, y).predict(test), truth))
    assert errors[1] < 1.1 * errors[0] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("survey", [surveys.curved_lines, surveys.drill_holes])
def test_the_seed_and_the_order_of_the_rows_hardly_matter(survey):
    X, y, sites, new = survey(np.random.default_rng(0))
    found = []
    for seed in range(4):
        order = np.random.default_rng(seed).permutation(len(y))
        mean, std = Local(random_state=seed).fit(X[order], y[order]).predict(sites, True)
        found.append([rmse(mean, new), np.median(std)])
    assert np.all(np.max(found, axis=0) < [1.05, 1.25] * np.min(found, axis=0))
    assert found[0][0] < 0.2 * new.std()


@pytest.mark.slow
@pytest.mark.parametrize("rows", [19, 99, 400, 1000])
def test_one_more_row_makes_no_jump(rows):
    found = []
    for seed in range(3):
        X, y, sites, truth = problem(rows + 1, 3, 0.05, 1000, seed, lambda X: wave(X) * X[:, 2])
        models = [Local().fit(X[:count], y[:count]) for count in (rows, rows + 1)]
        answers = [model.predict(sites, True) for model in models]
        found.append([[rmse(mean, truth), np.median(std)] for mean, std in answers])
    before, after = np.mean(found, axis=0)
    assert after == pytest.approx(before, rel=0.15)
    assert after[0] < 0.5 * truth.std()
