"""What a model gives back for a batch of sites. Every array has one row for each site."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._types import Flags, Floats, Ints


class Request(NamedTuple):
    """Which of the results that cost extra are wanted."""

    variance: bool = True
    gradient: bool = False
    weights: bool = False


@dataclass(frozen=True, eq=False)
class LocalFits:
    """What the local GPs and the trend say, before calibration and guards.

    A field that was not requested is None.
    """

    X: Floats  # the sites
    design: Ints  # (sites, n): rows of the training data, in the order chosen
    theta: Floats  # (sites,) or (sites, columns)
    nugget: Floats
    log_likelihood: Floats  # of the design's responses
    jittered: Flags  # whether the design's matrix needed jitter
    df: Floats  # of the Student-t; infinite where noise is known
    process_variance: Floats  # as estimated on the design, unless noise is known
    unexplained: Floats  # the share of the process variance that the design leaves at the site
    squared_distance: Floats  # to the nearest row
    mean: Floats  # of the trend and the local GP together
    latent_variance: Floats | None  # of that mean's error about the function
    inferred_noise: Floats  # the noise variance that the GP infers
    measured_noise: Floats  # the noise variance that is known, or seen among copies of a row
    variance_around: Floats  # the process variance of the site's surroundings
    noise_around: Floats  # and their inferred noise
    gradient: Floats | None  # (sites, columns): of the mean
    weights: Floats | None  # (sites, n): the kriging weights of the design's rows

    @property
    def log_distance(self) -> Floats:
        """The log of the squared distance."""
        return np.log(self.squared_distance + 1e-300)

    def table(self) -> Floats:
        """(fields, sites), as `Field` in `_core/model/finish.hpp` lists them."""
        zeros = np.zeros(len(self.X))
        latent = zeros if self.latent_variance is None else self.latent_variance
        varying = self.mean, self.unexplained, latent, self.squared_distance, zeros
        own = self.process_variance, self.inferred_noise, self.measured_noise
        around = self.variance_around, self.noise_around
        return np.array([*varying, *own, *around, zeros, self.jittered])


def joined(parts: Sequence[LocalFits]) -> LocalFits:
    """The sites of one after those of another."""
    if len(parts) == 1:
        return parts[0]
    columns: Any = zip(*(vars(part).values() for part in parts), strict=True)
    whole: list[Any] = [None if each[0] is None else np.concatenate(each) for each in columns]
    return LocalFits(*whole)


@dataclass(frozen=True, eq=False)
class Predictions:
    """The predictive means and variances in scaled units, after calibration and guards."""

    fits: LocalFits
    mean: Floats
    latent_variance: Floats | None
    noise_variance: Floats  # of one new observation
    gradient: Floats | None
