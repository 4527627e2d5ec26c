"""Builds every model: those of `fit`, `partial_fit` and joint fits, and those that they compare."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from .._baselines.bumps import Bumps
from .._data.dataset import Dataset
from .._gp.data import TrainingData
from .._gp.kernel import Kernel
from .._inputs.frames import UNSEEN
from .._model.target import Target
from .._predictors.base import Method
from .._predictors.corrections import Corrections
from .._predictors.guards import Guards, Novelty
from .._predictors.line_distance import LineDistance
from .._predictors.moments import MEAN
from .._predictors.pointwise import GlobalPredictor, LocalPredictor, PointwisePredictor
from .._trends import NoTrend, Trend
from .._types import Floats, Ints
from ..search import NearestNeighborSearch
from .calibration.gaussian import calibrate
from .calibration.latent import calibrate_latent
from .level import NO_SIGNAL, level_errors
from .outliers.gross import are_lone
from .patches import with_patches
from .settings import Settings
from .validation.held_out import Validation
from .validation.novelty import reach_of

_LONE = 1e-10  # the trust in a lone extreme row: the mean meets it, and moves nowhere else


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model: a global trend or none, and a kernel for what it leaves."""

    kernel: Kernel
    trend: Trend = field(default_factory=NoTrend)
    residuals: Floats | None = None  # of the trend
    kind: type[PointwisePredictor] = LocalPredictor
    scored: Ints | None = None  # rows that tuned it, beyond those that tuned the kernel of y
    local_level: bool = False  # whether each design estimates a level, whatever the rows say

    @property
    def is_local(self) -> bool:
        return self.kind is LocalPredictor

    @property
    def has_local_signal(self) -> bool:
        return self.is_local and (self.residuals is not None or self.kernel.nugget < NO_SIGNAL)


def assemble(
    candidate: Candidate,
    rows: Dataset,
    data: TrainingData,
    method: Method,
    theta: float | Floats,
    lines: LineDistance | None = None,
) -> PointwisePredictor:
    """`data` indexes the `rows`, in whose units the candidate and `theta` are."""
    kernel = candidate.kernel
    data = data.with_y(data.y, constant_mean=True) if candidate.local_level else data
    data = data if candidate.residuals is None else data.with_y(candidate.residuals)
    if candidate.kind is GlobalPredictor:  # its designs only measure the noise
        method = replace(method, search=NearestNeighborSearch())
    data = data.under(kernel, theta)
    return candidate.kind(rows, data, candidate.trend, method, theta, kernel.nugget, lines)


def complete(
    target: Target, validation: Validation | None, data: Dataset, settings: Settings
) -> None:
    """Gives a target whatever the settings ask for around its predictor, in the order needed.

    `data` holds its kept rows, in the user's X. Without a `validation`, nothing more is learned.
    """
    if not settings.all_fixed:
        guards = guards_of(target, _novelties(target, settings.categorical))
        target.corrections = Corrections(guards=guards)
    if settings.patches:
        target.predictor = with_patches(target, validation, settings.dispatcher)
    if settings.calibrate and validation is not None:
        (calibrate_latent if target.is_latent else calibrate)(target, validation, data, settings)
        target.reach = reach_of(target, data.X, validation.sample, validation.folds)
    add_offsets(target, settings)


def guards_of(target: Target, novelties: tuple[Novelty, ...]) -> Guards:
    """They add no variance for extrapolating in a linear or categorical column."""
    straight: Any = [] if target.baseline is None else target.baseline.straight_columns
    columns = np.union1d(straight, [each.column for each in novelties]).astype(np.int64)
    return Guards.of(target.own_rows, columns, novelties)


def _novelties(target: Target, categorical: Ints) -> tuple[Novelty, ...]:
    """What an unseen category adds to the variance.

    A GP under the kernel of y allows for that itself. Local GPs on a trend's residuals do not, and
    one category shows nothing of the others, which may differ as much as y does.
    """
    X, novelties = target.predictor.rows.X, []
    site = target.inputs.restore(X[:1])
    site[:, categorical] = UNSEEN
    for k in categorical.tolist():
        variance = float(not np.ptp(X[:, k]))
        if not variance and target.sole_trend is None and target.predictor.trend.name is not None:
            kernel = target.kernel
            variance = kernel.variance * sum(term.share for term in kernel.terms if term.ratio[k])
        novelties.append(Novelty(k, float(target.inputs.apply(site)[0, k]), variance))
    return tuple(novelties)


def add_offsets(target: Target, settings: Settings) -> None:
    """The level's error; and bumps, from what the rest predicts at rows kept from it."""
    target.level_errors = None if settings.mean == "zero" else level_errors(target)
    if aside := [each for each in (target.extremes, target.suspects) if each is not None]:
        rows, categorical = reduce(Dataset.followed_by, aside), settings.categorical
        excess = rows.y - target.predict(rows.X, MEAN, settings.dispatcher, bumps=False).mean
        kept, y = target.distinct_inputs(categorical), target.output.restore(target.own_rows.y)
        own, deviation = np.arange(len(excess)), np.append(excess, y - np.median(y))
        trust = np.where(are_lone(np.vstack([rows.X, kept]), deviation, own, categorical), _LONE, 1)
        trust[len(target.extremes.y) if target.extremes else 0 :] = 0
        target.bumps = Bumps.of(kept, rows.X, excess, trust, categorical)
