"""Prediction on a real cluster of worker processes, on loopback."""

import contextlib
import os
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import BaggingRegressor
from sklearn.model_selection import cross_val_score

from sklearn_lagp import LocalApproxGPClassifier, LocalApproxGPRegressor, NearestNeighborSearch

from ..helpers import DATA, problem
from ..joint.cases import assays
from ..saving.save_models import X_NEW

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
from benchmarks.cluster import count_received_bytes, received_bytes  # noqa: E402


class Logs(NearestNeighborSearch):
    """Notes each chunk's process. If `fatal`, the worker that takes the third chunk dies."""

    def __init__(self, folder, fatal=False):
        self.folder = folder
        self.fatal = fatal

    def select(self, data, sites, n):
        log = Path(self.folder, "chunks")
        with log.open("a") as file:
            print(os.getpid(), file=file)
        if self.fatal and len(log.read_text().split()) >= 3:
            try:
                Path(self.folder, "killed").touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                os.kill(os.getpid(), 9)
        return super().select(data, sites, n)


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_patches_and_simulation_give_the_local_results(client):
    X, y, sites, _ = problem(400, noise=0.05, sites=5200)
    model = LocalApproxGPRegressor(10, mean="constant", patches=True).fit(X, y)
    expected = model.sample_y(sites)
    with joblib.parallel_config(backend="dask"):
        assert_array_equal(model.sample_y(sites), expected)


@pytest.mark.slow
def test_a_default_model_gives_the_local_results(client, trended):
    model, _, _, sites, _ = trended
    with joblib.parallel_config(backend="dask"):
        found = model.predict(sites, return_std=True)
    assert_array_equal(found, model.predict(sites, return_std=True))


@pytest.mark.slow
def test_classes_and_counts_give_the_local_results(client):
    X, y, sites, _ = problem(600, noise=0.3, sites=200)
    classes = LocalApproxGPClassifier(20).fit(X, y > 0)
    counts = LocalApproxGPRegressor(20, likelihood="poisson").fit(X, np.round(np.exp(y)))
    expected = classes.predict_proba(sites), counts.predict_interval(sites)
    with joblib.parallel_config(backend="dask"):
        assert_array_equal(classes.predict_proba(sites), expected[0])
        assert_array_equal(counts.predict_interval(sites), expected[1])


@pytest.mark.parametrize("patches", [False, True])
@pytest.mark.slow
def test_joint_outputs_give_the_local_results(client, patches):
    X, Y, sites, _ = assays(dear=30, cheap=200)
    model = LocalApproxGPRegressor(20, outputs="joint", mean="constant", patches=patches).fit(X, Y)
    expected = model.predict(sites, True), model.sample_y(sites[:20], 3)
    with joblib.parallel_config(backend="dask"):
        assert_array_equal(model.predict(sites, True), expected[0])
        assert_array_equal(model.sample_y(sites[:20], 3), expected[1])


def test_a_second_term_and_thinned_copies_reach_the_workers(client):
    model, expected = pickle.loads((DATA / "format3" / "lines.pickle").read_bytes())
    with joblib.parallel_config(backend="dask"):
        found = model.predict(np.tile(X_NEW, (200, 1)), return_std=True)
    assert_array_equal(found, np.tile(model.predict(X_NEW, return_std=True), 200))
    assert_allclose(found[0][: len(X_NEW)], expected[0], atol=1e-5)


def test_the_model_goes_to_each_worker_once(client, tmp_path):
    X, y, sites, _ = problem(200_000, sites=3000)
    model = LocalApproxGPRegressor.classic(search=Logs(tmp_path)).fit(X, y)
    client.run(count_received_bytes)
    with joblib.parallel_config(backend="dask"):
        model.predict(sites)
    chunks, size = (tmp_path / "chunks").read_text().split(), len(pickle.dumps(model))
    assert len(chunks) >= 6
    assert str(os.getpid()) not in chunks
    for received in client.run(received_bytes).values():
        assert 0.9 * size < received < 1.1 * size
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert "lagp" not in str(plugins)


@pytest.mark.slow
def test_a_worker_may_die_mid_run(client, tmp_path):
    X, y, sites, _ = problem(5000, sites=3000)
    model = LocalApproxGPRegressor.classic(search=Logs(tmp_path, fatal=True)).fit(X, y)
    with joblib.parallel_config(backend="dask"):
        found = model.predict(sites, return_std=True)
    assert (tmp_path / "killed").exists()
    assert_array_equal(found, model.predict(sites, return_std=True))


class Kills(NearestNeighborSearch):
    """Kills any worker that runs it; or if `in_transit`, the first that unpickles it."""

    def __init__(self, folder, in_transit=False):
        self.folder = folder
        self.in_transit = in_transit

    def __setstate__(self, state):
        super().__setstate__(state)
        if self.in_transit and os.getpid() != int(Path(self.folder, "client").read_text()):
            with contextlib.suppress(FileExistsError):
                Path(self.folder, "killed").touch(exist_ok=False)
                os.kill(os.getpid(), 9)

    def select(self, data, sites, n):
        return super().select(data, sites, n) if self.in_transit else os.kill(os.getpid(), 9)


X, y, SITES, _ = problem(sites=100)


def classic(**options):
    return LocalApproxGPRegressor.classic(n=10, **options).fit(X, y)


@pytest.mark.slow
def test_a_worker_may_die_while_the_model_is_sent(client, tmp_path):
    (tmp_path / "client").write_text(str(os.getpid()))
    with joblib.parallel_config(backend="dask"):
        found = classic(search=Kills(tmp_path, in_transit=True)).predict(SITES)
    assert (tmp_path / "killed").exists()
    assert_array_equal(found, classic(search="nn").predict(SITES))


def test_a_failed_clean_up_loses_no_result_and_hides_no_error(client, monkeypatch, tmp_path):
    def fails(name, remove=client.unregister_worker_plugin):
        remove(name)
        raise distributed.comm.CommClosedError

    monkeypatch.setattr(client, "unregister_worker_plugin", fails)
    with joblib.parallel_config(backend="dask"):
        found = classic().predict(SITES)
        with pytest.raises(FileNotFoundError):
            classic(search=Logs(tmp_path / "missing")).predict(SITES)
    assert_array_equal(found, classic().predict(SITES))


def test_one_job_stays_here_and_a_task_stays_on_its_worker(client, monkeypatch, tmp_path):
    with joblib.parallel_config(backend="dask"):
        classic(search=Logs(tmp_path), n_jobs=1).predict(SITES)
        assert set((tmp_path / "chunks").read_text().split()) == {str(os.getpid())}
        monkeypatch.setattr(client.cluster.scheduler, "worker_plugins", plugins := Remembers())
        scores = cross_val_score(classic(), X, y, cv=2, n_jobs=2)
    assert not plugins.ever
    assert_array_equal(scores, cross_val_score(classic(), X, y, cv=2))


class Remembers(dict):
    ever = False

    def __setitem__(self, key, value):
        self.ever = True
        super().__setitem__(key, value)


def test_scattered_models_and_empty_blocks_predict(client, trended):
    array = pytest.importorskip("dask.array")
    model, _, _, sites, _ = trended
    blocks = array.from_array(sites[:30], chunks=((20, 0, 10), 3))
    found = blocks.map_blocks(predict_block, client.scatter(model), drop_axis=1, dtype=float)
    assert_array_equal(found.compute(), model.predict(sites[:30]))
    bagging = BaggingRegressor(classic(), 2, n_jobs=2, random_state=0)
    with joblib.parallel_config(backend="dask"):
        found = bagging.fit(X, y).predict(SITES)
    assert_allclose(found, bagging.set_params(n_jobs=1).predict(SITES))


def predict_block(block, model):
    return model.predict(block)


@pytest.mark.filterwarnings("ignore:Port 8787")
@pytest.mark.slow
def test_an_empty_adaptive_cluster_is_used_and_a_deadly_chunk_is_an_error(tmp_path):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=0, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as own,
        joblib.parallel_config(backend="dask", client=own, wait_for_workers_timeout=60),
    ):
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=600)
        classic(search=Logs(tmp_path)).predict(SITES)
        assert str(os.getpid()) not in (tmp_path / "chunks").read_text().split()
        with pytest.raises(RuntimeError, match="killed every Dask worker"):
            classic(search=Kills(tmp_path)).predict(SITES)


@pytest.mark.slow
def test_a_client_need_not_be_the_default(client, tmp_path):
    """A new process has no default client."""
    script = f"""
import joblib, numpy as np
from sklearn_lagp import LocalApproxGPRegressor
X = np.random.default_rng(0).random((300, 2))
model = LocalApproxGPRegressor.classic(n=10).fit(X, X.sum(axis=1))
with joblib.parallel_config(backend="dask", scheduler_host="{client.scheduler.address}"):
    found = model.predict(X)
assert np.array_equal(found, model.predict(X))
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120, cwd=tmp_path)


@pytest.mark.filterwarnings("ignore:Port 8787")
def test_an_empty_cluster_is_given_three_timeouts():
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        distributed.Client(cluster, set_as_default=False) as own,
        joblib.parallel_config(backend="dask", client=own, wait_for_workers_timeout=0.2),
        pytest.raises(RuntimeError, match=r"no workers for 0\.6 s"),
    ):
        classic().predict(SITES)
