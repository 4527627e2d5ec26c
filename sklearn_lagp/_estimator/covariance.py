"""The fitted kernel as a public kernel object, in the user's units."""

from __future__ import annotations

import operator
from functools import reduce
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import ConstantKernel, WhiteKernel

from .. import kernels
from .._gp.terms import SAME, Factor, Term
from .._inputs.units import InputUnits
from .._learning.formula import NAMES
from .._model.results import Request
from .._types import Floats
from .target import Target

_SITES = 100  # whose designs give the typical process variance
_NU = {name: nu for nu, name in NAMES.items()}
_IGNORED = 1e12  # widths of a column: a kernel with a longer lengthscale does not use it


def _public(factor: Factor, theta: Floats, inputs: InputUnits) -> Any:
    """`theta` is the one to which the factor's ratios refer. None stands for a constant."""
    count, unit = len(inputs.width), 2 if factor.kernel == "gaussian" else 1
    with np.errstate(divide="ignore", over="ignore"):
        lengths = np.sqrt(theta / factor.ratio / unit) * inputs.lengths
    used = np.flatnonzero(lengths < _IGNORED)
    if not len(used):
        return None
    if used[0] >= count:
        circle = inputs.circles[(used[0] - count) // 2]
        period = float(circle.period * inputs.width[circle.column])
        return kernels.Periodic(period, [circle.column], float(lengths[used[0]]))
    if factor.kernel == SAME:
        return kernels.Same(used.tolist())
    scales = (lengths[used] * inputs.width[used]).tolist()
    if factor.kernel == "gaussian":
        return kernels.Gaussian(used.tolist(), scales)
    return kernels.Matern(_NU[factor.kernel], used.tolist(), scales)


def fitted_terms(target: Target) -> tuple[list[tuple[float, list[Any]]], float]:
    """Each term's variance and factors, and the noise variance, in y's modelled units."""
    model, inputs = target.model, target.inputs
    data, trend, ones = model.data, model.sole_trend, np.ones(model.data.X.shape[1])
    theta, name, terms = model.theta * ones, data.kernel, data.terms
    if trend is None:
        sites = data.X[:: -(-len(data.X) // _SITES)]
        variance = float(np.mean(model.fit_points(Request(False), sites).process_variance))
    else:
        theta, name, variance = trend.kernel.theta, trend.kernel.name, trend.variance
    if data.has_main:
        terms = (Term(1.0, (Factor(name, ones),)), *terms)
    variance = max(variance * target.output.width**2, 1e-100)
    found = []
    for term in terms:
        factors = [_public(factor, theta, inputs) for factor in term.factors]
        found.append((variance * term.share, [each for each in factors if each is not None]))
    return found, variance * target.nugget


def fitted_covariance(target: Target) -> Any:
    terms, noise = fitted_terms(target)
    products = [
        reduce(operator.mul, factors, ConstantKernel(variance, "fixed"))
        for variance, factors in terms
    ]
    return reduce(operator.add, products + [WhiteKernel(noise, "fixed")] * bool(noise > 0))
