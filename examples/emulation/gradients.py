"""
Runs with gradients
===================

A simulator with an adjoint gives the slope along with the value. Each derivative is one more
observation, so a few runs go much further.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lagp import LocalApproxGPRegressor


def simulate(X):
    return np.sin(9 * X[:, 0]) + X[:, 0], 9 * np.cos(9 * X) + 1


X = np.array([[0.02], [0.2], [0.43], [0.55], [0.8], [0.97]])
y, gradient = simulate(X)
sites = np.linspace(0, 1, 200)[:, None]

# %%
# The bands are two standard deviations wide on each side. The dashed lines are the truth.

_, axes = plt.subplots(2, 2, sharex=True, sharey="row", layout="constrained")
for column, given in zip(axes.T, (None, gradient), strict=True):
    model = LocalApproxGPRegressor(kernel="gaussian").fit(X, y, gradient=given)
    found = model.predict(sites, return_std=True), model.predict_gradient(sites, return_std=True)
    for ax, (mean, std), truth in zip(column, found, simulate(sites), strict=True):
        ax.fill_between(sites[:, 0], np.ravel(mean - 2 * std), np.ravel(mean + 2 * std), alpha=0.3)
        ax.plot(sites, mean, sites, truth, "k--")
    column[0].plot(X, y, "k.")
axes[1, 1].plot(X, gradient, "k.")
axes[0, 0].set(title="6 values", ylabel="y")
axes[0, 1].set(title="6 values and slopes")
axes[1, 0].set(ylabel="slope")
plt.show()
