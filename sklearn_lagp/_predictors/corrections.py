"""The last step of a prediction: the calibration and the guards, which the core applies."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from .._core import native
from .._engine import engine
from .._saving import saved_as
from .._types import Floats
from .calibration import Calibration
from .guards import Guards
from .moments import Moments


@saved_as("corrections")
@dataclass(frozen=True, eq=False)
class Corrections:
    calibration: Calibration = field(default_factory=Calibration)
    guards: Guards | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached."""
        return {"calibration": self.calibration, "guards": self.guards}

    @cached_property
    def _last_steps(self) -> dict[Any, native.LastStep]:
        """That of each engine, which reads the fields once."""
        return {}

    def apply(self, raw: Moments, X: Floats) -> Moments:
        """`raw` is a predictor's answer at `X`. Its gradient is 0 where the mean is limited."""
        if (own := engine()) not in self._last_steps:
            self._last_steps[own] = own.LastStep(X.shape[1], self.calibration, self.guards)
        out = copy(raw)
        out.mean, out.latent, out.noise, _ = self._last_steps[own](raw.table(), X, raw.gradient)
        for each in self.guards.rotated if self.guards else ():
            out.latent = out.latent + each.variance(X)
        return out
