"""
Counts with an exposure
=======================

Cases of a disease are counted in 2,000 made-up districts, whose populations differ a hundredfold.
Most have no case at all, and the highest raw rates are those of tiny districts with a single one.
Where is the risk really high?
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lagp import LocalApproxGPRegressor


def risk(place):
    east, north = place.T
    hot_spot = 2 * np.exp(-((east - 0.7) ** 2 + (north - 0.3) ** 2) / 0.02)
    return 2e-4 * np.exp(hot_spot + 0.7 * np.sin(5 * east + 3 * north))


rng = np.random.default_rng(0)
districts, people = rng.random((2000, 2)), 10 ** rng.uniform(2, 4, 2000)
cases = rng.poisson(people * risk(districts))
print(f"{np.mean(cases == 0):.0%} of the districts have no case")

# %%
# As in scikit-learn's own Poisson regression, y is the rate, and its weight is the exposure.

model = LocalApproxGPRegressor(likelihood="poisson")
model.fit(districts, cases / people, sample_weight=people)

# %%
# Without the noise, the distribution is that of the risk itself. Its ``sf`` gives the chance of
# exceeding a limit, here 5 cases in 10,000 people.

grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 60)] * 2), axis=-1).reshape(-1, 2)
found = model.predict_distribution(grid, include_noise=False)

_, axes = plt.subplots(
    1, 3, figsize=(11, 4.2), layout="constrained", subplot_kw={"xticks": [], "yticks": []}
)
rates, square = (
    {"cmap": "YlOrRd", "vmin": 0, "vmax": 12},
    {"origin": "lower", "extent": (0, 1, 0, 1)},
)
axes[0].scatter(*districts.T, c=1e4 * cases / people, s=12, **rates)
axes[0].set(xlim=(0, 1), ylim=(0, 1), aspect=1, title="the raw rates")
image = axes[1].imshow(1e4 * found.mean().reshape(60, 60), **square, **rates)
axes[1].set_title("the estimated risk")
plt.colorbar(
    image, ax=axes[:2], location="bottom", label="cases in 10,000", aspect=40, extend="max"
)
image = axes[2].imshow(found.sf(5e-4).reshape(60, 60), vmin=0, vmax=1, cmap="Purples", **square)
axes[2].contour(*grid.T.reshape(2, 60, 60), risk(grid).reshape(60, 60), [5e-4], colors="orange")
axes[2].set_title("the chance that it is over 5")
plt.colorbar(image, location="bottom", label="it truly is over 5 inside the orange line")
plt.show()

# %%
# With the noise, it is the distribution of a new count. Give that count's exposure as its weight.

town = model.predict_distribution([[0.7, 0.3]], sample_weight=8000)
low, high = 8000 * np.ravel(town.interval(0.9))
print(f"a town of 8,000 in the hot spot: {low:.0f} to {high:.0f} cases")
