"""The std of the gradient, from the covariance of the errors a short step either side of a site."""

from dataclasses import replace

import numpy as np

from .._gp.spacing import nth_nearest
from .._predictors.moments import Moments
from .._types import Floats, Ints
from .simulation import split_errors
from .target import Target


def gradient_std(X: Floats, categorical: Ints, target: Target, out: Moments) -> Floats:
    """In y's units, under each site's own design and calibration."""
    model, inputs, eye = target.predictor.pointwise, target.inputs, np.eye(X.shape[1])
    if any(f.kernel == "matern12" for f in [*model.kernel.factors, *target.kernel.factors]):
        raise ValueError("A Matern 1/2 has no derivative, so no std of one. Set kernel='matern32'.")
    Z, signs, out = inputs.apply(X), np.vstack([0 * eye[0], eye, -eye]), out.take(np.arange(len(X)))
    # A step is short beside the rows' spacing, the lengthscale, and each column's range.
    steps = np.minimum(nth_nearest(model.data, Z, 3)[1] / 5, model.theta**0.5 / 20)
    most = np.ptp(inputs.restore(model.rows.X), axis=0) / 50
    most[[*categorical, *inputs.constant]] = 0
    for i, std in enumerate(split_errors(target, X, out)[0]):
        rates = np.linalg.norm(inputs.pull_back(X[[i] * len(Z.T)], np.eye(len(Z.T))), axis=0)
        h = np.minimum(steps[i] / (rates + 1e-300), most)
        near, root = inputs.apply(X[i] + signs * h), target.error_root(X[i] + signs * h)
        site, share = out.take([i]), model.trend_variance_share(out.unexplained[i])
        gps = [replace(model.local_gp(Z[[i]], site), variance=out.process[i])]
        if model.trend.name is not None:
            gps.append(replace(model.trend, inflation=1, variance=share * model.trend.variance))
        C, rounding = sum(gp.covariance(near) for gp in gps), sum(gp.variance for gp in gps) * 1e-15
        C = C + (rounding + 1e-32) * np.eye(len(near))
        C = C * (std**2 + rounding) / (abs(C[0, 0]) + rounding) + root @ root.T
        out.gradient[i] = abs(signs.T @ C @ signs).diagonal() ** 0.5 / np.where(h, 2 * h, np.nan)
    return np.abs(target.observation.gradient(out)) * out.unit
