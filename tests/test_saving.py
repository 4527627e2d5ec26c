import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import _saving
from sklearn_lagp._data import TrainingData

from .helpers import DATA
from .save_models import NAMES, X_NEW, outputs, y_NEW


@pytest.mark.parametrize("way", ["pickle", "joblib", "memory map"])
def test_round_trip(way, trended, tmp_path):
    model, X, y, sites, _ = trended
    joblib.dump(model, tmp_path / "model")
    if way == "pickle":
        loaded = pickle.loads(pickle.dumps(model))
    else:
        loaded = joblib.load(tmp_path / "model", mmap_mode="r" if way == "memory map" else None)
    assert isinstance(loaded._targets[0].model.data.index.leaves, np.memmap) == (
        way == "memory map"
    )
    assert_array_equal(loaded.predict(sites, True), model.predict(sites, True))
    assert_array_equal(loaded.predict_loo(), model.predict_loo())
    assert len(loaded.partial_fit(X[:5] + 0.01, y[:5]).predict_loo()[0]) == len(y) + 5


def test_an_index_of_another_layout_is_rebuilt(trended, monkeypatch):
    model, _, _, sites, _ = trended
    with monkeypatch.context() as patch:
        patch.setattr(
            TrainingData,
            "__getstate__",
            lambda self: {**vars(self), "index": {"layout": 0, "nodes": []}},
        )
        saved = pickle.dumps(model)
    assert_array_equal(pickle.loads(saved).predict(sites, True), model.predict(sites, True))


def test_a_newer_format_is_refused(trended, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_saving, "FORMAT", _saving.FORMAT + 1)
        saved = pickle.dumps(trended[0])
    with pytest.raises(ValueError, match=r"saved in format version \d+.* Upgrade sklearn-lagp"):
        pickle.loads(saved)


def committed(version, name):
    """A saved model, and its outputs at the time."""
    return pickle.loads((DATA / f"format{version}" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("version", range(1, _saving.FORMAT + 1))
@pytest.mark.parametrize("name", NAMES)
def test_models_of_every_format_still_open(version, name):
    model, expected = committed(version, name)
    for found, values in zip(outputs(model), expected, strict=True):
        assert_allclose(found, values, rtol=1e-4, atol=1e-6)
    if name == "classic":
        assert model.partial_fit(X_NEW, y_NEW).predict_local(X_NEW).design[0, 0] == 40


@pytest.mark.parametrize(("version", "snap"), [(1, "nearest"), (2, "best")])
def test_rays_keep_the_rule_that_they_were_calibrated_with(version, snap):
    model = pickle.loads(pickle.dumps(committed(version, "sparse_trend")[0]))
    assert model._targets[0].model.search.get_params()["snap"] == snap


def test_format_1_still_reports_the_nugget_of_a_sole_trend():
    model = committed(1, "exact_trend")[0]
    assert_array_equal(model.predict_local(X_NEW).nugget[0], model.nugget_)
    assert model.nugget_.max() < 1
    assert_array_equal(committed(1, "sparse_trend")[0].predict_local(X_NEW).nugget, 0.1)
