"""The format version of pickled estimators.

A pickle names the classes of the fitted state and their fields, so both are part of the format. To
change either, raise FORMAT, keep the old names importable, and migrate in `__setstate__`.
"""

from __future__ import annotations

from typing import Any

FORMAT = 2


def new_estimator(cls: Any, version: int) -> Any:
    """Unpickling calls this first, before any state that a newer release may have added."""
    if version > FORMAT:
        raise ValueError(
            f"This model was saved in format version {version}, but this release of sklearn-lagp "
            f"reads up to version {FORMAT}. Upgrade sklearn-lagp to load it."
        )
    return cls.__new__(cls)


class Versioned:
    """Mixin that writes the format version into an estimator's pickle."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return new_estimator, (type(self), FORMAT), self.__getstate__()  # type: ignore[attr-defined,unused-ignore]
