"""Each routine against the CPU's, and against the oracle."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import Sites
from sklearn_lagp._core import native as cpu

from .. import oracle
from ..helpers import problem, training
from . import cases
from .cases import NUGGET_PRIOR, PRIOR, case

every_model = pytest.mark.parametrize("model", cases.MODELS)


def assert_same_neighbours(gpu, data, sites, k):
    (rows, squares), expected = gpu.nearest(data, sites, k), cpu.nearest(data, sites, k)
    assert_array_equal(rows, expected[0])
    assert_allclose(squares, expected[1], rtol=1e-14)
    return rows


@pytest.mark.parametrize("model", ["gaussian", "theta per column", "gaps", "outputs"])
@pytest.mark.parametrize("k", [1, 50, 400, cases.ROWS])
def test_neighbours(gpu, model, k):
    data, sites = case(model)
    rows = assert_same_neighbours(gpu, data, sites, k)
    metric = sites.theta[0] if sites.theta.ndim == 2 else 1
    assert_array_equal(rows[0], oracle.nearest(data.X, sites.X[0], k, metric))


@pytest.mark.parametrize(
    ("rows", "columns"), [(1, 1), (33, 2), (257, 1), (40_000, 8), (30_000, 25)]
)
def test_neighbours_in_trees_of_any_depth(gpu, rows, columns):
    X, y, points, _ = problem(rows, columns, sites=3)
    points[0] += 30
    for k in {1, min(rows, 1000)}:
        assert_same_neighbours(gpu, training(X, y), Sites.at(points), k)
    assert_same_neighbours(gpu, training(X, y), Sites.at(points, gap=columns / 10), min(rows, 30))


@pytest.mark.parametrize("k", [5, 100, 900])
def test_ties_go_to_the_lower_row(gpu, k):
    X = np.random.default_rng(0).permutation(np.indices((3, 3, 400)).reshape(3, -1).T % 3)
    points = np.array([[1.0, 1, 1], [0.5, 0.5, 0.5]])
    rows = gpu.nearest(training(X), Sites.at(points), k)[0]
    assert_array_equal(rows, [oracle.nearest(X, point, k) for point in points])


@pytest.mark.parametrize("theta", [1.0, np.geomspace(0.3, 3, 16)], ids=["isotropic", "separable"])
def test_the_beam_misses_the_same_rows(gpu, theta):
    X, y, points, _ = problem(30_001, 16, sites=5)
    exact, sites = training(X, y), Sites.at(points, theta)
    data = replace(exact, index=exact.index.with_beam(70), approximate=True)
    assert np.any(assert_same_neighbours(gpu, data, sites, 60) != exact.nearest(sites, 60))


@every_model
def test_exhaustive_search(gpu, model):
    data, sites = case(model)
    extra = cases.listed(sites)
    designs = gpu.exhaustive(data, sites, 5, 13, 45, "alc", extra)
    assert_array_equal(designs, cpu.exhaustive(data, sites, 5, 13, 45, "alc", extra))
    first = sites.X[0], sites.theta[0], sites.nugget[0]
    assert_array_equal(designs[0], oracle.exhaustive(data, *first, 5, 13, 45, "alc", extra[0]))
    extra[1] = -1
    among = gpu.alc_among(data, sites, 2, 19, extra)
    assert_array_equal(among, cpu.alc_among(data, sites, 2, 19, extra))
    assert among[0, 17] >= 0 > among[0, 18]


@pytest.mark.parametrize("candidates", [50, 1000, 1024, 2500])
def test_exhaustive_search_at_the_papers_sizes(gpu, candidates):
    X, y, points, _ = problem(5000, 8, sites=2)
    call = training(X, y), Sites.at(points, 0.7, 1e-4), 6, 50, candidates, "alc"
    assert_array_equal(gpu.exhaustive(*call), cpu.exhaustive(*call))


def test_held_out_rows_are_used_only_when_no_others_are_left(gpu):
    X, y, points, _ = problem(60, sites=4)
    data, sites = training(X, y), Sites.at(points, 0.1, 1e-3, gap=np.array([0.01, 0.2, 0.5, 9]))
    for routine, *options in (
        ("exhaustive", 60, "alc"),
        ("growing", 40, 3, 2, 2, 4),
        ("rays", 2, 2, 60),
    ):
        found, expected = (getattr(e, routine)(data, sites, 3, 20, *options) for e in (gpu, cpu))
        assert_array_equal(found, expected)


@every_model
def test_a_growing_pool(gpu, model):
    data, sites = case(model)
    call = data, sites, 4, 16, 20, 9, 4, 2, 9, cases.listed(sites, 4)
    assert_array_equal(gpu.growing(*call), cpu.growing(*call))


@every_model
@pytest.mark.parametrize(("rays", "snaps", "pool"), [(1, 1, 0), (9, 4, 0), (3, 3, 200)])
def test_rays(gpu, model, rays, snaps, pool):
    data, sites = case(model, 2)
    first = data.nearest(sites, 60)[:, ::-10].copy() if rays == 3 else None
    call = data, sites, 6, 14, rays, snaps, pool, first
    assert_array_equal(gpu.rays(*call), cpu.rays(*call))


@every_model
@pytest.mark.parametrize("n", [1, 37, 70])
def test_prediction(gpu, model, n):
    data, sites = case(model)
    design = np.argsort(np.random.default_rng(0).random((3, 200)))[:, :n].copy()
    found = gpu.predict(data, sites, design, True, True)
    for ours, theirs in zip(found, cpu.predict(data, sites, design, True, True), strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-10)
    gp = oracle.GP(data, design[0], sites.theta[0], sites.nugget[0])
    assert_allclose([found[0][:1], found[1][:1]], gp.predict(sites.X[0]), atol=1e-9)
    bare = gpu.predict(data, sites, design, False, False)
    assert_array_equal(bare[:5], found[:5])
    assert bare[5:] == (None, None)


def test_a_design_too_large_for_shared_memory(gpu):
    data, sites = case("weights", 2)
    call = data, sites, data.nearest(sites, 300), True, True
    for ours, theirs in zip(gpu.predict(*call), cpu.predict(*call), strict=True):
        assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9)


def test_jitter_goes_only_to_the_site_that_needs_it(gpu):
    data = training(np.array([[0.0], [1e-12], [1], [2], [3]]), np.arange(5.0))
    call = data, Sites.at([[0.5], [2.5]]), np.array([[0, 1, 2], [2, 3, 4]]), False, False
    found, expected = gpu.predict(*call), cpu.predict(*call)
    assert_array_equal(found[4], [1e-12, 0])
    assert_allclose(found[0], expected[0], rtol=1e-3)


@every_model
@pytest.mark.parametrize("bounds", [PRIOR[:2], (0.01, 0.05), (0.4, 0.4)])
def test_theta(gpu, model, bounds):
    data, sites = case(model)
    sites, design = cases.one_theta(sites), data.nearest(sites, 20)
    for cubic in True, False:
        call = data, sites, design, (*bounds, *PRIOR[2:]), 1e-4, cubic
        assert_allclose(gpu.infer_theta(*call), cpu.infer_theta(*call), rtol=1e-7)


@every_model
def test_theta_is_the_posterior_mode(gpu, model):
    data, sites = case(model)
    sites, design = cases.one_theta(sites), data.nearest(sites, 20)
    theta = gpu.infer_theta(data, sites, design, PRIOR, 1e-4)[0]
    tried = np.clip(theta * np.array([1, 0.99, 1.01]), *PRIOR[:2])
    heights = [oracle.log_posterior(data, design[0], t, sites.nugget[0], PRIOR[2:]) for t in tried]
    assert np.argmax(heights) == 0


@every_model
@pytest.mark.parametrize(
    ("separable", "nugget"), [(True, None), (False, NUGGET_PRIOR), (True, NUGGET_PRIOR)]
)
def test_joint_inference(gpu, model, separable, nugget):
    data, sites = case(model, 2)
    call = data, sites, data.nearest(sites, 25), separable, PRIOR, nugget, 1e-4
    assert_allclose(gpu.infer_jointly(*call), cpu.infer_jointly(*call), rtol=1e-6)


@every_model
def test_the_global_gp(gpu, model):
    data, sites = case(model, 11)
    terms, centres, beta, root = cases.basis(data, 300)
    call = terms, sites.X, centres, beta, root
    found = gpu.expand(*call, True, True)
    for ours, theirs in zip(found, cpu.expand(*call, True, True), strict=True):
        assert_allclose(ours, theirs, rtol=1e-11)
    k = oracle.covariance(replace(data, terms=terms, has_main=False), sites.X, centres, 1.0)
    assert_allclose(found[:2], [k @ beta, ((k @ root.T) ** 2).sum(axis=1)])
    mean, *rest = gpu.expand(*call, False, False)
    assert_array_equal(mean, found[0])
    assert rest == [None, None]


@pytest.mark.parametrize("guards", [None, cases.BOX, cases.GUARDS], ids=["none", "a box", "all"])
def test_the_last_step(gpu, guards):
    (found, gradient), expected = cases.last_step(gpu, guards), cases.last_step(cpu, guards)
    assert_allclose(found, expected[0], rtol=1e-13)
    assert_array_equal(gradient, expected[1])


@pytest.mark.parametrize("model", ["gaps", "products"])
def test_a_result_does_not_depend_on_its_batch(gpu, model):
    data, sites = case(model)
    extra = cases.listed(sites)
    together = cases.everything(gpu, data, sites, extra)
    for whole, part in zip(
        together, cases.everything(gpu, data, sites[2:], extra[2:]), strict=True
    ):
        assert_array_equal(whole[2:], part)


def test_no_sites(gpu):
    data, sites = case("gaussian")
    assert not any(map(len, cases.everything(gpu, data, sites[:0], cases.listed(sites)[:0])))
