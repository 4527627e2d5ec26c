import numpy as np
import pytest
from sklearn_lagp._learning.stations import station_columns

from sklearn_lagp import LocalApproxGPRegressor

from .. import oracle
from ..helpers import rmse

RNG = np.random.default_rng(0)
PLACES, DAYS = RNG.random((30, 2)), np.arange(50.0)[:, None]
X = np.column_stack([PLACES[:, 0].repeat(50), np.tile(DAYS[:, 0], 30), PLACES[:, 1].repeat(50)])


def test_columns_that_repeat_together_are_the_stations():
    assert station_columns(X).tolist() == [0, 2]
    assert station_columns(np.random.default_rng(1).random((1500, 3))) is None


@pytest.mark.slow
def test_a_product_of_space_and_time_comes_near_the_true_gp():
    space = oracle.correlation("matern12", PLACES, PLACES, 0.5)
    time, slow = (oracle.correlation("matern12", DAYS, DAYS, theta) for theta in (9, 100))
    K = np.kron(space, time) + np.kron(np.eye(30), 0.5 + 0.05 * slow) + 0.003 * np.eye(1500)
    rng = np.random.default_rng(0)
    y, seen = np.linalg.cholesky(K) @ rng.normal(size=1500), rng.random(1500) < 0.85
    best = K[np.ix_(~seen, seen)] @ np.linalg.solve(K[np.ix_(seen, seen)], y[seen])
    model = LocalApproxGPRegressor(30).fit(X[seen], y[seen])
    assert rmse(model.predict(X[~seen]), y[~seen]) < 1.06 * rmse(best, y[~seen]) < 0.4 * y.std()
    assert "an effect of the same x0, x2" in model.summary()
