"""What only the CPU can show of the kernels: that no order of threads or size of GPU matters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import Sites
from sklearn_lagp._core import native as cpu
from sklearn_lagp._gpu.call import Copies, pack
from sklearn_lagp._gpu.routines import Engine
from sklearn_lagp._gpu.source import KERNELS, source_of

from ..helpers import problem, training
from . import cases
from .host import HostDevice

#: Several sites to a block, several candidates to a thread, and most arrays in the workspace.
SMALL = {"memory": 4 << 20, "shared_bytes": 16 << 10, "threads": 64}


def results(engine, model, count=2):
    data, sites = cases.case(model, count)
    return cases.everything(engine, data, sites, cases.listed(sites))


@pytest.mark.parametrize("model", ["gaps", "products", "outputs", "many columns"])
def test_the_order_of_the_threads_does_not_matter(on_host, model):
    forwards, backwards = (results(on_host(backwards=flag), model) for flag in (False, True))
    for first, second in zip(forwards, backwards, strict=True):
        assert_array_equal(first, second)


@pytest.mark.parametrize("memory", [1 << 19, 4 << 20], ids=["in batches", "blocks take turns"])
def test_a_small_gpu_agrees_with_the_cpu(on_host, memory):
    engine = on_host(**SMALL | {"memory": memory})
    pairs = zip(results(engine, "gaps", 9), results(cpu, "gaps", 9), strict=True)
    for ours, theirs in pairs:
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-10)
    assert_allclose(*(cases.last_step(each, cases.GUARDS)[0] for each in (engine, cpu)))


@pytest.fixture(scope="module")
def checked(build):
    return build(checked=True)


@pytest.mark.parametrize("sizes", [{}, SMALL], ids=["large", "small"])
def test_no_kernel_races_or_strays_out_of_bounds(checked, sizes):
    device = HostDevice(checked, **sizes)
    engine = Engine(device)
    results(engine, "outputs"), results(engine, "gaps"), cases.last_step(engine, cases.GUARDS)
    assert set(device.launched) == set(KERNELS)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["weights", "products", "theta per column", "many columns"])
@pytest.mark.parametrize("sizes", [{"backwards": True}, SMALL], ids=["large", "small"])
def test_other_models_and_large_designs_pass_those_checks(checked, model, sizes):
    engine, (data, sites) = Engine(HostDevice(checked, **sizes)), cases.case(model, 2)
    found, expected = (
        cases.everything(each, data, sites, cases.listed(sites), n=40) for each in (engine, cpu)
    )
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [{}, SMALL | {"memory": 64 << 20}], ids=["large", "small"])
@pytest.mark.parametrize("rows", ["scattered", "tied", "beam"])
def test_a_deep_tree_passes_those_checks(checked, sizes, rows):
    X, y, points, _ = problem(20_001, 8, sites=2)
    data, k = training(X.round() if rows == "tied" else X, y), 1000
    if rows == "beam":
        data, k = type(data)(X, y, data.index.with_beam(70), approximate=True), 70
    call = data, Sites.at(points, 0.7, 1e-4), 6, 50, k, "alc"
    assert_array_equal(
        Engine(HostDevice(checked, **sizes)).exhaustive(*call), cpu.exhaustive(*call)
    )


FAULTS = {
    "a race": "values[thread()] = 1, values[thread() ^ 32] += 1;",
    "a race ": "values[thread()] = 1, warp_sum(1), values[thread() ^ 1] += 1;",
    "an address out of bounds": "values[thread() + 1] = 1;",
    "a barrier that not all reach": "if (thread() > 40) __syncthreads();",
    None: "values[thread()] = 1, __syncwarp(), values[thread() ^ 1] += 1;",
}


def test_the_checks_find_faults(build):
    names = [f"Faulty{i}" for i in range(len(FAULTS))]
    source = source_of("LastStep") + "".join(
        f"namespace lagp {{ struct {name} {{ struct Job {{ double* at; }}; double* values;"
        "static constexpr int kThreads = 64;"
        f"{name}(Team&, const Job& job) : values(job.at) {{}} void run(Index) {{ {body} }} }}; }}"
        f"LAGP_KERNEL({name})\n"
        for name, body in zip(names, FAULTS.values(), strict=True)
    )
    device, values = HostDevice(build(checked=True, source=source, kernels=names)), np.zeros(64)
    records = pack("P", Copies(device).address(values)), pack("qqPqP", 1, 0, 0, 0, 0)
    for name, fault in zip(names, FAULTS, strict=True):
        if fault is None:
            device.launch(name, 1, 64, 0, *records)
        else:
            with pytest.raises(AssertionError, match=fault):
                device.launch(name, 1, 64, 0, *records)
