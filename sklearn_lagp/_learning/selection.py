"""Scores whole models, with a real search, to choose among them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._model.local import LocalModel
from .._parallel import Dispatcher
from .._types import Floats, Ints
from .folds import Fold
from .holdouts import HoldOut, hold_out, hold_out_folds
from .scoring import site_scores, sure_gain

#: The designs of the sites among the rows, and of those away from them. None where not known.
Designs = tuple[Ints | None, Ints | None]


@dataclass(frozen=True, eq=False)
class Judge:
    """The held-out sites on which models are compared."""

    sample: HoldOut
    away: float  # the folds' share of the score
    dispatcher: Dispatcher

    def scores(
        self, model: LocalModel, folds: Sequence[Fold], designs: Designs = (None, None)
    ) -> tuple[Floats, Designs]:
        """Each site's part of the score, and the designs. Those given replace the first search."""
        kinds = [(1 - self.away, hold_out(model, self.sample, self.dispatcher, designs[0]))]
        if folds:
            kinds.append((self.away, hold_out_folds(model, folds, designs[1])))
        found = [held.predictions.fits.design for _, held in kinds]
        return site_scores(kinds), (found[0], found[1] if folds else None)

    def best_inference(
        self, models: Sequence[LocalModel], folds: Sequence[Fold], designs: Designs
    ) -> LocalModel:
        """The first of models that differ only in inference, unless another is clearly better."""
        scores = [self.scores(each, folds, designs)[0] for each in models]
        return models[int(np.argmax([sure_gain(scores[0], each) for each in scores]))]
