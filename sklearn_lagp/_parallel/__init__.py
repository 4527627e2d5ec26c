"""Spreads sites over joblib workers."""

from .blas import one_blas_thread
from .dispatch import Dispatcher
from .team import each, in_parts, team_of

__all__ = ["Dispatcher", "each", "in_parts", "one_blas_thread", "team_of"]
