"""The integrated mean squared prediction error (IMSPE) over a box, which new runs are to lower."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import spatial, special, stats

from .._estimator import views
from .._estimator.regressor import BaseLocalGP
from .._gp.data import Sites, TrainingData
from .._gp.kernel import Kernel
from .._types import Floats, Ints
from ..classifier import LocalApproxGPClassifier
from ._arguments import spread
from ._space import RandomInputs, Space

# Points whose variance is looked at; the references are drawn from them. A contour needs more,
# which a model of few rows can afford.
_SCREENED, _FOR_A_CONTOUR, _FEW_ROWS = 8192, 65_536, 1000
_JITTER = 1e-6  # as a share of a run's variance; keeps its near replicates from seeming informative
#: The detail's variance, as a share of the squared error to be expected of a new run. Much more
#: spends runs on columns that are truly idle, and much less lets them pile up on planes.
_DETAIL_SHARE = 0.3
_DETAIL_LENGTH = 2.0  # in typical distances to a row, so that one run fills about one gap
_DF = 4  # degrees of freedom: a contour may lie where the model is sure that it does not
_CLASSIFIED = 2000  # runs that the classifier of failures is fitted to, which takes a few seconds
_FEWEST = 20  # of each kind, that its sample keeps


def nearest(rows: Floats, sites: Floats, count: int = 1) -> Ints:
    return TrainingData.of_points(rows).nearest(Sites.at(sites), count)


def _chance_of_success(
    space: Space, rows: Floats, failed: Floats, rng: np.random.Generator
) -> Callable[[Floats], Floats]:
    if not len(failed):
        return lambda X: np.ones(len(X))
    share = _CLASSIFIED / (len(rows) + len(failed))
    good, bad = (rng.permutation(X)[: max(round(share * len(X)), _FEWEST)] for X in (rows, failed))
    model = LocalApproxGPClassifier(search="nn")
    model.fit(space.logged(np.vstack([good, bad])), np.repeat([True, False], [len(good), len(bad)]))
    return lambda X: model.predict_proba(space.logged(X))[:, 1]


class ErrorCovariance:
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

    def __init__(self, rows: Floats, space: Space, screened: Floats) -> None:
        self.space, ends = space, space.inputs(np.outer([0, 1], np.ones(space.free)))
        self.low = (known := space.logged(np.vstack([rows, ends]))).min(axis=0)
        self.spans = np.where(np.ptp(known, axis=0) > 0, np.ptp(known, axis=0), 1)
        self.spans[list(space.levels)] = 1  # so that any two labels lie a whole side apart
        self.rows = TrainingData.of_points(self.scaled(rows))
        distances = self._distances(screened)
        self.length = _DETAIL_LENGTH * max(float(np.median(distances)), 1e-150)
        self.screened_variance = self._variance(distances)

    def scaled(self, X: Floats) -> Floats:
        return np.asarray((self.space.logged(X) - self.low) / self.spans)

    def _distances(self, X: Floats) -> Floats:
        Z = self.scaled(X)
        closest = self.rows.X[self.rows.nearest(Sites.at(Z), 1)[:, 0]]
        return np.asarray(np.linalg.norm(Z - closest, axis=1))

    def _correlation(self, A: Floats, B: Floats) -> Floats:
        theta = np.full(A.shape[1], self.length**2)
        return Kernel.single("matern32", theta, 0.0).correlation(A, B)

    def _variance(self, distances: Floats) -> Floats:
        """What the nearest row leaves unknown."""
        correlation = self._correlation(distances[:, None], np.zeros((1, 1))).ravel()
        return np.maximum(1 - correlation**2, 0)

    def covariance(self, X: Floats) -> Floats:
        Z, std = self.scaled(X), np.sqrt(self._variance(self._distances(X)))
        return np.asarray(self._correlation(Z, Z) * np.outer(std, std))


def _local_error_ratio(rows: Floats, ratios: Floats, sites: Floats, neighbours: int) -> Floats:
    """For each site, the mean of the `ratios` of squared error to variance at the rows near it.

    The means are shrunk toward 1 as far as chance could explain their spread.
    """
    if len(rows) <= neighbours:
        return np.ones(len(sites))
    logs = np.log(ratios[nearest(rows, sites, neighbours)].mean(axis=1) + 1e-12)
    by_chance = special.polygamma(1, neighbours / 2)  # the variance of a log chi-square
    return np.asarray(np.exp(logs * (1 - by_chance / max(logs.var(), by_chance))))


class IMSPE:
    """The squared error over the box, as a weighted sum over reference points.

    A point counts by the chance that a run succeeds there, by the density of any random `inputs`,
    and for a `threshold` by the function's density at that level: Picheny et al.'s targeted error.
    """

    def __init__(
        self,
        model: BaseLocalGP,
        made: Floats,
        failed: Floats,
        space: Space,
        size: int,
        threshold: Floats | None,
        inputs: RandomInputs | None,
        rng: np.random.Generator,
    ) -> None:
        self.outputs, self.space = views.single_outputs(model), space
        rows = views.training_inputs(model)
        self.success = _chance_of_success(space, rows, failed, rng)
        count = _SCREENED if threshold is None or len(rows) > _FEW_ROWS else _FOR_A_CONTOUR
        U = spread(space.free, count, rng)
        X = space.inputs(U)
        self.detail = _Detail(rows, space, X)
        tree = spatial.KDTree((scaled := self.detail.scaled)(np.vstack([made, failed])))
        self.is_new: Any = lambda X: tree.query(scaled(X), distance_upper_bound=1e-9)[0] == np.inf
        means, stds, totals = np.stack([views.mean_and_stds(each, X) for each in self.outputs], 1)
        #: What each output's errors are measured in. Components share their units.
        self.sizes = np.maximum(means.std(axis=1), stds.max(axis=1) + 1e-150)
        if hasattr(model, "components_"):
            self.sizes[:] = self.sizes.max()
        scales, error_ratios = np.swapaxes([self._scales(each, X) for each in self.outputs], 0, 1)
        interest = self.success(X) * (1 if inputs is None else inputs.density(X, space.log))
        if threshold is not None:
            interest = interest * _nearness(means, stds * np.sqrt(scales), threshold)
        scales *= interest
        amounts = _DETAIL_SHARE * error_ratios * interest * (totals / self.sizes[:, None]) ** 2
        amount = amounts.sum(axis=0)
        # Half of the references follow the error, so that a small feature has enough of them.
        error = (scales * (stds / self.sizes[:, None]) ** 2).sum(axis=0)
        error += amount * self.detail.screened_variance + 1e-300
        chance = (1 / len(U) + error / error.sum()) / 2
        kept = rng.choice(len(U), size, replace=False, p=chance)
        self.references = U[kept]
        self.weights = np.vstack([amount, scales])[:, kept] / -np.expm1(-size * chance[kept])

    def _scales(self, model: BaseLocalGP, X: Floats) -> list[Floats]:
        """At each point, the factors on one output's variance and on that of its detail."""
        rows, ratios = views.held_out_ratios(model)
        return [
            _local_error_ratio(place(rows), ratios, place(X), self.space.free + 1)
            for place in (views.input_map(model), self.detail.scaled)
        ]

    def errors_at(self, points: Floats) -> list[ErrorCovariance]:
        """At the references and these inputs: the detail's errors, and then each output's."""
        X = np.vstack([self.space.inputs(self.references), points])
        errors = [ErrorCovariance(self.detail.covariance(X), 0.0, self.weights[0])]
        for model, size, weight in zip(self.outputs, self.sizes, self.weights[1:], strict=True):
            covariance, noise = views.covariance_and_noise(model, X)
            errors.append(ErrorCovariance(covariance / size / size, noise / size / size, weight))
        return errors


def _nearness(means: Floats, stds: Floats, threshold: Floats) -> Floats:
    """Each output's density at its threshold, over its greatest. The tails are a Student-t's."""
    stds = np.maximum(stds, 1e-12 * stds.max(axis=1, keepdims=True) + 1e-300)
    z = ((means - threshold[:, None]) / stds).clip(-1e50, 1e50)
    logs = stats.t.logpdf(z, _DF) - np.log(stds)
    return np.asarray(np.exp(logs - logs.max(axis=1, keepdims=True)))
