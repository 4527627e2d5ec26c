"""The dense likelihoods behind the trends and the comparators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_lagp._gp.dense import exact_loss
from sklearn_lagp._gp.kernel import Kernel
from sklearn_lagp._inputs.replicates import Observations, merge
from sklearn_lagp._trends.sparse import sparse_loss

from .. import oracle
from ..helpers import problem


@pytest.mark.parametrize("name", ["gaussian", "matern12"])
@pytest.mark.parametrize("case", ["exact", "copies", "known noise", "sparse"])
def test_gradients(name, case):
    X, y, _, _ = problem(160, 3, noise=0.1)
    if case == "copies":
        X[100:] = X[:60]
    known = np.linspace(0, 0.1, 160) if case == "known noise" else None
    weight = np.linspace(0.5, 2, 160) if case == "sparse" else None
    rows = merge(Observations(X, y, known, weight=weight))[0]
    loss = sparse_loss if case == "sparse" else exact_loss
    kernel = Kernel(name, np.array([0.05, 0.1, 0.2]), 0.05, 2)
    expected = oracle.differences(lambda step: loss(kernel.moved(step), rows)[0], np.zeros(5))
    assert_allclose(loss(kernel, rows)[1], expected, atol=1e-6)
