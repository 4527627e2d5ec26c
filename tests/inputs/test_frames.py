"""Dates, durations, booleans and categories, from pandas and polars."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp import SubsetGPRegressor
from sklearn_lagp.kernels import Matern, Same

from ..helpers import covered, rmse

DAYS = np.datetime64("2021-03-01") + np.arange(40)
LOAD = np.cos(np.arange(40.0) ** 2)
y = np.sin(np.arange(40) / 4) + LOAD / 3
NAIVE = pd.DataFrame({"day": DAYS.astype("M8[s]"), "load": LOAD})
POLARS = pl.DataFrame({"day": DAYS, "load": LOAD})


def test_the_same_instants_give_the_same_results():
    model = Local().fit(POLARS, y)
    expected = Local().fit(np.column_stack([np.arange(40.0), LOAD]), y)
    assert_array_equal(model.scales_, expected.scales_)  # dates are in days
    frames = [NAIVE.astype({"day": f"M8[{unit}]"}) for unit in ("s", "ms", "us", "ns")]
    frames += [POLARS.cast({"day": pl.Datetime(unit)}) for unit in ("ms", "ns")]
    frames += [NAIVE.assign(day=DAYS.tolist()), NAIVE.assign(day=NAIVE["day"].dt.to_period("D"))]
    for frame in frames:
        assert_array_equal(model.predict(frame), expected.predict(np.c_[:40.0, LOAD]))
    assert model.score(NAIVE, y) > 0.99


def test_zones_are_converted_and_never_guessed():
    zoned = NAIVE.assign(day=NAIVE["day"].dt.tz_localize("UTC"))
    model, naive = Local().fit(zoned, y), Local().fit(NAIVE, y)
    instants = pl.col("day").cast(pl.Datetime("us", "UTC")).dt.convert_time_zone("Asia/Tokyo")
    for frame in (
        zoned.assign(day=zoned["day"].dt.tz_convert("US/Eastern")),
        POLARS.with_columns(instants),
    ):
        assert_array_equal(model.predict(frame), naive.predict(NAIVE))
    for fitted, frame in (model, NAIVE), (naive, zoned):
        with pytest.raises(ValueError, match=r"'day' held dates with.* tz_localize"):
            fitted.predict(frame)


def test_durations_booleans_and_nanoseconds():
    wait, flag = np.arange(40).astype("m8[ns]"), LOAD > 0
    expected = Local().fit(np.c_[:40.0, flag], y).predict(np.c_[:40.0, flag])
    for frame in pd.DataFrame, pl.DataFrame:
        for times in wait, np.datetime64("2021-03-01", "ns") + wait:
            X = frame({"when": times, "flag": flag})
            assert_allclose(Local().fit(X, y).predict(X), expected, atol=1e-6)


EFFECTS = dict(zip("abcdefgh", [2, -1, 0.5, -2, 1.5, 0, -1.5, 1], strict=True))


def shops(rows, seed, labels="abcdefg"):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.random(rows), "shop": rng.choice(list(labels), rows)})
    effect = frame["shop"].map(EFFECTS).to_numpy(float)
    return frame, rng.normal(np.sin(6 * frame["x"]) + effect * (1 + frame["x"] / 2), 0.05)


@cache
def fitted():
    return Local(30).fit(*shops(300, 0))


def test_categories_are_learned_and_match_by_value():
    model, (sites, truth) = fitted(), shops(300, 1)
    expected = model.predict(sites, True)
    assert rmse(expected[0], truth) < 0.07
    assert covered(model, sites, truth) > 0.9
    backward = pd.CategoricalDtype(list("zgfedcba"), ordered=True)
    polars = pl.DataFrame({name: sites[name].tolist() for name in sites})
    for frame in sites.astype({"shop": backward}), polars, polars.cast({"shop": pl.Categorical}):
        assert_array_equal(pickle.loads(pickle.dumps(model)).predict(frame, True), expected)
    assert not model.predict_gradient(sites)[:, 1].any()
    assert model.predict(sites[:0]).shape == (0,)


def test_labels_have_no_order():
    (frame, y), sites = shops(300, 0), shops(50, 1)[0]
    numbers = dict(zip("abcdefg", [5, 100, 2, 7, -3, 4, 6], strict=True))
    numbered = frame.assign(shop=frame["shop"].map(numbers).astype("category"))
    found = Local(30).fit(numbered, y).predict(sites.assign(shop=sites["shop"].map(numbers)))
    assert_array_equal(found, fitted().predict(sites))


def test_models_that_take_no_categories_read_numeric_labels_as_numbers():
    frame = pd.DataFrame({"load": LOAD, "gear": np.arange(40) % 4})
    for model in Local.classic(), Local(mean="subset"), SubsetGPRegressor():
        expected = model.fit(frame, y).predict(frame)
        labelled = frame.astype({"gear": "category"})
        assert_array_equal(model.fit(labelled, y).predict(labelled), expected)


def test_a_regressor_that_knows_only_the_seen_codes_can_be_the_mean():
    encoder = make_column_transformer((OneHotEncoder(), ["shop"]), remainder="passthrough")
    model = Local(20, mean=make_pipeline(encoder, LinearRegression()), kernel="matern52")
    sites, truth = shops(100, 1)
    assert rmse(model.fit(*shops(150, 0)).predict(sites), truth) < 0.25 < truth.std() / 4


def test_an_unseen_category_is_predicted_from_the_rest_until_it_is_added():
    model, (sites, truth) = pickle.loads(pickle.dumps(fitted())), shops(100, 2, "h")
    mean, std = model.predict(sites, True)
    assert rmse(mean, np.sin(6 * sites["x"].to_numpy())) < 1
    assert 1 < std.mean() < 4
    assert covered(model, sites, truth) > 0.9
    mean, std = model.partial_fit(sites[:50], truth[:50]).predict(sites[50:], True)
    assert max(rmse(mean, truth[50:]), std.mean()) < 0.1


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,5", "2,5", "7"], "numbers as text, such as '1,5'. Convert"),
        (["3.2 ", "n/a", " 1e3"], "numbers as text, such as 'n/a'"),
        ([1.0, np.inf, 2.0], "infinity"),
        ([[1], [2], [3]], "not supported"),
    ],
)
def test_a_bad_column_is_named(frame, values, message):
    with pytest.raises(ValueError, match=f"Column 'depth'.*{message}"):
        Local().fit(frame({"x": [1.0, 2.0, 3.0], "depth": values}), [1, 2, 3])


def test_what_cannot_take_categories_says_so():
    frame, y = shops(30, 0)
    for model, message in [
        (Local(kernel=Matern() + Same("shop")), "only sklearn_lagp.kernels.Same"),
        (Local(mean="subset"), "clash"),
        (Local(scaling=[1, 2]), "clash"),
        (SubsetGPRegressor(), "does not take"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(frame, y)
    with pytest.raises(ValueError, match="held categories in fit, but now holds numbers"):
        fitted().predict(frame.assign(shop=1.0))
    with pytest.raises(ValueError, match="must be a data frame"):
        fitted().predict(np.zeros((2, 2)))
