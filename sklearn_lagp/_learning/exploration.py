"""Learns the trend, kernel, scales and nugget: the part of a fit that searches can share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._gp.data import TrainingData
from .._gp.kernel import Freedom, Kernel
from .._inputs.replicates import Observations
from .._model.local import LocalModel
from .._parallel import Dispatcher
from .._trends import ExactTrend, KernelExpansion, NoTrend, SparseTrend, Trend
from .._types import Floats, Ints
from ..inference import GlobalTheta
from ..search import Search
from . import proposals, selection
from .holdouts import HoldOut, hold_out
from .proposals import Proposal

EXACT_ROWS = 1000
_ROWS_FOR_LOCAL_NOISE = 200  # to weight a trend by it
_FLATTERED_ROWS = 8000
_CLOSE = 0.1  # a proposal whose loss is this near the best may win with the real search
_FINALISTS = 3
_MARGIN = 0.03  # of the mean squared error
_ONLY_NOISE = 1e6  # the nugget of local models that just measure the noise that a trend leaves


@dataclass(frozen=True, eq=False)
class Brief:
    """All that exploring is told of the settings. None stands for "auto"."""

    n: int
    search: Search  # the stand-in for the user's
    kernel: str | None
    nugget: float | None
    theta: float | None
    mean: str
    local_nugget: bool
    freedom: Freedom


@dataclass(frozen=True, eq=False)
class Findings:
    kernel: Kernel
    trend: Trend
    residuals: Floats | None  # of the trend
    rng_state: Mapping[str, Any]  # as exploring left it
    trend_alone: bool = False
    sample: HoldOut | None = None  # the rows that finalists were judged on
    design: Ints | None = None  # those rows' designs under the chosen kernel and trend

    @property
    def nbytes(self) -> int:
        parts = [part for part in (self, self.kernel, self.trend, self.sample) if part is not None]
        return sum(getattr(value, "nbytes", 100) for part in parts for value in vars(part).values())


def exact_findings(rows: Observations, name: str | None, rng: np.random.Generator) -> Findings:
    trend = ExactTrend.learn(rows, name, rng)
    kernel = _only_noise(replace(trend.kernel, variance=trend.variance))
    return Findings(kernel, trend, rows.y - trend.mean(rows.X), rng.bit_generator.state, True)


class Explorer:
    """Proposes kernels with and without a trend, and keeps the best on held-out rows."""

    def __init__(
        self,
        rows: Observations,
        data: TrainingData,
        brief: Brief,
        rng: np.random.Generator,
        dispatcher: Dispatcher,
    ) -> None:
        self.rows, self.data, self.brief = rows, data, brief
        self.rng, self.dispatcher = rng, dispatcher
        # Held-out rows to learn from. Fewer for small data, where `fit` must stay cheap.
        self.size = int(np.clip(len(rows.y) // 16, 600, 1500))
        # On few rows a trend fits each row's own y, which flatters it until the finals.
        self.flattered = len(rows.y) < _FLATTERED_ROWS
        self.coarse = HoldOut.draw(data, 2 * self.size // 3, rng)

    def first_guess(self) -> Findings:
        brief = self.brief
        theta = brief.theta or proposals.typical_theta(self.data, self.coarse)
        nugget = 1e-2 if brief.nugget is None else brief.nugget
        thetas = np.full(self.data.X.shape[1], theta)
        kernel = Kernel(brief.kernel or "matern52", thetas, nugget)
        return self._findings(Proposal(kernel, self.data, NoTrend()))

    def explore(self) -> Findings:
        brief, data, rng, freedom = self.brief, self.data, self.rng, self.brief.freedom
        fits = [proposals.coarse_fit(start, self.coarse, freedom) for start in self._starts()]
        fits = _closest(fits, np.inf if self.flattered else _CLOSE)
        pool = HoldOut.draw(data, 5 * self.size, rng)
        sample = proposals.favour_hard_rows(fits[0], pool, self.size, rng)
        any_kernel = brief.kernel is None
        fits = [
            fine for fit in fits for fine in proposals.fine_fits(fit, sample, freedom, any_kernel)
        ]
        finalist, design, error = self._best(fits, sample)
        alone = self._trend_alone(fits, sample, design, error)
        if alone is not None:
            return self._findings(alone, trend_alone=True)
        best = self._safe_in_holes(finalist, fits)
        known = design if best is finalist else None
        if best.kernel.name == "matern12":
            # Its loss is so flat in the scales that sampling noise decides them: use more rows.
            best = proposals.refit(best, HoldOut.draw(data, 8 * self.size, rng), freedom)
        return self._findings(best, sample=sample, design=known)

    def _findings(self, best: Proposal, **more: Any) -> Findings:
        residuals = None if best.trend == NoTrend() else best.data.y
        return Findings(best.kernel, best.trend, residuals, self.rng.bit_generator.state, **more)

    def _starts(self) -> list[Proposal]:
        """Without a trend and with one, as far as the settings allow."""
        brief, data, kernel = self.brief, self.data, self.first_guess().kernel
        starts = [] if brief.mean == "subset" else [Proposal(kernel, data, NoTrend())]
        enough = len(data.X) > (_ROWS_FOR_LOCAL_NOISE if brief.local_nugget else EXACT_ROWS)
        if brief.mean == "subset" or (brief.mean == "auto" and enough):
            trend = SparseTrend.learn(self.rows, brief.kernel, brief.n, self.rng)
            if brief.local_nugget:
                trend = trend.reweighted(self.rows, brief.n, self.rng)
            residuals = replace(data, y=data.y - trend.mean(data.X), constant_mean=False)
            starts.append(Proposal(kernel, residuals, trend))
        return starts

    def _best(self, fits: list[Proposal], sample: HoldOut) -> tuple[Proposal, Ints, float]:
        """Of the closest proposals, the one that errs least with a real search.

        Also its designs and mean squared error.
        """
        close = _closest(fits)[:_FINALISTS]
        if self.flattered and all(fit.trend != NoTrend() for fit in close):
            plain = _closest([fit for fit in fits if fit.trend == NoTrend()])[:1]
            close = close[: _FINALISTS - len(plain)] + plain
        held = [hold_out(self._assemble(fit), sample, self.dispatcher) for fit in close]
        errors = np.array([each.mean_square for each in held])
        # A trend has to earn its place, as it may swing wide outside the data.
        best = int(np.argmin(errors * [1 + _MARGIN * (fit.trend != NoTrend()) for fit in close]))
        return close[best], held[best].predictions.fits.design, float(errors[best])

    def _trend_alone(
        self, fits: list[Proposal], sample: HoldOut, design: Ints, error: float
    ) -> Proposal | None:
        """Local models that barely beat the trend alone are fitting the sample's noise."""
        brief, trended = self.brief, next((fit for fit in fits if fit.trend != NoTrend()), None)
        if (
            trended is None
            or not isinstance(trended.trend, KernelExpansion)
            or not brief.freedom.nugget
        ):
            return None
        alone = replace(trended, kernel=_only_noise(trended.kernel))
        held = hold_out(self._assemble(alone), sample, self.dispatcher, design)
        if not held.mean_square < (1 + _MARGIN) * error:
            return None
        if not brief.freedom.separable:
            return alone
        # Scales learned on noise are arbitrary, so find those along which the noise is alike.
        theta = trended.trend.kernel.theta
        starts = [theta, np.full(len(theta), theta.min())]
        return proposals.best_for_noise(alone, sample, starts, brief.local_nugget)

    def _safe_in_holes(self, best: Proposal, fits: list[Proposal]) -> Proposal:
        """Prefer the roughest kernel where the data has holes, unless it is clearly worse in them.

        Leave-one-out scores say little about holes, into which a smooth kernel carries slopes.
        """
        rough = [fit for fit in _closest(fits, 2 * _CLOSE) if fit.kernel.name == "matern12"]
        if not rough or best.kernel.name == "matern12":
            return best
        edges = selection.rows_beside_holes(best.data, best.kernel.theta, self.rng)
        if edges is None:
            return best
        gaps = HoldOut.draw_gaps(best.data, self.size // 2, self.brief.n, self.rng, edges)
        models = self._assemble(best), self._assemble(rough[0])
        if gaps is None or selection.clearly_better(*models, gaps, self.dispatcher):
            return best
        return rough[0]

    def _assemble(self, proposal: Proposal) -> LocalModel:
        """A one-stage model with the stand-in search, and the scales held as a theta per column."""
        kernel = proposal.kernel
        return LocalModel(
            rows=self.rows,
            data=proposal.data.under(kernel),
            trend=proposal.trend,
            n=self.brief.n,
            stage=1,
            search=self.brief.search,
            inference=GlobalTheta(),
            theta=kernel.theta,
            nugget=kernel.nugget,
        )


def _only_noise(kernel: Kernel) -> Kernel:
    """Tells the local models that the trend leaves only noise, so that they just measure it."""
    variance = max(kernel.variance * kernel.nugget / _ONLY_NOISE, 1e-100)
    return replace(kernel, nugget=_ONLY_NOISE, variance=variance)


def _closest(fits: list[Proposal], within: float = _CLOSE) -> list[Proposal]:
    """Those near the best, best first."""
    fits = sorted(fits, key=lambda fit: fit.loss)
    return [fit for fit in fits if not fit.loss > fits[0].loss + within]
