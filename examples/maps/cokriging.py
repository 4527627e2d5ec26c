"""
Few assays and a cheap sensor
=============================

A made-up field has been assayed for a metal at 50 places. A sensor, driven over it, has given 2,000
readings in units of its own, which fall where the metal rises. Cokriging uses both.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lagp import LocalApproxGPRegressor

rng = np.random.default_rng(0)
waves, phases = rng.normal(0, 12, (2, 60)), rng.uniform(0, 7, 60)


def truth(places):
    """The metal also has a broad slope, which the sensor does not see."""
    shared = np.cos(places @ waves + phases).sum(axis=1) / 5
    return np.column_stack([20 + 3 * shared + 4 * places[:, 0] ** 2, 500 - 40 * shared])


# %%
# Each row is a place, and each column of y an output. NaN says that it was not measured there.

X = rng.random((2050, 2))
Y = rng.normal(truth(X), [0.3, 15])
Y[50:, 0] = Y[:50, 1] = np.nan

alone = LocalApproxGPRegressor().fit(X, Y)
joint = LocalApproxGPRegressor(outputs="joint").fit(X, Y)
print(f"the outputs' correlation: {joint.output_correlation_[0, 1]:.2f}")

# %%
# The assays alone give a blur. The sensor fills in the detail, and the assays set its scale and
# the slope.

grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 60)] * 2), axis=-1).reshape(-1, 2)
metal = truth(grid)[:, 0]
maps = {"the truth, and the assays": metal}
for name, model in ("assays alone", alone), ("cokriged", joint):
    mean, std = (each[:, 0] for each in model.predict(grid, True, include_noise=False))
    maps[f"{name}: RMSE {np.sqrt(np.mean((mean - metal) ** 2)):.2f}"] = mean
    print(f"{name}: {np.mean(abs(mean - metal) < 2 * std):.0%} of the map is within 2 stds")

_, axes = plt.subplots(1, 3, figsize=(11, 3.7), layout="constrained")
for ax, (title, values) in zip(axes, maps.items(), strict=True):
    image = ax.imshow(values.reshape(60, 60), origin="lower", extent=(0, 1, 0, 1))
    image.set_clim(metal.min(), metal.max())
    ax.set(title=title, xticks=[], yticks=[])
axes[0].plot(*X[:50].T, "w.")
plt.colorbar(image, ax=axes, label="metal")
plt.show()
