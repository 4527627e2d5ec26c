"""Ordinary but awkward data must give a right answer, for every search."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_score

from sklearn_lagp import (
    ExhaustiveALCSearch,
    FixedTheta,
    JitterWarning,
    LocalApproxGPRegressor,
    RaySearch,
    SubsetGPRegressor,
    metrics,
)

from ..helpers import SEARCHES, problem, quick_only_for, rmse

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_lagp.JitterWarning")
X, y, SITES, TRUTH = problem(150, sites=20)


def line(t):
    return np.column_stack([t, 2 * t + 1, -t])


def with_column(X, column):
    return np.column_stack([X, np.broadcast_to(column, (len(X), *np.shape(column)[1:]))])


def step(X):
    return np.maximum(X[:, 0] - 0.5, 0) ** 2


HOT = np.eye(3)[np.arange(150) % 3]
TWO_LEVELS = np.repeat([0.0, 5.0], 30) + np.tile([-0.1, 0.1], 30)
WIDE = np.random.default_rng(0).random((12, 40))
#: X, y, sites, the right answer, and the RMSE allowed.
CASES = {
    "equal duplicates": (np.tile(X, (3, 1)), np.tile(y, 3), SITES, TRUTH, 0.03),
    "conflicting duplicates": (np.tile(X, (2, 1)), np.append(y + 1, y - 1), SITES, TRUTH, 0.3),
    "near duplicates": (np.vstack([X, X + 1e-12]), np.tile(y, 2), SITES, TRUTH, 0.06),
    "one point": (np.ones((30, 2)), np.arange(30.0), np.ones((1, 2)), 14.5, 0.01),
    "two points": (np.eye(2).repeat(30, axis=0), TWO_LEVELS, np.eye(2), [0, 5], 0.02),
    "a line": (
        line(X[:, 0]),
        np.sin(4 * X[:, 0]),
        line(SITES[:, 0]),
        np.sin(4 * SITES[:, 0]),
        0.01,
    ),
    "sites on rows": (X, y, X[:20], y[:20], 0.01),
    "constant y": (X, np.full(150, 3.0), SITES, 3.0, 0.01),
    "zero y": (X, np.zeros(150), SITES, 0.0, 1e-15),
    "locally flat y": (X, step(X), SITES, step(SITES), 0.005),
    "tiny y": (X, 1e-12 * y, SITES, 1e-12 * TRUTH, 3e-14),
    "huge y": (X, 1e12 * y, SITES, 1e12 * TRUTH, 3e10),
    "constant column": (with_column(X, 5.0), y, with_column(SITES, 5.001), TRUTH, 0.03),
    "one-hot": (
        with_column(X, HOT),
        y + HOT[:, 0],
        with_column(SITES, HOT[:20]),
        TRUTH + HOT[:20, 0],
        0.15,
    ),
    "more columns than rows": (WIDE, WIDE[:, 0], WIDE, WIDE[:, 0], 0.03),
    "map coordinates": (5e6 + 12 * X, y, 5e6 + 12 * SITES, TRUTH, 0.03),
    "timestamps": (
        1e13 + 100 * np.arange(150.0)[:, None],
        np.sin(np.arange(150) / 9),
        [[1e13 + 4550]],
        np.sin(45.5 / 9),
        0.01,
    ),
    "an outlier": (np.vstack([X, [1e15, 0]]), np.append(y, 0), SITES, TRUTH, 0.03),
}
MODELS = {
    "default": lambda **more: LocalApproxGPRegressor(12, **more),
    "local": lambda **more: LocalApproxGPRegressor(12, mean="constant", **more),
    "classic": lambda **more: LocalApproxGPRegressor.classic(n=12, **more),
    "no nugget": lambda **more: LocalApproxGPRegressor.classic(n=12, nugget=0, **more),
}
every_model = pytest.mark.parametrize("model", MODELS)
every_search = pytest.mark.parametrize("search", SEARCHES)


def checked_mean(model, sites):
    mean, std = model.predict(sites, return_std=True)
    assert np.isfinite([mean, std]).all()
    assert np.all(std >= 0)
    return mean


@pytest.mark.slow
@every_model
@pytest.mark.parametrize("search", quick_only_for("rays", SEARCHES))
@pytest.mark.parametrize("case", CASES)
def test_awkward_data(case, search, model):
    inputs, response, sites, truth, allowed = CASES[case]
    assert (
        rmse(checked_mean(MODELS[model](search=search).fit(inputs, response), sites), truth)
        <= allowed
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["near duplicates", "locally flat y", "constant column", "an outlier"]
)
@pytest.mark.parametrize("scaling", ["auto", "subset", None])
def test_awkward_data_under_a_sparse_trend(case, scaling):
    inputs, response, sites, truth, allowed = CASES[case]
    model = LocalApproxGPRegressor(12, mean="subset", nugget=1e-6, scaling=scaling)
    assert rmse(checked_mean(model.fit(inputs, response), sites), truth) <= allowed


@every_model
@every_search
@pytest.mark.parametrize("rows", [1, 2, 3, 7])
def test_very_few_rows(rows, search, model):
    fitted = MODELS[model](search=search).fit(X[:rows], y[:rows])
    assert np.abs(checked_mean(fitted, SITES)).max() < 6
    # A handful of rows may pass for noise, unless the nugget is given.
    exact = MODELS[model](search=search).set_params(nugget=1e-6).fit(X[:rows], y[:rows])
    assert rmse(checked_mean(exact, X[:rows]), y[:rows]) < 0.01
    assert rmse(checked_mean(fitted, X[:rows]), y[:rows]) < 0.01 + y[:rows].std()
    assert fitted.predict_local(SITES).design.shape == (20, rows)


@pytest.mark.parametrize(
    ("n", "search", "size"),
    [
        (3, ExhaustiveALCSearch(6), 3),
        (3, RaySearch(6, 500), 3),
        (1, "mspe", 1),
        (40, ExhaustiveALCSearch(6, 10), 40),
        (10**9, ExhaustiveALCSearch(6, 10**12), 150),
    ],
)
def test_sizes_are_clamped(n, search, size):
    out = LocalApproxGPRegressor.classic(n=n, search=search).fit(X, y).predict_local(SITES)
    assert_array_equal(
        np.sort(out.design), [np.sort(np.argsort(((X - x) ** 2).sum(axis=1))[:size]) for x in SITES]
    )
    assert np.isfinite(out.std).all()


@pytest.mark.parametrize("model", [LocalApproxGPRegressor(), SubsetGPRegressor(separable=True)])
def test_another_value_of_a_constant_column_is_as_unsure_as_y_varies(model):
    model.fit(with_column(X, 2020.1), y)
    usual, rounded, later = (
        model.predict(with_column(SITES, year), True) for year in (2020.1, np.float32(2020.1), 2090)
    )
    assert_array_equal(rounded, usual)
    assert_array_equal(later[0], usual[0])
    assert usual[1].max() < 0.01
    assert later[1] == pytest.approx(y.std(), rel=0.01)


def test_that_doubt_is_shared_so_that_it_does_not_average_out():
    model, sites = LocalApproxGPRegressor().fit(with_column(X, 0), y), with_column(SITES, 1)
    assert model.predict_average(sites, return_std=True)[1] == pytest.approx(y.std(), rel=0.01)
    assert model.predict(sites, return_cov=True)[1] == pytest.approx(y.var(), rel=0.01)


def test_a_column_may_be_constant_in_one_fold():
    rare = np.arange(150)[:, None] == 0
    options = {"cv": 2, "scoring": metrics.log_scorer, "error_score": "raise"}
    model = LocalApproxGPRegressor(12)
    assert cross_val_score(model, with_column(X, rare), y + rare[:, 0], **options)[0] > 0


@every_search
@pytest.mark.parametrize("model", ["default", "local", "classic"])
def test_far_sites_are_uncertain_and_sane(search, model):
    fitted = MODELS[model](search=search).fit(X, y)
    assert rmse(checked_mean(fitted, SITES), TRUTH) < 0.03
    far = np.array([[3, 3], [-30, 0.5], [1e6, -1e6], [1e300, 1e300]])
    assert np.abs(checked_mean(fitted, far) - y.mean()).max() < 2 * np.ptp(y)
    assert fitted.predict(far, True)[1].min() > 10 * np.median(fitted.predict(SITES, True)[1])


def test_the_std_grows_beyond_a_flat_region():
    model = LocalApproxGPRegressor(12, mean="constant").fit(X, step(X))
    std = model.predict([[0.1, 0.5], [-0.5, 0.5], [-50, 0.5]], return_std=True)[1]
    assert std[0] < 0.01 * std[1] < 0.01 * std[2]
    # So far out, the plane through the rows has reached the limit on the mean.
    apart = model.predict([[-50, 0.5]])[0] + np.ptp(step(X))
    assert std[2] == pytest.approx(np.hypot(step(X).std(), apart), rel=0.01)


@pytest.mark.parametrize("rows", [300, 1200])
@pytest.mark.parametrize("offset", [0, 1e-12])
@pytest.mark.slow
def test_entering_the_data_twice_leaves_the_error_bars_honest(rows, offset):
    inputs, response, sites, truth = problem(rows, noise=0.1, sites=500)
    model = LocalApproxGPRegressor(25).fit(
        np.vstack([inputs, inputs + offset]), np.tile(response, 2)
    )
    mean, std = model.predict(sites, return_std=True)
    assert rmse(mean, truth) < 0.04
    assert np.median(std) == pytest.approx(0.1, rel=0.2)


def test_one_warning_covers_all_the_jittered_sites():
    inputs = np.append(np.arange(50.0), 1e-12)[:, None]
    model = LocalApproxGPRegressor.classic(
        n=4, search="nn", nugget=0, inference=FixedTheta(2), n_jobs=2
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mean = model.fit(inputs, np.cos(inputs[:, 0])).predict(inputs)
    assert [w.category for w in caught] == [JitterWarning]
    assert "At 3 of 51 sites" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert_allclose(mean, np.cos(inputs[:, 0]), atol=1e-6)


def read_only(array, folder):
    array.flags.writeable = False
    return array


def mapped(array, folder):
    np.save(folder / f"{array.ndim}.npy", array)
    return np.load(folder / f"{array.ndim}.npy", mmap_mode="r")


FORMS = {
    "int": lambda a, _: a.astype(np.int16),
    "float32": lambda a, _: a.astype(np.float32),
    "long double": lambda a, _: a.astype(np.longdouble),
    "big-endian": lambda a, _: a.astype(">f8"),
    "object": lambda a, _: a.astype(object),
    "Fortran": lambda a, _: np.asfortranarray(a),
    "strided": lambda a, _: np.repeat(a, 2, axis=-1)[..., ::2],
    "read-only": read_only,
    "memory map": mapped,
    "list": lambda a, _: a.tolist(),
    "pandas": lambda a, _: pd.DataFrame(a, columns=["a", "b"]) if a.ndim == 2 else pd.Series(a),
    "polars": lambda a, _: pl.DataFrame(a, schema=["a", "b"]) if a.ndim == 2 else pl.Series(a),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("model", ["local", "classic"])
def test_array_forms_give_the_same_result_and_stay_unchanged(form, model, tmp_path):
    inputs, response = np.round(100 * X), np.round(100 * y)
    expected = MODELS[model]().fit(inputs, response).predict(inputs, True)
    given = [FORMS[form](array.copy(), tmp_path) for array in (inputs, response)]
    assert_array_equal(MODELS[model]().fit(*given).predict(given[0], True), expected)
    assert rmse(expected[0], response) < 0.1 * response.std()
    assert_array_equal(np.asarray(given[0]), inputs)
    assert_array_equal(np.asarray(given[1]), response)


def test_booleans():
    bits = np.indices((2, 2, 2)).reshape(3, -1).T.astype(bool)
    mean = LocalApproxGPRegressor.classic().fit(bits, bits[:, 0]).predict(bits)
    assert_allclose(mean, bits[:, 0], atol=0.01)


def test_the_model_keeps_its_own_copy_of_the_data():
    inputs, response = X.copy(), y.copy()
    model = LocalApproxGPRegressor.classic().fit(inputs, response)
    before = model.predict(SITES)
    assert rmse(before, TRUTH) < 0.03
    inputs[:], response[:] = 0, 0
    assert_array_equal(model.predict(SITES), before)
