"""
A map from survey lines
=======================

A survey measures the ground densely along a few lines, and the map must fill in everything between
them. Here the ground is real: the heights around the Jacksboro fault in Tennessee, which matplotlib
ships. We keep only the heights under 40 crossing tracks, and so can check the map everywhere.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

from sklearn_lagp import LocalApproxGPRegressor, metrics

ground = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][100:300, 50:250].astype(
    float
)
rng, along = np.random.default_rng(0), np.arange(200)
surveyed = np.zeros(ground.shape, dtype=bool)
for track in range(40):
    across = np.linspace(*rng.uniform(-40, 240, 2), 200).round().astype(int)
    inside = (across >= 0) & (across < 200)
    (surveyed if track % 2 else surveyed.T)[along[inside], across[inside]] = True

# %%
# ``fit`` is told nothing about the tracks. It notices the gaps between them, and holds out
# stretches of track to learn how well it predicts there. ``patches=True`` makes the map smooth,
# and far faster to draw.

model = LocalApproxGPRegressor(patches=True, n_jobs=-1).fit(np.argwhere(surveyed), ground[surveyed])
print(model.summary())

pixels = np.argwhere(np.ones(ground.shape))
mean, std = np.reshape(model.predict(pixels, return_std=True), (2, *ground.shape))

# %%
# The std should be small on the tracks and grow into the gaps, and the truth should lie within
# two stds of the map at about 95% of the pixels that no track crossed.

unseen = ground[~surveyed], mean[~surveyed], std[~surveyed]
rmse = np.sqrt(np.mean((unseen[0] - unseen[1]) ** 2))
print(f"RMSE {rmse:.0f} m, coverage {metrics.coverage(*unseen):.1%}")

_, axes = plt.subplots(
    1, 3, figsize=(11, 4.2), layout="constrained", subplot_kw={"xticks": [], "yticks": []}
)
heights = {"cmap": "gist_earth", "vmin": ground.min(), "vmax": ground.max()}
axes[0].imshow(np.where(surveyed, ground, np.nan), interpolation="nearest", **heights)
plt.colorbar(
    axes[1].imshow(mean, **heights), ax=axes[:2], location="bottom", label="height, m", aspect=40
)
plt.colorbar(axes[2].imshow(std, cmap="magma"), location="bottom", label="std, m")
for ax, title in zip(axes, ["the survey", "the map", "its std"], strict=True):
    ax.set_title(title)
plt.show()

# %%
# The std says nothing of a sum over pixels, whose errors are correlated. For a question such as how
# much land lies above a height, count in joint draws from the model, here on every fifth pixel.
# The std between tracks is a little cautious, so the draws tend to overstate such an extreme.

coarse = pixels.reshape(200, 200, 2)[2::5, 2::5].reshape(-1, 2)
high = (model.sample_y(coarse, n_samples=20) > 900).mean(axis=0)
truth = np.mean(ground[tuple(coarse.T)] > 900)
print(f"above 900 m: {truth:.1%} in truth, and from {high.min():.1%} to {high.max():.1%} in draws")
