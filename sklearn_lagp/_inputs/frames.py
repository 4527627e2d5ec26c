"""Turns a data frame into numbers, the same way each time that a model is given one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._saving import saved_as
from .._types import Floats, Ints
from .cells import CATEGORY, DURATION, NAIVE, NUMBER, ZONED, Cells, is_frame, read_columns
from .checks import exact_floats
from .text import check_labels, is_numeral, loosely, worst_example
from .warn import warn

#: The code of every category that the model has not seen. The others count from 0.
UNSEEN = -1.0
_DAY = 86_400


def _split_seconds(times: Any) -> tuple[Ints, Floats]:
    """Whole seconds and their fractions, which are the same at every resolution."""
    whole = times.astype(f"{times.dtype.kind}8[s]")
    return whole.astype(np.int64), (times - whole) / np.timedelta64(1, "s")


@saved_as("column")
@dataclass(frozen=True, eq=False)
class Column:
    kind: str = NUMBER
    origin: int = 0  # of dates, in seconds since 1970: it keeps their digits
    levels: tuple[Any, ...] = ()  # of categories; each one's code is its place here

    @classmethod
    def of(cls, cells: Cells, name: Any, categories: bool) -> tuple[Column, Cells]:
        """On first sight. Also the cells as that kind."""
        cells = cells.as_dates() or cells
        if cells.levels and not cells.declared:
            check_labels(cells.levels, cells.values, name)
        if not categories and all(map(_is_number, cells.levels or [""])):
            cells = cls().matching(cells, name)
        dated = cells.kind in (NAIVE, ZONED) and len(cells.values)
        return cls(cells.kind, int(_split_seconds(cells.values)[0].min()) if dated else 0), cells

    def matching(self, cells: Cells, name: Any) -> Cells:
        """`cells` as this kind. A file's reader may give the same labels or dates as any type."""
        if not len(cells.values):
            return cells
        if self.kind in (NAIVE, ZONED):
            cells = cells.as_dates() or cells
        elif self.kind == CATEGORY and cells.kind == NUMBER and any(map(is_numeral, self.levels)):
            cells = _as_labels(cells, name)
        elif self.kind == NUMBER and cells.levels and all(map(_is_number, cells.levels)):
            cells = Cells(NUMBER, np.array(cells.levels)[cells.values])
        if cells.kind == self.kind:
            return self._respelled(cells) if self.kind == CATEGORY else cells
        held, cure = cells.kind, "Give it the same type."
        if {cells.kind, self.kind} == {NAIVE, ZONED}:
            cure = "Give both a zone, with tz_localize in pandas or replace_time_zone in polars."
        elif not cells.declared and cells.levels:
            held, cure = f"text, such as {worst_example(cells.levels)!r}", "Convert it first."
        raise ValueError(f"Column {name!r} held {self.kind} in fit, but now holds {held}. {cure}")

    def _respelled(self, cells: Cells) -> Cells:
        """With the known label for any that is only written differently, unless a type says no."""
        known, levels = set(self.levels), list(cells.levels or ())
        if known.issuperset(levels):
            return cells
        alike: dict[Any, list[Any]] = {}
        for level in self.levels:
            alike.setdefault(loosely(level), []).append(level)
        for k, level in enumerate(levels):
            if level not in known and len(similar := alike.get(loosely(level), [])) == 1:
                retyped = isinstance(level, str) != isinstance(similar[0], str)
                levels[k] = similar[0] if retyped or not cells.declared else level
        return cells._replace(levels=levels)

    def grown(self, cells: Cells) -> Column:
        return replace(self, levels=tuple(dict.fromkeys([*self.levels, *(cells.levels or ())])))

    def numbers(self, cells: Cells, name: Any) -> Floats:
        """Dates and durations are in days."""
        if not len(cells.values):
            return np.empty(0)
        if self.kind == CATEGORY:
            codes = {level: float(code) for code, level in enumerate(self.levels)}
            known = [codes.get(level, UNSEEN) for level in cells.levels or ()]
            return np.asarray(np.array(known)[cells.values])
        if self.kind in (NAIVE, ZONED, DURATION):
            seconds, fractions = _split_seconds(cells.values)
            return ((seconds - self.origin) + fractions) / _DAY
        return exact_floats(cells.values, f"Column {name!r}")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number)


def _as_labels(cells: Cells, name: Any) -> Cells:
    levels, codes = np.unique(cells.values, return_inverse=True)
    if levels.dtype.kind == "f" and np.abs(levels).max() >= 2**53:
        raise ValueError(
            f"Column {name!r} holds labels as floats, which lose digits beyond 2**53. Give them "
            "as integers or as text."
        )
    return Cells(CATEGORY, codes, levels.tolist(), declared=False)


def encode(
    X: Any, known: tuple[Column, ...] | None, grow: bool, categories: bool = True
) -> tuple[Any, tuple[Column, ...] | None]:
    """`X` as numbers or NaN, and how its columns are read: None for an array, on first sight.

    `known` is how they have been read so far. With `grow`, new categories get codes of their own.
    Without `categories`, labels that are all numbers are read as numbers.
    """
    if not is_frame(X):
        for k, kind in enumerate(column.kind for column in known or ()):
            if kind != NUMBER:
                raise ValueError(f"Column {k} held {kind} in fit, so X must be a data frame.")
        return X, known
    columns, table = [], np.full(X.shape, np.nan)
    for k, (name, missing, cells) in enumerate(read_columns(X)):
        if known is None:
            column, cells = Column.of(cells, name, categories)
        else:
            column, cells = known[k], known[k].matching(cells, name)
        columns.append(column.grown(cells) if grow else column)
        table[:, k][~missing] = numbers = columns[-1].numbers(cells, name)
        if cells.kind == CATEGORY and cells.levels and np.all(numbers == UNSEEN):
            warn(
                f"No label in column {name!r} was seen in fit: it holds {cells.levels[0]!r}, and "
                f"fit saw such as {column.levels[0]!r}. These sites are predicted as a new "
                "category. If that is not meant, write the labels as in fit.",
                DataConversionWarning,
            )
    return table, tuple(columns)
