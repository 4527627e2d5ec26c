"""Joint outputs: exactness, accuracy, intervals, draws and reports."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process.kernels import Matern

from sklearn_lagp import LocalApproxGPRegressor as Local

from ..helpers import SEARCHES, small_blocks
from ..surveys import random_field
from .cases import assays, coverage, errors, fidelities


def exact_cokriging(model, X, Y, sites):
    """From `parameters()` alone: each output's mean, and the covariance of all their errors."""
    table = pd.DataFrame(model.parameters()).set_index("name")["estimate"]

    def between(A, a, B, b):
        total = 0
        for t in range(1, 9):
            if (variance := table.get(f"target 0: term {t} variance")) is None:
                break
            stds = np.sqrt([variance, table[f"target 1: term {t} variance"]])
            r = table.get(f"term {t} correlation of targets 0 and 1", 0)
            ranges = [table.get(f"target 0: term {t} range of x{k}", np.inf) for k in (0, 1)]
            tables = np.outer(stds, stds) * [[1, r], [r, 1]]
            total = total + tables[np.ix_(a, b)] * Matern(1.0, nu=1.5)(A / ranges, B / ranges)
        return total

    rows, output = np.nonzero(np.isfinite(Y))
    level, noise = np.nanmean(Y, axis=0), table[[f"target {k}: noise variance" for k in (0, 1)]]
    K = between(X[rows], output, X[rows], output) + np.diag(noise.to_numpy()[output])
    points, of = np.vstack([sites, sites]), np.repeat([0, 1], len(sites))
    k = between(X[rows], output, points, of)
    mean = level[of] + k.T @ np.linalg.solve(K, Y[rows, output] - level[output])
    return mean.reshape(2, -1).T, between(points, of, points, of) - k.T @ np.linalg.solve(K, k)


EXACT = {"outputs": "joint", "kernel": "matern32", "inference": "global", "calibrate": False}


@pytest.mark.parametrize(
    "options",
    [{"mean": "constant", "search": name} for name in SEARCHES]
    + [{"mean": "constant", "patches": True}, {"mean": "subset"}],
    ids=str,
)
def test_designs_that_hold_all_the_rows_give_exact_cokriging(options):
    X, Y, sites, _ = assays(dear=25, cheap=70, sites=12)
    Y[:10, 1] = 500 - 30 * Y[:10, 0]  # some places have both
    model, sites = Local(105, warp=None, **EXACT, **options).fit(X, Y), 0.1 + 0.8 * sites
    mean, covariance = exact_cokriging(model, X, Y, sites)
    found, std = model.predict(sites, True, include_noise=False)
    assert_allclose(found, mean, rtol=1e-4, atol=1e-4)
    assert_allclose(std.T.ravel(), covariance.diagonal() ** 0.5, rtol=1e-3)
    own = model.predict(sites, return_cov=True, include_noise=False)[1]
    assert_allclose(own[..., 0], covariance[:12, :12], atol=1e-4)
    for row in 3, 15, 60:  # a row is left out whole
        kept = np.arange(len(X)) != row
        others = np.where(kept[:, None], Y, np.nan)
        shift = np.nanmean(others, axis=0) - np.nanmean(Y, axis=0)
        expected = exact_cokriging(model, X, others, X[[row]])[0][0]
        own = np.isfinite(Y[row])
        assert np.all(
            (
                np.abs(model.predict_loo()[0][row] - expected)
                <= 0.3 * np.abs(shift) + 2e-3 * np.nanstd(Y, axis=0)
            )[own]
        )


@pytest.mark.parametrize("mean", ["constant", "subset"])
@pytest.mark.parametrize("dense", [True, False])
def test_draws_have_the_errors_of_exact_cokriging_across_outputs(mean, dense, monkeypatch):
    X, Y, sites, _ = assays(dear=25, cheap=70, sites=10)
    model, sites = Local(95, warp=None, mean=mean, **EXACT).fit(X, Y), 0.3 + 0.4 * sites
    if not dense:
        small_blocks(monkeypatch, 4)
    draws = model.sample_y(sites, 20_000, include_noise=False).transpose(1, 0, 2).reshape(20, -1)
    centre, covariance = exact_cokriging(model, X, Y, sites)
    std = covariance.diagonal() ** 0.5
    assert_allclose((draws.mean(axis=1) - centre.T.ravel()) / std, 0, atol=0.04)
    assert_allclose(np.cov(draws) / np.outer(std, std), covariance / np.outer(std, std), atol=0.06)
    assert np.diagonal(covariance / np.outer(std, std), 10).max() < -0.3


@pytest.fixture(scope="module")
def sensor():
    X, Y, sites, truth = assays()
    return Local(outputs="joint").fit(X, Y), X, Y, sites, truth


def test_a_cheap_output_halves_the_error_of_a_dear_one(sensor):
    model, X, Y, sites, truth = sensor
    joint, apart = errors(model, sites, truth), errors(Local().fit(X, Y), sites, truth)
    assert joint[0] < 0.5 * apart[0]
    assert joint[1] < 1.05 * apart[1] < 0.3
    assert coverage(model, sites, truth).min() > 0.88


def test_the_reports_speak_of_each_output_and_of_their_correlation(sensor):
    model, _, _, sites, truth = sensor
    assert_allclose(model.output_correlation_, np.corrcoef(truth.T), atol=0.08)
    table = pd.DataFrame(model.parameters()).set_index("name")
    estimate, low, high = table.loc["term 1 correlation of targets 0 and 1"]
    assert -1 <= low < estimate < high < -0.7
    for k, noise in enumerate([0.05**2, 6**2]):
        assert table.loc[f"target {k}: noise variance", "low"] < 1.2 * noise
        assert table.loc[f"target {k}: noise variance", "high"] > 0.8 * noise
    dear, cheap = model.summary().split("\n\n")
    assert dear.startswith("target 0: 60 rows (60 distinct), and 1,200 without a value\ncokriged")
    assert "with target 0" in cheap
    quoted = float(dear.partition("held-out RMSE ")[2].partition(",")[0])
    assert quoted == pytest.approx(errors(model, sites, truth)[0] * truth[:, 0].std(), rel=0.4)
    assert not hasattr(Local().fit([[0], [1]], np.eye(2)), "output_correlation_")


@pytest.mark.slow
def test_the_order_and_units_of_the_outputs_do_not_matter(sensor):
    model, X, Y, sites, _ = sensor
    other = Local(outputs="joint").fit(X, Y[:, ::-1] * [-1e-6, 1e9])
    assert errors(other, sites, model.predict(sites)[:, ::-1] * [-1e-6, 1e9]).max() < 0.03
    assert_allclose(other.output_correlation_[0, 1], -model.output_correlation_[0, 1], atol=0.01)


@pytest.mark.slow
def test_intervals_of_the_scarce_output_cover_over_seeds():
    found = []
    for seed in range(1, 6):
        X, Y, sites, truth = assays(seed, dear=150, cheap=3000)
        found.append(coverage(Local(outputs="joint").fit(X, Y), sites, truth)[0])
    assert 0.9 < np.mean(found) < 0.99


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2, 3))])
def test_an_unrelated_output_costs_nothing(seed):
    X, Y, sites, truth = assays(seed, dear=150, cheap=400, related=False)
    model = Local(outputs="joint").fit(X, Y)
    assert np.all(errors(model, sites, truth) < 1.05 * errors(Local().fit(X, Y), sites, truth))
    assert abs(model.output_correlation_[0, 1]) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("nested", [True, False])
def test_three_fidelities(nested):
    """Without noise a fit depends on rounding, and twenty runs say little about its coverage."""
    ratios, covered = [], []
    for seed in range(7):
        X, Y, sites, truth = fidelities(nested, seed)
        model, apart = Local(outputs="joint").fit(X, Y), Local().fit(X, Y)
        ratios.append((errors(model, sites, truth) / errors(apart, sites, truth))[:2])
        covered.append(coverage(model, sites, truth)[:2])
    assert np.max(ratios) < 1
    assert np.median(ratios, axis=0).max() < 0.1
    assert np.median(covered, axis=0).min() > 0.9


@pytest.mark.slow
def test_a_fit_without_noise_does_not_stall_at_the_least_nugget():
    found = []
    for seed in range(4):
        X, Y, sites, truth = fidelities(True, seed)
        found.append(errors(Local(outputs="joint").fit(X, Y[:, 1:]), sites, truth[:, 1:])[0])
    assert np.median(found) < 9e-5


@pytest.mark.slow
@pytest.mark.parametrize("patches", [False, True])
def test_thousands_of_coarse_runs_under_a_trend(patches):
    X, sites = np.split(np.random.default_rng(0).random((2400, 4)), [2000])

    def functions(X):
        coarse = np.sin(7 * X[:, 0] * X[:, 1]) + np.cos(5 * X[:, 2]) * X[:, 3]
        return np.column_stack([coarse, 1.4 * coarse + 0.6 * X[:, 0] * X[:, 3]])

    Y = functions(X)
    Y[40:, 1] = Y[:40, 0] = np.nan
    model = Local(outputs="joint", patches=patches).fit(X, Y)
    assert errors(model, sites, functions(sites))[1] < 0.01
    assert coverage(model, sites, functions(sites))[1] > 0.88
    (mean, std), own = model.predict_loo(), (slice(40), 1)
    assert 0.2 < np.sqrt(np.mean(((mean - Y) / std)[own] ** 2)) < 1.5


@pytest.mark.slow
def test_the_correlation_is_learned_for_each_scale():
    rng = np.random.default_rng(0)
    X, broad, fine = (
        rng.random((1500, 2)),
        random_field(rng, 0.3, 0.3),
        random_field(rng, 0.02, 0.02),
    )
    Y = rng.normal(np.column_stack([broad(X) + 0.5 * fine(X), broad(X) - 0.5 * fine(X)]), 0.05)
    Y[rng.random(Y.shape) < 0.3] = np.nan
    table = pd.DataFrame(Local(outputs="joint").fit(X, Y).parameters()).set_index("name")[
        "estimate"
    ]
    terms = [name.split()[1] for name in table.index if "correlation" in name]
    terms.sort(key=lambda t: table[f"target 0: term {t} range of x0"])
    short, long = (table[f"term {terms[i]} correlation of targets 0 and 1"] for i in (0, -1))
    assert short < -0.8 < 0.6 < long


@pytest.mark.slow
def test_ten_outputs():
    rng = np.random.default_rng(0)
    fields, loadings = [random_field(rng, 0.1, 0.1) for _ in range(2)], rng.normal(size=(2, 10))
    X, sites = rng.random((2, 400, 2))
    Y, truth = (np.column_stack([f(Z) for f in fields]) @ loadings for Z in (X, sites))
    Y, truth = rng.normal(Y, 0.1) * 10.0 ** np.arange(10), truth * 10.0 ** np.arange(10)
    Y[rng.random(Y.shape) < 0.7] = np.nan
    model = Local(outputs="joint").fit(X, Y)
    assert np.mean(errors(model, sites, truth) / errors(Local().fit(X, Y), sites, truth)) < 0.7
    assert coverage(model, sites, truth).mean() > 0.9
    assert np.abs(model.output_correlation_ - np.corrcoef(truth.T)).mean() < 0.15


def test_draws_give_a_difference_of_outputs_its_right_interval():
    """Both outputs are measured everywhere, and their errors nearly cancel."""
    rng = np.random.default_rng(0)
    shared, own = random_field(rng, 0.1, 0.1), random_field(rng, 0.1, 0.1)
    X, sites = rng.random((150, 2)), rng.random((300, 2))
    Y, new = (
        rng.normal(np.column_stack([shared(Z), shared(Z) + 0.2 * own(Z)]), 0.02) for Z in (X, sites)
    )
    widths = {}
    for outputs in "separate", "joint":
        draws = Local(outputs=outputs).fit(X, Y).sample_y(sites, 400)
        low, high = np.quantile(draws[:, 1] - draws[:, 0], [0.025, 0.975], axis=1)
        widths[outputs] = np.mean(high - low)
    assert 0.9 < np.mean((low < new[:, 1] - new[:, 0]) & (new[:, 1] - new[:, 0] < high)) < 0.995
    assert widths["joint"] < 0.35 * widths["separate"]


def test_one_output_is_fitted_as_usual():
    X, Y, sites, _ = assays(cheap=0)
    expected = Local().fit(X, Y[:, 0]).predict(sites)
    assert_array_equal(Local(outputs="joint").fit(X, Y[:, 0]).predict(sites), expected)
