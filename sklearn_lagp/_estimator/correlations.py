"""Reports how jointly modelled outputs are correlated."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import special

from .._gp.kernel import Kernel
from .._gp.terms import Term, outputs_of
from .._types import Floats, Ints
from .cokriging import Cokriging
from .parameters import Row

_PLACES = 300  # between which a term's variation over the region is averaged
_SUREST = 1 - 1e-15  # the size of a correlation whose Fisher transform is finite


def _ranks(joint: Cokriging) -> Ints:
    return outputs_of(joint.model.rows.X[[cells[0] for cells in joint.cells]])


def _normalised(table: Floats) -> Floats:
    std = np.sqrt(np.maximum(table.diagonal(), 1e-300))
    found = ((table + table.T) / 2 / np.outer(std, std)).clip(-1, 1)
    np.fill_diagonal(found, 1)
    return np.asarray(found)


def overall(joint: Cokriging) -> Floats:
    """Of the functions, over the rows' region: a term counts only as far as it varies there."""
    X, ranks = joint.model.rows.X, _ranks(joint)
    places = X[np.random.default_rng(0).choice(len(X), min(len(X), _PLACES), replace=False)]
    places, total = places * joint.views[0].inputs.lengths, np.zeros((len(ranks),) * 2)
    for term in joint.estimates.kernel.terms:
        if term.coregion is not None and term.factors[1:]:
            alike = Kernel((Term(1.0, term.factors[:-1]),), 0.0).correlation(places, places).mean()
            total += term.share * (1 - alike) * term.coregion.table
    return _normalised(total[np.ix_(ranks, ranks)])


def by_term(joint: Cokriging) -> Iterator[Row]:
    """The rows of `parameters()`. Their intervals are Wald's in Fisher's transform."""
    ranks, terms = _ranks(joint), joint.estimates.kernel.terms
    pairs = list(combinations(range(len(ranks)), 2))
    first, second = ranks[np.transpose(pairs)]
    varying = [t for t, term in enumerate(terms) if term.factors[1:]]

    def transformed(kernel: Kernel) -> Floats:
        tables = [each.table for t in varying if (each := kernel.terms[t].coregion) is not None]
        found = np.concatenate([_normalised(table)[first, second] for table in tables])
        return np.asarray(np.arctanh(found.clip(-_SUREST, _SUREST)))

    z = transformed(joint.estimates.kernel)
    half = special.ndtri(0.975) * np.linalg.norm(joint.estimates.errors_of(transformed), axis=1)
    names = [f"term {t + 1} correlation of targets {a} and {b}" for t in varying for a, b in pairs]
    yield from zip(names, *np.tanh([z, z - half, z + half]).tolist(), strict=True)


def in_words(joint: Cokriging, k: int) -> str:
    """For `summary()`."""
    others = [f"{r:.2f} with target {j}" for j, r in enumerate(overall(joint)[k]) if j != k]
    how = (
        "cokriged with the others"
        if joint.helped[k]
        else "predicted alone, as the others do not help"
    )
    return f"{how}; its correlation is {', '.join(others)}"
