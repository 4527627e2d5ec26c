"""
A campaign in batches, with failures
====================================

A cluster runs eight simulations a night, and the solver of this made-up simulator fails where the
wall is thin and the pressure high. We seek the lightest tank whose stress stays under its limit.
"""

import pickle

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lagp import emulation


def simulate(wall, pressure):
    """The mass for each unit of gas stored, and the stress less its limit."""
    mass = (wall + 2 + 0.02 * pressure) / np.sqrt(pressure) + 0.05 * np.sin(wall)
    stress = pressure / wall * (1 + 0.15 * np.sin(pressure / 20)) - 16
    return np.where(pressure / wall > 30, np.nan, mass), stress


# %%
# With bounds by name, runs are data frames. Between nights, the optimiser lives in a pickle. One
# run of each batch is late: it stays pending, and the next batch is chosen around it.

optimizer = emulation.Optimizer({"wall": (2, 12), "pressure": (20, 200)})
for night in range(5):
    optimizer.ask(8)
    saved = pickle.dumps(optimizer)

    optimizer = pickle.loads(saved)
    finished = optimizer.pending[:-1]
    optimizer.tell(finished, *simulate(finished["wall"], finished["pressure"]))
    found = optimizer.result()
    print(f"night {night + 1}: {found.fun:.4f}. {found.message}")

# %%
# A failed run is told as NaN. Later runs keep away from such places, and gather where the mass is
# least along the limit of the stress.

wall, pressure = np.meshgrid(np.linspace(2, 12, 200), np.linspace(20, 200, 200))
mass, stress = simulate(wall, pressure)
print(f"the best of a grid of 40,000 runs: {np.nanmin(mass[stress <= 0]):.4f}")

_, ax = plt.subplots(figsize=(7, 5), layout="constrained")
image = ax.contourf(wall, pressure, np.minimum(mass, 1.6), 14, cmap="Blues")
plt.colorbar(image, label="mass; white where the solver fails")
ax.contour(wall, pressure, stress, [0], colors="k", linestyles="dashed")
runs, failed = found.X, np.isnan(found.objectives)
first = (np.arange(found.nfev) < 10)[~failed]
ax.plot(*runs[~failed][first].T.to_numpy(), "o", color="white", mec="k", label="first runs")
ax.plot(*runs[~failed][~first].T.to_numpy(), "o", color="orange", mec="k", label="later runs")
ax.plot(*runs[failed].T.to_numpy(), "rx", label="failed")
ax.plot(*found.x, "r*", markersize=16, label="the best")
ax.set(
    xlabel="wall, mm", ylabel="pressure, bar", title="the stress is too high above the dashed line"
)
plt.setp(ax.lines, clip_on=False)
ax.figure.legend(loc="outside lower center", ncols=4)
plt.show()
