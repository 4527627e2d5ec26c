"""Longitude and latitude as points on a sphere."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import cosdg, sindg
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import assert_all_finite

from ._inputs.checks import check_columns, check_positive
from ._inputs.geometry import geometry_of
from ._inputs.validation import all_or_nothing, check_features, check_sites, refuse_categories
from ._saving import Versioned
from ._types import Floats

__all__ = ["LonLatToSphere"]


class LonLatToSphere(OneToOneFeatureMixin, TransformerMixin, Versioned):
    """Replace longitude and latitude, in degrees, by three coordinates on a sphere.

    Distances then have no seam at the date line or the poles. The other columns follow unchanged.

    Parameters
    ----------
    longitude : int or str, default=0
        The position or name of the longitude column. Any multiple of 360 may be added to it.
    latitude : int or str, default=1
        The position or name of the latitude column, from -90 to 90. Other values warn.
    radius : float, default=1.0
        The sphere's radius: 6371 gives kilometres on Earth.

    Examples
    --------
    >>> from sklearn_lagp import LonLatToSphere
    >>> LonLatToSphere().fit_transform([[180, 0, 7], [-180, 0, 7], [25, 90, 8]])
    array([[-1.,  0.,  0.,  7.],
           [-1.,  0.,  0.,  7.],
           [ 0.,  0.,  1.,  8.]])
    """

    _imputer = None  # as in the estimators, missing values are let through

    def __init__(
        self, longitude: int | str = 0, latitude: int | str = 1, *, radius: float = 1.0
    ) -> None:
        self.longitude = longitude
        self.latitude = latitude
        self.radius = radius

    def fit(self, X: ArrayLike, y: Any = None) -> LonLatToSphere:
        """Find the two columns of `X`; `y` is ignored. Returns the transformer."""
        with all_or_nothing(self):
            table = check_features(self, X, ensure_min_features=2)
            refuse_categories(self)
            if geometry_of(X) is not None:
                raise ValueError("The estimators read a GeoDataFrame's degrees. Drop this step.")
            check_positive("radius", self.radius)
            pair, names = (self.longitude, self.latitude), getattr(self, "feature_names_in_", None)
            columns = check_columns(pair, self.n_features_in_, names, "LonLatToSphere")
            assert_all_finite(table[:, columns], input_name="longitude or latitude")
            self.columns_ = tuple(columns.tolist())
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """The three coordinates, then the other columns: shape (rows, columns + 1)."""
        points = np.asarray(check_sites(self, X), dtype=np.float64)
        assert_all_finite(points[:, self.columns_], input_name="longitude or latitude")
        longitude, latitude = points[:, self.columns_[0]] % 360, points[:, self.columns_[1]]
        if np.abs(latitude).max(initial=0) > 90:
            warnings.warn(
                f"A latitude has size {np.abs(latitude).max():g}, and is taken to run on over the "
                "pole. Latitudes lie from -90 to 90: are longitude and latitude swapped?",
                stacklevel=3,
            )
        ring = cosdg(latitude)
        unit = np.column_stack([ring * cosdg(longitude), ring * sindg(longitude), sindg(latitude)])
        return np.hstack([self.radius * unit + 0.0, np.delete(points, self.columns_, axis=1)])

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """The names sphere_x, sphere_y and sphere_z, then the other columns' names."""
        others = np.delete(super().get_feature_names_out(input_features), self.columns_)
        return np.array(["sphere_x", "sphere_y", "sphere_z", *others], dtype=object)
