"""What an emulator is for: choosing runs, optimising, and calibrating to field data."""

from ._calibrate import CalibrationResult, calibrate
from ._minimize import minimize
from ._runs import suggest_runs

CalibrationResult.__module__ = __name__

__all__ = ["CalibrationResult", "calibrate", "minimize", "suggest_runs"]
