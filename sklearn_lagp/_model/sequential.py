"""Sequential conditional simulation of a GP's errors, in time and memory linear in the sites.

Each site is drawn given a design of rows and the nearest sites drawn before it (Vecchia's
approximation). The sites must come in random order, so that the early ones span the region.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from .._core import native
from .._gp.data import Kriging, Sites, TrainingData
from .._parallel import Dispatcher
from .._types import Floats, Ints
from ..search import ExhaustiveALCSearch

_EARLIER = 30  # sites that each is drawn given, as is usual for Vecchia's approximation
_ROWS, _POOL = 50, 200  # in a design, and the candidates for one that must reach across voids
_GROWTH = 1.25  # of the indexed sites, so that most of a site's neighbours there came before it
_BLOCK = 1 << 15  # sites whose weights are held at once
# Each site has this share of independent noise. Without it, weights on sites that almost
# coincide would magnify the approximation's own errors.
_ROUGHNESS = 1e-4
# Under a smooth kernel, the approximation's variance at a site can be far from the design's. So it
# is measured, on at least this many draws.
_FEWEST_DRAWS = 64
_ABSENT = 1e30  # the noise of a point that stands for no site


@dataclass(frozen=True, eq=False)
class _Kriged:
    design: Ints
    variance: Floats  # that the design leaves
    weights: Floats | None = None


class Sequential:
    """The errors at distinct sites `X` of the GP on `data`, with one theta and nugget."""

    def __init__(self, data: TrainingData, theta: Floats, nugget: float, X: Floats) -> None:
        self.data, self.theta, self.nugget, self.X = data, theta, nugget, X
        # Further terms may tie a site to others than those nearest by the main one.
        self.thetas = [theta, *(theta / each for each in data.term_ratios())]
        if data.outputs > 1:  # a site's own output, and any
            lengths = data.lengths(theta)[:-1]
            self.thetas = [np.append(lengths**2, last) for last in (1, _ABSENT)]
        self.each = max(_EARLIER // len(self.thetas), _EARLIER // 3)
        absent = self.each * len(self.thetas)
        points = TrainingData.of_points(np.vstack([data.X, X, np.repeat(X[:1], absent, axis=0)]))
        rows = data.noise(np.arange(len(data.X)), nugget)
        self.noise = np.append(rows, np.full(len(X) + absent, _ABSENT))
        #: The rows, then the sites, then the absent points. Each one's weight is its noise.
        self.joint = replace(
            points.under_kernel_of(data),
            weight=self.noise,
            constant_mean=data.constant_mean,
            output_noise=None if data.output_noise is None else np.ones(data.outputs),
        )

    def draw(
        self,
        draws: int,
        rng: np.random.Generator,
        dispatcher: Dispatcher,
        advance: Callable[[int], object],
    ) -> Floats:
        """(sites, draws), of unit variance. `advance` is told of each batch of sites."""
        count, first, indexed = len(self.X), 0, TrainingData.of_points(self.X[:1])
        rows = len(self.data.X)
        values: Any = rng.standard_normal((count, max(draws, _FEWEST_DRAWS)), dtype=np.float32)
        while first < count:
            if first == len(indexed.X) or not first:
                indexed = TrainingData.of_points(self.X[: int(_GROWTH * first) + self.each])
            part = slice(first, min(first + _BLOCK, len(indexed.X)))
            X, locate = self.X[part], self._locate
            alone = dispatcher.map(self._given_rows, [X], locate)
            rough = np.maximum(_ROUGHNESS * alone.variance, native.SMALLEST_NOISE)
            self.noise[rows + first : rows + part.stop] = rough

            def given_sites(X: Floats, design: Ints, place: Ints) -> _Kriged:
                return self._given_sites(X, design, self._earlier(indexed, X, place))  # noqa: B023

            both = dispatcher.map(
                given_sites, [X, alone.design, np.arange(first, part.stop)], locate
            )
            values[part] *= np.sqrt(both.variance + rough)[:, None]
            _substitute(values, part, both)
            first = part.stop
            advance(len(X))
        scale = np.sqrt(np.einsum("ij,ij->i", values, values, dtype=np.float64) / values.shape[1])
        return np.asarray(values[:, :draws] / scale[:, None])

    def _locate(self, X: Floats) -> Ints:
        return native.locate(self.joint, X)

    def _given_rows(self, X: Floats) -> _Kriged:
        data, sites = self.data, Sites.at(X, self.theta, self.nugget)
        n, reaching = min(_ROWS, len(data.X)), data.thinned or data.terms
        search = ExhaustiveALCSearch(n_candidates=_POOL)
        design = search.select(data, sites, n) if reaching else data.nearest(sites, n)
        return _Kriged(design, Kriging.of(data, sites, design).unexplained)

    def _earlier(self, indexed: TrainingData, X: Floats, place: Ints) -> Ints:
        """Sites that come before each of these, and are near it; -1 stands for none."""
        lists = []
        for theta in self.thetas:
            near = indexed.nearest(Sites.at(X, theta), min(3 * self.each // 2, len(indexed.X)))
            later = near >= place[:, None]
            order = np.argsort(later, axis=1, kind="stable")[:, : self.each]
            lists.append(np.take_along_axis(np.where(later, -1, near), order, axis=1))
        found = np.sort(np.hstack(lists), axis=1)
        return np.where(np.diff(found, axis=1, prepend=-1) > 0, found, -1)

    def _given_sites(self, X: Floats, design: Ints, earlier: Ints) -> _Kriged:
        """Its design and weights are those on the earlier sites: the rows have no error."""
        absent = len(self.X) + np.arange(earlier.shape[1])
        points = np.hstack([design, len(self.data.X) + np.where(earlier < 0, absent, earlier)])
        found = Kriging.of(self.joint, Sites.at(X, self.theta, 1.0), points, weights=True)
        return _Kriged(earlier, found.unexplained, found.weights[:, design.shape[1] :])


def _substitute(values: Floats, part: slice, kriged: _Kriged) -> None:
    """Adds to each site of the `part`, in turn, its weighted sum over the earlier sites."""
    assert kriged.weights is not None
    site, place = np.nonzero(kriged.design >= 0)
    entries = kriged.weights[site, place], (site, kriged.design[site, place])
    weights = sparse.csr_matrix(entries, shape=(len(kriged.design), part.stop))
    before = weights[:, : part.start].astype(values.dtype)
    known = values[part] + before @ values[: part.start]
    within = sparse.identity(len(known), format="csr") - weights[:, part]
    values[part] = spsolve_triangular(within, known.astype(np.float64), lower=True)
