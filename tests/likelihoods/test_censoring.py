import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import config_context
from sklearn.model_selection import cross_val_predict

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp import OutlierWarning

from ..helpers import covered, problem, rmse

pytestmark = pytest.mark.filterwarnings("error")
X, TRUE, SITES, F = problem(1200, noise=0.3, sites=1000)
LIMIT = np.resize([0.3, 0.9], 1200)
BELOW, y = TRUE < LIMIT, np.maximum(TRUE, LIMIT)
SEEN = F > -0.3  # lower down, no row shows how far below the limits the function lies


@pytest.mark.parametrize("side", [-1, 1])
def test_limits_on_either_side_are_not_taken_for_values(side):
    model = Local().fit(X, -side * y, censored=side * BELOW)
    assert rmse(model.predict(SITES[SEEN]), -side * F[SEEN]) < 0.1
    assert covered(model, SITES, -side * F, include_noise=False) > 0.85
    new = np.random.default_rng(1).normal(F, 0.3)
    assert 0.92 < covered(model, SITES[SEEN], -side * new[SEEN]) < 0.98
    found = model.predict_distribution(SITES)
    chance = found.sf(0.5) if side < 0 else found.cdf(-0.5)
    assert rmse(chance, stats.norm.sf(0.5, F, 0.3)) < 0.04
    noise = pd.DataFrame(model.parameters()).set_index("name").loc["noise variance"]
    assert noise["low"] < 0.09 < noise["high"] < 0.12


def test_on_the_log_scale_with_added_rows_and_patches():
    model = Local(y_transform="log", patches=True).fit(
        X[:400], np.exp(y[:400]), censored=BELOW[:400]
    )
    before = rmse(model.predict(SITES), np.exp(F + 0.045))
    model.partial_fit(X[400:], np.exp(y[400:]), censored=pd.Series(BELOW[400:]))
    assert rmse(model.predict(SITES), np.exp(F + 0.045)) < min(before, 0.1 * np.exp(F).std())
    assert_allclose(model.sample_y(SITES[:3], 100_000).mean(axis=1), model.predict(SITES[:3]), 0.02)


def test_censoring_may_begin_with_added_rows_or_hold_in_one_output():
    exact = np.flatnonzero(X[:400, 0] < 0.5)
    rest = np.setdiff1d(np.arange(400), exact)
    model = Local().fit(X[exact], TRUE[exact]).partial_fit(X[rest], y[rest], censored=BELOW[rest])
    assert rmse(model.predict(SITES[SEEN]), F[SEEN]) < 0.15
    both = Local().fit(X[:400], np.c_[y, TRUE][:400], censored=np.c_[BELOW, 0 * BELOW][:400] * -1)
    assert rmse(both.predict(SITES[SEEN])[:, 0], F[SEEN]) < 0.17
    assert_array_equal(both.predict(SITES)[:, 1], Local().fit(X[:400], TRUE[:400]).predict(SITES))
    with pytest.raises(ValueError, match="Call fit on all the rows"):
        Local.classic().fit(X[:50], y[:50]).partial_fit(X[:2], y[:2], censored=[">", ""])


def test_routing_splits_it_and_gross_errors_are_still_found():
    with config_context(enable_metadata_routing=True):
        found = cross_val_predict(Local(), X[:400], y[:400], cv=2, params={"censored": BELOW[:400]})
    assert found[BELOW[:400]].mean() < 0.1
    with pytest.warns(OutlierWarning, match="rows 0"):
        model = Local().fit(
            X[:400], np.append(-9999, y[1:400]), censored=np.append(False, BELOW[1:400])
        )
    assert rmse(model.predict(SITES[SEEN]), F[SEEN]) < 0.17


def test_true_means_below_even_beside_numbers():
    found, expected = (
        Local().fit(X[:4], y[:4], censored=each).predict(SITES[:5])
        for each in ([True, 1, 0, False], [-1, 1, 0, 0])
    )
    assert_array_equal(found, expected)


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_a_laboratorys_signs_are_read(read):
    table = read(io.StringIO("sign,y\n<,0.1\n,0.5\n=,0.7\n >,0.9\n"))
    found, expected = (
        Local().fit(X[:4], table["y"], censored=each).predict(SITES[:5])
        for each in (table["sign"], [-1, 0, 0, 1])
    )
    assert_array_equal(found, expected)


@pytest.mark.parametrize("kind", [int, float])
@pytest.mark.parametrize("values", [[1, 1, 2, 3, 4, 5], [1, 1, 9, 3, 4, 5]])
def test_ones_on_low_values_are_not_taken_for_above(kind, values):
    flag = np.array([1, 1, 1, 0, 0, 0], kind)
    with pytest.raises(ValueError, match=r"only 0 and 1.*non-detects.*flag == 1"):
        Local().fit(X[:6], values, censored=flag)


def test_ones_among_added_rows_are_judged_against_the_earlier_values():
    def added(value, flag):
        return Local().fit(X[:3], [1, 2, 3]).partial_fit(X[3:4], [value], censored=[flag])

    assert_array_equal(added(5, 1).predict(X[:4]), added(5, ">").predict(X[:4]))
    assert added(0.5, ">").predict(X[3:4]) > 0.5
    with pytest.raises(ValueError, match="only 0 and 1"):
        added(0.5, 1)


@pytest.mark.parametrize(
    ("censored", "message"),
    [
        ([True] * 3, "Every value of y is censored"),
        ([0, 0.5, 0], "limits themselves go in y"),
        ([0, np.nan, 0], "censored must hold -1"),
        ([0, 1], "censored has shape"),
        (["<", "ND", ""], "censored must hold -1"),
    ],
)
def test_bad_flags_are_refused(censored, message):
    with pytest.raises(ValueError, match=message):
        Local().fit(X[:3], y[:3], censored=censored)
