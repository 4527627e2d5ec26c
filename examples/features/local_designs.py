"""
Local designs, ribbons and rays
===============================

Which rows does a search choose for a site, and why? These plots follow the figures of Gramacy and
Haaland, on their 201 by 201 grid.
"""

import matplotlib.pyplot as plt

from sklearn_lagp import FixedTheta, LocalApproxGPRegressor, datasets
from sklearn_lagp.plotting import LocalDesignDisplay, VarianceReductionDisplay

X, y = datasets.make_grid2d()
site = [-1.725, 1.725]


def fitted(search, theta=0.1, nugget=1e-4):
    model = LocalApproxGPRegressor.classic(
        search=search, inference=FixedTheta(theta), nugget=nugget
    )
    return model.fit(X, y)


# %%
# Both searches take mostly near rows, and a few far ones. The numbers give the order.

_, axes = plt.subplots(1, 2, figsize=(11, 5.5), layout="constrained")
for ax, search in zip(axes, ["exhaustive-alc", "rays"], strict=True):
    LocalDesignDisplay.from_estimator(fitted(search), site, ax=ax)
    ax.set_title(search)

# %%
# The colour is the ALC score: how much a new row there would lower the variance at the site. A row
# in the dark ribbons and rings would add nothing. The black dot is the site, and the circles are
# the design so far.

_, axes = plt.subplots(2, 3, figsize=(13, 7), layout="constrained")
for row, (theta, nugget) in zip(axes, [(0.1, 1e-3), (0.5, 1e-6)], strict=True):
    model = fitted("alc", theta, nugget)
    for ax, size in zip(row, [9, 25, 49], strict=True):
        VarianceReductionDisplay.from_estimator(model, site, size=size, rays=0, ax=ax)
        ax.set_title(f"{size} rows; theta={theta}, nugget={nugget:g}", fontsize=10)

# %%
# Rays run outward through the nearest unused rows. A triangle marks the best point on each.

VarianceReductionDisplay.from_estimator(fitted("alc"), site, size=20, rays=16)
plt.show()
