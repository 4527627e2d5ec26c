"""A likelihood p(y | f), and the Gaussian approximation to it that expectation propagation finds.

A row's f is the latent function plus independent Gaussian `noise`. Its cavity is the distribution
of f given the other rows. Its pseudo-observation is the Gaussian observation, a value and a
variance, that moves the cavity as its y does.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from .._data.dataset import Dataset
from .._types import Flags, Floats
from .links import Link
from .quadrature import tilted

_Self = TypeVar("_Self", bound="Family")
_WEAKEST = 1e-4  # a pseudo-observation's precision over its cavity's: less is lost in quadrature
_BLOCK = 240  # rows whose nodes stay in cache: thousands at once take twice as long
_FARTHEST = 30.0  # cavity stds from its mean; a vague pseudo-observation could lie anywhere


class Responses(NamedTuple):
    """Observed values with their weights and censoring, as arrays of one shape."""

    y: Floats
    weight: Floats  # the exposure, the trials, or what divides the dispersion
    side: Floats  # -1 if the truth lies below y, 1 if above, and 0 if y is exact

    @classmethod
    def of(cls, y: Floats, weight: Any = None, side: Any = None) -> Responses:
        weight, side = 1.0 if weight is None else weight, 0.0 if side is None else side
        return cls(*np.broadcast_arrays(y, weight, side))

    @classmethod
    def of_rows(cls, data: Dataset) -> Responses:
        return cls.of(data.y, data.weight, data.censored)

    def take(self, rows: Any) -> Responses:
        return Responses(*(each[rows] for each in self))


@dataclass(frozen=True)
class Family(ABC):
    """A likelihood, whose fields are its parameters. Methods broadcast the responses against f."""

    name: ClassVar[str]
    link: ClassVar[Link]
    #: The parameters that are learned: each one's name for the user, and its bounds. Those of
    #: `in_squared_units` are shares of y's variance.
    learned: ClassVar[dict[str, tuple[str, float, float]]]
    in_squared_units: ClassVar[tuple[str, ...]] = ()
    weighted: ClassVar[tuple[str, ...]] = ()  # those that a row's weight divides
    counts: ClassVar[bool] = False  # whether y times its weight is a whole number
    domain: ClassVar[str] = ""  # of y, and the cure

    noise: float = 0.0

    @property
    def row_variance(self) -> float:
        """Of what each row adds to the latent function, before any other likelihood."""
        return self.noise

    @classmethod
    def first_guess(cls: type[_Self], data: Responses) -> _Self:
        return cls()

    def allows(self, y: Floats) -> Flags:
        return (y >= self.link.support[0]) & (y <= self.link.support[1])

    def check(self, data: Dataset, kept: Flags) -> None:
        y = data.y
        if len(outside := np.flatnonzero(kept & ~self.allows(y))):
            raise ValueError(
                f"likelihood={self.name!r} needs y {self.domain}. But {len(outside):,} of its "
                f"values are not so: the first is {y[outside[0]]:g}, in row {outside[0]}."
            )

    @abstractmethod
    def log_density(self, data: Responses, f: Floats) -> Floats:
        """Of y; or for counts, the log probability."""

    @abstractmethod
    def peak_and_width(self, data: Responses) -> tuple[Floats, Floats]:
        """Roughly where in f the density changes, and over what distance."""

    @abstractmethod
    def variance(self, mean: Floats, weight: Floats) -> Floats:
        """Of y, where its expected value given f is `mean`."""

    @abstractmethod
    def cdf(self, data: Responses, f: Floats) -> Floats: ...

    @abstractmethod
    def draw(self, mean: Floats, weight: Floats, rng: np.random.Generator) -> Floats: ...

    def moments(self, data: Responses, mean: Floats, variance: Floats) -> tuple[Floats, ...]:
        """y's log predictive density, and f's mean and variance given y, from the function's."""

        arrays = mean, variance + self.noise, *self.peak_and_width(data)

        def of(first: int) -> tuple[Floats, ...]:
            return tilted(
                lambda rows, f: self.log_density(data.take((first + rows, None)), f),
                *(each[first : first + _BLOCK] for each in arrays),
            )

        return tuple(np.hstack([of(first) for first in range(0, max(len(mean), 1), _BLOCK)]))

    def pseudo_observations(
        self, data: Responses, mean: Floats, variance: Floats
    ) -> tuple[Floats, Floats]:
        """Each one's value and variance, from its cavity for the function."""
        _, moved, left = self.moments(data, mean, variance)
        prior = variance + self.noise
        # One that is made more precise still moves the mean as far, so long as it lies nearer.
        gain = np.maximum(1 - left / prior, np.abs(moved - mean) / (_FARTHEST * np.sqrt(prior)))
        gain = gain.clip(_WEAKEST, 1 - 1e-12)
        return mean + (moved - mean) / gain, prior * (1 / gain - 1) + self.noise

    def with_noise(self, variance: float) -> Family:
        """As the user's nugget sets it."""
        return replace(self, noise=variance)

    def with_values(self: _Self, names: list[str], logs: Floats) -> _Self:
        return replace(self, **dict(zip(names, np.exp(logs).tolist(), strict=True)))


def whole(data: Responses) -> Floats:
    """The greatest count that is at most y times its weight."""
    return np.floor(data.y * data.weight * (1 + 1e-12) + 1e-9)
