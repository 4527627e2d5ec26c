"""Joint outputs together with each other option."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lagp import (
    FixedTheta,
    LocalApproxGPRegressor,
    LocalTheta,
    OutlierWarning,
    RayLocalGPRegressor,
    RaySearch,
    emulation,
    kernels,
    plotting,
)

from .. import oracle
from .cases import assays, coverage, errors

pytestmark = pytest.mark.slow

X, Y, SITES, TRUTH = assays(dear=40, cheap=340)
DEAR, CHEAP = slice(40), slice(40, None)
#: The dear output's error is twice this without the cheap one.
HELPED = 0.33


def joint(*n, **options):
    return LocalApproxGPRegressor(*n, outputs="joint", **options)


@pytest.fixture(scope="module", params=["auto", "constant"])
def model(request):
    return joint(mean=request.param).fit(X, Y)


def test_the_bar_is_beyond_separate_outputs():
    assert errors(LocalApproxGPRegressor().fit(X, Y), SITES, TRUTH)[0] > 1.5 * HELPED


OPTIONS = [
    *({"search": each} for each in ("nn", "rays", "mspe", "fisher", RaySearch(snap="nearest"))),
    {"patches": True},
    {"patches": True, "mean": "auto"},
    {"patches": True, "search": "rays"},
    {"stage": 2, "inference": LocalTheta(separable=True)},
    {"inference": FixedTheta(0.3)},
    {"inference": FixedTheta(0.02), "scaling": None, "kernel": "matern32"},
    {"scaling": [2, 2]},
    {"nugget": 0.02},
    {"mean": "linear"},
    {"mean": "zero", "calibrate": False},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_searches_and_settings(options):
    level = np.nanmean(Y, axis=0) * (options.get("mean") == "zero")
    model, truth = joint(**{"mean": "constant"} | options).fit(X, Y - level), TRUTH - level
    assert errors(model, SITES, truth)[0] < HELPED * (1 + (options.get("search") == "fisher"))
    assert coverage(model, SITES, truth)[0] > 0.8


def test_classic_mode_and_the_ray_regressor():
    model = RayLocalGPRegressor.classic(outputs="joint", kernel="matern32", nugget=0.01)
    assert errors(model.fit(X, Y - [0, 500]), SITES, TRUTH - [0, 500])[0] < HELPED


def test_gradients(model):
    found = model.predict_gradient(SITES[:20]).transpose(0, 2, 1)
    expected = oracle.differences(model.predict, SITES[:20], 1e-7)
    assert np.median(np.abs(found - expected) / np.abs(expected).mean(axis=0)) < 0.02


def test_designs_name_training_rows_of_both_outputs(model):
    out = model.predict_local(SITES[:5])
    assert_array_equal([out.mean, out.std], model.predict(SITES[:5], True))
    nearest = ((X[DEAR] - SITES[:5, None]) ** 2 / model.scales_[0] ** 2).sum(axis=2).argmin(axis=1)
    assert_array_equal(out.design[:, 0, 0], nearest)
    assert (out.design[..., 0] >= 40).any()
    assert model.predict(SITES[:0]).shape == model.sample_y(SITES[:0]).shape[:2] == (0, 2)


def test_saving_and_jobs_change_no_bit(model, tmp_path):
    joblib.dump(model, tmp_path / "model")
    threaded = joint(mean=model.mean, n_jobs=2).fit(X, Y)
    for other in pickle.loads(pickle.dumps(model)), joblib.load(tmp_path / "model", "r"), threaded:
        assert_array_equal(other.predict(SITES, True), model.predict(SITES, True))
        assert_array_equal(other.sample_y(SITES[:9], 3), model.sample_y(SITES[:9], 3))
    assert_array_equal(model.predict(SITES[7:8]), model.predict(SITES)[7:8])
    assert (tmp_path / "model").stat().st_size < 1.5 * len(pickle.dumps(model))


def test_weights_and_known_noise_discount_spoiled_rows():
    noise = np.where(np.arange(len(X)) % 3, 0, [[2.0], [80.0]]).T
    spoiled = np.random.default_rng(0).normal(Y, noise)
    assert errors(joint().fit(X, spoiled), SITES, TRUTH)[0] > 1.3 * HELPED
    weighted = joint().fit(X, spoiled, sample_weight=np.where(noise[:, 0], 1e-3, 1))
    for model in weighted, joint().fit(X, spoiled, noise_variance=noise**2):
        assert errors(model, SITES, TRUTH)[0] < 1.1 * HELPED
        assert coverage(model, SITES, TRUTH)[0] > 0.85


def test_known_noise_of_a_new_observation_is_its_own_outputs():
    model = joint(mean="constant", nugget=0, calibrate=False).fit(
        X, Y, noise_variance=np.tile([0.05**2, 36], (380, 1))
    )
    total, latent = (model.predict(SITES, True, include_noise=each)[1] for each in (True, False))
    assert_allclose(np.sqrt(total**2 - latent**2) / [0.05, 6], 1, rtol=1e-3)


def test_a_transform(model):
    logged = joint(mean=model.mean, y_transform="log").fit(X, np.exp(Y / [1, 100]))
    assert_allclose(
        np.log(logged.predict_interval(SITES)) * [1, 100],
        model.predict_interval(SITES),
        rtol=0.01,
        atol=0.05,
    )
    assert logged.sample_y(SITES[:5], 50).min() > 0


@pytest.mark.parametrize("mean", ["auto", "constant"])
def test_censored_values(mean):
    found = []
    for seed in range(3):
        X, Y, sites, truth = assays(seed, dear=90, cheap=300)
        limit = np.array([np.nanmedian(Y[:, 0]), -np.inf])
        bounded = np.maximum(Y, limit)
        model = joint(mean=mean).fit(X, bounded, censored=limit > Y)
        others = (
            LocalApproxGPRegressor().fit(X, bounded, censored=limit > Y),
            joint().fit(X, bounded),
        )
        ratios = [errors(model, sites, truth)[0] / errors(each, sites, truth)[0] for each in others]
        found.append([*ratios, coverage(model, sites, truth)[0]])
    over_alone, over_naive, covered = np.mean(found, axis=0)
    assert over_alone < 0.8
    assert over_naive < 0.7
    assert covered > 0.85


def test_categories_dates_and_groups():
    def frame(X, side):
        days = np.datetime64("2020-01-01") + (1e5 * X[:, 0]).astype("m8[h]")
        return pd.DataFrame({"day": days, "x": X[:, 1], "side": np.array(["a", "b"])[side]})

    side, other = np.arange(380) % 2, np.arange(300) % 2
    model = joint().fit(frame(X, side), Y + np.outer(side, [2, -80]), groups=np.arange(380) // 4)
    truth = TRUTH + np.outer(other, [2, -80])
    assert (
        errors(model, frame(SITES, other), truth)[0] * truth[:, 0].std()
        < HELPED * TRUTH[:, 0].std()
    )


def test_gross_errors_and_copies():
    spoiled = np.vstack([Y, Y[:50]])
    spoiled[100, 1] = -9999
    with pytest.warns(OutlierWarning, match="-9999, in rows 100"):
        model = joint().fit(np.vstack([X, X[:50]]), spoiled)
    assert np.argwhere(model.outliers_).tolist() == [[100, 1]]
    assert errors(model, SITES, TRUTH)[0] < HELPED


@pytest.mark.parametrize("options", [{}, {"mean": "constant", "patches": True}], ids=str)
def test_added_cheap_rows_improve_the_dear_output(options):
    model = joint(**options).fit(X[:140], Y[:140])
    before = errors(model, SITES, TRUTH)[0]
    model.partial_fit(X[140:300], Y[140:300]).partial_fit(
        X[np.r_[300:380, :3]], Y[np.r_[300:380, :3]]
    )
    assert errors(model, SITES, TRUTH)[0] < min(HELPED, 0.8 * before)
    mean = pickle.loads(pickle.dumps(model)).predict_loo()[0]
    assert np.sqrt(np.mean((mean[:380] - Y)[CHEAP, 1] ** 2)) < 0.4 * TRUTH[:, 1].std()
    assert_array_equal(mean[380:, 0], mean[:3, 0])


def test_an_exact_gp_that_is_outgrown():
    X, Y, sites, truth = assays(dear=40, cheap=3000)
    model = joint().fit(X[:380], Y[:380])
    before = errors(model, sites, truth)[0]
    assert errors(model.partial_fit(X[380:], Y[380:]), sites, truth)[0] < before
    assert coverage(model, sites, truth)[0] > 0.85


def test_inside_a_pipeline_and_a_grid_search():
    grid = {"localapproxgpregressor__outputs": ["separate", "joint"]}
    pipeline, folds = (
        make_pipeline(StandardScaler(), joint()),
        KFold(2, shuffle=True, random_state=0),
    )
    search = GridSearchCV(pipeline, grid, cv=folds, error_score="raise").fit(X, Y)
    assert search.best_estimator_[-1].outputs == "joint"


@pytest.mark.parametrize(
    "Y",
    [
        [[1, 5], [2, 3]],
        [[1, np.nan], [2, 3], [np.nan, 4], [np.nan, np.nan]],
        [[1, k] for k in range(9)],
        [[k % 4, -3 * (k % 4)] for k in range(30)],
    ],
)
@pytest.mark.parametrize("mean", ["auto", "constant"])
def test_tiny_constant_and_equal_outputs(Y, mean):
    Y = np.array(Y, dtype=float)
    model, own = joint(mean=mean).fit(X[: len(Y)], Y), np.isfinite(Y)
    found, std = model.predict(X[: len(Y)], True)
    assert np.all((np.abs(found - Y) <= 3 * std + 1e-6)[own])
    assert np.isfinite([*model.sample_y(SITES[:4]).ravel(), *model.output_correlation_[0]]).all()
    assert np.isfinite(model.parameters()["estimate"]).all()
    assert np.isfinite(model.predict_loo()).all()
    assert "target 1" in model.summary()


@pytest.mark.parametrize(
    "options",
    [
        {"n_components": 1},
        {"likelihood": "student_t"},
        {"kernel": kernels.Matern(columns=0)},
        {"nugget": "local"},
        {"mean": LinearRegression()},
    ],
    ids=str,
)
def test_other_pairs_are_refused(options):
    with pytest.raises(ValueError, match=r"outputs='joint' clashes with.*outputs='separate'"):
        joint(**options).fit(X, Y)


def test_so_are_some_uses_and_a_bad_name(model):
    for use in (
        lambda: emulation.suggest_runs(model, 2),
        lambda: plotting.LocalDesignDisplay.from_estimator(model, SITES[0]),
        model.log_marginal_likelihood,
    ):
        with pytest.raises(ValueError, match=r"outputs='(joint|separate)'"):
            use()
    with pytest.raises(ValueError, match="outputs must be one of 'separate', 'joint'"):
        LocalApproxGPRegressor(outputs="both").fit(X, Y)
