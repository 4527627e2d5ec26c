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
    return {*fields, *(() if target.transform is None else ("mean", "std"))}


def in_y_units(target: Target, answers: Answers) -> Answers:
    if target.transform is None:
        return answers
    transform, centre, std = TRANSFORMS[target.transform], answers.mean, answers.std
    assert centre is not None
    assert std is not None
    slope = transform.slope(centre, std**2)

    def converted(spread: Floats | None) -> Floats | None:
        return None if spread is None else np.sqrt(transform.covariance(slope, slope, spread**2))

    return replace(
        answers,
        mean=transform.expected(centre, std**2),
        std=converted(std),
        latent_std=converted(answers.latent_std),
        gradient=None if answers.gradient is None else answers.gradient * slope[:, None],
    )


def interval(target: Target, out: Answers, coverage: float, noisy: bool) -> tuple[Floats, Floats]:
    """The ends of central intervals. `out` has the INTERVAL_FIELDS."""
    mean, std, latent, df, reach = (getattr(out, name) for name in INTERVAL_FIELDS)
    half = target.model.calibration.half_widths(df, reach, coverage) * (std if noisy else latent)
    if target.transform is None:
        return mean - half, mean + half
    return TRANSFORMS[target.transform].interval(mean, half, 0 if noisy else std**2 - latent**2)


def mean_and_covariance(target: Target, out: JointAnswers, noisy: bool) -> tuple[Floats, Floats]:
    covariance = out.latent_root @ out.latent_root.T
    variance = covariance.diagonal() + out.noise_std**2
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
    return TRANSFORMS[target.transform].expected(values, 0 if noisy else noise**2)
