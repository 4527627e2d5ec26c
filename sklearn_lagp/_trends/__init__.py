"""Global models that carry the broad shape of the response, under the local GPs."""

from .base import TREND_VARIANCE_INFLATION, NoTrend, Trend
from .exact import ExactTrend
from .expansion import KernelExpansion
from .sparse import SparseTrend

__all__ = [
    "TREND_VARIANCE_INFLATION",
    "ExactTrend",
    "KernelExpansion",
    "NoTrend",
    "SparseTrend",
    "Trend",
]
