import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp import OutlierWarning

from ..helpers import covered, problem, rmse, wave

X, y, SITES, TRUTH = problem(200, 2, noise=0.02, sites=100)


def spoiled(rows, values, clean=y):
    dirty = clean.copy()
    dirty[rows] = values
    return dirty


def flagged(X, y):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OutlierWarning)
        model = Local(10, mean="constant", calibrate=False).fit(X, y)
    return np.flatnonzero(model.outliers_).tolist()


def test_gross_errors_are_named_once_and_the_fit_is_as_without_them():
    dirty = spoiled([3, 50, 199], [-9999, 1e30, 40])
    with pytest.warns(OutlierWarning, match=r"-9999, in rows 3, 50, 199\. .*'keep'") as caught:
        model = Local(20).fit(X, dirty)
    assert [each.filename for each in caught] == [__file__]
    assert dirty[3] == -9999
    kept = ~model.outliers_
    assert np.flatnonzero(~kept).tolist() == [3, 50, 199]
    clean = Local(20).fit(X[kept], y[kept])
    assert_array_equal(model.predict(SITES), clean.predict(SITES))
    away = np.vstack([X[[3, 50]], SITES[np.linalg.norm(SITES - X[199], axis=1) > 0.2]])
    assert_array_equal(model.predict(away, True), clean.predict(away, True))
    designs = [each.predict_local(SITES).design for each in (model, clean)]
    assert_array_equal(designs[0], np.flatnonzero(kept)[designs[1]])
    left_out = np.array(pickle.loads(pickle.dumps(model)).predict_loo())
    assert_allclose(left_out[:, kept], clean.predict_loo())
    assert_allclose(left_out[:, ~kept], clean.predict(X[~kept], True))


def test_each_target_has_its_own_and_added_rows_are_checked_too():
    both = np.column_stack([spoiled([5], 500), spoiled([170, 190], -9999)])
    rows = np.vstack([X[:180], X[:20]])  # the last are copies
    both[180:, 0], both[180:190, 1], both[191:, 1] = y[:20], y[:10], y[11:20]
    with pytest.warns(OutlierWarning, match=r"rows 5\."):
        model = Local(20).fit(rows[:150], both[:150])
    with pytest.warns(OutlierWarning, match=r"rows 170, 190\."):
        model.partial_fit(rows[150:], both[150:])
    assert np.argwhere(model.outliers_).tolist() == [[5, 0], [170, 1], [190, 1]]
    assert rmse(model.predict(SITES), TRUTH[:, None]) < 0.03
    assert rmse(model.predict_loo()[0], wave(rows)[:, None]) < 0.03


@pytest.mark.filterwarnings("ignore::sklearn_lagp.OutlierWarning")
def test_designs_of_all_the_rows_may_differ_between_targets():
    model = Local().fit(X[:30], np.column_stack([y, spoiled([3], -9999)])[:30])
    design = np.sort(model.predict_local(SITES[:1]).design[0], axis=0)
    assert design.T.tolist() == [[*range(30)], [-1, 0, 1, 2, *range(4, 30)]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", [Local(10, outliers="keep"), Local.classic()])
def test_they_can_be_kept(model):
    assert not model.fit(X, spoiled([3], -9999)).outliers_.any()
    assert model.predict(X[3:4]) < -10


@pytest.mark.parametrize("size", [30, 1e4, -1e100])
def test_one_row_is_found_among_smooth_runs_in_several_columns(size):
    X, y, _, _ = problem(600, 5)
    assert flagged(X, spoiled([7], y[7] + size, y)) == [7]


def test_many_scattered_codes_and_a_run_of_them_are_found():
    scattered = np.arange(0, 200, 5)
    assert flagged(X, spoiled(scattered, -32768)) == scattered.tolist()
    run = np.sort(np.argsort(X[:, 0])[:15])
    assert flagged(X, spoiled(run, -999.9)) == run.tolist()


def test_slipped_decimals_are_found_wherever_they_lie():
    X, y, _, _ = problem(30_000, noise=0.05)
    rows = np.arange(100, 30_000, 2500)
    assert flagged(X, spoiled(rows, 10 * (y[rows] + 20), y + 20)) == rows.tolist()


@pytest.mark.filterwarnings("ignore::sklearn_lagp.OutlierWarning")
@pytest.mark.parametrize(("ranks", "factor"), [([0, 8], 100), ([0, 9], 0.01), ([0, 8], 1.1)])
@pytest.mark.parametrize("seed", range(2))
def test_errors_near_each_other_do_not_vouch_for_each_other(ranks, factor, seed):
    X, y, sites, truth = problem(300, noise=0.02, sites=1000, seed=seed)
    rows = np.concatenate([np.argsort(np.linalg.norm(X - x, axis=1))[ranks] for x in X[:2]])
    model = Local().fit(X, spoiled(rows, factor * (y[rows] + 50), y + 50))
    assert rmse(model.predict(sites), truth + 50) < 0.02


def test_among_many_errors_two_are_adjacent_by_chance():
    X, y, _, _ = problem(1000, noise=0.05)
    rows = np.union1d(np.arange(12), np.argsort(np.linalg.norm(X - X[0], axis=1))[:2])
    assert flagged(X, spoiled(rows, 10 * (y[rows] + 20), y + 20)) == rows.tolist()


@pytest.mark.filterwarnings("ignore::sklearn_lagp.OutlierWarning")
@pytest.mark.parametrize("added", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_std_admits_a_peak_that_one_run_has_hit(seed, added):
    X, _, sites, truth = problem(80, sites=200, seed=seed)
    X[-1] = centre = np.random.default_rng(seed).uniform(0.2, 0.8, 2)
    near = np.vstack([centre, centre + 0.02 * (sites - 0.5)])

    def simulator(X):
        return wave(X) + 50 * np.exp(-(((X - centre) / 0.005) ** 2).sum(axis=1))

    y, first = simulator(X), 80 - added
    model = Local().fit(X[:first], y[:first])
    model = model.partial_fit(X[first:], y[first:]) if added else model
    assert covered(model, near, simulator(near)) == 1
    assert np.median(np.abs(model.predict(sites) - truth)) < 0.01
    assert np.median(model.predict(sites, True)[1]) < 0.02


@pytest.mark.filterwarnings("ignore::sklearn_lagp.OutlierWarning")
def test_a_replicate_settles_the_doubt():
    model = Local().fit(np.vstack([X, X[:1]]), np.append(y, 40))
    assert model.outliers_[-1]
    assert model.predict(X[:1], True)[1] < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "size"), [(300, 200), (2000, 1000), (2000, 200)])
@pytest.mark.parametrize("seed", range(20, 22))
def test_rare_independent_amounts_are_noise(rows, size, seed):
    def mean(X):
        return 4 * np.exp(2 * np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1]))

    rng = np.random.default_rng(seed)
    X, sites = rng.random((rows, 2)), rng.random((1000, 2))
    y = (rng.random(rows) < mean(X) / size) * rng.exponential(size, rows)
    model = Local().fit(X[:-100], y[:-100]).partial_fit(X[-100:], y[-100:])
    for found in model.predict(sites), Local().fit(X, y).predict(sites):
        assert rmse(found, mean(sites)) < 2 * rmse(y.mean(), mean(sites))
        assert 0.8 < found.mean() / y.mean() < 1.25
    assert 0.5 < model.covariance_.k2.noise_level / y[:-100].var() < 2


def test_a_corner_of_a_grid_is_kept():
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 12)] * 2), axis=-1).reshape(-1, 2)
    y = 1 / (grid.sum(axis=1) + 0.004) + 100 * (np.arange(144) == 143)
    with pytest.warns(OutlierWarning, match=r"extreme values.*rows 0, 143\. .*were kept"):
        model = Local().fit(grid, y)
    assert not model.outliers_.any()
    assert_allclose(model.predict(grid[[0, -1]]), y[[0, -1]], atol=0.05)
    assert rmse(model.predict(grid), y) < 0.05


@pytest.mark.parametrize("rows", [0.05, 0.4, 0.7])
def test_many_rows_at_one_value_are_refused_with_advice(rows):
    failed = X[:, 0] < rows
    with pytest.raises(ValueError, match=f"1000 in {failed.sum()} rows.*sample_weight of 0"):
        Local(20).fit(X, spoiled(failed, 1000))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Local(20, outliers="keep").fit(X, spoiled(failed, 1000))
        model = Local(20).fit(X, spoiled(failed, 1000), sample_weight=~failed)
    valid = SITES[:, 0] > rows
    assert rmse(model.predict(SITES[valid]), TRUTH[valid]) < 0.04


def test_an_error_in_one_cell_takes_no_component():
    curves = np.outer(y, np.linspace(1, 2, 30)) + np.outer(X[:, 0] ** 2, np.cos(np.arange(30)))
    dirty, kept = spoiled((5, 7), -9999, curves), np.arange(200) != 5
    expected = Local(20, n_components=2).fit(X[kept], curves[kept]).predict(SITES, True)
    with pytest.warns(OutlierWarning, match="-9999, in rows 5"):
        model = Local(20, n_components=2).fit(X, dirty)
    assert_allclose(model.predict(SITES, True), expected, rtol=0.02, atol=1e-3)
    model = Local(20, n_components=2).fit(X[10:], curves[10:])
    with pytest.warns(OutlierWarning, match="-9999, in rows 195"):
        model.partial_fit(X[:10], dirty[:10])
    assert_allclose(model.predict(SITES, True), expected, rtol=0.02, atol=0.01)


def peak(X, width):
    return 100 * np.exp(-((X - 0.4) ** 2).sum(axis=1) / width**2)


REAL = {
    "heavy tails": lambda X, rng: wave(X) + rng.standard_t(2.5, len(X)),
    "skewed": lambda X, rng: rng.lognormal(wave(X), 1.5),
    "cliff": lambda X, rng: wave(X) + 200 * (X[:, 0] > 0.95),
    "corner cliff": lambda X, rng: rng.normal(5.0 * (X.min(axis=1) > 0.85), 0.01),
    "narrow peak": lambda X, rng: peak(X, 0.03),
    "peak on a slope": lambda X, rng: peak(X, 0.04) + wave(X),
    "singular edge": lambda X, rng: np.log(X[:, 0]) / (X[:, 1] + 0.01),
    "mostly zeros": lambda X, rng: rng.exponential(size=len(X)) * (rng.random(len(X)) < 0.02),
}


@pytest.mark.parametrize("name", REAL)
def test_real_features_are_no_errors(name):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X = rng.random((1000, 2))
        assert flagged(X, REAL[name](X, rng)) == []
