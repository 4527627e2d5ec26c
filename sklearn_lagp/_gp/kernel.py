"""The kernel as one object, and the space in which an optimiser moves its hyperparameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._core import native
from .._saving import saved_as
from .._types import Floats

#: The names of the correlation functions, from the roughest to the smoothest.
KERNELS: tuple[str, ...] = native.KERNELS
#: Below this range a nugget is lost in rounding, and above it the signal is lost in noise.
NUGGET_BOUNDS = (native.SMALLEST_NOISE, 1e4)
_ANY_POSITIVE = (1e-300, 1e300)


@dataclass(frozen=True, eq=False)
class Hyperparameter:
    """A positive number, or one for each column, that is learned on the log scale."""

    name: str  # that of the kernel's field
    value: Floats  # always of one dimension
    bounds: tuple[float, float]


@saved_as("kernel")
@dataclass(frozen=True, eq=False)
class Kernel:
    """The covariance ``variance * (correlation + nugget)``.

    Steps, gradients and Hessians have an entry for the log of each of the `hyperparameters`, in
    their order. Build such a vector with `vector`, and read it with `split`.
    """

    name: str  # one of KERNELS
    theta: Floats  # the squared lengthscale of each column
    nugget: float  # the noise variance, as a share of the process variance
    variance: float = 1.0  # of the process; it is used only where noise is known

    @property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        """In the order of the derivatives that the compiled core returns."""
        return (
            Hyperparameter("theta", self.theta, _ANY_POSITIVE),
            Hyperparameter("nugget", np.array([self.nugget]), NUGGET_BOUNDS),
            Hyperparameter("variance", np.array([self.variance]), _ANY_POSITIVE),
        )

    @property
    def smoothness(self) -> int:
        """The place of the name in KERNELS."""
        return KERNELS.index(self.name)

    def vector(self, **parts: ArrayLike) -> Floats:
        """The entries of the named hyperparameters as given, and zeros for the rest."""
        pieces = [
            np.full(each.value.shape, parts.pop(each.name, 0), dtype=np.float64)
            for each in self.hyperparameters
        ]
        if parts:
            raise KeyError(f"The kernel has no hyperparameter named {next(iter(parts))}.")
        return np.concatenate(pieces)

    def split(self, vector: Floats) -> dict[str, Floats]:
        """Each hyperparameter's entries along the last axis of `vector`."""
        sizes = {each.name: each.value.size for each in self.hyperparameters}
        ends = np.cumsum(list(sizes.values()))[:-1]
        return dict(zip(sizes, np.split(vector, ends, axis=-1), strict=True))

    def moved(self, step: Floats) -> Kernel:
        """With `step` added to the logs. What does not move stays exactly as it is."""
        factor = self.split(np.exp(step))
        return replace(
            self,
            theta=self.theta * factor["theta"],
            nugget=float(self.nugget * factor["nugget"][0]),
            variance=float(self.variance * factor["variance"][0]),
        )

    def rescaled(self, lengths: Floats) -> Kernel:
        """The same kernel as a function of ``X / lengths``."""
        return replace(self, theta=self.theta / lengths**2)

    def in_lengthscales(self, X: Floats) -> Floats:
        return X / np.sqrt(self.theta)

    def correlation(self, A: Floats, B: Floats) -> Floats:
        """Between the rows of `A` and of `B`, both already `in_lengthscales`."""
        return native.correlation(self.name, A, B, False)

    def theta_gradient(self, A: Floats, B: Floats, by_entry: Floats) -> Floats:
        """``sum_ij by_entry_ij * d correlation(A, B)_ij / d log theta_k`` for each column k."""
        terms = by_entry * native.correlation(self.name, A, B, True)
        cross = np.einsum("ik,ik->k", A, terms @ B)
        return np.asarray(terms.sum(axis=1) @ A**2 + terms.sum(axis=0) @ B**2 - 2 * cross)


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """A box of points, in which the origin stands for the kernel `start`."""

    start: Kernel
    directions: Floats  # (logs of the hyperparameters, free parameters): ones and zeros
    low: Floats  # of each free parameter
    high: Floats

    def kernel_at(self, point: Floats) -> Kernel:
        return self.start.moved(self.directions @ point)


@dataclass(frozen=True)
class Freedom:
    """Which hyperparameters may be learned."""

    theta: bool = True
    separable: bool = True  # if not, the thetas of all columns move together
    nugget: bool = True
    variance: bool = False

    def space(self, start: Kernel, longest_step: Mapping[str, float]) -> SearchSpace:
        """Within the bounds, and within the `longest_step` in the log of those that it names."""
        axes = start.split(np.eye(len(start.vector())))
        directions, room = [np.empty((len(start.vector()), 0))], [np.empty((0, 2))]
        for each in start.hyperparameters:
            if not getattr(self, each.name):
                continue
            step = longest_step.get(each.name, np.inf)
            logs = np.log(np.maximum(each.value, _ANY_POSITIVE[0]))
            own, limits = axes[each.name], np.clip(np.log(each.bounds) - logs[:, None], -step, step)
            if not self.separable:
                own, limits = own.sum(axis=1, keepdims=True), limits[:1]
            directions.append(own)
            room.append(limits)
        return SearchSpace(start, np.asfortranarray(np.hstack(directions)), *np.vstack(room).T)
