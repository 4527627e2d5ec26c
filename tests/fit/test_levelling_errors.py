"""Level errors of whole lines: telling them from the field, and allowing for them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_lagp import LocalApproxGPRegressor
from sklearn_lagp._fit.calibration.levelling_errors import level_variance
from sklearn_lagp._predictors.calibration import Calibration

from .. import surveys
from ..helpers import covered, rmse

LINES, SITES = 400, 30
PLACES = surveys.series_at(np.arange(LINES)[:, None], np.linspace(0, 1, SITES))
LINE = np.arange(LINES).repeat(SITES)


def held_out_errors(level, seed=0):
    """A part of variance 1 that changes along each line, and a part that lasts."""
    rng = np.random.default_rng(seed)
    changing = rng.normal(size=(LINES, SITES // 5)).repeat(5)
    return changing + rng.normal(0, level, LINES).repeat(SITES)


@pytest.mark.parametrize("level", [1.0, 3.0])
def test_what_lasts_along_the_lines_is_measured(level):
    found = level_variance(PLACES, held_out_errors(level), LINE, 0.1)
    assert found == pytest.approx(level**2, rel=0.3)


def test_errors_that_change_along_the_lines_give_next_to_nothing():
    assert max(level_variance(PLACES, held_out_errors(0, k), LINE, 0.1) for k in range(5)) < 0.02
    assert level_variance(PLACES, np.zeros(len(LINE)), LINE, 0.1) == 0


def test_a_few_wild_lines_do_not_set_it():
    errors = held_out_errors(1.0) + 100 * (LINE < 8)
    assert level_variance(PLACES, errors, LINE, 0.1) < 2


def test_short_or_few_lines_tell_nothing():
    errors, few = held_out_errors(3.0), LINE < 5
    assert level_variance(PLACES, errors, LINE, depth=1.0) == 0
    assert level_variance(PLACES[few], errors[few], LINE[few], 0.1) == 0


def test_the_least_variance_jumps_beside_a_line_and_fades_once_it_is_tested():
    calibration = Calibration(first_test=(21.0, 4.0), level_variance=0.5)
    least = np.interp([1, 2, 21, 42], *calibration.curves()[3])
    assert_allclose(least, [0, 1, 4, 0])


@pytest.mark.parametrize("patches", [False, True])
@pytest.mark.parametrize(("count", "length"), [(24, 70), (16, 160)])
@pytest.mark.slow
def test_intervals_allow_for_level_errors_between_even_lines_but_not_on_them(
    count, length, patches
):
    found = []
    for seed in range(3):
        X, y, sites, new = surveys.parallel_lines(
            np.random.default_rng(seed), count, length, level=0.3
        )
        model = LocalApproxGPRegressor(patches=patches).fit(X, y)
        assert rmse(model.predict(sites), new) < 0.7 * new.std()
        assert np.median(model.predict(X[:-1:7] * 0.7 + X[1::7] * 0.3, True)[1]) < 0.1
        found.append(covered(model, sites, new))
    assert np.mean(found) > 0.85


@pytest.mark.slow
def test_and_between_close_lines_over_a_rough_field():
    found = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X = surveys.series_at(np.linspace(0, 1, 30)[:, None], np.linspace(0, 1, 88))
        sites, waves = rng.random((500, 2)), 10 * rng.standard_t(3, (2, 200))
        field = np.cos(np.vstack([X, sites]) @ waves + rng.uniform(0, 7, 200)).sum(axis=1) / 10
        offsets = np.append(rng.normal(0, 0.3, 30).repeat(88), rng.normal(0, 0.3, 500))
        y, new = np.split(rng.normal(field + offsets, 0.05), [len(X)])
        X, sites = (each @ [[0.8, 0.6], [-0.6, 0.8]] for each in (X, sites))
        found.append(covered(LocalApproxGPRegressor(random_state=0).fit(X, y), sites, new))
    assert min(found) > 0.85
