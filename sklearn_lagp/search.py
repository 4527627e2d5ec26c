"""Ways to choose the local design of each site."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from ._engine import engine
from ._gp.data import Sites, TrainingData, first_distinct
from ._inputs.checks import check_choice, check_count
from ._types import Ints

__all__ = [
    "ExhaustiveALCSearch",
    "FisherSearch",
    "MSPESearch",
    "NearestNeighborSearch",
    "RaySearch",
    "Search",
]

_MOST_CANDIDATES = 1_000_000  # within what the core's 32-bit counts allow
_MOST_ENTRIES = 50_000_000  # n * n_candidates: 600 MB a thread
_MOST_RAYS = 10_000  # far more than ever help; more is taken for a mistake
_MOST_SNAPS = 8  # as many as one AVX-512 vector scores at once
# With more columns the index prunes so little that every snap would read most of the rows.
_TREE_COLUMNS, _SNAP_POOL = 10, 2000
# A growing pool starts with this many times n rows. In each round, the best points of some rays
# each add a few more. Fewer rounds or rows cost accuracy, and more cost time for little gain.
_FIRST_POOL, _ROUNDS, _PEAKS, _ROWS_AT_PEAK = 1.3, 11, 4, 8
_DISTANT_POOL = 256  # further candidates where the nearest rows may all lie on one line
_SEED_POOL = 400  # candidates enough to find the lines around a site


class Search(BaseEstimator, ABC):
    """Base class of searches. A subclass implements `select`.

    As with any scikit-learn object, ``__init__`` only stores its parameters. Several threads may
    call `select` at once, so it must not change the object.

    Examples
    --------
    >>> from sklearn_lagp import LocalApproxGPRegressor, Search
    >>> class EveryOther(Search):
    ...     def select(self, data, sites, n):
    ...         return data.nearest(sites, 2 * n)[:, ::2]
    >>> X = [[x] for x in range(20)]
    >>> model = LocalApproxGPRegressor.classic(n=3, search=EveryOther()).fit(X, range(20))
    >>> model.predict_local([[0.1]]).design
    array([[0, 2, 4]])
    """

    @abstractmethod
    def select(self, data: TrainingData, sites: Sites, n: int) -> Ints:
        """Choose a design for each site.

        Parameters
        ----------
        data : TrainingData
            The distinct training rows.
        sites : Sites
            A batch of sites, with the theta and nugget to search under.
        n : int
            The design size, at most the number of rows.

        Returns
        -------
        ndarray of int, shape (sites, n)
            Distinct row numbers of ``data.X`` for each site, in the order chosen.
        """

    def check(self, n: int, rows: int) -> None:
        """Raise ValueError if the parameters do not suit `n` and `rows`. Called by `fit`."""

    def candidates(self, n: int, rows: int) -> int:
        """The most rows that it scores at once for a site."""
        return n

    def stand_in(self) -> Search:
        """The search under which `fit` compares candidate models.

        It must honour ``sites.gap`` and a theta per column. The default is exhaustive ALC.
        """
        return ExhaustiveALCSearch()


class NearestNeighborSearch(Search):
    """The `n` nearest rows: the fastest search, and the least accurate on smooth functions.

    Outputs that are modelled jointly give equally many, as far as they have them.
    """

    def select(self, data: TrainingData, sites: Sites, n: int) -> Ints:
        own = data.nearest(sites, n)
        if data.outputs == 1:
            return own
        turns = data.of_other_outputs(sites, range(data.outputs), n)
        return first_distinct(np.hstack([turns, own]), n)

    def stand_in(self) -> Search:
        return NearestNeighborSearch()


@dataclass(eq=False, repr=False)
class _ExhaustiveSearch(Search):
    _criterion: ClassVar[str]
    n0: int = 6
    n_candidates: int = 1000

    def candidates(self, n: int, rows: int) -> int:
        return min(rows, max(n, int(self.n_candidates)))

    def check(self, n: int, rows: int) -> None:
        check_count("n0", self.n0)
        check_count("n_candidates", self.n_candidates)
        limit = min(_MOST_CANDIDATES, _MOST_ENTRIES // n)
        if self.candidates(n, rows) > limit:
            raise ValueError(
                f"n_candidates={self.n_candidates} needs too much memory: with n={n} the limit is "
                f"{limit:,}. Lower n_candidates, or search along rays."
            )

    def select(self, data: TrainingData, sites: Sites, n: int) -> Ints:
        pool = self.candidates(n, len(data.X))
        # Where the nearest rows may all lie on one line, up to half of the pool looks further.
        spare = 0 if pool == len(data.X) else min(pool // 2, pool - n)
        distant = data.distant(sites, spare)
        pool -= 0 if distant is None else distant.shape[1]
        n0 = min(int(self.n0), n)
        return engine().exhaustive(data, sites, n0, n, pool, self._criterion, distant)


class ExhaustiveALCSearch(_ExhaustiveSearch):
    """Add, one by one, the candidate that most lowers the variance at the site.

    A candidate ``c`` scores ``cov(site, c | design)**2 / var(c | design)``.

    Parameters
    ----------
    n0 : int, default=6
        The design starts from this many nearest rows; at most `n`.
    n_candidates : int, default=1000
        How many nearest rows are considered, the first `n0` included. Raised to `n` and cut to
        the number of rows where needed. If the data has gaps, up to half of them come from
        thinned copies of it.
    """

    _criterion = "alc"


class MSPESearch(_ExhaustiveSearch):
    """Minimise the mean squared prediction error: the variance plus the cost of not knowing theta.

    Parameters
    ----------
    n0 : int, default=6
        As for `ExhaustiveALCSearch`.
    n_candidates : int, default=1000
        As for `ExhaustiveALCSearch`.
    """

    _criterion = "mspe"


class FisherSearch(_ExhaustiveSearch):
    """Maximise the expected Fisher information about theta, whatever the variance at the site.

    Parameters
    ----------
    n0 : int, default=6
        As for `ExhaustiveALCSearch`.
    n_candidates : int, default=1000
        As for `ExhaustiveALCSearch`.
    """

    _criterion = "fisher"

    def stand_in(self) -> Search:
        return FisherSearch()  # its designs are too unlike ALC's to share what suits those


@dataclass(eq=False, repr=False)
class RaySearch(Search):
    """Reach far rows cheaply, by maximising the ALC score along rays from the site.

    Parameters
    ----------
    n0 : int, default=6
        The design starts from this many nearest rows; at most `n`.
    rays : int or None, default=None
        Rays searched at a time. None is one for each input column.
    snap : {"pool", "best", "nearest"}, default="pool"
        How a ray's best point becomes a row. "nearest" is the paper's rule: at every step, take the
        row nearest to it. "best" scores the nearest few, one for each ray up to 8, and starts later
        rays from the runners-up; with more than 10 columns it looks only among the 2,000 rows
        nearest to the site. "pool" keeps ALC scores for a small pool of near rows, to which it adds
        the rows around the best points every few steps. With one ray and up to 10 columns, all
        three follow the paper.
    """

    n0: int = 6
    rays: int | None = None
    snap: str = "pool"

    def check(self, n: int, rows: int) -> None:
        check_count("n0", self.n0)
        check_choice("snap", self.snap, ("pool", "best", "nearest"))
        if self.rays is not None and min(check_count("rays", self.rays), rows) > _MOST_RAYS:
            raise ValueError(f"rays={self.rays} is above the limit of {_MOST_RAYS:,}. Use fewer.")

    def select(self, data: TrainingData, sites: Sites, n: int) -> Ints:
        rows, columns = data.X.shape
        rays = min(columns if self.rays is None else int(self.rays), rows)
        if self.snap == "pool" and rays > 1:
            return self._grow_pool(data, sites, n, rays)
        snaps, pool = 1, 0
        if self.snap == "best":
            snaps = min(rays, _MOST_SNAPS)
            pool = min(rows, max(_SNAP_POOL, 2 * n)) if columns > _TREE_COLUMNS else 0
        n0, first = min(int(self.n0), n), None
        if data.thinned or data.terms:
            # Rays that start on the nearest line never find the lines on the site's other side.
            first = ExhaustiveALCSearch(n0, _SEED_POOL).select(data, sites, max(n0, n // 2))
            n0 = first.shape[1]
        return engine().rays(data, sites, n0, n, rays, snaps, pool, first)

    def _grow_pool(self, data: TrainingData, sites: Sites, n: int, rays: int) -> Ints:
        n0, pool = min(int(self.n0), n), min(len(data.X), int(_FIRST_POOL * n))
        distant = data.distant(sites, 0 if pool == len(data.X) else _DISTANT_POOL)
        period = max((n - n0) // _ROUNDS, 1)
        growth = rays, period, _PEAKS, _ROWS_AT_PEAK
        return engine().growing(data, sites, n0, n, pool, *growth, distant)


SEARCHES: dict[str, type[Search]] = {
    "nn": NearestNeighborSearch,
    "exhaustive-alc": ExhaustiveALCSearch,
    "alc": ExhaustiveALCSearch,
    "rays": RaySearch,
    "mspe": MSPESearch,
    "fisher": FisherSearch,
}
