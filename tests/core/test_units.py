"""The standardising of inputs against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal


@pytest.mark.parametrize("grid", [0.0, 2.0**40])
def test_it_matches_the_oracle_to_the_bit(native, grid):
    X, centre, width = np.split(np.random.default_rng(0).lognormal(0, 9, (52, 3)), [50, 51])
    X[:2] = [[1.7e308], [-1.7e308]]
    with np.errstate(over="ignore"):
        expected = ((X - centre) / width).clip(-1e30, 1e30)
    native.standardise(X, centre[0], width[0], 1e30, grid)
    assert_array_equal(X, np.rint(expected * grid) / grid if grid else expected)


def test_arguments_are_checked(native):
    with pytest.raises(ValueError, match="for each column"):
        native.standardise(np.ones((4, 3)), np.ones(2), np.ones(3), 1.0, 0.0)
    with pytest.raises(TypeError):  # a converted copy would take the result with it
        native.standardise(np.ones((4, 3), order="F"), np.ones(3), np.ones(3), 1.0, 0.0)
