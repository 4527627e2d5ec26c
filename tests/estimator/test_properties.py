import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import LocalApproxGPRegressor, LocalTheta, Sites
from sklearn_lagp._data.dataset import Dataset, merge

from .. import oracle
from ..helpers import SEARCHES, training

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
numbers = st.one_of(st.integers(-2, 2).map(float), st.floats(-1e3, 1e3), st.floats(-1e40, 1e40))
options = st.fixed_dictionaries(
    {
        "n": st.integers(1, 12),
        "search": st.sampled_from(SEARCHES),
        "inference": st.sampled_from(["local", "global", LocalTheta(separable=True)]),
        "kernel": st.sampled_from(["auto", *oracle.KERNELS]),
        "nugget": st.sampled_from(["auto", "local", 0, 1e-4]),
        "scaling": st.sampled_from(["auto", "subset", None]),
        "mean": st.sampled_from(["auto", "zero", "constant", "subset"]),
        "stage": st.integers(1, 2),
    }
)


@st.composite
def tables(draw, elements, most=30):
    """X, y and sites."""
    rows, columns = draw(st.integers(1, most)), draw(st.integers(1, 3))
    return [
        draw(arrays(float, shape, elements=elements))
        for shape in ((rows, columns), rows, (3, columns))
    ]


@pytest.mark.filterwarnings("ignore::sklearn_lagp.JitterWarning")
@pytest.mark.filterwarnings("ignore::sklearn_lagp.OutlierWarning")
@seeded
@given(tables(numbers), options, st.sampled_from([None, None, 0.0, 0.5]))
def test_any_finite_data_gives_finite_results_whatever_the_batch(table, parameters, noise):
    X, y, sites = table
    model = LocalApproxGPRegressor(**parameters).fit(X, y, noise_variance=noise)
    mean, std = model.predict(sites, return_std=True)
    assert np.isfinite([mean, std]).all()
    assert np.all(std >= 0)
    assert model.predict(sites[2:]) == mean[2]
    assert np.isfinite(model.sample_y(sites)).all()
    assert np.isfinite(model.predict_gradient(sites)).all()
    assert "nan" not in model.summary()


@seeded
@given(tables(st.integers(-4, 4), most=400), st.integers(1, 400))
def test_neighbours_are_exact_among_ties(table, k):
    X, _, sites = table
    k = min(k, len(X))
    assert_array_equal(
        training(X).nearest(Sites.at(sites), k), [oracle.nearest(X, x, k) for x in sites]
    )


@seeded
@given(tables(st.sampled_from([-1.0, -0.0, 0.0, 1.0, 2.0])))
def test_merging_keeps_count_mean_and_spread(table):
    X, y, _ = table
    merged = merge(Dataset(X, y))[0]
    assert len(merged.X) == len(np.unique(X + 0.0, axis=0))
    for i, row in enumerate(merged.X):
        copies = y[(row == X).all(axis=1)]
        found = merged.filled("count")[i], merged.y[i], merged.filled("spread")[i]
        assert_allclose(found, [len(copies), copies.mean(), len(copies) * copies.var()], atol=1e-12)
