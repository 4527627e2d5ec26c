"""Kernel objects, ours and scikit-learn's, as the estimators' `kernel`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk
from sklearn.model_selection import GridSearchCV

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp import LocalTheta
from sklearn_lagp.kernels import Gaussian, Matern, Periodic, Same

from .. import oracle
from ..helpers import SEARCHES, covered, problem, rmse

X, y, SITES, _ = problem(60, 2, noise=0.1, sites=20)
X, SITES, y = X * [1, 50] + 3, SITES * [1, 50] + 3, 4 * y + 2
X[:, 1], SITES[:, 1] = X[:, 1].round(-1), SITES[:, 1].round(-1)
NOISE = sk.WhiteKernel(0.2, "fixed")


def times(variance):
    return sk.ConstantKernel(variance, "fixed")


FIXED = {
    "bare": sk.RBF([0.3, 20], "fixed") + NOISE,
    "sum": times(9) * sk.Matern(2.0, "fixed", 0.5) + times(2) * sk.RBF([1, 9], "fixed") + NOISE,
    "product": times(5) * sk.Matern([1, 9], "fixed", 2.5) * (times(1) + sk.RBF(7, "fixed")) + NOISE,
    "constant": times(3) + times(5) * sk.Matern([0.5, 30], "fixed", 3.5) + times(2) * NOISE,
    "periodic": times(4) * sk.ExpSineSquared(0.8, 0.37, "fixed", "fixed") * sk.RBF(2, "fixed")
    + NOISE,
    "ours": times(4) * Periodic(0.7, 0, 1.5) * Matern(1.5, 1, 25) + times(2) * Same(1) + NOISE,
    "ours on two columns": times(3) * Periodic(13.0, None, 2)
    + times(1) * Gaussian([1, 0], [9, 1])
    + NOISE,
}


@pytest.mark.parametrize("name", FIXED)
@pytest.mark.parametrize("search", ["nn", "alc", "rays"])
def test_a_fixed_kernel_on_all_the_rows_is_the_exact_gp(name, search):
    columns = slice(1 if name == "periodic" else 2)
    rows, sites = X[:, columns], SITES[:, columns]
    mean = "zero" if "ours" in name else "auto"
    model = Local(60, kernel=FIXED[name], search=search, mean=mean, calibrate=False).fit(rows, y)
    exact = GaussianProcessRegressor(FIXED[name], alpha=0, optimizer=None).fit(rows, y)
    assert_allclose(model.predict(sites, True), exact.predict(sites, True), rtol=1e-7, atol=1e-8)
    assert_allclose(*(m.predict(sites, return_cov=True)[1] for m in (model, exact)), atol=1e-7)
    assert_allclose(model.covariance_(rows), FIXED[name](rows), rtol=1e-9, atol=1e-12)
    slope = oracle.differences(lambda x: exact.predict([x])[0], sites[0])
    assert model.predict_gradient(sites[:1])[0, 0] == pytest.approx(slope[0], rel=1e-5)


def test_added_rows_keep_a_fixed_kernel_exact():
    model = Local.classic(n=60, kernel=FIXED["sum"]).fit(X[:40], y[:40]).partial_fit(X[40:], y[40:])
    exact = GaussianProcessRegressor(FIXED["sum"], alpha=0, optimizer=None).fit(X, y)
    assert_allclose(model.predict(SITES, True), exact.predict(SITES, True), rtol=1e-7)


def test_only_what_is_not_fixed_is_learned_and_within_its_bounds():
    kernel = times(7) * sk.RBF([1, 3], "fixed") + 1.0 * sk.Matern(5.0, (4, 6)) + sk.WhiteKernel(9.0)
    model = Local(20, kernel=kernel).fit(X, y)
    (first, second), noise = (
        (model.covariance_.k1.k1, model.covariance_.k1.k2),
        model.covariance_.k2,
    )
    assert_allclose([first.k1.constant_value, *first.k2.length_scale], [7, 1, 3])
    assert second.k2.length_scale[0] == pytest.approx(second.k2.length_scale[1])
    assert 4 - 1e-9 <= second.k2.length_scale[0] <= 6 + 1e-9
    assert noise.noise_level < 3
    assert np.all(model.predict_local(SITES).theta == model.theta_)


def test_a_start_in_the_wrong_units_does_no_harm():
    X, y, sites, truth = problem(300, 2, noise=0.05, sites=200)
    model = Local(30, kernel=sk.ConstantKernel() * sk.RBF([1, 1]) + sk.WhiteKernel())
    model.fit(X * [1e3, 1e-2], 1e3 * y)
    assert rmse(model.predict(sites * [1e3, 1e-2]), 1e3 * truth) < 25
    assert (model.kernel_, model.scales_.shape) == ("gaussian", (2,))


def shops(rng, rows):
    """A weekly pattern that all shops share, and a level for each."""
    frame = pd.DataFrame({"shop": rng.integers(12, size=rows), "day": rng.uniform(0, 70, rows)})
    truth = np.sin(2 * np.pi * frame["day"] / 7) ** 3 + np.cos(17.0 * frame["shop"] ** 2)
    return frame, rng.normal(truth, 0.1)


WEEKLY = Periodic(columns="day") + Same("shop")


@pytest.mark.slow
@pytest.mark.parametrize("search", SEARCHES[:4])
def test_a_period_is_found_and_carried_on_by_every_search(search):
    rng = np.random.default_rng(0)
    (frame, y), (later, truth) = shops(rng, 400), shops(rng, 200)
    later["day"] += 70
    model = Local(30, kernel=WEEKLY, search=search).fit(frame, y)
    assert rmse(model.predict(later), truth) < 0.16 < truth.std() / 4
    assert covered(model, later, truth) > 0.88
    assert model.covariance_.k1.k1.k2.period == pytest.approx(7, abs=0.02)
    assert "a cycle in day with period" in model.summary()
    assert "the same shop" in model.summary()


@pytest.mark.slow
def test_a_kernel_object_works_with_the_other_options():
    frame, y = shops(np.random.default_rng(1), 150)
    kernel = Periodic(7, "day") * Matern(2.5, "day") + Same("shop")
    model = Local(15, kernel=kernel, inference=LocalTheta(separable=True), nugget="local", stage=2)
    model.fit(frame[:140], np.column_stack([y, -y])[:140], noise_variance=0.005)
    model.partial_fit(frame[140:], np.column_stack([y, -y])[140:], noise_variance=0.005)
    sites = frame[:30].add([0, 0.1])
    out = model.predict_local(sites)
    assert (out.theta.shape, model.scales_.shape, len(model.covariance_)) == ((30, 2, 2), (2, 2), 2)
    assert rmse(model.predict_loo()[0][:, 1], -y) < 0.3 * y.std()
    loaded = pickle.loads(pickle.dumps(model)).set_params(n_jobs=2)
    assert_array_equal(loaded.predict(sites, True), [out.mean, out.std])


def test_a_grid_search_reaches_into_the_kernel_and_leaves_it_unchanged():
    kernel = Matern(columns=[0]) + Gaussian([1])
    search = GridSearchCV(Local(10, kernel=kernel), {"kernel__k1__nu": [0.5, 2.5]}, cv=2).fit(X, y)
    assert search.best_params_ == {"kernel__k1__nu": 2.5}
    assert repr(kernel) == "Matern(nu=1.5, columns=[0]) + Gaussian(columns=[1])"


def test_a_bare_kernel_is_its_name():
    found = [Local.classic(kernel=k).fit(X, y).predict(SITES) for k in (Matern(2.5), "matern52")]
    assert_array_equal(*found)


def test_the_default_model_has_a_covariance_that_can_be_used_again():
    X, y, sites, _ = problem(80, noise=0.1)
    model = Local().fit(X, y)
    exact = GaussianProcessRegressor(model.covariance_, alpha=0, optimizer=None).fit(
        X, y - y.mean()
    )
    assert_allclose(exact.predict(sites) + y.mean(), model.predict(sites), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": sk.RBF() + sk.DotProduct()}, "DotProduct is not supported. Use"),
        ({"kernel": sk.RationalQuadratic()}, "RationalQuadratic is not supported"),
        ({"kernel": sk.RBF() ** 2}, "Exponentiation is not supported"),
        ({"kernel": sk.Matern(nu=1.2)}, "nu must be"),
        ({"kernel": Matern("rough")}, "nu must be"),
        ({"kernel": sk.ExpSineSquared()}, "Periodic"),
        ({"kernel": sk.WhiteKernel() + 1}, "depends on no column"),
        ({"kernel": sk.RBF([1, 2, 3])}, "one for each of its 2 columns"),
        ({"kernel": sk.RBF(1, (2, 1))}, "bounds must be"),
        ({"kernel": Periodic(-1)}, "period must be a positive"),
        ({"kernel": Gaussian("depth")}, "X has no column names"),
        ({"kernel": Same([2])}, "numbers from 0 to 1"),
        ({"kernel": Same([0, 0])}, "only once"),
        ({"kernel": Same(0), "scaling": [1, 2]}, "clashes with that scaling"),
        ({"kernel": Same(0) + NOISE, "nugget": "local"}, "clashes with a fixed WhiteKernel"),
        ({"kernel": Gaussian}, "or a kernel object"),
    ],
)
def test_what_is_not_supported_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Local(**options).fit(X, y)


@pytest.mark.parametrize("rows", [200, 1500])
def test_the_bounds_of_scikit_learns_kernels_hold_in_the_fit_and_at_every_site(rows):
    X, y, sites, truth = problem(rows, noise=0.01)
    kernel = sk.ConstantKernel(0.2, (0.1, 0.3)) * sk.RBF(0.1, (0.05, 0.2)) + sk.WhiteKernel(
        0.02, (0.01, 1)
    )
    model = Local(kernel=kernel, calibrate=False).fit(X, y)
    assert_allclose(model.parameters()["estimate"][1:], [0.2, 0.2, 0.01], rtol=1e-6)
    assert 0.1 <= model.parameters()["estimate"][0] <= 0.3 + 1e-9
    local = model.predict_local(sites)
    assert (np.sqrt(local.theta / 2)[:, None] * model.scales_).max() <= 0.2 + 1e-9
    assert local.std.min() >= 0.1
    assert rmse(local.mean, truth) < 0.05
