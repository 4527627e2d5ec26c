"""Random fields, and the layouts of rows at which the made-up cases observe them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from ..common import Array
from ..problems import Problem

Function = Callable[[Array], Array]
_WAVES = 400


def field(rng: Generator, lengths: list[float], nu: float = 1.5) -> Function:
    """A Matern random field of variance 1, as a sum of cosines drawn from its spectrum."""
    spread = np.sqrt(rng.chisquare(2 * nu, (_WAVES, 1)) / (2 * nu))
    waves = rng.standard_normal((_WAVES, len(lengths))) / spread / lengths
    phases = rng.uniform(0, 2 * np.pi, _WAVES)
    return lambda X: np.cos(X @ waves.T + phases).sum(axis=1) / np.sqrt(_WAVES / 2)


def observe(rng: Generator, f: Function, X: Array, sites: Array, noise: float) -> Problem:
    """Readings of f at the rows and at the sites, with noise of this std on both."""
    return Problem(
        X, f(X) + rng.normal(0, noise, len(X)), sites, f(sites) + rng.normal(0, noise, len(sites))
    )


def crossed(heads: Array, along: Array) -> Array:
    """Every row of `heads`, with every value of `along` as a last column."""
    return np.column_stack([heads.repeat(len(along), axis=0), np.tile(along, len(heads))])


def turned(X: Array, angle: float) -> Array:
    cos, sin = np.cos(angle), np.sin(angle)
    return np.asarray(X @ np.array([[cos, sin], [-sin, cos]]))


def with_categories(X: Array, categorical: Iterable[int]) -> Any:
    """A data frame in which these columns are text."""
    frame = pd.DataFrame(X).add_prefix("x")
    return frame.assign(**{f"x{k}": [f"kind {v:.0f}" for v in X[:, k]] for k in categorical})
