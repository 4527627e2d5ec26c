import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp._gp.kernel import KERNELS, NUGGET_BOUNDS, Freedom, Kernel

from .. import oracle

KERNEL = Kernel("matern32", np.array([0.5, 2.0]), 0.01, 3.0)


def test_the_names_run_from_the_roughest_to_the_smoothest():
    assert set(KERNELS) == set(oracle.KERNELS)
    near, nearer = np.array([[0.0], [0.02]]), np.array([[0.0], [0.01]])
    loss = [[1 - oracle.correlation(name, Z, Z)[0, 1] for Z in (near, nearer)] for name in KERNELS]
    assert np.all(np.diff([first / second for first, second in loss[:-1]]) > 0)
    assert KERNELS[-1] == "gaussian"


def test_a_step_moves_only_what_it_names():
    moved = KERNEL.moved(KERNEL.vector(theta=[0, np.log(2)], variance=np.log(3)))
    assert_allclose([*moved.theta, moved.variance], [0.5, 4, 9])
    assert moved.nugget == KERNEL.nugget
    assert_array_equal(KERNEL.split(KERNEL.vector(nugget=7))["nugget"], [7])
    with pytest.raises(KeyError, match="period"):
        KERNEL.vector(period=1)


def test_the_search_space_keeps_to_the_bounds_and_the_longest_step():
    space = KERNEL.space(Freedom(separable=False), {"theta": 1.0})
    low, high = space.kernel_at(space.low), space.kernel_at(space.high)
    assert_allclose([low.nugget, high.nugget], NUGGET_BOUNDS)
    assert_allclose([low.theta, high.theta], np.outer([1 / np.e, np.e], KERNEL.theta))
    assert low.variance == high.variance == KERNEL.variance
