"""The trend for small data: an exact GP on every row."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .._gp.dense import (
    exact_loss,
    factorise,
    first_guess,
    from_two_starts,
    minimise,
    noise_diagonal,
    replicate_evidence,
    without_twins,
)
from .._gp.kernel import KERNELS, NUGGET_BOUNDS, Freedom, Kernel
from .._inputs.factorial import least_theta
from .._inputs.replicates import Observations
from .._saving import saved_as
from .._types import Floats, Ints
from .expansion import KernelExpansion

_LEARNING_ROWS = 500  # the likelihood costs their cube, and more would hardly move its maximum
_WIDEST_THETA_RATIO = 500.0  # within this of the least theta, a column still has a gradient
_DOUBT = 5.0  # the log likelihood by which a Matern kernel must beat the simpler Gaussian
_FIRST_KERNEL = "matern52"  # the middle one, from which all others are near


def _kernels_to_try() -> list[tuple[str, str]]:
    """Pairs of a kernel and the one that must be the best so far for it to be worth a try."""
    middle = KERNELS.index(_FIRST_KERNEL)
    smoother = [(name, _FIRST_KERNEL) for name in KERNELS[:middle:-1]]
    return smoother + [(KERNELS[k - 1], KERNELS[k]) for k in range(middle, 0, -1)]


@saved_as("exact trend")
@dataclass(frozen=True, eq=False)
class ExactTrend(KernelExpansion):
    """Its centres are the training rows."""

    noise: Floats  # of each row, as a share of the variance
    precision: Floats  # the diagonal of K^-1

    @classmethod
    def learn(cls, rows: Observations, name: str | None, rng: np.random.Generator) -> ExactTrend:
        sample = without_twins(rows)
        sample = sample.take(np.sort(rng.permutation(len(sample.y))[:_LEARNING_ROWS]))
        freedom = Freedom(variance=rows.known_noise is not None, least_theta=least_theta(rows.X))

        def score(kernel: Kernel) -> float:
            """Likelihood and leave-one-out error each mislead at times, but seldom together."""
            error = 0.5 * np.log(cls.condition(kernel, sample).loo_mean_square + 1e-300)
            doubt = _DOUBT / len(sample.y) * (kernel.name != "gaussian")
            return float(exact_loss(kernel, sample)[0] + error + doubt)

        best = from_two_starts(first_guess(rows.X, name or _FIRST_KERNEL), sample, freedom)
        least = score(best)
        if name is None:
            for other, neighbour in _kernels_to_try():
                if best.name == neighbour:
                    # The Gaussian needs shorter scales to be as flexible.
                    guess = replace(
                        best, name=other, theta=best.theta / (8 if other == "gaussian" else 1)
                    )
                    trial = minimise(exact_loss, guess, sample, freedom)[0]
                    if (value := score(trial)) < least:
                        best, least = trial, value
        # An input whose scale has run off feels no gradient to bring it back, so offer it one.
        shortened = replace(
            best, theta=np.minimum(best.theta, _WIDEST_THETA_RATIO * best.theta.min())
        )
        finals = [minimise(exact_loss, each, sample, freedom) for each in (best, shortened)]
        return cls.condition(min(finals, key=lambda fit: fit[1])[0], rows)

    @classmethod
    def condition(cls, kernel: Kernel, rows: Observations) -> ExactTrend:
        Z, factor = factorise(kernel, rows)
        beta = linalg.cho_solve((factor, True), rows.y, check_finite=False)
        root = np.ascontiguousarray(linalg.lapack.dtrtri(factor, lower=True)[0])
        squares, extra = replicate_evidence(rows)
        psi = rows.y @ beta + squares / max(kernel.nugget, NUGGET_BOUNDS[0])
        variance = psi / (len(Z) + extra) if rows.known_noise is None else kernel.variance
        precision = np.einsum("ij,ij->j", root, root)
        return cls(
            kernel,
            Z,
            beta,
            root,
            max(float(variance), 0.0),
            noise_diagonal(kernel, rows),
            precision,
        )

    @property
    def loo_mean_square(self) -> float:
        return float(np.mean((self.beta / self.precision) ** 2))

    def updated(self, rows: Observations) -> ExactTrend:
        return self.condition(self.kernel, rows)

    @property
    def fitted_rows(self) -> Ints:
        return np.arange(len(self.beta))

    def without(self, rows: Observations, hidden: Ints) -> ExactTrend:
        return self.updated(rows.take(np.setdiff1d(self.fitted_rows, hidden)))

    def absorbed_noise(self, design: Ints) -> Floats:
        leverage = np.maximum(1 - self.noise * self.precision, 0)
        return np.asarray(self.variance * self.kernel.nugget * leverage[design].sum(axis=1))

    def leave_out(
        self, X: Floats, residual: Floats, rows: Ints, design: Ints, weights: Floats
    ) -> tuple[Floats, Floats]:
        noise, precision = self.noise[rows], self.precision[rows]
        gain = (1 - noise * precision) ** 2 / precision
        return residual[rows] - self.beta[rows] / precision, self.variance * gain
