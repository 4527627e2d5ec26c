"""Local GPs on values and derivatives."""

from collections.abc import Collection
from dataclasses import dataclass

from .._core import native
from .._gp.data import Kriging, Sites
from .._gp.derivatives import DerivativeKernel, Observations
from .._saving import saved_as
from .._trends import ExactTrend
from .._types import Floats, Ints
from .moments import Moments
from .pointwise import LocalPredictor


@saved_as("derivative predictor")
@dataclass(frozen=True, eq=False, kw_only=True)
class DerivativePredictor(LocalPredictor):
    """A site's design is its nearest rows. ALC chooses `size` of their values and derivatives."""

    local: DerivativeKernel  # of what the trend leaves, which is all that `rows.gradient` holds
    size: int

    def kriging(self, sites: Sites, design: Ints, wanted: Collection[str]) -> Kriging:
        asked = "weights" in wanted, "gradient" in wanted
        return Kriging(*native.derivative_alc(self, sites.X, design, *asked))

    def local_gp(self, X: Floats, site: Moments) -> ExactTrend:
        each, out = Observations(self.rows.take(site.design[0])), self.predict(X, {"weights"})
        return ExactTrend.condition(self.local, each.take(each.numbers.flat[out.weights[0] != 0]))
