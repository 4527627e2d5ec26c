import io
import pickle
import subprocess
import sys
from dataclasses import replace
from unittest import mock

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from sklearn_lagp import LocalApproxGPRegressor, LocalPrediction, datasets, emulation, saving
from sklearn_lagp._gp.data import TrainingData
from sklearn_lagp._predictors.pointwise import PointwisePredictor

from ..helpers import DATA, problem
from .save_models import (
    FITS,
    NAMES,
    SINCE_FORMAT_3,
    SINCE_FORMAT_4,
    SINCE_FORMAT_5,
    SINCE_FORMAT_8,
    SINCE_FORMAT_11,
    SINCE_FORMAT_12,
    X_NEW,
    half_interval,
    outputs,
    places,
    table,
    y_NEW,
)


@pytest.mark.parametrize("way", ["pickle", "joblib", "memory map"])
def test_round_trip(way, trended, tmp_path):
    model, X, y, sites, _ = trended
    joblib.dump(model, tmp_path / "model")
    if way == "pickle":
        loaded = pickle.loads(pickle.dumps(model))
    else:
        loaded = joblib.load(tmp_path / "model", mmap_mode="r" if way == "memory map" else None)
    assert isinstance(loaded._targets[0].predictor.data.index.leaves, np.memmap) == (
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
            "to_saved",
            lambda self: {**vars(self), "index": {"layout": 0, "nodes": []}},
        )
        saved = pickle.dumps(model)
    assert_array_equal(pickle.loads(saved).predict(sites, True), model.predict(sites, True))


def test_a_newer_format_is_refused(trended, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(saving, "FORMAT", saving.FORMAT + 1)
        saved = pickle.dumps(trended[0])
    with pytest.raises(ValueError, match=r"saved in format version \d+.* Upgrade sklearn-lagp"):
        pickle.loads(saved)


def committed(version, name):
    """A saved model, and its outputs at the time."""
    return pickle.loads((DATA / f"format{version}" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("version", range(1, saving.FORMAT + 1))
@pytest.mark.parametrize("name", NAMES)
def test_models_of_every_format_still_open(version, name):
    model, expected = committed(version, name)
    for found, values in zip(outputs(model), expected, strict=True):
        assert_allclose(found, values, rtol=1e-4, atol=1e-6)
    if name == "classic":
        assert model.partial_fit(X_NEW, y_NEW).predict_local(X_NEW).design[0, 0] == 40


def nudged(step):
    """Within it, each design is chosen a step from its site. So small a step only breaks ties."""
    select = PointwisePredictor.select

    def beside(self, sites, n):
        direction = np.sqrt(2 + np.arange(sites.X.shape[1]))  # square to no line of a grid
        return select(self, replace(sites, X=sites.X + step * direction), n)

    return mock.patch.object(PointwisePredictor, "select", beside)


def loo_with_ties_as_saved(model, saved):
    """Where a row and its mirror image are equally good for a design, rounding picks one.

    The saved outputs hold one compiler's picks for one instruction set. A row may differ from them
    only if a nudge one way gives today's mean and std, and the other way gives the saved ones.
    """

    def same(a, b):
        return np.isclose(a, b, rtol=1e-4, atol=1e-6).all(axis=0)

    found = now = model.predict_loo()
    with nudged(1e-10):
        ahead = model.predict_loo()
    with nudged(-1e-10):
        behind = model.predict_loo()
    for one, other in (ahead, behind), (behind, ahead):
        found = np.where(same(now, one) & same(other, saved), other, found)
    return found


#: Their rows are evenly spaced on straight lines.
WITH_TIES = {(3, "lines"), (4, "lines"), (5, "lines")}


@pytest.mark.parametrize(
    "name",
    sorted(
        {file.stem for file in DATA.glob(f"format{saving.FORMAT}/*")}
        - {"places", "table", "campaign"}
    ),
)
def test_the_newest_samples_do_not_depend_on_how_ties_fall(name):
    model, expected = committed(saving.FORMAT, name)
    for step in 1e-10, -1e-10:
        with nudged(step):
            for found, values in zip(outputs(model), expected, strict=False):
                assert_allclose(found, values, rtol=1e-4, atol=1e-6)


def reopened(version, name):
    """The model, once it has predicted as it did and saved again without private names."""
    model, expected = committed(version, name)
    found = [*outputs(model), half_interval(model)]
    if (version, name) in WITH_TIES:
        found[2:4] = loo_with_ties_as_saved(model, expected[2:4])
    for now, before in zip(found, expected, strict=True):
        assert_allclose(now, before, rtol=1e-4, atol=1e-6)
    assert not [each for each in Spy(pickle.dumps(model)).names if "._" in each]
    return model


@pytest.mark.parametrize("version", range(3, saving.FORMAT + 1))
@pytest.mark.parametrize("name", SINCE_FORMAT_3)
def test_models_of_data_with_voids_still_open(version, name):
    model = reopened(version, name)
    data = model._targets[0].predictor.data
    assert name != "lines" or (data.terms and data.thinned)


@pytest.mark.parametrize("version", range(4, saving.FORMAT + 1))
@pytest.mark.parametrize("name", SINCE_FORMAT_4)
def test_models_with_structure_still_open(version, name):
    model = reopened(version, name)
    assert SINCE_FORMAT_4[name][0] in model.summary()


@pytest.mark.parametrize("version", range(5, saving.FORMAT + 1))
@pytest.mark.parametrize("name", SINCE_FORMAT_5)
def test_models_with_patches_components_or_a_growing_pool_still_open(version, name):
    assert ("patches" in reopened(version, name).summary()) == name.startswith("patches")


@pytest.mark.parametrize("version", range(6, saving.FORMAT + 1))
def test_models_of_lines_with_level_errors_still_open(version):
    (target,) = reopened(version, "level_errors")._targets
    assert target.corrections.calibration.level_variance > 0.01
    assert target.predictor.lines.metric is not None


@pytest.mark.parametrize("version", range(6, saving.FORMAT + 1))
def test_models_with_a_coarse_column_still_open(version):
    (between,) = reopened(version, "coarse_column")._targets[0].corrections.guards.between
    assert between.slope > 0


@pytest.mark.parametrize("version", range(7, saving.FORMAT + 1))
def test_models_keep_their_estimates_and_their_doubt_off_a_line(version):
    model = reopened(version, "equal_columns")
    assert model.predict([[0.1, 0.9]], True)[1] > 0.3
    table = model.parameters()
    assert np.all((table["low"] < table["estimate"]) & (table["estimate"] < table["high"]))


@pytest.mark.parametrize(
    ("version", "name", "words"),
    [
        (version, name, words)
        for first, samples in {8: SINCE_FORMAT_8, 11: SINCE_FORMAT_11, 12: SINCE_FORMAT_12}.items()
        for name, (words, _) in samples.items()
        for version in range(first, saving.FORMAT + 1)
    ],
)
def test_models_of_each_later_kind_still_open_and_say_what_they_are(version, name, words):
    assert words in reopened(version, name).summary()


@pytest.mark.parametrize("version", range(9, saving.FORMAT + 1))
def test_models_with_an_approximate_search_still_open(version):
    data = reopened(version, "beam")._targets[0].predictor.data
    assert data.approximate
    assert data.index.beam == 13


@pytest.mark.parametrize("version", range(10, saving.FORMAT + 1))
@pytest.mark.parametrize(
    ("name", "kind"), [("chained", "Chained"), ("many_classes", "ClassTarget")]
)
def test_chained_outputs_and_classes_under_one_kernel_still_open(version, name, kind):
    assert kind in [type(each).__name__ for each in reopened(version, name)._targets]


@pytest.mark.parametrize("version", range(12, saving.FORMAT + 1))
def test_a_campaign_of_mixed_inputs_goes_on(version):
    optimizer, result, field, (mean, std) = committed(version, "campaign")
    new_mean, new_std = result.predict(pd.DataFrame(field), return_std=True)
    assert np.abs((new_mean - mean) / std).max() < 0.02
    assert_allclose(new_std, std, rtol=0.02)
    assert optimizer.result().nfev == 30
    assert optimizer.ask().iloc[0][["side", "ribs"]].tolist() == ["south", 1]


@pytest.mark.parametrize("version", range(1, saving.FORMAT + 1))
def test_an_exact_gp_of_any_format_can_be_saved_again(version):
    model, expected = committed(version, "exact_trend")
    for found, values in zip(outputs(pickle.loads(pickle.dumps(model))), expected, strict=True):
        assert_allclose(found, values, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("version", range(8, saving.FORMAT + 1))
def test_only_later_censored_models_doubt_their_depth(version):
    observation = reopened(version, "censored")._targets[0].observation
    assert (observation.extrapolation is None) == (version < 13)


def test_an_emulator_saves_little_more_than_its_rows_and_predicts_the_same():
    X, y = datasets.make_borehole(900, random_state=0)
    saved = pickle.dumps(model := LocalApproxGPRegressor().fit(X[:800], y[:800]))
    assert len(saved) < 300_000
    assert_array_equal(pickle.loads(saved).predict(X[800:], True), model.predict(X[800:], True))


def test_a_std_near_rounding_error_does_not_depend_on_a_new_factor(monkeypatch):
    X, y, sites, _ = problem(200)
    saved = pickle.dumps(model := LocalApproxGPRegressor().fit(X, y))
    monkeypatch.delattr("sklearn_lagp._trends.exact.cholesky")
    assert_array_equal(pickle.loads(saved).predict(sites, True), model.predict(sites, True))


@pytest.mark.parametrize("version", range(1, 9))
def test_older_models_still_search_exactly(version):
    model = committed(version, "local_nugget")[0].partial_fit(X_NEW, y_NEW)
    assert not model._targets[0].predictor.data.approximate


@pytest.mark.parametrize("version", range(1, 7))
@pytest.mark.parametrize("name", ["exact_trend", "sparse_trend", "known_noise", "local_nugget"])
def test_models_of_the_earlier_learner_report_and_take_new_rows(version, name):
    model = committed(version, name)[0]
    assert np.isfinite(model.log_marginal_likelihood()).all()
    assert np.isnan(model.parameters()["low"]).all()
    assert np.all(model.parameters()["estimate"] > 0)
    before = model.predict(X_NEW)
    model.partial_fit(X_NEW, before + 1, noise_variance=0.01 if name == "known_noise" else None)
    assert np.all(np.arange(40, 45) == model.predict_local(X_NEW).design[:, 0].T)
    assert np.mean(model.predict(X_NEW) - before) > 0.05
    assert model.summary().count("45 rows") == len(model._targets)


@pytest.mark.parametrize("version", range(4, saving.FORMAT + 1))
def test_models_of_weighted_frames_still_open(version):
    model, expected = committed(version, "table")
    found = [*model.predict(table(X_NEW), True), *model.predict_loo()]
    for now, before in zip(found, expected, strict=True):
        assert_allclose(now, before, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("version", range(8, saving.FORMAT + 1))
def test_models_of_geometry_still_open(version):
    pytest.importorskip("geopandas")
    for size, (model, expected) in committed(version, "places").items():
        assert_allclose(model.predict(places(X_NEW, size).to_crs(3832)), expected, atol=1e-5)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_older_models_of_few_rows_take_weighted_ones(version):
    model = committed(version, "few_rows")[0].partial_fit(X_NEW, y_NEW, sample_weight=[9] * 5)
    assert_allclose(model.predict(X_NEW), y_NEW, atol=0.01)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_older_models_have_the_newer_parameters_and_attributes(version):
    model = committed(version, "sparse_trend")[0]
    assert clone(model).get_params()["outliers"] == "auto"
    assert model.covariance_(X_NEW).shape == (5, 5)
    assert model.partial_fit(X_NEW, y_NEW).outliers_.tolist() == [False] * 45


@pytest.mark.parametrize("version", [1, 2])
def test_older_models_keep_their_student_t_intervals_and_summary(version):
    model = committed(version, "sparse_trend")[0]
    out = model.predict_local(X_NEW)
    half = stats.t.ppf(0.75, out.df) * np.sqrt(1 - 2 / out.df) * out.std
    assert_allclose(model.predict_interval(X_NEW, 0.5), [out.mean - half, out.mean + half])
    assert "among the rows" in model.summary()
    assert "away" not in model.summary()


@pytest.mark.parametrize(("version", "snap"), [(1, "nearest"), (2, "best")])
def test_rays_keep_the_rule_that_they_were_calibrated_with(version, snap):
    model = pickle.loads(pickle.dumps(committed(version, "sparse_trend")[0]))
    assert model._targets[0].predictor.method.search.get_params()["snap"] == snap


def test_format_1_still_reports_the_nugget_of_a_sole_trend():
    model = committed(1, "exact_trend")[0]
    assert_array_equal(model.predict_local(X_NEW).nugget[0], model.nugget_)
    assert model.nugget_.max() < 1
    assert_array_equal(committed(1, "sparse_trend")[0].predict_local(X_NEW).nugget, 0.1)


class Spy(pickle.Unpickler):
    """Lists the names of ours that a pickle uses."""

    def __init__(self, saved):
        super().__init__(io.BytesIO(saved))
        self.names = []
        self.load()

    def find_class(self, module, name):
        if module.startswith("sklearn_lagp"):
            self.names.append(f"{module}.{name}")
        return super().find_class(module, name)


@pytest.mark.parametrize("name", NAMES)
def test_the_format_names_nothing_private(name):
    for model in FITS[name](), committed(1, name)[0]:
        names = Spy(pickle.dumps(model)).names
        assert "sklearn_lagp.saving.new_estimator" in names
        for module, _, member in (each.rpartition(".") for each in names):
            assert "._" not in module
            assert member in sys.modules[module].__all__


@pytest.mark.parametrize("name", NAMES)
def test_arrays_that_arrive_unaligned_are_aligned(name):
    model, buffers = FITS[name](), []
    saved = pickle.dumps(model, protocol=5, buffer_callback=buffers.append)
    shifted = [memoryview(bytearray(b"-" + bytes(each.raw())))[1:] for each in buffers]
    for found, expected in zip(
        outputs(pickle.loads(saved, buffers=shifted)), outputs(model), strict=True
    ):
        assert_array_equal(found, expected)


def test_an_old_format_opens_before_the_package_is_imported():
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer)[0].mean_)"
    saved = (DATA / "format1" / "sparse_trend.pickle").read_bytes()
    found = subprocess.run([sys.executable, "-c", script], input=saved, capture_output=True)
    assert found.stdout.split() == [b"subset"]


def test_a_record_pickled_under_its_old_module_opens():
    assert pickle.loads(b"csklearn_lagp._base\nLocalPrediction\n.") is LocalPrediction


@pytest.mark.parametrize("version", [1, 2])
def test_older_models_can_be_calibrated(version):
    model, x = committed(version, "known_noise")[0], np.linspace(0, 1, 9)
    y = model.predict(np.column_stack([x, np.full(9, 0.5)]))
    assert_allclose(emulation.calibrate(model, x, y, discrepancy=False).best, 0.5, atol=0.05)
