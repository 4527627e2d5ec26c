"""Sites that vary some columns of X and hold the others, in a form that X's model takes."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import timezone
from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._inputs.cells import CATEGORY, NUMBER, ZONED, Cells, as_frame, is_frame, read_columns
from .._inputs.geometry import HEIGHT, Geometry, geometry_of, points_of


def _cells(X: Any) -> list[Cells]:
    if not is_frame(X):
        columns = check_array(X, dtype=np.float64, ensure_all_finite="allow-nan").T
        return [Cells(NUMBER, each[~np.isnan(each)]) for each in columns]
    return [each.as_dates() or each for *_, each in read_columns(X)]


def _typical(cells: Cells) -> Any:
    """The median, or the commonest category."""
    if not len(cells.values):
        return np.nan
    if cells.levels is not None:
        return cells.levels[np.bincount(cells.values).argmax()]
    values = cells.values
    return np.median(values) if cells.kind == NUMBER else np.sort(values)[len(values) // 2]


class Slices:
    """The columns of X. Any geometry counts as its x and y, in its own CRS."""

    def __init__(self, X: Any) -> None:
        X, self.crs = as_frame(X), None
        if (found := geometry_of(X)) is not None:
            self.crs = found[0].crs
            has_height = bool(np.isfinite(points_of(found[0])[:, 2]).all())
            X = Geometry(self.crs.to_wkt(), has_height=has_height).frame(*found)
        if not len(X):
            raise ValueError("X has no rows, so it gives no ranges. Give the training rows.")
        self.kind, self.cells = type(X) if is_frame(X) else None, _cells(X)
        self.keys = list(X.columns if self.kind else range(len(self.cells)))

    def steps(self, k: int, count: int) -> Any:
        """`count` values over the column's range, or all its categories."""
        cells = self.cells[k]
        if cells.kind == CATEGORY:
            return np.array(cells.levels, dtype=object)
        if cells.kind == NUMBER:
            return np.linspace(cells.values.min(), cells.values.max(), count)
        times = cells.values.astype(f"{cells.values.dtype.kind}8[us]")
        return times.min() + (times.max() - times.min()) * np.linspace(0, 1, count)

    def point(self, at: Any) -> list[Any]:
        """A value for each column: those that `at` gives, and otherwise typical ones."""
        if at is None or isinstance(at, Mapping):
            for name in (name for name in at or () if name not in self.keys):
                raise ValueError(f"at names {name!r}, which is none of the columns {self.keys}.")
            pairs = zip(self.keys, self.cells, strict=True)
            return [(at or {}).get(key, _typical(cells)) for key, cells in pairs]
        if is_frame(at) and len(at) == 1:
            row = Slices(at if self.crs is None else at.to_crs(self.crs))
            own = row.point(None)
            return self.point(dict(zip(row.keys, own, strict=True)) if self.kind else own)
        values = list(np.ravel(np.asarray(at, dtype=object)))
        if len(values) != len(self.cells):
            raise ValueError(f"X and at must have the estimator's {len(self.cells)} columns.")
        return values

    def sites(self, point: list[Any], varied: Mapping[int, Any]) -> Any:
        count, columns = len(next(iter(varied.values()))), []
        for k, cells in enumerate(self.cells):
            values = varied[k] if k in varied else np.array([point[k]]).repeat(count)
            if cells.kind == ZONED and values.dtype.kind == "M":
                values = [t.replace(tzinfo=timezone.utc) for t in values.astype("M8[us]").tolist()]
            elif values.dtype.kind in "OU":
                values = values.tolist()
            columns.append(np.asarray(values, dtype=np.float64) if cells.kind == NUMBER else values)
        if self.kind is None:
            return np.column_stack(columns)
        frame = self.kind(dict(zip(self.keys, columns, strict=True)))
        if self.crs is None:
            return frame
        import geopandas

        own = 2 + (HEIGHT in self.keys)
        points = geopandas.points_from_xy(*columns[:own], crs=self.crs)
        return geopandas.GeoDataFrame(frame.iloc[:, own:], geometry=points)
