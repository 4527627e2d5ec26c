"""`effect`, and the contrasts of `parameters()`, against known truths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import NotFittedError

from sklearn_lagp import LocalApproxGPClassifier, RayLocalGPRegressor
from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp.kernels import Matern

from .test_honest_reports import PLACE, survey

AT = np.linspace(0.05, 0.95, 7)
slow = pytest.mark.slow


def wave(rows, seed=0, columns=2):
    """The rows, a function of two columns, the first one's effect at `AT`, and a generator."""
    X = (rng := np.random.default_rng(seed)).random((rows, columns))
    own = np.sin(5 * X[:, 0])
    return X, own + X[:, 1] ** 2, np.sin(5 * AT) - own.mean(), rng


def assert_holds(table, truth, widest):
    half = (table["high"] - table["low"]) / 2
    assert np.all(np.abs(table["estimate"] - truth) < 2 * half)
    assert half.mean() < widest


@pytest.mark.parametrize(
    "name",
    ["gaussian", "log", "poisson", "class"]
    + [pytest.param(name, marks=slow) for name in ("gamma", "student_t", "censored", "rays")],
)
def test_the_effect_is_on_the_links_scale(name):
    X, f, truth, rng = wave(300 if name == "class" else 150)
    y, options = rng.normal(f, 0.2), {}
    model = Local(likelihood=name if name in ("poisson", "gamma", "student_t") else "gaussian")
    if name == "log":
        model, y = Local(y_transform="log"), np.exp(y)
    elif name in ("poisson", "gamma"):
        y = rng.poisson(20 * np.exp(f)) if name == "poisson" else rng.gamma(25, np.exp(f))
    elif name == "class":
        model, y = LocalApproxGPClassifier(), rng.random(len(f)) < special.expit(2 * f)
    elif name == "censored":
        y, options = np.maximum(y, -0.5), {"censored": y < -0.5}
    elif name == "rays":
        model = RayLocalGPRegressor()
    table = model.fit(X, y, **options).effect(0, AT)
    assert list(table) == ["value", "estimate", "low", "high"]
    assert_holds(table, *((2 * truth, 0.8) if name == "class" else (truth, 0.15)))


@pytest.mark.parametrize("rows", [80, pytest.param(1500, marks=slow)])
def test_without_noise_it_is_the_partial_dependence(rows):
    def f(a, b):
        return np.sin(4 * a) * (1 + b)

    a, b = np.random.default_rng(0).random((2, rows))
    model = Local(20).fit(np.c_[a, b], f(a, b))
    table, truth = model.effect(0, AT), f(AT[:, None], b).mean(axis=1) - f(a[:, None], b).mean()
    assert_allclose(table["estimate"], truth, atol=2e-3)
    assert_allclose(model.effect(0, AT[[4, 1]])["estimate"], table["estimate"][[4, 1]], atol=1e-3)
    assert np.ptp(np.r_[table["low"] - truth, table["high"] - truth]) < 0.1
    outside = model.effect(0, [3.0])
    assert outside["high"] - outside["low"] > 1


@pytest.mark.parametrize("rows", [150, pytest.param(1500, marks=slow)])
@pytest.mark.parametrize("kernel", [PLACE, pytest.param("auto", marks=slow)])
def test_a_linear_effect_has_the_band_of_generalised_least_squares(rows, kernel):
    X, y, K = survey(rows, 0)
    F = np.column_stack([np.ones(rows), X])
    error = np.linalg.inv(F.T @ np.linalg.solve(K, F))[3, 3] ** 0.5
    table = Local(10, mean="linear", kernel=kernel, calibrate=False).fit(X, y).effect("road")
    away = table["value"] - X.road.mean()
    assert_holds(table, -0.5 * away, np.inf)
    most = 1.4 if kernel == PLACE or rows > 150 else 2  # few rows cannot show that it is a line
    assert 0.7 < np.sum(table["high"] - table["low"]) / np.sum(3.92 * error * abs(away)) < most


@slow
def test_bands_cover_weak_effects_that_the_kernel_may_drop():
    held = []
    for seed in range(25):
        X, _, truth, rng = wave(150, seed, columns=4)
        y = rng.normal(0.1 * np.sin(5 * X[:, 0]) + np.sin(4 * X[:, 1]), 0.3)
        table = Local(calibrate=False).fit(X, y).effect(0, AT)
        held.append((table["low"] < truth / 10) & (truth / 10 < table["high"]))
    assert np.mean(held) > 0.85


@slow
def test_errors_that_a_group_shares_widen_the_band():
    errors = []
    for rng in map(np.random.default_rng, range(6)):
        groups = np.arange(600) // 15
        X = np.c_[rng.random(40)[groups] + rng.normal(0, 0.1, 600), rng.random(600)]
        y = rng.normal(2 * X[:, 0] + rng.normal(0, 0.5, 40)[groups], 0.1)
        model = Local(10, mean="linear", kernel=Matern(0.5, [1]), calibrate=False)
        table = model.fit(X, y, groups=groups).effect(0, [1.0])
        errors.append((table["estimate"] - 2 + 2 * X[:, 0].mean()) / (table["high"] - table["low"]))
    assert 0.4 < 3.92 * np.sqrt(np.mean(np.square(errors))) < 1.8


@slow
def test_a_regressors_step_is_kept():
    X, _, _, rng = wave(400)
    y = rng.normal(2.0 * (X[:, 0] > 0.42) + X[:, 1], 0.1)
    table = Local(mean=HistGradientBoostingRegressor(max_iter=40)).fit(X, y).effect(0, AT)
    assert_holds(table, 2.0 * (AT > 0.42) - 2 * np.mean(X[:, 0] > 0.42), 0.1)


@pytest.mark.parametrize("offset", [0.0, 1.0])
def test_contrasts_are_those_of_least_squares_whether_or_not_the_kernel_kept_them(offset):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.random(150), "gear": np.resize(["net", "line", "pot", "net"], 150)})
    y = rng.normal(X.x + offset * X.gear.map({"line": 0, "net": 1, "pot": -2}), 0.3)
    F = np.column_stack([np.ones(150), X.x, X.gear == "net", X.gear == "pot"])
    best, half = np.linalg.lstsq(F, y, None)[0][2:], 0.6 * np.linalg.inv(F.T @ F).diagonal() ** 0.5
    model = Local().fit(X, y)
    rows = pd.DataFrame(model.parameters()).set_index("name").iloc[-2:]
    assert list(rows.index) == ["contrast of gear: net - line", "contrast of gear: pot - line"]
    assert_allclose(rows.estimate, best, atol=0.03)
    assert_allclose(rows.high - rows.estimate, half[2:], rtol=0.25)
    table = pd.DataFrame(model.effect("gear")).set_index("value")
    assert list(table.index) == ["line", "net", "pot"]
    assert_allclose(table.estimate[1:] - table.estimate["line"], rows.estimate, atol=1e-6)
    assert table.estimate[X.gear].mean() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("kind", ["naive", "zoned", "duration", "polars"])
def test_times_come_and_go_as_times(kind):
    hours = np.arange(40) * 7
    times = pd.Series(pd.to_timedelta(hours, "h"))
    times = times if kind == "duration" else times + pd.Timestamp("2024-03-01")
    X = pd.DataFrame({"when": times.dt.tz_localize("Asia/Tokyo") if kind == "zoned" else times})
    frame = pytest.importorskip("polars").from_pandas(X) if kind == "polars" else X
    model = pickle.loads(pickle.dumps(Local(mean="linear").fit(frame, hours / 24)))
    table = model.effect("when")
    assert pd.DataFrame(table).value.tolist() == X.when.tolist()
    assert_allclose(table["estimate"], (hours - hours.mean()) / 24, atol=1e-3)
    for values in frame["when"][3:5], table["value"][3:5]:
        assert_allclose(model.effect(0, values)["estimate"], table["estimate"][3:5], atol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"n_components": 1}, pytest.param({"outputs": "joint"}, marks=slow)]
)
def test_each_output_has_its_rows(options):
    X, f, truth, rng = wave(80)
    table = Local(**options).fit(X, np.outer(rng.normal(f, 0.1), [1, -2])).effect(0, AT)
    assert_array_equal(table["target"], np.repeat([0, 1], len(AT)))
    assert_array_equal(table["value"], np.tile(AT, 2))
    assert_holds(table, np.r_[truth, -2 * truth], 0.15)


@slow
@pytest.mark.parametrize("rows", [300, 1200])
def test_each_class_has_its_log_odds(rows):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.random(rows), "soil": rng.choice(["clay", "sand"], rows)})

    def chances(x, soil):
        return special.softmax(np.c_[4 * x - 2, 0 * x + 1.5 * (soil == "sand"), 0 * x], axis=1)

    y = np.array(["ash", "elm", "oak"])[rng.multinomial(1, chances(X.x, X.soil)).argmax(axis=1)]
    model = LocalApproxGPClassifier(20).fit(X, y)
    curve = [special.logit(chances(x + 0 * X.x, X.soil)).mean(axis=0) for x in [*AT, *X.x[:200]]]
    table = model.effect("x", AT)
    assert_array_equal(table["target"], np.repeat(model.classes_, len(AT)))
    assert_holds(table, (curve[:7] - np.mean(curve[7:], axis=0)).T.ravel(), 0.75)
    found = pd.DataFrame(model.parameters()).set_index("name")
    assert found.estimate["class elm: contrast of soil: sand - clay"] == pytest.approx(1.5, abs=0.6)


def test_bad_input():
    X = pd.DataFrame({"x": np.arange(12.0), "side": [*"ab"] * 6, "year": 2020})
    with pytest.raises(NotFittedError):
        Local().effect("x")
    model = Local().fit(X, np.sin(X.x))
    for arguments, words in (
        (["depth"], "asks for the column 'depth'"),
        ([3], "numbers from 0 to 2"),
        (["year"], "is constant"),
        (["side", ["a", "c"]], r"among \['a', 'b'\]"),
        (["side", "a"], "must list categories"),
        *((["x", values], "must list numbers") for values in ([], [np.nan], ["a"], [[1.0]])),
    ):
        with pytest.raises(ValueError, match=words):
            model.effect(*arguments)
