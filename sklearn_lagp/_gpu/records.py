"""The core's structs, with device addresses. Each layout follows the fields in its header."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import native
from .call import Call, pack

_KERNELS = (*native.KERNELS, "same", "coregion", "absent")  # Kernel, in problem/kernels.hpp
_LEVELS = 24  # for which Tree has room


def _vector(call: Call, items: Sequence[bytes]) -> bytes:
    return pack("PN", call.put(np.frombuffer(b"".join(items), np.uint8)), len(items))


def _numbers(call: Call, values: Any) -> bytes:
    return pack("PN", call.put(np.asarray(values, np.float64)), len(values))


def _tree(call: Call, data: Any) -> bytes:
    index, starts = data.index, [0]
    count, fan = len(index.leaves), index.boxes.shape[-1]
    while len(starts) == 1 or count > 1:
        count = -(-count // fan)
        starts.append(starts[-1] + count)
    nodes, (rows, columns) = starts.pop(), data.X.shape
    shape = rows, len(index.leaves), nodes, *starts, *[0] * (_LEVELS - len(starts))
    arrays = map(call.kept, (index.order, index.leaves, index.boxes))
    centroids = index.centroids if data.approximate else None
    beam = (0, 0) if centroids is None else (index.beam, call.kept(centroids))
    return pack(f"{len(shape)}qiiPPPqP", *shape, columns, len(starts), *arrays, *beam)


def terms(call: Call, given: Sequence[Any]) -> bytes:
    """As `Terms::prepare` leaves them."""
    owned = [(t, factor) for t, term in enumerate(given) for factor in term.factors]
    ratios = call.put(np.array([factor.ratio for _, factor in owned]))
    factors, originals, outputs = list[bytes](), list[int](), 1
    first_with: dict[object, int] = {}
    for f, (t, factor) in enumerate(owned):
        table = factor.table if factor.kernel == "coregion" else None
        outputs = outputs if table is None else len(table)
        originals.append(first_with.setdefault(factor.identity if table is None else f, f))
        used = np.flatnonzero(factor.ratio)
        columns = (used[0], used[-1] + 1) if len(used) else (0, 0)
        kind, ratio = _KERNELS.index(factor.kernel), ratios + f * factor.ratio.nbytes
        factors.append(pack("iPiPiii", kind, ratio, t, call.put(table), originals[f], *columns))
    ends = np.cumsum([0, *(len(term.factors) for term in given)])
    sums = [pack("dii", term.share, *ends[t : t + 2]) for t, term in enumerate(given)]
    order = np.argsort([originals[first] for first in ends[:-1]], kind="stable").astype(np.int32)
    lists = _vector(call, sums), _vector(call, factors)
    return pack("SSiPN", *lists, outputs, call.put(order), len(order))


def data(call: Call, given: Any) -> bytes:
    arrays = map(call.kept, (given.X, given.y, given.weight, given.known_noise))
    kernel = _KERNELS.index(given.kernel if given.has_main else "absent")
    sills = sum((term.sills for term in given.terms), np.zeros(1)) + given.has_main
    noise = call.put(given.output_noise if len(sills) > 1 else None)
    model = given.variance, kernel, given.constant_mean, terms(call, given.terms)
    return pack("SPPPPdi?SSP", _tree(call, given), *arrays, *model, _numbers(call, sills), noise)


def sites(call: Call, given: Any, outputs: int) -> bytes:
    count, columns = given.X.shape
    points = call.put(given.X)
    centres = call.put(given.gap_centre) if (given.gap >= 0).any() else points
    arrays = points, call.put(given.theta), call.put(given.nugget), centres, call.put(given.gap)
    return pack(
        "qii?PPPPP", count, columns, columns - (outputs > 1), given.theta.ndim == 2, *arrays
    )


def row_lists(call: Call, rows: Any, part: slice) -> bytes:
    return pack("Pi", 0, 0) if rows is None else pack("Pi", call.put(rows[part]), rows.shape[1])


def finish(call: Call, calibration: Any, guards: Any) -> bytes:
    curves = [_numbers(call, values) for curve in calibration.curves() for values in curve]
    ceiling, limits = np.inf, bytes(len(pack("ddPPPPNPNPN", *[0] * 11)))
    if guards is not None:
        lowest, highest = guards.mean_limits
        if calibration.ceiling < np.inf:
            ceiling = (calibration.ceiling * (highest - lowest)) ** 2
        novelties = [pack("idd", e.column, e.value, e.variance) for e in guards.novelties]
        between = [
            pack("iSdd", each.column, _numbers(call, each.levels), each.slope, each.ceiling)
            for each in guards.between
        ]
        blind = [] if guards.blind is None else [_numbers(call, each) for each in guards.blind]
        arrays = map(call.put, (guards.middle, guards.inverse_sides, guards.plane))
        lists = (_vector(call, each) for each in (novelties, between, blind))
        limits = pack("ddPPPSSS", lowest, highest, *arrays, *lists)
    scalars = calibration.noise_factor, ceiling
    return pack("SddS?", b"".join(curves), *scalars, limits, guards is not None)
