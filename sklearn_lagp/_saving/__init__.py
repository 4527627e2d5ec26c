"""Writes fitted state as plain data, and reads every format that a release has written."""

from .records import saved_as
from .versioned import Versioned

__all__ = ["Versioned", "saved_as"]
