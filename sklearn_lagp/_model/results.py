"""The public record of each site's local model, and the warnings that a model gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import LinAlgWarning

from .._inputs.warn import warn
from .._types import Flags, Floats, Ints


class JitterWarning(LinAlgWarning):
    """Some sites' matrices would not factor, and got extra jitter on their diagonals."""


class OutlierWarning(UserWarning):
    """Some values of y were set aside as gross errors, or were kept though they may be."""


def warn_of_jitter(flags: Sequence[Flags]) -> None:
    """`flags` has those of each target."""
    if np.count_nonzero(jittered := reduce(np.logical_or, flags)):
        warn(
            f"At {jittered.sum()} of {len(jittered)} sites the local matrix would not factor, "
            "and got extra jitter. A larger nugget avoids this.",
            JitterWarning,
        )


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
