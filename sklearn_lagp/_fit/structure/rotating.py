"""Tunes the directions along which the kernel measures distance.

In lengthscales, the squared distance becomes ``d' exp(S) d`` for a symmetric S. Its derivative in
``S_ab`` is ``(d_a + d_b)^2 - d_a^2 - d_b^2``, so a column ``z_a + z_b`` of next to no weight makes
the likelihood give the gradient and the information in S.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.optimize import linear_sum_assignment

from ..._data.units import Rotation
from ..._gp.kernel import Kernel
from ..._gp.terms import SAME, Factor, Term
from ..._types import Floats, Ints
from ..kernel.fisher import Fit, evaluate, tune
from ..kernel.newton import newton_step
from ..kernel.prior import prior

_MOST_COLUMNS = 6  # each pair of them is a parameter
_WEAKEST = 1e-4  # a column with a smaller ratio, against the largest, is left as it is
_SLIGHT = 1e-12  # the weight of a column that is only there for its derivative
_STEPS = 8  # each can double the ratio of two lengths


def _with_ratio(kernel: Kernel, ratio: Floats) -> Kernel:
    """For a kernel whose smooth factors are all copies of its first. It may gain columns."""

    def new(factor: Factor) -> Factor:
        padded = np.append(factor.ratio, np.zeros(len(ratio) - len(factor.ratio)))
        return Factor(factor.kernel, padded if factor.kernel == SAME else ratio)

    return kernel.with_terms([Term(t.share, tuple(map(new, t.factors))) for t in kernel.terms])


def shear_derivatives(fit: Fit, columns: Ints) -> tuple[Floats, Floats]:
    """The gradient and information in the fit's parameters, and then in S above its diagonal."""
    kernel, likelihood = fit.kernel, fit.likelihood.compact()[0]
    rows, ratio = likelihood.rows, kernel.factors[0].ratio
    a, b = (columns[each] for each in np.triu_indices(len(columns), 1))
    sums = rows.X[:, a] * np.sqrt(ratio[a]) + rows.X[:, b] * np.sqrt(ratio[b])
    wider = _with_ratio(kernel, np.append(ratio, np.full(len(a), _SLIGHT)))
    wide = likelihood.at(np.hstack([rows.X, sums])).evaluate(wider, (1.0, 1.0))
    shears, old = np.zeros((len(wide.gradient), len(a))), np.ones(len(wide.gradient), dtype=bool)
    place, pairs = np.cumsum(ratio > 0) - 1, np.arange(len(a))
    for factor, places in zip(wider.factors, wider.places(), strict=True):
        if factor.kernel != SAME:
            old[places[-len(a) :]] = False
            shears[places[-len(a) :], pairs] = 1 / _SLIGHT
            shears[places[place[a]], pairs] = shears[places[place[b]], pairs] = -1
    own = np.zeros((len(old), fit.directions.shape[1]))
    own[old] = fit.directions
    _, slope, curvature = prior(kernel, fit.space)
    directions = np.hstack([own, shears])
    gradient, information = wide.gradient @ directions, directions.T @ wide.information @ directions
    gradient[: own.shape[1]] += slope @ fit.directions
    information[: own.shape[1], : own.shape[1]] += fit.directions.T @ curvature @ fit.directions
    return gradient, information


def sheared(ratio: Floats, shears: Floats) -> tuple[Floats, Floats]:
    """The new axes, each in the place of the nearest old one and pointing its way; their ratios."""
    S = np.zeros((len(ratio),) * 2)
    S[np.triu_indices(len(ratio), 1)] = shears
    axes, roots, _ = linalg.svd(np.sqrt(ratio)[:, None] * linalg.expm((S + S.T) / 2))
    order = linear_sum_assignment(-np.abs(axes))[1]
    return axes[:, order] * np.where(axes[:, order].diagonal() < 0, -1, 1), roots[order] ** 2


def find_rotation(plain: Fit) -> tuple[Rotation, Fit] | None:
    """A rotation of the columns that matter most, and the fit after it, if that pays."""
    Z, first = plain.likelihood.rows.X, plain.kernel.factors[0]
    relevance = first.ratio * (np.ptp(Z, axis=0) > 0) * (first.kernel != SAME)
    columns = np.argsort(-relevance, kind="stable")[:_MOST_COLUMNS]
    columns = np.sort(columns[relevance[columns] > _WEAKEST * relevance.max()])
    if not (added := len(columns) * (len(columns) - 1) // 2):
        return None
    fit, rotation, radius = plain, Rotation(columns, np.eye(len(columns))), 1.0
    full, (likelihood, used) = plain.likelihood, plain.likelihood.compact()
    for count in range(_STEPS):
        low, high = np.hstack([fit.limits, np.outer([-1, 1], np.ones(added))]).clip(-radius, radius)
        step, expected = newton_step(*shear_derivatives(fit, columns), low, high)
        hopeless = fit.loss - 3 * expected > plain.loss_to_beat(added)
        if hopeless or fit.loss - 2 * expected > fit.loss_to_beat(0):
            break
        kernel = fit.kernel.moved(fit.directions @ step[:-added])
        ratio = kernel.factors[0].ratio.copy()
        turn, ratio[columns] = sheared(ratio[columns], step[-added:])
        turned, kernel = Rotation(columns, rotation.axes @ turn), _with_ratio(kernel, ratio)
        if count % 3 == 2:  # with new designs
            likelihood, used = full.moved_to(turned.apply(Z)).under(kernel).compact()
        trial = evaluate(likelihood.at(turned.apply(Z[used])), kernel, fit.space, False)
        if trial.loss < fit.loss:
            fit, rotation = trial, turned
        else:
            radius = np.abs(step).max() / 3
    if fit.loss >= plain.loss_to_beat(added):
        return None
    fit = tune(full.moved_to(rotation.apply(Z)), [fit.kernel], fit.space)
    return (rotation, fit) if fit.loss < plain.loss_to_beat(added) else None


def angle_errors(fit: Fit, columns: Ints) -> Floats:
    """For each pair of the rotated columns, in radians. The fit is that of `find_rotation`."""
    a, b = fit.kernel.factors[0].ratio[columns[np.array(np.triu_indices(len(columns), 1))]]
    information = shear_derivatives(fit, columns)[1].diagonal()[-len(a) :] * (a - b) ** 2 / (a * b)
    return np.asarray(np.maximum(information, np.pi**-2) ** -0.5)
