"""Conditional simulation of one target, and its predictive covariance between sites."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from tqdm import tqdm

from .._model.error_correlation import KrigingErrors
from .._model.sequential import LARGEST_SET, VecchiaFactor
from .._parallel import Dispatcher
from .._types import Floats
from .results import Draws, JointPredictions, TargetPredictions
from .target import Target, remaining_std

#: The fields that `errors_of` and `split_errors` read.
JOINT_FIELDS = ("mean", "std", "latent_std", "design_rows", "error_parts")


def errors_of(
    targets: Sequence[Target], X: Floats, found: Sequence[TargetPredictions]
) -> KrigingErrors:
    """At the sites of one target, or at those of each of several that share a model."""
    Z = np.vstack([target.inputs.apply(X) for target in targets])
    design, parts = (
        getattr(found[0], name) if len(found) == 1 else np.vstack([getattr(a, name) for a in found])
        for name in JOINT_FIELDS[-2:]
    )
    return KrigingErrors.of(targets[0].model, Z, design, parts)


def split_errors(
    target: Target, X: Floats, out: TargetPredictions
) -> tuple[Floats, Floats, Floats]:
    """The std of the GPs' error; the `error_root` of the target's offset; and the noise's std."""
    latent, offset_root = np.asarray(out.latent_std), np.empty((len(X), 0))
    if target.offset is not None:
        offset_root = target.offset.error_root(np.asarray(X, dtype=np.float64))
    own = remaining_std(latent, np.hypot.reduce(offset_root, axis=1, initial=0))
    return own, offset_root, remaining_std(np.asarray(out.std), latent)


def unit_errors(
    errors: KrigingErrors, draws: int, rng: np.random.Generator | None, dispatcher: Dispatcher
) -> Floats:
    """(sites, draws), of unit variance. Without `rng`, a root of their correlation."""
    _, firsts, copy_of = np.unique(errors.X, axis=0, return_index=True, return_inverse=True)
    count, factor = (
        len(errors.X),
        VecchiaFactor.of(errors, np.sort(firsts), errors.correlation, exact=True),
    )
    bar = tqdm(total=len(firsts), desc="simulate", unit="site", disable=not dispatcher.verbose)
    with dispatcher.team(), bar:
        values = (
            factor.root(count, bar.update)
            if rng is None
            else factor.draws(count, draws, rng, bar.update)
        )
    return values if len(firsts) == len(values) else values[firsts[copy_of.ravel()]]


def predict_jointly(target: Target, X: Floats, dispatcher: Dispatcher) -> JointPredictions:
    if len(X) > LARGEST_SET:
        raise ValueError(
            f"{len(X):,} sites are too many for a dense covariance: the limit is "
            f"{LARGEST_SET:,}. Split the set, or use return_std=True, sample_y or predict_average."
        )
    if not len(X):
        return JointPredictions(np.empty(0, bool), np.empty(0), np.empty((0, 0)), np.empty(0))
    out = target.predict(X, JOINT_FIELDS, dispatcher)
    own, offset_root, noise = split_errors(target, X, out)
    root = unit_errors(errors_of([target], X, [out]), len(X), None, dispatcher)
    root *= own[:, None]
    return JointPredictions(
        out.jittered, np.asarray(out.mean), np.hstack([root, offset_root]), noise
    )


def draw(
    target: Target, X: Floats, count: int, rng: np.random.Generator, dispatcher: Dispatcher
) -> Draws:
    out = target.predict(X, JOINT_FIELDS, dispatcher)
    own, offset_root, noise = split_errors(target, X, out)
    values = np.empty((0, count))
    if len(X):
        values = unit_errors(errors_of([target], X, [out]), count, rng, dispatcher)
    normals = rng.standard_normal(values.shape)
    values *= own[:, None]
    of_offset = offset_root @ rng.standard_normal((offset_root.shape[1], count))
    values += np.asarray(out.mean)[:, None] + of_offset
    return Draws(out.jittered, np.asarray(out.mean), values, noise, normals)
