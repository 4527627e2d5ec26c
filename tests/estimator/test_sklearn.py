"""The estimators inside scikit-learn's own machinery."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lagp import (
    ExhaustiveALCSearch,
    LengthscaleScaler,
    LocalApproxGPRegressor,
    LonLatToSphere,
    RayLocalGPRegressor,
    SubsetGPRegressor,
    metrics,
)

from ..helpers import problem

routing_on_and_off = pytest.mark.parametrize("routing", [False, True])


@parametrize_with_checks(
    [
        LocalApproxGPRegressor(),
        LocalApproxGPRegressor.classic(n=5),
        SubsetGPRegressor(),
        SubsetGPRegressor(separable=True),
        LengthscaleScaler(),
        LonLatToSphere(),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@parametrize_with_checks(
    [
        LocalApproxGPRegressor(n=5),
        LocalApproxGPRegressor(n=5, mean="constant"),
        RayLocalGPRegressor(),
        RayLocalGPRegressor(n=5, mean="constant"),
    ]
)
def test_estimator_checks_with_other_settings(estimator, check):
    check(estimator)


@routing_on_and_off
@pytest.mark.parametrize("model", [RayLocalGPRegressor.classic(), SubsetGPRegressor(50)])
def test_pipeline_returns_std(routing, model):
    X, y, sites, _ = problem()
    with sklearn.config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(StandardScaler(), model).fit(X, y)
        found = pipeline.predict(sites, return_std=True)
    assert_allclose(found, model.predict(pipeline[0].transform(sites), return_std=True))


def test_grid_search_over_n_rays_and_stage():
    X, y, _, _ = problem()
    grid = {"n": [8, 30], "rays": [1, 2], "stage": [1, 2]}
    search = GridSearchCV(RayLocalGPRegressor.classic(), grid, cv=2, error_score="raise").fit(X, y)
    assert search.best_params_["n"] == 30
    assert len(set(search.cv_results_["mean_test_score"])) == 8


def test_grid_search_reaches_into_a_search_object_with_our_scorer():
    X, y, _, _ = problem()
    model = LocalApproxGPRegressor.classic(n=10, search=ExhaustiveALCSearch())
    search = GridSearchCV(
        model, {"search__n_candidates": [10, 99]}, cv=2, scoring=metrics.crps_scorer
    )
    scores = search.fit(X, y).cv_results_["mean_test_score"]
    assert scores[0] != scores[1]
    assert np.all((scores > -0.1) & (scores < 0))


def test_cross_validation_beats_a_subset_gp():
    X, y, _, _ = problem(3000, function=lambda X: np.sin(25 * X[:, 0]) * np.cos(20 * X[:, 1]))
    models = LocalApproxGPRegressor.classic(search="nn"), SubsetGPRegressor(100)
    local, subset = (cross_val_score(model, X, y, cv=2).mean() for model in models)
    assert local > 0.99 > subset


@routing_on_and_off
def test_cross_validation_splits_known_noise(routing):
    X, y, sites, _ = problem(120, noise=0.1)
    model, noise = LocalApproxGPRegressor.classic(), np.linspace(0.001, 0.1, 120)
    with sklearn.config_context(enable_metadata_routing=routing):
        results = cross_validate(
            model, X, y, cv=KFold(2), params={"noise_variance": noise}, return_estimator=True
        )
    expected = model.fit(X[60:], y[60:], noise_variance=noise[60:]).predict(sites)
    assert_allclose(results["estimator"][0].predict(sites), expected)


@routing_on_and_off
def test_scorers_reach_through_searches_and_pipelines(routing):
    X, y, _, _ = problem(80, noise=0.1)
    search = GridSearchCV(LocalApproxGPRegressor.classic(), {"n": [10]}, cv=2)
    models = [
        make_pipeline(StandardScaler(), LocalApproxGPRegressor.classic(n=10)),
        make_pipeline(StandardScaler(), "passthrough", search),
        GridSearchCV(make_pipeline(StandardScaler(), search), {}, cv=2),
    ]
    with sklearn.config_context(enable_metadata_routing=routing):
        scores = [
            cross_val_score(m, X, y, cv=2, scoring=metrics.crps_scorer, params={}) for m in models
        ]
    assert_allclose(scores[1:], [scores[0]] * 2, equal_nan=False)


def test_scorers_take_a_column_and_say_when_there_is_no_std():
    X, y, _, _ = problem(40)
    subset = SubsetGPRegressor(20).fit(X, y)
    assert metrics.log_scorer(subset, X, y[:, None]) == metrics.log_scorer(subset, X, y)
    for model in LinearRegression(), TransformedTargetRegressor(subset):
        with pytest.raises(TypeError, match="needs a std"):
            metrics.crps_scorer(make_pipeline(model).fit(X, y), X, y)


@pytest.mark.parametrize("targets", [(), (2,)])
def test_no_sites_give_empty_results(targets):
    X, y, _, _ = problem(30)
    Y = np.exp(np.multiply.outer(y, np.ones(targets)))
    model, none = LocalApproxGPRegressor(5, mean="linear", y_transform="log").fit(X, Y), X[:0]
    pairs = [*model.predict(none, True), *model.predict_interval(none)]
    assert [each.shape for each in pairs] == [(0, *targets)] * 4
    assert model.predict(none, return_cov=True)[1].shape == (0, 0, *targets)
    assert model.predict_gradient(none).shape == (0, 2, *targets)
    assert model.predict_local(none).design.shape == (0, 5, *targets)
    assert model.sample_y(none, 3).shape == (0, *targets, 3)
    steps = LonLatToSphere(), LengthscaleScaler(), SubsetGPRegressor()
    assert make_pipeline(*steps).fit(X, y).predict(none).shape == (0,)
