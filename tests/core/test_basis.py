import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from .. import oracle
from ..helpers import PRODUCTS, term, training

rng = np.random.default_rng(0)
POINTS, CENTRES = rng.random((11, 3)), rng.random((13, 3))


def plain(kernel, columns=3):
    return (term(1.0, **{kernel: [1] * columns}),)


def test_exp_is_accurate_to_rounding(native):
    x = np.linspace(0, 15, 20_001)[:, None]
    found = native.correlation(plain("gaussian", 1), np.zeros((1, 1)), x)[0]
    assert_allclose(found, np.exp(-(x[:, 0] ** 2)), rtol=5e-16)


@pytest.mark.parametrize("kernel", oracle.KERNELS)
def test_correlation_and_its_slope(native, kernel):
    def at(log_theta):
        return oracle.correlation(kernel, POINTS, CENTRES, np.exp(log_theta[0]))

    assert_allclose(native.correlation(plain(kernel), POINTS, CENTRES), at([0]), atol=1e-14)
    slope = native.correlation(plain(kernel), POINTS, CENTRES, 0) * oracle.squared_distances(
        POINTS, CENTRES
    )
    assert_allclose(slope, oracle.differences(at, np.zeros(1))[..., 0], atol=1e-9)
    assert 0 <= native.correlation(plain(kernel), POINTS * 1e150, CENTRES).max() < 1e-90


@pytest.mark.parametrize("kernel", oracle.KERNELS)
def test_expansion(native, kernel):
    beta, root = np.linspace(-1, 2, 13), np.tril(np.cos(np.arange(169.0)).reshape(13, 13))
    mean, explained, gradient = native.expand(
        plain(kernel), POINTS, CENTRES, beta, root, True, True
    )
    k = oracle.correlation(kernel, POINTS, CENTRES)
    assert_allclose(mean, k @ beta)
    assert_allclose(explained, ((k @ root.T) ** 2).sum(axis=1))
    slope = oracle.differences(lambda x: oracle.correlation(kernel, x, CENTRES) @ beta, POINTS)
    assert_allclose(gradient, slope, atol=1e-7)


def test_a_sum_of_products_and_its_expansion(native):
    points, centres, beta = POINTS.copy(), CENTRES.copy(), np.linspace(-1, 2, 13)
    points[:, 2], centres[:, 2] = points[:, 2] > 0.5, centres[:, 2] > 0.5
    data = training(centres, **PRODUCTS)
    k = oracle.covariance(data, points, centres, 1.0)
    assert_allclose(native.correlation(data.terms, points, centres), k, atol=1e-14)
    mean, explained, gradient = native.expand(
        data.terms, points, centres, beta, np.eye(13), True, True
    )
    assert_allclose([mean, explained], [k @ beta, (k**2).sum(axis=1)])
    slope = oracle.differences(lambda x: oracle.covariance(data, x, centres, 1.0) @ beta, points)
    assert_allclose(gradient[:, :2], slope[:, :2], atol=1e-7)


@pytest.mark.parametrize("count", [1, 8, 13, 24, 43])
def test_a_point_expands_alike_alone_and_among_others(native, count):
    draw = np.random.default_rng(count).random
    trend = draw((count, 3)), draw(count), np.tril(draw((count, count)) - 0.5), True, True
    alone = [native.expand(plain("matern52"), point[None], *trend) for point in POINTS]
    together = native.expand(plain("matern52"), POINTS, *trend)
    for i, values in enumerate(together):
        assert_array_equal(values, np.concatenate([each[i] for each in alone]))
    k = oracle.correlation("matern52", POINTS, trend[0])
    assert_allclose(together[1], ((k @ trend[2].T) ** 2).sum(axis=1))
