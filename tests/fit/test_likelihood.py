"""The objective of `fit`, against dense formulas, and the optimiser that tunes by it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from sklearn_lagp._data.dataset import Dataset, merge
from sklearn_lagp._fit.kernel.exact import ExactLikelihood
from sklearn_lagp._fit.kernel.fisher import evaluate, tune
from sklearn_lagp._fit.kernel.low_rank import LowRankLikelihood
from sklearn_lagp._fit.kernel.newton import newton_step
from sklearn_lagp._fit.kernel.ordering import OrderedRows, coarse_to_fine
from sklearn_lagp._fit.kernel.parameter_space import ParameterSpace
from sklearn_lagp._fit.kernel.vecchia import Block, VecchiaLikelihood
from sklearn_lagp._gp.kernel import Kernel

from .. import oracle
from ..helpers import PRODUCTS, problem

X, y, _, _ = problem(600, 3, noise=0.1)
X[:, 2] = X[:, 2].round(1)
NONE, HELD = np.empty(0, dtype=np.int64), (1.0, 1.0)
KERNELS = {
    "single": Kernel.single("matern52", np.array([0.2, 0.3, 0.8]), 0.05, 2.0),
    "products": Kernel(PRODUCTS["terms"], 0.05, 2.0),
}
ROWS = {
    "plain": Dataset(X, y),
    "copies": merge(Dataset(np.vstack([X, X[:99]]), np.append(y, y[:99] + 0.1)))[0],
    "uneven": Dataset(X, y, np.linspace(0, 0.1, 600), nugget_share=np.linspace(0.5, 2, 600)),
}


def likelihood_of(kind, rows):
    if kind == "low rank":
        return LowRankLikelihood(rows, np.arange(200), False)
    ordered = OrderedRows(rows, coarse_to_fine(rows.X, NONE), True)
    found = ordered.exact(120) if kind.startswith("exact") else ordered.likelihood()
    return replace(found, features=X[:, :2] ** 2) if kind == "exact with slopes" else found


@pytest.mark.parametrize("kind", ["exact", "vecchia", "low rank"])
@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("name", KERNELS)
def test_the_gradient_with_the_prior(kind, rows, name):
    kernel, space = KERNELS[name], ParameterSpace(known_noise=True)  # no profiled variance
    likelihood = likelihood_of(kind, ROWS[rows]).under(kernel)

    def loss(step):
        return evaluate(likelihood, kernel.moved(step), space, with_derivatives=False).loss

    expected = oracle.differences(loss, np.zeros(len(kernel.values())), 1e-4)
    assert_allclose(evaluate(likelihood, kernel, space).gradient, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", KERNELS)
def test_each_is_the_gaussian_density_where_it_approximates_nothing(name):
    kernel, rows, every = KERNELS[name], ROWS["uneven"].take(np.arange(20)), np.arange(20)
    K = oracle.kernel_matrix(kernel, rows.X, rows.X) + np.diag(kernel.variance * kernel.noise(rows))

    def expected(count):
        density = multivariate_normal.logpdf(rows.y[:count], cov=K[:count, :count])
        return -density - count / 2 * np.log(2 * np.pi)

    for kind in ExactLikelihood, LowRankLikelihood:
        assert kind(rows, every, False).evaluate(kernel, HELD).loss == pytest.approx(
            expected(20), 1e-5
        )
    blocks = [Block(every[k : k + 1], every[:k]) for k in range(2, 20)]
    vecchia = VecchiaLikelihood(rows, every[2:], False, None, blocks, df=1e9).moved_to(rows.X)
    found = vecchia.under(kernel).evaluate(kernel, HELD).loss
    assert found == pytest.approx(expected(20) - expected(2), 1e-6)


@pytest.mark.parametrize("kind", ["exact", "exact with slopes", "vecchia"])
def test_tuning_reaches_the_minimum_that_a_general_optimiser_finds(kind):
    start = Kernel.single("matern52", np.array([9, 0.01, 1.0]), 1.0)
    fit = tune(likelihood_of(kind, ROWS["plain"]), [start], ParameterSpace())

    def loss(step):
        found = evaluate(fit.likelihood, fit.kernel.moved(step), fit.space)
        return found.loss, found.gradient

    assert fit.converged
    assert fit.loss < minimize(loss, np.zeros(5), jac=True).fun + 0.3
    assert np.sqrt(fit.kernel.nugget * fit.kernel.variance) == pytest.approx(0.1, rel=0.25)


def test_a_step_keeps_to_its_box():
    step, gain = newton_step(np.array([-4.0, 1]), np.diag([1.0, 2]), -np.ones(2), np.ones(2))
    assert_allclose([*step, gain], [1, -0.5, 3.75], rtol=1e-5)


def test_the_order_spreads_its_first_rows_and_ignores_the_order_given():
    order, shuffle = coarse_to_fine(X, NONE), np.random.default_rng(0).permutation(len(X))
    assert np.array_equal(np.sort(order), np.arange(len(X)))
    assert np.array_equal(shuffle[coarse_to_fine(X[shuffle], NONE)], order)
    apart = [
        oracle.squared_distances(Z, Z)[np.triu_indices(30, 1)].min()
        for Z in (X[order[:30]], X[:30])
    ]
    assert apart[0] > 4 * apart[1]
