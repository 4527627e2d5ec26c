"""What a search or an inference object is given: the training data and a batch of sites."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ._core import native
from ._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class NeighborIndex:
    """The arrays of the core's tree. Only the core reads them."""

    order: Ints
    leaves: Floats
    boxes: Floats
    layout: int = native.INDEX_LAYOUT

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

    def __getstate__(self) -> dict[str, Any]:
        # As a plain dictionary, the index of any release unpickles, to be kept or rebuilt.
        return {**vars(self), "index": vars(self.index)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        saved = state["index"]
        current = saved["layout"] == native.INDEX_LAYOUT
        index = NeighborIndex(**saved) if current else NeighborIndex.build(state["X"])
        vars(self).update(state, index=index)


def combination(design: Ints, weights: Floats) -> tuple[Ints, Any]:
    """The rows in any design, and a sparse matrix of each site's weights on them."""
    used, places = np.unique(design, return_inverse=True)
    starts = np.arange(0, design.size + 1, design.shape[1])
    return used, sparse.csr_matrix((weights.ravel(), places.ravel(), starts))
