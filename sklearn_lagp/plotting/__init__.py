"""Plots in the manner of scikit-learn's Display classes. Drawing needs matplotlib."""

from ._calibration import IntervalCalibrationDisplay
from ._design import LocalDesignDisplay
from ._distance import ErrorByDistanceDisplay
from ._effect import EffectDisplay
from ._posterior import PosteriorDisplay
from ._sensitivity import SensitivityDisplay
from ._surface import SurfaceDisplay
from ._variance import VarianceReductionDisplay
from ._variogram import VariogramDisplay

__all__ = [
    "EffectDisplay",
    "ErrorByDistanceDisplay",
    "IntervalCalibrationDisplay",
    "LocalDesignDisplay",
    "PosteriorDisplay",
    "SensitivityDisplay",
    "SurfaceDisplay",
    "VarianceReductionDisplay",
    "VariogramDisplay",
]
