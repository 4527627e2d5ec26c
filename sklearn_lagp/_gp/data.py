"""What a search or an inference object is given: the training data and a batch of sites."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._core import native
from .._saving import saved_as
from .._types import Floats, Ints
from .kernel import Kernel


@dataclass(frozen=True, eq=False)
class NeighborIndex:
    """The arrays of the core's tree. Only the core reads them."""

    order: Ints  # the row in each slot of the leaves
    leaves: Floats  # the coordinates of each slot
    boxes: Floats  # the bounding boxes of each node's children
    layout: int = native.INDEX_LAYOUT  # the version of the core's layout

    @classmethod
    def build(cls, X: Floats) -> NeighborIndex:
        return cls(*native.build_index(X), layout=native.INDEX_LAYOUT)


@dataclass(frozen=True, eq=False)
class Sites:
    """A batch of prediction sites, in the model's scaled units.

    Attributes
    ----------
    X : ndarray of shape (sites, columns)
        The sites.
    theta : ndarray of shape (sites,) or (sites, columns)
        Squared lengthscales: the global value at the first stage, then the inferred ones.
    nugget : ndarray of shape (sites,)
        Noise variance as a share of the process variance.
    gap : ndarray of shape (sites,)
        Rows within this squared distance of `gap_centre` are held out. It is negative, for none,
        except when `fit` or `predict_loo` predicts training rows.
    gap_centre : ndarray of shape (sites, columns)
        The centre of each gap.
    """

    X: Floats
    theta: Floats
    nugget: Floats
    gap: Floats
    gap_centre: Floats

    @classmethod
    def at(
        cls,
        X: ArrayLike,
        theta: ArrayLike = 1.0,
        nugget: float = 0.0,
        gap: ArrayLike = -1.0,
        gap_centre: Floats | None = None,
    ) -> Sites:
        """Sites that share a nugget and a theta (a number, or one for each column)."""
        points = np.ascontiguousarray(X, dtype=np.float64)
        count = len(points)
        return cls(
            points,
            np.full((count, *np.shape(theta)), theta, dtype=np.float64),
            np.full(count, nugget, dtype=np.float64),
            np.full(count, gap, dtype=np.float64),
            points if gap_centre is None else gap_centre,
        )


@saved_as("training data")
@dataclass(frozen=True, eq=False)
class TrainingData:
    """The distinct training rows, in the model's scaled units.

    Attributes
    ----------
    X : ndarray of shape (rows, columns)
        Inputs, with repeated rows merged.
    y : ndarray of shape (rows,)
        Standardised responses, less the global trend if there is one.
    index : object
        The neighbour index; use it through `nearest`.
    kernel : str
        The kernel's name; evaluate it through `correlation`.
    constant_mean : bool
        Whether each site estimates a constant mean. Otherwise the mean is zero.
    weight : ndarray of shape (rows,) or None
        Each row's share of the nugget, 1 / copies. None if no row is repeated.
    known_noise : ndarray of shape (rows,) or None
        Each row's known noise variance.
    variance : float
        The process variance if noise is known. Otherwise 0, and each site estimates it.
    """

    X: Floats
    y: Floats
    index: NeighborIndex
    kernel: str = "gaussian"
    constant_mean: bool = False
    weight: Floats | None = None
    known_noise: Floats | None = None
    variance: float = 0.0

    def nearest(self, sites: Sites, k: int) -> Ints:
        """The `k` rows nearest to each site, nearest first, shape (sites, k).

        Ties go to the lower row. A theta per column weights the distance.
        """
        return native.nearest(self, sites, k)[0]

    def correlation(self, A: ArrayLike, B: ArrayLike, theta: ArrayLike = 1.0) -> Floats:
        """The kernel between the rows of `A` and of `B`, shape (len(A), len(B))."""
        lengths = np.sqrt(np.asarray(theta, dtype=np.float64))
        first, second = (np.ascontiguousarray(np.atleast_2d(Z) / lengths) for Z in (A, B))
        return native.correlation(self.kernel, first, second, False)

    def noise(self, rows: Ints, nugget: float | Floats) -> Floats:
        """What the given rows add to the diagonal of the correlation matrix."""
        share = nugget * (np.ones(rows.shape) if self.weight is None else self.weight[rows])
        return share if self.known_noise is None else share + self.known_noise[rows] / self.variance

    def under(self, kernel: Kernel) -> TrainingData:
        """With the parts of `kernel` that all sites share. Theta and the nugget go with `Sites`."""
        variance = 0.0 if self.known_noise is None else kernel.variance
        return replace(self, kernel=kernel.name, variance=variance)

    def to_saved(self) -> dict[str, Any]:
        # As a plain dictionary, the index of any release loads, to be kept or rebuilt.
        return {**vars(self), "index": vars(self.index)}

    @classmethod
    def from_saved(cls, X: Floats, index: dict[str, Any], **fields: Any) -> TrainingData:
        current = index["layout"] == native.INDEX_LAYOUT
        return cls(X, index=NeighborIndex(**index) if current else NeighborIndex.build(X), **fields)


class Kriging(NamedTuple):
    """The GP on each site's design, as `native.predict` returns it."""

    mean: Floats
    unexplained: Floats  # the variance without noise, as a share of the process variance
    psi: Floats  # y' K^-1 y, about the estimated level if there is one
    log_likelihood: Floats
    jitter: Floats  # what was added to the diagonal
    weights: Any  # (sites, n), or None if not asked for
    gradient: Any  # (sites, columns), or None if not asked for

    @classmethod
    def of(
        cls,
        data: TrainingData,
        sites: Sites,
        design: Ints,
        *,
        weights: bool = False,
        gradient: bool = False,
    ) -> Kriging:
        return cls(*native.predict(data, sites, design, weights, gradient))


def combination(design: Ints, weights: Floats) -> tuple[Ints, Any]:
    """The rows in any design, and a sparse matrix of each site's weights on them."""
    used, places = np.unique(design, return_inverse=True)
    starts = np.arange(0, design.size + 1, design.shape[1])
    return used, sparse.csr_matrix((weights.ravel(), places.ravel(), starts))
