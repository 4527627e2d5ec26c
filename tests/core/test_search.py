import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_lagp import Sites

from .. import oracle
from ..helpers import PRODUCTS, problem, term, training


@pytest.mark.parametrize("kernel", oracle.KERNELS)
@pytest.mark.parametrize("criterion", ["alc", "mspe", "fisher"])
@pytest.mark.parametrize("theta", [0.2, np.array([0.1, 0.3, 0.9])], ids=["isotropic", "separable"])
def test_exhaustive_designs_match_the_oracle(native, kernel, criterion, theta):
    X, y, points, _ = problem(200, 3, noise=0.02, sites=2)
    data = training(X, y, kernel=kernel, weight=np.linspace(0.2, 1, 200))
    designs = native.exhaustive(data, Sites.at(points, theta, 1e-3), 5, 13, 45, criterion)
    expected = [oracle.exhaustive(data, x, theta, 1e-3, 5, 13, 45, criterion) for x in points]
    assert_array_equal(designs, expected)


def test_alc_avoids_rows_of_known_high_noise(native):
    X, y, points, _ = problem(200, sites=3)
    data = training(X, y, known_noise=np.tile([1e-4, 10.0], 100), variance=2.0)
    designs = native.exhaustive(data, Sites.at(points, 0.1, 0), 1, 10, 60, "alc")
    assert_array_equal(designs, [oracle.exhaustive(data, x, 0.1, 0, 1, 10, 60) for x in points])
    assert np.all(designs[:, 1:] % 2 == 0)


@pytest.mark.parametrize(("kernel", "rays"), [("gaussian", 1), ("gaussian", 3), ("matern52", 9)])
def test_ray_steps_match_the_oracle(native, kernel, rays):
    X, y, points, _ = problem(400, sites=4)
    data = training(X, y, kernel=kernel)
    designs = native.rays(data, Sites.at(points, 0.1, 1e-4), 6, 18, rays, 1, 0)
    same = [
        design[j] == oracle.next_by_rays(data, site, list(design[:j]), 0.1, 1e-4, 6, rays)[0]
        for site, design in zip(points, designs, strict=True)
        for j in range(6, 18)
    ]
    assert_array_equal(designs[:, :6], [oracle.nearest(X, site, 6) for site in points])
    assert np.mean(same) >= 0.85  # the two line searches stop at slightly different points


@pytest.mark.parametrize(("rays", "snaps", "pool"), [(2, 2, 0), (4, 9, 0), (8, 8, 0), (3, 3, 40)])
def test_snapping_to_the_best_of_several_matches_the_oracle(native, rays, snaps, pool):
    X, y, points, _ = problem(400, 4, sites=6)
    data, same = training(X, y), []
    designs = native.rays(data, Sites.at(points, 1.0, 1e-4), 6, 18, rays, snaps, pool)
    for site, design in zip(points, designs.tolist(), strict=True):
        passed = []
        for j in range(6, 18):
            best, *rest = oracle.next_by_rays(
                data, site, design[:j], 1.0, 1e-4, 6, rays, snaps, pool, passed
            )
            same.append(best == design[j])
            passed = rest or passed
        assert set(design) <= set(oracle.nearest(X, site, pool or 400))
    assert np.mean(same) >= 0.85


@pytest.mark.parametrize(
    "terms", [(), (term(0.3, matern72=[1, 0.3, 0.5]),)], ids=["one term", "two"]
)
@pytest.mark.parametrize("rays", [2, 9])
def test_a_growing_pool_matches_the_oracle(native, rays, terms):
    X, y, points, _ = problem(1500, 3, sites=12)
    data, sites = training(X, y, terms=terms), Sites.at(points, 0.5, 1e-4)
    extra = np.random.default_rng(0).integers(-1, 1500, (12, 3))

    def leaf_at(point):
        return data.index.order[32 * native.locate(data, point[None])[0] :][:32]

    designs = native.growing(data, sites, 4, 16, 16, rays, 4, 2, 9, extra)
    expected = [
        oracle.grown(data, site, 0.5, 1e-4, 4, 16, 16, rays, 4, 2, 9, leaf_at, listed)
        for site, listed in zip(points, extra, strict=True)
    ]
    # The two line searches stop at slightly different points, which may lie in different leaves.
    ungrown = native.exhaustive(data, sites, 4, 16, 16, "alc", extra)
    assert np.mean(designs == expected) >= 0.8 > 0.15 + np.mean(ungrown == expected)


def test_a_pool_that_cannot_grow_is_searched_exhaustively(native):
    X, y, points, _ = problem(90, 3, sites=9)
    data, sites = training(X, y), Sites.at(points, 0.5, 1e-4)
    expected = [oracle.exhaustive(data, site, 0.5, 1e-4, 4, 16, 90) for site in points]
    assert_array_equal(native.growing(data, sites, 4, 16, 90, 3, 2, 3, 8), expected)
    assert len(set(native.growing(data, sites, 4, 90, 90, 3, 1, 3, 8)[0])) == 90


@pytest.mark.parametrize("columns", [2, 14])  # with 14, sites share their pass over the rows
@pytest.mark.parametrize(
    "search", ["alc", "mspe", "grow", (1, 1, 0), (2, 2, 0), (2, 2, 90), (11, 8, 0)]
)
def test_a_design_does_not_depend_on_its_batch(native, columns, search):
    X, y, points, _ = problem(2500, columns, sites=75)
    points[:2] = X[0], X[1] + 50  # a ray of length zero, and one that starts on the box
    data = training(X, y)

    def designs(points):
        sites = Sites.at(points, columns / 4, 1e-6)
        if isinstance(search, tuple):
            return native.rays(data, sites, 4, 16, *search)
        if search == "grow":
            return native.growing(data, sites, 4, 16, 45, 3, 3, 2, 8)
        return native.exhaustive(data, sites, 4, 16, 100, search)

    together = designs(points)
    assert_array_equal(together, np.vstack([designs(point[None]) for point in points]))
    assert all(len(set(design)) == 16 for design in together)


def test_searches_leave_out_the_gap(native):
    X, y, _, _ = problem(400)
    data, sites = training(X, y), Sites.at(X[:9], 0.1, 1e-4, gap=0.02)
    for designs in (
        native.rays(data, sites, 3, 20, 2, 2, 0),
        native.rays(data, sites, 3, 20, 2, 2, 400),
        native.growing(data, sites, 3, 20, 25, 4, 2, 3, 8),
        native.exhaustive(data, sites, 3, 20, 400, "alc"),
    ):
        assert ((X[designs] - X[:9, None]) ** 2).sum(axis=2).min() > 0.02


@pytest.mark.parametrize("second", [None, *oracle.KERNELS, "products"])
@pytest.mark.parametrize("criterion", ["alc", "mspe", "fisher"])
def test_further_candidates_and_a_second_term_match_the_oracle(native, second, criterion):
    X, y, points, _ = problem(200, 3, noise=0.02, sites=3)
    model = {"terms": (term(0.3, **{second: [20, 0.5, 4]}),)} if second else {}
    if second == "products":
        X[:, 2], points[:, 2], model = X[:, 2].round(1), points[:, 2].round(1), PRODUCTS
    data, sites = training(X, y, kernel="matern52", **model), Sites.at(points, 0.5, 1e-3)
    extra = np.random.default_rng(1).integers(-1, 200, (3, 60))  # some are repeated, or near
    extra[:, 5] = -1
    designs = native.exhaustive(data, sites, 5, 13, 14, criterion, extra)
    for site, listed, design in zip(points, extra, designs, strict=True):
        expected = oracle.exhaustive(data, site, 0.5, 1e-3, 5, 13, 14, criterion, listed)
        assert_array_equal(design, expected)
    assert not np.array_equal(designs, native.exhaustive(data, sites, 5, 13, 14, criterion))


@pytest.mark.parametrize("rays", [1, 3, 9])
@pytest.mark.parametrize("has_main", [True, False])
def test_rays_carry_on_from_given_rows_under_further_terms(native, rays, has_main):
    X, y, points, _ = problem(400, sites=4)
    terms = term(0.5, matern32=[0.1, 3]), term(0.7, matern52=[1, 0], gaussian=[0, 2])
    data = training(X, y, terms=terms, has_main=has_main)
    sites = Sites.at(points, 0.1, 1e-4)
    first = data.nearest(sites, 60)[:, ::-10].copy()
    designs = native.rays(data, sites, 6, 18, rays, 1, 0, first)
    same = [
        design[j] == oracle.next_by_rays(data, site, list(design[:j]), 0.1, 1e-4, 6, rays)[0]
        for site, design in zip(points, designs, strict=True)
        for j in range(6, 18)
    ]
    assert_array_equal(designs[:, :6], first)
    assert np.mean(same) >= 0.85


def test_listed_rows_and_a_second_term_are_checked(native):
    X, y, points, _ = problem(50, sites=2)
    data, sites = training(X, y), Sites.at(points)
    with pytest.raises(ValueError, match="extra must hold row numbers"):
        native.exhaustive(data, sites, 2, 5, 9, "alc", np.full((2, 3), 50))
    with pytest.raises(ValueError, match="first must hold row numbers"):
        native.rays(data, sites, 2, 5, 1, 1, 0, np.full((2, 2), -1))
    for share, ratio in (np.nan, np.ones(2)), (1.0, -np.ones(2)), (1.0, np.ones(3)):
        with pytest.raises(ValueError, match=r"ratio|share"):
            native.nearest(training(X, y, terms=[term(share, gaussian=ratio)]), sites, 1)
