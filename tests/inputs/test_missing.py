"""Values of X that were not recorded: how they are read, and the doubt that they leave."""

import io
import pickle
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from sklearn_lagp import (
    LengthscaleScaler,
    LocalApproxGPClassifier,
    LonLatToSphere,
    RayLocalGPRegressor,
    SubsetGPRegressor,
    emulation,
)
from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp.kernels import Matern

from ..helpers import covered, problem, rmse

NOISE = 0.05
DOUBT = 2 / 12**0.5  # the std of what the second column adds


def function(X):
    return np.sin(4 * X[:, 0]) + 2 * X[:, 1] + X[:, 2] ** 2


def holed(X, seed=1):
    return np.where(np.random.default_rng(seed).random(X.shape) < 0.15, np.nan, X)


def lacking(X, column=1):
    return np.where(np.arange(X.shape[1]) == column, np.nan, X)


X, y, SITES, TRUTH = problem(300, 3, NOISE, 300, function=function)
NEW = np.random.default_rng(2).normal(TRUTH, NOISE)
HOLED = holed(SITES, 3)
INCOMPLETE = np.isnan(HOLED).any(axis=1)
either_way = pytest.mark.parametrize("in_fit", [False, True])


@cache
def fitted(in_fit):
    return Local().fit(holed(X) if in_fit else X, y)


@either_way
def test_the_std_counts_the_doubt_only_where_there_is_any(in_fit):
    model = fitted(in_fit)
    mean, std = model.predict(SITES, True)
    assert rmse(mean, TRUTH) < NOISE / 2
    assert_allclose(np.median(std), NOISE, rtol=0.25)
    mean, std = model.predict(lacking(SITES), True, include_noise=False)
    assert_allclose([rmse(mean, TRUTH), np.median(std)], DOUBT, rtol=0.25)
    assert covered(model, HOLED[INCOMPLETE], NEW[INCOMPLETE]) > 0.9


@either_way
def test_a_site_is_predicted_as_it_would_be_alone_and_after_saving(in_fit):
    model = pickle.loads(pickle.dumps(fitted(in_fit)))
    alone = np.hstack([model.predict(site[None], True) for site in HOLED[:20]])
    assert_array_equal(alone, np.array(fitted(in_fit).predict(HOLED, True))[:, :20])
    mean, std = model.predict([[None] * 3], True)
    assert_allclose([mean[0] - y.mean(), std[0] - y.std()], 0, atol=0.4 * y.std())


@either_way
def test_covariances_draws_and_averages_count_it_too(in_fit):
    model, sites = fitted(in_fit), np.vstack([lacking(SITES[:30]), SITES[:1]])
    mean, std = model.predict(sites, True, include_noise=False)
    covariance = model.predict(sites, return_cov=True, include_noise=False)[1]
    assert_allclose(covariance.diagonal(), std**2)
    draws = model.sample_y(sites, 2000, include_noise=False)
    assert_allclose(np.cov(draws), covariance, atol=0.15 * DOUBT**2)
    average, error = model.predict_average(sites, return_std=True)
    assert_allclose([average[0], error[0]], [mean.mean(), covariance.mean() ** 0.5], rtol=1e-3)
    assert 0.8 < error[0] / (DOUBT / 30**0.5) < 2.5
    assert_allclose(np.median(model.predict_gradient(sites), axis=0)[1], 2, rtol=0.1)
    assert_array_equal(model.predict_local(sites).mean, mean)


@either_way
def test_like_rows_narrow_the_doubt(in_fit):
    rows, sites = (
        np.column_stack([A[:, 0], A[:, 0] ** 2 + A[:, 1] / 20, A[:, 2]]) for A in (X, SITES)
    )
    model = Local().fit(holed(rows) if in_fit else rows, function(rows))
    mean, std = model.predict(lacking(sites), True)
    assert max(rmse(mean, function(sites)), np.median(std)) < DOUBT / 3
    assert covered(model, lacking(sites), function(sites)) > 0.9


@pytest.mark.parametrize("kernel", ["auto", Matern(2.5, [0, 1, 2])], ids=str)
def test_that_a_value_is_missing_informs_y(kernel):
    model = Local(kernel=kernel).fit(holed(X), y + 3 * np.isnan(holed(X)[:, 2]))
    assert abs(np.mean(model.predict(lacking(SITES, 2)) - TRUTH) - 3) < 0.2
    assert rmse(model.predict(SITES), TRUTH) < NOISE / 2


def test_reports_speak_of_the_users_columns():
    model = Local(mean="linear").fit(pd.DataFrame(holed(X), columns=["a", "b", "c"]), y)
    assert model.scales_.shape == (3,)
    assert model.covariance_(X[:5]).shape == (5, 5)
    table = pd.DataFrame(model.parameters()).set_index("name")
    assert table.low["slope of b"] < 2 < table.high["slope of b"]
    assert table.low["slope of missing b"] < 0 < table.high["slope of missing b"]
    assert "an effect of the same unknown b" in model.summary()
    mean, std = model.predict_loo()
    assert 0.7 < np.std((y - mean) / std) < 1.3


def sales():
    """A table as text, with blank cells; and y."""
    day, shop = (np.datetime64("2024-01-01") + (X[:80, 0] * 99).astype(int)), X[:80, 1] > 0.5
    columns = {
        "day": day,
        "shop": np.where(shop, "north", "south"),
        "size": X[:80, 2].round(3),
        "open": shop,
    }
    frame = pd.DataFrame(columns).astype(object).mask(np.isnan(holed(np.zeros((80, 4)))))
    return frame.to_csv(index=False, date_format="%F"), np.sin(4 * X[:80, 0]) + shop + X[:80, 2]


def test_every_kind_of_frame_reads_alike():
    text, y = sales()
    plain = pd.read_csv(io.StringIO(text))
    typed = plain.assign(day=pd.to_datetime(plain["day"]), shop=plain["shop"].astype("category"))
    model, polars = Local().fit(plain, y), pl.read_csv(io.StringIO(text))
    mean, std = expected = model.predict(plain, True)
    assert np.mean(np.abs(mean - y) < 2 * std) > 0.9
    for frame in (
        typed,
        typed.convert_dtypes(),
        typed.convert_dtypes(dtype_backend="pyarrow"),
        plain.astype(object).where(plain.notna(), None),
        plain.astype(object).fillna(" "),
        pa.Table.from_pandas(typed),
        polars,
        polars.with_columns(pl.col("size").fill_null(np.nan), pl.col("shop").fill_null("")),
        pl.read_csv(io.StringIO(text), try_parse_dates=True),
    ):
        assert_array_equal(model.predict(frame, True), expected)
    assert_array_equal(Local().fit(polars, y).predict(plain, True), expected)
    # A column with no value at all has whatever type its reader gives it.
    nothing = [pd.DataFrame(each, [0], plain.columns) for each in (None, np.nan, pd.NaT, pd.NA, "")]
    means = [model.predict(each) for each in (*nothing, pl.DataFrame({k: [None] for k in plain}))]
    assert np.ptp(means) == 0


def test_every_kind_of_array_reads_alike():
    missing, expected = np.isnan(HOLED), fitted(True).predict(HOLED)
    masked = np.ma.masked_array(np.where(missing, -9999, SITES), missing)
    spelled = [np.where(missing, each, SITES.astype(object)) for each in (None, pd.NA, "")]
    for sites in masked, masked.astype(object), *spelled, spelled[0].tolist(), spelled[1].tolist():
        assert_array_equal(fitted(True).predict(sites), expected)
    with pytest.raises(ValueError, match="infinity"):
        fitted(True).predict(np.tile([[np.nan, np.inf, 0]], (30_000, 1)))


@either_way
def test_a_missing_category_is_any_of_them(in_fit):
    frame = pd.DataFrame({"kind": np.array(list("abc"))[(3 * X[:, 0]).astype(int)]})
    level = frame["kind"].map({"a": 0, "b": 1, "c": 5}).to_numpy()
    rows = frame.mask(np.isnan(holed(X[:, :1]))) if in_fit else frame
    model = Local().fit(rows, level + y - function(X))
    mean, std = model.predict(pd.DataFrame({"kind": [None, "c"]}), True)
    assert_allclose([mean[0], std[0]], [level.mean(), level.std()], rtol=0.4)
    assert_allclose([mean[1], std[1]], [5, NOISE], atol=NOISE / 2)


def test_an_empty_column_and_rows_of_weight_zero_do_no_harm():
    model = Local().fit(np.column_stack([X, X[:, 0] * np.nan])[:100], y[:100])
    assert rmse(model.predict(np.column_stack([SITES, TRUTH * np.nan])), TRUTH) < NOISE
    complete = ~np.isnan(rows := holed(X)[:100]).any(axis=1)
    weighted = Local().fit(rows, y[:100], sample_weight=complete)
    assert_allclose(
        weighted.predict(SITES),
        Local().fit(rows[complete], y[:100][complete]).predict(SITES),
        atol=1e-3,
    )


@either_way
def test_rows_can_be_added(in_fit):
    rows = np.vstack([(holed(X) if in_fit else X)[:100], holed(X)[100:]])
    model = Local().fit(rows[:100], y[:100]).partial_fit(rows[100:], y[100:])
    assert len(model.outliers_) == 300
    assert rmse(model.predict(SITES), TRUTH) < NOISE / 2
    assert covered(model, HOLED[INCOMPLETE], NEW[INCOMPLETE]) > 0.9


def test_what_cannot_count_the_doubt_says_so():
    with pytest.raises(ValueError, match=r"lack values of 'x1'.*Call fit"):
        Local.classic().fit(X, y).partial_fit(lacking(X), y)
    for model in SubsetGPRegressor(20), LengthscaleScaler(20), LonLatToSphere():
        with pytest.raises(ValueError, match="contains NaN"):
            model.fit(lacking(X), y)
    sphere = make_pipeline(LonLatToSphere()).fit_transform(lacking(X, 2))
    assert_array_equal(np.isnan(sphere).all(axis=0), [False, False, False, True])


@pytest.mark.slow
@either_way
@pytest.mark.parametrize(
    "model",
    [
        RayLocalGPRegressor(mean="constant", n_jobs=2),
        Local(patches=True),
        Local(nugget="local", n=25),
        Local(kernel=Matern(2.5, [0]) + Matern(2.5, ["x1", "x2"])),
        Local(mean=LinearRegression()),
        Local(y_transform="log"),
        Local(likelihood="poisson"),
        Local(likelihood="student_t"),
    ],
    ids=str,
)
def test_with_other_settings(model, in_fit):
    values = np.exp([y, NEW]) if model.y_transform else [y, NEW]
    if model.likelihood == "poisson":
        values = np.random.default_rng(0).poisson(10 * np.exp([function(X), TRUTH]))
    rows, sites = (pd.DataFrame(A).add_prefix("x") for A in (holed(X) if in_fit else X, HOLED))
    mean = model.fit(rows, values[0]).predict(sites)
    assert covered(model, sites[INCOMPLETE], values[1][INCOMPLETE]) > 0.9
    assert rmse(mean[INCOMPLETE], values[1][INCOMPLETE]) < 0.8 * np.std(values[1])
    assert rmse(mean[~INCOMPLETE], values[1][~INCOMPLETE]) < 0.25 * np.std(values[1])
    assert np.isfinite(model.parameters()["estimate"]).all()


@pytest.mark.slow
def test_censored_rows_show_the_doubt_of_every_column():
    model = Local().fit(holed(X), np.maximum(y, 0.8), censored=y < 0.8)
    for k in range(3):
        mean, std = model.predict(lacking(SITES, k), True)
        assert_allclose(np.median(std), rmse(mean, NEW), rtol=0.3)


@pytest.mark.slow
@either_way
@pytest.mark.parametrize("options", [{}, {"outputs": "joint"}, {"n_components": 2}], ids=str)
def test_with_several_outputs(options, in_fit):
    def outputs(A):
        return np.column_stack([function(A), function(A) ** 2, A[:, 0] - function(A)])

    Y, rows = np.random.default_rng(0).normal(outputs(X), NOISE), holed(X) if in_fit else X
    if "outputs" in options:
        Y[100:, 1] = np.nan
    model = Local(**options).fit(rows[:280], Y[:280]).partial_fit(rows[280:], Y[280:])
    sites, truth = HOLED[INCOMPLETE], outputs(SITES[INCOMPLETE])
    low, high = model.predict_interval(sites)
    assert np.mean((low <= truth) & (truth <= high), axis=0).min() > 0.88
    assert_allclose(
        model.sample_y(sites, 1000).std(axis=2), model.predict(sites, True)[1], rtol=0.15
    )


@pytest.mark.slow
@either_way
@pytest.mark.parametrize(("classes", "rows"), [(2, 300), (4, 800)])
def test_classes_are_as_likely_as_the_recorded_values_make_them(classes, rows, in_fit):
    def chances(A):
        return special.softmax(4 * np.outer(A[:, 0] + A[:, 1] - 1, np.arange(classes) * 3), axis=1)

    rng = np.random.default_rng(0)
    A = rng.random((rows, 2))
    labels = (chances(A).cumsum(axis=1) < rng.random((rows, 1))).sum(axis=1)
    model, sites = LocalApproxGPClassifier().fit(holed(A) if in_fit else A, labels), SITES[:50, :2]
    grid = np.linspace(0.01, 0.99, 50)
    truth = np.mean([chances(np.where([0, 1], value, sites)) for value in grid], axis=0)
    found = model.predict_proba(lacking(sites))
    assert rmse(found, truth) < 0.12
    draws = model.sample_y(lacking(sites), 500)
    assert_allclose((draws == 0).mean(axis=1), found[:, 0], atol=0.12)
    assert "x1" in model.summary()


@pytest.mark.slow
def test_an_emulator_is_as_good_as_its_complete_runs():
    rows, _, sites, truth = problem(2000, 3, sites=300, function=function)
    model = Local().fit(holed(rows), function(rows))
    assert rmse(model.predict(sites), truth) < 1e-3
    assert covered(model, holed(sites, 3)[INCOMPLETE], truth[INCOMPLETE]) > 0.9
    runs = emulation.suggest_runs(fitted(True), 3)
    assert runs.shape == (3, 3)
    assert np.all((runs >= 0) & (runs <= 1))
