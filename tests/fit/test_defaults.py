"""What the "auto" settings promise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from sklearn_lagp import (
    FixedTheta,
    LocalApproxGPRegressor,
    RayLocalGPRegressor,
    datasets,
    metrics,
)

from ..helpers import SEARCHES, covered, problem, rmse, wave


@pytest.mark.parametrize("estimator", [LocalApproxGPRegressor, RayLocalGPRegressor])
@pytest.mark.slow
def test_raw_columns_need_no_tuning(estimator):
    X, y, sites, truth = problem(5000, 8, sites=2000, function=datasets.borehole)
    units = np.geomspace(1e-3, 1e5, 8)
    model = estimator().fit(X * units, y)
    classic = rmse(estimator.classic().fit(X, y).predict(sites), truth)
    assert rmse(model.predict(sites * units), truth) < classic / 20
    assert 0.93 <= covered(model, sites * units, truth) <= 0.97


@pytest.mark.slow
@pytest.mark.parametrize("search", SEARCHES)
def test_every_search_is_calibrated(search):
    X, y, sites, truth = problem(1200, noise=0.1, sites=1500)
    model = LocalApproxGPRegressor(15, search=search, mean="constant").fit(X, y)
    assert 0.92 <= covered(model, sites, np.random.default_rng(1).normal(truth, 0.1)) <= 0.98


@pytest.mark.slow
def test_coverage_holds_near_rounding_level():
    X, y, sites, truth = problem(4000, 3, sites=1500)
    assert covered(LocalApproxGPRegressor().fit(X, y), sites, truth) >= 0.93


def test_a_rough_field_gets_a_rough_kernel():
    rng = np.random.default_rng(0)
    model = LocalApproxGPRegressor(20).fit(
        np.arange(3000.0)[:, None], rng.normal(size=3000).cumsum()
    )
    assert model.kernel_ == "matern12"


@pytest.mark.parametrize("options", [{}, {"stage": 2}])
@pytest.mark.slow
def test_local_theta_and_a_second_stage_do_not_hurt(options):
    X, y, sites, truth = problem(3000, 4, sites=15_000, function=datasets.zhou)
    local, plain = (
        LocalApproxGPRegressor(25, **options),
        LocalApproxGPRegressor(25, inference="global"),
    )
    errors = [rmse(model.fit(X, y).predict(sites), truth) for model in (local, plain)]
    assert errors[0] < 1.02 * errors[1] < 0.1 * y.std()


@pytest.mark.parametrize(
    "function",
    [
        lambda X: wave(X[:, :2]),
        lambda X: 4 * X[:, 0] * X[:, 1] + 2 * X[:, 2] ** 2,
        lambda X: 4 * np.exp(-6 * ((X[:, :3] - 0.5) ** 2).sum(axis=1)),
    ],
)
@pytest.mark.slow
def test_heavy_noise_and_idle_columns(function):
    X, y, sites, truth = problem(4000, 9, noise=1.0, sites=1500, function=function)
    model, trees = LocalApproxGPRegressor().fit(X, y), HistGradientBoostingRegressor(random_state=0)
    mean, std = model.predict(sites, return_std=True)
    assert "by a global GP" in model.summary()
    assert rmse(mean, truth) < rmse(trees.fit(X, y).predict(sites), truth)
    assert std.mean() == pytest.approx(1.0, abs=0.08)
    latent = model.predict(sites, return_std=True, include_noise=False)[1]
    assert latent.mean() < 0.25
    assert metrics.coverage(truth, mean, latent) > 0.85


@pytest.mark.parametrize(("mean", "error"), [("auto", 0.012), ("constant", 0.02)])
def test_replicates_give_a_smooth_mean_and_the_noise(mean, error):
    X, sites = np.linspace(0, 1, 100).repeat(500)[:, None], np.linspace(0, 1, 333)[:, None]
    model = LocalApproxGPRegressor(mean=mean).fit(X, np.random.default_rng(0).normal(wave(X), 0.5))
    out = model.predict_local(sites)
    assert rmse(out.mean, wave(sites)) < error  # one x's own average errs by 0.022
    assert_allclose(out.std, 0.5, rtol=0.2)
    assert np.all(out.design % 500 == 0)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("rows", "noise"), [(50, 0.1), (150, 0.0), (300, 0.2)])
def test_small_data_matches_the_exact_gp(rows, noise):
    X, y, sites, truth = problem(rows, 4, noise, sites=1000)
    exact = GaussianProcessRegressor(
        ConstantKernel() * RBF([1] * 4) + WhiteKernel(0.01, (1e-10, 1)), normalize_y=True
    )
    ours, theirs = (
        rmse(m.fit(X, y).predict(sites), truth) for m in (LocalApproxGPRegressor(), exact)
    )
    assert ours < 1.1 * theirs


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "noise", "tolerance"), [(200, 0.1, 1e-7), (1500, 0.1, 1e-7), (1500, 0, 1e-5)]
)
def test_units_and_origins_do_not_matter(rows, noise, tolerance):
    X, y, sites, truth = problem(rows, 3, noise)
    scale, shift = np.array([1e-6, 3.7, 1e7]), np.array([1e-5, -200, 5e8])
    mean, std = LocalApproxGPRegressor(20).fit(X, y).predict(sites, return_std=True)
    moved = LocalApproxGPRegressor(20).fit(X * scale + shift, 1e4 - 30 * y)
    moved_mean, moved_std = moved.predict(sites * scale + shift, return_std=True)
    assert rmse(mean, truth) < 0.1 * y.std()
    assert_allclose((1e4 - moved_mean) / 30, mean, rtol=0, atol=tolerance)
    assert_allclose(moved_std / 30, std, rtol=0, atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [100, 1100])
@pytest.mark.parametrize(
    ("fixed", "attribute", "value"),
    [
        ({"kernel": "matern32"}, "kernel_", "matern32"),
        ({"nugget": 0.003}, "nugget_", 0.003),
        ({"scaling": [2.0, 0.5]}, "scales_", [2.0, 0.5]),
        ({"scaling": None}, "scales_", [1.0, 1.0]),
        ({"mean": "zero"}, "mean_", "zero"),
        ({"inference": FixedTheta(7.0)}, "theta_", 7.0),
    ],
)
def test_fixed_settings_are_respected(rows, fixed, attribute, value):
    X, y, sites, truth = problem(rows, noise=0.01)
    model = LocalApproxGPRegressor(15, **fixed).fit(X, y)
    assert_array_equal(getattr(model, attribute), value)
    assert rmse(model.predict(sites), truth) < 0.03


def test_summary_ranks_the_inputs_by_name():
    X, y, _, _ = problem(300, 3, noise=0.1, function=lambda X: 5 * X[:, 1] + X[:, 2])
    frame = pd.DataFrame(X * [1, 1000, 1], columns=["idle", "strong", "weak"])
    lines = LocalApproxGPRegressor().fit(frame, y).summary().splitlines()
    assert [line.split()[0] for line in lines[-3:]] == ["strong", "weak", "idle"]
    assert float(lines[-3].split()[1][:-1]) == pytest.approx(96, abs=2)
    assert float(lines[2].split()[2][:-1]) == pytest.approx(0.1, rel=0.15)
    assert "coverage of 95% intervals 9" in lines[2]
