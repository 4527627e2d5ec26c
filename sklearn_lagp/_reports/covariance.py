"""The fitted kernel of y, in the user's units: as an object, and with its likelihood."""

from __future__ import annotations

import operator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import ConstantKernel, WhiteKernel

from .. import kernels
from .._data.units import InputUnits
from .._fit.kernel.formula import NAMES
from .._gp.terms import SAME, Factor
from .._model.target import Target
from .._observation.transforms import Transformed
from .._types import Floats
from .marginal_likelihood import log_density

_ZERO = 1e-12  # as a share of the greatest value: what rounding leaves of a zero
_NU = {name: nu for nu, name in NAMES.items()}
_IGNORED = 1e12  # widths of a column: a kernel with a longer lengthscale does not use it


def axes_of(inputs: InputUnits) -> Floats:
    """Column j is the step in the user's columns, after any warps, of a unit along coordinate j."""
    assert inputs.rotation is not None
    return np.asarray(inputs.width[inputs.rotation.columns, None] * inputs.rotation.axes)


def lengths_of(factor: Factor, inputs: InputUnits) -> Floats:
    """Its lengthscale along each coordinate, in the user's units; infinite where it has none."""
    width = np.append(inputs.width, np.ones(2 * len(inputs.circles)))
    if inputs.rotation is not None:
        width[inputs.rotation.columns] = np.hypot.reduce(axes_of(inputs))
    with np.errstate(divide="ignore", over="ignore"):
        lengths = (factor.ratio * (2 if factor.kernel == "gaussian" else 1)) ** -0.5
        return np.where(lengths < _IGNORED, lengths * width, np.inf)


def _public(factor: Factor, inputs: InputUnits, hidden: Any) -> Any:
    """None stands for a constant."""
    lengths, count = lengths_of(factor, inputs), len(inputs.width)
    used = np.setdiff1d(np.flatnonzero(np.isfinite(lengths)), hidden)
    if not len(used):
        return None
    if used[0] >= count:
        circle = inputs.circles[(used[0] - count) // 2]
        period = float(circle.period * inputs.width[circle.column])
        return kernels.Periodic(period, [circle.column], float(lengths[used[0]]))
    if factor.kernel == SAME:
        return kernels.Same(used.tolist())
    if factor.kernel == "gaussian":
        return kernels.Gaussian(used.tolist(), lengths[used].tolist())
    return kernels.Matern(_NU[factor.kernel], used.tolist(), lengths[used].tolist())


def fitted_terms(target: Target, hidden: Any = ()) -> tuple[list[tuple[float, list[Any]]], float]:
    """Each term's variance and factors, and the noise variance, in y's modelled units."""
    kernel, terms = target.kernel, []
    variance = float(np.clip(kernel.variance**0.5 * target.output.width, 1e-100, 1e150) ** 2)
    for term in kernel.terms:
        factors = [_public(factor, target.inputs, hidden) for factor in term.factors]
        terms.append((variance * term.share, [each for each in factors if each is not None]))
    if (family := target.observation.family) is not None:
        return terms, family.row_variance
    rows = target.own_rows  # `fit` may have fixed a part of the noise, which the user did not give
    fixed = np.median(rows.filled("known_noise") * rows.filled("weight")) / kernel.variance
    share = kernel.nugget + float(fixed) * (not target.was_given_noise)
    return terms, variance * share * target.weight_unit


def fitted_covariance(target: Target) -> Any:
    """That of complete rows, whose flags and marks are all 0."""
    added = range(len(target.imputer.learned), len(target.inputs.width)) if target.imputer else ()
    terms, noise = fitted_terms(target, added)
    products = [reduce(operator.mul, own, ConstantKernel(size, "fixed")) for size, own in terms]
    return reduce(operator.add, products + [WhiteKernel(noise, "fixed")] * bool(noise > 0))


def log_marginal_likelihood(target: Target) -> float:
    """Of y in its own units, about its mean and any baseline."""
    if target.is_latent or target.observation.bounds:
        raise ValueError(
            "log_marginal_likelihood needs a Gaussian y that is not censored or bounded. Compare "
            "other models by a cross-validated score, such as metrics.log_scorer."
        )
    rows, values, output = target.predictor.rows, target.modelled_values(), target.output
    if (own := target.extremes) is not None:  # the GPs lack them, but they are values of y
        left = own.y - (0 if target.baseline is None else target.baseline.mean(own.X))
        more = output.rows(own.with_y(left), target.inputs.apply(own.X))
        more = replace(more, count=own.count, spread=output.variances(own.filled("spread")))
        rows, values = rows.followed_by(more), np.append(values, own.y)
    total = log_density(rows, target.kernel.rescaled(target.inputs.lengths))
    total -= (count := rows.filled("count")).sum() * np.log(output.width)
    if isinstance(observation := target.observation, Transformed):
        if observation.transform == "sqrt" and values.min() < _ZERO * values.max():
            raise ValueError(
                "y has zeros, where its density under y_transform='sqrt' is infinite. Compare "
                "such models by a cross-validated score, such as metrics.crps_scorer."
            )
        total -= count @ np.log(observation.slope(values, 0.0))
    return float(total)
