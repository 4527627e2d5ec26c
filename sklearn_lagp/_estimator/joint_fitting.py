"""Fits one model of several outputs, after each has been fitted alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._gp.data import TrainingData
from .._inputs.transforms import TRANSFORMS
from .._learning import Learned
from .._learning.calibrating import CALIBRATION_ROWS, calibrate
from .._learning.cokriging_gain import CokrigingGain
from .._learning.coregionalising import coregionalised, joint_finalists
from .._learning.estimates import Estimates
from .._learning.finalists import Finalist
from .._learning.gaps import Gaps, balls, gaps_like
from .._learning.holdouts import HoldOut, hold_out
from .._learning.layout import Layout
from .._learning.patching import with_patches
from .._learning.selection import Choice, choose
from .._learning.settings import Settings, check_size
from .._learning.stacked import Stacked, in_turns
from .._likelihoods import Responses
from .._parallel import Dispatcher
from .._types import Floats, Ints
from .cokriging import Cokriging
from .columns import OutputColumn
from .diagnostics import Diagnostics
from .fitting import guarded
from .progress import Report
from .recalibration import recalibrated
from .stacking import Stack, training_rows
from .target import Target
from .updating import with_bumps

_COMPARED_ROWS = 400  # at which an output's own model meets the joint one
_FOLD_ROWS = 30_000  # of all the outputs, in a fold


def check_joint(settings: Settings, n_components: object) -> None:
    clashes = {
        "n_components, which mixes outputs in its own way. Choose one": n_components is not None,
        "a likelihood other than 'gaussian'. Use a y_transform": settings.likelihood != "gaussian",
        "a kernel object. Use 'auto' or a kernel's name": settings.formula is not None,
        "nugget='local'. Leave nugget as 'auto'": settings.local_nugget,
        "a regressor as the mean. Use 'auto' or 'linear'": settings.regressor is not None,
    }
    for clash in (name for name, found in clashes.items() if found):
        raise ValueError(f"outputs='joint' clashes with {clash}, or use outputs='separate'.")


def fit_jointly(
    apart: Sequence[Target],
    X: Floats,
    columns: Sequence[OutputColumn],
    settings: Settings,
    dispatcher: Dispatcher,
    report: Report,
) -> Cokriging:
    report("stacking")
    settings = settings.with_small_pool()
    ranked = np.argsort([-len(each.model.rows.y) for each in apart], kind="stable")
    rank = np.argsort(ranked)
    stack = Stack.of(apart, X, rank, settings)
    pairs = zip(apart, stack.views, strict=True)
    rows = stack.rows([view.inputs.apply(X[training_rows(own)]) for own, view in pairs])
    check_size(settings.n, settings.search, len(rows.y), settings.patches)
    stacked = Stacked.of(rows, None, settings.categorical)
    stacked = replace(stacked, voids=any(each.model.has_voids for each in apart))
    report("kernel and structure: of all the outputs")
    fit = coregionalised(stacked, [stack.kernel(k) for k in ranked], settings)

    # Only where `fit` is free to choose a model may an output keep its own.
    report("trend and finalists")
    gains = [CokrigingGain.of(fit.kernel, stacked, k, settings) for k in rank]
    wanted = [settings.mean != "auto" or each.is_possible for each in gains]
    finalists, fit = (
        joint_finalists(fit, stacked, settings) if any(wanted) else ([Finalist(fit.kernel)], fit)
    )
    choice, nobody = Choice(finalists[0]), np.zeros(len(rows.y), dtype=bool)
    if any(wanted) and not choice.finalist.trend_alone:
        judged = in_turns([stacked.orders[k][::-1] for k in rank[wanted]])
        choice = choose(finalists, stacked, stacked.data, judged, None, settings, dispatcher)
    learned = Learned(stacked, stacked.data, Layout(stacked.data, None), choice, nobody)
    model, lengths = learned.model(settings, None, dispatcher)

    report("calibration")
    estimates, views, helped = Estimates.of(fit), [], []
    for k, (view, numbers) in enumerate(zip(stack.views, stack.numbers(), strict=True)):
        own, order = apart[k], stacked.orders[rank[k]]
        inputs = replace(view.inputs, lengths=lengths)
        marginal = estimates.of_output(
            int(rank[k]), None if view.baseline is None else own.estimates
        )
        marginal = replace(
            marginal, angle_errors=(apart[ranked[0]].estimates or marginal).angle_errors
        )
        view = replace(view, model=model, inputs=inputs, numbers=numbers, estimates=marginal)
        if not settings.all_fixed:
            view = replace(view, model=guarded(view, marginal.kernel, settings.categorical))
        if wanted[k] and settings.mean == "auto":
            wanted[k] = gains[k].is_real(_excess(own, view, order, stack.cells[k], dispatcher))
        if wanted[k] and settings.calibrate and len(order) >= 5 and np.ptp(rows.y[order]) > 0:
            share = len(rows.y) / len(order) / len(apart)
            parameters = round(share * estimates.errors.shape[1])
            view = _calibrated(
                view, own, columns[k], stacked, order, parameters, settings, dispatcher
            )
        if settings.patches:
            view = replace(
                view, model=with_patches(view.model, None, None, dispatcher, int(rank[k]))
            )
        views.append(with_bumps(view, settings.categorical, dispatcher))
        helped.append(bool(wanted[k]))
    return Cokriging(
        tuple(apart), tuple(views), tuple(stack.cells), model, estimates, tuple(helped)
    )


def _excess(own: Target, view: Target, order: Ints, cells: Ints, dispatcher: Dispatcher) -> float:
    """The log of the joint model's squared error over that of the output's own, at new places."""
    rows, squares = order[-_COMPARED_ROWS:], []
    for target, chosen in (view, rows), (own, np.searchsorted(cells, rows)):
        held = hold_out(target.model, HoldOut.at(target.model.data, chosen), dispatcher)
        squares.append(held.weight @ (held.error * target.output.width / own.output.width) ** 2)
    return float(np.log((squares[0] + 1e-30) / (squares[1] + 1e-30)))


def _to_hide(
    view: Target, own: Target, stacked: Stacked, order: Ints, settings: Settings
) -> tuple[Layout, Gaps | None]:
    """An output's voids, and gaps like them. A gap hides every output at its places."""
    cells, model, rng = np.sort(order), view.model, np.random.default_rng([settings.seed, 9])
    Z = stacked.rows.X[cells, :-1]
    Z[:, settings.categorical] = 0
    data, within, none = TrainingData.of_points(Z), np.searchsorted(cells, order), order[:0]
    layout = (
        Layout(data, own.groups) if settings.all_fixed else Layout.of(data, own.groups, within, rng)
    )
    gaps = gaps_like(layout, within, none, rng) or balls(data, within, none, rng)
    layout = replace(layout, data=stacked.data)
    if gaps is None:
        return layout, None
    gaps = gaps.renumbered(cells)
    rows = np.union1d(gaps.rows, stacked.order[:_FOLD_ROWS])
    hidden = [np.isin(rows, model.data.at_same_place(gaps.rows[each])) for each in gaps.hidden]
    sites = [np.searchsorted(rows, gaps.rows[each]) for each in gaps.sites]
    return layout, replace(gaps, rows=rows, hidden=hidden, sites=sites)


def _calibrated(
    view: Target,
    own: Target,
    column: OutputColumn,
    stacked: Stacked,
    order: Ints,
    parameters: int,
    settings: Settings,
    dispatcher: Dispatcher,
) -> Target:
    """On rows of its own output, each held out with the other outputs at its place."""
    layout, gaps = _to_hide(view, own, stacked, order, settings)
    model, output = replace(view.model, has_voids=layout.has_voids), view.output
    view, sample = replace(view, model=model), HoldOut.at(model.data, order[-CALIBRATION_ROWS:])
    if view.response is not None:
        y, _, weight, side = column
        kept = view.numbers.labels(0) >= 0
        if view.transform is not None:
            y = TRANSFORMS[view.transform].apply(np.where(kept, y, 1.0), None)[0]
        return recalibrated(
            view, Responses.of(y, weight, side).take(kept), sample, gaps, dispatcher
        )
    nobody = np.zeros(len(model.rows.y), dtype=bool)
    calibration, checks = calibrate(model, layout, sample, gaps, nobody, parameters, dispatcher)
    y_std, total = float(np.std(output.apply(own.modelled_values()))), view.numbers.total(0)
    diagnostics = Diagnostics.of(checks, output.width, y_std, total, tuned=False)
    return replace(view, model=replace(model, calibration=calibration), diagnostics=diagnostics)
