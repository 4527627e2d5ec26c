"""
Noise that varies
=================

With ``nugget="local"`` the error bars follow noise that grows tenfold.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lagp import LocalApproxGPRegressor
from sklearn_lagp.plotting import IntervalCalibrationDisplay, SurfaceDisplay

rng = np.random.default_rng(0)
X = rng.random((3000, 1))
y = rng.normal(np.sin(12 * X[:, 0]), 0.04 * 10 ** X[:, 0])
model = LocalApproxGPRegressor(100, nugget="local").fit(X, y)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
left.scatter(X, y, s=2, color="0.6")
SurfaceDisplay.from_estimator(model, X, grid_resolution=300, ax=left)
IntervalCalibrationDisplay.from_estimator(model, y, name="leave-one-out", ax=right)
plt.show()
