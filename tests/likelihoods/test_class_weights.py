"""The classifier's sample weights and class weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.datasets import make_moons
from sklearn.ensemble import AdaBoostClassifier
from sklearn.utils.class_weight import compute_sample_weight

from sklearn_lagp import LocalApproxGPClassifier as Classifier

from .test_many_classes import divergence, drawn, overlapping

RNG = np.random.default_rng(0)
X, SITES = RNG.random((200, 2)), RNG.random((300, 2))
LABELS = {classes: drawn(overlapping(X)[:, :classes], RNG) for classes in (2, 3)}

both = pytest.mark.parametrize("classes", [2, 3])


def chances(classes, weight=None, **options):
    return Classifier(**options).fit(X, LABELS[classes], weight).predict_proba(SITES)


@both
def test_the_size_of_the_weights_does_not_matter(classes):
    plain, logs = chances(classes), overlapping(SITES)[:, :classes]
    assert divergence(logs, plain) < 0.06
    for size in 1 / len(X), 100, 1e20:
        assert_allclose(chances(classes, np.full(len(X), size)), plain, atol=1e-3)
    uneven = np.random.default_rng(0).uniform(0, 1e-6, len(X))
    assert divergence(logs, chances(classes, uneven)) < 0.08


@both
def test_whole_weights_are_copies(classes):
    rows = np.arange(len(X)).repeat(weight := np.arange(len(X)) % 4)
    copied = Classifier().fit(X[rows], LABELS[classes][rows])
    assert_array_equal(chances(classes, weight), copied.predict_proba(SITES))


@both
def test_weights_say_which_rows_matter(classes):
    """Each place has a true label and a false one."""
    y, weight = np.append(LABELS[classes], (LABELS[classes] + 1) % classes), [0.97, 0.03]
    model = Classifier().fit(np.vstack([X, X]), y, np.repeat(weight, len(X)))
    assert divergence(overlapping(SITES)[:, :classes], model.predict_proba(SITES)) < 0.1


@both
def test_repeats_that_disagree_are_trials(classes):
    doses, rng = np.linspace(0, 1, 6)[:, None], np.random.default_rng(0)
    logs = doses * [0, 1, -1][:classes]
    y = drawn(logs.repeat(1000, axis=0), rng)
    found = Classifier().fit(doses.repeat(1000, axis=0), y).predict_proba(doses)
    assert_allclose(found, special.softmax(logs, axis=1), atol=0.06)  # four standard errors


@both
def test_class_weights_multiply_the_odds(classes):
    expected = chances(classes) / np.bincount(LABELS[classes])
    expected /= expected.sum(axis=1, keepdims=True)
    assert_allclose(chances(classes, class_weight="balanced"), expected)
    given = compute_sample_weight("balanced", LABELS[classes])
    assert_allclose(chances(classes, given), expected, atol=1e-3)
    model = Classifier(class_weight={0: 9}).fit(X, LABELS[classes])
    found, plain = model.predict_proba(SITES), chances(classes)
    assert_allclose(found[:, 0] / found[:, 1], 9 * plain[:, 0] / plain[:, 1])
    assert_allclose(np.mean(model.sample_y(SITES[:20], 500) == 0), found[:20, 0].mean(), atol=0.03)


@both
def test_a_class_of_no_weight_keeps_its_column(classes):
    y = np.append(np.zeros(9, dtype=int), 1 + LABELS[classes])
    rows, expected = np.vstack([SITES[:9], X]), chances(classes)
    for model in Classifier().fit(rows, y, y > 0), Classifier(class_weight={0: 0}).fit(rows, y):
        assert model.classes_.tolist() == list(range(classes + 1))
        assert_allclose(model.predict_proba(SITES), np.insert(expected, 0, 0, axis=1), atol=1e-12)
        for table in model.decision_function(SITES), *model.latent_mean_and_variance(SITES):
            assert np.isfinite(table).sum(axis=0).tolist() == [len(SITES)] * (classes + 1)
        assert set(model.sample_y(SITES[:30], 9).ravel()) == set(model.classes_[1:])


@pytest.mark.parametrize("given", ["even", [1, 2], {0: -1}, {0: np.nan}, {0: 0, 1: 0}, {7: 1}])
def test_bad_class_weights_are_refused(given):
    with pytest.raises(ValueError, match="class_weight"):
        chances(2, class_weight=given)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_boosting_keeps_the_accuracy(seed):
    rows, y = make_moons(1300, noise=0.3, random_state=seed)
    boosted = AdaBoostClassifier(Classifier(), n_estimators=5).fit(rows[:300], y[:300])
    assert boosted.score(rows[300:], y[300:]) > 0.86
