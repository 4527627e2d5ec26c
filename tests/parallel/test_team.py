"""The threads of a fit."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_lagp import LocalApproxGPRegressor, NearestNeighborSearch
from sklearn_lagp._parallel import in_parts, team, team_of, thread_map

from .. import surveys
from ..helpers import problem


def test_nested_loops_keep_their_order_and_run_at_once():
    meeting = threading.Barrier(2, timeout=30)

    def outer(k):
        meeting.wait()
        return np.concatenate(in_parts(lambda part: k * np.arange(1000)[part], 1000))

    with team_of(2):
        assert_array_equal(thread_map(outer, [1, 2]), np.outer([1, 2], np.arange(1000)))


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_stops_all_the_threads(error):
    before, done = threading.active_count(), []

    def inner(k):
        if k == 5:
            raise error
        done.append(k)

    with pytest.raises(error), team_of(3):
        thread_map(lambda first: thread_map(inner, range(first, first + 10)), range(0, 10**7, 10))
    assert len(done) < 10**6
    assert threading.active_count() <= before


def test_an_error_leaves_no_thread_waiting_for_one_that_had_not_started(monkeypatch):
    caller, nested, delays, stuck = threading.get_ident(), threading.Event(), iter([0, 0.5]), []
    late = partial(ThreadPoolExecutor, initializer=lambda: time.sleep(next(delays)))
    monkeypatch.setattr(team, "ThreadPoolExecutor", late)
    monkeypatch.setattr(team, "wait", lambda futures: stuck.extend(wait(futures, 30).not_done))

    meeting = threading.Barrier(2, timeout=30)

    def outer(_):
        meeting.wait()
        if threading.get_ident() == caller:
            assert nested.wait(30)
            raise KeyboardInterrupt
        thread_map(lambda _: nested.set(), range(2))

    with pytest.raises(KeyboardInterrupt), team_of(3):
        thread_map(outer, range(2))
    assert not stuck


@pytest.mark.parametrize("lines", [False, True])
@pytest.mark.slow
def test_a_fit_is_the_same_on_any_number_of_threads(lines):
    rng = np.random.default_rng(0)
    X, y, sites, _ = surveys.crossing_tracks(rng, 10, 60) if lines else problem(1200, 3, 0.05)
    one, two = (LocalApproxGPRegressor(15, patches=True, n_jobs=k).fit(X, y) for k in (1, 2))
    assert_array_equal(one.predict(sites, True), two.predict(sites, True))


class Watching(NearestNeighborSearch):
    threads = frozenset()

    def select(self, data, sites, n):
        Watching.threads |= {threading.get_ident()}
        return super().select(data, sites, n)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_fit_uses_the_threads_asked_for_and_shows_progress(n_jobs, capsys):
    Watching.threads = frozenset()
    model = LocalApproxGPRegressor(search=Watching(), mean="constant", n_jobs=n_jobs, verbose=1)
    model.fit(*problem(2000, noise=0.1)[:2])
    assert (len(Watching.threads) > 1) == (min(n_jobs, joblib.cpu_count()) > 1)
    shown = capsys.readouterr().err
    assert "calibration" in shown
    assert "4/4" in shown
