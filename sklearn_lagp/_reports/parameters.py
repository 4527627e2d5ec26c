"""The table of `parameters()`: Wald intervals, on the log scale for what is positive."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import linalg

from .._baselines.base import Regression
from .._data.units import InputUnits
from .._gp.dense import unit_diagonal
from .._gp.kernel import Kernel
from .._gp.terms import SAME, Term
from .._likelihoods import Family
from .._model.outputs import Cokriging
from .._model.target import Target
from .._types import Floats, Ints
from .covariance import axes_of, fitted_terms, lengths_of
from .effects import Z

#: A name, an estimate, and the ends of its 95% interval.
Row = tuple[str, float, float, float]
_PLACES = 300  # between which a term's variation over the region is averaged
_SUREST = 1 - 1e-15  # the size of a correlation whose Fisher transform is finite


def _positive(name: str, value: float, error: float) -> Row:
    with np.errstate(over="ignore"):
        low, high = value * np.exp([-Z * error, Z * error])
    return name, float(value), float(low), float(high)


def coordinate_names(inputs: InputUnits, names: Sequence[str]) -> list[str]:
    """Of the coordinates in which the kernel measures distance."""
    labels = list(names)
    for warp in inputs.warps:
        labels[warp.column] = f"warped {names[warp.column]}"
    for j, k in enumerate(() if inputs.rotation is None else inputs.rotation.columns):
        labels[k] = f"axis {j + 1}"
    return labels


def angles(inputs: InputUnits, names: Sequence[str]) -> dict[str, float]:
    """In degrees, the direction of each rotated axis in the user's units."""
    assert inputs.rotation is not None
    axes, labels = axes_of(inputs), [names[k] for k in inputs.rotation.columns]
    if len(labels) == 2:
        degrees = np.degrees(np.arctan2(axes[1], axes[0])) % 180
        where = f"from {labels[0]} toward {labels[1]}"
        return {f"angle of axis {j + 1} {where}": degrees[j] for j in (0, 1)}
    degrees = np.degrees(np.arccos((axes / np.hypot.reduce(axes)).clip(-1, 1)))
    return {f"angle of axis {j + 1} to {labels[k]}": a for (j, k), a in np.ndenumerate(degrees.T)}


def _angles(inputs: InputUnits, names: Sequence[str], errors: Floats) -> Iterator[Row]:
    """`errors` are those of a turn in the plane of each pair of axes."""
    assert inputs.rotation is not None
    degrees, rotation, step = angles(inputs, names), inputs.rotation, 1e-6
    values, squares = np.array(list(degrees.values())), np.zeros(len(degrees))
    for (a, b), error in zip(combinations(range(len(rotation.columns)), 2), errors, strict=True):
        turn = np.zeros(rotation.axes.shape)
        turn[a, b], turn[b, a] = -step, step
        turned = replace(rotation, axes=rotation.axes @ linalg.expm(turn))
        moved = angles(replace(inputs, rotation=turned), names)
        change = (np.array(list(moved.values())) - values + 90) % 180 - 90
        squares += (change / step * error) ** 2
    for name, value, half in zip(degrees, values, np.minimum(Z * squares**0.5, 90), strict=True):
        yield name, float(value), float(value - half), float(value + half)


def family_parameters(family: Family, errors: dict[str, float]) -> Iterator[Row]:
    """Those of the likelihood. One that was not learned has an interval of no width."""
    for field, (name, low, high) in family.learned.items():
        value = getattr(family, "dispersion" if name == "dispersion" else field)
        row = _positive(name, value, errors.get(field, 0.0))
        bounded = field not in ("noise", *family.weighted, *family.in_squared_units)
        yield (name, row[1], max(row[2], low), min(row[3], high)) if bounded else row


def parameters_of(target: Target, names: Sequence[str]) -> Iterator[Row]:
    """Where no likelihood tuned the model, the intervals are NaN."""
    kernel, inputs, estimates = target.kernel, target.inputs, target.estimates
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
                cycle = circle >= 0 and f"the cycle in {names[inputs.circles[circle].column]}"
                label = cycle or labels[k]
                yield _positive(f"{prefix}range of {label}", lengths[k], error)
    if (family := target.observation.family) is None:
        yield _positive("noise variance", noise, errors[-1])
    else:
        yield from family_parameters(family, target.observation.errors)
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
        halves = Z * np.linalg.norm(baseline.slope_errors[:, : len(baseline.coefficients)], axis=1)
        halves = halves if baseline.slope_errors.size else halves * np.nan
        for k, slope, half in zip(baseline.columns, baseline.coefficients, halves, strict=False):
            unit = baseline.units.width[k]
            yield f"slope of {names[k]}", slope / unit, (slope - half) / unit, (slope + half) / unit


def _ranks(joint: Cokriging) -> Ints:
    return np.array([view.inputs.output for view in joint.views])


def output_correlations(joint: Cokriging) -> Floats:
    """Of the functions, over the rows' region: a term counts only as far as it varies there."""
    X, ranks = joint.views[0].predictor.rows.X, _ranks(joint)
    places = X[np.random.default_rng(0).choice(len(X), min(len(X), _PLACES), replace=False)]
    places, total = places * joint.views[0].inputs.lengths, np.zeros((len(ranks),) * 2)
    for term in joint.estimates.kernel.terms:
        if term.coregion is not None and term.factors[1:]:
            alike = Kernel((Term(1.0, term.factors[:-1]),), 0.0).correlation(places, places).mean()
            total += term.share * (1 - alike) * term.coregion.table
    return unit_diagonal((total + total.T)[np.ix_(ranks, ranks)])


def correlations_by_term(joint: Cokriging) -> Iterator[Row]:
    """The rows of `parameters()`. Their intervals are Wald's in Fisher's transform."""
    ranks, terms = _ranks(joint), joint.estimates.kernel.terms
    pairs = list(combinations(range(len(ranks)), 2))
    first, second = ranks[np.transpose(pairs)]
    varying = [t for t, term in enumerate(terms) if term.factors[1:]]

    def transformed(kernel: Kernel) -> Floats:
        tables = [each.table for t in varying if (each := kernel.terms[t].coregion) is not None]
        values = np.concatenate([unit_diagonal(table)[first, second] for table in tables])
        return np.asarray(np.arctanh(values.clip(-_SUREST, _SUREST)))

    z = transformed(joint.estimates.kernel)
    half = Z * np.linalg.norm(joint.estimates.errors_of(transformed), axis=1)
    names = [f"term {t + 1} correlation of targets {a} and {b}" for t in varying for a, b in pairs]
    yield from zip(names, *np.tanh([z, z - half, z + half]).tolist(), strict=True)


def correlations_in_words(joint: Cokriging, k: int) -> str:
    """For `summary()`."""
    row = enumerate(output_correlations(joint)[k])
    others = [f"{r:.2f} with target {j}" for j, r in row if j != k]
    how = "predicted alone, as the others do not help"
    how = "cokriged with the others" if joint.helped[k] else how
    how = "predicted from X and from the others' predictions" if k in joint.chained else how
    return f"{how}; its correlation is {', '.join(others)}"
