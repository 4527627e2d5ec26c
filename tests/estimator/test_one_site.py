"""A site that is predicted alone gets the values that it has in a batch, under every model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_lagp._estimator.views import for_maps
from sklearn_lagp.saving import FORMAT

from ..helpers import DATA
from ..saving.save_models import table

KINDS = """
    classic exact_trend sparse_trend known_noise lines level_errors coarse_column equal_columns warp
    rotation cycle additive linear_log weighted_log bumps rounded replicates components
    log_components joint student_t poisson binomial tweedie censored classifier table
"""
#: Some lie outside the rows, and there are too many to stay in one chunk.
SITES = np.random.default_rng(0).uniform(-0.3, 1.3, (260, 2))


def saved(kind):
    return pickle.loads((DATA / f"format{FORMAT}" / f"{kind}.pickle").read_bytes())[0]


def results(model, X):
    if hasattr(model, "predict_proba"):
        return [model.predict_proba(X), *model.latent_mean_and_variance(X)]
    stds = (model.predict(X, True, include_noise=noisy) for noisy in (True, False))
    return [model.predict(X), *next(stds), *next(stds), model.predict_gradient(X)]


@pytest.mark.parametrize("patches", [False, True])
@pytest.mark.parametrize("kind", KINDS.split())
def test_one_site_equals_that_site_in_a_batch(kind, patches):
    model = for_maps(saved(kind)) if patches else saved(kind)
    X = SITES if patches else SITES[:20]
    X = table(X) if kind == "table" else X
    batch = results(model, X)
    for i in range(8):
        for alone, together in zip(results(model, X[i : i + 1]), batch, strict=True):
            assert_array_equal(alone, together[i : i + 1], strict=True)


def test_lists_and_other_types_are_read_as_floats_and_left_unchanged():
    model, site = saved("patches"), np.array([[1.0, 0.0]])
    expected = model.predict(site, True)
    for given in [[1, 0]], [site[0]], site.astype(np.float32), site.astype(np.uint8):
        assert_array_equal(model.predict(given, True), expected)
    assert_array_equal(site, [[1, 0]])


@pytest.mark.parametrize(
    ("site", "message"),
    [
        (np.array([[0.5, -np.inf]]), "infinity"),
        ([0.5, 0.5], "2D array"),
        ([[0.5]], "features"),
        ([["a", "b"]], "string"),
        (np.array([[1j, 0]]), "Complex"),
    ],
)
def test_a_bad_site_is_refused(site, message):
    with pytest.raises(ValueError, match=message):
        saved("patches").predict(site)


def test_a_frame_of_one_row_is_checked():
    model, site = saved("table"), table(SITES[:1])
    with pytest.raises(ValueError, match="feature names"):
        model.predict(site[site.columns[::-1]])
    unknown = site.assign(side=pd.Series([None], dtype=object))
    assert model.predict(unknown, True)[1] > model.predict(site, True)[1]
