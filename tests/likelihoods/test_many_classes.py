"""More than two classes, against known probabilities."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

from sklearn_lagp import LocalApproxGPClassifier as Classifier
from sklearn_lagp import classifier
from sklearn_lagp._estimator.views import for_maps

from ..helpers import DATA, quick_only_for, wave

SEEDS = quick_only_for(0, range(6))


@pytest.fixture(autouse=True)
def one_kernel(monkeypatch):
    """Small tables keep the tests quick."""
    monkeypatch.setattr(classifier, "_FEW_LABELS", 0)


def overlapping(X):
    return np.column_stack([0 * X[:, 0], 2 * wave(X[:, :2]), 6 * X[:, 1] - 3])


def no_signal(X):
    return np.log([0.6, 0.25, 0.1, 0.05]) + 0 * X[:, :1]


def with_a_hot_spot(X):
    rare = -6 + 9 * np.exp(-((X - 0.3) ** 2).sum(axis=1) / 0.03)
    return np.column_stack([0 * rare, 2 * wave(X), rare])


def cells(X):
    """Twelve classes, with narrow boundaries."""
    centres = np.argwhere(np.ones((3, 4))) / [3, 4] + [1 / 6, 1 / 8]
    return -200 * ((X[:, None, :2] - centres) ** 2).sum(axis=2)


def drawn(logs, rng):
    return (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)


def divergence(logs, found):
    """The log loss beyond that of the true probabilities."""
    return special.rel_entr(special.softmax(logs, axis=1), found).sum(axis=1).mean()


def case(function, rows, columns, seed, **options):
    rng = np.random.default_rng(seed)
    X, sites = rng.random((rows, columns)), rng.random((500, columns))
    y = drawn(function(X), rng)
    return Classifier(**options).fit(X, y), sites, np.bincount(y) / rows


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("function", "rows", "columns", "share"),
    [
        (overlapping, 60, 2, 0.6),
        (overlapping, 1000, 2, 0.08),
        (overlapping, 600, 8, 0.2),
        (cells, 600, 6, 0.1),
    ],
)
def test_little_of_the_base_rates_loss_is_left(function, rows, columns, share, seed):
    model, sites, rates = case(function, rows, columns, seed)
    logs = function(sites)
    assert divergence(logs, model.predict_proba(sites)) < share * divergence(logs, rates)
    far = model.predict_proba(np.full((2, columns), [[1e4], [-1e9]]))
    assert_allclose(far, [rates, rates], atol=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_without_signal_the_base_rates_stand(seed):
    model, sites, rates = case(no_signal, 300, 5, seed)
    assert divergence(np.log(rates) + 0 * sites[:, :1], model.predict_proba(sites)) < 0.02


@pytest.mark.parametrize("seed", SEEDS)
def test_a_rare_class_is_found_where_it_lives(seed):
    model, sites, rates = case(with_a_hot_spot, 1500, 2, seed)
    away = model.predict_proba(sites[np.hypot(*(sites - 0.3).T) > 0.3])[:, 2].mean()
    assert away / 0.75 < rates[2] < 0.03
    assert model.predict_proba([[0.3, 0.3]])[0, 2] > 5 * rates[2]


@pytest.mark.parametrize("seed", SEEDS)
def test_categories_have_effects_and_a_new_one_has_none(seed):
    rng = np.random.default_rng(seed)
    X, code = rng.random((1200, 2)), rng.integers(3, size=1200)
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "soil": np.array([*"xyz"])[code]})
    logs = overlapping(X) + 3 * np.eye(3)[code]
    model = Classifier().fit(frame[:600], drawn(logs, rng)[:600])
    assert divergence(logs[600:], model.predict_proba(frame[600:])) < 0.08

    table, soils = 0.1 + 0.7 * np.eye(3), pd.DataFrame({"soil": [*"xyzw"]})
    model = Classifier().fit(frame[["soil"]], drawn(np.log(table)[code], rng))
    assert_allclose(model.predict_proba(soils[:3]), table, atol=0.07)
    assert_allclose(model.predict_proba(soils[3:]), 1 / 3, atol=0.07)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_subject_that_is_labelled_many_times_counts_once(seed):
    rng = np.random.default_rng(seed)
    X, sites, subject = rng.random((150, 2)), rng.random((500, 2)), np.arange(150).repeat(5)
    y = drawn(overlapping(X), rng)[subject]
    model = Classifier().fit(rng.normal(X[subject], 0.005), y, groups=subject)
    assert divergence(overlapping(sites), model.predict_proba(sites)) < 0.12
    assert "away from them" in model.summary()


def test_patches_agree_with_single_sites_and_no_result_depends_on_the_batch():
    model, sites, _ = case(cells, 500, 2, 0)
    patched = case(cells, 500, 2, 0, patches=True)[0]
    found = patched.predict_proba(sites)
    assert 0 < np.abs(found - model.predict_proba(sites)).max() < 0.05
    assert_array_equal(for_maps(model).predict_proba(sites), found)
    for each in model, patched:
        batch = each.predict_proba(sites)
        again = pickle.loads(pickle.dumps(each)).set_params(n_jobs=2)
        assert_array_equal(again.predict_proba(sites), batch)
        assert_array_equal([each.predict_proba([site])[0] for site in sites[:9]], batch[:9])


def test_reports_describe_every_class():
    model, sites, _ = case(overlapping, 600, 3, 0)
    assert model.scales_.shape == (3, 3)
    assert len(model.covariance_) == 3
    assert "class 2: range of x1" in model.parameters()["name"]
    assert model.summary().splitlines()[-1].startswith("x2")  # the least relevant
    mean, variance = model.latent_mean_and_variance(np.vstack([sites, [50, 50, 50]]))
    assert_allclose(special.expit(mean[:-1]), model.predict_proba(sites))
    error = mean[:-1] - special.logit(special.softmax(overlapping(sites), axis=1))
    assert np.mean(error**2 < 4 * variance[:-1]) > 0.6
    assert np.all(variance[-1] > 2 * variance[:-1].mean(axis=0))


def test_tiny_tables_and_given_kernels():
    assert_array_equal(Classifier().fit(np.eye(3), [4, 5, 6]).predict(np.eye(3)), [4, 5, 6])
    model = Classifier().fit(np.ones((4, 1)), [0, 0, 1, 2])
    assert_allclose(model.predict_proba([[1]]), [[0.5, 0.25, 0.25]])
    model, sites, _ = case(overlapping, 300, 2, 0, kernel=RBF(0.3, "fixed"), calibrate=False)
    assert divergence(overlapping(sites), model.predict_proba(sites)) < 0.1
    with pytest.raises(ValueError, match="WhiteKernel"):
        case(overlapping, 30, 2, 0, kernel=RBF() + WhiteKernel())


@pytest.mark.parametrize("version", [8, 9])
def test_a_saved_model_of_each_class_against_the_rest_still_draws(version):
    model = pickle.loads((DATA / f"format{version}" / "classifier.pickle").read_bytes())[0]
    sites = np.random.default_rng(0).random((5, 2))
    shares = (model.sample_y(sites, 10_000)[:, :, None] == model.classes_).mean(axis=1)
    assert_allclose(shares, model.predict_proba(sites), atol=0.02)
