"""
A map of classes
================

A field party has noted the kind of ground at 1,000 plots, and we want a map of it that says where
it is unsure. The ground is made from real heights, those around the Jacksboro fault that matplotlib
ships, so that the map can be checked everywhere.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook, colors

from sklearn_lagp import LocalApproxGPClassifier

height = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][100:300:2, 50:250:2]
kinds = np.array(["lowland", "slope", "upland"])
ground = kinds[np.digitize(height, [500, 680])].ravel()
pixels = np.argwhere(np.ones(height.shape))
plots = np.random.default_rng(0).choice(len(pixels), 1000, replace=False)

# %%
# The labels may be of any kind. ``patches=True`` makes the probabilities smooth, and quick to draw.

model = LocalApproxGPClassifier(patches=True, n_jobs=-1).fit(pixels[plots], ground[plots])
chances = model.predict_proba(pixels)
found, sure = model.classes_[chances.argmax(axis=1)], chances.max(axis=1)

# %%
# A probability is honest if the map is right about as often as it says.

for low, high in (0.0, 0.6), (0.6, 0.9), (0.9, 1.0):
    own = (low < sure) & (sure <= high)
    print(f"says {sure[own].mean():.0%}, and is right at {np.mean(found[own] == ground[own]):.0%}")

_, axes = plt.subplots(
    1, 3, figsize=(11, 4.2), layout="constrained", subplot_kw={"xticks": [], "yticks": []}
)
palette = {
    "cmap": colors.ListedColormap(["#6aa84f", "#f1c232", "#8e6c4a"]),
    "vmin": -0.5,
    "vmax": 2.5,
}
for ax, labels, title in zip(axes, [ground, found], ["the truth", "the map"], strict=False):
    image = ax.imshow(np.searchsorted(kinds, labels).reshape(height.shape), **palette)
    ax.set_title(title)
plt.colorbar(image, ax=axes[:2], location="bottom", aspect=40).set_ticks(range(3), labels=kinds)
image = axes[2].imshow(1 - sure.reshape(height.shape), cmap="magma")
plt.colorbar(image, location="bottom")
axes[2].set_title("the chance that it is wrong")
plt.show()

# %%
# Counting each pixel's likeliest class understates rare classes, and gives no error bar on an area.
# Instead, count in joint draws of the map, here on every third pixel.

coarse = (pixels % 3 == 1).all(axis=1)
upland = (model.sample_y(pixels[coarse], n_samples=30) == "upland").mean(axis=0)
print(f"upland: {np.mean(ground[coarse] == 'upland'):.1%} in truth")
print(f"in draws: from {upland.min():.1%} to {upland.max():.1%}")
