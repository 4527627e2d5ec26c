"""Whether the other outputs help to predict one. If not, its own model is faster and no worse."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core import native
from .._gp.data import Kriging, Sites
from .._gp.kernel import Kernel
from .._gp.terms import at_output, outputs_of
from .._model.local import LocalModel
from .finalists import Finalist
from .selection import trial_model
from .settings import Settings
from .stacked import Stacked

_SITES = 100  # of each kind
_LEAST_GAIN = 0.05  # in the log of the squared error: less does not pay for a slower model
_SILENT = 1e12  # the noise of an output that is to be ignored, in its own sills


@dataclass(frozen=True)
class CokrigingGain:
    """How far the other outputs lower the log of one's kriging variance, under the joint kernel."""

    at_new_places: float
    #: The further gain where only others were measured, times the root of those places' share:
    #: an output that is seldom missing will mostly be asked for at new places.
    where_missing: float

    @classmethod
    def of(cls, kernel: Kernel, stacked: Stacked, output: int, settings: Settings) -> CokrigingGain:
        data, X, own = stacked.data, stacked.rows.X, len(stacked.orders[output])
        data = data.with_thinned_copies() if stacked.voids else data
        model = trial_model(Finalist(kernel), stacked, data, settings)
        new = Sites.at(X[stacked.orders[output][-_SITES:]], kernel.theta, kernel.nugget, gap=0.0)
        others = np.flatnonzero(outputs_of(X) != output)
        others = np.random.default_rng(0).choice(others, min(len(others), 100 * _SITES), False)
        places = at_output(X[others, :-1], output)
        missing = native.nearest(data, Sites.at(places), 1)[1][:, 0] > 0
        gain = _gain(model, kernel, new, output)
        if not missing.any():
            return cls(gain, 0.0)
        further = _gain(model, kernel, model.sites_at(places[missing][:_SITES]), output) - gain
        count = missing.mean() * (len(X) - own) / (kernel.outputs - 1)
        return cls(gain, max(further, 0) * float(np.sqrt(count / (count + own))))

    @property
    def is_possible(self) -> bool:
        return self.at_new_places + self.where_missing > _LEAST_GAIN

    def is_real(self, excess: float) -> bool:
        """`excess` is the log of the joint model's held-out squared error over that of its own."""
        return self.where_missing - excess > _LEAST_GAIN


def _gain(model: LocalModel, kernel: Kernel, sites: Sites, output: int) -> float:
    own, variances = np.arange(kernel.outputs) == output, []
    for nuggets in np.where(own, kernel.nuggets, _SILENT * kernel.sills), kernel.nuggets:
        data = replace(model.data, output_noise=nuggets / kernel.nugget)
        design = replace(model, data=data).select(sites, model.n)
        variances.append(Kriging.of(data, sites, design).unexplained.mean() + 1e-30)
    return float(np.log(variances[0] / variances[1]))
