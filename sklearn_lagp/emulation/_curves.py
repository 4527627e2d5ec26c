"""A model of curves, seen as a model of one output with the place along the curve as a column."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimator.base import BaseLocalGP
from .._types import Floats, Ints

_DRAWS = 1000  # whose covariance stands for that of the errors, across places and outputs


def along_curves(X: Floats, outputs: int) -> Floats:
    """Each row of `X` with the number of each output as a last column."""
    return np.column_stack([X.repeat(outputs, axis=0), np.tile(np.arange(outputs), len(X))])


@dataclass(frozen=True, eq=False)
class Curves:
    """It has what `FieldModel` needs of an estimator."""

    model: BaseLocalGP
    outputs: int

    @property
    def n_features_in_(self) -> int:
        return int(self.model.n_features_in_) + 1

    def predict(
        self, X: Floats, return_std: bool = False, return_cov: bool = False, *, include_noise: bool
    ) -> Any:
        """The mean, and the std or else the covariance."""
        runs, cells = _runs(X)
        mean, std = self.model.predict(runs, True, include_noise=include_noise)
        if return_std:
            return mean[cells], std[cells]
        return mean[cells], np.atleast_2d(
            np.cov(self.model.sample_y(runs, _DRAWS, include_noise=include_noise)[cells])
        )


def _runs(X: Floats) -> tuple[Floats, tuple[Ints, Ints]]:
    """Successive sites that differ only in their output share one run. Also each site's cell."""
    fresh = np.append(True, np.diff(X[:, :-1], axis=0).any(axis=1))
    return X[fresh, :-1], (np.cumsum(fresh) - 1, X[:, -1].astype(np.int64))
