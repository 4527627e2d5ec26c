"""Bad input gets an error that names the cause, and costs a fitted model nothing."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError

from sklearn_lagp import (
    ExhaustiveALCSearch,
    FixedTheta,
    LocalApproxGPRegressor,
    LocalTheta,
    RayLocalGPRegressor,
    RaySearch,
    Search,
    SubsetGPRegressor,
)
from sklearn_lagp._fit import problem as problem_module
from sklearn_lagp._fit import update

from ..helpers import problem

X, y, SITES, _ = problem(60)


def spoiled(array, value):
    array = array.astype(type(value) if value is not None else object)
    array.flat[3] = value
    return array


@pytest.fixture
def model():
    """A fitted model, checked afterwards to be as it was."""
    fitted = LocalApproxGPRegressor.classic().fit(X, y)
    before, attributes = fitted.predict(SITES, True), set(vars(fitted))
    yield fitted
    assert set(vars(fitted)) == attributes
    assert_array_equal(fitted.set_params(n_jobs=None, verbose=0).predict(SITES, True), before)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n": 0}, "n must be an integer of at least 1"),
        ({"n": 2.5}, "n must be an integer"),
        ({"n": True}, "n must be an integer"),
        ({"stage": 0}, "stage must be"),
        ({"search": "best"}, "search must be one of 'auto', 'nn'"),
        ({"search": Search}, "an instance of a Search subclass"),
        ({"search": RaySearch(rays=0)}, "rays must be"),
        ({"search": RaySearch(snap="closest")}, "snap must be"),
        ({"search": ExhaustiveALCSearch(n0=0)}, "n0 must be"),
        ({"search": ExhaustiveALCSearch(n_candidates=None)}, "n_candidates must be"),
        ({"inference": 0.3}, "inference must be one of"),
        ({"inference": FixedTheta(-1)}, "theta must be a positive number"),
        ({"inference": LocalTheta(bounds=(2, 1))}, r"bounds must be \(low, high\)"),
        ({"inference": LocalTheta(start=5, bounds=(1, 2))}, "must lie within bounds"),
        ({"inference": LocalTheta(prior="flat")}, "prior must be"),
        ({"inference": LocalTheta(nugget_prior=(1, 2, 3))}, "nugget_prior must be"),
        ({"inference": LocalTheta(separable="yes")}, "separable must be True or False"),
        ({"kernel": "rbf"}, "kernel must be one of"),
        ({"nugget": -1e-3}, "nugget must be"),
        ({"nugget": np.nan}, "nugget must be"),
        ({"scaling": [1.0]}, "2 positive numbers"),
        ({"scaling": [1.0, 0.0]}, "2 positive numbers"),
        ({"scaling": "standard"}, "scaling must be"),
        ({"mean": None}, "mean must be"),
        ({"calibrate": "no"}, "calibrate must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"verbose": -1}, "verbose must be"),
        ({"random_state": "seed"}, "random_state must be"),
    ],
    ids=str,
)
def test_bad_parameters(model, parameters, message):
    with pytest.raises(ValueError, match=message):
        model.set_params(**parameters).fit(X[:, ::-1], -y)


BAD_X = [
    (spoiled(X, np.inf), "infinity"),
    (spoiled(X, "text"), "strings|text"),
    (spoiled(X, 1j), "Complex"),
    (X.astype("datetime64[s]"), "dates"),
    (sparse.csr_matrix(X), "[Ss]parse"),
    (X[:, 0], "2D array"),
]


def test_no_rows_cannot_be_fitted(model):
    for method in model.fit, model.partial_fit:
        with pytest.raises(ValueError, match="0 sample"):
            method(X[:0], y[:0])


@pytest.mark.parametrize(
    ("inputs", "message"), BAD_X, ids=lambda each: each if isinstance(each, str) else ""
)
@pytest.mark.parametrize("assume_finite", [False, True])
def test_bad_inputs(model, inputs, message, assume_finite):
    for call in (
        lambda: model.fit(inputs, y),
        lambda: model.partial_fit(inputs, y),
        lambda: model.predict(inputs),
    ):
        with (
            sklearn.config_context(assume_finite=assume_finite),
            pytest.raises((ValueError, TypeError), match=message),
        ):
            call()


@pytest.mark.parametrize(
    ("response", "noise", "message"),
    [
        (spoiled(y, np.nan), None, "NaN"),
        (spoiled(y, 1e200), None, "rescale"),
        (spoiled(y, "text"), None, "text"),
        (sparse.csr_matrix(X), None, "sparse"),
        (y[1:], None, "inconsistent numbers of samples"),
        (None, None, "requires y"),
        (y, -1, "noise_variance must be finite and at least 0"),
        (y, np.ones(3), r"noise_variance has shape \(3,\)"),
        (y, "low", "noise_variance must be finite.*plain numbers"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_responses(model, response, noise, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(np.hstack([X, X]), response, noise_variance=noise)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.predict(SITES[:, :1]), "expecting 2 features"),
        (lambda m: m.predict(SITES, True, True), "return_std and return_cov clash"),
        (lambda m: m.predict(np.zeros((10**6, 2)), return_cov=True), "limit is 5,000"),
        (lambda m: m.sample_y(SITES, 0), "n_samples must be"),
        (lambda m: m.predict_interval(SITES, 95), "coverage must be between 0 and 1"),
        (lambda m: m.partial_fit(X, X), "y has 2 targets"),
        (lambda m: m.partial_fit(X, y, noise_variance=0.1), "to both fit and partial_fit"),
    ],
)
def test_bad_calls(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (LocalApproxGPRegressor(2001), "limit of 2,000"),
        (LocalApproxGPRegressor(2000, search=ExhaustiveALCSearch(6, 30_000)), "limit is 25,000"),
        (RayLocalGPRegressor(rays=10**6), "limit of 10,000"),
        (SubsetGPRegressor(10**6), "limit of 10,000"),
    ],
)
def test_limits(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(*problem(40_000)[:2])
    with pytest.raises(NotFittedError):
        estimator.predict(SITES)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_column_names_are_checked(frame):
    model = LocalApproxGPRegressor.classic().fit(frame({"a": X[:, 0], "b": X[:, 1]}), y)
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(frame({"b": X[:, 1], "a": X[:, 0]}))


def test_new_rows_may_not_vary_in_a_column_that_was_constant():
    model = LocalApproxGPRegressor().fit(X * [1, 0], y)
    with pytest.raises(ValueError, match="Column 1 was constant"):
        model.partial_fit(X, y)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_an_interrupted_update_changes_nothing(model, method, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(problem_module if method == "fit" else update, "merge", interrupt)
    with pytest.raises(KeyboardInterrupt):
        getattr(model, method)(np.hstack([X, X]) if method == "fit" else X, y)


def test_a_damaged_model_raises_instead_of_giving_nan():
    model = LocalApproxGPRegressor.classic().fit(X, y)
    model._targets[0].predictor.data.y[:] = np.nan
    with pytest.raises(ValueError, match="not finite"):
        model.predict(SITES)


def test_too_many_separable_columns_are_refused_before_any_work():
    model = LocalApproxGPRegressor.classic(inference=LocalTheta(separable=True))
    with pytest.raises(ValueError, match="at most 1,000 columns, but X has 1,001"):
        model.fit(np.eye(10, 1001), np.arange(10))
