"""How an estimator pickles itself."""

from __future__ import annotations

from typing import Any

from sklearn.base import BaseEstimator

from .. import saving
from . import legacy
from .migrations import migrated_state
from .records import decode, encode


class Versioned(BaseEstimator):
    """An estimator whose pickle holds the format version, and names no private module or class."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return saving.new_estimator, (type(self), saving.FORMAT), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {**state, **encode(_fitted_part(state))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fitted = _fitted_part(state)
        parameters = {name: value for name, value in state.items() if name not in fitted}
        super().__setstate__(parameters | decode(migrated_state(legacy.as_records(fitted))))


def _fitted_part(state: dict[str, Any]) -> dict[str, Any]:
    """What `fit` has set, by scikit-learn's naming. Parameters stay the user's own objects."""
    return {name: value for name, value in state.items() if "_" in (name[0], name[-1])}
