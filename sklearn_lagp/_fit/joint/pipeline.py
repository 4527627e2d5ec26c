"""Fits one model of several outputs, after each has been fitted alone; and adds rows to it."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from ..._data.dataset import Dataset, is_learnable, merge
from ..._data.rows import exclusion_codes
from ..._model.outputs import Cokriging
from ..._model.target import Target
from ..._observation.linked import Linked
from ..._types import Floats, Ints
from ..assemble import Candidate, complete
from ..kernel.ordering import OrderedRows
from ..selection.choice import Choice
from ..settings import Settings, check_size
from ..update import extended, take_over
from ..validation.folds import FOLD_ROWS, Folds, balls, folds_like
from ..validation.held_out import CALIBRATION_ROWS, LeaveOneOut, Validation
from ..validation.layout import Layout, layout_of
from .coregionalisation import coregionalised, joint_candidates
from .gain import CokrigingGain
from .likelihood import Stacked, in_turns
from .stack import Stack, first_rows

_COMPARED_ROWS = 400  # at which an output's own model meets the joint one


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

    # Only where `fit` is free to choose a model may an output keep its own.
    settings.report("trend and candidates")
    gains = [CokrigingGain.of(fit.kernel, stacked, k, settings) for k in rank]
    helped = [settings.mean != "auto" or each.is_possible for each in gains]
    choice = Choice(Candidate(fit.kernel), stacked, stacked.data, Layout(stacked.data, None))
    if any(helped):
        candidates, fit = joint_candidates(fit, stacked, settings)
        choice.candidate = candidates[0]
        if choice.candidate.is_local:
            judged = in_turns([stacked.orders[k][::-1] for k in rank[helped]])
            choice.compare(candidates, judged, settings, None)
    predictor, lengths = choice.predictor(settings, None)

    settings.report("calibration")
    estimates, none = fit.estimates(), np.empty(0)
    angles = (apart[ranked[0]].estimates or estimates).angle_errors
    for k, (own, view) in enumerate(zip(apart, stack.views, strict=True)):
        order, validation = stacked.orders[rank[k]], None
        view.predictor, view.inputs = predictor, view.inputs.with_lengths(lengths)
        periods = own.estimates.period_errors if view.baseline and own.estimates else none
        view.estimates = estimates.of_output(int(rank[k]), periods, angles)
        if helped[k] and settings.mean == "auto":
            helped[k] = gains[k].is_real(_excess(own, view, order, stack.cells[k], settings))
        if helped[k] and settings.calibrate and is_learnable(rows.y[order]):
            parameters = round(len(rows.y) / len(order) / len(apart) * estimates.errors.shape[1])
            validation = _validation(own, view, stacked, order, parameters, settings)
            lines = validation.layout.line_distance(rows.X, numeric=False)
            view.predictor = replace(predictor, lines=lines)
        kept = own.observation.forward(given.output(k).take(own.labels >= 0))
        complete(view, validation, kept, settings)
    return Cokriging(tuple(apart), tuple(stack.views), tuple(stack.cells), estimates, tuple(helped))


def _excess(own: Target, view: Target, order: Ints, cells: Ints, settings: Settings) -> float:
    """The log of the joint model's squared error over that of the output's own, at new places."""
    rows, squares = order[-_COMPARED_ROWS:], []
    for target, chosen in (view, rows), (own, np.searchsorted(cells, rows)):
        sample = LeaveOneOut.at(target.predictor.data, chosen)
        held = sample.hold_out(target.predictor, settings.dispatcher, target.corrections)
        squares.append(held.weight @ (held.error * target.output.width / own.output.width) ** 2)
    return float(np.log((squares[0] + 1e-30) / (squares[1] + 1e-30)))


def _validation(
    own: Target, view: Target, stacked: Stacked, order: Ints, parameters: int, settings: Settings
) -> Validation:
    """On rows of one output, whose gaps it imitates. Each goes with the other outputs there."""
    cells, data = np.sort(order), view.predictor.data
    rng = np.random.default_rng([settings.seed, 9])
    within, groups = np.searchsorted(cells, order), own.predictor.rows.groups
    rows = Dataset(stacked.rows.X[cells, :-1], stacked.rows.y[cells], groups=groups)
    layout = layout_of(OrderedRows(rows, within, False), settings, rng)
    folds = folds_like(layout, within, order[:0], rng) or balls(layout.data, within, order[:0], rng)
    if folds is not None:
        folds = folds.renumbered(cells)
        sample = np.union1d(folds.rows, stacked.order[:FOLD_ROWS])
        hidden = [np.isin(sample, data.at_same_place(folds.rows[each])) for each in folds.hidden]
        sites = [np.searchsorted(sample, folds.rows[each]) for each in folds.sites]
        folds = Folds(sample, hidden, sites, folds.weight, folds.line_of)
    alone = LeaveOneOut.at(data, order[-CALIBRATION_ROWS:])
    return Validation(replace(layout, data=stacked.data), alone, folds, rng, None, parameters)


def add_jointly(
    joint: Cokriging, apart: Sequence[Target], X: Floats, settings: Settings
) -> Cokriging:
    """`apart` have taken in the rows `X` already."""
    old, views, cells, points = joint.views[0].predictor.rows, list(map(copy, joint.views)), [], []
    size = len(old.y)
    for own, view, known in zip(apart, views, joint.cells, strict=True):
        new = first_rows(own)[len(known) :] - len(view.labels)
        cells.append(np.append(known, size + np.arange(len(new))))
        points.append(np.vstack([old.X[known], view.inputs.apply(X[new])]))
        view.baseline_at_rows = None if view.baseline is None else own.baseline_at_rows
        size += len(new)
    predictor = extended(views[0], Stack(apart, views, cells).rows(points))
    for view in views:
        take_over(view, predictor, settings)
    return Cokriging(tuple(apart), tuple(views), tuple(cells), joint.estimates, joint.helped)
