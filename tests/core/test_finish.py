"""The calibration and the guards against plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp._predictors.calibration import Calibration
from sklearn_lagp._predictors.guards import LEAST_VARIANCE, BetweenLevels, Guards, Novelty
from sklearn_lagp._predictors.moments import Moments


def calibrated(calibration, fits):
    """The latent variance and the inferred noise."""
    of_factor, of_pooling, excess, least = calibration.curves()
    factor = np.interp(fits.log_distance, *of_factor) ** 2
    latent, noise = fits.latent, fits.noise
    if not calibration.pooling:
        return factor * latent, factor * noise
    pooling, distance = np.interp(fits.log_distance, *of_pooling), np.exp(fits.log_distance / 2)
    shift = pooling * (fits.process_around - fits.process) * fits.unexplained
    latent = np.maximum(latent + shift, 0) + np.interp(distance, *excess)
    noise = noise + pooling * (fits.noise_around - noise)
    of_noise = np.minimum(factor, calibration.factor[0] ** 2)
    latent = factor * latent + (factor - of_noise) * noise
    return np.maximum(latent, np.interp(distance, *least)), of_noise * noise


def least_variance(guards, X, mean):
    Z = (X - guards.middle) * guards.inverse_sides
    ramp = np.expm1(-(np.maximum(np.abs(Z) - 0.5, 0) ** 2).sum(axis=1)) ** 2
    if guards.plane is not None:
        carried_on = Z @ guards.plane[:-1] + guards.plane[-1]
        ramp *= 1 + (carried_on.clip(*guards.mean_limits) - mean) ** 2
    for each in guards.novelties:
        ramp += each.variance * (X[:, each.column] == each.value)
    for each in guards.between:
        distance = np.abs(X[:, each.column] - each.levels[:, None]).min(axis=0)
        ramp += np.minimum(each.slope * distance, each.ceiling) ** 2
    if guards.blind is not None:
        heights = Z @ guards.blind[:, :-2].T
        ramp -= np.expm1(-((heights - heights.clip(*guards.blind[:, -2:].T)) ** 2).sum(axis=1))
    return LEAST_VARIANCE + ramp


def random_fits(count=300):
    rng = np.random.default_rng(0)
    fits = Moments.of_table(rng.random((12, count)) ** 3)
    X, fits.gradient = rng.normal(0, 0.7, (2, count, 2))
    X[::7, 1], fits.jittered, fits.mean = 0.25, rng.random(count) < 0.1, rng.normal(size=count)
    return fits, X


OLDEST = Calibration((-5.0, -3.0, -0.5), (1.2, 0.8, 3.0))
CALIBRATION = replace(
    OLDEST,
    pooling=(0.1, 0.9, 0.3),
    excess=(0.0, 0.1, 0.02),
    first_test=(0.3, 0.3),
    ceiling=0.6,
    level_variance=0.1,
)
BOX = Guards((-1.0, 1.5), np.array([0.1, -0.1]), np.array([0.8, 0.5]))
GUARDS = replace(
    BOX,
    plane=np.array([2.0, -1.0, 0.3]),
    novelties=(Novelty(1, 0.25, 7.0),),
    between=(BetweenLevels(0, np.array([-0.5, 0.0, 0.9]), 2.0, 0.6),),
    blind=np.array([[1.0, -1.0, -0.2, 0.3], [0.5, 2.0, -0.4, 0.1]]),
)


@pytest.mark.parametrize("guards", [None, BOX, GUARDS], ids=["no guards", "a box", "all guards"])
@pytest.mark.parametrize("calibration", [Calibration(), OLDEST, CALIBRATION], ids=list("012"))
def test_the_last_step_matches_the_oracle(native, calibration, guards):
    fits, X = random_fits()
    mean, (latent, noise), gradient = fits.mean, calibrated(calibration, fits), fits.gradient.copy()
    if guards is not None:
        mean = mean.clip(*guards.mean_limits)
        latent = np.minimum(latent, (calibration.ceiling * np.ptp(guards.mean_limits)) ** 2)
        latent += (mean - fits.mean) ** 2 + least_variance(guards, X, mean)
        assert 0 < np.mean(mean != fits.mean) < 1
    found = native.LastStep(2, calibration, guards)(fits.table(), X, gradient)
    assert_allclose(found, [mean, latent, noise + fits.measured_noise, fits.jittered], rtol=1e-10)
    assert_array_equal(gradient, fits.gradient * (mean == fits.mean)[:, None])


def test_arguments_are_checked(native):
    (fits, X), finish = random_fits(5), native.LastStep(2, CALIBRATION, GUARDS)
    with pytest.raises(ValueError, match="fields must be"):
        finish(fits.table(), X[:4], None)
    with pytest.raises(ValueError, match="shape of the sites"):
        finish(fits.table(), X, fits.gradient[:4])
    with pytest.raises(ValueError, match="column number"):
        native.LastStep(2, CALIBRATION, replace(GUARDS, novelties=(Novelty(2, 0.0, 1.0),)))
    with pytest.raises(ValueError, match="each knot"):
        native.LastStep(2, replace(CALIBRATION, factor=(1.0,)), None)
