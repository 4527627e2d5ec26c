"""The likelihood of one kernel for several contrasts among the classes, taken as independent."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._gp.kernel import Kernel
from ..._types import Floats
from ..kernel.exact import ExactLikelihood
from ..kernel.likelihood import Evaluation, Likelihood, ScaleBounds
from ..kernel.ordering import OrderedRows
from ..kernel.vecchia import GAUSSIAN_DF, VecchiaLikelihood

#: A power on the noise's share of the variance, in the prior. Else few labels can look exact.
_SOME_NOISE = 5.0
_LEAST_VARIANCE = 0.01  # of a row's error, as a share of a contrast's


@dataclass(frozen=True, eq=False, kw_only=True)
class _Pooled(Likelihood):
    contrasts: Floats  # as in `ContrastRows`

    @property
    def rounding(self) -> float:
        """Else rows of one class that tie in a few columns would reward dropping all the others."""
        return _LEAST_VARIANCE

    def evaluate(
        self, kernel: Kernel, scale_bounds: ScaleBounds, with_derivatives: bool = True
    ) -> Evaluation:
        own = self.compact()[0]
        values = self.contrasts[:, np.searchsorted(self.contrasts[0], own.rows.y)]
        each: list[Any] = [own.with_rows(own.rows.with_y(y.copy())) for y in values]
        plain = [super(_Pooled, one).evaluate for one in each]  # type: ignore[safe-super]
        if not with_derivatives:  # with them, the next step finds the variance that they share
            alone = [evaluate(kernel, scale_bounds, False).kernel.variance for evaluate in plain]
            kernel = kernel.with_variance(float(np.mean(alone)))
        parts = [evaluate(kernel, (1.0, 1.0), with_derivatives) for evaluate in plain]
        names = "loss", "gradient", "information"
        sums: Any = {k: sum(getattr(one, k) for one in parts) for k in names}
        signal, shares = (
            kernel.sill / (kernel.sill + kernel.nugget),
            [t.share for t in kernel.terms],
        )
        sums["loss"] += _SOME_NOISE * np.log1p(kernel.sill / (kernel.nugget + 1e-300))
        if with_derivatives:
            slope = np.append(np.divide(shares, kernel.sill), -1)
            sums["gradient"][-len(slope) :] += _SOME_NOISE * signal * slope
        return replace(parts[0], **sums)


@dataclass(frozen=True, eq=False)
class _PooledExact(_Pooled, ExactLikelihood): ...


@dataclass(frozen=True, eq=False)
class _PooledVecchia(_Pooled, VecchiaLikelihood): ...


@dataclass(eq=False, kw_only=True)
class ContrastRows(OrderedRows):
    """Their y is the first contrast, which tells the others."""

    contrasts: Floats  # (contrasts, mixtures of classes), sorted by the first

    def likelihood(self, *args: Any, **options: Any) -> Likelihood:
        one = super().likelihood(*args, **options)
        fields: Any = vars(one) | {"contrasts": self.contrasts}
        if isinstance(one, VecchiaLikelihood):  # a robust one would write off the boundaries
            return _PooledVecchia(**fields | {"df": GAUSSIAN_DF})
        return _PooledExact(**fields)
