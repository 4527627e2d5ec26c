import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics.pairwise import euclidean_distances, haversine_distances
from sklearn.pipeline import make_pipeline

from sklearn_lagp import LocalApproxGPRegressor, LonLatToSphere

PLACES = np.random.default_rng(0).uniform([-180, -90], [180, 90], (400, 2))


def test_distances_are_chords():
    chords = euclidean_distances(LonLatToSphere(radius=3).fit_transform(PLACES))
    assert_allclose(
        chords, 6 * np.sin(haversine_distances(np.radians(PLACES[:, ::-1])) / 2), atol=1e-6
    )


def test_the_date_line_and_the_poles_are_seamless():
    y = np.sin(np.radians(PLACES[:, 0])) * np.cos(np.radians(PLACES[:, 1]))
    model = make_pipeline(LonLatToSphere(), LocalApproxGPRegressor.classic()).fit(PLACES, y)
    assert_array_equal(model.predict([[180, 10], [0, 90]]), model.predict([[-180, 10], [123, 90]]))
    assert_allclose(model.predict([[179.9, 0], [-179.9, 0]]), [0.00175, -0.00175], atol=1e-3)


def test_columns_by_name():
    frame = pd.DataFrame({"day": [4.0], "lat": [0.0], "lon": [90.0]})
    out = LonLatToSphere("lon", "lat").set_output(transform="pandas").fit_transform(frame)
    assert out.iloc[0].to_dict() == {"sphere_x": 0, "sphere_y": 1, "sphere_z": 0, "day": 4}


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ((0, 0), "each only once"),
        ((0, 2), "numbers from 0 to 1; got 2"),
        (("lon", 1), "asks for the column 'lon'"),
    ],
)
def test_bad_columns(columns, message):
    with pytest.raises(ValueError, match=message):
        LonLatToSphere(*columns).fit_transform(PLACES)


def test_swapped_columns_draw_a_warning():
    with pytest.warns(UserWarning, match="swapped"):
        LonLatToSphere(1, 0).fit_transform(PLACES)
