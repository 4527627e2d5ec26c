"""device="cuda" on the public estimators."""

import pickle
from functools import partial

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from sklearn_lagp import ExhaustiveALCSearch, LocalApproxGPRegressor
from sklearn_lagp._fit.selection.effort import LADDER
from sklearn_lagp._gpu.call import Call
from sklearn_lagp._parallel import dispatch

from .. import test_reference as reference
from ..helpers import DATA, covered, problem, rmse
from ..saving.save_models import X_NEW

X, y, SITES, _ = problem(400, 3, noise=0.01, sites=40)


@pytest.fixture
def launched(gpu, monkeypatch):
    """The name of each kernel that runs, and its count of sites."""
    seen, launch = [], Call.launch

    def noting(call, kernel, job, count, *sizes):
        seen.append((kernel, count))
        launch(call, kernel, job, count, *sizes)

    monkeypatch.setattr(Call, "launch", noting)
    return seen


def classic(**options):
    return LocalApproxGPRegressor.classic(n=12, **{"search": "nn", "device": "cuda"} | options)


@pytest.mark.parametrize(
    "check",
    [
        (reference.test_fixed_theta, "nn_fixed", "nn"),
        (reference.test_fixed_theta, "alc_fixed", reference.ALC),
        (reference.test_local_theta, "nn_mle", "nn", 1),
        (reference.test_local_theta, "alc_mle", reference.ALC, 1),
        (reference.test_local_theta, "alc_stage2", reference.ALC, 2),
        *(
            (reference.test_searches_whose_designs_differ_in_detail, "rays_fixed", search, 0.01)
            for search in (reference.RaySearch(rays=3), reference.RaySearch(rays=3, snap="nearest"))
        ),
        (reference.test_separable_theta_reaches_as_high_a_posterior,),
        (reference.test_local_nugget_reaches_as_high_a_posterior,),
    ],
)
def test_classic_mode_meets_the_reference(launched, monkeypatch, check):
    on_gpu = partial(LocalApproxGPRegressor.classic, device="cuda")
    monkeypatch.setattr(LocalApproxGPRegressor, "classic", on_gpu)
    check[0](*check[1:])
    assert ("Predict", 40) in launched


@pytest.mark.parametrize(("mean", "kernel"), [("constant", "Predict"), ("subset", "Expand")])
def test_a_default_model_predicts_alike_on_both(trended, launched, mean, kernel):
    on_cpu, sites = clone(trended[0]).set_params(mean=mean).fit(*trended[1:3]), trended[3][:12]
    on_gpu = pickle.loads(pickle.dumps(on_cpu)).set_params(device="cuda")
    found, expected = (each.predict(sites, return_std=True) for each in (on_gpu, on_cpu))
    assert_allclose(found, expected, rtol=1e-6)
    assert {"Nearest", kernel, "LastStep"} <= {name for name, _ in launched}
    assert_allclose(on_gpu.predict_gradient(sites), on_cpu.predict_gradient(sites), rtol=1e-6)


#: Between them, they have each part that a fit can give a model.
SAVED = """
    additive beam binomial classifier coarse_column components cycle exact_trend groups growing_pool
    joint level_errors lines local_nugget patches patches_on_lines poisson replicates sparse_trend
    student_t warp
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", SAVED.split())
def test_saved_models_predict_alike_on_both(launched, name):
    def answers(device):
        model = pickle.loads((DATA / "format9" / f"{name}.pickle").read_bytes())[0]
        model.set_params(device=device)
        return model.predict_proba(X_NEW) if name == "classifier" else model.predict(X_NEW, True)

    assert_allclose(answers("cuda"), answers("cpu"), rtol=1e-6, atol=1e-9)
    assert launched


def test_chunks_and_threads_change_nothing(launched, monkeypatch):
    whole = classic().fit(X, y).predict(SITES, return_std=True)
    assert {count for kernel, count in launched if kernel == "Predict"} == {40}
    launched.clear()
    monkeypatch.setattr(dispatch, "_GPU_CHUNKS", (7, 7))
    assert_array_equal(classic(n_jobs=3).fit(X, y).predict(SITES, return_std=True), whole)
    assert max(count for _, count in launched) == 7


@pytest.mark.usefixtures("gpu")
def test_a_saved_model_holds_nothing_of_the_device():
    used, unused = classic().fit(X, y), classic(device="cpu").fit(X, y)
    mean = used.predict(SITES)
    saved = pickle.dumps(used.set_params(device="cpu"))
    assert len(saved) == len(pickle.dumps(unused))
    assert_allclose(pickle.loads(saved).predict(SITES), mean, rtol=1e-7)


def test_a_grid_search_on_threads(launched):
    with joblib.parallel_config("threading"):
        on_gpu, on_cpu = (
            GridSearchCV(classic(device=device), {"n": [5, 9]}, cv=2, n_jobs=2).fit(X[:80], y[:80])
            for device in ("cuda", "cpu")
        )
    assert_allclose(*(each.cv_results_["mean_test_score"] for each in (on_gpu, on_cpu)))
    assert launched.count(("Predict", 40)) == 4


def test_dask_workers_use_their_gpu(launched):
    distributed = pytest.importorskip("distributed")
    model = classic().fit(X, y)
    options = {"processes": False, "n_workers": 2, "dashboard_address": None}
    with distributed.Client(**options), joblib.parallel_config("dask"):
        found = model.predict(SITES)
    assert ("Predict", 40) in launched
    assert_array_equal(found, model.predict(SITES))


@pytest.mark.slow
def test_a_whole_fit_is_as_good_as_the_cpus(launched):
    X, y, sites, truth = problem(1200, 3, noise=0.05, sites=300)
    on_cpu = LocalApproxGPRegressor(15).fit(X, y)
    on_gpu = clone(on_cpu).set_params(device="cuda").fit(X, y)
    assert sum(count for kernel, count in launched if kernel == "Predict") > 500
    errors = [rmse(each.predict(sites), truth) for each in (on_gpu, on_cpu)]
    assert errors[0] == pytest.approx(errors[1], rel=0.01)
    noisy = np.random.default_rng(1).normal(truth, 0.05)
    assert covered(on_gpu, sites, noisy) == pytest.approx(covered(on_cpu, sites, noisy), abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "each"), LADDER)
def test_every_rung_runs_there(launched, n, each):
    search = ExhaustiveALCSearch(n_candidates=n * each) if each > 1 else "nn"
    model = LocalApproxGPRegressor(n, search=search, inference="global", mean="constant").fit(X, y)
    mean, std = model.predict(SITES[:8], return_std=True)
    there = model.set_params(device="cuda").predict(SITES[:8], return_std=True)
    assert launched
    assert_allclose(there, (mean, std), atol=0.02 * std.min())
