"""Many outputs, such as a curve or a field, as sums of a few principal components.

Sums over the components avoid BLAS, whose rounding would depend on the other sites.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._observation.base import Normal
from .._observation.distribution import Marginal, TransformedGaussian
from .._predictors.moments import Moments
from .._saving import saved_as
from .._types import Flags, Floats, Ints
from .averages import Regions
from .outputs import Outputs, Pair


@saved_as("basis")
@dataclass(frozen=True, eq=False)
class Basis:
    """On the modelled scale, outputs are ``mean + scores @ components`` and independent errors."""

    mean: Floats  # (outputs,)
    components: Floats  # (components, outputs), orthonormal
    left_out: Floats  # (outputs,): the variance that they miss
    noise_share: float  # of that, which is noise and not the function
    rows: int  # that it was measured on
    widths: Floats  # (outputs,): factors on their errors, from held-out rows
    observation: Normal

    def of_output(self, k: int) -> Basis:
        mean, left_out, widths = self.mean[[k]], self.left_out[[k]], self.widths[[k]]
        rest = self.noise_share, self.rows, widths, self.observation
        return Basis(mean, self.components[:, [k]], left_out, *rest)

    def describe(self) -> str:
        (count, outputs), missed = self.components.shape, np.sqrt(self.left_out.mean())
        through = f"{outputs:,} outputs through {count} components"
        return f"{through}, which leave an RMSE of {missed:.3g}"

    def variance(self, of_scores: Floats, share: Any, outputs: slice = slice(None)) -> Floats:
        """The outputs', from the components' and from this `share` of what they leave out."""
        mixed = _mix(of_scores, self.components[:, outputs] ** 2) + share * self.left_out[outputs]
        return np.asarray(mixed * self.widths[outputs] ** 2)


def _mix(values: Floats, weights: Floats) -> Floats:
    return np.asarray(np.einsum("...k,kq->...q", np.ascontiguousarray(values), weights))


@dataclass(eq=False)
class MixedOutputs(Outputs):
    """The user's outputs, where the targets are principal components."""

    basis: Basis

    def __len__(self) -> int:
        return len(self.basis.mean)

    @property
    def is_linear(self) -> bool:
        return self.basis.observation.is_linear

    def _mixed(self, scores: Sequence[Moments]) -> Moments:
        """Those of the outputs, along a last axis."""
        basis, first = self.basis, scores[0]
        means = self.stack([each.mean for each in scores])
        out = Moments(_mix(means, basis.components) + basis.mean)
        if first.gradient is not None:
            out.gradient = _mix(self.stack([each.gradient for each in scores]), basis.components)
        if first.latent is not None:
            latent = self.stack([each.latent * each.unit**2 for each in scores])
            noise = self.stack([each.noise * each.unit**2 for each in scores])
            out.latent = basis.variance(latent, 1 - basis.noise_share)
            out.noise = basis.variance(noise, basis.noise_share)
        return out

    def in_y(self, function: Callable[[Any, Moments], Floats], latent: Sequence[Moments]) -> Floats:
        return function(self.basis.observation, self._mixed(latent))

    def covariance(self, latent: Sequence[Moments], noisy: bool) -> Floats:
        basis, out = self.basis, self._mixed(latent)
        scores = Outputs(self.targets, False, self.dispatcher).covariance(latent, False)
        between = basis.variance(scores, np.eye(len(scores))[..., None] * (1 - basis.noise_share))
        for k in range(len(self)):
            own = out.take((slice(None), k))
            between[..., k] = basis.observation.covariance(own, between[..., k], noisy)
        return between

    def _quantile_function(
        self, scores: Sequence[Moments], noisy: bool, weight: Floats | None
    ) -> Callable[[slice, Floats, Ints], Floats]:
        """Of some outputs, Gaussian quantiles and sites. The components' errors add in squares."""
        basis, out = self.basis, self._mixed(scores)
        stds = [each.std(noisy, weight) for each in scores]
        weight = np.ones(len(out.mean)) if weight is None else weight
        missed = 1 - basis.noise_share * (1 - noisy / weight)

        def quantile(outputs: slice, z: Floats, sites: Ints) -> Floats:
            size = np.minimum(np.abs(z), 1e9)
            with np.errstate(over="ignore"):
                errors = [
                    target.corrections.calibration.quantiles(own.take(sites), size) * std[sites]
                    for target, own, std in zip(self.targets, scores, stds, strict=True)
                ]
                squares = np.minimum(self.stack(errors), 1e150) ** 2
                share = (size**2 * missed[sites])[:, None]
                error = np.sqrt(basis.variance(squares, share, outputs))
                error = np.where(np.isinf(z), z, np.sign(z) * error.T).T
                return basis.observation.quantile(out.take((sites, outputs)), error, noisy)

        return quantile

    def marginals(
        self, latent: Sequence[Moments], noisy: bool, weight: Floats | None = None
    ) -> list[Marginal]:
        every = self._quantile_function(latent, noisy, weight)

        def quantile(k: int, z: Floats, sites: Ints) -> Floats:
            return every(slice(k, k + 1), z, sites)[:, 0]

        return [TransformedGaussian(partial(quantile, k)) for k in range(len(self))]

    def interval(self, latent: Sequence[Moments], coverage: float, noisy: bool) -> Pair:
        """All the outputs at once, which is far faster."""
        every, sites = self._quantile_function(latent, noisy, None), np.arange(len(latent[0].mean))
        z = np.full(len(sites), special.ndtri((1 + coverage) / 2))
        return every(slice(None), -z, sites), every(slice(None), z, sites)

    def draws(self, X: Floats, count: int, noisy: bool, rng: np.random.Generator) -> Floats:
        basis, scores = self.basis, self.simulate(X, count, rng)
        errors = self.stack([Normal().draws(each, noisy, rng) - each.mean for each in scores])
        errors, missed = _mix(errors, basis.components), 1 - basis.noise_share * (not noisy)
        errors += np.sqrt(missed * basis.left_out) * rng.standard_normal(errors.shape)
        return basis.observation.value(self._mixed(scores), basis.widths * errors, noisy)

    def averages(self, X: Floats, regions: Regions, with_std: bool) -> tuple[Floats, Any]:
        if not self.is_linear:
            raise ValueError(
                "predict_average clashes with n_components under a y_transform or y_bounds. "
                "Average the draws of sample_y."
            )
        (mean, std), basis = super().averages(X, regions, with_std), self.basis
        kept = regions.sums(regions.shares**2)[:, None] * (1 - basis.noise_share)
        std = np.sqrt(basis.variance(std**2, kept)) if with_std else None
        return _mix(mean, basis.components) + basis.mean, std

    def outliers(self, flags: Sequence[Flags]) -> Flags:
        """A gross error in a component marks its whole row."""
        return np.broadcast_to(np.any(flags, axis=0)[:, None], (len(flags[0]), len(self)))
