"""Reads one column of a data frame, whatever its type."""

from __future__ import annotations

from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from .._types import Flags, Ints
from .checks import exact_floats
from .text import iso_instant

NUMBER, CATEGORY, DURATION = "numbers", "categories", "durations"
NAIVE, ZONED = "dates without a time zone", "dates with a time zone"
_NUMERIC = "floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"
#: The packages whose tables may be lazy, and the method that reads one.
_LAZY = {"polars": "collect", "dask": "compute", "dask_expr": "compute", "pyarrow": "to_table"}


class Cells(NamedTuple):
    """Numbers are floats or integers. Times are datetime64, in UTC if zoned, or timedelta64."""

    kind: str
    values: Any  # for categories, each row's place in `levels`
    levels: list[Any] | None = None  # in the order of first appearance
    declared: bool = True  # if not, the categories are text, which may have failed to parse

    def blanks(self) -> Any:
        """Where it holds NaN, or text that is only spaces."""
        if self.declared or not self.levels:
            return self.values != self.values
        return np.array([not str(each).strip() for each in self.levels])[self.values]

    def as_dates(self) -> Cells | None:
        """If it is text, and all ISO dates, either with zones or without."""
        instants = []
        for label in () if self.declared else self.levels or ():
            if (instant := iso_instant(label)) is None:
                return None
            instants.append(instant)
        if len(zones := {zoned for _, zoned in instants}) != 1:
            return None
        times = np.array([time for time, _ in instants])
        return Cells(ZONED if True in zones else NAIVE, times[self.values])


def as_frame(X: Any) -> Any:
    """`X` itself, or a frame if it is an Arrow table."""
    package = type(X).__module__.partition(".")[0]
    if hasattr(type(X), method := _LAZY.get(package, "")) and not hasattr(type(X), "chunks"):
        raise TypeError(f"X is a lazy {type(X).__name__}. Read it first, with X.{method}().")
    if package != "pyarrow" or not hasattr(X, "column_names"):
        return X
    # pandas saves an index as a column. One that has no name only numbered the rows.
    X = X.select([k for k, name in enumerate(X.column_names) if "__index_level_" not in name])
    if find_spec("pandas"):
        return X.to_pandas(ignore_metadata=True)
    import polars as pl

    return pl.from_arrow(X)


def is_frame(X: Any) -> bool:
    return hasattr(X, "columns") and (hasattr(X, "iloc") or hasattr(X, "to_series"))


def read_columns(frame: Any) -> Iterator[tuple[Any, Flags, Cells]]:
    """The name of each, where its values are missing, and the other cells."""
    pandas = hasattr(frame, "iloc")
    for name, column in frame.items() if pandas else ((c.name, c) for c in frame.get_columns()):
        if pandas and column.dtype in (np.float64, np.int64):
            missing, cells = np.zeros(len(column), dtype=bool), _numbers(column.to_numpy(), name)
        else:
            missing = np.array(column.array.isna() if pandas else column.is_null().to_numpy())
            cells = _without(missing, column, name)
        if np.count_nonzero(blank := cells.blanks()):  # the rest may be of another type
            missing[~missing] = blank
            cells = _without(missing, column, name)
        yield name, missing, cells


def _without(missing: Flags, column: Any, name: Any) -> Cells:
    if hasattr(column, "iloc"):
        return _from_pandas(column[~missing] if missing.any() else column, name)
    return _from_polars(column.filter(~missing) if missing.any() else column, name)


def _unsupported(name: Any, dtype: Any) -> ValueError:
    return ValueError(
        f"Column {name!r} holds {dtype}, which is not supported. Convert it to real numbers, "
        "booleans, dates, durations, text or categories."
    )


def _numbers(values: Any, name: Any) -> Cells:
    if values.dtype.kind in "iu":  # labels need every digit
        return Cells(NUMBER, values)
    floats = exact_floats(values, f"Column {name!r}")
    if np.count_nonzero(np.isinf(floats)):
        raise ValueError(f"Column {name!r} contains infinity. Drop those rows, or cap the values.")
    return Cells(NUMBER, floats)


def numbered(labels: list[Any]) -> tuple[list[Any], Ints]:
    """The distinct labels in the order of first appearance, and each one's place among them."""
    places: dict[Any, int] = {}
    codes = [places.setdefault(each, len(places)) for each in labels]
    return list(places), np.array(codes, dtype=np.int64)


def _categories(values: list[Any], declared: bool) -> Cells:
    levels, codes = numbered(values)
    return Cells(CATEGORY, codes, levels, declared)


def _from_pandas(column: Any, name: Any) -> Cells:
    import pandas as pd

    if isinstance(column.dtype, pd.CategoricalDtype) or "dictionary" in str(column.dtype):
        return _categories(column.tolist(), declared=True)
    held = pd.api.types.infer_dtype(column)
    if held == "period":
        return _from_pandas(pd.Series(pd.PeriodIndex(column).to_timestamp()), name)
    if column.dtype.kind == "M" or held in ("datetime", "datetime64", "date"):
        sample = column if column.dtype == object else column.iloc[:1]  # only objects can be mixed
        zones = {getattr(each, "tzinfo", None) is not None for each in sample}
        if len(zones) > 1:
            raise ValueError(f"Column {name!r} mixes {NAIVE} and {ZONED}. Give them all a zone.")
        instants = pd.DatetimeIndex(pd.to_datetime(column, utc=True)).tz_localize(None)
        return Cells(ZONED if True in zones else NAIVE, instants.to_numpy())
    if column.dtype.kind == "m" or held in ("timedelta", "timedelta64"):
        return Cells(DURATION, pd.TimedeltaIndex(column).to_numpy())
    if held == "time" or str(column.dtype).startswith("time"):
        if any(each.tzinfo for each in column):
            raise _unsupported(name, "times of day with a zone")
        return Cells(DURATION, pd.to_timedelta([each.isoformat() for each in column]).to_numpy())
    if column.dtype.kind in "biuf" or held in _NUMERIC:
        return _numbers(column.infer_objects().to_numpy(), name)
    labels = column.tolist() if held in ("string", "mixed", "mixed-integer") else None
    if labels is not None and all(map(np.isscalar, labels)):
        return _categories(labels, declared=False)
    if hasattr(column.iloc[0], "geom_type"):
        raise ValueError(
            f"Column {name!r} holds shapes with no CRS. Make X a GeoDataFrame with one."
        )
    raise _unsupported(name, f"values of the kind {held!r}")


def _from_polars(column: Any, name: Any) -> Cells:
    import polars as pl

    dtype = column.dtype
    if dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
        wide = str(dtype).endswith("Int128")  # which NumPy lacks
        return _numbers(np.array(column.to_list()) if wide else column.to_numpy(), name)
    if dtype in (pl.Date, pl.Datetime):  # polars converts zoned times to UTC
        return Cells(ZONED if getattr(dtype, "time_zone", None) else NAIVE, column.to_numpy())
    if dtype in (pl.Duration, pl.Time):
        since = column.to_physical().cast(pl.Duration("ns")) if dtype == pl.Time else column
        return Cells(DURATION, since.to_numpy())
    if dtype in (pl.String, pl.Categorical, pl.Enum):
        return _categories(column.to_list(), declared=dtype != pl.String)
    raise _unsupported(name, dtype)
