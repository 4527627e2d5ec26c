"""Counts, amounts and heavy tails, from `fit` to every kind of answer."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp import RayLocalGPRegressor, emulation, metrics
from sklearn_lagp._fit.latent import select

from ..helpers import SEARCHES, problem, quick_only_for, rmse, wave

pytestmark = pytest.mark.filterwarnings("error")
X, F, SITES, F_SITES = problem(1200, sites=1500)


def tweedie(rng, mean, weight):
    """With a dispersion of 1.5 and a power of 1.4."""
    count = rng.poisson(mean**0.6 * weight / 1.5 / 0.6)
    return rng.gamma(count * 1.5, 1.5 / weight * 0.4 * mean**0.4)


#: The inverse link, a draw at some mean and weight, and the true parameters.
CASES = {
    "student_t": (
        np.asarray,
        lambda rng, m, w: m + 0.2 / w**0.5 * rng.standard_t(3, len(m)),
        {"squared scale of the noise": 0.04, "degrees of freedom": 3},
    ),
    "poisson": (np.exp, lambda rng, m, w: rng.poisson(m * w) / w, {}),
    "negative_binomial": (
        np.exp,
        lambda rng, m, w: rng.poisson(rng.gamma(2, m * w / 2)) / w,
        {"dispersion": 0.5},
    ),
    "binomial": (special.expit, lambda rng, m, w: rng.binomial(w.astype(int), m) / w, {}),
    "gamma": (np.exp, lambda rng, m, w: rng.gamma(w / 0.8, m * 0.8 / w), {"dispersion": 0.8}),
    "tweedie": (np.exp, tweedie, {"dispersion": 1.5, "power": 1.4}),
}
every_likelihood = pytest.mark.parametrize("name", CASES)


def observed(name, f, seed=0):
    """y and its weights."""
    weight = 1.0 + np.arange(len(f)) % 6
    return CASES[name][1](np.random.default_rng(seed), CASES[name][0](f), weight), weight


@cache
def fitted(name):
    y, weight = observed(name, F)
    return Local(likelihood=name).fit(X, y, sample_weight=weight)


def share_missed(model, name, sites=SITES):
    truth = CASES[name][0](wave(sites))
    return rmse(model.predict(sites), truth) / truth.std()


@every_likelihood
def test_the_mean_and_the_parameters_are_recovered(name):
    assert share_missed(fitted(name), name) < 0.17
    table = pd.DataFrame(fitted(name).parameters()).set_index("name")
    for parameter, value in CASES[name][2].items():
        estimate, low, high = table.loc[parameter]
        assert 0.9 * low < value < 1.1 * high < 2 * value
        assert low < estimate < high
    assert f"a {name} likelihood" in fitted(name).summary()


@every_likelihood
def test_randomised_probability_integral_transforms_are_uniform(name):
    y, weight = observed(name, F_SITES, seed=1)
    found = fitted(name).predict_distribution(SITES, sample_weight=weight)
    below, upto = found.cdf([y - 1e-6, y])
    uniform = below + np.random.default_rng(2).random(len(y)) * (upto - below)
    assert stats.kstest(uniform, "uniform").statistic < 0.04
    assert 0.93 < np.mean(np.abs(uniform - 0.5) < 0.475) < 0.97
    low, high = fitted(name).predict_interval(SITES, include_noise=False)
    truth = CASES[name][0](F_SITES)
    assert np.mean((low <= truth) & (truth <= high)) > 0.85


@every_likelihood
@pytest.mark.parametrize("noisy", [True, False])
def test_moments_quantiles_and_draws_agree(name, noisy):
    model, sites = fitted(name), np.array([[0.3, 0.2], [0.32, 0.2], [0.9, 0.8], [1.1, 0.1]])
    found, draws = (
        model.predict_distribution(sites, noisy),
        model.sample_y(sites, 200_000, include_noise=noisy),
    )
    mean, covariance = model.predict(sites, return_cov=True, include_noise=noisy)
    assert_array_equal([found.mean(), found.std()], model.predict(sites, True, include_noise=noisy))
    assert_allclose([mean, covariance.diagonal()], [found.mean(), found.var()])
    assert_allclose(draws.mean(axis=1), mean, rtol=0.02, atol=0.003)
    if name != "student_t" or not noisy:  # its sample variance has no variance of its own
        assert_allclose(draws.std(axis=1), found.std(), rtol=0.05)
        assert_allclose(np.corrcoef(draws), covariance / np.outer(*[found.std()] * 2), atol=0.02)
    q = np.array([[0.02], [0.3], [0.5], [0.97]])
    quantiles = found.ppf(q)
    shares = (draws <= quantiles[:, :, None]).mean(axis=2)
    assert_allclose(found.cdf(quantiles), shares, atol=0.005)
    assert np.all(found.cdf(quantiles) > q - 1e-6)
    assert np.all(found.cdf(quantiles - 1e-4) < q + 1e-6)
    assert_array_equal(found.interval(0.8), model.predict_interval(sites, 0.8, include_noise=noisy))
    assert name == "student_t" or draws.min() >= 0
    if noisy and name in ("poisson", "negative_binomial", "binomial"):
        assert_array_equal(draws, np.round(draws))
        assert_allclose(np.exp(found.logpdf(1)), (draws == 1).mean(axis=1), atol=0.005)


@every_likelihood
def test_gradients_saving_held_out_rows_and_added_ones(name):
    model, sites = pickle.loads(pickle.dumps(fitted(name))), SITES[:40]
    assert_array_equal(model.predict(sites[::-1], True), fitted(name).predict(sites[::-1], True))
    assert_array_equal(model.predict(sites[3:4]), model.predict(sites)[3:4])
    inverse = CASES[name][0]
    slopes = [inverse(wave(sites + h)) - inverse(wave(sites - h)) for h in 1e-5 * np.eye(2)]
    slopes = np.transpose(slopes) / 2e-5
    assert rmse(model.predict_gradient(sites), slopes) < 0.5 * slopes.std()
    assert rmse(model.predict_loo()[0], inverse(F)) < 0.17 * inverse(F).std()
    beyond = SITES + np.array([1, 0])
    y, weight = observed(name, wave(beyond[:1000]), seed=3)
    before = share_missed(model, name, beyond[1000:])
    model.partial_fit(beyond[:1000], y, sample_weight=weight)
    assert share_missed(model, name, beyond[1000:]) < min(0.25, before / 2)


@pytest.mark.parametrize(
    "model",
    quick_only_for(
        first := Local(patches=True),
        [
            first,
            *(Local(search=each, mean="constant") for each in SEARCHES),
            *(Local(mean=each) for each in ("linear", "subset", "zero")),
            RayLocalGPRegressor(stage=2, mean="constant"),
            Local(kernel=RBF()),
            Local.classic(),
        ],
    ),
    ids=str,
)
def test_other_settings_give_the_right_answer(model):
    y, weight = observed("poisson", F)
    model.set_params(likelihood="poisson").fit(X, y, sample_weight=weight)
    assert share_missed(model, "poisson", SITES[:300]) < 0.22


@pytest.mark.slow
def test_categories_several_outputs_and_threads():
    shop = np.resize(["a", "b", "c"], 600)
    frame, level = pd.DataFrame({"x": X[:600, 0], "shop": shop}), 1.5 * (shop == "b")
    truth = np.exp(np.column_stack([np.sin(4 * X[:600, 0]) + level, 2 * X[:600, 0] - level]))
    counts = np.random.default_rng(0).poisson(truth)
    one, two = (Local(likelihood="poisson", n_jobs=jobs).fit(frame, counts) for jobs in (1, 2))
    assert_array_equal(one.predict(frame, True), two.predict(frame, True))
    assert rmse(one.predict(frame), truth) < 0.12 * truth.std()
    found = one.predict_distribution(frame).cdf([2, 1])
    assert rmse(found, stats.poisson.cdf([2, 1], truth)) < 0.05


def test_latent_noise_takes_up_overdispersion():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(rng.normal(F + 2, 0.5)))
    model = Local(likelihood="poisson").fit(X, counts)
    assert model.parameters()["estimate"][-1] == pytest.approx(0.25, rel=0.2)
    assert model.predict(SITES).mean() == pytest.approx(np.exp(F_SITES + 2.125).mean(), rel=0.05)


@pytest.mark.parametrize("places", [3, 30])
def test_replicates_show_the_dispersion(places):
    rows = np.arange(1500) % places
    y = CASES["negative_binomial"][1](np.random.default_rng(0), np.exp(F[rows] + 2), 1)
    model = Local(likelihood="negative_binomial").fit(X[rows], y)
    assert model.parameters()["estimate"][-1] == pytest.approx(0.5, rel=0.15)
    assert rmse(np.log(model.predict(X[:places])), F[:places] + 2) < 0.15


@pytest.mark.slow
def test_the_scorers_find_the_true_likelihood():
    y = CASES["negative_binomial"][1](np.random.default_rng(0), np.exp(F[:400]), 1)
    grid = {"likelihood": ["gaussian", "negative_binomial"]}
    for scorer in metrics.log_scorer, metrics.crps_scorer, metrics.interval_scorer:
        search = GridSearchCV(Local(), grid, scoring=scorer, cv=2, error_score="raise", refit=False)
        assert search.fit(X[:400], y).best_index_ == 1
    y, weight = observed("poisson", F_SITES, seed=1)
    assert metrics.coverage_scorer(fitted("poisson"), SITES, y, weight) > -0.02
    ideal = stats.poisson.logpmf(np.round(y * weight), weight * np.exp(F_SITES)).mean()
    assert metrics.log_scorer(fitted("poisson"), SITES, y, weight) == pytest.approx(ideal, abs=0.02)


@pytest.mark.parametrize("name", ["poisson", "negative_binomial", "binomial", "tweedie"])
@pytest.mark.parametrize("positives", [0, 6])
def test_nearly_all_zeros(name, positives):
    y = 1.0 * (np.arange(600) < positives)
    found = Local(likelihood=name).fit(X[:600], y).predict_distribution(SITES[:200])
    assert found.mean().mean() == pytest.approx(y.mean(), abs=0.008)
    assert np.isfinite(found.std()).all()
    assert not found.median().any()


@every_likelihood
@pytest.mark.parametrize("rows", [1, 3, 12])
def test_very_few_rows(name, rows):
    mean, std = Local(likelihood=name).fit(X[:rows], np.ones(rows)).predict(SITES[:5], True)
    assert np.all((mean > 0.4) & (mean < 3) & (std < 10))


@pytest.mark.parametrize(
    ("name", "bad", "message"),
    [
        ("poisson", -1, "of at least 0"),
        ("negative_binomial", -1, "of at least 0"),
        ("binomial", 2, "from 0 to 1.*trials as sample_weight"),
        ("gamma", 0, "above 0; 'tweedie'"),
        ("tweedie", -1, "of at least 0"),
    ],
)
def test_values_outside_the_support_are_refused(name, bad, message):
    before = fitted(name).predict(SITES[:3])
    for method in fitted(name).fit, fitted(name).partial_fit:
        with pytest.raises(ValueError, match=f"'{name}' needs y {message}.*row 2"):
            method(X[:4], [1, 1, bad, 1])
    assert_array_equal(fitted(name).predict(SITES[:3]), before)


@pytest.mark.parametrize(
    ("options", "given"),
    [
        ({"y_transform": "sqrt"}, {}),
        ({"nugget": "local"}, {}),
        ({"mean": Ridge()}, {}),
        ({"kernel": RBF() + WhiteKernel()}, {}),
        ({"n_components": 1}, {}),
        ({}, {"noise_variance": 1}),
        ({}, {"censored": [1, 0, 0]}),
    ],
    ids=str,
)
def test_clashes_are_refused(options, given):
    with pytest.raises(ValueError, match="clashes with"):
        Local(likelihood="poisson", **options).fit(X[:3], np.ones((3, 2)), **given)


def test_what_needs_a_gaussian_says_so():
    with pytest.raises(ValueError, match="likelihood must be one of"):
        Local(likelihood="normal").fit(X[:3], F[:3])
    with pytest.raises(ValueError, match="needs a Gaussian y"):
        fitted("poisson").log_marginal_likelihood()
    with pytest.raises(ValueError, match="likelihood='gaussian'"):
        emulation.suggest_runs(fitted("poisson"), 2)


def test_sweeps_that_do_not_settle_warn(monkeypatch):
    monkeypatch.setattr(select, "MOST_SWEEPS", 1)
    with pytest.warns(ConvergenceWarning, match="had not settled"):
        Local(likelihood="poisson", kernel=RBF(0.3, "fixed")).fit(
            X[:99], np.round(np.exp(4 * F[:99]))
        )
