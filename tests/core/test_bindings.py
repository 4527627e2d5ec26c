"""Faulty arguments and damaged state must raise, never crash."""

from dataclasses import replace

import numpy as np
import pytest

from sklearn_lagp import Sites

from ..helpers import problem, training

X, y, POINTS, _ = problem(100, sites=4)
DATA, SITES = training(X, y), Sites.at(POINTS, 0.1, 1e-4)
DESIGN = np.tile(np.arange(6), (4, 1))


def index(**arrays):
    return {"index": replace(DATA.index, **arrays)}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"y": y[:-1]}, r"y must be .* shape \(100\)"),
        ({"X": X[:50]}, "index.order"),
        ({"X": X.astype(np.float32)}, "float64"),
        ({"X": np.asfortranarray(X)}, "C-contiguous"),
        ({"X": None}, "X must be"),
        ({"weight": np.ones(3)}, "weight"),
        ({"known_noise": np.ones(100)}, "positive process variance"),
        ({"kernel": "cubic"}, "Unknown kernel 'cubic'"),
        (index(order=DATA.index.order + 10**9), "damaged"),
        (index(order=-DATA.index.order - 1), "damaged"),
        (index(leaves=DATA.index.leaves[:1]), "index.leaves"),
        (index(leaves=DATA.index.leaves * np.nan), "damaged"),
        (index(boxes=DATA.index.boxes[:, :1]), "index.boxes"),
    ],
)
def test_damaged_data(native, damage, message):
    data = replace(DATA, **damage)
    with pytest.raises(ValueError, match=message):
        native.exhaustive(data, SITES, 2, 10, 50, "alc")
    with pytest.raises(ValueError, match=message):
        native.rays(data, SITES, 2, 10, 2, 2, 0)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"X": np.ones((4, 3))}, "sites.X"),
        ({"X": POINTS * np.nan}, "finite"),
        ({"theta": np.ones(3)}, "theta"),
        ({"theta": np.ones((4, 5))}, "theta"),
        ({"theta": np.zeros(4)}, "positive"),
        ({"nugget": -np.ones(4)}, "nugget"),
        ({"gap": np.ones(1)}, "gap"),
        ({"gap_centre": np.ones((1, 2))}, "gap_centre"),
    ],
)
def test_faulty_sites(native, damage, message):
    with pytest.raises(ValueError, match=message):
        native.predict(DATA, replace(SITES, **damage), DESIGN, False, False)


@pytest.mark.parametrize(
    "design", [DESIGN - 1, DESIGN + 95, DESIGN[:2], DESIGN * 1.0, DESIGN[:, :0]]
)
def test_faulty_design(native, design):
    with pytest.raises(ValueError, match="design"):
        native.predict(DATA, SITES, design, False, False)
    with pytest.raises(ValueError, match="design"):
        native.infer_theta(DATA, SITES, design, (0.1, 1, 1, 0), 1e-3)


@pytest.mark.parametrize("sizes", [(0, 5, 10), (6, 5, 10), (2, 11, 10), (2, 5, 101)])
def test_faulty_sizes(native, sizes):
    with pytest.raises(ValueError, match="Sizes must"):
        native.exhaustive(DATA, SITES, *sizes, "alc")


@pytest.mark.parametrize("options", [(0, 1, 0), (2, 0, 0), (2, 1, 4), (2, 1, -1), (2, 1, 101)])
def test_faulty_ray_options(native, options):
    with pytest.raises(ValueError, match=r"Sizes must|rays|snapped"):
        native.rays(DATA, SITES, 2, 5, *options)


@pytest.mark.parametrize("field", ["order", "leaves", "boxes"])
@pytest.mark.parametrize("seed", range(8))
def test_a_scrambled_index_raises_or_gives_rows_in_range(native, field, seed):
    rng, values = np.random.default_rng(seed), getattr(DATA.index, field).copy()
    junk = [0, 7, 99] if field == "order" else [np.nan, np.inf, -np.inf, -0.0, 0.5, 1e300]
    values.flat[rng.integers(values.size, size=10 + 40 * seed)] = rng.choice(junk, 10 + 40 * seed)
    data = replace(DATA, **index(**{field: values}))
    rays = [(native.rays, (2, 2, pool)) for pool in (0, 80)]
    for search, arguments in *rays, (native.exhaustive, (100, "mspe")):
        try:
            outcome = np.isin(search(data, SITES, 2, 60, *arguments), np.arange(100)).all()
        except ValueError as error:
            outcome = "damaged" in str(error)
        assert outcome
