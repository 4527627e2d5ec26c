"""How a fit treats missing inputs: its `Imputer`, and the settings that count the marks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.dataset import Dataset
from .._data.missing import Imputer
from .._gp.terms import SAME, Factor, Term
from .._inputs.warn import warn
from .kernel.fisher import Fit, tune
from .kernel.formula import Hyperparameter, Product, Shape
from .settings import Settings

_SMALL = (
    0.1  # the variance of a mark's term starts at this share of y's; of the noise, it is no use
)


def imputer_for(data: Dataset, settings: Settings) -> Imputer:
    """It adds no columns that a regressor as the mean would be given, or that nothing learns."""
    fixed = settings.mean == "subset" or (settings.formula and settings.formula.is_fixed)
    marks = settings.learn_scales and settings.regressor is None and not fixed
    data = data.without(data.filled("weight") == 0)
    if np.isnan(data.X).any() and not marks and settings.nugget is not None:
        warn(
            "X has missing values, which were filled in. These settings fix the noise, so they "
            "take those values as exact. Drop those rows, or leave nugget as 'auto'."
        )
    return Imputer.of(data, settings.categorical, marks)


def with_marks(settings: Settings, imputer: Imputer | None) -> Settings:
    """A kernel object gains an offset for each column of flags or marks."""
    if imputer is None or not len(marks := imputer.marks):
        return settings
    columns, formula = int(marks[-1]) + 1, settings.formula
    if formula is not None:
        added = range(settings.columns, columns)
        shapes = (Shape(-k, SAME, np.array([k]), Hyperparameter(fixed=True)) for k in added)
        formula = replace(formula, terms=(*formula.terms, *(Product((s,)) for s in shapes)))
    categorical, marks = np.append(settings.categorical, marks), marks.tolist()
    return replace(settings, columns=columns, categorical=categorical, marks=marks, formula=formula)


def with_mark_terms(fit: Fit, settings: Settings) -> Fit:
    """They pay no penalty: a filled value is in doubt until rows show that it hardly matters."""
    if settings.formula is not None or not settings.marks:
        return fit
    kernel, count = fit.kernel, len(fit.kernel.terms)
    ratios = np.eye(len(kernel.theta))[settings.marks]
    terms = [Term(_SMALL / kernel.variance, (Factor(SAME, ratio),)) for ratio in ratios]
    kernel = tune(fit.likelihood, [kernel.with_terms([*kernel.terms, *terms])], fit.space).kernel
    least = _SMALL * np.median(kernel.noise(fit.likelihood.rows))
    terms = [term for t, term in enumerate(kernel.terms) if t < count or term.share > least]
    return tune(fit.likelihood, [kernel.with_terms(terms)], fit.space)
