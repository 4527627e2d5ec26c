"""Turns a data frame into numbers, the same way each time that a model is given one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._saving import saved_as
from .._types import Floats, Ints
from .cells import CATEGORY, DURATION, NAIVE, NUMBER, ZONED, Cells, is_frame, read_column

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
    def of(cls, cells: Cells) -> Column:
        dated = cells.kind in (NAIVE, ZONED) and len(cells.values)
        return cls(cells.kind, int(_split_seconds(cells.values)[0].min()) if dated else 0)

    def matching(self, cells: Cells, name: Any) -> Cells:
        """`cells` as this kind. Labels that are numbers may come with or without their type."""
        if cells.kind == self.kind or not len(cells.values):
            return cells
        texts = self.levels if self.kind == CATEGORY else cells.levels or ()
        if {cells.kind, self.kind} == {NUMBER, CATEGORY} and all(map(_is_number, texts)):
            if self.kind == NUMBER:
                return Cells(NUMBER, np.array(cells.levels, dtype=np.float64)[cells.values])
            levels, codes = np.unique(cells.values, return_inverse=True)
            return Cells(CATEGORY, codes, levels.tolist())
        cure = "Give it the same type."
        if {cells.kind, self.kind} == {NAIVE, ZONED}:
            cure = "Give both a zone, with tz_localize in pandas or replace_time_zone in polars."
        raise ValueError(
            f"Column {name!r} held {self.kind} in fit, but now holds {cells.kind}. {cure}"
        )

    def grown(self, cells: Cells) -> Column:
        return replace(self, levels=tuple(dict.fromkeys([*self.levels, *(cells.levels or ())])))

    def numbers(self, cells: Cells) -> Floats:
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
        return np.asarray(cells.values)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number)


def encode(
    X: Any, known: tuple[Column, ...] | None, grow: bool, categories: bool = True
) -> tuple[Any, tuple[Column, ...] | None]:
    """`X` as numbers, and how its columns are read. That is None for an array, on first sight.

    `known` is how they have been read so far. With `grow`, new categories get codes of their own.
    Without `categories`, labels that are all numbers are read as numbers.
    """
    if not is_frame(X):
        other = [k for k, column in enumerate(known or ()) if column.kind != NUMBER]
        if other and known is not None:
            raise ValueError(
                f"Column {other[0]} held {known[other[0]].kind} in fit, so X must be a data frame "
                "with the same columns."
            )
        return X, known
    columns, table = [], np.empty(X.shape)
    for k, name in enumerate(X.columns):
        cells = read_column(X, k)
        column = Column.of(cells) if known is None else known[k]
        if known is None and not categories and all(map(_is_number, cells.levels or [""])):
            column = Column()
        cells = column.matching(cells, name)
        columns.append(column.grown(cells) if grow else column)
        table[:, k] = columns[-1].numbers(cells)
    return table, tuple(columns)
