"""Turns the chosen finalist into a model, and calibrates it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._gp.data import TrainingData
from .._model.calibration import Calibration
from .._model.local import LocalModel
from .._parallel import Dispatcher
from .._trends import TREND_VARIANCE_INFLATION, ExactTrend, NoTrend, SparseTrend
from .._types import Flags, Floats, Ints
from ..inference import GlobalFit, GlobalTheta, ThetaRange
from ..search import NearestNeighborSearch
from .calibrating import CALIBRATION_ROWS, Checks, Refit, calibrate
from .estimates import Estimates
from .finalists import Finalist, finalists_of
from .fisher import Fit
from .gaps import Gaps, balls, gaps_like
from .holdouts import HoldOut, has_near_copies
from .layout import Layout
from .likelihood import ScaleBounds
from .ordering import OrderedRows
from .patching import with_patches
from .selection import Choice, best_inference, choose
from .settings import Settings


@dataclass(frozen=True, eq=False)
class Learned:
    """All that is learned before local theta, and that the fits of a grid search can share."""

    ordered: OrderedRows
    data: TrainingData  # indexes the ordered rows
    layout: Layout
    choice: Choice
    tuned: Flags  # whether each row has had a say in the model
    estimates: Estimates | None = None
    gaps: Gaps | None = None  # the one blocked hold-out
    theta_scale_bounds: ScaleBounds = (0.0, np.inf)

    @classmethod
    def fixed(cls, ordered: OrderedRows, finalist: Finalist) -> Learned:
        """With nothing to choose."""
        data = TrainingData.of(ordered.rows, ordered.constant_mean)
        nobody = np.zeros(len(data.X), dtype=bool)
        return cls(ordered, data, Layout(data, ordered.groups), Choice(finalist), nobody)

    @classmethod
    def of(
        cls,
        fit: Fit,
        ordered: OrderedRows,
        layout: Layout,
        settings: Settings,
        dispatcher: Dispatcher,
    ) -> Learned:
        """`fit` holds the kernel of y. No seed has a say, so that a fit can be repeated."""
        rng, tuned = np.random.default_rng(0), np.zeros(len(ordered.rows.y), bool)
        ordered = replace(ordered, voids=layout.has_voids and not settings.all_fixed)
        data = TrainingData.of(ordered.rows, ordered.constant_mean, like=layout.data)
        finalists, exact = finalists_of(fit, ordered, settings)
        for scored in fit.likelihood.scored, *(each.scored for each in finalists):
            tuned[[] if scored is None else scored] = True
        required = max((each.trend.fitted_rows for each in finalists), key=len)
        gaps = gaps_like(layout, ordered.order, required, rng)
        choice = Choice(finalists[0])
        if len(finalists) > 1 or not choice.finalist.trend_alone:
            rows, some = _fresh_first(ordered.tuning, tuned), gaps and gaps.every(3)
            choice = choose(finalists, ordered, data, rows, some, settings, dispatcher)
            tuned[choice.judged] = True
        fit = exact if isinstance(choice.finalist.trend, ExactTrend) else fit
        scale_bounds = fit.space.theta_scale_bounds(choice.finalist.kernel)
        return cls(ordered, data, layout, choice, tuned, Estimates.of(fit), gaps, scale_bounds)

    def model(
        self, settings: Settings, classic: ThetaRange | None, dispatcher: Dispatcher
    ) -> tuple[LocalModel, Floats]:
        """With one theta, and not yet calibrated. Also the lengths that divide its inputs."""
        found, rows = self.choice.finalist, self.ordered.rows
        theta = settings.inference.first_theta(classic)
        kernel, trend, voids = found.kernel, found.trend, self.layout.has_voids
        y = rows.y if found.residuals is None else found.residuals.copy()
        constant_mean = trend == NoTrend() and self.ordered.constant_mean
        if settings.learn_scales:
            theta = theta or 1.0
            lengths = np.sqrt(kernel.theta / theta)
            lengths[-1] = lengths[-1] if kernel.outputs == 1 else 1
            rows, trend = replace(rows, X=rows.X / lengths), trend.rescaled(lengths)
            data = TrainingData.of(replace(rows, y=y), constant_mean)
        else:
            theta, lengths = theta or float(kernel.theta[0]), np.ones(len(kernel.theta))
            data = replace(self.data, y=y, constant_mean=constant_mean)
        data = data.with_thinned_copies() if self.ordered.voids and not found.trend_alone else data
        if settings.learn_scales and not (settings.all_fixed or self.ordered.voids):
            settings = settings.with_small_pool()
        sparse_alone = found.trend_alone and isinstance(trend, SparseTrend)
        model = LocalModel(
            rows=rows,
            data=replace(data.under(kernel), approximate=not settings.all_fixed),
            trend=trend,
            n=settings.n,
            stage=settings.stage,
            search=NearestNeighborSearch() if sparse_alone else settings.search,
            inference=GlobalTheta(),
            theta=theta,
            nugget=kernel.nugget,
            trend_alone=found.trend_alone,
            trend_doubt=TREND_VARIANCE_INFLATION
            if isinstance(trend, SparseTrend) and kernel.outputs == 1
            else 1.0,
            has_voids=voids,
            line_metric=self.layout.line_metric(data.X) if settings.is_numeric else None,
            is_exact_gp=isinstance(trend, ExactTrend),
        )
        fit = GlobalFit(
            theta, kernel.nugget, settings.local_nugget, classic, self.theta_scale_bounds
        )
        models = [replace(model, inference=each) for each in settings.inference.finalists(fit)]
        # Pseudo-observations say too little of theta for any but the firmest prior.
        return best_inference(
            models[: 1 if settings.latent else None], self.choice, dispatcher
        ), lengths

    def with_patches(self, model: LocalModel, seed: int, dispatcher: Dispatcher) -> LocalModel:
        rng = None if self.estimates is None else np.random.default_rng([seed, 4])
        return with_patches(model, rng, self.gaps, dispatcher)

    def calibrate(
        self, model: LocalModel, refit: Refit | None, seed: int, dispatcher: Dispatcher
    ) -> tuple[Calibration, Checks]:
        """The checks are of the rows that had no say in the model, unless it needed them all."""
        learned = 0 if self.estimates is None else self.estimates.errors.shape[1]
        arguments = self.layout, *self.to_hold_out(model, seed), self.tuned, learned
        return calibrate(model, *arguments, dispatcher, refit)

    def to_hold_out(
        self, model: LocalModel, seed: int, most: int = CALIBRATION_ROWS
    ) -> tuple[HoldOut, Gaps | None]:
        """Rows to hold out alone, and gaps."""
        order, rng = self.ordered.order, np.random.default_rng([seed, 9])
        count = len(order) if len(order) <= most else len(order) // 2  # a fair sample
        sample = HoldOut.at(model.data, order[-min(count, most) :])
        # Rows that only the learned scales bring together are true neighbours, not near-copies.
        sample = sample if has_near_copies(self.data) else replace(sample, gap=0.0)
        gaps = self.gaps or gaps_like(self.layout, order, model.trend.fitted_rows, rng)
        return sample, gaps or balls(model.data, order, model.trend.fitted_rows, rng)


def _fresh_first(order: Ints, tuned: Flags) -> Ints:
    """From the end of the order, where it is random; and those that have tuned nothing first."""
    return np.asarray(order[::-1][np.argsort(tuned[order[::-1]], kind="stable")])
