"""Global models that carry the broad shape of the response, under the local GPs."""

from .base import NoTrend, Trend
from .exact import ExactTrend
from .expansion import KernelExpansion
from .sparse import SparseTrend

__all__ = ["ExactTrend", "KernelExpansion", "NoTrend", "SparseTrend", "Trend"]
