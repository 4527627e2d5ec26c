"""The probabilities of more than two classes, from GPs of their indicators under one kernel."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from .._gp.data import combination
from .._parallel import Dispatcher
from .._predictors.base import Predictor
from .._predictors.moments import MEAN, VARIANCES, Moments
from .._saving import saved_as
from .._types import Floats, Ints
from .target import Target

SOFTNESS = 0.08  # the prior's median


@saved_as("class target")
@dataclass(eq=False, kw_only=True)
class ClassTarget(Target):
    """A softmax of a local and a global GP's estimates of each class's probability.

    The predictor's y is one contrast among the classes. Its kriging weights serve them all.
    """

    rates: Floats  # (classes,): the base rates, which are the GPs' prior means
    mixtures: Floats  # (any, classes): each pure class, then each row of several; less the rates
    mixture: Ints  # that of each distinct row
    inducing: Floats  # the global GP's points
    beta: Floats  # (classes, inducing points)
    slopes: Floats  # of the softmax, on the `features`
    #: Times the root of a base rate: the estimates hardly tell smaller probabilities apart.
    softness: float = SOFTNESS

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    to_saved = __getstate__

    def logits(self, X: Floats, dispatcher: Dispatcher) -> Moments:
        """The softmax's arguments, and the variance of each class's log odds; (sites, classes)."""
        if not len(X):
            return Moments(empty := np.empty((0, len(self.rates))), np.empty(0, bool), empty)
        work = partial(_logits, self)
        out = (predict := lambda at: dispatcher.map(work, [at], self._locate))(self.completed(X))
        for sites, each, _ in self._at_completions(predict, X) if np.isnan(X).any() else ():
            logs = special.log_softmax(each.mean, axis=2)
            out.mean[sites] += special.logsumexp(logs, axis=1) - logs[:, 0]
            out.latent[sites] = each.latent.mean(axis=1) + logs.var(axis=1)
        return out

    def chances(self, X: Floats, dispatcher: Dispatcher) -> Floats:
        return np.asarray(special.softmax(self.logits(X, dispatcher).mean, axis=1))

    def local(self, design: Ints, weights: Floats) -> Floats:
        """The local GPs' estimates, less the rates."""
        used, matrix = combination(self.mixture[design], weights)
        return np.asarray(matrix @ self.mixtures[used])

    def features(self, estimates: Floats) -> Floats:
        """Of (2, sites, classes) estimates less the rates. They vanish where those do."""
        least = self.softness * np.sqrt(self.rates)
        soft = [p + np.hypot(p, least) for p in (self.rates + estimates, self.rates)]
        return np.concatenate([np.log(soft[0] / soft[1]), estimates])

    @cached_property
    def _patched(self) -> list[Predictor]:
        """A patch holds one solved response, so each class has patches of its own."""
        base = self.predictor.pointwise
        each = (base.data.with_y(column[self.mixture]) for column in self.mixtures.T)
        return [self.predictor.around(replace(base, data=data)) for data in each]


def _logits(target: ClassTarget, X: Floats) -> Moments:
    """It avoids BLAS, whose rounding would depend on the other sites."""
    Z, predictor = target.inputs.apply(X), target.predictor
    if target.has_patches:
        out = target._patched[0].predict(Z, VARIANCES)
        local = np.column_stack([out.mean, *(p.predict(Z, MEAN).mean for p in target._patched[1:])])
    else:
        out = predictor.predict(Z, {"weights"})
        local = target.local(out.design, out.weights)
    broad = np.einsum("ij,kj->ik", predictor.kernel.correlation(Z, target.inducing), target.beta)
    off = target.inputs.departures(X).any(axis=1, keepdims=True)
    share = (target.estimates or target).kernel.variance * out.unexplained[:, None].clip(0) + off
    std, both = np.sqrt(share * target.rates * (1 - target.rates)), np.array([local, broad])
    mean, below, above = (
        sum(map(np.multiply, target.slopes, target.features(both + step)))
        for step in (0, -std, std)
    )
    own = (above - below) ** 2 / 4
    # The softmax was fitted without such sites. MacKay's approximation averages over their error.
    mean = mean / np.sqrt(1 + off * np.pi / 8 * np.mean(own, axis=1, keepdims=True))
    chances = special.softmax(mean := mean + np.log(target.rates), 1)
    parts, rest = chances**2 * own, np.maximum(1 - chances, 1e-6)
    return Moments(mean, out.jittered, own + (parts.sum(axis=1, keepdims=True) - parts) / rest**2)
