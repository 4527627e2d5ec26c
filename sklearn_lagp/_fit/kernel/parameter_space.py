"""Which of a kernel's values are learned, and within what bounds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._gp.kernel import NUGGET_BOUNDS, Kernel
from ..._types import Floats, Ints
from .likelihood import ScaleBounds

_RATIO_BOUNDS = (1e-24, 1e24)  # in standard units: from no effect at all to the inputs' rounding
#: What a value that the prior ties to others counts for, in parameters. Its penalty is then about
#: 1, as in Akaike's criterion.
TIED_PARAMETER_COST = 0.25
_SHARE_BOUNDS = (1e-8, 1e6)  # beyond them, one of two terms is lost in the other's rounding
WIDEST_VARIANCE = 1e6  # in y's; a larger process would lose y's detail in its rounding


@dataclass(frozen=True, eq=False)
class Parameter:
    """Values of a kernel that are learned as one number: they keep their ratios."""

    places: Ints  # their indices among the kernel's `values`
    scale_bounds: ScaleBounds  # the least and greatest factor on them

    @classmethod
    def within(cls, places: Any, value: float, low: float, high: float) -> Parameter:
        least, most = (float(each) / max(float(value), 1e-200) for each in (low, high))
        return cls(np.ravel(places), (max(least, 1e-300), min(most, 1e300)))


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """The free hyperparameters of a kernel that `fit` built, and their bounds.

    Its variances are always learned. A user's kernel object has a `FormulaSpace` instead.
    """

    theta: bool = True  # whether the lengthscales are learned
    separable: bool = True  # if not, the thetas of all columns move together
    nugget: bool = True  # whether it is learned
    known_noise: bool = False
    has_prior: bool = True  # it assumes standard units
    least_theta: Floats | None = None  # of each column, in every factor
    most_variance: float = WIDEST_VARIANCE
    #: Whether the prior holds the variance back under Vecchia's likelihood, which lets it drift up
    #: with the range. It would then swing wide wherever the rows are only bounds or zeros.
    tempered: bool = False

    @property
    def _variance_bounds(self) -> ScaleBounds:
        return 1e-30, self.most_variance

    def lengths(self, kernel: Kernel) -> list[Parameter]:
        values, free = kernel.values().tolist(), []
        for factor, copies in kernel.smooth_factors() if self.theta else ():
            if not self.separable:
                free.append(Parameter.within(copies, factor.ratio.max(), 1e-200, 1e200))
                continue
            least = np.zeros(len(factor.ratio)) if self.least_theta is None else self.least_theta
            highest = 1 / np.maximum(least[factor.ratio > 0], 1 / _RATIO_BOUNDS[1])
            for places, high in zip(copies.T, highest.tolist(), strict=True):
                free.append(Parameter.within(places, values[places[0]], _RATIO_BOUNDS[0], high))
        return free

    def parameters(self, kernel: Kernel) -> list[Parameter]:
        free = self.lengths(kernel)
        places = np.arange(len(kernel.values()))[-len(kernel.terms) - 1 :]
        free.append(Parameter.within(places, kernel.variance * kernel.sill, *self._variance_bounds))
        for place, term in zip(places[1:], kernel.terms[1:], strict=False):
            free.append(Parameter.within(place, term.share, *_SHARE_BOUNDS))
        if self.nugget:
            low, high = np.multiply(NUGGET_BOUNDS, max(term.share for term in kernel.terms))
            free.append(Parameter.within(places[-1], kernel.nugget, low, high))
        return free

    def directions(self, kernel: Kernel, parameters: list[Parameter]) -> Floats:
        """(the kernel's values, parameters): how a step in each moves the logs of the values."""
        directions = np.zeros((len(kernel.values()), len(parameters)))
        for j, parameter in enumerate(parameters):
            directions[parameter.places, j] = 1
        return directions

    def within_bounds(self, kernel: Kernel) -> Kernel:
        """With no lengthscale below its least."""
        step = np.zeros(len(kernel.values()))
        for each in self.lengths(kernel) if self.least_theta is not None else ():
            step[each.places] = min(np.log(each.scale_bounds[1]), 0)
        return kernel.moved(step) if step.any() else kernel

    def above_rounding(self, kernel: Kernel) -> Kernel:
        """A step in the terms' variances also moves the least nugget, which follows the largest."""
        least = NUGGET_BOUNDS[0] * max(term.share for term in kernel.terms) * self.nugget
        return kernel if kernel.nugget >= least else kernel.with_nugget(least)

    def size(self, kernel: Kernel) -> float:
        """How many parameters the penalty counts. The prior ties a factor's lengths together."""
        tied = sum(places.shape[1] - 1 for _, places in kernel.smooth_factors()) * self.separable
        return len(self.parameters(kernel)) - (1 - TIED_PARAMETER_COST) * tied

    def scale_bounds(self, kernel: Kernel) -> ScaleBounds:
        """For a factor on the whole covariance, which the likelihood finds in closed form."""
        low, high = np.divide(self._variance_bounds, kernel.variance * kernel.sill)
        return (1.0, 1.0) if self.known_noise else (low, high)

    def theta_scale_bounds(self, kernel: Kernel) -> ScaleBounds:
        """For a factor on a site's theta."""
        return 0.0, np.inf
