"""Where runs of a simulator succeed."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._types import Floats
from ..classifier import LocalApproxGPClassifier

Chance = Callable[[Floats], Floats]
_RUNS = 2000  # that the classifier is fitted to, which takes it a few seconds
_FEWEST = 20  # of each kind, that a sample keeps


def chance_of_success(rows: Floats, failed: Floats, rng: np.random.Generator) -> Chance:
    if not len(failed):
        return lambda X: np.ones(len(X))
    share = _RUNS / (len(rows) + len(failed))
    good, bad = (rng.permutation(X)[: max(round(share * len(X)), _FEWEST)] for X in (rows, failed))
    model = LocalApproxGPClassifier(search="nn")
    model.fit(np.vstack([good, bad]), np.repeat([True, False], [len(good), len(bad)]))
    return lambda X: model.predict_proba(X)[:, 1] if len(X) else np.empty(0)
