"""Cells and blends, each against plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import Sites
from sklearn_lagp._predictors.patches.tiling import Tiling

from .. import oracle
from ..helpers import PRODUCTS, problem, term, training


def cells_of(tiling, X, site):
    """The weight of each cell at a site, and the rows in its support, by the bytes of its sides."""
    column, origin, unit, length, *ends = map(np.array, zip(*tiling.axes, strict=True))
    root, rows = np.column_stack(ends), (X[:, column] - origin) / unit
    u, found = ((site[column] - origin) / unit).clip(*ends), {}

    def visit(cell, splits):
        low, high = cell.T
        reach = tiling.margin * (high - low)
        start, end = np.where(cell == root, [-np.inf, np.inf], cell + np.outer(reach, [-1, 1])).T
        inside = np.flatnonzero(((start <= rows) & (rows <= end)).all(axis=1))
        start = np.where(low >= 1, np.maximum(start, 1), start)
        end = np.where(high <= 0, np.minimum(end, 0), end)
        t = (np.minimum(u - start, end - u) / (2 * reach)).clip(0, 1)
        if splits is None and len(inside) <= tiling.most_rows:
            splits = tiling.splits
        if t.all() and splits == 0:
            found[cell.tobytes()] = np.prod(t**2 * (3 - 2 * t)), inside
        elif t.all():
            k = np.argmax((high - low) * length)
            for side in 0, 1:
                half = cell.copy()
                half[k, side] = cell[k].mean()
                visit(half, splits and splits - 1)

    visit(root, None)
    total = sum(weight for weight, _ in found.values())
    return {key: (weight / total, inside) for key, (weight, inside) in found.items()}


def patchwork(native, data, tiling, metric=None):
    metric = np.ones(data.X.shape[1]) if metric is None else metric
    return native.Patchwork(data, tiling, metric)


@pytest.mark.parametrize(("columns", "splits"), [(1, 0), (2, 2), (3, 0), (6, 1)])
def test_cells_and_weights_match_the_oracle(native, columns, splits):
    X, y, points, _ = problem(700, columns, sites=30)
    X, points = X**2, np.vstack([points, 3 * points[:10] - 1, 1e9 * (points[:2] - 0.5)])
    tiling = Tiling.of(X, np.linspace(1, 2, columns), 12, splits)
    blend = native.Blend(patchwork(native, training(X, y), tiling), points, True, False, False)
    keys, (cell, site, weight) = blend.keys(), blend.pairs()
    rows = blend.rows(list(range(len(keys))))
    assert len(cell) > len(points)
    for i, point in enumerate(points):
        expected = cells_of(tiling, X, point)
        assert {keys[c] for c in cell[site == i]} == set(expected)
        for c, share in zip(cell[site == i], weight[site == i], strict=True):
            assert_allclose(share, expected[keys[c]][0], rtol=1e-9)
            assert_array_equal(rows[c][rows[c] >= 0], expected[keys[c]][1])


MODELS = {
    **{kernel: {"kernel": kernel} for kernel in oracle.KERNELS},
    "level": {"constant_mean": True, "terms": (term(0.3, matern32=[9, 0.5, 2]),)},
    "products": PRODUCTS,
    "known noise": {"known_noise": np.linspace(0.01, 0.1, 300), "variance": 2.0},
}


@pytest.mark.parametrize("name", MODELS)
def test_a_blend_and_its_gradient_match_the_oracle(native, name):
    X, y, points, _ = problem(300, 3, noise=0.02, sites=21)
    X[:, 2], points[:, 2] = X[:, 2].round(1), points[:, 2].round(1)
    data, tiling = training(X, y, **MODELS[name]), Tiling.of(X, np.ones(3), 20, 0)
    theta, metric, rng = np.array([0.3, 0.6, 1.0]), np.array([1.0, 2, 3]), np.random.default_rng(0)
    work = patchwork(native, data, tiling, metric)
    lines, constants = 0.3 * rng.random((300, 4)) ** 3, rng.random((300, 7))

    def blended(points):
        blend = native.Blend(work, points, True, True, False)
        sites = Sites.at(tiling.anchors(blend.keys()), theta, 1e-3)
        design = data.nearest(sites, 27)
        patches, evidence = native.solve_patches(data, sites, design, lines[design])
        assert_allclose(evidence, native.predict(data, sites, design, False, False)[2:5])
        for patch, values in zip(patches, constants[design[:, 0]].tolist(), strict=True):
            patch.set_constants(values)
        blend.add(patches)
        return blend, design

    (blend, design), expected = blended(points), np.zeros((12, len(points)))
    for c, i, weight in zip(*blend.pairs(), strict=True):
        gp, own = oracle.GP(data, design[c], theta, 1e-3), constants[design[c, 0]]
        (mean,), (left,) = gp.predict(points[i])
        steps, line, share = (
            points[i] - gp.X,
            lines[design[c]],
            min(left / gp.sill(points[i])[0], 1),
        )
        along = np.minimum((steps * line[:, :3]).sum(axis=1) ** 2, line[:, 3])
        distance = max((steps**2 @ metric - along).min(), 0)
        latent = own[0] * left + own[5] * share
        expected[:, i] += weight * np.array([mean, left, latent, distance, share, *own])
    assert_allclose(blend.sums, expected, rtol=1e-6, atol=1e-9)
    for k, step in enumerate(1e-6 * np.eye(3)[:2]):  # the last column is one of levels
        slope = (blended(points + step)[0].sums[0] - blended(points - step)[0].sums[0]) / 2e-6
        assert_allclose(blend.gradient[:, k], slope, rtol=1e-4, atol=1e-4)


def test_arguments_are_checked(native):
    X, y, points, _ = problem(100, sites=3)
    data, tiling = training(X, y), Tiling.of(X, np.ones(2), 200, 0)
    for bad in {"margin": 0.0}, {"axes": ()}, {"axes": (tiling.axes[0]._replace(column=2),)}:
        with pytest.raises(ValueError, match=r"tiling|column"):
            patchwork(native, data, replace(tiling, **bad))
    work, sites = patchwork(native, data, tiling), Sites.at(points[:2], 1.0, 0.1)
    with pytest.raises(ValueError, match="finite"):
        native.Blend(work, points * np.nan, True, False, False)
    blend, design = native.Blend(work, points, True, False, False), data.nearest(sites, 5)
    with pytest.raises(ValueError, match="other data"):
        blend.add(native.solve_patches(replace(data), sites, design, None)[0])
    with pytest.raises(ValueError, match="more patches"):
        blend.add(native.solve_patches(data, sites, design, None)[0])
