"""What is predicted of the latent function at a batch of sites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._data.dataset import Dataset
from .._types import Floats

#: Sets of `Moments`' fields that may be asked for. The mean and `jittered` always come.
MEAN = frozenset[str]()
VARIANCES = frozenset(["latent", "noise"])
INTERVALS = VARIANCES | {"df", "squared_distance"}
DESIGNS = frozenset(["design", "theta", "nugget"])

#: The rows of the core's table, as `Field` in `_core/model/finish.hpp` lists them. Only the core
#: reads those that have no name here.
_TABLE = (
    *("mean", "unexplained", "latent", "squared_distance", "", "process", "noise"),
    *("measured_noise", "process_around", "noise_around", "", "jittered"),
)


@dataclass(eq=False)
class Moments:
    """Each array has a row for each site. One that was not asked for may be None.

    Variances count in squares of `unit`, so that they stay finite whatever the size of y.
    """

    mean: Floats
    jittered: Any = None  # whether the design's matrix needed jitter
    latent: Any = None  # the variance of the mean's error about the function
    noise: Any = None  # that of an observation of weight 1
    gradient: Any = None  # (sites, columns): of the mean
    errors: Any = None  # (sites, any), in `unit`: draws of that error, or a root of its covariance
    df: Any = None  # of the Student-t; infinite where noise is known
    squared_distance: Any = None  # to the nearest row

    design: Any = None  # (sites, n): rows of the training data, in the order chosen
    theta: Any = None  # (sites,) or (sites, columns)
    nugget: Any = None
    log_likelihood: Any = None  # of the design's responses
    weights: Any = None  # (sites, n): the kriging weights of the design's rows
    process: Any = None  # the local GP's variance
    unexplained: Any = None  # the share of that which the design leaves at the site

    # `Corrections` pools the first two with the site's own, and adds the third to the `noise`.
    process_around: Any = None
    noise_around: Any = None
    measured_noise: Any = None  # known, or seen among replicates

    unit: float = field(default=1.0, init=False)

    @classmethod
    def of_table(cls, table: Floats) -> Moments:
        """Its arrays are views of the core's table."""
        moments = cls(**{name: row for name, row in zip(_TABLE, table, strict=True) if name})
        moments.jittered = moments.jittered > 0
        return moments

    def table(self) -> Floats:
        table = np.zeros((len(_TABLE), len(self.mean)))
        for row, name in zip(table, _TABLE, strict=True):
            if (values := getattr(self, name, None)) is not None:
                row[:] = values
        return table

    @property
    def _arrays(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}

    def take(self, sites: Any) -> Moments:
        part = Moments(**{name: values[sites] for name, values in self._arrays.items()})
        part.unit = self.unit
        return part

    @classmethod
    def joined(cls, parts: Sequence[Moments]) -> Moments:
        """The sites of one after those of another. Designs are cut to the shortest."""
        if len(parts) == 1:
            return parts[0]
        whole = {}
        for name in set.intersection(*(set(part._arrays) for part in parts)):
            arrays = [getattr(part, name) for part in parts]
            shortest = slice(None), *map(slice, min(each.shape[1:] for each in arrays))
            whole[name] = np.concatenate([each[shortest] for each in arrays])
        return cls(**whole)

    @property
    def log_distance(self) -> Floats:
        """The log of the squared distance."""
        return np.asarray(np.log(self.squared_distance + 1e-300))

    def variance(self, noisy: bool, weight: Floats | None = None) -> Floats:
        """Of the function, or of an observation of that `weight`."""
        noise = self.noise if weight is None else (self.noise.T / weight).T
        return np.asarray(self.latent + noise if noisy else self.latent)

    def std(self, noisy: bool, weight: Floats | None = None) -> Floats:
        """In the units of the mean."""
        return self.unit * np.sqrt(self.variance(noisy, weight))

    def take_noise_from(self, rows: Dataset) -> None:
        """At training rows, any known noise is their own, and not that typical of a design."""
        if rows.known_noise is not None:
            self.measured_noise = rows.known_noise * rows.filled("weight")
