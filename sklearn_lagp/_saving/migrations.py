"""Rewrites the records of earlier formats as those of the current one, before any is decoded."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .records import TAG, map_items

_Record = dict[str, Any]


def _term(share: float, kernel: str, ratio: Any) -> _Record:
    factor = {TAG: "factor", "kernel": kernel, "ratio": ratio}
    return {TAG: "term", "share": share, "factors": (factor,)}


def _taken(record: _Record, *names: str) -> _Record:
    """Those of the fields that it has, which it loses."""
    return {name: record.pop(name) for name in names if name in record}


def _from_3(record: _Record) -> None:
    if second := record.pop("second", None):
        record["terms"] = (_term(second["share"], second["kernel"], second["ratio"]),)
    if record[TAG] == "target":
        record["numbers"] = {TAG: "row numbers", **_taken(record, "distinct_row", "first_row")}


def _from_6(record: _Record) -> None:
    if record[TAG] in ("exact trend", "sparse trend"):
        old, _ = record["kernel"], _taken(record, "loss")
        record["centres"] = record["centres"] * np.sqrt(old["theta"])
        terms = (_term(1.0, old["name"], 1 / old["theta"]),)
        record["kernel"] = {TAG: "covariance", "terms": terms, **_taken(old, "nugget", "variance")}


def _observation(record: _Record) -> _Record:
    """That of a target or a basis of format 9."""
    scale, fitted = _taken(record, "typical_weight", "variance_limit"), {}
    tags = {None: "normal", "log": "log-normal", "sqrt": "squared normal"}
    tag = tags[record.pop("transform", None)]
    if response := record.pop("response", None):
        record["log_scores"] = response["scores"]
        fitted = _taken(response, "family", "errors", "settled")
        if fitted["family"][TAG] != "censored gaussian":
            return {TAG: "linked", **fitted, **_taken(response, "intercept", "slope")}
    return {TAG: tag, **fitted, **(scale if tag != "normal" else {})}


def _predictor(model: _Record, groups: Any) -> _Record:
    """From a local or patched model of format 9, less its calibration and guards."""
    kind = "exact" if model.get("is_exact_gp") else "global" if model["trend_alone"] else "local"
    own = {TAG: f"{kind} predictor", **_taken(model, "rows", "data", "trend", "theta", "nugget")}
    own["method"] = {TAG: "method", **_taken(model, "n", "stage", "search", "inference")}
    own["rows"]["groups"] = groups
    own["surroundings"] = model["calibration"].pop("surroundings", None)
    if model.get("has_voids"):
        own["lines"] = {TAG: "line distance", "metric": model.get("line_metric")}
    if own["trend"][TAG] != "no trend":
        own["trend"]["inflation"] = model.get("trend_doubt", 1.0)
    if model[TAG] != "patched model":
        return own
    cells = {"output": None, **_taken(model, "stretch", "splits", "output")}
    return {TAG: "patched predictor", "base": own, **cells}


def _from_9(record: _Record) -> None:
    tag = record[TAG]
    for old, new in {"centres": "inducing", "reach": "knots"}.items():
        if old in record:
            record[new] = record.pop(old)
    _taken(record, "under", *["model"] * (tag == "cokriging"))
    if tag in ("exact trend", "sparse trend"):
        record.setdefault("counts_rounding", False)
    elif tag == "observations":
        share, weight = record.pop("weight", None), record.pop("mass", None)
        record.update({TAG: "dataset", "nugget_share": share, "weight": weight})
    elif tag == "input units" and record.get("output") is not None:
        record["output"] = round(record["output"] / 2**20)
    elif tag == "basis":
        record["observation"], widths = _observation(record), record.get("widths")
        record["widths"] = np.ones(len(record["mean"])) if widths is None else widths
    elif tag == "target":
        model, made_up = record.pop("model"), record.pop("assumes_no_noise", False)
        known = model["rows"]["known_noise"] is not None
        record["was_given_noise"] = known and not (made_up or record.get("response"))
        record["predictor"] = _predictor(model, record.pop("groups", None))
        record["corrections"] = {TAG: "corrections", **_taken(model, "calibration", "guards")}
        record["observation"] = _observation(record)


def _history(X: Any, columns: list[tuple[Any, ...]], groups: Any = None) -> _Record:
    """Up to format 9, each output has a tuple: y, known noise, weights and censoring."""
    y, noise, weights, sides = zip(*((*column, None, None)[:4] for column in columns), strict=True)
    record = {TAG: "dataset", "X": X, "y": np.column_stack(y)}
    record |= {"weight": weights[0], "groups": groups}
    if noise[0] is not None:
        weight = np.ones(len(X)) if weights[0] is None else np.where(weights[0] > 0, weights[0], 1)
        record["known_noise"] = np.column_stack(noise) / weight[:, None]
    if any(each is not None for each in sides):
        record["censored"] = np.column_stack([0 * X[:, 0] if a is None else a for a in sides])
    return record


def _walk(step: Callable[[_Record], None], saved: Any) -> Any:
    """A copy, which shares its arrays, with the step taken on each record after those in it."""
    saved = map_items(partial(_walk, step), saved)
    if type(saved) is dict and TAG in saved:
        step(saved)
    return saved


def migrated(state: _Record, version: int) -> _Record:
    """An estimator's fitted attributes, as they were saved in that format."""
    for last, step in (3, _from_3), (6, _from_6), (9, _from_9):
        state = _walk(step, state) if version <= last else state
    if version <= 9 and "n_features_in_" in state:
        state.setdefault("_columns", ({TAG: "column"},) * state["n_features_in_"])
        state.setdefault("_geometry", None)
        if rows := state.pop("_few_rows", None) or state.get("_history"):
            state["_history"] = _history(*rows)
    return state
