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

from sklearn_lagp import LocalApproxGPRegressor, datasets, emulation, plotting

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

# %%
# We start with 40 runs, and let the emulator choose 20 more where they will teach it most.

X = stats.qmc.LatinHypercube(8, seed=0).random(40)
model = LocalApproxGPRegressor().fit(X, datasets.borehole(X))
X = np.vstack([X, emulation.suggest_runs(model, 20, bounds=[(0, 1)] * 8)])
model.fit(X, datasets.borehole(X))

# %%
# Inputs may have any of SciPy's distributions. The black lines are 90% intervals, which after 60
# runs are already short.

uniform = [stats.uniform()] * 8
found = emulation.sensitivity(model, dict(zip(names, uniform, strict=True)), n=2048)
bars, _ = plotting.SensitivityDisplay.from_result(found).axes_

exact = stats.sobol_indices(func=lambda x: datasets.borehole(x.T), n=4096, dists=uniform)
order = np.argsort(-found.total_order)
bars.plot(exact.total_order[order], np.arange(8) + 0.2, "r.", label="40,960 runs of the simulator")
bars.legend(loc="lower right")
plt.show()

# %%
# The same emulator gives the chance of a rare flow, here of over 250 cubic metres a year.

rare = emulation.failure_probability(model, uniform, threshold=250, n=8192)
low, high = rare.interval
print(f"probability {rare.estimate:.1e}, with a 90% interval from {low:.1e} to {high:.1e}")
