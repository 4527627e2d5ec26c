"""Chooses among whole models by their errors at held-out rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._gp.data import TrainingData
from .._model.local import LocalModel
from .._parallel import Dispatcher, thread_map
from .._trends import NoTrend, Trend
from .._types import Floats, Ints
from ..inference import GlobalTheta
from ..search import ExhaustiveALCSearch, NearestNeighborSearch
from .finalists import Finalist
from .folds import Fold, folds_of
from .gaps import Gaps
from .holdouts import HoldOut, hold_out, hold_out_folds
from .ordering import OrderedRows
from .scoring import Kinds, site_scores, sure_gain
from .settings import SMALL_POOL, Settings

#: Rows that are held out alone: for all the finalists, and then for any that are close.
JUDGED_ROWS = (400, 1200)
#: What local GPs must gain in the score, and then a trend under them. The first add noise that a
#: sample of sites can hide, and with the second they can swing wide outside the data.
_COST = 0.004
_CLOSE = 1.5  # standard errors


@dataclass(frozen=True, eq=False)
class Choice:
    """The finalist that won, and the held-out rows on which it did."""

    finalist: Finalist
    sample: HoldOut | None = None  # the rows held out alone
    designs: Ints | None = None  # of those rows, under the finalist
    judged: Ints | None = None  # every row that had a say


def trial_model(
    found: Finalist, ordered: OrderedRows, data: TrainingData, settings: Settings
) -> LocalModel:
    """A cheap model of a finalist: one stage, a small search, and a theta for each column."""
    kernel, search = found.kernel, settings.search.stand_in()
    if found.trend_alone:
        search = NearestNeighborSearch()
    elif type(search) is ExhaustiveALCSearch:
        search = ExhaustiveALCSearch(n_candidates=SMALL_POOL)
    if found.residuals is not None:
        data = replace(data, y=found.residuals, constant_mean=False)
    rest = settings.n, 1, search, GlobalTheta(), kernel.theta, kernel.nugget
    return LocalModel(ordered.rows, data.under(kernel), found.trend, *rest)


def _scores(ordered: OrderedRows, kinds: Kinds, rows: list[Ints]) -> Floats:
    """As `site_scores`. Pseudo-observations would favour a smooth model, so y itself is scored."""
    if ordered.true_losses is None:
        return site_scores(kinds)
    done = [held.predictions for _, held in kinds]
    moments = np.hstack([np.array([each.mean, each.latent_variance]) for each in done])
    weight = [np.full(len(held.error), share / len(held.error)) for share, held in kinds]
    return np.asarray(np.concatenate(weight) * ordered.true_losses(np.concatenate(rows), moments))


def choose(
    finalists: Sequence[Finalist],
    ordered: OrderedRows,
    data: TrainingData,
    rows: Ints,
    gaps: Gaps | None,
    settings: Settings,
    dispatcher: Dispatcher,
) -> Choice:
    """`data` indexes the ordered rows, and `rows` lists those to hold out alone, the best first."""
    first, more, _ = np.split(rows, np.cumsum(JUDGED_ROWS) * (1 + ordered.is_latent))
    sample, away = HoldOut.at(data, first), gaps.weight if gaps else 0.0
    data = data.with_thinned_copies() if ordered.voids else data
    models = [trial_model(found, ordered, data, settings) for found in finalists]
    bare = folds_of(gaps if len(models) > 1 else None, ordered.rows, ordered.voids)
    folds = dict[Trend, list[Fold]]()
    scores, designs, costs = [], [], []
    hidden = [gaps.rows[fold.sites] for fold in bare] if gaps else []
    cost = _COST / 4 if ordered.is_latent else _COST  # a whole log loss is only some tenths
    for model, found in zip(models, finalists, strict=True):
        if model.trend not in folds:
            under = partial(
                Fold.under,
                trend=model.trend,
                training=model.rows,
                constant_mean=model.data.constant_mean,
            )
            folds[model.trend] = thread_map(under, bare)
        kinds = [(1 - away, hold_out(model, sample, dispatcher))]
        kinds += [(away, hold_out_folds(model, folds[model.trend]))] if bare else []
        scores.append(_scores(ordered, kinds, [sample.rows, *hidden]))
        designs.append(kinds[0][1].predictions.fits.design)
        costs.append(cost * (1 + (model.trend != NoTrend())) * (not found.trend_alone))
    totals, judged = np.sum(scores, axis=1) + costs, [first]
    if bare:  # the errors along a line are alike, so only a sure gain over the plainest counts
        totals += np.linalg.norm(np.array(scores) - scores[0], axis=1)
        judged += hidden
    best = int(np.argmin(totals))
    errors = np.linalg.norm(np.array(scores) - scores[best], axis=1)
    close = np.flatnonzero(totals - totals[best] <= _CLOSE * errors)
    if len(close) > 1 and len(more) and not bare:
        again = HoldOut.at(data, more)
        for k in close:
            kinds = [(1.0, hold_out(models[k], again, dispatcher))]
            score = _scores(ordered, kinds, [again.rows]).sum() + costs[k]
            totals[k] = np.average([totals[k], score], weights=[len(first), len(more)])
        best, judged = int(close[np.argmin(totals[close])]), [first, more]
    return Choice(finalists[best], sample, designs[best], np.concatenate(judged))


def best_inference(
    models: Sequence[LocalModel], choice: Choice, dispatcher: Dispatcher
) -> LocalModel:
    """The first of models that differ only in inference, unless another is surely better."""
    if choice.sample is None or len(models) == 1 or models[0].trend_alone:
        return models[0]
    # The trend is the same for all, so they are judged on what it leaves.
    left, sample = replace(models[0].rows, y=models[0].data.y), replace(choice.sample, gap=0.0)

    def score(model: LocalModel) -> Floats:
        bare = replace(model, rows=left, trend=NoTrend())
        return site_scores([(1.0, hold_out(bare, sample, dispatcher, choice.designs))])

    scores = list(map(score, models))
    return models[int(np.argmax([sure_gain(scores[0], other) for other in scores]))]
