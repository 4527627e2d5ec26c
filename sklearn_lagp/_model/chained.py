"""The model of an output that takes other outputs' predictions as inputs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._parallel import Dispatcher
from .._predictors.moments import MEAN, VARIANCES, Moments
from .._saving import saved_as
from .._types import Floats
from .target import Target

_NODE = 3**0.5  # in stds: the outer points of Gauss and Hermite's rule of three, of weight 1/6


@saved_as("chained target")
@dataclass(eq=False, kw_only=True)
class Chained(Target):
    """Its GPs have one more column for each source. Sites need only the user's columns."""

    sources: dict[int, Target]  # by the output's number

    @property
    def alone(self) -> Target:
        """The same GPs, which take those further columns as given."""
        return Target(**{name: value for name, value in vars(self).items() if name != "sources"})

    def _predict(self, X: Floats, wanted: Any, dispatcher: Dispatcher, bumps: bool) -> Moments:
        return self.through(X, wanted, dispatcher, bumps)[0]

    def points(self, X: Floats) -> Floats:
        X = self.completed(X)
        means = [each.predict(X, MEAN, Dispatcher()).mean for each in self.sources.values()]
        return np.column_stack([X, *means])

    def through(
        self, X: Floats, wanted: frozenset[str], dispatcher: Dispatcher, bumps: bool = True
    ) -> tuple[Moments, Floats]:
        """Also how far one std of each source's error moves the mean."""
        X = self.completed(X)[:, : len(self.inputs.width) - len(self.sources)]
        asked = wanted & {*VARIANCES, "gradient"}
        given = [each.predict(X, asked, dispatcher) for each in self.sources.values()]
        points, alone = np.column_stack([X, *(each.mean for each in given)]), self.alone
        out = alone.predict(points, wanted, dispatcher, bumps)
        moves, carried = np.zeros((len(given), len(X))), np.zeros(len(X))
        for k, source in enumerate(given, X.shape[1]):
            if "gradient" in wanted:
                out.gradient[:, : X.shape[1]] += out.gradient[:, k, None] * source.gradient
            if "latent" in wanted:
                step = np.outer(_NODE * source.std(False), np.arange(points.shape[1]) == k)
                means = [
                    alone.predict(points + by, MEAN, dispatcher, bumps) for by in (step, -step)
                ]
                up, down = ((each.mean - out.mean) / out.unit for each in means)
                moves[k - X.shape[1]] = (up - down) / (2 * _NODE)
                carried += (up**2 + down**2) / 6
        if "gradient" in wanted:
            out.gradient = out.gradient[:, : X.shape[1]]
        if "latent" in wanted:  # at the rows, the GPs took the sources' errors for noise
            out.latent += carried
            out.noise -= out.noise * carried / (out.noise + carried + 1e-300)
        return out, moves


def leans_on_others(target: Target) -> bool:
    """Whether it is cokriged or chained, so that its GPs are not a function of X alone."""
    return target.inputs.output is not None or isinstance(target, Chained)
