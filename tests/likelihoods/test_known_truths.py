"""Weak signals, wild scales and awkward designs, against the truth that made them."""

import numpy as np
import pytest
from scipy import special, stats

from benchmarks import sweep
from sklearn_lagp import LocalApproxGPClassifier as Classifier
from sklearn_lagp import LocalApproxGPRegressor as Local

from .. import surveys
from ..helpers import problem, rmse

seeds = pytest.mark.parametrize("seed", [11, pytest.param(12, marks=pytest.mark.slow)])


def ripple(X):
    return np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1])


def case(seed, rows=400):
    """A generator; and the rows and sites, each followed by the function there."""
    return np.random.default_rng([seed, 1]), *problem(rows, 2, 0, 300, seed, ripple)


@pytest.mark.parametrize(
    ("part", "count"),
    [("plain", 5), *(pytest.param(part, 9, marks=pytest.mark.slow) for part in sweep.PARTS)],
)
def test_random_problems_are_answered_well(part, count):
    worst = [max(sweep.PARTS[part](500 + seed).values()) for seed in range(count)]
    assert np.sum(~np.less_equal(worst, 1)) <= 1
    assert np.max(worst) < 5


FLAT = {
    "gaussian": lambda rng, rows: rng.normal(size=rows),
    "poisson": lambda rng, rows: rng.poisson(2, rows),
    "binomial": lambda rng, rows: rng.binomial(1, 0.3, rows),
    "gamma": lambda rng, rows: rng.gamma(2, 1, rows),
}


@seeds
@pytest.mark.parametrize("name", FLAT)
def test_without_signal_an_average_has_the_standard_error_of_a_mean(name, seed):
    rng, X, _, sites, _ = case(seed, 200)
    y = FLAT[name](rng, len(X))
    _, std = Local(likelihood=name).fit(X, y).predict_average(sites, return_std=True)
    assert std == pytest.approx(stats.sem(y), rel=0.3)


@seeds
def test_a_slope_has_its_standard_error_among_the_rows(seed):
    rng, X, _, _, _ = case(seed, 200)
    model = Local(mean="linear").fit(X[:, :1], rng.normal(5 * X[:, 0]))
    std = model.predict([[0.02], [0.5]], return_std=True, include_noise=False)[1]
    assert np.all(std > 0.8 * np.array([1.9, 1]) / np.sqrt(200))  # those of least squares


@seeds
@pytest.mark.parametrize(("name", "size"), [("poisson", 1e6), ("negative_binomial", 3000)])
def test_large_counts_keep_a_slight_signal_and_their_own_noise(name, size, seed):
    rng, X, _, sites, _ = case(seed, 100)
    mean, truth = (size * np.exp(0.1 * np.sin(6 * A[:, 0])) for A in (X, sites))
    model = Local(likelihood=name).fit(X[:, :1], rng.poisson(mean))
    found, std = model.predict(sites[:, :1], return_std=True)
    assert rmse(found, truth) < 0.6 * size**0.5
    assert np.median(std / truth**0.5) == pytest.approx(1, abs=0.3)


@seeds
def test_the_size_of_spikes_does_not_matter(seed):
    rng, X, f, sites, truth = case(seed)
    y = rng.normal(f, 0.1) + 1000 * (rng.random(400) < 0.05) * rng.exponential(size=400)
    assert (
        rmse(Local(likelihood="student_t", outliers="keep").fit(X, y).predict(sites), truth) < 0.05
    )


@seeds
def test_loose_bounds_do_no_harm(seed):
    rng, X, f, sites, truth = case(seed)
    loose = np.arange(400) < 40
    model = Local(outliers="keep").fit(X, np.where(loose, 100, rng.normal(f, 0.1)), censored=loose)
    assert rmse(model.predict(sites), truth) < 0.04


@seeds
def test_nearly_all_values_may_be_censored(seed):
    rng, X, f, _, _ = case(seed)
    y = rng.normal(f, 0.1)
    below = y < (limit := np.quantile(y, 0.985))
    model = Local().fit(X, np.maximum(y, limit), censored=below)
    assert model.predict_distribution(X[below]).cdf(limit).mean() > 0.95


@seeds
def test_a_field_mostly_below_the_limit_has_a_std_to_match(seed):
    field = surveys.random_field(rng := np.random.default_rng(seed), 0.2, 0.2)
    X, f, sites, truth = problem(600, 2, 0, 300, seed, field)
    y = rng.normal(f, 0.02)
    below = y < (limit := np.quantile(y, 0.95))
    model = Local().fit(X, np.maximum(y, limit), censored=below)
    mean, std = model.predict(sites, return_std=True, include_noise=False)
    assert rmse((mean - truth) / std, 0) < 3


@pytest.mark.parametrize("side", [-1, 1])
@seeds
def test_one_low_peak_does_not_show_how_deep_the_valley_is(seed, side):
    def valley(X):
        return side * np.minimum(8 * (X[:, 0] - 0.2) ** 2, 3)

    X, y, sites, truth = problem(300, 1, 0.05, 200, seed, valley)
    hidden = side * y > 0.1
    model = Local().fit(X, np.where(hidden, side * 0.1, y), censored=side * hidden)
    mean, std = model.predict(sites, return_std=True, include_noise=False)
    assert rmse((mean - truth) / std, 0) < 3
    assert np.median(std[side * truth < 0.05]) < 0.03  # the peak itself is known
    average, error = np.ravel(model.predict_average(sites, return_std=True))
    assert abs(average - truth.mean()) < 3 * error
    # The doubt is all outward, since the bounds rule out the other side.
    far = sites[side * truth > 0.5]
    assert np.mean(side * model.sample_y(far, 400, random_state=0) > 0.1) > 0.97
    assert side * (model.predict_distribution(far).sf(side * 0.1).mean() - 0.5) > 0.47


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_clusters_are_not_taken_for_overdispersion(seed):
    rng = np.random.default_rng(seed)
    broad, fine = surveys.random_field(rng, 0.4, 0.4, 0.4), surveys.random_field(rng, 0.025, 0.025)
    X, f, sites, truth = problem(3000, 3, 0, 1000, seed, lambda X: broad(X) + 0.7 * fine(X[:, :2]))
    model = Local(likelihood="poisson").fit(X, rng.poisson(np.exp(f)))
    assert rmse(np.log(model.predict(sites)), truth) < 0.6  # the broad part alone leaves 0.7


@pytest.mark.slow
def test_one_replicate_of_a_few_doses_does_not_shift_the_whole_curve():
    doses = np.linspace(0, 1, 12)[:, None]
    for rng in map(np.random.default_rng, range(25)):
        chance, trials = (
            special.expit(surveys.random_field(rng, 0.2)(doses)),
            rng.integers(1, 99, 600),
        )
        y = rng.binomial(trials, special.expit(rng.normal(special.logit(chance).repeat(50), 0.3)))
        model = Local(likelihood="binomial").fit(
            doses.repeat(50, 0), y / trials, sample_weight=trials
        )
        assert abs(np.mean(model.predict(doses) - chance)) < 0.02


@seeds
def test_single_trials_leave_the_others_their_overdispersion(seed):
    rng, X, f, _, _ = case(seed)
    trials = np.where(rng.random(400) < 0.6, 1, 200)
    y = rng.binomial(trials, special.expit(rng.normal(2 * f, 0.7))) / trials
    table = Local(likelihood="binomial").fit(X, y, sample_weight=trials).parameters()
    estimates = dict(zip(table["name"], table["estimate"], strict=True))
    assert estimates["latent noise variance"] == pytest.approx(0.49, abs=0.2)


@seeds
def test_excess_zeros_leave_the_total_right(seed):
    rng, X, f, sites, _ = case(seed)
    y = rng.poisson(40 * np.exp(f)) * (rng.random(400) < 0.5)
    found = Local(likelihood="poisson").fit(X, y).predict(sites)
    assert found.mean() == pytest.approx(y.mean(), rel=0.25)


@seeds
def test_doubt_does_not_make_the_richest_place(seed):
    rng, X, f, _, _ = case(seed)
    y = rng.poisson(np.exp(1 + 4 * f))
    beyond = np.c_[np.linspace(1, 3, 50), np.full(50, 0.5)]
    assert Local(likelihood="poisson").fit(X, y).predict(beyond).max() < y.max()


@pytest.mark.parametrize("unit", [1e-140, 1e140])
def test_the_log_link_takes_any_unit(unit):
    rng, X, f, sites, _ = case(11, 100)
    y = rng.gamma(4, np.exp(f) / 4)
    found, plain = (
        Local(likelihood="gamma").fit(X, by * y).predict(sites, True) for by in (unit, 1)
    )
    assert np.divide(found, unit) == pytest.approx(np.array(plain), rel=0.02)


def test_exposures_that_follow_from_the_counts_are_refused():
    seen = np.arange(400) < 80
    weight = np.where(seen, 1e-6, 1 / 320)
    with pytest.raises(ValueError, match=r"presence-only.*Count the points in cells"):
        Local(likelihood="poisson").fit(case(11)[1], seen / weight, sample_weight=weight)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [11, 12])
def test_a_rare_hot_spot_shows(seed):
    rng, X, _, sites, _ = case(seed, 20_000)
    y = rng.random(len(X)) < 0.001 + 0.03 * np.exp(-50 * ((X - 0.4) ** 2).sum(axis=1))
    risk = Classifier().fit(X, y).predict_proba(np.vstack([[0.4, 0.4], sites]))[:, 1]
    assert risk[0] > 5 * np.median(risk)


@seeds
def test_a_grid_of_background_points_is_not_learned(seed):
    rng, seen, f, sites, at_sites = case(seed, 500)
    seen = seen[rng.random(500) < np.exp(f - 1)]
    X = np.vstack([seen, (np.indices((25, 25)).reshape(2, -1).T + 0.5) / 25])
    found = Classifier().fit(X, np.arange(len(X)) < len(seen)).predict_proba(sites)[:, 1]
    assert rmse(found, special.expit(at_sites - 1 + np.log(500 / 625))) < 0.08


@seeds
def test_many_columns_that_each_say_a_little(seed):
    y = np.arange(600) % 2
    X = np.random.default_rng(seed).normal(0.45 * y[:, None], size=(600, 100))
    assert Classifier().fit(X[:120], y[:120]).score(X[120:], y[120:]) > 0.93  # at best 0.988


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gaussian", "poisson"])
def test_an_exact_gp_that_is_outgrown_is_as_good_as_a_new_fit(name):
    rng, X, f, sites, _ = case(11, 3000)
    y, truth = rng.poisson(np.exp(f)), np.exp(ripple(sites))
    grown = Local(likelihood=name, outliers="keep").fit(X[:900], y[:900])
    grown.partial_fit(X[900:], y[900:])
    whole = Local(likelihood=name).fit(X, y)
    assert rmse(grown.predict(sites), truth) < 1.1 * rmse(whole.predict(sites), truth)


def test_groups_outlast_the_first_rows():
    rng, X, f, sites, _ = case(11, 60)
    groups = np.minimum(np.arange(60) // 3, 5)  # the added rows are one more group
    y = rng.normal(f + rng.normal(size=6)[groups], 0.05)
    grown = Local().fit(X[:15], y[:15], groups=groups[:15]).partial_fit(X[15:], y[15:])
    found = grown.predict(sites, True)[1]
    assert found == pytest.approx(
        Local().fit(X, y, groups=groups).predict(sites, True)[1], rel=0.05
    )
    assert found != pytest.approx(Local().fit(X, y).predict(sites, True)[1], rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_rare_class_among_idle_columns_is_not_overpredicted(seed):
    rng = np.random.default_rng(seed)
    X, sites = rng.random((2, 2400, 10))
    y = rng.random(2400) < special.expit(np.sin(9 * X[:, :3]).sum(axis=1) / 2 - 3.4)
    chances = Classifier().fit(X, y).predict_proba(sites)[:, 1]
    assert chances.mean() == pytest.approx(y.mean(), rel=0.05)
