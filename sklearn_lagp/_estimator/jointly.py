"""A target at a set of sites together: its covariance, and draws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from tqdm import tqdm

from .._model.joint import Errors
from .._model.sequential import LARGEST_SET, Factor
from .._parallel import Dispatcher, team_of
from .._types import Floats
from .results import Answers, Draws, JointAnswers
from .target import Target, rest_of

#: The fields that `errors_of` and `spreads` read.
JOINT_FIELDS = ("mean", "std", "latent_std", "design_rows", "error_parts")


def errors_of(targets: Sequence[Target], X: Floats, found: Sequence[Answers]) -> Errors:
    """At the sites of one target, or at those of each of several that share a model."""
    Z = np.vstack([target.inputs.apply(X) for target in targets])
    design, parts = (
        getattr(found[0], name) if len(found) == 1 else np.vstack([getattr(a, name) for a in found])
        for name in JOINT_FIELDS[-2:]
    )
    return Errors.of(targets[0].model, Z, design, parts)


def spreads(target: Target, X: Floats, out: Answers) -> tuple[Floats, Floats, Floats]:
    """The std of the GPs' error; the baseline's `unseen_errors`; and the std of the noise."""
    latent, unseen = np.asarray(out.latent_std), np.empty((len(X), 0))
    if target.offset is not None:
        unseen = target.offset.unseen_errors(np.asarray(X, dtype=np.float64))
    own = rest_of(latent, np.hypot.reduce(unseen, axis=1, initial=0))
    return own, unseen, rest_of(np.asarray(out.std), latent)


def unit_errors(
    errors: Errors, draws: int, rng: np.random.Generator | None, dispatcher: Dispatcher
) -> Floats:
    """(sites, draws), of unit variance. Without `rng`, a root of their correlation."""
    _, firsts, copy_of = np.unique(errors.X, axis=0, return_index=True, return_inverse=True)
    count, factor = (
        len(errors.X),
        Factor.of(errors, np.sort(firsts), errors.correlation, exact=True),
    )
    bar = tqdm(total=len(firsts), desc="simulate", unit="site", disable=not dispatcher.verbose)
    with team_of(dispatcher.threads), bar:
        values = (
            factor.root(count, bar.update)
            if rng is None
            else factor.draws(count, draws, rng, bar.update)
        )
    return values if len(firsts) == len(values) else values[firsts[copy_of.ravel()]]


def predict_jointly(target: Target, X: Floats, dispatcher: Dispatcher) -> JointAnswers:
    if len(X) > LARGEST_SET:
        raise ValueError(
            f"{len(X):,} sites are too many for a dense covariance: the limit is "
            f"{LARGEST_SET:,}. Split the set, or use return_std=True, sample_y or predict_average."
        )
    if not len(X):
        return JointAnswers(np.empty(0, bool), np.empty(0), np.empty((0, 0)), np.empty(0))
    out = target.predict(X, JOINT_FIELDS, dispatcher)
    own, unseen, noise = spreads(target, X, out)
    root = unit_errors(errors_of([target], X, [out]), len(X), None, dispatcher)
    root *= own[:, None]
    return JointAnswers(out.jittered, np.asarray(out.mean), np.hstack([root, unseen]), noise)


def draw(
    target: Target, X: Floats, count: int, rng: np.random.Generator, dispatcher: Dispatcher
) -> Draws:
    out = target.predict(X, JOINT_FIELDS, dispatcher)
    own, unseen, noise = spreads(target, X, out)
    values = np.empty((0, count))
    if len(X):
        values = unit_errors(errors_of([target], X, [out]), count, rng, dispatcher)
    normals = rng.standard_normal(values.shape)
    values *= own[:, None]
    values += np.asarray(out.mean)[:, None] + unseen @ rng.standard_normal((unseen.shape[1], count))
    return Draws(out.jittered, np.asarray(out.mean), values, noise, normals)
