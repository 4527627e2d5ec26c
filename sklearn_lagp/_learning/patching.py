"""Gives a model patches, with cells of the shape that comes nearest to single sites' answers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._gp.data import Sites
from .._model.local import LocalModel
from .._model.results import Request
from .._parallel import Dispatcher
from .._patches import PatchedModel
from .._types import Floats
from .folds import folds_for
from .gaps import Gaps
from .holdouts import HoldOut, hold_out, hold_out_folds

# Further halvings. A cell in a void is as wide as the void, however few rows it holds; and under
# several terms, a design serves a smaller region.
_VOID_SPLITS, _TERM_SPLITS = 3, 2
_JUDGED_ROWS = 300
_SAME_SHAPE = 3.0  # halving leaves sides within 2 of each other, so shapes this near cut alike


def with_patches(
    model: LocalModel,
    rng: np.random.Generator | None,
    gaps: Gaps | None,
    dispatcher: Dispatcher,
    output: int | None = None,
) -> PatchedModel:
    """Without `rng`, nothing is learned. A model of several outputs needs the `output` to predict.

    Cells are cubes in the main term's lengthscales. But further terms can make designs long and
    thin in those, so cells shaped like the designs are tried too. They are judged by their distance
    from single sites' predictions, which is far less noisy than their errors.
    """
    stretches = [np.ones(model.data.X.shape[1])]
    splits = _VOID_SPLITS * model.has_voids + _TERM_SPLITS * bool(model.data.terms)
    splits *= not model.trend_alone
    if rng is None or not model.data.terms or output is not None:
        return PatchedModel.of(model, stretches[0], splits, output)
    sample = HoldOut.draw(model.data, _JUDGED_ROWS, rng)
    folds = folds_for(model, gaps and gaps.every(2))
    among = sample.sites(model.data, model.theta, model.nugget)
    away = [(fold.confine(model), model.sites_at(fold.rows.X[fold.sites])) for fold in folds]
    for parts in filter(None, ([(model, among)], away)):
        stretch = _isotropic_stretch(parts)
        if all(np.ptp(np.log(stretch / each)) > np.log(_SAME_SHAPE) for each in stretches):
            stretches.append(stretch)
    share = gaps.weight if gaps and folds else 0.0

    def errors(each: LocalModel) -> list[Floats]:
        found = [hold_out(each, sample, dispatcher).error]
        return [*found, hold_out_folds(each, folds).error] if folds else found

    def excess(patched: PatchedModel) -> float:
        """What patches would add to the squared error, as a share, if single sites were ideal."""
        pairs = zip(errors(patched), single, (1 - share, share), strict=False)
        return sum(w * float(np.sum((a - b) ** 2) / (b @ b + 1e-300)) for a, b, w in pairs)

    models = [PatchedModel.of(model, each, splits) for each in stretches]
    if len(models) == 1:
        return models[0]
    single = errors(model)
    return min(models, key=excess)


def _isotropic_stretch(parts: Sequence[tuple[LocalModel, Sites]]) -> Floats:
    """The stretch under which the sites' kriging weights reach equally far in every column."""
    reach = np.zeros(parts[0][1].X.shape[1])
    for model, sites in parts:
        fits = model.fit_sites(sites, Request(variance=False, weights=True))
        steps = np.abs(model.data.X[fits.design] - sites.X[:, None])
        reach += (np.abs(np.asarray(fits.weights))[:, :, None] * steps).sum(axis=(0, 1))
    if not reach.any():
        return np.ones(len(reach))
    return np.asarray(reach.max() / np.maximum(reach, 1e-6 * reach.max()))
