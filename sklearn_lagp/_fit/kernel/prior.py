"""The prior on a kernel, in standard units. It keeps small data honest, and large data ignore it.

Each part is minus a log density, with its gradient and a positive curvature in the logs.
"""

from __future__ import annotations

import numpy as np

from ..._gp.kernel import Kernel
from ..._gp.terms import SAME
from ..._types import Floats, Ints
from .parameter_space import ParameterSpace

_ISOTROPY = 2.0  # on two columns' log thetas: their difference then has a std of a half
_TYPICAL_RATIO, _RATIO_STD = 8.0, 3.0  # a range of a third of the width, give or take 4.5 times
#: The density is the noise's and the signal's shares of the variance, to these powers. The first
#: keeps a nugget from sinking to where the likelihood has no gradient to bring it back.
SOME_NOISE, _SOME_SIGNAL = 0.1, 1.0
_TEMPERING = 2.0  # likewise for the share of known noise, if the space is `tempered`
_NO_EFFECT = 2.0  # likewise for the share of the terms that all categories and stations have alike
_SOME_OF_EACH = 1.0  # likewise for each part of one of several outputs: its noise and own variances
_SLOPE_STD = 1.0  # of one output on another, both standardised

_Parts = tuple[float, Floats, Floats]


def _of_lengths(ratio: Floats) -> _Parts:
    """Weakly toward a part of the data's width, and toward one lengthscale for all the columns.

    The prior on two columns' log ratio has heavy tails, so it yields once the data tell them apart.
    It is weaker among more columns, of which some are usually idle.
    """
    apart, strength = np.subtract.outer(*[np.log(ratio)] * 2), _ISOTROPY * (2 / len(ratio)) ** 2
    coupling = 2 * strength / (1 + apart**2)
    off, part = np.log(ratio.sum() / _TYPICAL_RATIO), ratio / ratio.sum() / _RATIO_STD
    loss = strength * np.log1p(apart**2).sum() / 2 + (off / _RATIO_STD) ** 2 / 2
    gradient = (coupling * apart).sum(axis=1) + off / _RATIO_STD * part
    return loss, gradient, np.diag(coupling.sum(axis=1)) - coupling + np.outer(part, part)


def _of_share(variances: Floats, favoured: Floats, power: float) -> _Parts:
    """The share of the `favoured` ones among the variances, to a power."""
    part = variances / variances.sum()
    own = max(float(part @ favoured), 1e-300)
    curvature = np.diag(part) - np.outer(part, part)
    return -power * np.log(own), power * part * (1 - favoured / own), power * curvature


def _of_variances(
    kernel: Kernel, space: ParameterSpace, vecchia: bool
) -> list[tuple[Ints, _Parts]]:
    values, count, parts = kernel.values(), len(kernel.terms), []
    places = np.arange(len(values))[-count - 1 :]
    shared = np.array([all(f.kernel != SAME for f in term.factors) for term in kernel.terms])
    # Known noise counts as y's whole variance. So a weak signal's does not sink to nothing, and
    # stays at a size that the rows cannot exclude.
    variances, kinds = np.append(values[places], space.known_noise), np.eye(count + 2)
    for favoured, power in (
        (kinds[count], SOME_NOISE * space.nugget),
        (kinds[:count].sum(axis=0), _SOME_SIGNAL * (space.nugget or space.known_noise)),
        (kinds[-1], _TEMPERING * (space.tempered and vecchia)),
    ):
        loss, slope, bend = _of_share(variances, favoured, power)
        parts.append((places, (loss, slope[:-1], bend[:-1, :-1])))
    if shared.any() and not shared.all():
        parts.append((places[:-1], _of_share(values[places[:-1]], 1.0 * shared, _NO_EFFECT)))
    return parts


def _of_coregions(kernel: Kernel) -> list[tuple[Ints, _Parts]]:
    """Toward unrelated outputs, each with some noise and something of its own in every term."""
    values, (a, b) = kernel.values(), np.tril_indices(kernel.outputs)
    tables = np.array(kernel.coregion_places())
    slopes = tables[:, a != b].ravel()
    z, curvature = np.log(values[slopes]) / _SLOPE_STD, np.eye(len(slopes)) / _SLOPE_STD**2
    parts: list[tuple[Ints, _Parts]] = [(slopes, (float(z @ z) / 2, z / _SLOPE_STD, curvature))]
    for places in np.vstack([tables[:, a == b], np.arange(len(values))[-kernel.outputs :]]).T:
        for own in np.eye(len(places)):
            parts.append((places, _of_share(values[places], own, _SOME_OF_EACH)))
    return parts


def prior(kernel: Kernel, space: ParameterSpace, vecchia: bool = False) -> _Parts:
    values = kernel.values()
    loss, gradient, curvature = 0.0, np.zeros(len(values)), np.zeros((len(values),) * 2)
    if not space.has_prior:
        return loss, gradient, curvature
    parts = [(places[0], _of_lengths(values[places[0]])) for _, places in kernel.smooth_factors()]
    parts += _of_variances(kernel, space, vecchia) if kernel.outputs == 1 else _of_coregions(kernel)
    for places, (value, slope, bend) in parts:
        loss += float(value)
        gradient[places] += slope
        curvature[places[:, None], places] += bend
    return loss, gradient, curvature
