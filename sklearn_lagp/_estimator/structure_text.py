"""Says in words what structure `fit` found."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import kernels
from .._inputs.units import InputUnits
from .._inputs.warps import Warp
from .covariance import fitted_terms
from .target import Target

_MOST_LISTED = 6  # columns of one factor


def _warp(warp: Warp, name: str) -> str:
    if warp.two_sided:
        return (
            f"a warp of {name}: logarithmic on both sides of {warp.origin:.3g}, "
            f"beyond {warp.unit:.3g} from it"
        )
    return f"a warp of {name}: the log of its distance from {warp.origin:.3g}"


def _rotation(target: Target, names: Sequence[str]) -> str:
    """The direction is in the user's units, in which the model's axes need not be orthogonal."""
    inputs: InputUnits = target.inputs
    assert inputs.rotation is not None
    columns, lengths, trend = inputs.rotation.columns, inputs.lengths, target.model.sole_trend
    lengths = lengths if trend is None else lengths * np.sqrt(trend.kernel.theta)
    ellipse = inputs.width[columns, None] * inputs.rotation.axes * lengths[columns]
    directions, sizes, _ = np.linalg.svd(ellipse / np.abs(ellipse).max())
    labels, ratio = [names[k] for k in columns], sizes[0] / max(sizes[-1], 1e-100)
    if len(columns) == 2:
        angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0])) % 180
        where = f"at an angle of {angle:.1f} degrees from {labels[0]} toward {labels[1]}"
        return f"a rotation: y changes {ratio:.3g} times more slowly {where} than across that"
    steepest = directions[:, -1] * np.sign(directions[np.abs(directions[:, -1]).argmax(), -1])
    angles = np.degrees(np.arccos(steepest.clip(-1, 1)))
    listed = ", ".join(f"{a:.1f} degrees to {name}" for a, name in zip(angles, labels, strict=True))
    return f"a rotation: y changes fastest at an angle of {listed}, by up to {ratio:.3g} times"


def _factor(factor: Any, names: Sequence[str]) -> str:
    labels = [names[k] for k in factor.columns]
    if isinstance(factor, kernels.Same):
        return f"an effect of the same {', '.join(labels)}"
    if isinstance(factor, kernels.Periodic):
        return f"a cycle in {labels[0]} with period {factor.period:.5g}"
    kind = f"Matern {factor.nu:g}" if isinstance(factor, kernels.Matern) else "Gaussian"
    pairs = [f"{name} {scale:.3g}" for name, scale in zip(labels, factor.length_scale, strict=True)]
    return f"{kind} ({', '.join(pairs[:_MOST_LISTED] + ['...'] * (len(pairs) > _MOST_LISTED))})"


def structure_lines(target: Target, names: Sequence[str]) -> list[str]:
    lines = [_warp(warp, names[warp.column]) for warp in target.inputs.warps]
    if target.inputs.rotation is not None:
        lines.append(_rotation(target, names))
    if target.baseline is not None:
        lines += target.baseline.describe(names)
    if aside := int(target.outliers.sum()):
        lines.append(f"gross errors in y set aside: {aside:,} (see outliers_)")
    if target.transform is not None:
        lines.insert(0, f"y is modelled as its {target.transform}, and figures below are of that")
    if target.model.data.terms:
        terms = fitted_terms(target)[0]
        total = sum(variance for variance, _ in terms)
        lines.append(
            "the kernel's terms, with their shares of the variance and their lengthscales:"
        )
        for variance, factors in terms:
            words = " times ".join(_factor(factor, names) for factor in factors) or "a constant"
            lines.append(f"  {variance / total:8.3g}  {words}")
    return lines
