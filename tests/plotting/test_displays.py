import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lagp import FixedTheta, LocalApproxGPRegressor, SubsetGPRegressor, metrics, plotting

from .. import oracle
from ..helpers import problem, training
from ..surveys import drill_holes

matplotlib.use("Agg")
X, y, _, _ = problem(noise=0.05)
FRAME, SITE = pd.DataFrame(X, columns=["east", "north"]), np.array([0.4, 0.6])
SITE_FRAME = pd.DataFrame([SITE], columns=FRAME.columns)


@pytest.fixture
def model():
    yield LocalApproxGPRegressor.classic(n=15, scaling=[2, 1], inference=FixedTheta(0.1)).fit(
        FRAME, y
    )
    plt.close("all")


def test_the_design_is_numbered_in_order(model):
    display = plotting.LocalDesignDisplay.from_estimator(model, SITE, features=("north", "east"))
    design = model.predict_local(SITE_FRAME).design[0]
    assert_allclose([label.get_position() for label in display.labels_], X[design, ::-1])
    assert [label.get_text() for label in display.labels_] == [str(i) for i in range(1, 16)]
    assert display.ax_.get_xlabel() == "north"


def test_the_variance_surface_is_the_alc_score(model):
    display = plotting.VarianceReductionDisplay.from_estimator(
        model, SITE, size=8, rays=3, grid_resolution=9
    )
    gp = oracle.GP(
        training(X), model.predict_local(SITE_FRAME).design[0, :8], np.array([0.4, 0.1]), 1e-4
    )
    assert_allclose(
        display.reduction.ravel(), gp.alc(SITE, display.grid.reshape(-1, 2), 1e-4), atol=1e-10
    )
    assert len(display.ax_.lines) == 3
    assert np.all(gp.alc(SITE, display.rays[:, 1], 1e-4) >= gp.alc(SITE, display.rays[:, 0], 1e-4))


def test_surfaces_and_slices_hold_the_predictions(model):
    surface = plotting.SurfaceDisplay.from_estimator(model, FRAME, grid_resolution=5)
    corner = pd.DataFrame({"east": [X[:, 0].max()], "north": [X[:, 1].min()]})
    assert_allclose([[surface.mean[0, -1]], [surface.std[0, -1]]], model.predict(corner, True))
    line = plotting.SurfaceDisplay.from_estimator(model, FRAME, features=["east"], at=corner)
    assert line.axes_[0].lines[0].get_ydata()[-1] == surface.mean[0, -1]


def test_calibration_comes_from_leave_one_out(model):
    display = plotting.IntervalCalibrationDisplay.from_estimator(model, y)
    assert display.line_.get_xydata()[9].tolist() == [
        0.5,
        metrics.coverage(y, *model.predict_loo(), np.full(len(y), 15), level=0.5),
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": (0, 0)}, "features must be"),
        ({"features": ("up", 1)}, "features must be"),
        ({"target": 1}, "target must be"),
        ({"site": [1]}, "site must be"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises(ValueError, match=message):
        plotting.LocalDesignDisplay.from_estimator(model, **{"site": SITE, **options})


def test_other_estimators_have_no_design():
    with pytest.raises(TypeError, match="needs a LocalApproxGPRegressor"):
        plotting.LocalDesignDisplay.from_estimator(SubsetGPRegressor(), SITE)


@pytest.mark.slow
def test_error_and_coverage_by_distance():
    X, y, sites, truth = drill_holes(np.random.default_rng(0), 20, 30)
    model = LocalApproxGPRegressor(20, kernel="matern32").fit(X, np.column_stack([y, 10 * y]))
    held = plotting.ErrorByDistanceDisplay.from_estimator(model, target=1, bands=3)
    assert np.all(np.diff(held.distance) > 0)
    assert held.rmse[0] < held.rmse[-1] / 2 < held.y_std == pytest.approx(10 * y.std())
    assert f"RMSE {held.rmse[0]:.3g}," in model.summary().split("target 1")[1]
    assert_allclose(held.axes_[1].lines[0].get_ydata(), held.coverage)

    both = np.column_stack([truth, 10 * truth])
    tested = plotting.ErrorByDistanceDisplay.from_estimator(model, sites, both, bands=1)
    lower, upper = model.predict_interval(sites)
    assert_allclose(tested.coverage, np.mean((lower <= both) & (both <= upper), axis=0)[:1])
    assert_allclose(tested.rmse, np.mean((model.predict(sites)[:, 0] - truth) ** 2) ** 0.5)
    plt.close("all")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((), "calibrate=True"), ((FRAME,), "both X and y"), ((FRAME, y[1:]), "y must hold")],
)
def test_errors_by_distance_need_errors(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        plotting.ErrorByDistanceDisplay.from_estimator(model, *arguments)


def test_the_calibration_curve_is_that_of_the_calibrated_intervals():
    X, y, _, _ = problem(800)
    y = y + 0.05 * np.random.default_rng(1).standard_t(2, 800)
    display = plotting.IntervalCalibrationDisplay.from_estimator(
        LocalApproxGPRegressor().fit(X, y), y
    )
    assert_allclose(display.observed, display.nominal, atol=0.04)
    plt.close("all")


@pytest.mark.parametrize("kind", ["pandas", "zoned", "text", "polars"])
def test_surfaces_take_dates_and_categories(kind):
    days, shop = np.arange(60) // 3, np.array([*"abb"] * 20)
    frame = pd.DataFrame(
        {"day": np.datetime64("2024-01-01", "us") + days.astype("m8[D]"), "shop": shop}
    )
    frame["wait"] = pd.to_timedelta(np.arange(60) % 7, "h")
    if kind in ("zoned", "text"):
        frame["day"] = (
            frame["day"].dt.tz_localize("Asia/Tokyo")
            if kind == "zoned"
            else frame["day"].astype(str)
        )
    frame = pytest.importorskip("polars").from_pandas(frame) if kind == "polars" else frame
    model = LocalApproxGPRegressor().fit(frame, days + 5.0 * (shop == "b"))

    def shown(**options):
        display = plotting.SurfaceDisplay.from_estimator(
            model, frame, grid_resolution=20, **options
        )
        display.figure_.canvas.draw()
        return display.mean

    assert_allclose(shown(), np.arange(20) + np.array([[0], [5]]), atol=0.05)
    assert_allclose(shown(features=["day"]), np.arange(20) + 5, atol=0.05)
    assert_allclose(shown(features=["day"], at={"shop": "a"}), np.arange(20), atol=0.05)
    assert_allclose(shown(features=["shop"], at=frame[9:10]), [3, 8], atol=0.05)
    assert_allclose(shown(features=["wait"]), 15, atol=0.05)
    with pytest.raises(ValueError, match="at names 'till'"):
        shown(at={"till": 1})


def test_a_surface_of_geometry_is_in_its_own_crs():
    geopandas = pytest.importorskip("geopandas")
    frame = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*X.T, crs=4326))
    model = LocalApproxGPRegressor().fit(frame, X[:, 0] - 2 * X[:, 1])
    shown = plotting.SurfaceDisplay.from_estimator(model, frame, grid_resolution=5)
    assert_allclose(shown.mean, shown.grid[0] - 2 * shown.grid[1][:, None], atol=0.01)
