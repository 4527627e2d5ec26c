import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist

from sklearn_lagp.emulation import Optimizer, minimize

BOX = [(-1, 2), (-1, 2)]


def bowl(X):
    return ((np.asarray(X) - 1) ** 2).sum(axis=-1)


def started(runs=12):
    optimizer = Optimizer(BOX)
    X = optimizer.ask(runs)
    optimizer.tell(X, bowl(X))
    return optimizer


def test_batches_find_a_constrained_optimum_whatever_the_order_of_results():
    optimizer, late = Optimizer(BOX), np.empty((0, 2))
    for _ in range(5):
        X = optimizer.ask(6)
        told, late = np.vstack([X[:1:-1], late]), X[:2]
        optimizer.tell(told, bowl(told), told.sum(axis=1) - 1)
        assert_array_equal(optimizer.pending, late)
    found = optimizer.result()
    assert (found.nfev, found.success, found.noisy) == (28, True, False)
    assert found.fun == bowl(found.x) == pytest.approx(0.5, abs=0.01)


def test_pending_runs_are_not_asked_for_again():
    optimizer = started()
    first, second = optimizer.ask(3), optimizer.ask(3)
    assert pdist(np.vstack([first, second])).min() > 1e-4
    optimizer.tell(first.round(3), bowl(first))  # as a file would give them back
    assert_array_equal(optimizer.pending, second)
    alone, beside = (started().ask(1, pending=each) for each in ([], first[:1]))
    assert cdist(alone, first[:1]) < 0.2 * cdist(beside, first[:1])


@pytest.mark.parametrize(("told", "left"), [(0.5, 0.4997), (0.4997, 0.5004)])
def test_a_rounded_run_is_the_oldest_that_fits_and_an_exact_one_is_itself(told, left):
    optimizer = started()
    optimizer.ask(1, pending=[[0.5004, 0.5], [0.4997, 0.5]])
    optimizer.tell([[told, 0.5]], [1.0])
    assert_array_equal(optimizer.pending[:-1], [[left, 0.5]])


def test_a_pickle_goes_on_to_the_bit():
    optimizer = started(27)
    X = optimizer.ask(2)
    optimizer.tell(X[:1], [np.nan])
    saved = pickle.dumps(optimizer)
    assert b"sklearn_lagp._" not in saved
    assert b"emulation._" not in saved
    assert_array_equal(pickle.loads(saved).ask(2), optimizer.ask(2))


def test_frames_are_read_by_name_and_earlier_runs_count():
    optimizer = Optimizer({"a": (-1, 2), "fixed": (5, 5), "b": (0, 0.5)})
    earlier = pd.DataFrame(np.random.default_rng(0).uniform(-1, 2, (20, 2)), columns=["b", "a"])
    earlier = earlier.assign(fixed=5, note="old")
    optimizer.tell(earlier, bowl(earlier[["a", "b"]]))
    for _ in range(2):
        runs = optimizer.ask(2)
        optimizer.tell(
            runs[["b", "fixed", "a"]], pd.Series(bowl(runs[["a", "b"]]), dtype="Float64")
        )
    found = optimizer.result()
    assert found.objectives.min() < 0.2  # outside the bounds
    assert_allclose(found.x[["a", "fixed", "b"]], [1, 5, 0.5], atol=0.05)
    optimizer.tell({"b": 0.5, "a": 1, "fixed": 5}, 0.25)
    assert optimizer.result().fun == 0.25


@pytest.mark.slow
def test_failures_are_kept_and_avoided():
    optimizer = Optimizer(BOX)
    optimizer.tell([[-1, -1], [-0.9, 0]], [None, np.inf])
    assert optimizer.result().x is None
    for _ in range(5):
        X = optimizer.ask(8)
        optimizer.tell(X, bowl(X), np.where(X[:, 0] < 0.5, np.nan, -1))
    found = optimizer.result()
    assert_array_equal(np.isnan(found.objectives), found.X[:, 0] < 0.5)
    assert np.isnan(found.objectives[18:]).mean() < 0.25
    assert found.fun < 1e-3


@pytest.mark.slow
def test_under_noise_the_result_is_the_models_best():
    found = []
    for rng in map(np.random.default_rng, range(4)):
        found.append(minimize(lambda x, rng=rng: rng.normal(bowl(x), 0.2), BOX, max_runs=50))
        assert found[-1].noisy
        assert bowl(found[-1].x) < 0.1
    assert abs(np.mean([each.fun for each in found])) < 0.1
    assert np.mean([each.objectives.min() for each in found]) < -0.25


@pytest.mark.slow
def test_one_repeated_run_tells_roughness_from_noise():
    found = minimize(lambda x: bowl(x) + 0.3 * np.sin(1e4 * x.prod()), BOX, max_runs=35)
    assert (found.noisy, found.fun) == (False, found.objectives.min())
    assert len(np.unique(found.X, axis=0)) == 34


@pytest.mark.slow
def test_thousands_of_runs():
    optimizer, X = Optimizer([(-1, 2)] * 4), np.random.default_rng(0).uniform(-1, 2, (5000, 4))
    optimizer.tell(X, bowl(X))
    assert bowl(optimizer.ask(3)).min() < 0.1 * bowl(X).min()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([[0, 0, 0]], [1]), "X has 3 columns"),
        (([[0, np.nan]], [1]), "NaN"),
        (([[0, 0], [1, 1]], [1]), "X has 2 runs"),
        (([[0, 0]], [[1, 2]]), "one number for each run"),
        (([[0, 0]], ["crashed"]), "y must hold numbers"),
        (([[0, 0]], [1], [[1, 2]]), "2 constraints, but the earlier ones have 0"),
    ],
)
def test_a_bad_result_is_refused_and_loses_nothing(arguments, words):
    optimizer = started(4)
    optimizer.ask(1)
    before = pickle.dumps(optimizer)
    with pytest.raises(ValueError, match=words):
        optimizer.tell(*arguments)
    assert pickle.dumps(optimizer) == before


def test_bad_settings():
    for make, words in (
        (lambda: Optimizer([(1, 0)]), "low below its high"),
        (lambda: Optimizer(BOX, noisy="yes"), "noisy must be"),
        (lambda: Optimizer(BOX).ask(0), "count must be"),
        (lambda: Optimizer([(0, 1), (2, 2)]).tell([[0, 3]], [1]), "fix input 1 at 2"),
        (lambda: Optimizer({"a": (0, 1)}).tell(pd.DataFrame({"b": [0]}), [1]), r"lacks.*\['a'\]"),
    ):
        with pytest.raises(ValueError, match=words):
            make()


def test_a_late_batch_explores_and_does_not_pile_up_at_the_optimum():
    optimizer = started()
    for _ in range(6):
        X = optimizer.ask(8)
        optimizer.tell(X, bowl(X))
        assert pdist(X).min() > 3e-3
    assert np.median(pdist(X)) > 0.5
    assert optimizer.result().fun < 1e-6


def test_integer_keys_of_bounds_are_positions():
    runs = np.asarray(Optimizer({1: (10, 11), 0: (0, 1)}).ask(3))
    assert_array_equal(np.floor(runs), [[0, 10]] * 3)
    with pytest.raises(ValueError, match=r"just the inputs \[0, 1\]"):
        Optimizer({1: (10, 11), 2: (0, 1)})
