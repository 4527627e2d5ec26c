import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from sklearn_lagp import Sites

from .. import oracle
from ..helpers import PRODUCTS, problem, term, training

X, y, POINTS, _ = problem(120, 3, noise=0.05, sites=9)
X[:, 2], POINTS[:, 2] = X[:, 2].round(1), POINTS[:, 2].round(1)
THETA = np.array([0.3, 0.8, 0.5])
MODELS = {
    "zero mean": {},
    "constant mean, copies": {"constant_mean": True, "weight": np.linspace(0.1, 1, 120)},
    "known noise": {
        "constant_mean": True,
        "known_noise": np.linspace(0, 0.01, 120),
        "variance": 0.7,
    },
    "two terms": {
        "constant_mean": True,
        "terms": (term(0.4, matern32=[9, 0.5, 30]),),
    },
    "products": {"constant_mean": True, **PRODUCTS},
    "products that share factors": {
        "has_main": False,
        "terms": (*PRODUCTS["terms"], term(0.2, matern32=[1, 2, 0], same=[0, 0, 1])),
    },
}
every_model = pytest.mark.parametrize("model", MODELS)
every_kernel = pytest.mark.parametrize("kernel", oracle.KERNELS)


@every_model
@every_kernel
@pytest.mark.parametrize("n", [2, 3, 8, 37])
def test_prediction(native, model, kernel, n):
    data, sites = training(X, y, kernel=kernel, **MODELS[model]), Sites.at(POINTS, THETA, 1e-2)
    designs = data.nearest(sites, n)
    mean, unexplained, psi, likelihood, jitter, weights, gradient = native.predict(
        data, sites, designs, True, True
    )
    assert_allclose((weights * y[designs]).sum(axis=1), mean, atol=1e-11)
    assert not jitter.any()
    for i in (0, 8):
        gp = oracle.GP(data, designs[i], THETA, 1e-2)
        assert_allclose([[mean[i]], [unexplained[i]]], gp.predict(POINTS[i]), atol=1e-9)
        assert_allclose([psi[i], likelihood[i]], [gp.psi, gp.log_likelihood()], rtol=1e-8)
        slope = oracle.differences(lambda x, gp=gp: gp.predict(x)[0][0], POINTS[i])
        smooth = slice(2 if "products" in model else 3)  # "same" jumps in the last column
        assert_allclose(gradient[i, smooth], slope[smooth], atol=1e-6)


@every_model
@pytest.mark.parametrize("bounds", [(0.01, 50), (0.01, 0.05), (30, 50), (0.4, 0.4)])
@pytest.mark.parametrize("cubic", [False, True])
def test_theta_is_the_posterior_mode(native, model, bounds, cubic):
    data, sites = training(X, y, **MODELS[model]), Sites.at(POINTS[:3], 0.2, 1e-2)
    designs = data.nearest(sites, 20)
    found = native.infer_theta(data, sites, designs, (*bounds, 1.5, 0.2), 1e-4, cubic)
    assert np.all((bounds[0] <= found) & (found <= bounds[1]))
    for design, theta in zip(designs, found, strict=True):
        thetas = [
            theta,
            *np.geomspace(*bounds, 60),
            *np.clip(theta * np.array([0.99, 1.01]), *bounds),
        ]
        heights = [oracle.log_posterior(data, design, each, 1e-2, (1.5, 0.2)) for each in thetas]
        assert heights[0] >= max(heights) - 1e-6


@every_model
@pytest.mark.parametrize("kernel", ["gaussian", "matern32"])
@pytest.mark.parametrize(
    ("separable", "local_nugget"), [(True, False), (False, True), (True, True)]
)
def test_joint_inference_is_the_posterior_mode(native, model, kernel, separable, local_nugget):
    data, sites = training(X, y, kernel=kernel, **MODELS[model]), Sites.at(POINTS[:1], 0.5, 1e-2)
    design = data.nearest(sites, 25)
    nugget_prior = (1e-4, 1, 2, 20) if local_nugget else None
    found = native.infer_jointly(
        data, sites, design, separable, (0.05, 2, 1.5, 0.5), nugget_prior, 1e-5
    )[0]

    def loss(logs):
        theta = np.exp(logs[:-1] if separable else logs[0])
        return -oracle.log_posterior(data, design[0], theta, np.exp(logs[-1]), (1.5, 0.5), (2, 20))

    box = np.log([*[(0.05, 2)] * (len(found) - 1), (1e-4, 1) if local_nugget else (1e-2, 1e-2)])
    assert loss(np.log(found)) <= minimize(loss, box.mean(axis=1), bounds=box).fun + 1e-5
    assert local_nugget or found[-1] == 1e-2


def test_jitter_goes_only_to_the_site_that_needs_it(native):
    data = training(np.array([[0.0], [1e-12], [1], [2], [3]]), np.arange(5.0))
    designs = np.array([[0, 1, 2], [2, 3, 4]])
    together = native.predict(data, Sites.at([[0.5], [2.5]]), designs, False, False)
    alone = native.predict(data, Sites.at([[2.5]]), designs[1:], False, False)
    assert_array_equal(together[4] > 0, [True, False])
    assert np.isfinite(together[0][0])
    assert together[0][1] == alone[0][0]
