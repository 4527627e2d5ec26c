"""Gives a model patches, with cells of the shape that predicts held-out rows best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._gp.data import Sites
from .._model.local import LocalModel
from .._model.results import Request
from .._parallel import Dispatcher
from .._patches import PatchedModel
from .._types import Floats
from .folds import folds_for
from .gaps import gaps_like
from .holdouts import HoldOut
from .layout import Layout
from .selection import Judge

_VOID_SPLITS = 3  # a cell in a void is as wide as the void, however few rows it holds
_FINER = 2  # further halvings that are tried under a kernel of several terms
_JUDGED_ROWS, _MEASURED_ROWS = 800, 200
_SAME_SHAPE = 3.0  # halving leaves sides within 2 of each other, so shapes this near cut alike


def with_patches(
    model: LocalModel, layout: Layout | None, rng: np.random.Generator, dispatcher: Dispatcher
) -> PatchedModel:
    """Without a `layout`, nothing is learned.

    Cells are cubes in the main term's lengthscales. But further terms can make designs long and
    thin in those, so cells shaped like the designs are tried too, and smaller ones.
    """
    stretches = [np.ones(model.data.X.shape[1])]
    splits = _VOID_SPLITS * (model.has_voids and not model.trend_alone)
    if layout is None or not model.data.terms:
        return PatchedModel.of(model, stretches[0], splits)
    sample = HoldOut.draw(model.data, _JUDGED_ROWS, rng)
    gaps = gaps_like(layout, model.trend.fitted_rows, rng)
    folds = folds_for(model, gaps and gaps.halved())
    among = sample.thinned(_MEASURED_ROWS).sites(model.data, model.theta, model.nugget)
    away = [(fold.confine(model), model.sites_at(fold.rows.X[fold.sites])) for fold in folds]
    for parts in filter(None, ([(model, among)], away)):
        stretch = _rounding_designs(parts)
        if all(np.ptp(np.log(stretch / each)) > np.log(_SAME_SHAPE) for each in stretches):
            stretches.append(stretch)
    models = [PatchedModel.of(model, stretch, splits) for stretch in stretches]
    judge = Judge(sample, gaps.weight if gaps else 0.0, dispatcher)
    best = judge.first_unless_beaten(models, folds) if len(models) > 1 else models[0]
    return judge.first_unless_beaten([best, replace(best, splits=splits + _FINER)], folds)


def _rounding_designs(parts: Sequence[tuple[LocalModel, Sites]]) -> Floats:
    """The stretch under which the sites' kriging weights reach equally far in every column."""
    reach = np.zeros(parts[0][1].X.shape[1])
    for model, sites in parts:
        fits = model.fit_sites(sites, Request(variance=False, weights=True))
        steps = np.abs(model.data.X[fits.design] - sites.X[:, None])
        reach += (np.abs(np.asarray(fits.weights))[:, :, None] * steps).sum(axis=(0, 1))
    if not reach.any():
        return np.ones(len(reach))
    return np.asarray(reach.max() / np.maximum(reach, 1e-6 * reach.max()))
