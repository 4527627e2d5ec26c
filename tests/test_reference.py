"""Classic mode against outputs of R's laGP 1.5-9, scikit-learn's exact GP, and the paper."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern

from sklearn_lagp import (
    ExhaustiveALCSearch,
    FisherSearch,
    FixedTheta,
    LocalApproxGPRegressor,
    LocalTheta,
    MSPESearch,
    RaySearch,
    datasets,
)

from . import oracle
from .helpers import DATA, SEARCHES, problem, rmse, training

REFERENCE = dict(np.load(DATA / "lagp_reference.npz"))
ALC = ExhaustiveALCSearch(n_candidates=500)
THETA = {"start": 0.3, "bounds": (0.01, 20), "prior": (1.5, 0.2)}


def run(search, inference, y="y", **more):
    model = LocalApproxGPRegressor.classic(n=30, search=search, inference=inference, **more)
    return model.fit(REFERENCE["X"], REFERENCE[y]).predict_local(REFERENCE["X_test"])


def same_design(case, design):
    expected, start = REFERENCE[f"{case}.design"], 30 if case.startswith("nn") else 6
    same_start = np.sort(design[:, :start]) == np.sort(expected[:, :start])
    return same_start.all(axis=1) & (design == expected)[:, start:].all(axis=1)


@pytest.mark.parametrize(
    ("case", "search"),
    [("nn_fixed", "nn"), ("alc_fixed", ALC), ("fish_fixed", FisherSearch(n_candidates=500))],
)
def test_fixed_theta(case, search):
    out = run(search, FixedTheta(0.3))
    assert same_design(case, out.design).all()
    assert_allclose(out.mean, REFERENCE[f"{case}.mean"], rtol=0, atol=1e-8)
    assert_allclose(out.std**2, REFERENCE[f"{case}.var"], rtol=1e-5)
    assert_array_equal(out.df, 30)


@pytest.mark.parametrize(
    ("case", "search", "stage"), [("nn_mle", "nn", 1), ("alc_mle", ALC, 1), ("alc_stage2", ALC, 2)]
)
def test_local_theta(case, search, stage):
    out = run(search, LocalTheta(**THETA), stage=stage)
    close = np.isclose(out.theta, REFERENCE[f"{case}.theta"], rtol=1e-3, atol=0)
    assert np.sum(close & same_design(case, out.design)) >= 38


@pytest.mark.parametrize(
    ("case", "search", "gap"),
    [
        ("rays_fixed", RaySearch(rays=3), 0.01),
        ("rays_fixed", RaySearch(rays=3, snap="nearest"), 0.01),
        ("mspe_fixed", MSPESearch(n_candidates=500), 0.002),
    ],
)
def test_searches_whose_designs_differ_in_detail(case, search, gap):
    assert rmse(run(search, FixedTheta(0.3)).mean, REFERENCE[f"{case}.mean"]) < gap


def test_separable_theta_reaches_as_high_a_posterior():
    out, data = (
        run("nn", LocalTheta(**THETA, separable=True)),
        training(REFERENCE["X"], REFERENCE["y"]),
    )
    for design, *thetas in zip(out.design, out.theta, REFERENCE["nn_separable.theta"], strict=True):
        ours, theirs = (oracle.log_posterior(data, design, t, 1e-4, (1.5, 0.2)) for t in thetas)
        assert ours >= theirs - 1e-6


def test_local_nugget_reaches_as_high_a_posterior():
    inference = LocalTheta(**THETA, nugget_bounds=(1e-6, 2), nugget_prior=(1.5, 4))
    out, data = (
        run("nn", inference, "y_noisy", nugget="local"),
        training(REFERENCE["X"], REFERENCE["y_noisy"]),
    )
    for i, design in enumerate(out.design):
        pairs = (
            (out.theta, out.nugget),
            (REFERENCE["nn_nugget.theta"], REFERENCE["nn_nugget.nugget"]),
        )
        ours, theirs = (
            oracle.log_posterior(data, design, t[i], g[i], (1.5, 0.2), (1.5, 4)) for t, g in pairs
        )
        assert ours >= theirs - 1e-6


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("kernel", oracle.KERNELS)
def test_all_the_data_gives_the_exact_gp(search, kernel):
    X, y, sites, _ = problem(40, sites=10)
    model = LocalApproxGPRegressor.classic(
        n=99, search=search, kernel=kernel, inference=FixedTheta(0.18)
    )
    mean, cov = model.fit(X, y).predict(sites, return_cov=True, include_noise=False)
    twin = RBF(0.3) if kernel == "gaussian" else Matern(0.18**0.5, nu=int(kernel[-2]) / 2)
    exact = GaussianProcessRegressor(twin, alpha=1e-4, optimizer=None).fit(X, y)
    expected_mean, expected_cov = exact.predict(sites, return_cov=True)
    assert_allclose(mean, expected_mean, atol=1e-9)
    assert_allclose(cov, expected_cov * (y @ exact.alpha_) / 38, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("search", "error", "std"),
    [("nn", 0.0023, 0.0045), ("alc", 0.0010, 0.0060), (RaySearch(rays=1), 0.0009, 0.0061)],
)
def test_table_one_of_the_paper(search, error, std):
    sites, truth = datasets.make_grid2d(99, -1.97, 1.95)
    model = LocalApproxGPRegressor.classic(search=search, nugget=1e-3).fit(*datasets.make_grid2d())
    mean, spread = model.predict(sites, return_std=True)
    assert rmse(mean, truth) < 1.15 * error
    assert spread.mean() == pytest.approx(std, rel=0.15)


def test_rays_on_borehole_are_about_as_accurate_as_ten_thousand_candidates():
    X, y = datasets.make_borehole(100_000, random_state=0)
    sites, truth = datasets.make_borehole(600, random_state=1)
    best, nearest, exhaustive = (
        rmse(model.fit(X, y).predict(sites), truth)
        for search in (RaySearch(), RaySearch(snap="nearest"), ExhaustiveALCSearch(6, 10_000))
        for model in [LocalApproxGPRegressor.classic(search=search, nugget=1e-3)]
    )
    assert best < 1.15 * exhaustive < nearest
