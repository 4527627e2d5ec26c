"""Results in the user's units and row numbers."""

from __future__ import annotations

from dataclasses import dataclass

from scipy.linalg import LinAlgWarning

from .._types import Flags, Floats, Ints


class JitterWarning(LinAlgWarning):
    """Some sites' matrices would not factor, and got extra jitter on their diagonals."""


class OutlierWarning(UserWarning):
    """Some values of y were set aside as gross errors, or were kept though they may be."""


@dataclass(eq=False)
class TargetPredictions:
    """One response at each site. Only the fields that were asked for are filled, to save memory.

    `LocalPrediction` describes those that it shares.
    """

    jittered: Flags
    mean: Floats | None = None
    std: Floats | None = None  # of a new observation
    latent_std: Floats | None = None  # of the function
    log_distance: Floats | None = None  # as in `LocalFits`, in the model's units
    design_rows: Ints | None = None  # the design, as rows of the model's data
    error_parts: Floats | None = None  # what else `KrigingErrors` needs
    df: Floats | None = None
    theta: Floats | None = None
    nugget: Floats | None = None
    log_likelihood: Floats | None = None
    design: Ints | None = None
    gradient: Floats | None = None


@dataclass(frozen=True, eq=False)
class JointPredictions:
    """One response at a set of sites together."""

    jittered: Flags
    mean: Floats
    latent_root: Floats  # R, (sites, any), such that R R' is the function's covariance
    noise_std: Floats


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of one response at a set of sites."""

    jittered: Flags
    mean: Floats
    latent: Floats  # (sites, draws): the function's values
    noise_std: Floats
    normals: Floats  # (sites, draws): for the noise


@dataclass(frozen=True, eq=False)
class LocalPrediction:
    """The local model at each site. With several targets, every field gains a last axis.

    With `n_components`, that axis counts outputs in `mean` and `std`, and components in the rest.

    Attributes
    ----------
    mean : ndarray of shape (sites,)
        As from `predict`.
    std : ndarray of shape (sites,)
        As from `predict`.
    df : ndarray of shape (sites,)
        Degrees of freedom of the Student-t; infinite when noise is known. A calibrated model's
        intervals follow it only at 95%.
    theta : ndarray of shape (sites,) or (sites, columns)
        Squared lengthscales, in the units of ``X / scales_``.
    nugget : ndarray of shape (sites,)
        The noise variance, as a share of the process variance.
    log_likelihood : ndarray of shape (sites,)
        Of the design's responses, up to a constant and without the prior.
    design : ndarray of int, shape (sites, n)
        Training row numbers in the order chosen. A repeated row is named by its first copy. A
        target that kept fewer rows than another has -1 in the places that are left.
    """

    mean: Floats
    std: Floats
    df: Floats
    theta: Floats
    nugget: Floats
    log_likelihood: Floats
    design: Ints
