"""Holds out the rows of one output, to choose among its models and to calibrate the joint one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._data.dataset import Dataset, is_learnable
from ..._gp.spacing import duplicate_radius
from ..._model.chained import Chained
from ..._model.target import Target
from ..._types import Floats, Ints
from ..kernel.ordering import OrderedRows
from ..settings import Settings
from ..validation.folds import FOLD_ROWS, Folds, balls, folds_like
from ..validation.held_out import CALIBRATION_ROWS, BlockedValidation, LeaveOneOut, Validation
from ..validation.layout import layout_of
from .chaining import fit_chained
from .gain import LEAST_GAIN, CokrigingGain
from .likelihood import Stacked

_COMPARED_ROWS = 400  # at which an output's models meet
_DENSER = 2  # times an output's rows: one with fewer is hardly better known at a new place


class Trial:
    """`own` is the output's separate model, `given` its data, and `output` its joint number."""

    def __init__(
        self, own: Target, given: Dataset, stacked: Stacked, output: int, settings: Settings
    ) -> None:
        self.own, self.given, self.stacked, self.settings = own, given, stacked, settings
        self.order = stacked.orders[output]
        self.censored_share = np.mean(given.filled("censored")[own.labels >= 0] != 0)
        self.is_learnable = is_learnable(y := stacked.rows.y[self.order])
        #: Only where `fit` is free to choose, and has the rows to, may it keep its own model.
        self.must_cokrige = settings.mean != "auto" or bool(np.ptp(y) and not self.is_learnable)
        folds = None if given.groups is None else self.validation[0].folds
        self.groups = folds if folds and folds.line_of else None  # the folds that hide whole ones

    @cached_property
    def validation(self) -> tuple[Validation, Folds | None]:
        """It imitates the output's gaps, and hides the other outputs at its places or groups.

        Also the same folds for its separate model.
        """
        stacked, order, cells = self.stacked, self.order, np.sort(self.order)
        rng, within = np.random.default_rng([self.settings.seed, 9]), np.searchsorted(cells, order)
        rows = stacked.rows.take(cells).at(stacked.rows.X[cells, :-1])
        layout, none = layout_of(OrderedRows(rows, within, False), self.settings, rng), order[:0]
        own = folds_like(layout, within, none, rng) or balls(layout.data, within, none, rng)
        if (folds := own and own.renumbered(cells)) is not None:
            sample, hidden = np.union1d(folds.rows, stacked.order[:FOLD_ROWS]), []
            for gone in (folds.rows[each] for each in folds.hidden):
                hidden.append(np.isin(sample, stacked.data.at_same_place(gone)))
                if (groups := stacked.rows.groups) is not None and folds.line_of:
                    hidden[-1] |= np.isin(groups[sample], groups[gone])
            sites = [np.searchsorted(sample, folds.rows[each]) for each in folds.sites]
            folds = Folds(sample, hidden, sites, folds.weight, folds.line_of)
        alone = LeaveOneOut.at(stacked.data, order[-CALIBRATION_ROWS:])
        return Validation(replace(layout, data=stacked.data), alone, folds, rng), own

    def favours(self, view: Target, expected: CokrigingGain) -> bool:
        """Over its own model. Held-out rows cannot show the gain beyond a limit."""
        folds = self.groups
        rows = view.numbers.first(folds.site_rows if folds else self.order[-_COMPARED_ROWS:])
        own = self._errors(self.own, rows, folds and self.validation[1])
        unseen = expected.where_missing + self.censored_share * expected.at_new_places
        return bool(_gain(self._errors(view, rows, folds), own)[0] + unseen > LEAST_GAIN)

    def better_chain(self, apart: Sequence[Target], best: Target, credit: float) -> Chained | None:
        """If one beats the `best` by Schwarz's penalty and by two standard errors.

        Under groups, its further inputs would give a hidden group away.
        """
        least, own = _DENSER * len(self.order), self.own
        sources = {k: each for k, each in enumerate(apart) if len(each.predictor.rows.y) >= least}
        if not (sources and self.is_learnable and self.settings.seeks_baseline) or self.groups:
            return None
        rival = fit_chained(self.given, sources, self.settings)
        rows = own.numbers.first(np.searchsorted(np.sort(self.order), self.order[-_COMPARED_ROWS:]))
        rows = rows[rival.labels[rows] >= 0]
        gain, error = _gain(self._errors(rival, rows, None), self._errors(best, rows, None))
        count = len(self.order) * (1 - self.censored_share) + 1
        size = 0 if rival.estimates is None else rival.estimates.errors.shape[1]
        return (
            rival if gain - credit - 2 * error - size * np.log(count) / count > LEAST_GAIN else None
        )

    def _errors(self, target: Target, rows: Ints, folds: Folds | None) -> Floats:
        """Weighted, at these training `rows`, which are the sites of any `folds`.

        A bound is missed only from its wrong side: a pseudo-observation would favour its own model.
        """
        predictor, distinct, at_rows = (
            target.predictor,
            target.labels[rows],
            target.baseline_at_rows,
        )
        if folds is None:
            sample = LeaveOneOut(distinct, duplicate_radius(predictor.data))
            held = sample.hold_out(predictor, self.settings.dispatcher, target.corrections)
        else:
            held = BlockedValidation(folds, predictor).hold_out(predictor, target.corrections)
        error, unit = held.error * target.output.width, self.own.output.width
        if not target.is_latent:
            return np.asarray(error / unit * np.sqrt(held.weight))
        mean = target.output.restore(held.moments.mean)
        mean += 0 if at_rows is None else at_rows[target.numbers.among_kept(distinct)]
        data = target.observation.forward(self.given.take(rows))
        side = data.filled("censored")
        return np.asarray(np.where(side, np.maximum(side * (data.y - mean), 0), error) / unit)


def _gain(errors: Floats, others: Floats) -> tuple[float, float]:
    """The log of the others' squares over those of the `errors`; and its standard error."""
    first, second = errors**2 + 1e-30, others**2 + 1e-30
    error = np.linalg.norm(first / first.sum() - second / second.sum())
    return float(np.log(second.sum() / first.sum())), float(error)
