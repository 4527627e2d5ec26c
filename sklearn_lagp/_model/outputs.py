"""The user's outputs: targets that are separate, or that were fitted jointly."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._observation.distribution import Marginal, PredictiveDistribution
from .._parallel import Dispatcher, one_blas_thread
from .._predictors.moments import DESIGNS, INTERVALS, VARIANCES, Moments
from .._saving import saved_as
from .._types import Flags, Floats, Ints
from .averages import Regions, average
from .chained import Chained
from .diagnostics import Estimates
from .results import LocalPrediction, warn_of_jitter
from .simulation import simulate
from .target import Target

Pair = tuple[Floats, Floats]


@dataclass(eq=False)
class Outputs:
    """Predicts the targets, and takes their latent moments to y's, with a last axis for outputs."""

    targets: Sequence[Target]
    flat: bool  # whether y had one dimension, so that results have no such axis
    dispatcher: Dispatcher

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def is_linear(self) -> bool:
        return all(target.observation.is_linear for target in self.targets)

    def predict(self, X: Floats, wanted: frozenset[str]) -> list[Moments]:
        """Each target's. Only a user's own code needs BLAS, and it is limited there."""
        wanted = wanted if self.is_linear else wanted | VARIANCES
        return _checked([target.predict(X, wanted, self.dispatcher) for target in self.targets])

    def leave_out(self, wanted: frozenset[str]) -> list[Moments]:
        with self.dispatcher.team():
            return _checked([each.predict_loo(wanted, self.dispatcher) for each in self.targets])

    def simulate(self, X: Floats, draws: int | None, rng: Any = None) -> list[Moments]:
        """With `errors` as from `simulate`."""
        with one_blas_thread():
            moments = [simulate([each], X, draws, rng, self.dispatcher)[0] for each in self.targets]
            return _checked(moments)

    def in_y(self, function: Callable[[Any, Moments], Floats], latent: Sequence[Moments]) -> Floats:
        """Of each output's `Observation` and moments."""
        pairs = zip(self.targets, latent, strict=True)
        return np.asarray(self.stack([function(target.observation, own) for target, own in pairs]))

    def mean(self, latent: Sequence[Moments]) -> Floats:
        return self.in_y(lambda model, own: model.mean(own), latent)

    def std(self, latent: Sequence[Moments], noisy: bool, weight: Floats | None = None) -> Floats:
        return self.in_y(lambda model, own: model.std(own, noisy, weight), latent)

    def covariance(self, latent: Sequence[Moments], noisy: bool) -> Floats:
        with one_blas_thread():
            return self.in_y(lambda by, m: by.covariance(m, m.errors @ m.errors.T, noisy), latent)

    def marginals(
        self, latent: Sequence[Moments], noisy: bool, weight: Floats | None = None
    ) -> list[Marginal]:
        pairs = zip(self.targets, latent, strict=True)
        return [
            t.observation.marginal(m, noisy, weight, t.corrections.calibration) for t, m in pairs
        ]

    def interval(self, latent: Sequence[Moments], coverage: float, noisy: bool) -> Pair:
        like = self.stack([own.mean for own in latent])
        return PredictiveDistribution(self.marginals(latent, noisy), like, like).interval(coverage)

    def draws(self, X: Floats, count: int, noisy: bool, rng: np.random.Generator) -> Floats:
        """With the draws along the first axis."""
        latent = self.simulate(X, count, rng)
        return self.in_y(lambda model, own: model.draws(own, noisy, rng), latent)

    def averages(self, X: Floats, regions: Regions, with_std: bool) -> tuple[Floats, Any]:
        with one_blas_thread():
            parts = [average(each, X, regions, with_std, self.dispatcher) for each in self.targets]
        jittered, means, stds = zip(*parts, strict=True)
        warn_of_jitter(jittered)
        return self.stack(means), self.stack(stds) if with_std else None

    def local_models(self, X: Floats, noisy: bool) -> LocalPrediction:
        latent = self.predict(X, INTERVALS | DESIGNS | {"log_likelihood"})
        pairs = zip(self.targets, latent, strict=True)
        each = [target.local_models(own, X, self.dispatcher) for target, own in pairs]
        df, theta, nugget, likelihood, design = map(list, zip(*each, strict=True))
        # A global GP has one theta, and a target may have kept fewer rows than a design holds.
        separable = getattr(self.targets[0].predictor.method.inference, "separable", False)
        if separable or any(own.ndim > 1 for own in theta):
            theta = [np.broadcast_to(np.column_stack([own]), X.shape) for own in theta]
        size = max(own.shape[1] for own in design)
        design = [np.pad(d, [(0, 0), (0, size - d.shape[1])], constant_values=-1) for d in design]
        rest = (np.array(self.stack(own)) for own in (df, theta, nugget, likelihood, design))
        return LocalPrediction(self.mean(latent), self.std(latent, noisy), *rest)

    def outliers(self, flags: Sequence[Flags]) -> Flags:
        return np.asarray(self.stack(flags))

    def stack(self, values: Sequence[Any]) -> Any:
        return values[0] if self.flat else np.stack(values, axis=-1)


def _checked(moments: list[Moments]) -> list[Moments]:
    warn_of_jitter([each.jittered for each in moments])
    return moments


@saved_as("cokriging")
@dataclass(frozen=True, eq=False)
class Cokriging:
    """One predictor of all the outputs, and each output's separate model to fall back on.

    The tuples have an entry for each output, in the user's order.
    """

    apart: tuple[Target, ...]  # the separate models, each fitted to one output
    views: tuple[Target, ...]  # on the joint GPs, with the output's own units and calibration
    cells: tuple[Ints, ...]  # the joint rows that hold the output's values
    estimates: Estimates
    helped: tuple[bool, ...]  # whether cokriging beats the separate model, so the view predicts
    chained: dict[int, Chained] = field(default_factory=dict)  # by output, where one beats both

    @property
    def targets(self) -> list[Target]:
        """Those that predict."""
        triples = enumerate(zip(self.helped, self.views, self.apart, strict=True))
        return [view if helped else self.chained.get(k, own) for k, (helped, view, own) in triples]


@dataclass(eq=False)
class JointOutputs(Outputs):
    """The user's outputs, whose draws are joint across them too."""

    joint: Cokriging

    def draws(self, X: Floats, count: int, noisy: bool, rng: np.random.Generator) -> Floats:
        """The errors have the joint model's correlations, and each output's own std.

        A chained output has errors of its own, and those that it inherits from its sources.
        """
        with one_blas_thread():
            of_views = simulate(self.joint.views, X, count, rng, self.dispatcher)
        moments, units = [], [v.errors / np.sqrt(v.latent.clip(1e-300))[:, None] for v in of_views]
        for target, helped, joint in zip(self.targets, self.joint.helped, of_views, strict=True):
            if isinstance(target, Chained):
                with one_blas_thread():
                    moments.append(own := simulate([target], X, count, rng, self.dispatcher)[0])
                moves = target.through(X, VARIANCES, self.dispatcher)[1]
                left = 1 - (moves**2).sum(axis=0) / own.latent.clip(1e-300)
                own.errors *= np.sqrt(left.clip(0))[:, None]
                for move, k in zip(moves, target.sources, strict=True):
                    own.errors += units[k] * move[:, None]
                continue
            own = joint if helped else target.predict(X, VARIANCES, self.dispatcher)
            if noisy:  # what one model takes for noise, the other may share among the outputs
                total, share = own.variance(True), joint.latent / joint.variance(True).clip(1e-300)
                own.latent, own.noise = share * total, (1 - share) * total
            own.errors = joint.errors * np.sqrt(own.latent / joint.latent.clip(1e-300))[:, None]
            moments.append(own)
        warn_of_jitter([each.jittered for each in moments])
        return self.in_y(lambda model, own: model.draws(own, noisy, rng), moments)
