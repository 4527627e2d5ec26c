"""What an emulator is for: choosing runs, optimising, calibrating, and propagating uncertainty."""

from .._saving import results as _results
from ._calibrate import CalibrationResult, calibrate
from ._minimize import minimize
from ._optimizer import Optimizer
from ._reliability import FailureProbability, failure_probability
from ._runs import suggest_runs
from ._sensitivity import SensitivityResult, sensitivity

for _public in CalibrationResult, FailureProbability, Optimizer, SensitivityResult:
    _public.__module__ = __name__
_results.install()

__all__ = [
    "CalibrationResult",
    "FailureProbability",
    "Optimizer",
    "SensitivityResult",
    "calibrate",
    "failure_probability",
    "minimize",
    "sensitivity",
    "suggest_runs",
]
