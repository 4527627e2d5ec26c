"""Fits one response, from the rows as the user gave them to a `Target`."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._data.dataset import Dataset, merge
from .._data.rows import EXTREME, OUTLIER, exclusion_codes
from .._likelihoods import Censored
from .._model.target import Target
from .._predictors.moments import VARIANCES
from .._types import Flags
from .assemble import complete
from .derivatives.pipeline import with_gradient
from .latent.propagation import PseudoObservations
from .latent.select import select_latent_model
from .noise import log_variances, reweighted, rounding_step
from .outliers.extremes import ignored_noise, latest_suspects
from .outliers.gross import find_outliers
from .selection.effort import cheapest
from .selection.select import select_model
from .settings import Settings, check_values

_WEIGHT_STEP = 64.0  # sample weights are scaled by a power of this


def fit_target(given: Dataset, settings: Settings) -> Target:
    # Check the values, and go to the scale on which y is modelled.
    why, latent = exclusion_codes(given), settings.needs_latent_gp(given)
    check_values(given, why == 0, settings)
    data = settings.observation.forward(given.without(why < 0))

    settings.report("gross errors")
    suspects = None
    if settings.sets_aside_outliers and settings.has_identity_link:
        coded, lone = find_outliers(data.X, data.y, given.y[why == 0], settings.categorical)
        gross, suspects = coded | lone, latest_suspects(None, data, lone)
        why[why == 0], data = OUTLIER * gross, data.without(gross)

    # Learn the kernel, find structure, and choose among the candidate models.
    settings.report("kernel and structure")
    if data.gradient is not None and not np.isnan(data.gradient).all():
        plain = fit_target(replace(given, gradient=None), settings)
        return with_gradient(plain, data, why, given.X, settings)
    observation, unit, noise_model = settings.observation, 1.0, None
    typical_weight = float(data.filled("weight").mean())
    if latent:
        pseudo = PseudoObservations(data, settings)
        settings = settings.for_pseudo_observations(pseudo.learned)
        selection, observation = select_latent_model(pseudo, settings), pseudo.observation()
    else:
        data, unit, noise_model = _weighted(data, settings)
        settings = settings if noise_model is None else replace(settings, local_nugget=False)
        selection = select_model(data, settings)
        problem, found = selection.problem, selection.estimates
        is_open = settings.sets_aside_outliers and settings.nugget is None
        if is_open and found and (noise := ignored_noise(problem.ordered.rows, found.kernel)):
            known = noise * problem.output.width**2 / data.filled("weight")
            selection = select_model(data := replace(data, known_noise=known), settings)
    problem, extremes = selection.problem, None
    if (extreme := selection.extreme) is not None and extreme.any():
        extremes = merge(Dataset(data.X[extreme], data.y[extreme]))[0]
        why[why == 0], data = EXTREME * extreme, data.without(extreme)

    # Assemble the chosen model.
    settings.report("calibration")
    predictor, lengths = selection.choice.predictor(settings, problem.classic)
    target = Target(
        predictor,
        problem.inputs.with_lengths(lengths),
        problem.output,
        problem.numbers.around(why, given.X),
        observation.for_rows(typical_weight, data.y if data.censored is None else None),
        baseline=selection.baseline,
        baseline_at_rows=selection.fitted,
        extremes=extremes,
        suspects=suspects,
        noise_model=noise_model,
        weight_unit=unit,
        estimates=selection.estimates,
        local_nugget=settings.local_nugget,
        sets_aside_outliers=settings.sets_aside_outliers,
        was_given_noise=given.known_noise is not None,
    )

    # Spend no more on a site than pays. Add the guards, any patches, the calibration, and bumps.
    climbs = bool(settings.open_effort) and selection.choice.candidate.is_local
    tested = problem.learnable and (settings.calibrate or settings.patches or climbs)
    validation = selection.choice.validation(target, settings) if tested else None
    if climbs and validation is not None:
        target.predictor = cheapest(predictor, validation, settings)
    complete(target, validation, data, settings)
    if settings.nugget is None and not (latent or target.was_given_noise):
        target.step = rounding_step(given.y[why == 0], target)
    on_bound = np.isin(given.y[why == 0], observation.bounds)
    if on_bound.any() and not (latent or on_bound.all()):  # those values may be censored
        censoring = replace(settings, observation=replace(observation, family=Censored()))
        with suppress(ValueError):  # some settings refuse that
            rival = fit_target(given, censoring)
            return min(rival, target, key=lambda own: _held_out(own, given, why == 0, settings))
    return target


def _held_out(target: Target, given: Dataset, kept: Flags, settings: Settings) -> float:
    """The sum of squared leave-one-out errors, in y's units."""
    mean = target.observation.mean(target.predict_loo(VARIANCES, settings.dispatcher))
    return float(given.filled("weight")[kept] @ (mean - given.y)[kept] ** 2)


def _weighted(data: Dataset, settings: Settings) -> tuple[Dataset, float, Target | None]:
    """With the weights that the GPs use; the weight that counts as 1; and any noise model."""
    weight, unit, noise_model = data.weight, 1.0, None
    if weight is not None and settings.nugget is None:  # its bounds suit weights near 1
        unit = _WEIGHT_STEP ** round(np.log(np.median(weight)) / np.log(_WEIGHT_STEP))
    if settings.follows_replicates and (spreads := log_variances(data)) is not None:
        noise_model = fit_target(spreads, settings.for_noise_model())
    return reweighted(data, unit, noise_model, settings.dispatcher), unit, noise_model
