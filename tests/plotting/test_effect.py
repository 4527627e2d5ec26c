import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lagp import LocalApproxGPClassifier, LocalApproxGPRegressor, SubsetGPRegressor
from sklearn_lagp.plotting import EffectDisplay

RNG = np.random.default_rng(0)
X = pd.DataFrame({"depth": RNG.random(60), "gear": [*"cab"] * 20, "year": 2020})
X["day"] = pd.date_range("2024-01-01", periods=60, tz="Asia/Tokyo")
X["soak"] = pd.to_timedelta(RNG.integers(1, 9, 60), "h")
y = RNG.normal(3 * X.depth + (X.gear == "a"), 0.1)


def test_a_panel_for_each_column_that_varies():
    model = LocalApproxGPRegressor(y_transform="log").fit(X, np.exp(np.c_[y, -y]))
    shown = EffectDisplay.from_estimator(model, target=1)
    shown.figure_.canvas.draw()
    assert [each.get_xlabel() for each in shown.axes_] == ["depth", "gear", "day", "soak, in days"]
    depth, gear = shown.axes_[:2]
    table = pd.DataFrame(model.effect("depth")).query("target == 1")
    assert_allclose(depth.lines[0].get_xydata(), table[["value", "estimate"]])
    band, ticks = depth.collections
    heights = band.get_paths()[0].vertices[:, 1]
    assert_allclose([heights.min(), heights.max()], [table.low.min(), table.high.max()])
    assert_allclose([each[0, 0] for each in ticks.get_segments()], np.sort(X.depth))
    assert [each.get_text() for each in gear.get_xticklabels()] == [*"abc"]
    assert depth.get_ylabel() == "effect on log(y)"
    assert {each.get_ylim() for each in shown.axes_} == {depth.get_ylim()}
    assert depth.get_ylim()[0] < table.low.min()


def test_a_classifier_on_given_axes_and_bad_input():
    model = LocalApproxGPClassifier().fit(X[["gear", "depth"]], y > 2)
    ax = pytest.importorskip("matplotlib.pyplot").subplots()[1]
    assert EffectDisplay.from_estimator(model, "depth", ax=ax).axes_ == [ax]
    assert ax.get_ylabel() == "effect on the log odds"
    assert np.diff(ax.lines[0].get_ydata()[[0, -1]]) > 2
    for options, words in ({"ax": ax}, "needs 2 axes"), ({"target": 1}, "target must be"):
        with pytest.raises(ValueError, match=words):
            EffectDisplay.from_estimator(model, **options)
    with pytest.raises(TypeError, match="pass its last step"):
        EffectDisplay.from_estimator(SubsetGPRegressor())
