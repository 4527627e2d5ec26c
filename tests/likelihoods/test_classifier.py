import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lagp import LocalApproxGPClassifier as Classifier
from sklearn_lagp import RaySearch

from ..helpers import SEARCHES, problem, quick_only_for, rmse, wave

X, _, SITES, _ = problem(1500, sites=2000)
NAMES = np.array(["clay", "sand", "silt"])


def chances(X, classes):
    logs = np.column_stack([0 * X[:, 0], 2 * wave(X), 6 * X[:, 1] - 3])
    return special.softmax(logs[:, :classes], axis=1)


def labels(X, classes, seed=0):
    below = chances(X, classes).cumsum(axis=1) < np.random.default_rng(seed).random((len(X), 1))
    return NAMES[below.sum(axis=1)]


@cache
def fitted(classes):
    return Classifier().fit(X, labels(X, classes))


@parametrize_with_checks([Classifier()])
@pytest.mark.slow
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("classes", [2, 3])
def test_probabilities_are_near_the_truth(classes):
    model = fitted(classes)
    found = model.predict_proba(SITES)
    assert rmse(found, chances(SITES, classes)) < 0.045
    assert_allclose(found.sum(axis=1), 1)
    assert_array_equal(model.predict(SITES), NAMES[found.argmax(axis=1)])
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict_proba(SITES[7:8]), found[7:8])
    assert model.predict_proba(SITES[:0]).shape == (0, classes)
    assert "held-out log loss" in model.summary()


def test_the_latent_function_is_the_log_odds():
    mean, variance = fitted(2).latent_mean_and_variance(SITES)
    assert np.mean(np.abs(mean - 2 * wave(SITES)) < 2 * variance**0.5) > 0.85
    assert variance.mean() < 0.3
    assert_allclose(
        special.expit(fitted(2).decision_function(SITES)), fitted(2).predict_proba(SITES)[:, 1]
    )
    assert fitted(3).latent_mean_and_variance(SITES)[1].shape == (2000, 3)


@pytest.mark.parametrize("classes", [2, 3])
def test_draws_have_those_probabilities_and_go_together(classes):
    sites = np.array([[0.7, 0.4], [3.0, 3.0], [3.01, 3.0], [-3.0, -3.0]])
    draws = fitted(classes).sample_y(sites, 40_000)
    shares = (draws[:, :, None] == NAMES[:classes]).mean(axis=1)
    assert_allclose(shares, fitted(classes).predict_proba(sites), atol=0.01)
    correlation = np.corrcoef(draws == "sand")
    assert correlation[1, 2] > 0.3 > 2 * abs(correlation[0, 1])


@pytest.mark.parametrize(
    "options",
    quick_only_for(
        {"patches": True},
        [
            {"patches": True},
            {"search": RaySearch(rays=1)},
            *({"search": each} for each in SEARCHES),
        ],
    ),
    ids=str,
)
@pytest.mark.slow
def test_every_search_and_patches_follow_a_fine_map(options):
    def is_wet(X):
        return np.sin(23 * X[:, 0]) + np.abs(np.sin(17 * X[:, 1] + 9 * X[:, 0])) > 0.7

    one, two = (Classifier(30, n_jobs=jobs, **options).fit(X, is_wet(X)) for jobs in (1, 2))
    assert_array_equal(one.predict_proba(SITES), two.predict_proba(SITES))
    assert one.score(SITES, is_wet(SITES)) > 0.92


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.slow
def test_probabilities_are_calibrated_between_drill_holes(grouped):
    rng = np.random.default_rng(0)

    def holes(count, depths):
        hole = np.arange(count).repeat(depths)
        X = np.column_stack(
            [rng.random((count, 2))[hole], np.resize(np.linspace(0, 1, depths), len(hole))]
        )
        ore = (
            np.sin(7 * X[:, 0])
            + np.cos(9 * X[:, 2] + 4 * X[:, 1])
            + rng.normal(0, 0.7, count)[hole]
        )
        return X, ore > 0, hole

    right, sure = [], []
    for _ in range(3):  # sixty holes show their errors only roughly
        (X, ore, hole), (sites, truth, _) = holes(60, 40), holes(600, 4)
        found = Classifier().fit(X, ore, groups=hole if grouped else None).predict_proba(sites)
        right.append(np.mean(found.argmax(axis=1) == truth))
        sure.append(found.max(axis=1).mean())
    assert np.mean(right) == pytest.approx(np.mean(sure), abs=0.05)
    assert np.mean(right) > 0.7


def test_weights_count_as_copies_and_frames_work():
    frame = pd.DataFrame({"x": X[:200, 0], "soil": np.where(X[:200, 1] > 0.5, "wet", "dry")})
    y, weight = (X[:200, 0] > 0.3 + 0.4 * (X[:200, 1] > 0.5)) * 7 - 2, np.arange(200) % 3
    weighted = Classifier().fit(frame, y, weight)
    copied = Classifier().fit(frame.iloc[np.arange(200).repeat(weight)], y.repeat(weight))
    assert_array_equal(weighted.predict_proba(frame), copied.predict_proba(frame))
    assert weighted.score(frame, y) > 0.95


@pytest.mark.filterwarnings("error")
def test_separable_classes_and_a_class_of_two_rows():
    found = Classifier().fit(X[:400], X[:400, 0] > 0.5).predict_proba([[0.1, 0.5], [0.9, 0.5]])
    assert 1e-12 < found[0, 1] < 0.01 < 0.99 < found[1, 1] < 1
    y = np.where(np.arange(400) < 2, 9, X[:400, 0] > 0.5)
    model = Classifier().fit(X[:400], y)
    assert 0.001 < model.predict_proba(SITES)[:, 2].mean() < 0.02
    assert model.score(SITES, SITES[:, 0] > 0.5) > 0.97


def test_pipelines_and_searches():
    pipeline, y = make_pipeline(StandardScaler(), Classifier()), labels(X[:300], 2)
    assert cross_val_score(pipeline, X[:300], y, cv=2, scoring="roc_auc").min() > 0.75
    grid = {"localapproxgpclassifier__kernel": ["matern12", "gaussian"]}
    search = GridSearchCV(pipeline, grid, cv=2, scoring="neg_log_loss", error_score="raise")
    assert search.fit(X[:300], y).best_score_ > -0.5


@pytest.mark.parametrize(
    ("y", "weight", "message"),
    [
        (["a"] * 3, None, "only one class, 'a'"),
        (["a", "a", "b"], [1, 1, 0], "only one class"),
        (["a", None, "b"], None, "missing labels"),
        (["a", " ", "b"], None, "blank or other missing labels"),
        (["shale", "Shale", "b"], None, "both 'shale' and 'Shale'. Write them alike"),
        (["shale", "shale ", "b"], None, "both 'shale' and 'shale '"),
        ([0.5, 1.5, 0.25], None, "Unknown label type"),
    ],
)
def test_bad_labels_are_refused_and_cost_nothing(y, weight, message):
    before = fitted(2).predict(SITES[:9])
    with pytest.raises(ValueError, match=message):
        fitted(2).fit(X[:3], y, weight)
    assert_array_equal(fitted(2).predict(SITES[:9]), before)
