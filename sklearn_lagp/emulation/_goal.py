"""What new runs are to lower: a model's squared error, averaged over a box."""

from __future__ import annotations

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from .._estimator import views
from .._estimator.base import BaseLocalGP
from .._gp.data import Sites, TrainingData
from .._types import Floats, Ints
from ._common import Box

_SCREENED = 8192  # points whose variance is looked at; the references are drawn from them
_JITTER = 1e-6  # as a share of a run's variance; keeps its near-copies from seeming informative
#: The detail's variance, as a share of the squared error to be expected of a new run. Much more
#: spends runs on columns that are truly idle, and much less lets them pile up on planes.
_DETAIL_SHARE = 0.3
_DETAIL_LENGTH = 2.0  # in typical distances to a row, so that one run fills about one gap


class Errors:
    """One kind of error, at the references and then at some other points."""

    def __init__(self, covariance: Floats, noise: Floats | float, weight: Floats) -> None:
        self.covariance, self.weight = covariance, weight
        self.noise = noise + _JITTER * covariance.diagonal() + 1e-300

    def gains(self, points: Ints, given: Ints) -> Floats:
        """What a run at each point would take from the weighted variance, after runs at `given`."""
        C, references = self.covariance, len(self.weight)
        known = C[np.ix_(given, given)] + np.diag(self.noise[given])
        weights = np.linalg.lstsq(known, C[np.ix_(given, points)], rcond=None)[0]
        cross = C[:references, points] - C[:references, given] @ weights
        left = C[points, points] - (C[np.ix_(given, points)] * weights).sum(axis=0)
        return np.asarray(self.weight @ cross**2 / (np.maximum(left, 0) + self.noise[points]))


class _Detail:
    """Variation between the rows that the model does not know of.

    A model takes a feature that few runs have touched for noise, and a column that only the feature
    depends on for idle. Its own covariance then asks for runs on a few planes, which never resolve
    the feature. So the detail is a rough process of unit variance that treats all columns alike.
    """

    def __init__(self, rows: Floats, box: Box, screened: Floats) -> None:
        self.low = np.minimum(rows.min(axis=0), box.low)
        spans = np.maximum(rows.max(axis=0), box.high) - self.low
        self.spans = np.where(spans > 0, spans, 1)
        self.rows = TrainingData.of_points(self.scaled(rows))
        self.length = _DETAIL_LENGTH * max(float(np.median(self._gaps(screened))), 1e-150)

    def scaled(self, X: Floats) -> Floats:
        return np.asarray((X - self.low) / self.spans)

    def _gaps(self, X: Floats) -> Floats:
        Z = self.scaled(X)
        nearest = self.rows.X[self.rows.nearest(Sites.at(Z), 1)[:, 0]]
        return np.asarray(np.linalg.norm(Z - nearest, axis=1))

    def _matern(self, distances: Floats) -> Floats:
        r = np.sqrt(3) * distances / self.length
        return np.asarray((1 + r) * np.exp(-r))

    def variance(self, X: Floats) -> Floats:
        """What the nearest row leaves unknown."""
        return np.maximum(1 - self._matern(self._gaps(X)) ** 2, 0)

    def covariance(self, X: Floats) -> Floats:
        Z, std = self.scaled(X), np.sqrt(self.variance(X))
        return np.asarray(self._matern(cdist(Z, Z)) * np.outer(std, std))


def _surprise(rows: Floats, ratios: Floats, sites: Floats, neighbours: int) -> Floats:
    """For each site, the mean of the `ratios` of squared error to variance at the rows near it.

    The means are shrunk toward 1 as far as chance could explain their spread.
    """
    if len(rows) <= neighbours:
        return np.ones(len(sites))
    near = TrainingData.of_points(rows).nearest(Sites.at(sites), neighbours)
    logs = np.log(ratios[near].mean(axis=1) + 1e-12)
    by_chance = special.polygamma(1, neighbours / 2)  # the variance of a log chi-square
    return np.asarray(np.exp(logs * (1 - by_chance / max(logs.var(), by_chance))))


class Goal:
    """The squared error over the box, as a weighted sum over reference points."""

    def __init__(self, model: BaseLocalGP, box: Box, size: int, rng: np.random.Generator) -> None:
        self.outputs, self.box = views.single_outputs(model), box
        U = box.spread(_SCREENED, rng)
        X = box.inputs(U)
        self.detail = _Detail(views.training_inputs(model), box, X)
        found = [each.predict(X, True, include_noise=False) for each in self.outputs]
        means, stds = np.swapaxes(found, 0, 1)
        #: What each output's errors are measured in. Components share their units.
        self.sizes = np.maximum(means.std(axis=1), stds.max(axis=1) + 1e-150)
        if hasattr(model, "components_"):
            self.sizes[:] = self.sizes.max()
        scales, amounts = np.swapaxes([self._scales(each, X) for each in self.outputs], 0, 1)
        amount = (amounts / self.sizes[:, None] / self.sizes[:, None]).sum(axis=0)
        # Half of the references follow the error, so that a small feature has enough of them.
        error = (scales * (stds / self.sizes[:, None]) ** 2).sum(axis=0)
        error += amount * self.detail.variance(X) + 1e-300
        chance = (1 / len(U) + error / error.sum()) / 2
        kept = rng.choice(len(U), size, replace=False, p=chance)
        self.references = U[kept]
        self.weights = np.vstack([amount, scales])[:, kept] / -np.expm1(-size * chance[kept])

    def _scales(self, model: BaseLocalGP, X: Floats) -> tuple[Floats, Floats]:
        """At each point, the factor on one output's variance, and the variance of its detail."""
        rows, ratios = views.held_out_ratios(model)
        own, even = (
            _surprise(place(rows), ratios, place(X), self.box.free + 1)
            for place in (views.input_map(model), self.detail.scaled)
        )
        return own, _DETAIL_SHARE * even * model.predict(X, return_std=True)[1] ** 2

    def errors_at(self, points: Floats) -> list[Errors]:
        """The detail's errors, and then each output's."""
        X = self.box.inputs(np.vstack([self.references, points]))
        found = [Errors(self.detail.covariance(X), 0.0, self.weights[0])]
        for model, size, weight in zip(self.outputs, self.sizes, self.weights[1:], strict=True):
            covariance = model.predict(X, return_cov=True, include_noise=False)[1] / size / size
            noise = (model.predict(X, return_std=True)[1] / size) ** 2 - covariance.diagonal()
            found.append(Errors(covariance, np.maximum(noise, 0), weight))
        return found
