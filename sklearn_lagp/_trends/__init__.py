"""Global models that carry the broad shape of the response, under the local GPs."""

from .base import TREND_VARIANCE_INFLATION, NoTrend, Trend
from .exact import ExactTrend
from .expansion import CENTRE_JITTER, KernelExpansion, centre_correlation
from .sparse import SparseTrend

__all__ = [
    "CENTRE_JITTER",
    "TREND_VARIANCE_INFLATION",
    "ExactTrend",
    "KernelExpansion",
    "NoTrend",
    "SparseTrend",
    "Trend",
    "centre_correlation",
]
