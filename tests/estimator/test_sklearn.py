"""The estimators inside scikit-learn's own machinery."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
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
        LocalApproxGPRegressor(n=5),
        LocalApproxGPRegressor(n=5, mean="constant"),
        LocalApproxGPRegressor.classic(n=5),
        RayLocalGPRegressor(),
        RayLocalGPRegressor(n=5, mean="constant"),
        SubsetGPRegressor(),
        SubsetGPRegressor(separable=True),
        LengthscaleScaler(),
        LonLatToSphere(),
    ]
)
def test_estimator_checks(estimator, check):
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
