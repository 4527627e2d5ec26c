"""Spreads sites over joblib workers."""

from .blas import one_blas_thread
from .dispatch import Dispatcher
from .team import in_parts, team_of, thread_map

__all__ = ["Dispatcher", "in_parts", "one_blas_thread", "team_of", "thread_map"]
