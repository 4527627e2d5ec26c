"""The likelihood, the kernels that it tunes, the choice among finalists, and the calibration."""

from .learner import Learned
from .update import add_rows

__all__ = ["Learned", "add_rows"]
