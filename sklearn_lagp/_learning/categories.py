"""The kernel for data with categorical columns, whose codes may only be compared for equality."""

from __future__ import annotations

import operator
from functools import reduce
from typing import Any

import numpy as np

from .. import kernels
from .._gp.terms import SAME
from .._types import Ints
from .formula import NAMES, Formula

_FIRST_NU = 1.5
_MOST_WITH_OWN_SHAPE = 3  # categorical columns; each such term costs as much as the shared one


def category_kernel(name: str | None, categorical: Ints, columns: int) -> Any:
    """A function that all categories share, an offset of each, and a function of each.

    The last is for each categorical column if they are few, and for their combination.
    """
    nu = next((nu for nu, each in NAMES.items() if each == name), _FIRST_NU)
    numeric = np.setdiff1d(np.arange(columns), categorical).tolist()
    groups = [[k] for k in categorical.tolist()]
    terms: list[Any] = [kernels.Same(group) for group in groups]
    groups = groups if len(groups) <= _MOST_WITH_OWN_SHAPE else []
    groups += [categorical.tolist()] * (len(categorical) > 1)
    if numeric:
        shared = kernels.Matern(nu, numeric)
        terms = [shared, *terms, *(shared * kernels.Same(group) for group in groups)]
    elif len(categorical) > 1:
        terms.append(kernels.Same(groups[-1]))
    return reduce(operator.add, terms)


def check_categories(formula: Formula, categorical: Ints, names: list[Any]) -> None:
    for shape in formula.shapes:
        used = np.intersect1d(shape.columns, categorical)
        if shape.name != SAME and len(used):
            raise ValueError(
                f"Column {names[used[0]]!r} holds categories, which have no distances. "
                "So only sklearn_lagp.kernels.Same may use it: give other kernels their columns."
            )
