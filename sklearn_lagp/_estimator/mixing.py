"""Turns the results of principal components into the user's outputs.

Sums over the components avoid BLAS, whose rounding would depend on the other sites.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from .._inputs.transforms import TRANSFORMS
from .._types import Flags, Floats, Ints
from . import moments
from .components import Basis
from .marginals import Marginal, TransformedGaussian
from .outputs import Outputs, Pair
from .results import Draws, JointPredictions, TargetPredictions
from .target import MOMENTS, remaining_std


def _mix(values: Floats, weights: Floats) -> Floats:
    return np.asarray(np.einsum("...k,kq->...q", np.ascontiguousarray(values), weights))


@dataclass(eq=False)
class MixedOutputs(Outputs):
    """The user's outputs as linear combinations of the targets, which are principal components.

    The private methods answer on the scale of any transform.
    """

    basis: Basis

    def __len__(self) -> int:
        return len(self.basis.mean)

    def needed(self, names: Collection[str]) -> Collection[str]:
        return moments.needed(self.basis, names)

    def pointwise(
        self, found: Sequence[TargetPredictions], names: Sequence[str], weight: Floats | None = None
    ) -> tuple[Any, ...]:
        """The fields that describe a design stay those of the components."""
        column = None if weight is None else weight[:, None]
        out = moments.in_y_units(self.basis, self._moments(found), names, column)
        return tuple(
            getattr(out, name) if name in MOMENTS else self._field(found, name) for name in names
        )

    def interval(self, found: Sequence[TargetPredictions], coverage: float, noisy: bool) -> Pair:
        lower, upper = super().interval(found, coverage, noisy)
        normal = np.sqrt(2) * special.erfinv(coverage)
        half = normal * np.sqrt(self._variance(((upper - lower) / 2 / normal) ** 2, noisy))
        out = self._moments(found)
        lower, upper = (self._quantile(out, slice(None), each, noisy) for each in (-half, half))
        return lower, upper

    def marginals(
        self, found: Sequence[TargetPredictions], noisy: bool, weight: Floats | None
    ) -> list[Marginal]:
        out, basis = self._moments(found), self.basis
        centred = [replace(each, mean=np.zeros(len(each.jittered))) for each in found]
        errors: Any = super().marginals(centred, noisy, weight)
        missed = basis.missed(False) + noisy * (basis.missed(True) - basis.missed(False)) / (
            np.ones((1, 1)) if weight is None else weight[:, None]
        )
        missed, widths = np.broadcast_to(missed, (len(out.jittered), len(self))), basis.calibration

        def marginal(k: int) -> Marginal:
            def quantile(z: Floats, sites: Ints) -> Floats:
                size = np.minimum(np.abs(z), 1e9)
                squares = size**2 * missed[sites, k]
                for error, loading in zip(errors, basis.components[:, k], strict=True):
                    squares += (loading * np.minimum(error.quantile(size, sites), 1e150)) ** 2
                steps = np.where(np.isinf(z), z, np.sign(z) * widths[k] * np.sqrt(squares))
                with np.errstate(over="ignore"):
                    return self._quantile(out, (sites, k), steps, noisy)

            return TransformedGaussian(quantile)

        return list(map(marginal, range(len(self))))

    def mean_and_covariance(self, found: Sequence[JointPredictions], noisy: bool) -> Pair:
        (scores, own), basis = super().mean_and_covariance(found, False), self.basis
        mean, covariance = (
            self._mean(scores),
            _mix(own, (basis.components * basis.calibration) ** 2),
        )
        sites, noise = np.arange(len(mean)), self._noise(found)
        covariance[sites, sites] += basis.missed(False) * basis.calibration**2
        for k in range(len(self)):
            parts = mean[:, k], covariance[..., k], noise[:, k]
            mean[:, k], covariance[..., k] = moments.in_y(basis, *parts, noisy)
        return mean, covariance

    def averages(self, means: Sequence[Any], stds: Sequence[Any] | None, kept: Floats) -> Any:
        if self.basis.transform is not None:
            raise ValueError(
                "predict_average clashes with n_components under a y_transform. Average the draws "
                "of sample_y."
            )
        mean = self._mean(self._stack(means))
        if stds is None:
            return mean
        return mean, np.sqrt(self._variance(self._stack(stds) ** 2, False, kept[:, None]))

    def draws(self, found: Sequence[Draws], noisy: bool, rng: np.random.Generator) -> Floats:
        basis, scores = self.basis, self._field(found, "mean")
        errors = np.moveaxis(super().draws(found, noisy, rng), 1, 2) - scores[:, None]
        errors = _mix(errors, basis.components)
        errors += np.sqrt(basis.missed(noisy)) * rng.standard_normal(errors.shape)
        values = self._mean(scores)[:, None] + basis.calibration * errors
        if basis.transform is not None:
            averaged = 0 if noisy else self._noise(found)[:, None] ** 2 / basis.typical_weight
            values = TRANSFORMS[basis.transform].expected(values, averaged)
        return np.moveaxis(values, 2, 1)

    def outliers(self, flags: Sequence[Flags]) -> Flags:
        """A gross error in a component marks its whole row."""
        return np.broadcast_to(np.any(flags, axis=0)[:, None], (len(flags[0]), len(self)))

    def _field(self, found: Sequence[Any], name: str) -> Any:
        return (
            None
            if getattr(found[0], name) is None
            else self._stack([getattr(a, name) for a in found])
        )

    def _mean(self, scores: Floats) -> Floats:
        return _mix(scores, self.basis.components) + self.basis.mean

    def _variance(self, variances: Floats, noisy: bool, kept: Floats | float = 1.0) -> Floats:
        basis = self.basis
        return (
            _mix(variances, basis.components**2) + kept * basis.missed(noisy)
        ) * basis.calibration**2

    def _noise(self, found: Sequence[Any]) -> Floats:
        """Each output's std of it."""
        variances = self._field(found, "noise_std") ** 2
        return np.sqrt(
            np.maximum(self._variance(variances, True) - self._variance(0 * variances, False), 0)
        )

    def _moments(self, found: Sequence[TargetPredictions]) -> TargetPredictions:
        mean, std, latent, gradient = (
            self._field(found, name) for name in ("mean", "std", "latent_std", "gradient")
        )
        return TargetPredictions(
            found[0].jittered,
            mean=None if mean is None else self._mean(mean),
            std=None if std is None else np.sqrt(self._variance(std**2, True)),
            latent_std=None if latent is None else np.sqrt(self._variance(latent**2, False)),
            gradient=None if gradient is None else _mix(gradient, self.basis.components),
        )

    def _quantile(self, out: TargetPredictions, cells: Any, error: Floats, noisy: bool) -> Floats:
        """In y's units, at these cells of the `_moments`."""
        mean, std, latent = (
            np.asarray(each)[cells] for each in (out.mean, out.std, out.latent_std)
        )
        if self.basis.transform is None:
            return np.asarray(mean + error)
        averaged = 0 if noisy else remaining_std(std, latent) ** 2 / self.basis.typical_weight
        return TRANSFORMS[self.basis.transform].quantile(mean, error, averaged)
