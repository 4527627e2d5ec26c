import gc
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_lagp import (
    ExhaustiveALCSearch,
    Inference,
    LocalApproxGPRegressor,
    NearestNeighborSearch,
    _gpu,
)

from ..helpers import problem
from . import cases

X, y, SITES, _ = problem(600, sites=3)


@pytest.fixture
def model():
    return LocalApproxGPRegressor.classic(n=10).fit(X, y)


def refused(model, device, error, message):
    """By both fit and predict, after which the model is as it was."""
    before = model.set_params(device="cpu").predict(SITES)
    with pytest.raises(error, match=message):
        model.set_params(device=device).predict(SITES)
    with pytest.raises(error, match=message):
        model.fit(X, -y)
    assert_array_equal(model.set_params(device="cpu").predict(SITES), before)


def cupy_with(count, capability="90"):
    def devices():
        if not count:
            raise RuntimeError("cudaErrorNoDevice")
        return count

    def no_compiler():
        raise RuntimeError("libnvrtc.so.12: cannot open shared object file")

    cuda = SimpleNamespace(
        runtime=SimpleNamespace(getDeviceCount=devices),
        nvrtc=SimpleNamespace(getVersion=no_compiler),
        Device=lambda _: SimpleNamespace(compute_capability=capability),
    )
    return SimpleNamespace(cuda=cuda)


@pytest.mark.parametrize(
    ("device", "cupy", "error", "message"),
    [
        ("gpu", None, ValueError, "device must be"),
        ("cuda:-1", None, ValueError, "device must be"),
        ("cuda", None, ImportError, r"needs CuPy.*sklearn-lagp\[cuda\]"),
        ("cuda", cupy_with(0), RuntimeError, "no GPU.*cudaErrorNoDevice.*nvidia-smi"),
        ("cuda:2", cupy_with(2), ValueError, "cuda:2' does not exist.*sees 2"),
        ("cuda", cupy_with(1, "61"), RuntimeError, "too old"),
        ("cuda", cupy_with(1, "120"), ImportError, r"NVRTC.*sklearn-lagp\[cuda\]"),
    ],
)
def test_a_device_that_cannot_be_used(model, monkeypatch, device, cupy, error, message):
    monkeypatch.setattr(_gpu, "_engines", {})
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    refused(model, device, error, message)


@pytest.mark.usefixtures("gpu")
@pytest.mark.parametrize(("n", "pool", "name"), [(501, 600, "n=501"), (9, 50_001, "n_candidates")])
def test_sizes_beyond_the_kernels(n, pool, name):
    model = LocalApproxGPRegressor.classic(n=n, search=ExhaustiveALCSearch(n_candidates=pool))
    model.fit(*problem(pool)[:2]).set_params(device="cuda")
    with pytest.raises(ValueError, match=f"{name}.* on a GPU. Lower it"):
        model.predict(SITES)


class OwnSearch(NearestNeighborSearch):
    pass


class OwnInference(Inference):
    def infer(self, data, sites, design):
        return sites.theta


@pytest.mark.usefixtures("gpu")
@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"search": "mspe"}, "search=MSPESearch"),
        ({"search": "fisher"}, "search=FisherSearch"),
        ({"search": OwnSearch()}, "search=OwnSearch"),
        ({"inference": OwnInference()}, "inference=OwnInference"),
    ],
)
def test_what_runs_only_on_the_cpu_is_refused_by_name(options, name):
    model = LocalApproxGPRegressor.classic(n=10, **options).fit(X, y)
    refused(model, "cuda", ValueError, f"{name}, which runs only on the CPU")


def test_rows_that_do_not_fit(model, on_host):
    before = model.predict(SITES)
    on_host(memory=X.nbytes)
    with pytest.raises(MemoryError, match=r"do not fit in the GPU's memory.*fewer rows"):
        model.set_params(device="cuda").predict(SITES)
    assert_array_equal(model.set_params(device="cpu").predict(SITES), before)


def test_rows_are_copied_once_and_freed_with_the_model(on_host):
    copies = on_host().copies
    model = LocalApproxGPRegressor.classic(n=10, device="cuda").fit(X, y)
    model.predict(SITES)
    held = dict(copies.held)
    model.predict(SITES)
    assert sum(copies.device.buffers.values()) > 2 * X.nbytes
    assert all(copies.held[key] is each for key, each in held.items())
    del model, held
    gc.collect()
    assert not copies.device.buffers


def test_bad_arguments_never_reach_a_kernel(gpu):
    data, sites = cases.case("gaussian")
    with pytest.raises(ValueError, match="row numbers from 0 to 699"):
        gpu.predict(data, sites, np.full((3, 5), 700), False, False)
    with pytest.raises(ValueError, match="shape"):
        gpu.infer_theta(data, sites, np.zeros((2, 5), np.int64), cases.PRIOR, 0.1)
    with pytest.raises(ValueError, match="theta must be positive"):
        gpu.nearest(data, replace(sites, theta=-sites.theta), 5)
    with pytest.raises(ValueError, match="Sizes must"):
        gpu.exhaustive(data, sites, 5, 9, 701, "alc")
    with pytest.raises(ValueError, match="'mspe' search does not run on a GPU"):
        gpu.exhaustive(data, sites, 5, 9, 70, "mspe")
    with pytest.raises(ValueError, match="fields must be"):
        gpu.LastStep(2, cases.CALIBRATION, None)(np.zeros((12, 4)), np.zeros((5, 2)), None)


@pytest.mark.parametrize("part", ["order", "leaves"])
def test_a_damaged_index(gpu, part):
    data, sites = cases.case("gaussian")
    damage = {"order": data.index.order + 1, "leaves": data.index.leaves * np.nan}[part]
    data = replace(data, index=replace(data.index, **{part: damage}))
    for routine, *sizes in [
        ("nearest", 5),
        ("exhaustive", 2, 5, 9, "alc"),
        ("growing", 2, 5, 9, 2, 1, 1, 1),
        ("rays", 2, 5, 2, 1, 0),
    ]:
        with pytest.raises(ValueError, match="index is damaged"):
            getattr(gpu, routine)(data, sites, *sizes)
