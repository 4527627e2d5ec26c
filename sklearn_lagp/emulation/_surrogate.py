"""The GP through which an optimiser sees one output."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._estimator import views
from .._fit.settings import LARGEST_EXACT_GP
from .._types import Floats
from ..estimators import LocalApproxGPRegressor
from ..kernels import Matern, Same
from ._space import Space

_ALWAYS_LEARN, _GROWTH = 25, 1.15  # beyond so many runs, scales are learned as they grow by this
_LONG_TAIL = 10.0  # outputs this many times their typical size would set the GP's variance alone
_QUIET, NOISE = 1e-8, 1e-4  # the nugget of a model without noise, and the least that may be noise


def learned_from(runs: int) -> int:
    """The first so many runs set the kernel. It depends on nothing else, so nor does a model."""
    count = min(runs, _ALWAYS_LEARN)
    while (more := int(np.ceil(_GROWTH * count))) <= runs and more > count:
        count = more
    return count


def _kernel(space: Space) -> Any:
    """Labels share a function, and each has an offset and its own. Two may pass for numbers."""
    coded = np.isin(np.flatnonzero(space.low < space.high), list(space.levels)) & (space.cells > 2)
    labels, shared = np.flatnonzero(coded).tolist(), Matern(2.5, np.flatnonzero(~coded).tolist())
    own = Same(labels) if coded.all() else shared + shared * Same(labels)
    return sum(map(Same, labels), own) if labels else "matern52"


def _model(runs: int, kernel: Any, nugget: float | str = "auto") -> LocalApproxGPRegressor:
    """Under an exact GP, which does the predicting, the local designs can be small."""
    exact = runs <= LARGEST_EXACT_GP
    return LocalApproxGPRegressor(
        10 if exact else 50,
        search="nn" if exact else "exhaustive-alc",
        inference="global",
        kernel=kernel,
        nugget=nugget,
        mean="subset" if exact else "auto",
        warp=None,
        outliers="keep",
        calibrate=False,
    )


@dataclass(frozen=True, eq=False)
class Surrogate:
    """It models the output on a scale that tames a long tail, but keeps its order and its zero."""

    model: LocalApproxGPRegressor
    U: Floats
    y: Floats
    origin: float
    unit: float

    @classmethod
    def fit(cls, space: Space, U: Floats, y: Floats, constraint: bool) -> Surrogate:
        origin = 0.0 if constraint else float(y.min().clip(-1e100, 1e100))
        sizes = np.abs(y.clip(-1e100, 1e100) - origin)
        typical = float(np.median(sizes[: max(_ALWAYS_LEARN, len(y) // 3)]))
        unit = typical if sizes.max() > _LONG_TAIL * typical > 0 else np.inf
        surrogate = cls(_model(len(y), _kernel(space)), U, y, origin, unit)
        surrogate.model.fit(U, surrogate.scaled(y))
        return surrogate

    def scaled(self, y: Floats) -> Floats:
        y = y.clip(-1e100, 1e100)
        return y if self.unit == np.inf else np.arcsinh((y - self.origin) / self.unit)

    def given(self, U: Floats, y: Floats) -> Surrogate:
        """With more runs. An input that varies for the first time needs its scale learned."""
        V, z, model = np.vstack([self.U, U]), np.append(self.y, y), copy(self.model)
        if np.any((np.ptp(self.U, axis=0) == 0) & (np.ptp(V, axis=0) > 0)):
            model.fit(V, self.scaled(z))
        elif len(U):
            model.partial_fit(U, self.scaled(y))
        return replace(self, model=model, U=V, y=z)

    def median(self, U: Floats) -> Floats:
        """In the output's own units."""
        z: Floats = self.model.predict(U)
        return z if self.unit == np.inf else self.origin + self.unit * np.sinh(z.clip(-200, 200))

    def below(self, level: float, U: Floats) -> tuple[Floats, Floats]:
        """How many stds below the level each point is, and that std: the function's and a run's."""
        mean, *both = views.mean_and_stds(self.model, U)
        stds = np.maximum(both, 1e-150)
        return ((self.scaled(np.array(level)) - mean) / stds).clip(-1e6, 1e6), stds

    @cached_property
    def sees_noise(self) -> bool:
        """Whether noise pays Schwarz's penalty on the runs that it was learned from."""
        if self.model.nugget_ < NOISE:
            return False
        quiet = _model(len(self.y), self.model.kernel, _QUIET).fit(self.U, self.scaled(self.y))
        gain = self.model.log_marginal_likelihood() - quiet.log_marginal_likelihood()
        return bool(gain > np.log(len(self.y)) / 2)
