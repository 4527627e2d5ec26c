"""Turns fitted state into dictionaries, lists and arrays, and back.

An object of a class marked with `saved_as` becomes a dictionary of its fields, with the class's tag
under the key `TAG`. Tags and field names are part of the format; module and class names are not.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

TAG = "sklearn-lagp record"

_Class = TypeVar("_Class", bound=type)
_classes: dict[str, Any] = {}
_tags: dict[type, str] = {}


def saved_as(tag: str) -> Callable[[_Class], _Class]:
    """Marks a class whose constructor takes its attributes by name, as a dataclass's does.

    A field that a saved model lacks gets its default. A class that needs more control defines
    ``to_saved()``, which gives its fields, and a class method ``from_saved(**fields)``.
    """

    def register(cls: _Class) -> _Class:
        _classes[tag], _tags[cls] = cls, tag
        return cls

    return register


def map_items(function: Callable[[Any], Any], value: Any) -> Any:
    """A plain dictionary, list or tuple with `function` applied to its items; else `value`."""
    if type(value) is dict:
        return {key: function(item) for key, item in value.items()}
    return type(value)(map(function, value)) if type(value) in (list, tuple) else value


def _fields(value: Any) -> dict[str, Any]:
    """Without what is cached."""
    cached = {k for k in vars(value) if isinstance(getattr(type(value), k, None), cached_property)}
    return {name: item for name, item in vars(value).items() if name not in cached}


def encode(value: Any) -> Any:
    """Arrays are shared, not copied. A user's own objects are left to pickle themselves."""
    records: dict[int, Any] = {}  # so that an object which is shared is saved once

    def write(value: Any) -> Any:
        if type(value) not in _tags:
            return map_items(write, value)
        if id(value) not in records:
            fields = value.to_saved() if hasattr(value, "to_saved") else _fields(value)
            records[id(value)] = value, {TAG: _tags[type(value)], **write(fields)}
        return records[id(value)][1]

    return write(value)


def decode(saved: Any) -> Any:
    """The reverse of `encode`, with every array aligned, as the compiled core requires.

    Pickle protocol 5 hands arrays over wherever they lie in the sender's buffer.
    """
    copies: dict[int, Any] = {}  # so that an array which was shared is still shared

    def read(value: Any) -> Any:
        if isinstance(value, np.ndarray) and not value.flags.aligned:
            if id(value) not in copies:
                copies[id(value)] = np.array(value)
            return copies[id(value)]
        value = map_items(read, value)
        if type(value) is dict and TAG in value:
            cls = _classes[value.pop(TAG)]
            return getattr(cls, "from_saved", cls)(**value)
        return value

    return read(saved)
