"""The one objective of `fit`: minus the log marginal likelihood of a kernel.

``y = level + features @ coefficients + GP + noise``. The level has a flat prior and is integrated
out. The coefficients have a Gaussian prior of about y's own size, and are profiled out.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import linalg

from ..._data.dataset import Dataset
from ..._gp.kernel import NUGGET_BOUNDS, Kernel
from ..._types import Floats, Ints

#: The least and greatest factor by which the whole covariance may be multiplied.
ScaleBounds = tuple[float, float]
_COEFFICIENT_STD = 2.0  # in stds of y, for half a column's range


@dataclass(eq=False)
class Evaluation:
    """The negative log likelihood and its derivatives, with the kernel's scale profiled out.

    Derivatives are in the logs of the kernel's `values`.
    """

    kernel: Kernel
    loss: float
    gradient: Floats
    information: Floats  # Fisher's
    coefficients: Floats
    coefficient_errors: Floats  # R, where R R' is their covariance


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """The marginal likelihood of some rows, exact or approximate, as a function of the kernel."""

    rows: Dataset
    scored: Ints  # the rows whose density it is
    constant_mean: bool  # otherwise the level is zero
    features: Floats | None = None  # (rows, any)
    #: The information in a row, as a share of that in a Gaussian observation.
    strength: float = field(default=1.0, kw_only=True)

    @abstractmethod
    def evaluate(
        self, kernel: Kernel, scale_bounds: ScaleBounds, with_derivatives: bool = True
    ) -> Evaluation:
        """Unless `with_derivatives`, the gradient and the information are empty."""

    def under(self, kernel: Kernel) -> Likelihood:
        """With conditioning sets that suit this kernel. It is `self` if they do already."""
        return self

    def among_groups(self, kernel: Kernel, groups: Ints) -> Likelihood:
        """Weighted down as far as the errors within each group are alike."""
        return self

    def compact(self) -> tuple[Likelihood, Ints]:
        """For `evaluate` alone, with just the rows that it reads; and the numbers of those."""
        return self._among(self.scored, scored=np.arange(len(self.scored))), self.scored

    def _among(self, used: Ints, **changes: Any) -> Likelihood:
        features = None if self.features is None else self.features[used]
        return replace(self, rows=self.rows.take(used), features=features, **changes)

    def with_rows(self, rows: Dataset) -> Likelihood:
        """With other values or noise at the same points."""
        return replace(self, rows=rows)

    def with_features(self, features: Floats | None) -> Likelihood:
        return replace(self, features=features)

    def at(self, X: Floats) -> Likelihood:
        """For the same rows in slightly other coordinates, with any designs kept."""
        return self.with_rows(self.rows.at(X))

    def moved_to(self, X: Floats) -> Likelihood:
        """For the same rows in any other coordinates."""
        return self.at(X)

    @property
    def count(self) -> float:
        """How many independent rows it is worth."""
        return len(self.scored)

    @property
    def penalty(self) -> float:
        """What one more parameter must gain, by Schwarz's criterion."""
        return float(np.log(self.count) / 2)

    @property
    def rounding(self) -> float:
        """A floor under each row's variance. Else exact rows would reward any smaller kernel."""
        return NUGGET_BOUNDS[0] * max(float(np.var(self.rows.y[self.scored])), 1e-100)

    def _replicates(self, kernel: Kernel) -> tuple[float, float]:
        """The squares among the scored rows' replicates, over the noise variance; their number."""
        if self.rows.spread is None:
            return 0.0, 0.0
        squares, count = self.rows.take(self.scored).pure_error()
        return squares / (max(kernel.nugget, NUGGET_BOUNDS[0]) * kernel.variance), count

    def _with_replicates(self, result: Evaluation) -> Evaluation:
        """With what the spread among replicates says of the noise."""
        (squares, count), kernel = self._replicates(result.kernel), result.kernel
        if not count:
            return result
        if len(result.gradient):
            result.gradient[-1] += (count - squares) / 2
            result.information[-1, -1] += count / 2
        noise = max(kernel.nugget, NUGGET_BOUNDS[0]) * kernel.variance
        result.loss += (squares + count * float(np.log(noise))) / 2
        return result


def best_scale(squares: Any, count: float, scale_bounds: ScaleBounds) -> float:
    """The factor on a covariance under which `count` standardised errors have unit variance."""
    return float(np.clip(squares / max(count, 1), *scale_bounds))


def ridge(gram: Floats, moment: Floats) -> tuple[Floats, Floats, float]:
    """The coefficients' posterior mode, a root of their covariance, and minus their log prior."""
    values, vectors = linalg.eigh(gram, check_finite=False)
    root = vectors / np.sqrt(np.maximum(values, 1e-14 * values.max()) + _COEFFICIENT_STD**-2)
    mode = root @ (moment @ root)
    return mode, root, float(mode @ mode) / 2 / _COEFFICIENT_STD**2
