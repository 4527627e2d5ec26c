"""What a model gives back for a batch of sites. Every array has one row for each site."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Flags, Floats, Ints


@dataclass(frozen=True)
class Request:
    """Which of the results that cost extra are wanted."""

    variance: bool = True
    gradient: bool = False
    weights: bool = False


@dataclass(frozen=True, eq=False)
class LocalFits:
    """What the local GPs and the trend say, before calibration and guards.

    A field that was not requested is None.
    """

    design: Ints  # (sites, n): rows of the training data, in the order chosen
    theta: Floats  # (sites,) or (sites, columns)
    nugget: Floats
    log_likelihood: Floats  # of the design's responses
    jittered: Flags  # whether the design's matrix needed jitter
    df: Floats  # of the Student-t; infinite where noise is known
    process_variance: Floats  # as estimated on the design, unless noise is known
    unexplained: Floats  # the share of the process variance that the design leaves at the site
    log_distance: Floats  # log of the squared distance to the nearest row
    mean: Floats  # of the trend and the local GP together
    latent_variance: Floats | None  # of that mean's error about the function
    inferred_noise: Floats  # the noise variance that the GP infers
    measured_noise: Floats  # the noise variance that is known, or seen among copies of a row
    variance_around: Floats  # the process variance of the site's surroundings
    noise_around: Floats  # and their inferred noise
    variance_floor: Floats  # what the guards add to the latent variance
    gradient: Floats | None  # (sites, columns): of the mean
    weights: Floats | None  # (sites, n): the kriging weights of the design's rows


def joined(parts: Sequence[LocalFits]) -> LocalFits:
    """The sites of one after those of another."""
    if len(parts) == 1:
        return parts[0]
    columns: Any = zip(*(vars(part).values() for part in parts), strict=True)
    whole: list[Any] = [None if each[0] is None else np.concatenate(each) for each in columns]
    return LocalFits(*whole)


@dataclass(frozen=True, eq=False)
class Predictions:
    """The model's final word, after calibration and guards."""

    fits: LocalFits
    mean: Floats
    latent_variance: Floats | None
    noise_variance: Floats  # of one new observation
    gradient: Floats | None
