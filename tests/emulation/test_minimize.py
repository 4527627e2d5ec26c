import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from sklearn_lagp.emulation import minimize
from sklearn_lagp.emulation._improvement import log_improvement

BOX = [(-1, 2), (-1, 2)]


def bowl(x):
    return (x - 1) @ (x - 1)


def test_expected_improvement_is_its_integral_and_keeps_falling():
    z = np.array([-8.0, -1, 0, 0.5, 6])
    expected = [integrate.quad(stats.norm.cdf, -20, each, epsabs=0)[0] for each in z]
    assert_allclose(np.exp(log_improvement(z)), expected, rtol=1e-6)
    assert np.all(np.diff(log_improvement(-np.geomspace(1, 1e6, 200))) < 0)


def test_it_finds_an_optimum_on_a_constraint():
    found = minimize(bowl, BOX, lambda x: x.sum() - 1, max_runs=20)
    assert found.success
    assert found.x.sum() <= 1
    assert_allclose(found.fun, 0.5, atol=0.005)
    assert (found.nfev, found.X.shape, found.constraints.shape) == (20, (20, 2), (20, 1))


@pytest.mark.parametrize(
    "constraint",
    [
        [lambda x: x.sum() - 1],
        {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (1,)},
        NonlinearConstraint(lambda x: -x.sum(), -1, np.inf),
        LinearConstraint([1, 1], ub=1),
        1,
    ],
)
def test_every_form_of_a_constraint_means_the_same(constraint):
    function = (lambda x: (bowl(x), [x.sum() - 1])) if constraint == 1 else bowl
    found = minimize(function, Bounds([-1, -1], [2, 2]), constraint, max_runs=8)
    assert_allclose(found.constraints[:, 0], found.X.sum(axis=1) - 1)
    assert found.fun == found.objectives[found.X.sum(axis=1) <= 1].min()


def test_failed_runs_are_recorded_and_avoided():
    def fragile(x):
        if x[0] < 0:
            raise RuntimeError("no mesh")
        return np.nan if x[1] < -0.4 else bowl(x)

    found = minimize(fragile, BOX, max_runs=24)
    failed = np.isnan(found.objectives)
    assert found.fun < 1e-3
    assert_array_equal(failed, (found.X < [0, -0.4]).any(axis=1))
    assert failed[:10].mean() > failed[10:].mean()
    assert "RuntimeError: no mesh" in found.errors
    assert f"{failed.sum()} failed" in found.message


@pytest.mark.parametrize("root", [np.emath.sqrt, np.ma.sqrt])
def test_a_complex_or_masked_value_is_a_failed_run(root):
    found = minimize(lambda x: root(x), [(-1, 1)], max_runs=6)
    assert_array_equal(np.isnan(found.objectives), found.X[:, 0] < 0)
    assert found.x[0] >= 0


def test_an_interruption_loses_no_run_and_can_be_resumed():
    calls, seen = [], []

    def interrupted(x):
        calls.append(x)
        if len(calls) == 13:
            raise KeyboardInterrupt
        return bowl(x)

    with pytest.warns(UserWarning, match="Stopped after 12 runs"):
        first = minimize(interrupted, BOX, max_runs=18, callback=seen.append)
    assert [each.nfev for each in seen] == list(range(1, 13))
    assert_array_equal(first.X, calls[:12])
    rest = minimize(interrupted, BOX, max_runs=18, resume=first)
    assert (len(calls), rest.nfev, rest.success) == (19, 18, True)
    assert rest.fun < 0.01
    with pytest.warns(UserWarning, match="after 1 runs by ZeroDivisionError"):
        assert minimize(bowl, BOX, callback=lambda result: 1 / 0).nfev == 1


def test_hopeless_problems_say_so():
    with pytest.warns(UserWarning, match="None gave a result.*ZeroDivisionError"):
        assert minimize(lambda x: 1 / 0, BOX, max_runs=12).x is None
    with pytest.warns(UserWarning, match="None met the constraints"):
        found = minimize(lambda x: 1.0, BOX, lambda x: 1 + bowl(x), max_runs=14)
    assert found.maxcv == found.constraints.min() == 1 + bowl(found.x)


def test_bad_arguments():
    with pytest.raises(ValueError, match="equality"):
        minimize(bowl, BOX, {"type": "eq", "fun": bowl})
    with pytest.raises(TypeError, match="Each constraint"):
        minimize(bowl, BOX, ["x < 1"])
    with pytest.raises(ValueError, match="give their number as constraints"):
        minimize(lambda x: x, BOX)
    with pytest.raises(ValueError, match="resume must be"):
        minimize(bowl, BOX, resume=[1])
