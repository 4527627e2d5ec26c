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
# We start with 40 runs, and let the emulator choose 40 more where they will teach it most.

X = stats.qmc.LatinHypercube(8, seed=0).random(40)
model = LocalApproxGPRegressor().fit(X, datasets.borehole(X))
X = np.vstack([X, emulation.suggest_runs(model, 40, bounds=[(0, 1)] * 8)])
model.fit(X, datasets.borehole(X))

# %%
# The intervals say how far 80 runs leave the answer in doubt. Inputs may have any of SciPy's
# distributions.

uniform = [stats.uniform()] * 8
found = emulation.sensitivity(model, dict(zip(names, uniform, strict=True)))
bars, _ = plotting.SensitivityDisplay.from_result(found).axes_

exact = stats.sobol_indices(func=lambda x: datasets.borehole(x.T), n=4096, dists=uniform)
order = np.argsort(-found.total_order)
bars.plot(exact.total_order[order], np.arange(8) + 0.2, "r.", label="40,960 runs of the simulator")
bars.legend(loc="lower right")
plt.show()

# %%
# The same emulator gives the chance of a rare flow, here of over 250 cubic metres a year.

print(emulation.failure_probability(model, uniform, threshold=250))
