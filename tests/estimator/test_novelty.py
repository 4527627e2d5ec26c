"""How unlike the rows a site is."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_lagp import LocalApproxGPClassifier as Classifier
from sklearn_lagp import LocalApproxGPRegressor as Local

from ..helpers import DATA, quick_only_for
from ..joint.cases import assays
from ..saving.save_models import X_NEW
from ..surveys import parallel_lines, random_field

RNG = np.random.default_rng(0)
X, SITES, NOISE = RNG.random((300, 3)), RNG.random((200, 3)), RNG.normal(0, 0.05, 300)
WAVE = np.sin(6 * X[:, 0]) * np.cos(4 * X[:, 1])
y = WAVE + NOISE


def moved(column, value):
    return np.where(np.arange(3) == column, value, SITES)


MODELS = {
    "default": lambda: Local().fit(X, y),
    "uncalibrated": lambda: Local(calibrate=False).fit(X, y),
    "patches": lambda: Local(20, patches=True, mean="constant").fit(X, y),
    "log": lambda: Local(y_transform="log").fit(X, np.exp(y)),
    "counts": lambda: Local(likelihood="poisson").fit(X, np.round(np.exp(4 + y))),
    "several": lambda: Local().fit(X, np.sin(6 * X[:, :2]) + NOISE[:, None]),
    "components": lambda: Local(n_components=1).fit(X, np.column_stack([y, 2 * y])),
    "two classes": lambda: Classifier().fit(X, y > 0),
    "many classes": lambda: Classifier().fit(X, np.argsort(np.argsort(y)) * 7 // 300),
}


@pytest.mark.parametrize("name", quick_only_for("default", MODELS))
def test_only_columns_that_matter_count(name):
    model = MODELS[name]()
    assert model.novelty(X).max() < 1e-9
    assert np.mean(model.novelty(SITES) > 1) < 0.03
    assert model.novelty(moved(0, 2)).min() > 1
    assert model.novelty(moved(1, -1)).min() > 1
    assert np.median(model.novelty(moved(2, 2))) < 1
    assert model.novelty(SITES[:0]).shape == (0,)
    assert_array_equal(pickle.loads(pickle.dumps(model)).novelty(SITES), model.novelty(SITES))


def test_it_is_1_at_the_farthest_held_out_row():
    """So few rows are each held out alone, and never in blocks."""
    x = np.r_[np.linspace(0, 1, 40), 1.3]
    model = Local(warp=None).fit(x[:, None], np.sin(3 * x))
    assert_allclose(model.novelty([[-0.3], [1.15], [1.9]]), [1, 0.5, 2], rtol=1e-6)


@pytest.mark.parametrize("mean", ["linear", pytest.param(Ridge(), marks=pytest.mark.slow)])
def test_a_column_that_acts_only_through_a_trend_counts(mean):
    rough = random_field(np.random.default_rng(1), 0.03)(X[:, :1])
    model = Local(mean=mean).fit(X, rough + 3 * X[:, 1] + NOISE)
    assert model.novelty(moved(1, 1.5)).min() > 1 > model.novelty(moved(2, 9)).max()


@pytest.mark.slow
def test_a_regressor_that_takes_only_some_combinations_of_values():
    def width(ends):
        if (ends[:, 1] < ends[:, 0]).any():
            raise ValueError("The ends are in the wrong order.")
        return np.diff(ends)

    ends = np.sort(X[:, :2], axis=1)
    model = Local(mean=make_pipeline(FunctionTransformer(width), Ridge())).fit(ends, y)
    assert model.novelty([[0.3, 0.6]]) < 1 < model.novelty([[2, 3]])


@pytest.mark.slow
@pytest.mark.parametrize("calibrate", [True, False])
def test_the_ground_between_lines_was_tested(calibrate):
    rows, values, sites, _ = parallel_lines(np.random.default_rng(0), 12, 100)
    model = Local(calibrate=calibrate).fit(rows, values)
    assert model.novelty(sites).max() < 1 < model.novelty(sites + np.array([1.5, 0])).min()


@pytest.mark.slow
def test_new_categories_and_new_values_of_a_constant_column():
    code = np.arange(300) % 3
    frame = pd.DataFrame({"x": X[:, 0], "rock": np.array([*"abc"])[code], "day": 4.0, "ship": "p"})
    model = Local().fit(frame, np.sin(6 * X[:, 0]) + code + NOISE)
    sites = frame.assign(x=X[:, 1])
    assert model.novelty(sites).max() < 1
    with pytest.warns(UserWarning, match="rock"):
        assert model.novelty(sites.assign(rock="d")).min() > 1
    with pytest.warns(UserWarning, match="ship"):
        assert model.novelty(sites.assign(ship="q")).min() > 1
    assert np.isposinf(model.novelty(sites.assign(day=5.0))).all()


@pytest.mark.slow
def test_a_wild_row_does_not_vouch_for_other_places():
    model = Local(warp=None).fit(np.vstack([X, [-9999, 0.5, 0.5]]), np.append(y, 0))
    assert model.novelty(moved(1, 2)).min() > 1


@pytest.mark.slow
def test_added_rows_make_their_place_familiar():
    model, far = Local().fit(X, y), moved(0, 1.5)
    assert model.novelty(far).min() > 1
    model.partial_fit(far[:100], np.sin(9) * np.cos(4 * far[:100, 1]))
    assert model.novelty(far[100:]).max() < 1


@pytest.mark.slow
@pytest.mark.parametrize("calibrate", [True, False])
def test_joint_outputs(calibrate):
    rows, values, sites, _ = assays(dear=30, cheap=500)
    model = Local(outputs="joint", calibrate=calibrate).fit(rows, values)
    assert np.median(model.novelty(sites)) < 1 < model.novelty(sites + 2).min()


@pytest.mark.parametrize("name", ["1/classic", "4/regressor", "11/chained", "11/classifier"])
def test_models_saved_without_it(name):
    model = pickle.loads((DATA / f"format{name}.pickle").read_bytes())[0]
    assert np.median(model.novelty(X_NEW)) < 1 < model.novelty(X_NEW + 3).min()


def test_the_fewest_rows_and_bad_input():
    model = Local().fit([[0.0], [1.0]], [2.0, 2.0])
    assert_allclose(model.novelty([[0.0], [4.0]]), [0, 3])
    assert_array_equal(Local().fit([[1.0]], [2.0]).novelty([[1.0], [2.0]]), [0, np.inf])
    with pytest.raises(ValueError, match="features"):
        model.novelty(SITES)
    with pytest.raises(NotFittedError):
        Local().novelty(SITES)
