"""
Which inputs matter
===================

Sobol's indices give the share of an output's variance that each input causes, alone or in all. They
take tens of thousands of runs, so they are computed on an emulator. The borehole function, which
gives the flow of water between two aquifers, is cheap enough to check the answer.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from sklearn_lagp import LocalApproxGPRegressor, datasets, emulation

# %%
# We start with 40 runs, and let the emulator choose 40 more where they will teach it most.

X = stats.qmc.LatinHypercube(8, seed=0).random(40)
model = LocalApproxGPRegressor(patches=True).fit(X, datasets.borehole(X))
X = np.vstack([X, emulation.suggest_runs(model, 40, bounds=[(0, 1)] * 8)])
model.fit(X, datasets.borehole(X))

# %%
# SciPy passes points as columns, so they are transposed.


def indices(function):
    found = stats.sobol_indices(func=lambda x: function(x.T), n=4096, dists=[stats.uniform()] * 8)
    return found.total_order


names = [
    "well radius",
    "reach",
    "upper transmissivity",
    "upper head",
    "lower transmissivity",
    "lower head",
    "length",
    "conductivity",
]
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.barh(np.arange(8) - 0.2, indices(model.predict), 0.4, label="emulator of 80 runs")
ax.barh(np.arange(8) + 0.2, indices(datasets.borehole), 0.4, label="40,960 runs of the simulator")
ax.set(yticks=range(8), yticklabels=names, xlabel="total Sobol index")
ax.invert_yaxis()
ax.legend()
plt.show()
