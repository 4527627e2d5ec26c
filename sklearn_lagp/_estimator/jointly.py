"""A target at a set of sites together: its covariance, and draws."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import linalg

from .._model.joint import LARGEST_SET, latent_root
from .._model.results import Request
from .._model.simulation import unit_errors
from .._parallel import Dispatcher
from .._types import Floats
from .results import Draws, JointAnswers
from .target import Target, relative_noise, rest_of


def predict_jointly(target: Target, X: Floats, dispatcher: Dispatcher) -> JointAnswers:
    if len(X) > LARGEST_SET:
        raise ValueError(
            f"{len(X):,} sites are too many for a dense covariance: the limit is "
            f"{LARGEST_SET:,}. Split the set, or use return_std=True or sample_y."
        )
    if not len(X):
        return JointAnswers(np.empty(0, bool), np.empty(0), np.empty((0, 0)), np.empty(0))
    Z, model = target.inputs.apply(X), target.model
    done = model.finish(dispatcher.map(partial(model.fit_points, Request()), [Z], model.locate))
    out = target.in_user_units(done, ("mean", "std", "latent_std"))
    mean, std, latent = (getattr(out, name) for name in ("mean", "std", "latent_std"))
    root = latent_root(model, Z, done) * target.output.width
    if target.is_bare:
        noise = target.output.width * np.sqrt(done.noise_variance * target.weight_unit)
        return JointAnswers(out.jittered, mean, root, noise)
    X, unseen = np.asarray(X, dtype=np.float64), np.empty((len(X), 0))
    if target.offset is not None:
        mean, unseen = mean + target.offset.mean(X), target.offset.unseen_errors(X)
    wider, std = target.corrected(
        X, mean, latent, std, relative_noise(target.noise_model, X, dispatcher)
    )
    root *= (wider / np.maximum(latent, 1e-300))[:, None]
    if unseen.any():
        root = linalg.qr(np.hstack([root, unseen]).T, mode="r")[0][: len(X)].T
    return JointAnswers(out.jittered, mean, root, rest_of(std, wider))


def draw(
    target: Target, X: Floats, count: int, rng: np.random.Generator, dispatcher: Dispatcher
) -> Draws:
    """From the dense covariance if the sites allow it, and otherwise one after another."""
    if len(X) > LARGEST_SET:
        return simulate(target, X, count, rng, dispatcher)
    out = predict_jointly(target, X, dispatcher)
    latent, noise = rng.standard_normal((2, len(X), count))
    return Draws(out.jittered, out.mean[:, None] + out.latent_root @ latent, out.noise_std, noise)


def simulate(
    target: Target, X: Floats, count: int, rng: np.random.Generator, dispatcher: Dispatcher
) -> Draws:
    names = "mean", "std", "latent_std", "trend_share"
    out = target.predict(X, names, dispatcher)
    mean, std, latent, share = (getattr(out, name) for name in names)
    values = unit_errors(target.model, target.inputs.apply(X), share, count, rng, dispatcher)
    unseen = np.empty((len(X), 0))
    if target.offset is not None:
        unseen = target.offset.unseen_errors(np.asarray(X, dtype=np.float64))
    values *= rest_of(latent, np.hypot.reduce(unseen, axis=1, initial=0))[:, None]
    values += unseen @ rng.standard_normal((unseen.shape[1], count))
    values += mean[:, None]
    return Draws(out.jittered, values, rest_of(std, latent), rng.standard_normal(values.shape))
