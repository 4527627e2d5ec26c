"""
Calibrating a simulator
=======================

A toy model of the air's carbon has two unknown parameters: how fast emissions grow, and what share
of the excess the oceans and land absorb each year. We calibrate it to the yearly means of Keeling
and Whorf's readings at Mauna Loa, which come with statsmodels.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import qmc
from statsmodels.datasets import co2

from sklearn_lagp import LocalApproxGPRegressor, emulation
from sklearn_lagp.plotting import PosteriorDisplay


def simulator(year, growth, uptake):
    """Parts per million: 316 in 1959, when emissions add 1.6 a year, and 280 at rest."""
    t = year - 1959
    emitted = 1.6 * (np.exp(growth * t) - np.exp(-uptake * t)) / (growth + uptake)
    return 280 + 36 * np.exp(-uptake * t) + emitted


weekly = co2.load_pandas().data.co2["1959":]
field = weekly.groupby(weekly.index.year).mean().rename_axis("year").reset_index()

# %%
# Suppose that the simulator is slow, so that we can afford only 200 runs. The emulator has a column
# for the field's input, the year, and one for each parameter. The runs reach a little beyond the
# readings' years, because an emulator is least sure at its edges.

design = qmc.scale(
    qmc.LatinHypercube(3, seed=0).random(200), [1955, 0.005, 0.005], [2005, 0.04, 0.04]
)
runs = pd.DataFrame(design, columns=["year", "growth", "uptake"])
model = LocalApproxGPRegressor().fit(runs, simulator(**runs))

# %%
# No toy model is exact, so ``calibrate`` lets the real air differ from it by a smooth discrepancy.
# The posterior is a ridge: faster growth can be made up for by faster uptake.

result = emulation.calibrate(model, field[["year"]], field.co2)
print(dict(zip(result.names, result.best.round(3).tolist(), strict=True)))
print(f"R-hat {result.r_hat.round(3)}, effective draws {result.effective_samples.round()}")
PosteriorDisplay.from_result(result)
plt.show()

# %%
# The result predicts the real process. Its difference from the simulator at the best parameters is
# what the simulator lacks, such as the pause in the early 1990s.

mean, std = result.predict(field[["year"]], return_std=True)
simulated = simulator(field.year, *result.best)
_, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
ax.plot(field.year, field.co2 - simulated, "k.", label="readings")
ax.plot(field.year, mean - simulated, label="calibrated model")
low, high = mean - simulated - 2 * std, mean - simulated + 2 * std
ax.fill_between(field.year, low, high, alpha=0.25, label="± 2 std")
ax.set(xlabel="year", ylabel="ppm over the best simulator run")
ax.figure.legend(loc="outside upper center", ncols=3)
plt.show()
