"""The routines of `_core/_native.pyi` that run on a GPU. Each packs the `Job` of its kernel.

The core checks their arguments, by the same routine on no sites and by `native.check`. So both
processors refuse alike, and no kernel reads out of bounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .._core import native
from .._types import Floats, Ints
from . import records
from .call import DAMAGED, WARP, Call, Copies, pack
from .device import Device

# A block serves a site in one go. Beyond these sizes it would take too long for Ctrl-C.
LARGEST_DESIGN, LARGEST_POOL = 500, 50_000
_THREADS, _RAY_THREADS = 256, 64  # kThreads: of most kernels, and of those that search rays
_HELD_COLUMNS = 8  # of AlcInRegisters
_POINTS = 8  # Expand::kPoints
_Prior = tuple[float, float, float, float]


def check_sizes(n: int, candidates: int) -> None:
    for name, size, limit in ("n", n, LARGEST_DESIGN), ("n_candidates", candidates, LARGEST_POOL):
        if size > limit:
            raise ValueError(
                f"{name}={size} is above the limit of {limit:,} on a GPU. Lower it, or use "
                "device='cpu'."
            )


def _whole(rows: Ints) -> Ints:
    """A search that finds too few rows ends its list in -1."""
    if (rows[:, -1] < 0).any():
        raise ValueError(DAMAGED)
    return rows


def _no_sites(rows: Any) -> Any:
    return rows if rows is None else rows[:0]


class _Batch:
    """Some of the sites of a call, and the start of every job on them."""

    def __init__(self, call: Call, data: Any, record: bytes, sites: Any, part: slice) -> None:
        self.call, self.data, self.part, self.count = call, data, part, part.stop - part.start
        self.problem = record + records.sites(call, sites[part], data.outputs)

    def result(self, array: Any) -> int:
        return self.call.result(array, self.part)

    def listed(self, rows: Ints | None) -> bytes:
        return records.row_lists(self.call, rows, self.part)

    def launch(self, kernel: str, threads: int, together: int, layout: str, *values: Any) -> None:
        job = pack("S" + layout, self.problem, *values)
        self.call.launch(kernel, job, self.count, threads, together)

    def nearest(self, k: int, needed: int, rows: int = 0, distances: int = 0) -> bytes:
        """The lists, which stay on the device."""
        rows = rows or self.call.empty(8 * self.count * k)
        threads = _THREADS if k > _THREADS // 2 else _THREADS // 2
        self.launch("Nearest", threads, 1, "iiPP", k, needed, rows, distances)
        return pack("Pi", rows, k)

    def alc(self, near: bytes, extra: Ints | None, size: int, n0: int, design: Ints) -> None:
        """Among `size` candidates in all."""
        most, data = self.call.device.most_threads, self.data
        fits = size <= most and data.X.shape[1] <= _HELD_COLUMNS and not data.terms
        threads = WARP * math.ceil(size / WARP / math.ceil(size / most)) if size else WARP
        # A thread has 64 registers, which leaves room for `most` threads on a multiprocessor.
        together = min(most // threads, 8)
        values = near, self.listed(extra), n0, design.shape[1], self.result(design)
        self.launch("AlcInRegisters" if fits else "Alc", threads, together, "SSiiP", *values)

    def solve(self, kernel: str, design: Ints, layout: str, *values: Any) -> None:
        threads = min(design.shape[1] + 2, _THREADS)
        self.launch(kernel, threads, 1, "S" + layout, self.listed(design), *values)


class Engine:
    def __init__(self, device: Device) -> None:
        self.copies = Copies(device)
        self.LastStep: Callable[..., Any] = partial(_LastStep, self)

    @contextmanager
    def call(self) -> Iterator[Call]:
        own = Call(self.copies)
        try:
            with own.device.stream():
                yield own
        except MemoryError as error:
            raise MemoryError(
                f"The training rows, their index and a batch of sites do not fit in the GPU's "
                f"memory of {own.device.memory / 2**30:.1f} GiB ({error}). Free that memory, use "
                "fewer rows or a larger GPU, or use device='cpu'."
            ) from error

    def _run(self, data: Any, sites: Any, values: int, work: Callable[[_Batch], Any]) -> None:
        """`values` counts those that a site takes on the device, beyond a few for each column."""
        with self.call() as call:
            record = records.data(call, data)
            for part in call.batches(len(sites.X), values + 4 * data.X.shape[1] + 8):
                work(_Batch(call, data, record, sites, part))

    def nearest(self, data: Any, sites: Any, k: int, /) -> tuple[Ints, Floats]:
        native.check(data, sites, None, 0)
        native.nearest(data, sites[:0], k)
        rows, squares = np.empty((len(sites.X), k), np.int64), np.empty((len(sites.X), k))
        self._run(data, sites, 2 * k, lambda b: b.nearest(k, k, b.result(rows), b.result(squares)))
        return _whole(rows), squares

    def exhaustive(
        self,
        data: Any,
        sites: Any,
        n0: int,
        n: int,
        candidates: int,
        criterion: str,
        /,
        extra: Ints | None = None,
    ) -> Ints:
        if criterion not in ("alc", "plain-alc"):
            raise ValueError(f"The {criterion!r} search does not run on a GPU. Use device='cpu'.")
        native.check(data, sites, extra, -1)
        native.exhaustive(data, sites[:0], n0, n, candidates, criterion, _no_sites(extra))
        design = np.empty((len(sites.X), n), np.int64)
        size = candidates + (0 if extra is None else extra.shape[1])

        def work(batch: _Batch) -> None:
            batch.alc(batch.nearest(candidates, n), extra, size, n0, design)

        self._run(data, sites, size + n, work)
        return _whole(design)

    def alc_among(self, data: Any, sites: Any, n0: int, n: int, candidates: Ints, /) -> Ints:
        native.check(data, sites, candidates, -1)
        native.alc_among(data, sites[:0], n0, n, candidates[:0])
        design, size = np.empty((len(sites.X), n), np.int64), candidates.shape[1]

        def work(batch: _Batch) -> None:
            batch.alc(batch.listed(None), candidates, size, n0, design)

        self._run(data, sites, size + n, work)
        return design

    def rays(
        self,
        data: Any,
        sites: Any,
        n0: int,
        n: int,
        rays: int,
        snaps: int,
        pool: int,
        /,
        first: Ints | None = None,
    ) -> Ints:
        native.check(data, sites, first, 0)
        native.rays(data, sites[:0], n0, n, rays, snaps, pool, _no_sites(first))
        design, rows = np.empty((len(sites.X), n), np.int64), len(data.X)
        starts = min(rows, n + rays + math.isqrt(n))

        def work(batch: _Batch) -> None:
            near = batch.nearest(max(starts, pool), n)
            options = pack("5iS", n0, n, rays, min(snaps, rows), pool, batch.listed(first))
            values = near, starts, options, batch.result(design)
            batch.launch("Rays", _RAY_THREADS, 6, "SiSP", *values)

        self._run(data, sites, max(starts, pool) + n0 + n, work)
        return _whole(design)

    def growing(
        self,
        data: Any,
        sites: Any,
        n0: int,
        n: int,
        pool: int,
        rays: int,
        period: int,
        peaks: int,
        each: int,
        /,
        extra: Ints | None = None,
    ) -> Ints:
        growth = rays, period, peaks, each
        native.check(data, sites, extra, -1)
        native.growing(data, sites[:0], n0, n, pool, *growth, _no_sites(extra))
        design = np.empty((len(sites.X), n), np.int64)

        def work(batch: _Batch) -> None:
            options = pack("3iS4i", n0, n, pool, batch.listed(extra), *growth)
            values = batch.nearest(pool, n), options, batch.result(design)
            batch.launch("Growing", _RAY_THREADS, 8, "SSP", *values)

        self._run(data, sites, pool + n + (0 if extra is None else extra.shape[1]), work)
        return _whole(design)

    def infer_theta(
        self,
        data: Any,
        sites: Any,
        design: Ints,
        prior: _Prior,
        tolerance: float,
        /,
        cubic: bool = True,
    ) -> Floats:
        native.check(data, sites, design, 0)
        native.infer_theta(data, sites[:0], design[:0], prior, tolerance)
        theta = np.empty(len(design))

        def work(batch: _Batch) -> None:
            batch.solve("InferTheta", design, "5d?P", *prior, tolerance, cubic, batch.result(theta))

        self._run(data, sites, design.shape[1], work)
        return theta

    def infer_jointly(
        self,
        data: Any,
        sites: Any,
        design: Ints,
        separable: bool,
        theta_prior: _Prior,
        nugget_prior: _Prior | None,
        tolerance: float,
        /,
    ) -> Floats:
        native.check(data, sites, design, 0)
        settings = separable, theta_prior, nugget_prior, tolerance
        width = native.infer_jointly(data, sites[:0], design[:0], *settings).shape[1]
        found, size = np.empty((len(design), width)), width - (nugget_prior is None)
        values = *theta_prior, *(nugget_prior or theta_prior), tolerance, width - 1, size

        def work(batch: _Batch) -> None:
            batch.solve("InferJointly", design, "9diiP", *values, batch.result(found))

        self._run(data, sites, design.shape[1], work)
        return found

    def predict(
        self, data: Any, sites: Any, design: Ints, weights: bool, gradient: bool, /
    ) -> tuple[Any, ...]:
        native.check(data, sites, design, 0)
        found = _for(len(design), native.predict(data, sites[:0], design[:0], weights, gradient))

        def work(batch: _Batch) -> None:
            batch.solve("Predict", design, "7P", *map(batch.result, found))

        self._run(data, sites, 2 * design.shape[1], work)
        return found

    def expand(
        self,
        terms: Any,
        points: Floats,
        centres: Floats,
        beta: Floats,
        root: Floats,
        explained: bool,
        gradient: bool,
        /,
    ) -> tuple[Any, ...]:
        basis = centres, beta, root
        found = _for(len(points), native.expand(terms, points[:0], *basis, explained, gradient))
        with self.call() as call:
            kernel, columns = records.terms(call, terms), centres.shape[1]
            arrays = call.kept(centres, True), call.kept(beta), call.kept(root, True)
            for part in call.batches(len(points), 2 * columns + 2):
                count, at = part.stop - part.start, call.put(np.asarray(points[part], np.float64))
                results = (call.result(each, part) for each in found)
                job = pack("Sqii7P", kernel, count, columns, len(centres), at, *arrays, *results)
                call.launch("Expand", job, math.ceil(count / _POINTS), _THREADS, 1)
        return found


def _for(count: int, results: tuple[Any, ...]) -> tuple[Any, ...]:
    """Arrays like the core's results for no sites, for so many."""
    return tuple(None if each is None else np.empty((count, *each.shape[1:])) for each in results)


class _LastStep:
    def __init__(self, engine: Engine, columns: int, calibration: Any, guards: Any, /) -> None:
        self._check = native.LastStep(columns, calibration, guards)
        self._engine, self._model = engine, (calibration, guards)

    def __call__(self, fields: Floats, sites: Floats, gradient: Floats | None, /) -> Floats:
        if fields.shape[1:] != sites.shape[:1]:
            self._check(fields, sites, gradient)
        parts = [self._check(fields[:, :0], sites[:0], _no_sites(gradient))]
        with self._engine.call() as call:
            finish, columns = records.finish(call, *self._model), sites.shape[1]
            threads = min(_THREADS, call.device.most_threads)
            for part in call.batches(len(sites), len(fields) + columns + len(parts[0])):
                count = part.stop - part.start
                parts.append(np.empty((len(parts[0]), count)))
                arrays = call.put(sites[part]), call.put(fields[:, part]), call.result(parts[-1])
                job = pack("SqiPPP", finish, count, columns, *arrays)
                call.launch("LastStep", job, math.ceil(count / threads), threads, 1)
        found = np.hstack(parts)
        if gradient is not None:  # the guards hold the mean level there
            gradient[found[0] != fields[0]] = 0
        return found
