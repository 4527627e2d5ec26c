"""Local approximate Gaussian processes as scikit-learn estimators."""

from . import _core, datasets, emulation, geo, kernels, metrics, plotting
from ._gp.data import Sites, TrainingData
from ._model.results import JitterWarning, LocalPrediction, OutlierWarning
from ._observation.distribution import PredictiveDistribution
from ._saving import legacy as _legacy
from ._saving import results as _results
from .classifier import LocalApproxGPClassifier
from .estimators import LocalApproxGPRegressor, RayLocalGPRegressor
from .inference import FixedTheta, GlobalTheta, Inference, LocalTheta
from .search import (
    ExhaustiveALCSearch,
    FisherSearch,
    MSPESearch,
    NearestNeighborSearch,
    RaySearch,
    Search,
)
from .sphere import LonLatToSphere
from .subset import LengthscaleScaler, SubsetGPRegressor

__version__ = "0.1.0"

# Pickles and tracebacks name a class by its module, which must not be a private one.
for _public in (
    JitterWarning,
    LocalPrediction,
    OutlierWarning,
    PredictiveDistribution,
    Sites,
    TrainingData,
):
    _public.__module__ = __name__
_legacy.install()
_results.install()

__all__ = [
    "ExhaustiveALCSearch",
    "FisherSearch",
    "FixedTheta",
    "GlobalTheta",
    "Inference",
    "JitterWarning",
    "LengthscaleScaler",
    "LocalApproxGPClassifier",
    "LocalApproxGPRegressor",
    "LocalPrediction",
    "LocalTheta",
    "LonLatToSphere",
    "MSPESearch",
    "NearestNeighborSearch",
    "OutlierWarning",
    "PredictiveDistribution",
    "RayLocalGPRegressor",
    "RaySearch",
    "Search",
    "Sites",
    "SubsetGPRegressor",
    "TrainingData",
    "datasets",
    "emulation",
    "geo",
    "kernels",
    "metrics",
    "plotting",
    "simd_level",
]


def simd_level() -> str:
    """The instruction set in use: "avx512", "avx2" or "baseline".

    It is the best one the processor has. Set ``SKLEARN_LAGP_SIMD`` before import for a lower one.
    """
    return _core.level
