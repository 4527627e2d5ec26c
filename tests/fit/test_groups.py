import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

from sklearn_lagp import LocalApproxGPRegressor

from .. import surveys
from ..helpers import covered, problem, rmse

X, y, SITES, TRUTH = problem(60, noise=0.05)
GROUPS = np.arange(60) % 6
SMALL = {"n": 10, "kernel": "matern52", "mean": "constant"}


def answers(groups):
    return LocalApproxGPRegressor(**SMALL).fit(X, y, groups=groups).predict(SITES, True)


@pytest.mark.slow
def test_new_subjects_are_predicted_and_covered():
    X, y, sites, truth, groups = surveys.subjects(np.random.default_rng(0))
    model = LocalApproxGPRegressor(30).fit(X, y, groups=groups)
    assert rmse(model.predict(sites), truth) < 0.65 < 0.7 * truth.std()  # their levels give 0.5
    assert covered(model, sites, truth) >= 0.88
    assert covered(LocalApproxGPRegressor(30).fit(X, y), sites, truth) < 0.88


@pytest.mark.parametrize(
    "groups",
    [
        list("fedcba" * 10),
        (GROUPS / 2)[:, None],
        pd.Series(list("abcdef" * 10), dtype="category"),
        pd.Series(pd.to_datetime(GROUPS, unit="D")),
        pl.Series(list("uvwxyz" * 10)),
        [1, "1", 2, "2", 3, "3"] * 10,
    ],
)
def test_any_labels_will_do(groups):
    assert_array_equal(answers(groups), answers(GROUPS))


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (GROUPS[1:], "one label for each of the 60 rows"),
        (np.ones((60, 2)), "join them into one label"),
        ("abc", "one label for each"),
        (np.ones(60), "only one group"),
        (np.where(GROUPS, GROUPS, np.nan), "missing labels"),
        ([None, "a", "b"] * 20, "missing labels"),
        (pd.array([1, 2, None] * 20, dtype="Int64"), "missing labels"),
        (np.array(["NaT", "2020", "2021"] * 20, dtype="datetime64[Y]"), "missing labels"),
        (np.ma.masked_equal(GROUPS, 0), "missing labels"),
        ([{}] * 60, "single labels"),
    ],
)
def test_bad_groups_are_named_and_lose_nothing(groups, message):
    model = LocalApproxGPRegressor.classic().fit(X, y)
    before = model.predict(SITES)
    with pytest.raises(ValueError, match=message):
        model.fit(X, -y, groups=groups)
    assert_array_equal(model.predict(SITES), before)


@pytest.mark.slow
@pytest.mark.parametrize("groups", [np.arange(60), np.arange(60) > 0, np.arange(60) > 29])
@pytest.mark.parametrize("copies", [1, 2])
def test_groups_of_any_size_work_with_repeated_rows_and_several_targets(groups, copies):
    Y = np.tile(np.column_stack([y, -y]), (copies, 1))
    model = LocalApproxGPRegressor(10).fit(
        np.tile(X, (copies, 1)), Y, groups=np.tile(groups, copies)
    )
    mean, std = model.predict(SITES, return_std=True)
    assert rmse(mean, np.column_stack([TRUTH, -TRUTH])) < 0.3 * y.std()
    assert np.all((std > 0) & (std < 3 * y.std()))


def test_a_fixed_model_ignores_them():
    plain, grouped = (LocalApproxGPRegressor.classic().fit(X, y, groups=g) for g in (None, GROUPS))
    assert_array_equal(grouped.predict(SITES, True), plain.predict(SITES, True))


@pytest.mark.slow
@pytest.mark.parametrize("first", [12, 200])
def test_rows_can_be_added(first):
    X, y, sites, truth = problem(2600, noise=0.1, sites=500)
    model = LocalApproxGPRegressor(15).fit(X[:first], y[:first], groups=np.arange(first) % 6)
    model.partial_fit(X[first:], y[first:])
    assert rmse(model.predict(sites), truth) < 0.1
    assert covered(model, sites, np.random.default_rng(1).normal(truth, 0.1)) > 0.88


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("requested", [False, True])
def test_routing_gives_them_to_fit_only_on_request(requested, piped):
    cv, model = GroupKFold(2), LocalApproxGPRegressor(**SMALL)
    train = next(cv.split(X, y, GROUPS))[0]
    expected = [
        sklearn.clone(model).fit(X[train], y[train], groups=each).predict(SITES, True)
        for each in (None, GROUPS[train])
    ]
    with sklearn.config_context(enable_metadata_routing=True):
        model = model.set_fit_request(groups=True) if requested else model
        model = make_pipeline(model) if piped else model
        found = cross_validate(model, X, y, cv=cv, params={"groups": GROUPS}, return_estimator=True)
        assert GridSearchCV(model, {}, cv=cv).fit(X, y, groups=GROUPS).best_score_ > 0.8
    assert not np.array_equal(*expected)
    assert_array_equal(found["estimator"][0].predict(SITES, return_std=True), expected[requested])


@pytest.mark.parametrize("passed", [False, True])
def test_without_routing_they_reach_fit_only_as_params(passed):
    cv, model = GroupKFold(2), LocalApproxGPRegressor(**SMALL)
    train, params = next(cv.split(X, y, GROUPS))[0], {"groups": GROUPS} if passed else {}
    found = cross_validate(model, X, y, groups=GROUPS, cv=cv, params=params, return_estimator=True)
    model.fit(X[train], y[train], groups=GROUPS[train] if passed else None)
    assert_array_equal(found["estimator"][0].predict(SITES, True), model.predict(SITES, True))


@pytest.mark.slow
def test_a_subjects_day_of_the_week_is_not_taken_for_a_cycle():
    rng = np.random.default_rng(0)
    groups = np.arange(30).repeat(60)
    day = (
        rng.uniform(0, 7, 30)[groups] + 7 * rng.integers(26, size=1800) + rng.normal(0, 0.05, 1800)
    )
    X = np.column_stack([day, rng.random(1800)])
    y = rng.normal(rng.normal(size=30)[groups] + np.sin(5 * X[:, 1]), 0.1)
    model = LocalApproxGPRegressor().fit(X, y, groups=groups)
    assert "cycle" not in model.summary()
    sites = rng.random((300, 2)) * [182, 1]
    assert rmse(model.predict(sites), np.sin(5 * sites[:, 1])) < 0.6
