"""Takes a target's answers from the scale on which y is modelled to y's own."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from .._inputs.transforms import TRANSFORMS
from .._types import Floats
from .results import Answers, Draws, JointAnswers
from .target import Target

#: The fields that `interval` reads.
INTERVAL_FIELDS = ("mean", "std", "latent_std", "df", "reach")


def needed(target: Target, fields: Collection[str]) -> set[str]:
    """The fields from which `in_y_units` can work these out."""
    return {*fields, *(() if target.transform is None else ("mean", "std", "latent_std"))}


def _limited(target: Target, latent: Floats) -> Floats:
    """The function's variance as y's moments count it.

    Far from the rows it is wide, and a log-normal mean would rest on a tail that nothing supports.
    """
    return np.minimum(latent, target.variance_limit)


def in_y_units(target: Target, answers: Answers) -> Answers:
    if target.transform is None:
        return answers
    transform, centre = TRANSFORMS[target.transform], answers.mean
    assert centre is not None
    assert answers.std is not None
    assert answers.latent_std is not None
    latent = _limited(target, answers.latent_std**2)
    noise = np.maximum(answers.std**2 - answers.latent_std**2, 0)
    typical = latent + noise / target.typical_weight
    slope = transform.slope(centre, typical)
    return replace(
        answers,
        mean=transform.expected(centre, typical),
        std=np.sqrt(transform.covariance(slope, slope, latent + noise)),
        latent_std=np.sqrt(transform.covariance(slope, slope, latent)),
        gradient=None if answers.gradient is None else answers.gradient * slope[:, None],
    )


def interval(target: Target, out: Answers, coverage: float, noisy: bool) -> tuple[Floats, Floats]:
    """The ends of central intervals. `out` has the INTERVAL_FIELDS."""
    mean, std, latent, df, reach = (getattr(out, name) for name in INTERVAL_FIELDS)
    half = target.model.calibration.half_widths(df, reach, coverage) * (std if noisy else latent)
    if target.transform is None:
        return mean - half, mean + half
    noise = 0 if noisy else (std**2 - latent**2) / target.typical_weight
    return TRANSFORMS[target.transform].interval(mean, half, noise)


def mean_and_covariance(target: Target, out: JointAnswers, noisy: bool) -> tuple[Floats, Floats]:
    covariance = out.latent_root @ out.latent_root.T
    latent = _limited(target, covariance.diagonal())
    if np.any(latent < covariance.diagonal()):
        shrink = np.sqrt(latent / np.maximum(covariance.diagonal(), 1e-300))
        covariance *= np.outer(shrink, shrink)
    variance = latent + out.noise_std**2 / target.typical_weight
    covariance += np.diag(out.noise_std**2 * noisy)
    if target.transform is None:
        return out.mean, covariance
    transform = TRANSFORMS[target.transform]
    slope = transform.slope(out.mean, variance)
    covariance = transform.covariance(slope[:, None], slope, covariance)
    return transform.expected(out.mean, variance), (covariance + covariance.T) / 2


def draws(target: Target, out: Draws, noisy: bool) -> Floats:
    noise = out.noise_std[:, None]
    values = out.latent + noise * noisy * out.normals
    if target.transform is None:
        return np.asarray(values)
    return TRANSFORMS[target.transform].expected(
        values, 0 if noisy else noise**2 / target.typical_weight
    )
