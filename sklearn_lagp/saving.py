"""What the pickle of an estimator calls. Use `pickle` or `joblib`, not this module."""

from typing import Any

__all__ = ["FORMAT", "new_estimator"]

#: The version of the format that this release writes. It reads this one and all before it.
FORMAT = 13


def new_estimator(cls: Any, version: int) -> Any:
    """Unpickling calls this first, before any state that a newer release may have added."""
    if version > FORMAT:
        raise ValueError(
            f"This model was saved in format version {version}, but this release of sklearn-lagp "
            f"reads up to version {FORMAT}. Upgrade sklearn-lagp to load it."
        )
    estimator = cls.__new__(cls)
    vars(estimator)["_format"] = version  # for the migrations
    return estimator
