"""Pickles of optimisers, results and scorers. Those under data/results9 never change."""

import io
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_lagp import metrics, saving

from ..helpers import DATA


class PublicNamesOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert not (module.startswith("sklearn_lagp") and "._" in f"{module}.{name}"), name
        return super().find_class(module, name)


def committed(name):
    """What version 0.1.0 saved, under "saved", and what that gave at the time."""
    return pickle.loads((DATA / "results9" / f"{name}.pickle").read_bytes())


@pytest.fixture(params=["as released", "saved again"])
def load(request):
    def saved_again(name):
        return PublicNamesOnly(io.BytesIO(pickle.dumps(committed(name)))).load()

    return committed if request.param == "as released" else saved_again


@pytest.mark.parametrize("name", ["calibration", "calibration_of_curves"])
def test_a_calibration_predicts_as_it_did(load, name):
    case = load(name)
    result, (mean, std) = case["saved"], case["expected"]
    new_mean, new_std = result.predict(case["sites"], return_std=True)
    assert np.abs((new_mean - mean) / std).max() < 0.02
    assert_allclose(new_std, std, rtol=0.02)
    assert_array_equal(result.best, case["best"])


def test_an_optimizer_goes_on(load):
    case = load("optimizer")
    optimizer = case["saved"]
    assert_array_equal(optimizer.pending, case["pending"])
    assert_array_equal(optimizer.result().x, case["best"])
    for _ in range(4):
        runs = optimizer.ask()
        optimizer.tell(runs, ((runs - 0.7) ** 2).sum(axis=1), runs[:, 0] - 1.5)
    assert_allclose(optimizer.result().x, 0.7, atol=0.03)


def test_indices_and_probabilities_open(load):
    case = load("studies")
    indices, probability = case["saved"]
    assert_array_equal(indices.first_order, case["first_order"])
    assert probability.interval == case["interval"]


def test_a_grid_search_scores_as_it_did_and_fits_again(load):
    case = load("search")
    search, X, y = case["saved"], case["X"], case["y"]
    assert {name: score(search, X, y) for name, score in search.scoring.items()} == pytest.approx(
        case["expected"], rel=0.02
    )
    assert search.score(X, y) == metrics.crps_scorer(search, X, y)
    assert clone(search).fit(X, y).best_score_ < 0
    for name, request in ("weighted", True), ("crps_scorer", False):
        routing = search.scoring[name].get_metadata_routing()
        assert routing.score.requests == {"sample_weight": request}


def test_a_result_of_a_newer_format_is_refused(monkeypatch):
    result = committed("calibration")["saved"]
    with monkeypatch.context() as patch:
        patch.setattr(saving, "FORMAT", saving.FORMAT + 1)
        saved = pickle.dumps(result)
    with pytest.raises(ValueError, match="Upgrade sklearn-lagp"):
        pickle.loads(saved)


def test_a_distribution_and_a_summary_open():
    case = committed("reports")
    assert_allclose(case["saved"][0].cdf(2), case["cdf"])
    assert case["saved"][1] == case["text"]
