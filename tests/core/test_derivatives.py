"""The routines for observed derivatives, against differences of the plain kernel."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_lagp._data.dataset import Dataset
from sklearn_lagp._gp.data import TrainingData
from sklearn_lagp._gp.derivatives import DerivativeKernel, Observations
from sklearn_lagp._gp.kernel import Kernel
from sklearn_lagp._gp.terms import at_output

from .. import oracle

THETA, STEP = np.array([0.5, 2.0, 1.0]), 1e-4
NAMES = "matern32", "matern52", "matern72", "gaussian"


def problem(name):
    rng = np.random.default_rng(0)
    terms, directions = Kernel.single(name, THETA, 0).terms, rng.normal(size=(3, 3))
    kernel = DerivativeKernel(terms, 0, directions=directions).with_nuggets(
        rng.uniform(0.01, 0.1, 4)
    )
    G = np.where(rng.random((11, 3)) < 0.2, np.nan, rng.normal(size=(11, 3)))
    rows = Dataset(
        rng.random((11, 3)), rng.normal(size=11), gradient=G, nugget_share=1 + rng.random(11)
    )
    return kernel, rows, Observations(rows).take(slice(None)), rng.random((5, 3))


def covariance(kernel, A, B):
    def stencil(points):
        kinds = oracle.outputs(points)
        steps = STEP * np.vstack([np.zeros(3), kernel.directions])[kinds]
        return [(points[:, :3] + s * steps, np.where(kinds, s / 2 / STEP, 0.5)) for s in (1, -1)]

    name = kernel.factors[0].kernel
    pairs = [(a, b) for a in stencil(A) for b in stencil(B)]
    return sum(np.outer(u, v) * oracle.correlation(name, a, b, THETA) for (a, u), (b, v) in pairs)


def slopes_of(function, sites):
    return (
        np.transpose([function(sites + h) - function(sites - h) for h in STEP * np.eye(3)])
        / 2
        / STEP
    )


@pytest.mark.parametrize("name", NAMES)
def test_covariances_and_expansions(native, name):
    kernel, _, seen, sites = problem(name)
    K = covariance(kernel, seen.X, seen.X)
    tolerance = 0.02 if name == "matern32" else 1e-5  # its differences converge slowly at 0
    assert_allclose(native.correlation(kernel, seen.X, seen.X), K, atol=tolerance)
    assert_allclose(
        native.derivative_sills(kernel)[oracle.outputs(seen.X)], K.diagonal(), tolerance
    )

    root, k = np.tril(K), covariance(kernel, at_output(sites, 0), seen.X)
    mean, explained, gradient = native.expand(kernel, sites, seen.X, seen.y, root, True, True)
    assert_allclose(mean, k @ seen.y, atol=1e-5)
    assert_allclose(explained, ((k @ root.T) ** 2).sum(axis=1), 1e-5)
    expected = slopes_of(lambda X: covariance(kernel, at_output(X, 0), seen.X) @ seen.y, sites)
    assert_allclose(gradient, expected, atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_traces(native, name):
    kernel, _, seen, _ = problem(name)

    def matrix(own):
        return own.variance * (native.correlation(own, seen.X, seen.X) + np.diag(own.noise(seen)))

    P = np.linalg.inv(matrix(kernel))
    traces, products = native.derivative_traces(kernel, seen, np.triu(P), seen.y)
    changes = [(matrix(kernel.moved(1e-6 * by)) - matrix(kernel)) / 1e-6 for by in np.eye(8)]
    assert_allclose(traces, [np.vdot(P, dK) for dK in changes], 3e-3)
    assert_allclose(products.T, changes @ seen.y, atol=0.03)


@pytest.mark.parametrize("size", [2, 13, 99])
def test_alc_chooses_among_values_and_derivatives(native, size):
    kernel, rows, seen, sites = problem("matern72")
    model = SimpleNamespace(local=kernel, rows=rows, data=TrainingData.of(rows), size=size)
    near = np.tile(np.arange(11), (5, 1))
    mean, left, psi, _, _, weights, gradient = native.derivative_alc(model, sites, near, True, True)
    K = covariance(kernel, seen.X, seen.X) + np.diag(kernel.noise(seen))
    numbers = Observations(rows).numbers
    for i, k in enumerate(covariance(kernel, at_output(sites, 0), seen.X)):

        def explained(design, k=k):
            return k[design] @ np.linalg.solve(K[np.ix_(design, design)], k[design])

        design = numbers[0][numbers[0] >= 0][:size].tolist()
        while len(design) < min(size, len(k)):
            design.append(
                max(set(range(len(k))) - set(design), key=lambda c: explained([*design, c]))
            )
        P, ones = np.linalg.inv(K[np.ix_(design, design)]), 1.0 * (seen.X[design, -1] == 0)
        level, gap = ones @ P @ seen.y[design] / (ones @ P @ ones), 1 - ones @ P @ k[design]
        alpha = P @ (seen.y[design] - level * ones)
        assert set(numbers.flat[weights[i] != 0]) == set(design)
        variance = 1 - explained(design) + gap**2 / (ones @ P @ ones)
        expected = level + k[design] @ alpha, variance, alpha @ seen.y[design] * 11 / len(design)
        assert_allclose([mean[i], left[i], psi[i]], expected, 1e-3, 1e-5)
        assert weights[i] @ seen.y[numbers.ravel()] == pytest.approx(mean[i])
        k_of = lambda X, own=seen.X[design]: covariance(kernel, at_output(X, 0), own)  # noqa: E731
        assert_allclose(
            gradient[i], slopes_of(lambda X, a=alpha, of=k_of: of(X) @ a, sites[[i]])[0], 1e-3, 1e-3
        )


def test_bad_arguments_are_refused(native):
    kernel, rows, seen, sites = problem("gaussian")
    with pytest.raises(ValueError, match="has a derivative"):
        native.correlation(problem("matern12")[0], sites, sites)
    with pytest.raises(ValueError, match="kernel's columns"):
        native.correlation(kernel, sites[:, :2].copy(), seen.X)
    model = SimpleNamespace(local=kernel, rows=rows, data=TrainingData.of(rows), size=5)
    with pytest.raises(ValueError, match="row numbers"):
        native.derivative_alc(model, sites, np.full((5, 2), 11), False, False)
