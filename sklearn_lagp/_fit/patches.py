"""Gives a predictor patches, in the shape of cell that comes nearest to single sites' answers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._model.target import Target
from .._parallel import Dispatcher
from .._predictors.base import Predictor
from .._predictors.moments import DESIGNS
from .._predictors.patched import PatchedPredictor
from .._types import Floats
from .validation.held_out import LeaveOneOut, Validation

# Further halvings. A cell in a gap is as wide as the gap, however few rows it holds; and under
# several terms, a design serves a smaller region.
_GAP_SPLITS, _TERM_SPLITS = 3, 2
_JUDGED_ROWS = 300
_SAME_SHAPE = 3.0  # halving leaves sides within 2 of each other, so shapes this near cut alike


def with_patches(
    target: Target, validation: Validation | None, dispatcher: Dispatcher
) -> PatchedPredictor:
    """Without a `validation`, nothing is learned.

    Cells are cubes in the main term's lengthscales. But further terms can make designs long and
    thin in those, so cells shaped like the designs are tried too. They are judged by their distance
    from single sites' predictions, which is far less noisy than their errors.
    """
    base, output = target.predictor.pointwise, target.inputs.output
    stretches, local = [np.ones(base.data.X.shape[1])], target.sole_trend is None
    splits = (_GAP_SPLITS * (base.lines is not None) + _TERM_SPLITS * bool(base.data.terms)) * local
    patched = partial(PatchedPredictor.from_saved, base, splits=splits, output=output)
    if validation is None or not (local and base.data.terms) or output is not None:
        return patched(stretch=stretches[0])
    sample = LeaveOneOut.draw(base.data, _JUDGED_ROWS, validation.rng)
    folds = validation.folds if validation.layout.has_gaps else None
    blocked, share = folds and validation.blocked(base).every(2), folds.weight if folds else 0
    kinds = [([(base, base.data.X[sample.rows])], sample.radius)]
    for parts, radius in kinds + ([(blocked.confined(base), -1.0)] if blocked else []):
        stretch = _isotropic_stretch(parts, radius)
        if all(np.ptp(np.log(stretch / each)) > np.log(_SAME_SHAPE) for each in stretches):
            stretches.append(stretch)
    if len(stretches) == 1:
        return patched(stretch=stretches[0])

    def errors(each: Predictor) -> list[Floats]:
        among = sample.hold_out(each, dispatcher).error
        return [among, blocked.hold_out(each).error] if blocked else [among]

    def excess(each: PatchedPredictor) -> float:
        """What patches would add to the squared error, as a share, if single sites were ideal."""
        pairs = zip(errors(each), single, (1 - share, share), strict=False)
        return sum(w * float(np.sum((a - b) ** 2) / (b @ b + 1e-300)) for a, b, w in pairs)

    single = errors(base)
    return min((patched(stretch=each) for each in stretches), key=excess)


def _isotropic_stretch(parts: Sequence[tuple[Predictor, Floats]], radius: float) -> Floats:
    """The stretch under which the sites' kriging weights reach equally far in every column."""
    reach = np.zeros(parts[0][1].shape[1])
    for predictor, X in parts:
        out = predictor.predict(X, DESIGNS | {"weights"}, radius)
        steps = np.abs(predictor.data.X[out.design] - X[:, None])
        reach += (np.abs(out.weights)[:, :, None] * steps).sum(axis=(0, 1))
    if not reach.any():
        return np.ones(len(reach))
    return np.asarray(reach.max() / np.maximum(reach, 1e-6 * reach.max()))
