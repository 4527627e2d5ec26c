"""The kernel as one object, and the space in which an optimiser moves its hyperparameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._core import native
from .._saving import saved_as
from .._types import Floats
from .terms import Factor, Term, ratio_of

#: The names of the correlation functions, from the roughest to the smoothest.
KERNELS: tuple[str, ...] = native.KERNELS
#: Below this range a nugget is lost in rounding, and above it the signal is lost in noise.
NUGGET_BOUNDS = (native.SMALLEST_NOISE, 1e4)
#: Beyond this range, the weaker of two terms is lost in the rounding of the stronger.
SHARE_BOUNDS = (1e-8, 1e6)
_ANY_POSITIVE = (1e-300, 1e300)
_THETAS = ("theta", "second_theta")


@dataclass(frozen=True, eq=False)
class Hyperparameter:
    """A positive number, or one for each column, that is learned on the log scale."""

    name: str  # that of the kernel's field
    value: Floats  # always of one dimension
    bounds: tuple[float, float]


@saved_as("kernel")
@dataclass(frozen=True, eq=False)
class Kernel:
    """The covariance ``variance * (correlation + share * second correlation + nugget)``.

    The second term is optional. Only the local GPs have one: the trends and `correlation` know
    only the main term.

    Steps, gradients and Hessians have an entry for the log of each of the `hyperparameters`, in
    their order. Build such a vector with `vector`, and read it with `split`.
    """

    has_main: ClassVar[bool] = True

    name: str  # one of KERNELS
    theta: Floats  # the squared lengthscale of each column
    nugget: float  # the noise variance, as a share of the process variance
    variance: float = 1.0  # of the process; it is used only where noise is known
    second_name: str | None = None  # one of KERNELS, or None for no second term
    second_theta: Floats = field(default_factory=lambda: np.empty(0))
    share: float = 0.0  # the second term's variance, as a multiple of the main term's

    @property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        """In the order of the derivatives that the compiled core returns."""
        main = (
            Hyperparameter("theta", self.theta, _ANY_POSITIVE),
            Hyperparameter("nugget", np.array([self.nugget]), NUGGET_BOUNDS),
            Hyperparameter("variance", np.array([self.variance]), _ANY_POSITIVE),
        )
        if self.second_name is None:
            return main
        return (
            *main,
            Hyperparameter("second_theta", self.second_theta, _ANY_POSITIVE),
            Hyperparameter("share", np.array([self.share]), SHARE_BOUNDS),
        )

    @property
    def terms(self) -> tuple[Term, ...]:
        """Those beyond the main one."""
        if self.second_name is None:
            return ()
        factor = Factor(self.second_name, ratio_of(self.theta, self.second_theta))
        return (Term(self.share, (factor,)),)

    def simplified(self) -> Kernel:
        """The same covariance, in the form that predicts fastest."""
        return self

    def plus(self, other: Kernel, share: float) -> Kernel:
        """With the main term of `other` as its second."""
        share = float(np.clip(share, *SHARE_BOUNDS))
        added = replace(self, second_name=other.name, second_theta=other.theta, share=share)
        return added._factorable()

    def stronger_first(self) -> Kernel:
        """The same covariance, with the term of the larger variance as its main one."""
        if self.second_name is None or self.share <= 1:
            return self
        main = Kernel(
            self.second_name,
            self.second_theta,
            self.nugget / self.share,
            self.variance * self.share,
        )
        return main.plus(self, 1 / self.share)

    def _factorable(self) -> Kernel:
        """With no larger a second term than keeps the nugget above that term's rounding."""
        return replace(self, share=min(self.share, max(self.nugget / NUGGET_BOUNDS[0], 1.0)))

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
        moved: dict[str, Any] = {}
        for name, factor in self.split(np.exp(step)).items():
            old = getattr(self, name)
            moved[name] = old * factor if np.ndim(old) else float(old * factor[0])
        return replace(self, **moved)._factorable()

    def space(self, freedom: Freedom, longest_step: Mapping[str, float]) -> SearchSpace:
        """Within the bounds, and within the `longest_step` in the log of those that it names."""
        start = self._no_shorter_than(freedom.least_theta)
        axes = self.split(np.eye(len(self.vector())))
        directions, room = [np.empty((len(self.vector()), 0))], [np.empty((0, 2))]
        for each in start.hyperparameters:
            if not freedom.allows(each.name):
                continue
            step = longest_step.get(each.name, np.inf)
            logs = np.log(np.maximum(each.value, _ANY_POSITIVE[0]))
            own, limits = axes[each.name], np.clip(np.log(each.bounds) - logs[:, None], -step, step)
            if freedom.least_theta is not None and each.name in _THETAS:
                least = np.log(np.maximum(freedom.least_theta, _ANY_POSITIVE[0]))
                limits[:, 0] = np.clip(least - logs, limits[:, 0], 0)
            if not freedom.separable:
                own, limits = own.sum(axis=1, keepdims=True), limits[:1]
            directions.append(own)
            room.append(limits)
        return SearchSpace(start, np.asfortranarray(np.hstack(directions)), *np.vstack(room).T)

    def _no_shorter_than(self, least: Floats | None) -> Kernel:
        if least is None:
            return self
        names = [each.name for each in self.hyperparameters if each.name in _THETAS]
        thetas: dict[str, Any] = {name: np.maximum(getattr(self, name), least) for name in names}
        return replace(self, **thetas)

    def rescaled(self, lengths: Floats) -> Kernel:
        """The same kernel as a function of ``X / lengths``."""
        second = self.second_theta if self.second_name is None else self.second_theta / lengths**2
        return replace(self, theta=self.theta / lengths**2, second_theta=second)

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


@dataclass(frozen=True, eq=False)
class Freedom:
    """Which hyperparameters may be learned."""

    theta: bool = True
    separable: bool = True  # if not, the thetas of all columns move together
    nugget: bool = True
    variance: bool = False
    least_theta: Floats | None = None  # of each column, in every term

    def allows(self, name: str) -> bool:
        """A second term is there only where `fit` chose to learn one."""
        return name in ("second_theta", "share") or bool(getattr(self, name))
