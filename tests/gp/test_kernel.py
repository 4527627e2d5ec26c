import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp._gp.kernel import KERNELS, Kernel

from .. import oracle
from ..helpers import PRODUCTS

KERNEL = Kernel.single("matern32", np.array([0.5, 2.0]), 0.01, 3.0)


def test_the_names_run_from_the_roughest_to_the_smoothest():
    assert set(KERNELS) == set(oracle.KERNELS)
    near, nearer = np.array([[0.0], [0.02]]), np.array([[0.0], [0.01]])
    loss = [[1 - oracle.correlation(name, Z, Z)[0, 1] for Z in (near, nearer)] for name in KERNELS]
    assert np.all(np.diff([first / second for first, second in loss[:-1]]) > 0)
    assert KERNELS[-1] == "gaussian"


def test_a_step_moves_only_what_it_names():
    step = np.log([1, 2, 3, 1])
    assert_allclose(KERNEL.moved(step).values(), [2, 1, 9, 0.03])
    assert_array_equal(KERNEL.moved(0 * step).values(), KERNEL.values())


def test_a_sum_of_products_is_the_same_in_other_units():
    kernel, lengths = Kernel(PRODUCTS["terms"], 0.01), np.array([2, 0.1, 5])
    X = np.random.default_rng(0).random((9, 3)).round(1)
    expected = oracle.kernel_matrix(kernel, X, X)
    assert_allclose(kernel.rescaled(lengths).correlation(X / lengths, X / lengths), expected)
