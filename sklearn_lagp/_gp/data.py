"""What a search or an inference object is given: the training data and a batch of sites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._core import native
from .._data.dataset import Dataset
from .._engine import engine
from .._saving import saved_as
from .._types import Flags, Floats, Ints
from .index import BEAM, NeighborIndex
from .kernel import Kernel
from .terms import Factor, Term, at_output, outputs_of

_THINNING = 8  # each copy keeps one row in this many, so it reaches 8 times as far along a line
_FEWEST_THINNED = 50  # a copy of fewer rows than a design adds nothing to the one before
_FEW_ROWS = 1000  # their index is built in under a millisecond, and so is not saved
_GOLDEN = (5**0.5 - 1) / 2
_ANCHORS = 8  # rows of a site's own output, at each spacing, beside which the others are sought
_LEAST_RATIO = 1e-12  # in a search, a column that a term ignores only breaks ties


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

    def with_values(self, theta: Floats, nugget: Floats | None = None) -> Sites:
        """With another theta, and perhaps another nugget, for each site."""
        nugget = self.nugget if nugget is None else nugget
        return Sites(self.X, theta, nugget, self.gap, self.gap_centre)

    def __getitem__(self, part: slice) -> Sites:
        return Sites(*(values[part] for values in vars(self).values()))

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
        thetas = np.full((count, *np.shape(theta)), theta, dtype=np.float64)
        nuggets, gaps = (np.full(count, each, dtype=np.float64) for each in (nugget, gap))
        return cls(points, thetas, nuggets, gaps, points if gap_centre is None else gap_centre)


@saved_as("thinned copy")
@dataclass(frozen=True, eq=False)
class ThinnedCopy:
    """Some of the training rows, with an index of their own."""

    rows: Ints
    data: TrainingData

    def visible(self, sites: Sites, k: int) -> Ints:
        """As `TrainingData.visible`, in the numbers of all the rows."""
        near = self.data.visible(sites, k)
        return np.where(near < 0, -1, self.rows[near])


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
        Each row's share of the nugget, 1 / replicates. None if no row is repeated.
    known_noise : ndarray of shape (rows,) or None
        Each row's known noise variance.
    variance : float
        The process variance, if sites share it, as they do when noise is known. Otherwise 0.
    terms : tuple
        The kernel's further terms, if it has any; `correlation` includes them.
    thinned : tuple
        Ever thinner copies of the rows, if the data has gaps; use them through `distant`.
    has_main : bool
        False if `terms` are the whole kernel, and `kernel` only names the largest of them.
    output_noise : ndarray of shape (outputs,) or None
        With ``outputs="joint"``, each output's factor on the nugget. Each measured value is then a
        row, whose last column sets the outputs so far apart that `nearest` keeps to a site's own
        while it can. `distant` lists rows of the others.
    approximate : bool
        Whether `nearest` may miss some rows, where finding them all would mean reading more than
        about 65,000. It is False for models whose settings are all fixed.
    """

    X: Floats
    y: Floats
    index: NeighborIndex
    kernel: str = "gaussian"
    constant_mean: bool = False
    weight: Floats | None = None
    known_noise: Floats | None = None
    variance: float = 0.0
    terms: tuple[Term, ...] = ()
    thinned: tuple[ThinnedCopy, ...] = ()
    has_main: bool = True
    output_noise: Floats | None = None
    approximate: bool = False

    @classmethod
    def of(
        cls,
        rows: Dataset,
        constant_mean: bool = False,
        like: TrainingData | None = None,
        approximate: bool = True,
    ) -> TrainingData:
        """Indexes the rows, unless `like` has the same X."""
        if like is None or not np.array_equal(like.X, rows.X):
            like = cls.of_points(rows.X)
        known = rows.known_noise
        fields = rows.X, rows.y, like.index, "gaussian", constant_mean, rows.nugget_share, known
        return cls(*fields, variance=float(known is not None), approximate=approximate)

    @classmethod
    def of_points(cls, X: Floats) -> TrainingData:
        """Points with no response, for finding neighbours."""
        index = NeighborIndex.build(X)
        data = cls(X, np.zeros(len(X)), index, approximate=True)
        if len(index.leaves) > BEAM:  # and would an exact search scan more leaves than that?
            points, k = index.probes()
            radii = native.nearest(data, Sites.at(points), k)[1][:, -1]
            if index.leaves_within(points, radii) > BEAM:
                return replace(data, index=index.with_beam(BEAM))
        return data

    @property
    def outputs(self) -> int:
        """How many are modelled jointly."""
        return 1 if self.output_noise is None else len(self.output_noise)

    @property
    def all_terms(self) -> tuple[Term, ...]:
        """The kernel's, with any main one."""
        main = Term(1.0, (Factor(self.kernel, np.ones(self.X.shape[1])),))
        return (main,) * self.has_main + self.terms

    @property
    def sill(self) -> float:
        """The kernel at distance 0, if there is one output."""
        return float(self.has_main + sum(term.share for term in self.terms))

    def noise_factor(self, X: Floats) -> Floats | float:
        """Each point's `output_noise`."""
        return 1.0 if self.output_noise is None else self.output_noise[outputs_of(X)]

    def lengths(self, theta: ArrayLike) -> Floats:
        """What divides the columns under one theta. That of the outputs stays as it is."""
        lengths = np.sqrt(np.asarray(theta, dtype=np.float64))
        if self.output_noise is None:
            return lengths
        return np.append(np.broadcast_to(lengths, self.X.shape[1])[:-1], 1.0)

    def in_gaps(self, sites: Sites, rows: Ints, share: float = 1.0) -> Flags:
        """Whether each site holds out each of its `rows`, under this `share` of its gap."""
        place = slice(None if self.output_noise is None else -1)
        squares = ((self.X[rows] - sites.gap_centre[:, None])[..., place] ** 2).sum(axis=2)
        return np.asarray(squares <= sites.gap[:, None] * share)

    def nearest(self, sites: Sites, k: int) -> Ints:
        """The `k` rows nearest to each site, nearest first, shape (sites, k).

        Ties go to the lower row. A theta per column weights the distance. See also `approximate`.
        """
        return engine().nearest(self, sites, k)[0]

    def distant(self, sites: Sites, k: int) -> Ints | None:
        """Up to `k` rows for each site that `nearest` may miss, or None if the data needs none.

        They are the nearest in each thinned copy, and the nearest by each further term's distance.
        With several outputs, they are mostly the others'. A row may be listed twice, and -1 stands
        for none.
        """
        if self.output_noise is not None:
            return self._for_cokriging(sites, k) if k else None
        theta = sites.theta.reshape(len(sites.X), -1)
        thetas = [(theta / ratio).clip(1e-300, 1e300) for ratio in self.term_ratios()]
        by_term = list(map(sites.with_values, thetas))
        sources = [(copy, other) for other in (sites, *by_term) for copy in self.thinned]
        each = k // max(len(sources) * (2 if by_term else 1), 1)
        rest = (k - each * len(sources)) // max(len(by_term), 1)
        if not (each if sources else by_term and rest):
            return None
        lists = [self.visible(other, rest) for other in by_term if rest]
        return np.hstack(lists + [copy.visible(other, each) for copy, other in sources])

    def _for_cokriging(self, sites: Sites, k: int) -> Ints:
        own = [self.visible(sites, _ANCHORS)]
        own += [copy.visible(sites, _ANCHORS) for copy in self.thinned[:2]]
        spare = k - _ANCHORS * len(own)
        others = self.partners(sites, np.hstack(own), range(1, self.outputs), spare)
        return np.ascontiguousarray(np.hstack([others, *own[1:]])[:, :k])

    def of_other_outputs(self, sites: Sites, shifts: Sequence[int], k: int) -> Ints:
        """The `k` nearest of each output whose number is a site's plus a shift, in turns."""
        output = np.add.outer(shifts, outputs_of(sites.X)).ravel() % self.outputs
        X, *rest = (np.concatenate([values] * len(shifts)) for values in vars(sites).values())
        near = self.visible(Sites(at_output(X[:, :-1], output), *rest), k)
        near = np.where(outputs_of(self.X[near, -1:]) == output[:, None], near, -1)
        return np.stack(np.split(near, len(shifts)), axis=2).reshape(len(sites.X), -1)

    def partners(self, sites: Sites, own: Ints, shifts: Sequence[int], k: int) -> Ints:
        """About `k` rows of those other outputs: half near each site, and half near its `own` rows.

        The first say how those outputs stand at the site, and the second how its own differs.
        """
        each = max(k // 2 // len(shifts), 1)
        own = own[:, :each]
        around = Sites(*(values.repeat(own.shape[1], axis=0) for values in vars(sites).values()))
        places = at_output(self.X[own.ravel(), :-1], outputs_of(around.X))
        beside = self.of_other_outputs(replace(around, X=places), shifts, each // own.shape[1])
        return np.hstack([self.of_other_outputs(sites, shifts, each), beside.reshape(len(own), -1)])

    def at_same_place(self, rows: Ints) -> Ints:
        """(rows, outputs): each of the `rows`, and then those of the other outputs there, or -1."""
        if self.output_noise is None:
            return rows[:, None]
        near = self.of_other_outputs(Sites.at(self.X[rows]), range(1, self.outputs), 1)
        same = (self.X[near, :-1] == self.X[rows, None, :-1]).all(axis=2)
        return np.column_stack([rows, np.where(same, near, -1)])

    def term_ratios(self) -> list[Floats]:
        """For each further term, what theta is divided by in finding the rows nearest under it."""
        ratios = [term.ratio for term in self.terms if term.ratio.any()]
        return [np.where(ratio > 0, ratio, _LEAST_RATIO * ratio.max()) for ratio in ratios]

    def visible(self, sites: Sites, k: int) -> Ints:
        """As `nearest`, for at most all the rows, and with -1 for any that is held out."""
        rows, squares = engine().nearest(self, sites, min(k, len(self.X)))
        return np.where(squares < native.HELD_OUT, rows, -1)

    def with_thinned_copies(self, wanted: bool = True) -> TrainingData:
        """Multiples of the golden ratio pick the rows: evenly, and in whatever order they came."""
        if not wanted:
            return self
        along = np.einsum("ij,j->i", self.X, np.random.default_rng(0).random(self.X.shape[1]) + 1)
        rank, copies = np.empty(len(along)), []
        rank[np.argsort(along, kind="stable")] = np.arange(len(along)) * _GOLDEN % 1
        share = 1 / _THINNING
        while share * len(rank) >= _FEWEST_THINNED:
            rows = np.flatnonzero(rank < share)
            copies.append(ThinnedCopy(rows, TrainingData.of_points(self.X[rows])))
            share /= _THINNING
        return replace(self, thinned=tuple(copies))

    def correlation(self, A: ArrayLike, B: ArrayLike, theta: ArrayLike = 1.0) -> Floats:
        """The kernel between the rows of `A` and of `B`, shape (len(A), len(B))."""
        lengths = self.lengths(theta)
        first, second = (np.ascontiguousarray(np.atleast_2d(Z) / lengths) for Z in (A, B))
        return native.correlation(self.all_terms, first, second)

    def noise(self, rows: Ints, nugget: float | Floats) -> Floats:
        """What the given rows add to the diagonal of the correlation matrix."""
        share = nugget * (np.ones(rows.shape) if self.weight is None else self.weight[rows])
        share = share * self.noise_factor(self.X[rows, -1:])
        return share if self.known_noise is None else share + self.known_noise[rows] / self.variance

    def under(self, kernel: Kernel, theta: float | Floats | None = None) -> TrainingData:
        """With the parts of `kernel` that all sites share. Theta and the nugget go with `Sites`.

        The sites will have about this `theta`, or else the kernel's.
        """
        variance = 0.0 if self.known_noise is None else kernel.variance
        main, theta = kernel.has_main, kernel.theta if theta is None else theta
        terms = tuple(term.times(theta) for term in kernel.terms[main:])
        parts = {"terms": terms, "has_main": main, "output_noise": kernel.output_noise}
        return replace(self, kernel=kernel.name, variance=variance, **parts)  # type: ignore[arg-type]

    def with_y(self, y: Floats, constant_mean: bool = False) -> TrainingData:
        """With what a trend leaves of the responses."""
        return replace(self, y=y, constant_mean=constant_mean)

    def to_saved(self) -> dict[str, Any]:
        # As a plain dictionary, the index of any release loads, to be kept or rebuilt.
        quick = len(self.X) <= _FEW_ROWS and not self.index.beam
        return {**vars(self), "index": {"layout": None} if quick else vars(self.index)}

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
        return cls(*engine().predict(data, sites, design, weights, gradient))


def first_distinct(rows: Ints, count: int) -> Ints:
    """In each list, the first `count` row numbers that have not come before; -1 stands for none."""
    rows = np.pad(rows, ((0, 0), (0, max(count - rows.shape[1], 1))), constant_values=-1)
    width = rows.shape[1]
    keys = np.sort(rows * width + np.arange(width), axis=1)
    number, place = np.divmod(keys, width)
    fresh = np.diff(number, axis=1, prepend=-1) > 0
    first = np.sort(np.where(fresh, place, width - 1), axis=1)[:, :count]
    return np.take_along_axis(rows, first, axis=1)


def combination(design: Ints, weights: Floats) -> tuple[Ints, Any]:
    """The rows in any design, and a sparse matrix of each site's weights on them."""
    used, places = np.unique(design, return_inverse=True)
    starts = np.arange(0, design.size + 1, design.shape[1])
    return used, sparse.csr_matrix((weights.ravel(), places.ravel(), starts))
