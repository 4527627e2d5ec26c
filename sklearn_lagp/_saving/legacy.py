"""Opens formats 1 and 2, whose pickles name private modules and classes that no longer exist.

`install` puts a stand-in under each of those names. A stand-in only collects its
fields, and `as_records` rewrites it as a record of format 3.
"""

from __future__ import annotations

import sys
from functools import partial
from types import ModuleType
from typing import Any

from ..saving import new_estimator
from .records import TAG, map_items

_PACKAGE = "sklearn_lagp"
#: The old name of each class, the tag of its record, and its fields that have been renamed.
_CLASSES: dict[str, tuple[str, dict[str, str]]] = {
    "_calibration.Calibration": ("calibration", {}),
    "_data.TrainingData": ("training data", {}),
    "_dense.Hyperparameters": ("kernel", {"kernel": "name"}),
    "_guards.Guards": ("guards", {"limits": "mean_limits", "per_width": "inverse_sides"}),
    "_model.LocalModel": ("local model", {}),
    "_replicates.Observations": ("observations", {}),
    "_target.Diagnostics": ("diagnostics", {}),
    "_target.Target": ("target", {"group": "distinct_row"}),
    "_trend.exact.ExactTrend": ("exact trend", {"hyper": "kernel"}),
    "_trend.sparse.SparseTrend": ("sparse trend", {"hyper": "kernel"}),
    "_units.InputUnits": ("input units", {}),
    "_units.OutputUnits": ("output units", {}),
}
#: Public classes, which users may have pickled under the module that then defined them.
_PUBLIC = {"_base": ("LocalPrediction", "JitterWarning"), "_data": ("Sites",)}


class _StandIn:
    tag: str
    renamed: dict[str, str]


def as_records(value: Any) -> Any:
    """`value` with each stand-in in it replaced by a record. Later formats hold none."""
    if not isinstance(value, _StandIn):
        return map_items(as_records, value)
    fields = {value.renamed.get(name, name): as_records(item) for name, item in vars(value).items()}
    if value.tag == "local model":
        # Format 1 had no flag, only the nugget that goes with it.
        fields.setdefault("trend_alone", fields["nugget"] == 1e6)
        if "rays" in vars(fields["search"]):  # nor had it any other rule for rays
            vars(fields["search"]).setdefault("snap", "nearest")
        fields["trend"] = fields["trend"] or {TAG: "no trend"}
    return {TAG: value.tag, **fields}


def _public_class(names: tuple[str, ...], name: str) -> Any:
    if name not in names:
        raise AttributeError(name)
    return getattr(sys.modules[_PACKAGE], name)


def _module(name: str) -> ModuleType:
    """The module of that name: a package of today's, or else a new and empty one."""
    full_name = f"{_PACKAGE}.{name}"
    return sys.modules.setdefault(full_name, ModuleType(full_name))


def install() -> None:
    """Called when the package has been imported, so that no stand-in hides a real module."""
    vars(_module("_saving"))["new_estimator"] = new_estimator
    vars(_module("_summary"))["Summary"] = str
    _module("_trend")
    for path, (tag, renamed) in _CLASSES.items():
        module, _, name = path.rpartition(".")
        setattr(_module(module), name, type(name, (_StandIn,), {"tag": tag, "renamed": renamed}))
    for module, names in _PUBLIC.items():
        vars(_module(module))["__getattr__"] = partial(_public_class, names)
