"""The factors of Vecchia's likelihood, and the order of its rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp._gp.kernel import Kernel

from .. import oracle
from ..helpers import PRODUCTS, problem, term

X, y, _, _ = problem(60, 3, noise=0.05)
X[:, 2] = X[:, 2].round(1)
WEIGHT, KNOWN = np.linspace(0.2, 1, 60), np.linspace(0.01, 0, 60)
ROWS = np.arange(49, 60)
DESIGNS = np.array([oracle.nearest(X[:49], X[row], 13) for row in ROWS])
DESIGNS[3, 7:] = -1
TERMS = {name: (term(1.0, **{name: [3, 0, 2]}),) for name in oracle.KERNELS}
TERMS["products"] = PRODUCTS["terms"]
ARGUMENTS = {
    "terms": TERMS["products"],
    "X": X,
    "y": y,
    "learned": 0.01 * WEIGHT,
    "known": KNOWN,
    "constant_mean": True,
    "rows": ROWS,
    "design": DESIGNS,
    "slopes": True,
}


@pytest.mark.parametrize("constant_mean", [False, True])
@pytest.mark.parametrize("name", TERMS)
def test_errors_variances_weights_and_derivatives(native, name, constant_mean):
    arguments = ARGUMENTS | {"terms": TERMS[name], "constant_mean": constant_mean}
    moments, weights, slopes = native.conditionals(*arguments.values())
    start = Kernel(TERMS[name], 0.01)
    for i in 0, 3, 10:
        design = DESIGNS[i][DESIGNS[i] >= 0]

        def expected(step, row=ROWS[i], design=design):
            kernel = start.moved(step)
            noise = kernel.variance * kernel.nugget * WEIGHT + KNOWN
            K = oracle.kernel_matrix(kernel, X, X) + np.diag(noise)
            return oracle.conditional(K, y, row, design, constant_mean)

        origin = np.zeros(len(start.values()))
        assert_allclose([*moments[i], *weights[i, : len(design)]], expected(origin), atol=1e-9)
        assert_allclose(weights[i, len(design) :], 0, atol=1e-12)
        assert_allclose(slopes[i], oracle.differences(expected, origin)[:2], atol=1e-7)


def test_a_row_does_not_depend_on_the_others_in_its_call(native):
    together = native.conditionals(*ARGUMENTS.values())
    alone = native.conditionals(*(ARGUMENTS | {"rows": ROWS[9:], "design": DESIGNS[9:]}).values())
    for whole, part in zip(together, alone, strict=True):
        assert_array_equal(whole[9:], part)


@pytest.mark.parametrize(
    ("name", "damaged"),
    [
        ("y", y[:-1]),
        ("learned", WEIGHT[:5]),
        ("known", KNOWN.astype(np.float32)),
        ("rows", ROWS + 1),
        ("rows", ROWS - 50),
        ("design", DESIGNS + 30),
        ("design", DESIGNS - 1),
        ("design", DESIGNS[:4]),
        ("terms", (term(1.0, gaussian=[1, 1]),)),
    ],
)
def test_faulty_arguments_raise(native, name, damaged):
    with pytest.raises(ValueError, match="ratio" if name == "terms" else name):
        native.conditionals(*(ARGUMENTS | {name: damaged}).values())


@pytest.mark.parametrize("rows", [1, 7, 60])
def test_the_max_min_order(native, rows):
    grid = np.floor(4 * X[:rows])  # with ties and copies
    for points in X[:rows], grid:
        assert_array_equal(native.maxmin(points, rows), oracle.maxmin(points, rows))
    with pytest.raises(ValueError, match=r"count|Sizes"):
        native.maxmin(X[:rows], rows + 1)
