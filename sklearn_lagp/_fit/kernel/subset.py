"""The paper's comparator: an exact GP with a Gaussian kernel, on a random subset of the rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._data.dataset import Dataset, merge
from ..._data.units import InputUnits, OutputUnits
from ..._trends import ExactTrend
from ..._types import Floats, Ints
from .exact import ExactLikelihood
from .fisher import tune
from .parameter_space import ParameterSpace
from .search import first_guesses

_FIRST_ROWS = 250  # on which the optimiser finds its start, cheaply


class SubsetGP(NamedTuple):
    subset: Ints
    inputs: InputUnits
    output: OutputUnits
    gp: ExactTrend

    @classmethod
    def of(
        cls, X: Floats, y: Floats, seed: int, separable: bool, n: int = 1000, nugget: Any = None
    ) -> SubsetGP:
        rng = np.random.default_rng(seed)
        subset = np.sort(rng.choice(len(X), min(n, len(X)), replace=False))
        X, y = X[subset], y[subset]
        inputs = InputUnits.standard(X) if separable else InputUnits.given(X, None)
        output = OutputUnits.of(y, centred=True)
        rows = merge(Dataset(inputs.apply(X), output.apply(y)))[0]
        starts = first_guesses(rows.X, "gaussian", nugget, separable)
        space = ParameterSpace(separable=separable, nugget=nugget is None, has_prior=False)
        order = rng.permutation(len(rows.y))
        first = tune(ExactLikelihood(rows, order[:_FIRST_ROWS], False), starts, space)
        kernel = tune(ExactLikelihood(rows, order, False), [first.kernel], space).kernel
        return cls(subset, inputs, output, ExactTrend.condition(kernel, rows))

    @property
    def theta(self) -> Floats:
        """In the user's units."""
        return self.gp.kernel.theta * self.inputs.scales**2
