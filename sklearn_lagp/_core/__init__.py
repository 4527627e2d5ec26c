"""Loads the compiled core for the best instruction set that the processor has."""

import importlib
import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

VARIABLE = "SKLEARN_LAGP_SIMD"
_LEVELS = ("baseline", "avx2", "avx512")


def _find_build() -> tuple[str, ...]:
    """The levels that were built. All come from one folder, so that two builds never mix."""
    # A source checkout on the path shadows the installed package, but holds no compiled modules.
    for folder in [*__path__, *(str(Path(entry, *__name__.split("."))) for entry in sys.path)]:
        if built := tuple(
            name for name in _LEVELS if PathFinder.find_spec(f"_native_{name}", [folder])
        ):
            if folder not in __path__:
                __path__.append(folder)
            return built
    raise ImportError(
        "The compiled core of sklearn_lagp is not built. Run `pip install .` in the checkout."
    )


def _load(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}._native_{name}")


def _available_levels() -> tuple[str, ...]:
    built = _find_build()
    return tuple(name for name in _LEVELS[: _load(built[0]).supported_levels()] if name in built)


def _choose_level() -> str:
    ceiling = os.environ.get(VARIABLE, "").strip().lower() or _LEVELS[-1]
    if ceiling not in _LEVELS:
        raise ImportError(f"{VARIABLE}={ceiling!r} is not valid. Unset it or use one of {_LEVELS}.")
    for name in _LEVELS[_LEVELS.index(ceiling) :: -1]:
        if name in available_levels:
            return name
    raise ImportError(
        "The compiled core of sklearn_lagp is built only for instruction sets that this processor "
        f"or {VARIABLE} rules out. Install it again without LAGP_LEVELS."
    )


available_levels = _available_levels()
level = _choose_level()

if TYPE_CHECKING:
    from . import _native as native
else:
    native = _load(level)

__all__ = ["available_levels", "level", "native"]
