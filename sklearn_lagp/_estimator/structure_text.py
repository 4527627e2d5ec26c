"""Says in words what structure `fit` found."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import kernels
from .._inputs.units import InputUnits
from .._inputs.warps import Warp
from .covariance import axes_of, fitted_terms
from .parameters import angles, coordinate_names, family_parameters
from .target import Target

_MOST_LISTED = 12  # columns of one factor


def _warp(warp: Warp, name: str) -> str:
    if warp.two_sided:
        return (
            f"a warp of {name}: logarithmic on both sides of {warp.origin:.3g}, "
            f"beyond {warp.unit:.3g} from it"
        )
    return f"a warp of {name}: the log of its distance from {warp.origin:.3g}"


def _rotation(inputs: InputUnits, names: Sequence[str]) -> str:
    """The directions are in the user's units, in which the axes need not be orthogonal."""
    assert inputs.rotation is not None
    labels, axes = [names[k] for k in inputs.rotation.columns], axes_of(inputs)
    if len(labels) == 2:
        first, second = angles(inputs, names).values()
        where = f"degrees from {labels[0]} toward {labels[1]}"
        return f"a rotation: axis 1 runs at {first:.1f} {where}, and axis 2 at {second:.1f}"
    steps = (", ".join(f"{x:.2f}" for x in each) for each in (axes / np.hypot.reduce(axes)).T)
    listed = "; ".join(f"axis {j + 1} along ({step})" for j, step in enumerate(steps))
    return f"a rotation of ({', '.join(labels)}): {listed}"


def _factor(factor: Any, names: Sequence[str], coordinates: Sequence[str]) -> str:
    labels = [names[k] for k in factor.columns]
    if isinstance(factor, kernels.Same):
        return f"an effect of the same {', '.join(labels)}"
    if isinstance(factor, kernels.Periodic):
        return f"a cycle in {labels[0]} with period {factor.period:.5g}"
    labels = [coordinates[k] for k in factor.columns]
    kind = f"Matern {factor.nu:g}" if isinstance(factor, kernels.Matern) else "Gaussian"
    pairs = [f"{labels[k]} {factor.length_scale[k]:.3g}" for k in range(len(labels))]
    return f"{kind} ({', '.join(pairs[:_MOST_LISTED] + ['...'] * (len(pairs) > _MOST_LISTED))})"


def structure_lines(target: Target, names: Sequence[str]) -> list[str]:
    lines = [_warp(warp, names[warp.column]) for warp in target.inputs.warps]
    if target.inputs.rotation is not None:
        lines.append(_rotation(target.inputs, names))
    if target.baseline is not None:
        lines += target.baseline.describe(names)
    if target.bumps is not None:
        lines += target.bumps.describe(names)
    if target.step:
        lines.append(f"y is taken to be rounded to steps of {target.step:.3g}")
    if target.noise_model is not None:
        lines.append("the noise varies as the spread among repeated rows does")
    if aside := int(target.outliers.sum()):
        lines.append(f"gross errors in y set aside: {aside:,} (see outliers_)")
    if target.transform is not None:
        lines.insert(
            0, f"y is modelled as its {target.transform}, and the figures here are of that"
        )
    if target.estimates is not None and not target.estimates.converged:
        lines.append("the likelihood's maximum was not reached, so the covariance is doubtful")
    (terms, noise), coordinates = fitted_terms(target), coordinate_names(target.inputs, names)
    lines.append("the covariance's terms, with their stds and their lengthscales:")
    for variance, factors in terms:
        words = " times ".join(_factor(factor, names, coordinates) for factor in factors)
        lines.append(f"  {variance**0.5:9.3g}  {words or 'a constant'}")
    if (response := target.response) is not None:
        family, listed = (
            response.family,
            [f"{a} {b:.3g}" for a, b, *_ in family_parameters(response)],
        )
        kind = "censored gaussian" if response.is_gaussian else family.name
        return [
            *lines,
            f"a {kind} likelihood, with the {family.link.name} link: {', '.join(listed)}",
        ]
    return [
        *lines,
        f"  {noise**0.5:9.3g}  noise" + ", beyond what is known" * target.was_given_noise,
    ]
