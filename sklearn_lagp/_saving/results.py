"""How a result that holds private objects pickles itself, and how those of format 9 are opened.

Up to that format, the pickles of scorers and of several results named private classes.
`install` puts a stand-in under each of those names.
"""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

from .. import saving
from .records import TAG, decode, encode

_PACKAGE = __name__.partition(".")[0]


class VersionedResult:
    """Its pickle holds the format version, and names no private module or class."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return saving.new_estimator, (type(self), saving.FORMAT), encode(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if vars(self).pop("_format", 9) <= 9 and "_field" in state:
            state = state | {"_field": _field_model(state["_field"])}
        vars(self).update(decode(state))


class _StandIn(SimpleNamespace):
    """It only collects the fields."""


def _field_model(old: _StandIn) -> dict[str, Any]:
    """Its record. A model of curves was held in a wrapper."""
    same = "columns", "discrepancy", "X", "y", "ranges", "scale", "correlation"
    return {name: getattr(old, name) for name in same} | {
        TAG: "field model",
        "model": old.model.model if isinstance(old.model, _StandIn) else old.model,
        "box": {TAG: "box", **vars(old.box)},
        "replicates": old.copies,
        "scatter": old.spread,
    }


class _OldScorer:
    """It turns into today's scorer of the same name."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        shared = getattr(import_module(f"{_PACKAGE}.metrics"), state["__name__"])
        scorer = shared.set_score_request(sample_weight=state["request"])
        vars(self).update(vars(scorer))
        self.__class__ = type(scorer)


def install() -> None:
    vars(import_module(f"{_PACKAGE}.metrics"))["_Scorer"] = _OldScorer
    mixture = import_module(f"{_PACKAGE}._observation.distribution").Mixture
    for module, name, stand_in in (
        ("emulation._common", "Box", _StandIn),
        ("emulation._curves", "Curves", _StandIn),
        ("emulation._field", "FieldModel", _StandIn),
        ("_estimator.marginals", "Mixture", mixture),
        ("_estimator.summary", "Summary", str),
    ):
        path = f"{_PACKAGE}.{module}"
        setattr(sys.modules.setdefault(path, ModuleType(path)), name, stand_in)
