"""The values along a column at which its effect is given, as numbers and in the user's terms."""

from __future__ import annotations

from datetime import timezone
from importlib import import_module, util
from typing import Any

import numpy as np

from .._inputs.cells import CATEGORY, DURATION, NUMBER, ZONED
from .._inputs.checks import floats_or_nan
from .._inputs.frames import UNSEEN, Column, encode
from .._types import Floats

GRID = 60  # the most values that are given unasked


def spread(values: Any, most: float) -> Any:
    """Up to so many of them, at even steps."""
    return values[np.linspace(0, len(values) - 1, min(int(most), len(values)), dtype=np.int64)]


def grid_of(x: Floats, column: Column) -> Floats:
    """Its categories by label; its values if few; or halfway between even steps and quantiles."""
    x = np.unique(x.round(9 - int(np.log10(np.ptp(x) or 1).clip(-200, 200))))  # as they were given
    if keys := [(isinstance(each, str), each) for each in column.levels]:
        return np.array(sorted(x, key=lambda code: keys[int(code)]))
    along = np.linspace(0, 1, len(x)) + (x - x[0]) / (np.ptp(x) or 1)
    return x if len(x) <= GRID else np.interp(np.linspace(0, 2, GRID), along, x)


def as_given(x: Floats, column: Column) -> Any:
    """The reverse of `as_numbers`. Dates that had a zone are in UTC."""
    if column.kind in (NUMBER, CATEGORY):
        return np.array(column.levels, object)[x.astype(np.int64)] if column.levels else x
    digits = max(8 - int(np.log10(np.abs(seconds := x * 86_400).max() or 1)), 0)
    times = np.rint(seconds.round(digits) * 1e6).astype("m8[us]")
    times = times if column.kind == DURATION else times + np.datetime64(column.origin, "s")
    in_utc = np.vectorize(lambda time: time.replace(tzinfo=timezone.utc))
    return in_utc(times.astype(object)) if column.kind == ZONED else times


def as_numbers(values: Any, column: Column, name: str) -> Floats:
    x = floats_or_nan(values)
    if column.kind != NUMBER and np.ndim(values) == 1:  # so fit had a frame
        frames = import_module("pandas" if util.find_spec("pandas") else "polars")
        x = encode(frames.DataFrame({name: list(values)}), (column,), False)[0][:, 0]
    if x.ndim != 1 or not (len(x) and np.isfinite(x).all()) or (column.levels and UNSEEN in x):
        known = f"among {list(column.levels[:GRID])}" if column.levels else "with none missing"
        raise ValueError(f"values must list {column.kind} of {name!r}, {known}; got {values!r}.")
    return x
