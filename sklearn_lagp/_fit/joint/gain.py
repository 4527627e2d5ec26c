"""Whether the other outputs help to predict one. If not, its own model is faster and no worse."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._gp.kernel import Kernel
from ..._gp.spacing import nth_nearest
from ..._gp.terms import at_output, outputs_of
from ..._predictors.base import Predictor
from ..._predictors.moments import MEAN, Moments
from ..assemble import Candidate
from ..selection.choice import trial
from ..settings import Settings
from ..validation.folds import Folds
from ..validation.held_out import BlockedValidation
from .likelihood import Stacked

_SITES = 100  # of each kind
LEAST_GAIN = 0.05  # in the log of the squared error: less does not pay for a slower model
_SILENT = 1e12  # the noise of an output that is to be ignored, in its own sills


@dataclass(frozen=True)
class CokrigingGain:
    """How far the other outputs lower the log of one's kriging variance, under the joint kernel."""

    at_new_places: float
    #: The further gain where only others were measured, times the root of those places' share:
    #: an output that is seldom missing will mostly be asked for at new places.
    where_missing: float

    @classmethod
    def of(
        cls, kernel: Kernel, stacked: Stacked, output: int, groups: Folds | None, settings: Settings
    ) -> CokrigingGain:
        """New places are in new `groups`, if there are folds of those."""
        data, X, own = stacked.data, stacked.rows.X, len(stacked.orders[output])
        data, is_own = data.with_thinned_copies(stacked.gaps), np.arange(kernel.outputs) == output
        silent = np.where(is_own, kernel.nuggets, _SILENT * kernel.sills) / kernel.nugget
        kernels = replace(kernel, output_noise=silent), kernel
        alone, joint = (trial(Candidate(each), stacked.rows, data, settings) for each in kernels)

        def gain_of(predict: Callable[[Predictor], Moments]) -> float:
            left = [predict(own).unexplained.mean() for own in (alone, joint)]
            return float(np.log((left[0] + 1e-30) / (left[1] + 1e-30)))

        others = np.flatnonzero(outputs_of(X) != output)
        others = np.random.default_rng(0).choice(others, min(len(others), 100 * _SITES), False)
        places = at_output(X[others, :-1], output)
        missing = nth_nearest(data, places)[1] > 0
        if groups is None:
            gain = gain_of(lambda own: own.predict(X[stacked.orders[output][-_SITES:]], MEAN, 0.0))
        else:
            gain = gain_of(lambda own: BlockedValidation(groups.every(3), own).hold_out(own).raw)
        if not missing.any():
            return cls(gain, 0.0)
        further = gain_of(lambda own: own.predict(places[missing][:_SITES], MEAN)) - gain
        count = missing.mean() * (len(X) - own) / (kernel.outputs - 1)
        return cls(gain, max(further, 0) * float(np.sqrt(count / (count + own))))

    @property
    def is_possible(self) -> bool:
        return self.at_new_places + self.where_missing > LEAST_GAIN
