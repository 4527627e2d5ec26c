"""What an emulator is for: choosing runs, optimising, calibrating, and propagating uncertainty."""

from ._calibrate import CalibrationResult, calibrate
from ._minimize import minimize
from ._optimizer import Optimizer
from ._reliability import FailureProbability, failure_probability
from ._runs import suggest_runs
from ._sensitivity import SensitivityResult, sensitivity
from ._space import Categorical, Integer, Real

__all__ = [
    "CalibrationResult",
    "Categorical",
    "FailureProbability",
    "Integer",
    "Optimizer",
    "Real",
    "SensitivityResult",
    "calibrate",
    "failure_probability",
    "minimize",
    "sensitivity",
    "suggest_runs",
]

for _name in __all__:  # pickles then name no private module
    globals()[_name].__module__ = __name__
