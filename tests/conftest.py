import pytest

from sklearn_lagp import LocalApproxGPRegressor, _core
from sklearn_lagp._fit import cache

from .helpers import problem


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    """With it, a test that two fits agree could not fail."""
    monkeypatch.setenv(cache.VARIABLE, "0")


@pytest.fixture(params=_core.available_levels)
def native(request):
    """The compiled core, for each instruction set that this processor has."""
    return _core._load(request.param)


@pytest.fixture(scope="session")
def trended():
    """A default model with a sparse trend, and its problem. Tests must not change it."""
    X, y, sites, truth = problem(1500, 3, noise=0.01, sites=400)
    return LocalApproxGPRegressor(20, mean="subset").fit(X, y), X, y, sites, truth
