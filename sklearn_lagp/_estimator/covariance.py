"""The fitted kernel of y, in the user's units: as an object, and with its likelihood."""

from __future__ import annotations

import operator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import ConstantKernel, WhiteKernel

from .. import kernels
from .._gp.kernel import Kernel
from .._gp.terms import SAME, Factor, Term
from .._inputs.transforms import TRANSFORMS
from .._inputs.units import InputUnits
from .._learning.formula import NAMES
from .._learning.marginal_likelihood import log_density
from .._model.results import Request
from .._types import Floats
from .target import Target

_SITES = 100  # whose designs give the typical process variance
_ZERO = 1e-12  # as a share of the greatest value: what rounding leaves of a zero
_NU = {name: nu for nu, name in NAMES.items()}
_IGNORED = 1e12  # widths of a column: a kernel with a longer lengthscale does not use it


def fitted_kernel(target: Target) -> Kernel:
    """In standard units. Where no likelihood tuned one, it is that of the first search."""
    model, lengths = target.model, target.inputs.lengths
    if target.estimates is not None:
        return target.estimates.kernel
    if (trend := model.sole_trend) is not None:
        return replace(trend.kernel.rescaled(1 / lengths), variance=max(trend.variance, 1e-200))
    data = model.data
    sites = data.X[:: -(-len(data.X) // _SITES)]
    variance = float(np.mean(model.fit_points(Request(False), sites).process_variance))
    terms = (Term(1.0, (Factor(data.kernel, np.ones(len(lengths))),)),) * data.has_main + data.terms
    kernel = Kernel(terms, model.nugget, max(variance, 1e-200))
    return kernel.rescaled(1 / lengths / np.sqrt(model.theta))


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


def _public(factor: Factor, inputs: InputUnits) -> Any:
    """None stands for a constant."""
    lengths, count = lengths_of(factor, inputs), len(inputs.width)
    used = np.flatnonzero(np.isfinite(lengths))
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


def fitted_terms(target: Target) -> tuple[list[tuple[float, list[Any]]], float]:
    """Each term's variance and factors, and the noise variance, in y's modelled units."""
    kernel, found = fitted_kernel(target), []
    variance = float(np.clip(kernel.variance**0.5 * target.output.width, 1e-100, 1e150) ** 2)
    for term in kernel.terms:
        factors = [_public(factor, target.inputs) for factor in term.factors]
        found.append((variance * term.share, [each for each in factors if each is not None]))
    if target.response is not None:
        return found, target.response.noise
    return found, variance * kernel.nugget * target.weight_unit


def fitted_covariance(target: Target) -> Any:
    terms, noise = fitted_terms(target)
    products = [
        reduce(operator.mul, factors, ConstantKernel(variance, "fixed"))
        for variance, factors in terms
    ]
    return reduce(operator.add, products + [WhiteKernel(noise, "fixed")] * bool(noise > 0))


def log_marginal_likelihood(target: Target) -> float:
    """Of y in its own units, about its mean and any baseline."""
    if target.response is not None:
        raise ValueError(
            "log_marginal_likelihood needs a Gaussian y that is not censored. Compare other models "
            "by a cross-validated score, such as metrics.log_scorer."
        )
    rows, count = target.model.rows, target.model.rows.filled("count")
    total = log_density(rows, fitted_kernel(target).rescaled(target.inputs.lengths))
    total -= count.sum() * np.log(target.output.width)
    if target.transform is not None:
        values = target.modelled_values()
        if target.transform == "sqrt" and values.min() < _ZERO * values.max():
            raise ValueError(
                "y has zeros, where its density under y_transform='sqrt' is infinite. Compare "
                "such models by a cross-validated score, such as metrics.crps_scorer."
            )
        total -= count @ np.log(TRANSFORMS[target.transform].slope(values, 0 * values))
    return float(total)
