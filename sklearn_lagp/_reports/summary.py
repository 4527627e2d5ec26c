"""The text of `summary()`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from .. import kernels
from .._data.rows import MISSING
from .._data.units import InputUnits, Warp
from .._likelihoods import Censored
from .._model.classes import ClassTarget
from .._model.diagnostics import Diagnostics
from .._model.target import Target
from .._parallel import Dispatcher
from .._predictors.moments import MEAN
from .._predictors.patches.patchwork import design_size
from .._trends import ExactTrend
from .._types import Floats
from ..inference import GlobalTheta, PosteriorMode
from ..search import NearestNeighborSearch
from .covariance import axes_of, fitted_terms
from .cross_validation import forecast_errors
from .parameters import angles, coordinate_names, family_parameters

_MOST_LISTED = 12  # columns in one line
_NO_SKILL = 0.95  # an RMSE above this share of y's std explains under a tenth of its variance
_PREDICTIONS, _SITES = 3000, (50, 500)  # for the relevance: in all, and for each column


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
    if transform := target.observation.transform:
        lines.insert(0, f"y is modelled as its {transform}, and the figures here are of that")
    if target.estimates is not None and not target.estimates.converged:
        lines.append("the likelihood's maximum was not reached, so the covariance is doubtful")
    (terms, noise), coordinates = fitted_terms(target), coordinate_names(target.inputs, names)
    lines.append("the covariance's terms, with their stds and their lengthscales:")
    for variance, factors in terms:
        words = " times ".join(_factor(factor, names, coordinates) for factor in factors)
        lines.append(f"  {variance**0.5:9.3g}  {words or 'a constant'}")
    if (family := target.observation.family) is None:
        beyond = ", beyond what is known" * target.was_given_noise
        return [*lines, f"  {noise**0.5:9.3g}  noise{beyond}"]
    listed = ", ".join(f"{a} {b:.3g}" for a, b, *_ in family_parameters(family, {}))
    kind = "censored gaussian" if isinstance(family, Censored) else family.name
    return [*lines, f"a {kind} likelihood, with the {family.link.name} link: {listed}"]


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)


def mean_name(target: Target) -> str:
    model, baseline = target.predictor, target.baseline
    if baseline is not None and baseline.name is not None:
        return baseline.name
    centred = model.data.constant_mean or target.output.centre != 0
    return model.trend.name or ("constant" if centred else "zero")


def _relevance(target: Target, marks: Any, dispatcher: Dispatcher) -> Floats:
    """Each column's share of the squared change in the mean when it is taken from another row."""
    rows, rng = target.own_rows.X, np.random.default_rng(0)
    count = np.clip(_PREDICTIONS // len(target.inputs.width), *_SITES)
    sites, others = (target.inputs.restore(rows[rng.choice(len(rows), count)]) for _ in range(2))
    sites[:, marks] = others[:, marks] = 0  # they are no inputs
    own = np.eye(sites.shape[1] + 1, sites.shape[1], -1, dtype=bool)[:, None]
    mixed = np.where(own, others, sites).reshape(-1, sites.shape[1])
    if isinstance(target, ClassTarget):
        means = target.chances(mixed, dispatcher).reshape(len(own), -1)
    else:
        means = target.predict(mixed, MEAN, dispatcher).mean.reshape(-1, count)
    squares: Floats = (((means[1:] - means[0]) / target.output.width) ** 2).mean(axis=1)
    return squares / max(squares.sum(), 1e-300)


def _held_out(held: Diagnostics | None, rows: int) -> list[str]:
    if held is None:
        return ["held-out RMSE and coverage: not measured (see calibrate, or use predict_loo)"]

    def line(where: str, rmse: float, coverage: float, rows: int) -> str:
        covered = f"coverage of 95% intervals {coverage:.1%}"
        return f"held-out RMSE {rmse:.3g}, {covered} ({rows:,} rows) {where}"

    how = "by cross-validation" if held.checks is None and held.y_std else "among the rows"
    lines, worst = [line(how, held.rmse, held.coverage, held.rows)], held.rmse
    if held.checks is not None and held.y_std and (away := held.checks.away).any():
        # Divided first, so that the squares of a huge y stay finite.
        rmse = held.y_std * float(np.sqrt(np.mean((held.checks.error[away] / held.y_std) ** 2)))
        coverage = float(held.checks.covered[away].mean())
        worst = max(worst, rmse * (1 + (2 * away.sum()) ** -0.5))  # plus its standard error
        lines.append(line("away from them", rmse, coverage, int(away.sum())))
    if held.y_std:
        verdict = ""
        if worst > _NO_SKILL * held.y_std:
            where = "" if held.rmse > _NO_SKILL * held.y_std else "away from the rows "
            verdict = f": {where}the model does little or no better than y's mean"
        lines.append(f"y's std {held.y_std:.3g}{verdict}")
    if added := rows - (held.fitted_rows or rows):
        lines.append(f"these figures and the covariance date from before {added:,} rows were added")
    return lines


def _log_scores(target: Target) -> list[str]:
    return [
        f"held-out log loss {own:.3g}, against {flat:.3g} without X ({rows:,} rows) {where}"
        for where, rows, own, flat in target.log_scores
    ]


def effort_of(target: Target) -> dict[str, Any]:
    """Its `n`, `search` and `inference`, as an estimator takes them."""
    method, local = target.predictor.method, target.sole_trend is None
    bounds = getattr(method.inference, "theta_prior", (0, 0))[:2]
    nearest = not local or isinstance(method.search, NearestNeighborSearch)
    return {
        "n": min(method.n, len(target.predictor.rows.y)),
        "search": "nn" if nearest else clone(method.search),
        "inference": "local" if local and bounds[0] < bounds[1] else "global",
    }


def _method(target: Target) -> str:
    model, rows = target.predictor, len(target.predictor.rows.y)
    size = design_size(model.method.n, rows)
    if target.sole_trend is not None:
        alone = "an exact GP on all rows" if isinstance(model.trend, ExactTrend) else "a global GP"
        return alone + f", through patches of {size} rows" * target.has_patches
    (n, search, inference), own = effort_of(target).values(), model.method.inference
    local = f"local GPs on {f'patches of {size}' if target.has_patches else f'designs of {n}'} rows"
    local = local if model.trend.name is None else f"a global GP, and {local} for what it leaves"
    inference = inference if isinstance(own, PosteriorMode | GlobalTheta) else own
    return f"{local} (search={search!r}, inference={inference!r})"


def describe(
    target: Target,
    names: Sequence[str],
    held: Diagnostics | None,
    dispatcher: Dispatcher,
    notes: Sequence[str] = (),
) -> str:
    """`held` holds the errors to quote."""
    rows, missing = len(target.own_rows.y), int(np.sum(target.labels == MISSING))
    total, width = len(target.labels), max(len("input"), *map(len, names))
    relevance = _relevance(target, marks := getattr(target.imputer, "marks", []), dispatcher)
    ranked = np.setdiff1d(np.argsort(-relevance, kind="stable"), marks, assume_unique=True)
    slopes = target.predictor.rows.derivatives
    plain = held and not target.is_latent and not slopes
    ends = forecast_errors(target, ranked[:_MOST_LISTED]) if plain else {}
    listed = ", ".join(f"{names[k]} {rmse:.3g}" for k, rmse in ends.items())
    lines = [
        f"{total - missing:,} rows ({rows:,} distinct)"
        + f", and {missing:,} without a value" * bool(missing)
        + f", with {slopes:,} derivatives" * bool(slopes),
        *notes,
        f"predicts by {_method(target)}",
        *(_log_scores(target) or _held_out(held, total)),
        *[f"RMSE in a forecast of the last eighth of each column: {listed}"] * bool(ends),
        *structure_lines(target, names),
        f"{'input':<{width}}  relevance",
    ]
    return "\n".join([*lines, *(f"{names[k]:<{width}}  {relevance[k]:9.1%}" for k in ranked)])
