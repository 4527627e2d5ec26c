import gc
import weakref

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from sklearn_lagp import (
    ExhaustiveALCSearch,
    FixedTheta,
    LocalApproxGPRegressor,
    RayLocalGPRegressor,
)
from sklearn_lagp._fit import cache
from sklearn_lagp._fit.selection import select
from sklearn_lagp._fit.structure.search import StructureSearch

from ..helpers import problem


def ridge(X):
    """No sum over the columns, for which `fit` would learn twice: before and after a baseline."""
    return np.sin(5 * X[:, 0] * X[:, 1])


X, y, SITES, _ = problem(150, noise=0.05, function=ridge)
SEARCHED = clone(LocalApproxGPRegressor())
BASE = {"n": 12, "mean": "constant"}


@pytest.fixture
def explored(monkeypatch):
    """Turns the cache on, and lists the times that something is learned afresh."""
    calls = []

    def counted(function):
        return lambda *arguments: calls.append(function) or function(*arguments)

    monkeypatch.delenv(cache.VARIABLE)
    monkeypatch.setattr(StructureSearch, "run", counted(StructureSearch.run))
    monkeypatch.setitem(globals(), "SEARCHED", clone(LocalApproxGPRegressor()))
    return calls


def predictions(data=(X, y), noise=None, **changes):
    """As in a grid search."""
    model = clone(SEARCHED).set_params(**{**BASE, **changes})
    return model.fit(*data, noise_variance=noise).predict(SITES, True)


@pytest.mark.parametrize(("mean", "times"), [("constant", 4), ("auto", 2)])
def test_a_grid_search_learns_once_for_each_fold_and_n(explored, mean, times):
    grid = {"n": [10, 14], "rays": [1, 2], "stage": [1, 2]}
    GridSearchCV(RayLocalGPRegressor(mean=mean), grid, cv=2, refit=False).fit(X, y)
    assert len(explored) == times  # the exact GP of small data does not depend on n either


@pytest.mark.slow
@pytest.mark.parametrize(
    "base", [{}, {"mean": "auto"}, {"mean": "subset", "nugget": 0.01}, {"scaling": None}]
)
@pytest.mark.parametrize(
    "change", [{"stage": 2}, {"search": "rays"}, {"inference": "global"}, {"n_jobs": 2}]
)
def test_what_is_reused_gives_the_same_bits(explored, base, change):
    predictions(**base)
    reused = predictions(**base, **change)
    assert len(explored) == 1
    cache._of_clones.clear()
    assert_array_equal(reused, predictions(**base, **change))
    assert len(explored) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"n": 13},
        {"search": "nn"},
        {"kernel": "matern32"},
        {"nugget": 0.1},
        {"nugget": "local"},
        {"scaling": None},
        {"scaling": [1, 2]},
        {"mean": "zero"},
        {"random_state": 1},
        {"data": (X, np.append(y[:-1], 0))},
        {"data": (np.vstack([X[:-1], [0.5, 0.5]]), y)},
        {"noise": 0.01},
        {"data": (np.vstack([X, X]), np.append(y, y))},
    ],
)
def test_any_change_that_matters_is_learned_afresh(explored, change):
    predictions()
    predictions(**change)
    assert len(explored) == 2


def test_a_given_theta_counts(explored):
    for theta in 0.1, 0.2:
        predictions(scaling=None, inference=FixedTheta(theta))
    assert len(explored) == 2


def test_a_users_stand_in_is_never_trusted_to_repeat_itself(explored):
    class Own(ExhaustiveALCSearch):
        def stand_in(self):
            return self

    predictions(search=Own())
    predictions(search=Own())
    assert len(explored) == 2


@pytest.mark.parametrize("searched", [False, True])
def test_nothing_is_kept_once_the_fit_or_the_search_ends(explored, monkeypatch, searched):
    made, choose = [], select.choose_model

    def noted(*arguments):
        made.append(weakref.ref(selection := choose(*arguments)))
        return selection

    monkeypatch.setattr(select, "choose_model", noted)
    model = LocalApproxGPRegressor(**BASE)
    model = (GridSearchCV(model, {"stage": [1]}, cv=2) if searched else model).fit(X, y)
    gc.collect()
    assert [each() for each in made] == [None] * (3 if searched else 1)


def test_it_is_emptied_when_it_outgrows_its_size(explored, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, "1")
    counts = []
    for rows in 230, 231, 230, 232, 230:  # each holds a rows by rows matrix
        predictions(problem(rows, function=ridge)[:2], mean="auto", kernel="matern32")
        counts.append(len(explored))
    assert counts == [1, 2, 2, 3, 4]


def test_zero_turns_it_off(explored, monkeypatch):
    predictions()
    monkeypatch.setenv(cache.VARIABLE, "0")
    predictions()
    assert len(explored) == 2


@pytest.mark.parametrize("value", ["-1", "1.5", "lots"])
def test_a_bad_size_is_named(monkeypatch, value):
    monkeypatch.setenv(cache.VARIABLE, value)
    with pytest.raises(ValueError, match=f"{cache.VARIABLE}=.* whole megabytes"):
        predictions()
