"""
A search of your own
====================

A search takes a batch of sites and returns a design for each. This one takes rows in turn from
eight sectors around the site, which helps where data lies along survey lines: the nearest rows all
come from one line, and the sectors reach the other.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lagp import LocalApproxGPRegressor, Search, datasets
from sklearn_lagp.plotting import LocalDesignDisplay


class SectorSearch(Search):
    def __init__(self, pool=600):
        self.pool = pool

    def select(self, data, sites, n):
        near = data.nearest(sites, min(max(self.pool, n), len(data.X)))
        offset = data.X[near] - sites.X[:, None]
        sector = np.floor(np.arctan2(offset[..., 1], offset[..., 0]) * 4 / np.pi) % 8
        rank_in_sector = sum((sector == s) * np.cumsum(sector == s, axis=1) for s in range(8))
        order = np.argsort(rank_in_sector, axis=1, kind="stable")
        return np.take_along_axis(near, order[:, :n], axis=1)


X = np.stack(np.meshgrid(np.linspace(-2, 2, 180), np.linspace(-2, 2, 17)), axis=-1).reshape(-1, 2)
sites, truth = datasets.make_wave2d(2000, random_state=0)

_, axes = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
for ax, search in zip(axes, ["nn", SectorSearch()], strict=True):
    model = LocalApproxGPRegressor.classic(n=10, search=search).fit(X, datasets.wave2d(X))
    LocalDesignDisplay.from_estimator(model, [0.3, 0.09], ax=ax)
    ax.set(xlim=(0.08, 0.52), ylim=(-0.04, 0.29))
    ax.set_title(f"{search}: RMSE {np.sqrt(np.mean((model.predict(sites) - truth) ** 2)):.4f}")
plt.show()
