import _thread
import os
import signal
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import astuple
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.dummy import DummyRegressor
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_lagp import FixedTheta, Inference, LocalApproxGPRegressor, LocalTheta, Search
from sklearn_lagp._parallel import dispatch, one_blas_thread

from ..helpers import SEARCHES, problem


class Reports(Inference):
    """Smuggles a fact about the worker out as theta."""

    def __init__(self, fact):
        self.fact = fact

    def infer(self, data, sites, design):
        return np.full(len(design), self.fact(data))


def blas_threads(data=None):
    return max(
        (pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"), default=1
    )


def facts(fact, rows=300, **parameters):
    X, y, sites, _ = problem(rows, sites=64)
    model = LocalApproxGPRegressor.classic(n=5, search="nn", inference=Reports(fact), **parameters)
    return set(model.fit(X, y).predict_local(sites).theta)


def assert_same(first, second):
    for a, b in zip(astuple(first), astuple(second), strict=True):
        assert_array_equal(a, b)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(
    "options", [{}, {"nugget": "local", "inference": LocalTheta(separable=True)}]
)
def test_results_ignore_order_subset_and_chunks(search, options, monkeypatch):
    X, y, sites, _ = problem(300, 3, noise=0.05, sites=61)
    model = LocalApproxGPRegressor.classic(n=12, search=search, stage=2, **options).fit(X, y)
    whole = model.predict_local(sites)
    monkeypatch.setattr(dispatch, "FIRST_CHUNK", 3)
    monkeypatch.setattr(dispatch, "LARGEST_CHUNK", 3)
    monkeypatch.setattr(dispatch, "_BLOCK", 20)
    for chosen in (np.arange(61)[::-1], [17], [5, 5, 60, 1]):
        part = model.set_params(n_jobs=2).predict_local(sites[chosen])
        assert_same(part, type(whole)(*(field[chosen] for field in astuple(whole))))


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing", "sequential"])
def test_results_ignore_the_backend(backend, trended):
    model, _, _, sites, _ = trended
    with joblib.parallel_config(backend=backend, n_jobs=2):
        found = model.predict_local(sites)
    assert_same(found, model.predict_local(sites))
    assert found.mean[7] == model.predict(sites[7:8])[0]


def test_fit_ignores_n_jobs(trended):
    model, X, y, sites, _ = trended
    assert_same(
        copy(model).set_params(n_jobs=2).fit(X, y).predict_local(sites), model.predict_local(sites)
    )


def test_threads_are_the_default_and_parallel_config_is_obeyed():
    def on_main_thread(data):
        return 1 + (threading.current_thread() is threading.main_thread())

    assert facts(on_main_thread) == {2}
    assert facts(on_main_thread, n_jobs=2) == {1}
    assert facts(lambda data: os.getpid(), n_jobs=2) == {os.getpid()}
    with joblib.parallel_config(n_jobs=2):
        assert facts(on_main_thread) == {1}
    with joblib.parallel_config(backend="loky", n_jobs=2):
        assert os.getpid() not in facts(lambda data: os.getpid())


def test_process_workers_map_the_training_data():
    def mapped(data):
        return 1 + all(isinstance(array, np.memmap) for array in (data.X, data.index.leaves))

    with joblib.parallel_config(backend="loky", n_jobs=2):
        assert facts(mapped, rows=100_000) == {2}


@pytest.fixture
def two_blas_threads():
    """Under OPENBLAS_NUM_THREADS=1, a limit that was missing or never lifted would not show."""
    with threadpool_limits(2, user_api="blas"):
        if blas_threads() != 2:
            pytest.skip("This BLAS has no threads to limit.")
        yield


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_blas_is_held_to_one_thread_and_released(two_blas_threads, n_jobs):
    assert facts(blas_threads, n_jobs=n_jobs) == {1}
    assert blas_threads() == 2


@pytest.mark.parametrize("patches", [False, True])
def test_a_users_code_has_one_blas_thread_for_one_site_too(two_blas_threads, patches):
    seen = []

    class Baseline(DummyRegressor):
        def predict(self, X):
            seen.append(("baseline", blas_threads()))
            return super().predict(X)

    def fact(data):
        seen.append(("inference", blas_threads()))
        return 1.0

    X, y, sites, _ = problem()
    options = {"mean": Baseline(), "inference": Reports(fact), "patches": patches}
    model = LocalApproxGPRegressor.classic(n=5, **options).fit(X, y)
    seen.clear()
    model.predict(sites[:1])
    assert set(seen) == {("baseline", 1), ("inference", 1)}
    assert blas_threads() == 2


def test_many_threads_share_one_model(trended, two_blas_threads):
    model, _, _, sites, _ = trended
    with ThreadPoolExecutor(8) as pool:
        parts = list(pool.map(model.predict, np.split(sites, 40)))
    assert_array_equal(np.concatenate(parts), model.predict(sites))
    assert blas_threads() == 2


def test_memory_grows_only_by_the_output(monkeypatch):
    monkeypatch.setattr(dispatch, "_BLOCK", 4096)
    monkeypatch.setattr(dispatch, "LARGEST_CHUNK", 256)
    X, y, sites, _ = problem(sites=200_000)
    model = LocalApproxGPRegressor.classic(n=10, search="nn", inference=FixedTheta(1)).fit(X, y)
    sites = sites.astype(np.float32)
    tracemalloc.start()
    mean = model.predict(sites)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * mean.nbytes


def test_verbose_shows_progress(capsys):
    X, y, sites, _ = problem()
    model = LocalApproxGPRegressor.classic().fit(X, y)
    model.predict(sites)
    assert not capsys.readouterr().err
    model.set_params(verbose=1).predict(sites)
    assert "40/40" in capsys.readouterr().err


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_drops_the_remaining_chunks(n_jobs, request):
    # A shell's background jobs start with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    seen, first = [], threading.Lock()

    class Interrupts(Search):
        def select(self, data, sites, n):
            seen.append(len(sites.X))
            if first.acquire(blocking=False):
                _thread.interrupt_main()
            return data.nearest(sites, n)

    X, y, sites, _ = problem(sites=500_000)
    model = LocalApproxGPRegressor.classic(search=Interrupts(), n_jobs=n_jobs).fit(X, y)
    with pytest.raises(KeyboardInterrupt):
        model.predict(sites)
    assert sum(seen) < 50_000


def test_a_preference_for_processes_is_obeyed():
    with joblib.parallel_config(prefer="processes"):
        assert os.getpid() not in facts(lambda data: os.getpid(), n_jobs=2)


def test_other_threads_can_limit_blas_after_a_fit():
    script = """
import threading
from threadpoolctl import threadpool_limits
from tests.parallel.test_dispatch import blas_threads, facts

def later():
    with threadpool_limits(1):
        print(blas_threads())
    print(int(*facts(blas_threads)), blas_threads() == before)

before = blas_threads()
facts(blas_threads)
threading.Thread(target=later).start()
"""
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    command, root = [sys.executable, "-c", script], Path(__file__).parents[2]
    found = subprocess.run(command, env=environment, cwd=root, capture_output=True, text=True)
    assert found.stdout.split() == ["1", "1", "True"], found.stderr


def test_blas_is_held_until_the_last_of_two_overlapping_calls_ends(two_blas_threads):
    started, first_ended = threading.Event(), threading.Event()

    def outlasts(data):
        started.set()
        first_ended.wait(30)
        return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        with one_blas_thread():
            second = pool.submit(facts, outlasts)
            started.wait(30)
        first_ended.set()
        assert second.result() == {1}
    assert blas_threads() == 2
