"""Fits a `ClassTarget`: learns a plain and a rich kernel, and keeps the better predictor."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from ..._data.dataset import Dataset
from ..._data.units import OutputUnits
from ..._gp.data import TrainingData
from ..._model.classes import ClassTarget
from ..assemble import Candidate
from ..patches import with_patches
from ..problem import Problem
from ..selection.candidates import TREND_ROWS
from ..selection.choice import Choice
from ..settings import Settings, check_values
from ..structure.search import StructureSearch
from ..validation.folds import folds_like
from .calibration import PRIOR_SLOPES, calibrate_classes
from .global_gp import GlobalGP
from .likelihood import ContrastRows

_CONTRASTS = 3  # at most: each costs a likelihood, and a random few stand for all


def fit_classes(data: Dataset, settings: Settings) -> ClassTarget:
    """`data` has a class's number for y, and its trials for the weight."""
    check_values(data.with_y(np.zeros(len(data.y))), data.y >= 0, settings)
    settings.report("kernel and structure")
    settings = replace(settings, mean="zero", nugget=None, seeks_baseline=False)
    problem = Problem.of(data, settings)
    rows, order = problem.ordered.rows, problem.ordered.order
    cells = problem.numbers.labels(len(order)), data.y.astype(np.int64)
    counts = sparse.csr_matrix((data.filled("weight"), cells))
    rates = np.bincount(cells[1], data.weight) / data.filled("weight").sum()
    mixed, classes = np.diff(counts.indptr) > 1, len(rates)
    shares = counts[mixed].toarray() / rows.filled("weight")[mixed, None]
    mixtures = np.vstack([np.eye(classes), shares]) - rates
    mixture = np.where(mixed, classes + np.cumsum(mixed) - 1, counts.indices[counts.indptr[:-1]])

    normals = np.random.default_rng(0).normal(size=(classes, min(classes - 1, _CONTRASTS)))
    contrasts = mixtures @ linalg.orth(normals - normals.mean(axis=0))
    contrasts /= np.sqrt(rates @ contrasts[:classes] ** 2).mean()
    rows = replace(rows, y=contrasts[mixture, 0], count=None, spread=None)
    # A pure row is as noisy as one label, however much it matters.
    evidence = replace(rows, nugget_share=np.where(mixed, rows.filled("nugget_share"), 1))
    table = contrasts[np.argsort(contrasts[:, 0])].T
    ordered = ContrastRows(evidence, order, False, contrasts=table)
    problem, searches = replace(problem, ordered=ordered), []
    if settings.formula is None:  # where classes hardly overlap, the likelihood drops good columns
        tied = replace(problem, space=replace(problem.space, separable=False))
        searches.append(StructureSearch(data, tied, replace(settings, warp=False)).run())
        settings = replace(settings, kernel=searches[0].fit.kernel.name)
    straight = StructureSearch(data, problem, settings)
    rich = copy(straight).run()
    searches += [rich] if rich.units is straight.units else [straight, rich]
    settings.report("calibration")
    broad, rng = order[: TREND_ROWS[-1]], np.random.default_rng(settings.seed)
    folds = folds_like(rich.layout, order, broad, rng)

    def finalist(search: StructureSearch) -> tuple[float, ClassTarget]:
        fit, layout = search.fit, search.layout
        own = ordered.among(rows.at(fit.likelihood.rows.X)).with_gaps(layout.has_gaps)
        choice = Choice(Candidate(fit.kernel), own, TrainingData.of(own.rows), layout)
        predictor, lengths = choice.predictor(settings, None)
        # To first order, an indicator over its variance is on the scale of the log odds.
        output = OutputUnits(0.0, float(np.mean(rates * (1 - rates))) ** -0.5)
        gp = GlobalGP(predictor, broad, mixtures, mixture)
        target = ClassTarget(
            *(predictor, search.units.with_lengths(lengths), output, problem.numbers),
            estimates=fit.estimates(search.angle_errors, search.period_errors),
            rates=rates,
            mixtures=mixtures,
            mixture=mixture,
            inducing=gp.inducing,
            beta=gp.beta(broad[:0]),
            slopes=PRIOR_SLOPES,
        )
        loss = calibrate_classes(target, gp, order, folds, settings) if len(order) > 1 else 0.0
        # Schwarz's penalty, since the held-out rows may have tuned the kernel.
        count = len(fit.parameters) + len(search.angle_errors)
        return loss + count * fit.likelihood.penalty, target

    target = min(map(finalist, searches), key=lambda pair: pair[0])[1]
    if settings.patches:
        target.predictor = with_patches(target, None, settings.dispatcher)
    return target
