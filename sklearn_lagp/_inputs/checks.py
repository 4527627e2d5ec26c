"""Checks of parameter values. Each error names the parameter and what it accepts."""

import math
import os
from collections.abc import Collection, Sequence
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._types import Floats, Ints


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def floats_or_nan(values: Any) -> Floats:
    """One NaN stands for what is no array of numbers, and fails the caller's own check."""
    with suppress(TypeError, ValueError):
        if np.asarray(values).dtype.kind not in "Mm":  # which would count in their own resolution
            return np.array(values, dtype=np.float64)
    return np.array(np.nan)


def exact_floats(values: Any, name: str) -> Floats:
    floats = np.asarray(values, dtype=np.float64)
    large = values[np.abs(floats) >= 2**53] if values.dtype.kind in "iuO" else floats[:0]
    if len(large) and len(np.unique(large.astype(np.float64))) < len(np.unique(large)):
        raise ValueError(
            f"{name} holds integers beyond 2**53, some of which are equal as floats. Subtract the "
            "least; or if they are labels, put them in a column of a categorical type."
        )
    return floats


def is_word(value: Any, word: str) -> bool:
    """Safe for an array, which ``==`` would compare entry by entry."""
    return isinstance(value, str) and value == word


def check_count(name: str, value: Any, least: int = 1) -> int:
    if not _is_integer(value) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}.")
    return int(value)


def check_positive(name: str, value: Any) -> float:
    if not is_number(value) or not 1e-100 <= value <= 1e100:
        raise ValueError(f"{name} must be a positive number from 1e-100 to 1e100, got {value!r}.")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise ValueError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_choice(name: str, value: Any, choices: Collection[str], otherwise: str = "") -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices)) + (f", or {otherwise}" if otherwise else "")
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")
    return value


def check_nugget(value: Any, choices: Collection[str]) -> float | None:
    """The nugget if it is a number, and None if it is one of the `choices`."""
    if is_number(value) and 0 <= value <= 1e100:
        return float(value)
    check_choice("nugget", value, choices, "a number of at least 0")
    return None


def check_pair(name: str, value: Any, meaning: str) -> tuple[float, float]:
    if not isinstance(value, tuple | list | np.ndarray) or np.shape(value) != (2,):
        raise ValueError(f"{name} must be {meaning}, got {value!r}.")
    return check_positive(f"{name}[0]", value[0]), check_positive(f"{name}[1]", value[1])


def check_coverage(value: Any, name: str = "coverage") -> float:
    if not is_number(value) or not 0 < value < 1:
        raise ValueError(f"{name} must be between 0 and 1, such as 0.95; got {value!r}.")
    return float(value)


def check_columns(
    value: Any, count: int, names: Sequence[str] | None, asker: str = "A kernel"
) -> Ints:
    """The numbers of the columns that `value` gives by number or name. None is all of them."""
    if value is None:
        return np.arange(count)
    chosen = []
    for each in list(value) if np.iterable(value) and not isinstance(value, str) else [value]:
        if isinstance(each, str):
            if names is None or each not in names:
                cure = "has no column names: give numbers" if names is None else f"has {names}"
                raise ValueError(f"{asker} asks for the column {each!r}, but X {cure}.")
            each = list(names).index(each)
        if not (_is_integer(each) and -count <= each < count):
            raise ValueError(
                f"{asker} needs column names, or numbers from 0 to {count - 1}; got {each!r}."
            )
        chosen.append(int(each) % count)
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"{asker} needs at least one column, and each only once; got {value!r}.")
    return np.array(chosen)


def draw_seed(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    try:
        return int(check_random_state(random_state).randint(2**31 - 1))
    except ValueError:
        raise ValueError(
            "random_state must be None, an integer from 0 to 2**32 - 1, or a NumPy generator; "
            f"got {random_state!r}."
        ) from None


def check_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be None or a non-zero integer (-1: all cores), got {n_jobs!r}."
        )
    return None if n_jobs is None else int(n_jobs)


def check_verbose(verbose: Any) -> int:
    plain = isinstance(verbose, int) and verbose >= 0
    return int(verbose) if plain else check_count("verbose", verbose, 0)


def megabytes(variable: str, default: int) -> int:
    """The size in bytes that an environment variable gives a cache."""
    value = os.environ.get(variable, "").strip() or str(default)
    if not value.isdecimal():
        raise ValueError(
            f"{variable}={value!r} is not valid. Unset it, or give whole megabytes: 0 for no cache."
        )
    return int(value) * 10**6
