import numpy as np
import pandas as pd
import pytest

from sklearn_lagp import LocalApproxGPRegressor
from sklearn_lagp._fit.structure.categories import station_columns

from .. import oracle, surveys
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


def network(stations, days, seed):
    """Weather with no direction, which changes from day to day, and an offset of each station."""
    rng = np.random.default_rng(seed)
    places = rng.random((stations, 2))
    root = np.linalg.cholesky(oracle.correlation("matern12", places, places, 4.0))
    y = root @ rng.normal(size=(stations, days)) + rng.normal(0, 0.4, (stations, 1))
    return surveys.series_at(places, np.arange(days)), rng.normal(y, 0.1).ravel()


@pytest.mark.slow
@pytest.mark.parametrize(("stations", "days"), [(9, 600), (800, 12)])
def test_few_stations_show_no_direction_and_many_are_still_stations(stations, days):
    X, y = network(stations + 40, days, 0)
    seen = np.arange(len(y)) < stations * days
    model = LocalApproxGPRegressor().fit(X[seen], y[seen])
    table = pd.DataFrame(model.parameters()).set_index("name").estimate
    ranges = [table.filter(like=f"range of x{k}").to_numpy() for k in (0, 1)]
    assert ranges[0] == pytest.approx(ranges[1], rel=0.6)
    assert "an effect of the same x0, x1" in model.summary()
    assert rmse(model.predict(X[~seen][::7]), y[~seen][::7]) < 0.7 * y.std()
