"""Reads one column of a pandas or polars frame, whatever its type."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from .._types import Flags

NUMBER, CATEGORY, DURATION = "numbers", "categories", "durations"
NAIVE, ZONED = "dates without a time zone", "dates with a time zone"
_NUMERIC = "floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"
# Digits with any of the usual signs, separators and exponents.
_NUMERAL = re.compile(r"\s*[-+\u2212]?[.,]?\d[\d\s.,']*([eE][-+]?\d+)?\s*%?\s*")


class Cells(NamedTuple):
    """Numbers are floats. Times are datetime64 or timedelta64, in UTC if they have a zone."""

    kind: str
    values: Any  # for categories, each row's place in `levels`
    levels: list[Any] | None = None  # in the order of first appearance


def is_frame(X: Any) -> bool:
    return hasattr(X, "columns") and (hasattr(X, "iloc") or hasattr(X, "to_series"))


def read_column(frame: Any, k: int) -> Cells:
    name = frame.columns[k]
    if hasattr(frame, "iloc"):
        return _from_pandas(frame.iloc[:, k], name)
    return _from_polars(frame.to_series(k), name)


def _refuse_missing(missing: Flags, name: Any) -> None:
    if missing.any():
        raise ValueError(
            f"Column {name!r} has {missing.sum():,} missing values (NaN or null), the first in row "
            f"{missing.argmax()}. Drop those rows, or fill them in."
        )


def _unsupported(name: Any, dtype: Any) -> ValueError:
    return ValueError(
        f"Column {name!r} holds {dtype}, which is not supported. Convert it to real numbers, "
        "booleans, dates, durations, text or categories."
    )


def _numbers(values: Any, name: Any) -> Cells:
    floats = np.asarray(values, dtype=np.float64)
    _refuse_missing(np.isnan(floats), name)
    if np.isinf(floats).any():
        raise ValueError(f"Column {name!r} contains infinity. Drop those rows, or cap the values.")
    return Cells(NUMBER, floats)


def _categories(values: list[Any], name: Any, declared: bool) -> Cells:
    """Text that was not `declared` categorical may be numbers that failed to parse."""
    places: dict[Any, int] = {}
    codes = np.array([places.setdefault(each, len(places)) for each in values], dtype=np.int64)
    levels = list(places)
    if not declared and levels:
        _refuse_missing(np.array([not str(each).strip() for each in levels])[codes], name)
        numerals = [each for each in levels if _NUMERAL.fullmatch(str(each))]
        if 2 * len(numerals) >= len(levels):
            raise ValueError(
                f"Column {name!r} holds numbers as text, such as {numerals[0]!r}. Convert it to "
                "numbers; or if they are labels, give it a categorical type."
            )
    return Cells(CATEGORY, codes, levels)


def _from_pandas(column: Any, name: Any) -> Cells:
    import pandas as pd

    _refuse_missing(column.isna().to_numpy(), name)
    if isinstance(column.dtype, pd.CategoricalDtype) or "dictionary" in str(column.dtype):
        return _categories(column.tolist(), name, declared=True)
    held = pd.api.types.infer_dtype(column)
    if held == "period":
        return _from_pandas(pd.Series(pd.PeriodIndex(column).to_timestamp()), name)
    if column.dtype.kind == "M" or held in ("datetime", "datetime64", "date"):
        zones = {
            getattr(each, "tzinfo", None) is not None for each in column.iloc[: _zone_rows(column)]
        }
        if len(zones) > 1:
            raise ValueError(f"Column {name!r} mixes {NAIVE} and {ZONED}. Give them all a zone.")
        instants = pd.DatetimeIndex(pd.to_datetime(column, utc=True)).tz_localize(None)
        return Cells(ZONED if True in zones else NAIVE, instants.to_numpy())
    if column.dtype.kind == "m" or held in ("timedelta", "timedelta64"):
        return Cells(DURATION, pd.TimedeltaIndex(column).to_numpy())
    if column.dtype.kind in "biuf" or held in _NUMERIC:
        return _numbers(column.to_numpy(dtype=np.float64), name)
    if held in ("string", "mixed", "mixed-integer") and all(map(np.isscalar, column)):
        return _categories(column.tolist(), name, declared=False)
    raise _unsupported(name, f"values of the kind {held!r}")


def _zone_rows(column: Any) -> int:
    """Only a column of Python objects can mix zoned and naive values."""
    return len(column) if column.dtype == object else 1


def _from_polars(column: Any, name: Any) -> Cells:
    import polars as pl

    _refuse_missing(column.is_null().to_numpy(), name)
    dtype = column.dtype
    if dtype.is_numeric() or dtype == pl.Boolean:
        return _numbers(column.cast(pl.Float64).to_numpy(), name)
    if dtype in (pl.Date, pl.Datetime):  # polars converts zoned times to UTC
        return Cells(ZONED if getattr(dtype, "time_zone", None) else NAIVE, column.to_numpy())
    if dtype in (pl.Duration, pl.Time):
        since = column.to_physical().cast(pl.Duration("ns")) if dtype == pl.Time else column
        return Cells(DURATION, since.to_numpy())
    if dtype in (pl.String, pl.Categorical, pl.Enum):
        return _categories(column.to_list(), name, declared=dtype != pl.String)
    raise _unsupported(name, dtype)
