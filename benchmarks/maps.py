"""Averages over blocks, rasters and variograms: their errors and their cost."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_lagp import LocalApproxGPRegressor, geo, plotting
from sklearn_lagp.geo._layers import library

from .common import Array, Table, parser, peak_gigabytes, rmse, timed

_SEEDS, _WAVES = 60, 500
#: The Matern smoothness, range, noise and rows.
_FIELDS = (0.5, 0.2, 0.1, 300), (1.5, 0.1, 0.3, 2000), (1.5, 0.1, 0.0, 2000), (2.5, 0.3, 1.0, 3000)


def _field(rng: np.random.Generator, nu: float, length: float) -> Any:
    waves = rng.normal(size=(2, _WAVES)) / np.sqrt(rng.chisquare(2 * nu, _WAVES) / (2 * nu))
    phases = rng.uniform(0, 2 * np.pi, _WAVES)
    return lambda X: np.cos(X @ waves / length + phases).sum(axis=1) * (2 / _WAVES) ** 0.5


def _averages(values: Array, regions: Any) -> Array:
    return np.asarray(np.bincount(regions, values) / np.bincount(regions))


def errors() -> None:
    grid = np.stack(np.meshgrid(*[np.arange(0.5, 60) / 60] * 2), axis=-1).reshape(-1, 2)
    blocks = (12 * grid).astype(int) @ [1, 12]
    title = f"The RMS of the error over the std, on {_SEEDS} fields"
    table = Table(title, "smoothness", "range", "noise", "rows", "144 blocks", "the whole square")
    for nu, length, noise, rows in _FIELDS:
        squares = np.zeros(2)
        for rng in map(np.random.default_rng, range(1000, 1000 + _SEEDS)):
            field, X = _field(rng, nu, length), rng.random((rows, 2))
            model = LocalApproxGPRegressor(n_jobs=2).fit(X, rng.normal(field(X), noise))
            for k, regions in enumerate([blocks, 0 * blocks]):
                mean, std = model.predict_average(grid, regions, return_std=True)
                squares[k] += np.mean(((mean - _averages(field(grid), regions)) / std) ** 2)
        table.row(nu, length, noise, rows, *np.sqrt(squares / _SEEDS).tolist())


def walker_lake(folder: Path) -> None:
    data = np.load(folder / "walker_lake.npz")
    X, y, test = data["X"], data["y"][:, 0], data["is_test"][:, 0]
    blocks = np.unique((X[test] - 1) // 10, axis=0, return_inverse=True)[1].ravel()
    model = LocalApproxGPRegressor().fit(X[~test], y[~test])
    mean, std = model.predict_average(X[test], blocks, return_std=True)
    truth = _averages(y[test], blocks)
    table = Table("Walker Lake's V in blocks of 10 by 10", "RMSE", "RMS of the error over the std")
    table.row(rmse(mean, truth), rmse(mean / std, truth / std))


def _survey(rows: int, **options: Any) -> LocalApproxGPRegressor:
    rng = np.random.default_rng(0)
    X, field = rng.random((rows, 2)), _field(rng, 1.5, 0.05)
    y = rng.normal(np.concatenate([field(part) for part in np.array_split(X, 100)]), 0.1)
    points = library("geopandas").GeoSeries.from_xy(*(1e4 * X + 5e5).T, crs=32631)
    return LocalApproxGPRegressor(**options).fit(points, y)


def cost() -> None:
    table = Table("On one thread, with 20,000 rows unless stated", "work", "seconds", "peak GB")
    found, seconds = timed(geo.predict_grid, _survey(20_000), 5)
    table.row("predict_grid: 2,000 by 2,000", seconds, peak_gigabytes())
    x, y = (each.ravel() for each in np.meshgrid(found.x, found.y))
    sites, model = (
        library("pandas").DataFrame({"geometry.x": x, "geometry.y": y}),
        _survey(20_000, patches=True),
    )
    table.row("predict with patches, there", timed(model.predict, sites, True)[1], peak_gigabytes())
    for step in 40, 4:
        some = sites[::step]
        for name, regions in ("one region", None), ("blocks of 100 m", (some // 100) @ [1, 1e4]):
            seconds = timed(model.predict_average, some, regions, return_std=True)[1]
            table.row(f"predict_average: {len(some):,} sites, {name}", seconds, peak_gigabytes())
    for rows in 300, 2000, 20_000:
        seconds = timed(_survey(rows).predict_average, sites[::160], return_std=True)[1]
        table.row(f"predict_average: 25,000 sites, {rows:,} rows, no patches", seconds, "")
    seconds = timed(plotting.VariogramDisplay.from_estimator, _survey(1_000_000))[1]
    table.row("a variogram of a million rows", seconds, peak_gigabytes())


def cluster() -> None:
    model = _survey(20_000)
    columns = "seconds", "client and scheduler, us a pixel", "their GB", "a worker's GB"
    table = Table("100 million pixels to Zarr, on two worker processes", *columns)
    with (
        library("distributed").Client(
            n_workers=2, threads_per_worker=1, dashboard_address=None
        ) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        start, own = time.perf_counter(), time.process_time()
        geo.predict_grid(model, 1, chunks=1000).to_zarr(Path(folder) / "map")
        seconds, own = time.perf_counter() - start, time.process_time() - own
        table.row(seconds, own / 100, peak_gigabytes(), max(client.run(peak_gigabytes).values()))


def main() -> None:
    arguments = parser(__doc__, data=True)
    arguments.add_argument("part", choices=["errors", "cost", "cluster"])
    given = arguments.parse_args()
    if given.data is not None:
        walker_lake(given.data)
    {"errors": errors, "cost": cost, "cluster": cluster}[given.part]()


if __name__ == "__main__":
    main()
