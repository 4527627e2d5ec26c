"""Rows that `partial_fit` adds, and that are unlike those before."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp import OutlierWarning
from sklearn_lagp._estimator import training

from ..helpers import problem, rmse, wave

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_lagp.OutlierWarning")
TIME = np.arange(330.0)[:, None]


def series(step):
    truth = np.sin(TIME[:, 0] / 30) + step * (TIME[:, 0] >= 300)
    return np.random.default_rng(0).normal(truth, 0.1), truth


@pytest.mark.parametrize("step", [1, 10, -100])
def test_a_lasting_step_is_followed_one_row_at_a_time(step):
    y, truth = series(step)
    model = Local().fit(TIME[:300], y[:300])
    for k in range(300, 330):
        model.partial_fit(TIME[[k]], y[[k]])
    assert not model.outliers_.any()
    assert rmse(model.predict(TIME[305:]), truth[305:]) < 0.15
    assert rmse(model.predict(TIME[:295]), truth[:295]) < 0.15


def test_rows_that_were_set_aside_come_back_once_others_support_them():
    X, y, _, _ = problem(330, noise=0.1)
    model = Local().fit(X[:300], y[:300])
    assert model.partial_fit([[0.5, 0.5]], [50]).outliers_[-1]
    model.partial_fit([[0.51, 0.5]], [52])
    assert not model.outliers_.any()
    assert model.predict([[0.505, 0.5]]) > 45


def test_ordinary_rows_and_lone_errors_keep_the_kernel():
    X, y, sites, _ = problem(400, noise=0.1)
    model = Local().fit(X[:300], y[:300])
    scales, before = model.scales_, model.predict(sites)
    assert_allclose(model.partial_fit([[0.5, 0.5]], [50]).predict(sites), before)
    for k in range(300, 400):
        model.partial_fit(X[[k]], y[[k]])
    assert_array_equal(model.scales_, scales)


def test_a_model_too_large_to_keep_its_rows_asks_for_a_new_fit(monkeypatch):
    monkeypatch.setattr(training, "_HISTORY", 100)
    y = series(3)[0]
    model = Local().fit(TIME[:300], y[:300])
    with pytest.warns(OutlierWarning, match="Call fit on all the rows"):
        model.partial_fit(TIME[300:], y[300:])
    assert model.predict(TIME[-5:]).min() > 1


def test_a_global_gp_alone_takes_in_new_rows():
    X, y, sites, truth = problem(6000, noise=0.5, sites=500)
    old, new = X[:, 0] < 0.4, sites[:, 0] > 0.6
    model = Local(outliers="keep").fit(X[old], y[old])
    assert "predicts by a global GP\n" in model.summary()
    model.partial_fit(X[~old], y[~old])
    assert rmse(model.predict(sites[new]), truth[new]) < 0.1 < wave(X).std()
