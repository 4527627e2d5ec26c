"""Fits straight lines and cycles, and keeps those that predict clearly better beyond the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.units import WILD, InputUnits
from .._learning.gaps import VOID_WEIGHT, Gaps
from .._types import Flags, Floats, Ints
from .baseline import Cycle, Regression, by_cycle, features
from .least_squares import Fit, generalised, ordinary
from .screen import CLEAR_GAIN, Screen, Trial

_LEAST_SHARE = 0.02  # of y's variance, that a column's slope must explain
_MOST_BEND = 0.03  # what its square, cube and products with the others may explain, against that
_SURE = 5.0  # standard errors from zero at which a slope is not chance, however rough the field
_LEVELLING = 2.0  # standard errors at which ends that lose half the slope are not chance
_SURE_CYCLE = 7.0  # likewise for a harmonic, which was picked as the largest of many
_WHITENED_ROWS = 2000
_EDGE_SITES = 100
_IGNORING = 1e6  # a theta under which a standardised column has next to no effect


def _straight_columns(Z: Floats, y: Floats) -> Ints:
    """Those whose own effect on y is sizeable, and close to a line."""
    tame = Z.clip(-WILD, WILD)
    fit = ordinary(tame, y)
    left, found = fit.residuals(tame, y), []
    shares = fit.coefficients**2 * tame.var(axis=0)
    sizeable = np.flatnonzero(shares > _LEAST_SHARE * y.var())
    for k in sizeable:
        bends = tame[:, k, None] * np.column_stack([tame[:, sizeable], tame[:, k] ** 2])
        table = np.column_stack([tame[:, sizeable], bends])
        bend = left.var() - ordinary(table, left).residuals(table, left).var()
        bend -= left.var() * bends.shape[1] / len(y)  # so much is explained by chance
        if bend < _MOST_BEND * shares[k] and len(np.unique(Z[:, k])) > 2:
            found.append(k)
    return np.array(found, dtype=np.int64)


def _ends(along: Floats, seen: float, rng: np.random.Generator) -> Gaps:
    """Two folds, each of which shows the share `seen` at one end, and predicts the other third."""
    order = np.argsort(along, kind="stable")
    hidden, sites = [], []
    for rows in order, order[::-1]:
        hidden.append(np.isin(np.arange(len(rows)), rows[int(seen * len(rows)) :]))
        sites.append(np.sort(rng.permutation(rows[2 * len(rows) // 3 :])[:_EDGE_SITES]))
    return Gaps(np.arange(len(order)), hidden, sites, VOID_WEIGHT)


@dataclass(frozen=True, eq=False)
class Terms:
    """A choice of lines and cycles, with a kernel that is tuned to what they leave."""

    columns: Ints
    cycles: Sequence[Cycle]
    trial: Trial


class Regressor:
    """Tries baselines on a screen whose rows are in random order."""

    def __init__(self, screen: Screen, plain: Trial, rng: np.random.Generator) -> None:
        self.with_voids, self.screen, self.rng = screen, replace(screen, gaps=None), rng
        self.units = InputUnits.standard(screen.rows.X)
        self.Z = self.units.apply(screen.rows.X)  # the baseline's own coordinates
        self.rows = replace(screen.rows, X=plain.proposal.data.X)  # in the kernel's
        self.plain = Terms(np.empty(0, dtype=np.int64), (), plain)

    def _table(self, columns: Ints, cycles: Sequence[Cycle]) -> Floats:
        return features(self.Z.clip(-WILD, WILD), columns, cycles)

    def tuned(self, columns: Ints, cycles: Sequence[Cycle], voids: bool = False) -> Terms:
        """A slope's standard error needs a kernel that also suits any `voids`."""
        screen = self.with_voids if voids else self.screen
        table, y = self._table(columns, cycles), self.rows.y
        left = ordinary(table, y).residuals(table, y)
        # Without its cycles a series is mostly noise, and tuning can lose its way from one start.
        starts = [None, self.plain.trial.kernel] if cycles else [None]
        trials = [screen.trial(self.rows.X, left, start) for start in starts]
        return Terms(columns, cycles, min(trials, key=lambda trial: trial.scores.sum()))

    def _fit(self, terms: Terms, rows: Ints, count: int = _WHITENED_ROWS) -> Fit:
        table = self._table(terms.columns, terms.cycles)[rows]
        return generalised(self.rows.take(rows), table, terms.trial.kernel, count)

    def _beyond(self, terms: Terms, gaps: Gaps, drift: Floats | float) -> Trial:
        """Its score among the rows and at the far ends, where it has not seen the rows."""
        screen, folds = replace(self.screen, gaps=gaps), []
        table, rows = (
            self._table(terms.columns, terms.cycles),
            replace(self.rows, y=self.rows.y - drift),
        )
        for fold in screen.folds(rows.X, rows.y):
            y = rows.y - rows.y[fold.seen].mean()
            if table.size:
                seen, kernel = fold.seen, terms.trial.kernel
                fit = generalised(rows.take(seen), table[seen], kernel, _WHITENED_ROWS // 2)
                y = fit.residuals(table, rows.y)
            folds.append(fold.leaving(y))
        return screen.judged(replace(terms.trial.proposal, folds=folds))

    def _carries_on(
        self, more: Terms, fewer: Terms, along: Floats, seen: float, drift: Floats | float = 0.0
    ) -> bool:
        """Whether it scores clearly better, and not by luck at one end alone."""
        gaps = _ends(along, seen, self.rng)
        new, old = self._beyond(more, gaps, drift), self._beyond(fewer, gaps, drift)
        ends = np.array_split((old.scores - new.scores)[len(new.errors) :], 2)
        return new.gain_over(old) > CLEAR_GAIN and all(end.sum() > 0 for end in ends)

    def _drift(self, terms: Terms, k: int) -> Floats:
        """A cubic in the column. A bend in the trend would swamp a cycle's gain at the far ends."""
        cubic = np.vander(self.Z[:, k].clip(-WILD, WILD), 4)[:, :3]
        fit = ordinary(np.hstack([cubic, self._table(terms.columns, terms.cycles)]), self.rows.y)
        return np.asarray(cubic @ fit.coefficients[:3])

    def _sure_cycles(self, terms: Terms) -> list[Cycle]:
        """Those with a harmonic that the field which they leave could hardly have made."""
        fit = self._fit(terms, np.arange(len(self.Z)), 2 * _WHITENED_ROWS)
        sizes = fit.coefficients / (np.linalg.norm(fit.errors, axis=1) + 1e-300)
        pairs = by_cycle(sizes, terms.columns, terms.cycles)
        return [cycle for cycle, own in pairs if np.hypot(*np.split(own, 2)).max() > _SURE_CYCLE]

    def _level_off(self, terms: Terms, slopes: Floats) -> Flags:
        """The columns whose effect is an S: nearly straight, but flat toward both ends."""
        x, lines = self.Z[:, terms.columns].clip(-WILD, WILD), len(terms.columns)
        curves = np.cos(np.pi * (x - x.min(axis=0)) / np.ptp(x, axis=0))  # level at the ends
        table = np.hstack([self._table(terms.columns, terms.cycles), curves])
        fit = generalised(self.rows, table, terms.trial.kernel, _WHITENED_ROWS)
        lost = (slopes - fit.coefficients[:lines]) * np.sign(slopes)
        doubt = _LEVELLING * np.linalg.norm(fit.errors[:lines], axis=1)
        return np.asarray(lost > np.maximum(np.abs(slopes) / 2, doubt))

    def choose(self, cycles: Sequence[Cycle]) -> Terms:
        """Those of the cycles that carry on, and then any lines."""
        best, everyone, y = self.plain, np.arange(len(self.Z)), self.rows.y
        waves = self._table(best.columns, cycles)
        columns = _straight_columns(self.Z, ordinary(waves, y).residuals(waves, y) if cycles else y)
        kept: list[Cycle] = []
        for k in dict.fromkeys(cycle.column for cycle in cycles):
            # A drift would swamp the errors at the ends, so both sides get the lines.
            more = self.tuned(columns, [*kept, *(each for each in cycles if each.column == k)])
            more = replace(more, cycles=self._sure_cycles(more))
            if len(more.cycles) > len(kept):
                fewer = self.tuned(columns, kept) if len(columns) or kept else best
                if self._carries_on(more, fewer, self.Z[:, k], 2 / 3, self._drift(more, k)):
                    kept = list(more.cycles)
        best = self.tuned(best.columns, kept) if kept else best
        while len(columns):
            terms = self.tuned(columns, best.cycles, voids=True)
            fit = self._fit(terms, everyone)
            slopes, errors = fit.coefficients[: len(columns)], fit.errors[: len(columns)]
            sure = np.abs(slopes) > _SURE * np.linalg.norm(errors, axis=1)
            sure &= ~self._level_off(terms, slopes)
            if sure.all():
                along = self.Z[:, columns] @ slopes
                alike = best
                if self.with_voids.gaps is not None:
                    alike = self.tuned(best.columns, best.cycles, voids=True)
                return terms if self._carries_on(terms, alike, along, seen=1 / 3) else best
            columns = columns[sure]
        return best

    def _purely_linear(self, terms: Terms) -> Terms:
        """With a kernel that ignores the straight columns, if that is no worse.

        What least squares leaves of a slope makes its column seem to matter, and a column that
        matters hides its own slope.
        """
        theta, y = terms.trial.kernel.theta.copy(), self.rows.y
        theta[terms.columns] = np.maximum(theta[terms.columns], _IGNORING)
        kernel = replace(terms.trial.kernel, theta=theta)
        table = self._table(terms.columns, terms.cycles)
        left = generalised(self.rows, table, kernel, _WHITENED_ROWS).residuals(table, y)
        trial = self.with_voids.trial(self.rows.X, left, kernel)
        return terms if terms.trial.gain_over(trial) > 0 else replace(terms, trial=trial)

    def baseline(self, terms: Terms, X: Floats, y_width: float) -> Regression:
        """Fitted to the whole screen. `X` spans the box of all the training rows."""
        count, lines = len(self.Z), len(terms.columns)
        terms = self._purely_linear(terms) if lines else terms
        fit = self._fit(terms, np.arange(count), count)
        slopes = fit.coefficients[:lines]
        # As far as parts of the data disagree about the slopes, they may not carry on.
        order = np.argsort(self.Z[:, terms.columns] @ slopes, kind="stable")
        low, high = (self._fit(terms, np.sort(half)) for half in np.array_split(order, 2))
        errors = np.column_stack([fit.errors, high.coefficients - low.coefficients])[:lines]
        box = self.units.apply(np.array([X.min(axis=0), X.max(axis=0)]))[:, terms.columns]
        box = box.clip(-WILD, WILD)
        return Regression(
            self.units,
            terms.columns,
            tuple(terms.cycles),
            fit.coefficients * y_width,
            box,
            errors * y_width,
        )
