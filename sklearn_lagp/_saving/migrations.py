"""Rewrites the records of earlier formats as those of the current one, before any is decoded."""

from __future__ import annotations

from typing import Any

import numpy as np

from .records import TAG, map_items

_Record = dict[str, Any]


def _term(share: float, kernel: str, ratio: Any) -> _Record:
    factor = {TAG: "factor", "kernel": kernel, "ratio": ratio}
    return {TAG: "term", "share": share, "factors": (factor,)}


def _training_data(record: _Record) -> None:
    """Format 3 has at most one further term, of one factor."""
    if second := record.pop("second", None):
        record["terms"] = (_term(second["share"], second["kernel"], second["ratio"]),)


def _target(record: _Record) -> None:
    """Up to format 3, row numbers are fields of the target."""
    if "numbers" not in record:
        numbers = {name: record.pop(name) for name in ("distinct_row", "first_row")}
        record["numbers"] = {TAG: "row numbers", **numbers}


def _trend(record: _Record) -> None:
    """Up to format 6, a trend's kernel is one factor, and its centres are in lengthscales."""
    if (old := record["kernel"])[TAG] == "kernel":
        record["centres"] = record["centres"] * np.sqrt(old["theta"])
        record["kernel"] = {
            TAG: "covariance",
            "terms": (_term(1.0, old["name"], 1 / old["theta"]),),
            "nugget": old["nugget"],
            "variance": old["variance"],
        }
        record.pop("loss", None)


_MIGRATIONS = {
    "training data": _training_data,
    "target": _target,
    "exact trend": _trend,
    "sparse trend": _trend,
}


def migrated(saved: Any) -> Any:
    """A copy, which shares its arrays."""
    saved = map_items(migrated, saved)
    if type(saved) is dict and saved.get(TAG) in _MIGRATIONS:
        _MIGRATIONS[saved[TAG]](saved)
    return saved


def migrated_state(state: _Record) -> Any:
    """An estimator's fitted attributes. Up to format 7 it kept its rows only if they were few."""
    state = migrated(state)
    if (rows := state.pop("_few_rows", None)) is not None:
        # Up to format 3 a column has no weights, and up to format 7 no censoring.
        state["_history"] = rows[0], [(*column, None, None)[:4] for column in rows[1]], None
    return state
