"""Intervals, gradients, leave-one-out, added rows and several targets."""

from copy import copy
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from sklearn_lagp import FixedTheta, LocalApproxGPRegressor, LocalTheta, metrics

from .. import oracle
from ..helpers import problem, rmse, training

FIXED = LocalApproxGPRegressor.classic(n=15, inference=FixedTheta(0.2))


def test_predict_local_describes_the_gp_behind_each_prediction():
    X, y, sites, _ = problem(sites=3)
    out = LocalApproxGPRegressor.classic(n=15, mean="constant").fit(X, 50 * y).predict_local(sites)
    gp = oracle.GP(
        training(X, 50 * y, constant_mean=True), out.design[1], out.theta[1], out.nugget[1]
    )
    mean, unexplained = gp.predict(sites[1])
    expected = mean[0], gp.psi * (unexplained[0] + 1e-4) / 12, 14, gp.log_likelihood()
    assert_allclose(
        [out.mean[1], out.std[1] ** 2, out.df[1], out.log_likelihood[1]], expected, rtol=1e-6
    )
    with pytest.raises(FrozenInstanceError):
        out.mean = None


def test_intervals_are_student_t():
    X, y, sites, _ = problem()
    model = clone(FIXED).fit(X, y)
    mean, std = model.predict(sites, return_std=True)
    assert_allclose(
        model.predict_interval(sites, 0.8), stats.t.interval(0.8, 15, mean, std * np.sqrt(13 / 15))
    )


def test_a_second_stage_searches_under_the_separable_theta():
    X, y, sites, _ = problem(1000, function=lambda X: np.sin(15 * X[:, 0]) + X[:, 1])
    first, second = (
        LocalApproxGPRegressor.classic(
            n=20, search="nn", inference=LocalTheta(separable=True), stage=stage
        )
        .fit(X, y)
        .predict_local(sites)
        for stage in (1, 2)
    )
    assert np.median(first.theta[:, 1] / first.theta[:, 0]) > 5
    assert_array_equal(
        second.design,
        [oracle.nearest(X, x, 20, t) for x, t in zip(sites, first.theta, strict=True)],
    )


@pytest.mark.parametrize(("rows", "mean"), [(200, "auto"), (200, "constant"), (1200, "subset")])
def test_the_gradient_is_in_the_users_units(rows, mean):
    X, y, sites, _ = problem(rows, noise=0.05, sites=10)
    units = np.array([1e3, 1e-2])
    model = LocalApproxGPRegressor(
        15, search="nn", inference="global", kernel="matern52", mean=mean
    )
    model.fit(X * units, 7 * y)
    expected = oracle.differences(lambda x: model.predict(x * units), sites, 2e-5)
    assert_allclose(model.predict_gradient(sites * units) * units, expected, atol=2e-3)


@pytest.mark.parametrize("search", ["nn", "alc"])
def test_leave_one_out_equals_refitting(search):
    X, y, _, _ = problem(80, noise=0.1)
    X[79] = X[3]
    model = clone(FIXED).set_params(search=search)
    found = np.array(model.fit(X, y).predict_loo())
    for row in (0, 3, 40, 79):
        others = (X[row] != X).any(axis=1)
        assert_allclose(found[:, [row]], model.fit(X[others], y[others]).predict(X[[row]], True))


@pytest.mark.parametrize("noise", [None, 0.01])
def test_partial_fit_equals_fitting_all_the_rows(noise):
    X, y, sites, _ = problem(noise=0.1)
    X[[50, 150, 250, 260]] = X[[10, 10, 160, 10]]
    whole, pieces = clone(FIXED).fit(X, y, noise_variance=noise), clone(FIXED)
    for part in np.split(np.arange(300), [1, 100, 200]):
        pieces.partial_fit(X[part], y[part], noise_variance=noise)
    if noise:  # the process variance was learned from the first rows, and kept
        old, new = pieces._targets[0], whole._targets[0]
        variance = old.predictor.data.variance * (old.output.width / new.output.width) ** 2
        vars(new.predictor.data)["variance"] = variance
    assert_array_equal(pieces.predict_local(sites).design, whole.predict_local(sites).design)
    assert_allclose(pieces.predict(sites, True), whole.predict(sites, True))
    assert_allclose(pieces.predict_loo(), whole.predict_loo())


@pytest.mark.parametrize(("first", "total"), [(60, 400), (200, 3000), (1100, 6000)])
def test_partial_fit_keeps_what_was_learned_and_uses_the_new_rows(first, total, monkeypatch):
    # With a copy of its rows, an outgrown exact GP would fit again.
    monkeypatch.setattr("sklearn_lagp._estimator.training._HISTORY", 0)
    X, y, sites, truth = problem(
        total, 3, sites=1000, function=lambda X: np.sin(9 * X.prod(axis=1))
    )
    model = LocalApproxGPRegressor(25).fit(X[:first], y[:first])
    before = copy(model)
    model.partial_fit(X[first:], y[first:])
    for name in ("scales_", "kernel_", "theta_", "nugget_"):
        assert_array_equal(getattr(model, name), getattr(before, name))
    mean, std = model.predict(sites, return_std=True)
    assert rmse(mean, truth) < rmse(before.predict(sites), truth) / 2
    assert metrics.coverage(truth, mean, std) > 0.88


def test_each_target_is_a_model_of_its_own():
    X, y, sites, _ = problem(100, noise=0.05, sites=7)
    Y, noise = np.column_stack([y, 1e6 * X[:, 0] ** 2, -y]), np.tile([1e-3, 10, 1e-2], (100, 1))
    model = LocalApproxGPRegressor(10).fit(X, Y, noise_variance=noise)
    alone = LocalApproxGPRegressor(10).fit(X, Y[:, 1], noise_variance=noise[:, 1])
    for call in (
        lambda m: m.predict(sites, return_std=True),
        lambda m: m.predict(sites, return_cov=True),
        lambda m: m.predict_interval(sites),
        lambda m: m.predict_loo(),
        lambda m: [m.predict_gradient(sites), m.predict_local(sites).design],
    ):
        for several, one in zip(call(model), call(alone), strict=True):
            assert several.shape == (*one.shape, 3)
            assert_array_equal(several[..., 1], one)
    assert model.sample_y(sites, 5).shape == (7, 3, 5)
    assert_array_equal(model.scales_[1], alone.scales_)
    assert model.summary().count("target") == 3
    assert model.fit(X, Y[:, :1]).predict(sites).shape == (7, 1)


@pytest.mark.parametrize("nugget", [1e-3, 1e6])
def test_a_given_nugget_is_reported_under_a_trend(nugget):
    X, y, sites, _ = problem(80)
    model = LocalApproxGPRegressor(10, mean="subset", nugget=nugget).fit(X, y)
    assert {model.nugget_, *model.predict_local(sites).nugget} == {nugget}


def test_the_mean_is_the_same_with_or_without_the_std(trended):
    model, _, _, sites, _ = trended
    assert_array_equal(model.predict(sites), model.predict(sites, return_std=True)[0])
