"""The table of `parameters()`: Wald intervals, on the log scale for what is positive."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import linalg, special

from .._gp.terms import SAME
from .._inputs.units import InputUnits
from .._structure.baseline import Regression
from .._types import Floats
from .covariance import axes_of, fitted_kernel, fitted_terms, lengths_of
from .response import Response
from .target import Target

#: A name, an estimate, and the ends of its 95% interval.
Row = tuple[str, float, float, float]
_Z = float(special.ndtri(0.975))


def _positive(name: str, value: float, error: float) -> Row:
    with np.errstate(over="ignore"):
        low, high = value * np.exp([-_Z * error, _Z * error])
    return name, float(value), float(low), float(high)


def coordinate_names(inputs: InputUnits, names: Sequence[str]) -> list[str]:
    """Of the coordinates in which the kernel measures distance."""
    found = list(names)
    for warp in inputs.warps:
        found[warp.column] = f"warped {names[warp.column]}"
    for j, k in enumerate(() if inputs.rotation is None else inputs.rotation.columns):
        found[k] = f"axis {j + 1}"
    return found


def angles(inputs: InputUnits, names: Sequence[str]) -> dict[str, float]:
    """In degrees, the direction of each rotated axis in the user's units."""
    assert inputs.rotation is not None
    axes, labels = axes_of(inputs), [names[k] for k in inputs.rotation.columns]
    if len(labels) == 2:
        found = np.degrees(np.arctan2(axes[1], axes[0])) % 180
        return {
            f"angle of axis {j + 1} from {labels[0]} toward {labels[1]}": found[j] for j in (0, 1)
        }
    found = np.degrees(np.arccos((axes / np.hypot.reduce(axes)).clip(-1, 1)))
    return {
        f"angle of axis {j + 1} to {labels[k]}": found[k, j] for j, k in np.ndindex(found.shape)
    }


def _angles(inputs: InputUnits, names: Sequence[str], errors: Floats) -> Iterator[Row]:
    """`errors` are those of a turn in the plane of each pair of axes."""
    assert inputs.rotation is not None
    found, rotation, step = angles(inputs, names), inputs.rotation, 1e-6
    values, squares = np.array(list(found.values())), np.zeros(len(found))
    for (a, b), error in zip(combinations(range(len(rotation.columns)), 2), errors, strict=True):
        turn = np.zeros(rotation.axes.shape)
        turn[a, b], turn[b, a] = -step, step
        turned = replace(rotation, axes=rotation.axes @ linalg.expm(turn))
        moved = angles(replace(inputs, rotation=turned), names)
        change = (np.array(list(moved.values())) - values + 90) % 180 - 90
        squares += (change / step * error) ** 2
    for name, value, half in zip(found, values, np.minimum(_Z * squares**0.5, 90), strict=True):
        yield name, float(value), float(value - half), float(value + half)


def family_parameters(response: Response) -> Iterator[Row]:
    """Those of the likelihood. One that was not learned has an interval of no width."""
    for field, (name, low, high) in (family := response.family).learned.items():
        value = getattr(family, "dispersion" if name == "dispersion" else field)
        row = _positive(name, value, response.errors.get(field, 0.0))
        bounded = field not in ("noise", *family.weighted, *family.in_squared_units)
        yield (name, row[1], max(row[2], low), min(row[3], high)) if bounded else row


def parameters_of(target: Target, names: Sequence[str]) -> Iterator[Row]:
    """Where no likelihood tuned the model, the intervals are NaN."""
    kernel, inputs, estimates = fitted_kernel(target), target.inputs, target.estimates
    (terms, noise), labels = fitted_terms(target), coordinate_names(inputs, names)
    errors = np.full(len(kernel.values()), np.nan)
    errors = errors if estimates is None else np.linalg.norm(estimates.errors, axis=1)
    places, count = iter(kernel.places()), len(terms)
    for t, term in enumerate(kernel.terms):
        prefix = f"term {t + 1} " * (count > 1)
        yield _positive(f"{prefix}variance", terms[t][0], errors[t - count - 1])
        for factor in term.factors:
            lengths, own = lengths_of(factor, inputs), errors[next(places)] / 2
            for k, error in zip(np.flatnonzero(factor.ratio).tolist(), own, strict=True):
                circle, second = divmod(k - len(names), 2)
                if factor.kernel == SAME or lengths[k] == np.inf or (circle >= 0 and second):
                    continue
                label = (
                    labels[k]
                    if circle < 0
                    else f"the cycle in {names[inputs.circles[circle].column]}"
                )
                yield _positive(f"{prefix}range of {label}", lengths[k], error)
    if target.response is None:
        yield _positive("noise variance", noise, errors[-1])
    else:
        yield from family_parameters(target.response)
    if inputs.rotation is not None:
        pairs = len(inputs.rotation.columns) * (len(inputs.rotation.columns) - 1) // 2
        known = np.full(pairs, np.nan) if estimates is None else estimates.angle_errors
        yield from _angles(inputs, names, known)

    baseline = target.baseline if isinstance(target.baseline, Regression) else None
    cycles = [(each.column, each.period * inputs.width[each.column]) for each in inputs.circles]
    if baseline is not None:
        cycles += [(c.column, c.period * baseline.units.width[c.column]) for c in baseline.cycles]
    known = np.full(len(cycles), np.nan) if estimates is None else estimates.period_errors
    for c, ((k, period), error) in enumerate(zip(cycles, known, strict=True)):
        number = f" {c + 1}" * (len(cycles) > 1)
        yield _positive(f"period{number} of {names[k]}", period, error)
    if baseline is not None:
        halves = _Z * np.linalg.norm(baseline.slope_errors, axis=1)
        halves = halves if baseline.slope_errors.size else halves * np.nan
        for k, slope, half in zip(baseline.columns, baseline.coefficients, halves, strict=False):
            unit = baseline.units.width[k]
            yield f"slope of {names[k]}", slope / unit, (slope - half) / unit, (slope + half) / unit
