"""One site a call, as samplers and optimisers ask, under patches.

The general path gives the same answer to the bit, but its array operations take several times as
long as the prediction itself.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._model.results import Request
from .._patches import PatchedModel
from .._types import Floats
from .target import MOMENTS, Target


def predict_lone(target: Target, X: Floats, names: Sequence[str]) -> tuple[Floats, ...] | None:
    """The named fields at the one site in `X`, or None if that needs the general path."""
    model, output = target.model, target.output
    plain = target.is_bare and target.transform is None and MOMENTS.issuperset(names)
    if not (plain and isinstance(model, PatchedModel) and math.isfinite(sum(X.tolist()[0]))):
        return None
    variance = "std" in names or "latent_std" in names
    found, slope = model.moments(Request(variance, "gradient" in names), target.inputs.apply(X))
    (mean,), (latent,), (noise,), (jittered,) = found.tolist()
    if jittered or not math.isfinite(mean + latent + noise):
        return None
    values = {
        "mean": output.centre + output.width * mean,
        "std": output.width * math.sqrt(latent + noise * target.weight_unit),
        "latent_std": output.width * math.sqrt(latent),
    }
    return tuple(
        target.inputs.pull_back(X, np.asarray(slope) * output.width)
        if name == "gradient"
        else np.array([values[name]])
        for name in names
    )
