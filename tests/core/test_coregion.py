"""The compiled routines under a kernel of several outputs."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import Sites
from sklearn_lagp._data.dataset import Dataset
from sklearn_lagp._fit.kernel.exact import ExactLikelihood
from sklearn_lagp._gp.kernel import Kernel
from sklearn_lagp._gp.terms import Coregion, Factor, Term, at_output

from .. import oracle
from ..helpers import problem, training

PLACES, y, POINTS, _ = problem(90, noise=0.1, sites=11)
PLACES[1:30:3] = PLACES[0:30:3]
X, SITES = at_output(PLACES, np.arange(90) % 3), at_output(POINTS, np.arange(11) % 3)
WEIGHT, THETA = np.linspace(0.5, 1, 90), 0.7


def table(slopes, variances):
    U = np.eye(3)
    U[np.tril_indices(3, -1)] = slopes
    return Coregion.of(U, np.array(variances), 3)


TERMS = (
    Term(1.0, (Factor("matern52", np.array([9.0, 5, 0])), table([-0.8, 0.4, 1.1], [1, 0.3, 0.5]))),
    Term(0.7, (Factor("matern12", np.array([0, 2.0, 0])), table([0.5, 0, -0.3], [0.1, 0.4, 2]))),
    Term(0.5, (table([0, 0, 0], [1, 1, 1]),)),
)
KERNEL = Kernel(TERMS, 0.02, output_noise=np.array([1, 5, 2.0]))
DATA = training(X, y, weight=WEIGHT, terms=TERMS, has_main=False, output_noise=KERNEL.output_noise)
AT = Sites.at(SITES, THETA, 0.02)


def test_correlations(native):
    assert_allclose(native.correlation(TERMS, SITES, X), oracle.kernel_matrix(KERNEL, SITES, X))


def test_predictions_and_gradients(native):
    design = np.argsort(np.random.default_rng(0).random((11, 90)))[:, :21].copy()
    mean, unexplained, _, likelihood, _, _, gradient = native.predict(DATA, AT, design, True, True)
    for i, site in enumerate(SITES):
        gp = oracle.GP(DATA, design[i], THETA, 0.02)
        assert_allclose([[mean[i]], [unexplained[i]]], gp.predict(site), atol=1e-10)
        assert_allclose(likelihood[i], gp.log_likelihood())
        slopes = oracle.differences(lambda x, gp=gp: gp.predict(x)[0][0], site, 1e-7)
        assert_allclose(gradient[i], slopes, atol=1e-5)


def test_theta_leaves_the_tables_alone(native):
    design = np.tile(np.arange(40), (11, 1))
    theta = native.infer_theta(DATA, AT, design, (0.01, 100, 1, 0), 1e-5)[0]
    values = [
        oracle.GP(DATA, design[0], theta * by, 0.02).log_likelihood() for by in (0.99, 1, 1.01)
    ]
    assert np.argmax(values) == 1


@pytest.mark.parametrize("name", ["alc", "mspe", "fisher", "among", "growing"])
def test_searches_take_the_best_row_of_any_output(native, name):
    if name == "among":
        designs = native.alc_among(DATA, AT, 4, 12, np.tile(np.arange(-1, 90), (11, 1)))
        assert_array_equal(designs[:, :4] - np.arange(4), 0)
    elif name == "growing":
        designs = native.growing(DATA, AT, 4, 12, 90, 3, 2, 2, 4)
    else:
        designs = native.exhaustive(DATA, AT, 4, 12, 90, name)
    assert np.any(X[designs, -1] != SITES[:, -1:])
    for site, design in zip(SITES, designs, strict=True):
        for j in range(4, 12):
            rest, rule = np.setdiff1d(np.arange(90), design[:j]), name.replace("among", "alc")
            scores = oracle.criterion(
                rule.replace("growing", "alc"), DATA, design[:j], site, rest, THETA, 0.02
            )
            assert scores[rest == design[j]] >= scores.max() - 1e-4 * abs(scores.max())


def test_a_list_that_runs_out_ends_in_no_rows(native):
    lists = np.array([[3, -1, 3, 7], [-1] * 4])
    assert_array_equal(native.alc_among(DATA, AT[:2], 1, 3, lists), [[3, 7, -1], [-1] * 3])


@pytest.mark.parametrize("rays", [1, 8])
def test_rays_among_one_outputs_rows_are_those_of_its_own_kernel(native, rays):
    both = training(at_output(PLACES[30:], np.full(60, 1)), y[30:], terms=TERMS[:2], has_main=False)
    both, own = replace(both, output_noise=KERNEL.output_noise), []
    for term in TERMS[:2]:
        first = term.factors[0]
        own.append(Term(term.sills[1], (Factor(first.kernel, first.ratio[:2].copy()),)))
    alone = training(PLACES[30:], y[30:], terms=tuple(own), has_main=False)
    sites = Sites.at(at_output(POINTS, np.full(11, 1)), THETA, 0.002)
    found = native.rays(both, sites, 3, 12, rays, 1, 0)
    assert (
        np.mean(found == native.rays(alone, Sites.at(POINTS, THETA, 0.01), 3, 12, rays, 1, 0))
        > 0.95
    )
    assert np.mean(found == both.nearest(sites, 12)) < 0.6


def test_a_gap_holds_out_every_output_at_its_place(native):
    rows, squares = native.nearest(DATA, Sites.at(X[:1], gap=0.0), 90)
    assert set(rows[squares >= native.HELD_OUT]) == {0, 1}


def noisy_matrix(kernel):
    noise = kernel.variance * kernel.nuggets[np.arange(90) % 3] * WEIGHT
    return oracle.kernel_matrix(kernel, X, X) + np.diag(noise)


def test_derivatives_of_vecchias_factors(native):
    rows, designs = np.arange(80, 90), np.arange(10)[:, None] + np.arange(13)
    noise = KERNEL.learned_noise(Dataset(X, y, nugget_share=WEIGHT))
    moments, _, slopes = native.conditionals(TERMS, X, y, noise, 0 * y, False, rows, designs, True)
    slopes, origin = KERNEL.chain(slopes), np.zeros(len(KERNEL.values()))
    for i in 0, 4, 8:

        def expected(step, i=i):
            return oracle.conditional(
                noisy_matrix(KERNEL.moved(step)), y, rows[i], designs[i], False
            )[:2]

        assert_allclose(moments[i], expected(origin))
        assert_allclose(slopes[i], oracle.differences(expected, origin), atol=1e-6)


def test_the_gradient_of_the_exact_likelihood():
    def loss(step):
        K = noisy_matrix(KERNEL.moved(step))
        return (y @ np.linalg.solve(K, y) + np.linalg.slogdet(K)[1]) / 2

    rows, origin = Dataset(X, y, nugget_share=WEIGHT), np.zeros(len(KERNEL.values()))
    found = ExactLikelihood(rows, np.arange(90), False).evaluate(KERNEL, (1.0, 1.0))
    assert_allclose(found.loss, loss(origin))
    assert_allclose(found.gradient, oracle.differences(loss, origin), atol=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {"output_noise": None},
        {"output_noise": np.ones(2)},
        {"terms": (*TERMS, Term(1.0, (Coregion.of(np.eye(2), np.ones(2), 3),)))},
        {"terms": (Term(1.0, (table([np.nan, 0, 0], [1, 1, 1]),)),)},
    ],
)
def test_faulty_tables_raise(native, changes):
    with pytest.raises(ValueError, match=r"table|output_noise"):
        native.nearest(replace(DATA, **changes), AT, 3)
