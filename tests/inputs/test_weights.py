import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lagp import FixedTheta, LocalApproxGPClassifier, metrics
from sklearn_lagp import LocalApproxGPRegressor as Local

from .. import oracle
from ..helpers import covered, problem, rmse

X, CLEAN, SITES, TRUTH = problem(300, sites=500)
WEIGHT = np.where(np.arange(300) % 3, 0.01, 1.0)
y = np.random.default_rng(0).normal(CLEAN, 0.05 / WEIGHT**0.5)


def test_a_weight_divides_the_noise_variance():
    model = Local.classic(n=30, nugget=0.01, inference=FixedTheta(0.3))
    model.fit(X[:20], y[:20], sample_weight=WEIGHT[:20])
    model.partial_fit(X[20:30], y[20:30], sample_weight=WEIGHT[20:30])
    K = oracle.correlation("gaussian", X[:30], X[:30], 0.3) + np.diag(0.01 / WEIGHT[:30])
    expected = oracle.correlation("gaussian", SITES, X[:30], 0.3) @ np.linalg.solve(K, y[:30])
    assert_allclose(model.predict(SITES), expected, atol=1e-9)


@pytest.mark.parametrize(("unit", "known"), [(1, False), (1e6, False), (1e-6, True)])
def test_weights_help_and_a_new_observation_has_weight_one(unit, known):
    model = Local().fit(
        X, y, noise_variance=0.0025 * unit if known else None, sample_weight=unit * WEIGHT
    )
    assert rmse(model.predict(SITES), TRUTH) < 0.035
    new = np.random.default_rng(1).normal(TRUTH, 0.05 * unit**0.5)
    assert covered(model, SITES, new) > 0.88
    assert model.predict(SITES, True)[1].mean() < 2 * np.hypot(0.05 * unit**0.5, 0.03)


@pytest.mark.filterwarnings("error")
def test_a_weight_of_zero_drops_the_row_but_keeps_its_number():
    kept = np.arange(60) % 4 > 0
    values = np.where(kept, np.exp(CLEAN[:60]), -9999)
    model = Local(y_transform="log").fit(X[:40], values[:40], sample_weight=kept[:40])
    model.partial_fit(X[40:60], values[40:], sample_weight=kept[40:])
    other = Local(y_transform="log").fit(X[:40][kept[:40]], values[:40][kept[:40]])
    other.partial_fit(X[40:60][kept[40:]], values[40:][kept[40:]])
    assert_allclose(model.predict(SITES, True), other.predict(SITES, True), rtol=1e-4, atol=1e-6)
    assert kept[model.predict_local(SITES).design].all()
    assert rmse(model.predict_loo()[0], np.exp(CLEAN[:60])) < 0.1
    assert not model.outliers_.any()


LINE = make_pipeline(StandardScaler(), LinearRegression())


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("mean", [LINE, make_pipeline(LINE), TransformedTargetRegressor(LINE)])
def test_a_wrapped_regressor_as_the_mean_gets_the_weights(mean, routing):
    options = {"kernel": "matern52", "calibrate": False}
    expected = Local(10, mean=LinearRegression(), **options).fit(X, y, sample_weight=WEIGHT)
    with sklearn.config_context(enable_metadata_routing=routing):
        found = Local(10, mean=mean, **options).fit(X, y, sample_weight=WEIGHT)
    assert_allclose(found.predict(SITES + 5), expected.predict(SITES + 5), atol=1e-4)


def test_a_regressor_that_takes_no_weights_is_named():
    with pytest.warns(UserWarning, match="KNeighborsRegressor takes no sample_weight"):
        Local(10, mean=KNeighborsRegressor()).fit(X, y, sample_weight=WEIGHT)


@pytest.mark.parametrize(
    "weight", [[1, -1, 1], [1, np.nan, 1], [0, 0, 0], [1, 1], ["a"] * 3, np.ones(3, "m8[h]")]
)
def test_bad_weights_are_refused(weight):
    with pytest.raises(ValueError, match="sample_weight"):
        Local().fit(X[:3], y[:3], sample_weight=weight)


def test_routed_weights_reach_only_what_asks_for_them():
    with sklearn.config_context(enable_metadata_routing=True):
        scaler = StandardScaler(with_std=False).set_fit_request(sample_weight=True)
        unweighted = Local.classic(n=9).set_fit_request(sample_weight=False)
        found = make_pipeline(scaler, unweighted).fit(X, y, sample_weight=WEIGHT)
        assert_allclose(
            found.predict(SITES), Local.classic(n=9).fit(X, y).predict(SITES), atol=1e-6
        )
        model = Local.classic(n=9, nugget=0.01).set_fit_request(sample_weight=True)
        scorers = [metrics.crps_scorer.set_score_request(sample_weight=w) for w in (False, True)]
        options = {
            "cv": [(np.arange(200), np.arange(200, 300))],
            "params": {"sample_weight": WEIGHT},
        }
        scores = [cross_val_score(model, X, y, scoring=each, **options)[0] for each in scorers]
    model.fit(X[:200], y[:200], sample_weight=WEIGHT[:200])
    expected = [metrics.crps_scorer(model, X[200:], y[200:], w) for w in (None, WEIGHT[200:])]
    assert_array_equal(scores, expected)
    assert scores[1] > scores[0] / 2


def test_routing_never_drops_weights_unasked():
    with sklearn.config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=True)
        for model in Local(), LocalApproxGPClassifier():
            with pytest.raises(UnsetMetadataPassedError, match="set_fit_request"):
                make_pipeline(scaler, model).fit(X, y > 0, sample_weight=WEIGHT)
        model, params = Local().set_fit_request(sample_weight=True), {"sample_weight": WEIGHT}
        with pytest.raises(UnsetMetadataPassedError, match="crps_scorer"):
            cross_val_score(model, X, y, scoring=metrics.crps_scorer, params=params)


@pytest.mark.parametrize("name", ["coverage", "crps", "interval_score", "log_score"])
def test_a_metrics_weights_are_as_repeats(name):
    metric, values, repeats = getattr(metrics, name), np.array([0.1, 3, 1]), [2, 1, 0]
    expected = metric(values.repeat(repeats), 0, 1)
    assert metric(values, 0, 1, sample_weight=repeats) == pytest.approx(expected)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_weights_in_third_place_are_not_taken_for_noise(method):
    with pytest.raises(TypeError, match="positional"):
        getattr(Local(), method)(X, y, WEIGHT)
