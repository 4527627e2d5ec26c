"""Fits one model of several outputs, after each has been fitted alone; and adds rows to it."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri, stdtrit

from ..._data.dataset import Dataset, merge
from ..._data.rows import exclusion_codes
from ..._model.outputs import Cokriging
from ..._model.target import Target
from ..._observation.linked import Linked
from ..._predictors.calibration import COVERAGE, Calibration
from ..._predictors.corrections import Corrections
from ..assemble import Candidate, complete
from ..kernel.fisher import tune
from ..selection.choice import Choice
from ..settings import Settings, check_size
from ..update import extended, take_over
from ..validation.layout import Layout
from .censoring import ROUNDS, propagated
from .chaining import add_chained
from .coregionalisation import coregionalised, joint_candidates
from .gain import CokrigingGain
from .likelihood import Stacked, in_turns
from .stack import Stack, first_rows
from .trial import Trial


def check_joint(given: Dataset, settings: Settings, n_components: object) -> None:
    linked = isinstance(settings.observation, Linked)
    clashes = {
        "n_components, which mixes outputs in its own way. Choose one": n_components is not None,
        "a likelihood other than 'gaussian'. Use a y_transform": linked,
        "a kernel object. Use 'auto' or a kernel's name": settings.formula is not None,
        "nugget='local'. Leave nugget as 'auto'": settings.local_nugget,
        "a regressor as the mean. Use 'auto' or 'linear'": settings.regressor is not None,
    }
    for clash in (name for name, holds in clashes.items() if holds):
        raise ValueError(f"outputs='joint' clashes with {clash}, or use outputs='separate'.")
    outputs = map(given.output, range(given.y.shape[1]))
    rows = sum(len(merge(own.without(exclusion_codes(own) < 0))[0].y) for own in outputs)
    check_size(settings.method, rows, settings.patches)


def fit_jointly(apart: Sequence[Target], given: Dataset, settings: Settings) -> Cokriging:
    settings.report("stacking")
    ranked = np.argsort([-len(each.predictor.rows.y) for each in apart], kind="stable")
    rank = np.argsort(ranked)
    stack = Stack.of(apart, given.X, rank, settings)
    pairs = zip(apart, stack.views, strict=True)
    rows = stack.rows([view.inputs.apply(given.X[first_rows(own)]) for own, view in pairs])
    stacked = Stacked.of(rows, settings.categorical, any(each.predictor.lines for each in apart))

    settings.report("kernel and structure: of all the outputs")
    fit = coregionalised(stacked, [stack.kernel(k) for k in ranked], settings)
    kept = [t.observation.forward(given.output(k).take(t.labels >= 0)) for k, t in enumerate(apart)]
    for _ in range(ROUNDS * any(own.is_latent for own in apart)):
        for view, data in zip(stack.views, kept, strict=True):
            stacked = propagated(view, data, stacked, fit.kernel, settings)
        fit = tune(fit.likelihood.with_rows(stacked.rows), [fit.kernel], fit.space)

    settings.report("trend and candidates")
    trials = [Trial(t, given.output(k), stacked, rank[k], settings) for k, t in enumerate(apart)]
    gain_of = partial(CokrigingGain.of, fit.kernel, stacked, settings=settings)
    gains = [gain_of(k, each.groups) for k, each in zip(rank, trials, strict=True)]
    helped = [t.must_cokrige or gain.is_possible for t, gain in zip(trials, gains, strict=True)]
    choice = Choice(Candidate(fit.kernel), stacked, stacked.data, Layout(stacked.data, None))
    if any(helped):
        untested = rank[[each.own.is_latent or not each.is_learnable for each in trials]]
        fits = joint_candidates(fit, stacked, untested, settings)
        choice.candidate, scarcest = next(iter(fits)), ranked[rank[helped].max()]
        if choice.candidate.is_local:
            judged = in_turns([stacked.orders[k][::-1] for k in rank[helped]])
            choice.folds = trials[scarcest].groups
            choice.compare(list(fits), judged, settings, None)
        fit = fits[choice.candidate]
    predictor, lengths = choice.predictor(settings, None)

    settings.report("calibration")
    estimates, none, chained = fit.estimates(), np.empty(0), {}
    angles = (apart[ranked[0]].estimates or estimates).angle_errors
    for k, (own, view, trial) in enumerate(zip(apart, stack.views, trials, strict=True)):
        view.predictor, view.inputs = predictor, view.inputs.with_lengths(lengths)
        periods = own.estimates.period_errors if view.baseline and own.estimates else none
        view.estimates = estimates.of_output(int(rank[k]), periods, angles)
        helped[k] = trial.must_cokrige or (helped[k] and trial.favours(view, gains[k]))
        best, credit = (view, gains[k].where_missing) if helped[k] else (own, 0.0)
        if rival := trial.better_chain(apart, best, credit):
            chained[k], helped[k] = rival, False
        _complete(view, trial, helped[k], kept[k], estimates.errors.shape[1] / len(apart))
    parts = tuple(apart), tuple(stack.views), tuple(stack.cells)
    return Cokriging(*parts, estimates, tuple(helped), chained)


def _complete(view: Target, trial: Trial, helped: bool, kept: Dataset, parameters: float) -> None:
    """With the `parameters` that were learned for each output."""
    settings, rows, count, validation = trial.settings, trial.stacked.rows, len(trial.order), None
    if helped and settings.calibrate and trial.is_learnable:
        validation = trial.validation[0]
        validation = replace(validation, parameters=round(len(rows.y) / count * parameters))
        lines = validation.layout.line_distance(rows.X, numeric=False)
        view.predictor = replace(view.predictor, lines=lines)
    complete(view, validation, kept, settings)
    if settings.calibrate and not trial.is_learnable:  # so few values hardly show their variance
        level, guards = (1 + COVERAGE) / 2, view.corrections.guards
        factor = float(stdtrit(max(count - 1, 1), level) / ndtri(level))
        view.corrections = Corrections(Calibration(factor=(factor, factor)), guards)


def add_jointly(
    joint: Cokriging, apart: Sequence[Target], given: Dataset, settings: Settings
) -> Cokriging:
    """`apart` have taken in the `given` rows already."""
    old, views, cells, points = joint.views[0].predictor.rows, list(map(copy, joint.views)), [], []
    size = len(old.y)
    for own, view, known in zip(apart, views, joint.cells, strict=True):
        new = first_rows(own)[len(known) :] - len(view.labels)
        cells.append(np.append(known, size + np.arange(len(new))))
        points.append(np.vstack([old.X[known], view.inputs.apply(given.X[new])]))
        view.baseline_at_rows = None if view.baseline is None else own.baseline_at_rows
        size += len(new)
    # A row that has gained no replicate keeps any pseudo-observation of the joint fit.
    rows, chosen = Stack(apart, views, cells).rows(points), np.arange(size)
    same = np.flatnonzero(rows.filled("count")[: len(old.y)] == old.filled("count"))
    chosen[same] += size
    predictor = extended(views[0], rows.followed_by(old).take(chosen))
    for view in views:
        take_over(view, predictor, settings)
    chained = {
        k: add_chained(t, given.output(k), apart, settings) for k, t in joint.chained.items()
    }
    parts = tuple(apart), tuple(views), tuple(cells)
    return Cokriging(*parts, joint.estimates, joint.helped, chained)
