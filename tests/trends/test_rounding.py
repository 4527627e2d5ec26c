"""A trend's variance where it is as small as its own rounding error."""

from dataclasses import replace

import numpy as np

from sklearn_lagp._data.dataset import Dataset
from sklearn_lagp._gp.kernel import NUGGET_BOUNDS, Kernel
from sklearn_lagp._trends import ExactTrend


def test_a_variance_that_rounds_below_zero_is_not_certainty():
    X, sites = np.random.default_rng(0).random((2, 400, 2))
    kernel = Kernel.single("gaussian", np.array([2.0, 2.0]), NUGGET_BOUNDS[0])
    trend = ExactTrend.condition(kernel, Dataset(X, np.sin(2 * X[:, 0]) * X[:, 1]))
    # A little more than all of the prior is explained, as rounding can have it.
    trend = replace(trend, root=trend.root * (1 + 1e-12))
    variance = trend.evaluate(sites, variance=True, gradient=False).variance
    assert 1e-12 < np.median(variance) / trend.variance < 1e-11
