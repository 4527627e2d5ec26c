"""Rasters and polygons from a fitted model. These need the ``geo`` extra."""

from ._areas import predict_areas
from ._grid import predict_grid

__all__ = ["predict_areas", "predict_grid"]
