"""Fits an output to X and to the predictions of better measured ones, as further inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._data.dataset import Dataset
from ..._data.rows import exclusion_codes
from ..._gp.spacing import nth_nearest
from ..._model.chained import Chained
from ..._model.target import Target
from ..._predictors.moments import MEAN
from ..pipeline import fit_target
from ..progress import silent
from ..settings import Settings
from ..update import add_rows
from ..validation.held_out import LeaveOneOut


def _with_predictions(data: Dataset, sources: dict[int, Target], settings: Settings) -> Dataset:
    """Each is made without the source's own value at the row, as it will be at a new place."""
    used, table = exclusion_codes(data) == 0, np.zeros((len(data.y), len(sources)))
    for column, source in zip(table.T, sources.values(), strict=True):
        column[used] = source.predict(X := data.X[used], MEAN, settings.dispatcher).mean
        rows, distance = nth_nearest(source.predictor.data, source.inputs.apply(X))
        if len(rows := rows[distance == 0]):
            held = LeaveOneOut(rows).hold_out(
                source.predictor, settings.dispatcher, source.corrections
            )
            left_out = source.modelled_values()[rows] - source.output.width * held.error
            column[np.flatnonzero(used)[distance == 0]] = left_out
    return data.at(np.hstack([data.X, table]))


def fit_chained(data: Dataset, sources: dict[int, Target], settings: Settings) -> Chained:
    data = _with_predictions(data, sources, settings)
    target = fit_target(data, replace(settings, columns=data.X.shape[1], report=silent))
    return Chained(**vars(target), sources=sources)


def add_chained(
    chained: Chained, new: Dataset, apart: Sequence[Target], settings: Settings
) -> Chained:
    """`apart` have taken in the new rows already."""
    sources = {k: apart[k] for k in chained.sources}
    target = add_rows(chained.alone, _with_predictions(new, sources, settings), settings)[0]
    return Chained(**vars(target), sources=sources)
