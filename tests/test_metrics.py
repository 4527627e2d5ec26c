import numpy as np
import pytest
from scipy import integrate, stats

from sklearn_lagp import LocalApproxGPRegressor, metrics

from .helpers import problem


@pytest.mark.parametrize("df", [None, 5.0, np.inf])
def test_scores_match_their_definitions(df):
    law = stats.t(5, 1, 2 * np.sqrt(3 / 5)) if df == 5 else stats.norm(1, 2)
    arguments, (low, high) = ([6.0], [1.0], [2.0], df), law.interval(0.9)
    below = integrate.quad(lambda x: law.cdf(x) ** 2, -np.inf, 6)[0]
    above = integrate.quad(lambda x: law.sf(x) ** 2, 6, np.inf)[0]
    assert metrics.crps(*arguments) == pytest.approx(below + above, rel=1e-5)
    assert metrics.log_score(*arguments) == pytest.approx(-law.logpdf(6))
    assert metrics.interval_score(*arguments, level=0.9) == pytest.approx(
        high - low + 20 * (6 - high)
    )
    assert metrics.coverage([high - 1e-6, high + 1e-6], 1, 2, df, level=0.9) == 0.5


def test_a_std_of_zero():
    assert metrics.crps([1, 3], [1, 1], [0, 0]) == pytest.approx(1)
    assert metrics.coverage([1, 3], [1, 1], [0, 0]) == 0.5
    assert metrics.log_score([3], [1], [0]) > 1e10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [[1], [2]], 1), "mean has shape"),
        (([1], [np.nan], 1), "mean contains NaN"),
        (([1], [1], -1), "std must be"),
        (([1], [1], 1, 2), "df must be above 2"),
        (([], [], []), "empty"),
        ((np.ma.masked_equal([1, -9999], -9999), 1, 1), "y_true has masked"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        metrics.crps(*arguments)


@pytest.mark.parametrize("name", ["coverage", "crps", "interval", "log"])
def test_scorers_prefer_the_better_model(name):
    X, y, _, _ = problem(600, noise=0.2)
    good, bad = LocalApproxGPRegressor(), LocalApproxGPRegressor.classic(nugget=1e-8, n=6)
    scorer = getattr(metrics, f"{name}_scorer")
    scores = [scorer(model.fit(X[:100], y[:100]), X[100:], y[100:]) for model in (good, bad)]
    assert scores[0] > scores[1]


def test_rates_are_scored_and_bounded_at_their_exposure():
    rng = np.random.default_rng(0)
    X, people = rng.random((1060, 1)), rng.integers(1000, 5000, 1060)
    rates = rng.poisson(0.002 * people) / people
    model = LocalApproxGPRegressor(likelihood="poisson", nugget=0)
    model.fit(X[:200], rates[:200], sample_weight=people[:200])
    with pytest.raises(ValueError, match=r"fitted with exposures.*set_score_request"):
        metrics.log_scorer(model, X, rates)
    best = stats.poisson.logpmf(np.rint(rates * people), 0.002 * people).mean()
    assert metrics.log_scorer(model, X, rates, people) == pytest.approx(best, abs=0.05)
    coverage = [metrics.coverage_scorer(model, X, y, people) for y in (rates, np.float32(rates))]
    assert -0.02 < coverage[0] == pytest.approx(coverage[1])
    ends = model.predict_interval([[0.5]], 0.9, sample_weight=3000)
    assert 3000 * np.ravel(ends) == pytest.approx(stats.poisson.interval(0.9, 6), abs=1)


def test_coverage_does_not_depend_on_the_level_of_y():
    X, y, _, _ = problem(300, noise=0.2)
    model = LocalApproxGPRegressor.classic(n=20, nugget=0.1, mean="constant")
    near, far = (
        metrics.coverage_scorer(model.fit(X[:100], each[:100]), X[100:], each[100:])
        for each in (y, y + 1e7)
    )
    assert far == pytest.approx(near)
