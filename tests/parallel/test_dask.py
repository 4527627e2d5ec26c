"""Prediction on a real cluster of worker processes, on loopback."""

import os
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import LocalApproxGPRegressor, NearestNeighborSearch

from ..helpers import DATA, problem
from ..saving.save_models import X_NEW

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


def test_a_default_model_gives_the_local_results(client, trended):
    model, _, _, sites, _ = trended
    with joblib.parallel_config(backend="dask"):
        found = model.predict(sites, return_std=True)
    assert_array_equal(found, model.predict(sites, return_std=True))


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


def test_a_worker_may_die_mid_run(client, tmp_path):
    X, y, sites, _ = problem(5000, sites=3000)
    model = LocalApproxGPRegressor.classic(search=Logs(tmp_path, fatal=True)).fit(X, y)
    with joblib.parallel_config(backend="dask"):
        found = model.predict(sites, return_std=True)
    assert (tmp_path / "killed").exists()
    assert_array_equal(found, model.predict(sites, return_std=True))
