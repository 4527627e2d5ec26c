"""NaN in a 2-D y means that an output was not measured in that row."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import r2_score
from sklearn.model_selection import cross_val_score

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp import metrics, plotting

from ..helpers import problem, rmse

X, y, SITES, TRUTH = problem(150, noise=0.05)
FULL = np.column_stack([y, np.exp(y)])
SEEN = np.random.default_rng(5).random(FULL.shape) < [0.5, 0.8]
Y = np.where(SEEN, FULL, np.nan)


@pytest.mark.parametrize("options", [{}, {"likelihood": "student_t"}, {"mean": "linear"}])
def test_separate_outputs_equal_fits_to_their_own_rows(options):
    given, weight = Y.copy(), 1 + X[:, 0]
    model = Local(**options).fit(X, given, sample_weight=weight)
    assert_array_equal(given, Y)
    assert not model.outliers_.any()
    for k, own in enumerate(SEEN.T):
        alone = Local(**options).fit(X[own], Y[own, k], sample_weight=weight[own])
        assert_array_equal(np.array(model.predict(SITES, True))[..., k], alone.predict(SITES, True))
        assert_allclose(model.predict_loo()[0][own, k], alone.predict_loo()[0])
        assert_allclose(model.predict_loo()[0][~own, k], alone.predict(X[~own]))
    assert rmse(model.predict(SITES)[:, 0], TRUTH) < 0.1 * TRUTH.std()
    assert f"{SEEN[:, 0].sum()} rows ({SEEN[:, 0].sum()} distinct), and " in model.summary()


def test_frames_may_hold_any_kind_of_null():
    expected = Local.classic().fit(X, Y).predict(SITES)
    frame = pd.DataFrame(Y, columns=["a", "b"])
    for y in (
        frame,
        frame.astype("Float64"),
        pl.from_pandas(frame),
        np.where(SEEN, Y, None).tolist(),
    ):
        assert_array_equal(Local.classic().fit(X, y).predict(SITES), expected)


def test_noise_and_censoring_may_be_nan_where_y_is():
    noise, sides = np.where(SEEN, 0.01, np.nan), np.where(SEEN, 0, np.nan)
    found = Local().fit(X, Y, noise_variance=noise, censored=sides).predict(SITES)
    assert_array_equal(found, Local().fit(X, Y, noise_variance=0.01).predict(SITES))
    with pytest.raises(ValueError, match="noise_variance must be finite"):
        Local().fit(X, FULL, noise_variance=noise)


def test_rows_are_added_to_the_outputs_that_they_hold():
    model = Local.classic(n=20).fit(X[:100], Y[:100])
    before = model.predict(SITES)
    model.partial_fit(X[100:], np.column_stack([FULL[100:, 0], np.full(50, np.nan)]))
    assert_array_equal(model.predict(SITES)[:, 1], before[:, 1])
    assert_allclose(model.predict(X[100:])[:, 0], y[100:], atol=0.2)
    assert rmse(model.predict(SITES)[:, 0], before[:, 0]) > 1e-3


def test_an_output_of_a_few_values_is_learned_once_more_come():
    first = Y[:100].copy()
    first[12:, 0] = np.nan
    model = Local().fit(X[:100], first).partial_fit(X[100:], FULL[100:])
    assert_array_equal(
        model.predict(SITES), Local().fit(X, np.vstack([first, FULL[100:]])).predict(SITES)
    )


def test_scores_skip_what_is_missing():
    model, weight = Local().fit(X[:90], Y[:90]), 1 + X[90:, 0]
    (mean, std), truth = model.predict(X[90:], True), Y[90:]
    cells = [(own, k) for k, own in enumerate(SEEN[90:].T)]
    expected = [r2_score(truth[c], mean[c], sample_weight=weight[c[0]]) for c in cells]
    assert model.score(X[90:], truth, weight) == pytest.approx(np.mean(expected))
    for metric in metrics.coverage, metrics.crps, metrics.interval_score, metrics.log_score:
        expected = [metric(truth[c], mean[c], std[c], sample_weight=weight[c[0]]) for c in cells]
        assert metric(truth, mean, std, sample_weight=weight) == pytest.approx(np.mean(expected))
    densities = model.predict_distribution(X[90:]).logpdf(FULL[90:])
    assert metrics.log_scorer(model, X[90:], truth) == pytest.approx(
        np.mean([densities[c].mean() for c in cells])
    )
    assert cross_val_score(Local(), X, Y, cv=2, error_score="raise").min() > 0.9


@pytest.mark.parametrize("outputs", ["separate", "joint"])
def test_the_displays_skip_it_too(outputs):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    model = Local(outputs=outputs).fit(X, Y)
    shown = plotting.IntervalCalibrationDisplay.from_estimator(model, Y)
    assert_allclose(shown.observed, shown.nominal, atol=0.15)
    shown = plotting.ErrorByDistanceDisplay.from_estimator(
        model, SITES, np.where(SEEN[:40], TRUTH[:, None], np.nan), bands=2
    )
    assert shown.rmse.max() < 0.2 * TRUTH.std()
    pyplot.close("all")


@pytest.mark.parametrize("outputs", ["separate", "joint"])
@pytest.mark.parametrize(("count", "words"), [(0, "no values"), (1, "only one value")])
def test_an_output_without_values_is_named(outputs, count, words):
    frame = pd.DataFrame({"gold": y, "lead": np.where(np.arange(150) < count, y, np.nan)})
    with pytest.raises(ValueError, match=f"Output 1, 'lead', of y has {words}"):
        Local(outputs=outputs).fit(X, frame)


def test_what_cannot_be_missing_is_refused_with_the_cure():
    with pytest.raises(ValueError, match=r"y contains NaN.*Drop those rows.*two dimensions"):
        Local().fit(X, Y[:, 0])
    with pytest.raises(ValueError, match=r"n_components needs every output.*outputs='joint'"):
        Local(n_components=1).fit(X, Y)
    with pytest.raises(ValueError, match="n_components needs every output"):
        Local(n_components=1).fit(X, FULL).partial_fit(X, Y)
    with pytest.raises(ValueError, match="infinity"):
        Local().fit(X, np.where(SEEN, Y, [np.nan, np.inf]))
    with pytest.raises(ValueError, match="all NaN"):
        metrics.crps(np.full((3, 2), np.nan), 0, 1)
