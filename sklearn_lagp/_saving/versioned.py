"""How an estimator pickles itself."""

from __future__ import annotations

from typing import Any

from sklearn.base import BaseEstimator

from .. import saving
from . import legacy
from .migrations import migrated
from .records import decode, encode


class Versioned(BaseEstimator):
    """An estimator whose pickle holds the format version, and names no private module or class."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return saving.new_estimator, (type(self), saving.FORMAT), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {**state, **encode(_fitted_part(state))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version, fitted = self.__dict__.pop("_format"), _fitted_part(state)
        parameters = {name: value for name, value in state.items() if name not in fitted}
        if version < saving.FORMAT:  # it gains the parameters that have been added since
            own = next(c for c in type(self).__mro__ if c.__module__.startswith(saving.__package__))
            parameters = own().get_params(deep=False) | parameters
        fitted = legacy.as_records(fitted) if version <= 2 else fitted
        super().__setstate__(parameters | decode(migrated(fitted, version)))


def _fitted_part(state: dict[str, Any]) -> dict[str, Any]:
    """What `fit` has set, by scikit-learn's naming. Parameters stay the user's own objects."""
    return {name: value for name, value in state.items() if "_" in (name[0], name[-1])}
