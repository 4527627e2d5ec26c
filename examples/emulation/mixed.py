"""
Integer, categorical and log-scaled inputs
==========================================

A made-up heat sink has a material, a whole number of fins, and a flow of air that may lie anywhere
in four decades. We seek the least cost of heat, metal and fan power in 35 runs.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lagp import emulation

CONDUCTIVITY = {"steel": 50, "aluminium": 200, "copper": 390}
PRICE = {"steel": 0.01, "aluminium": 0.03, "copper": 0.12}


def cost(material, fins, flow):
    transfer = 1 + 20 * np.sqrt(flow) / (1 + (fins / 25) ** 2)
    resistance = 100 / (fins * transfer) + 150 / CONDUCTIVITY[material]
    return resistance + PRICE[material] * fins + flow**1.5 * fins / 10


bounds = {
    "material": emulation.Categorical(list(PRICE)),
    "fins": emulation.Integer(2, 40),
    "flow": emulation.Real(1e-3, 10, log=True),
}
found = emulation.minimize(lambda x: cost(**x), bounds, max_runs=35)
print(f"{found.fun:.3f} at {found.x.to_dict()}")

fins, flow = np.meshgrid(np.arange(2, 41), np.geomspace(1e-3, 10, 200))
print(f"the best of a grid of 23,400 runs: {min(cost(m, fins, flow).min() for m in PRICE):.3f}")

# %%
# The first ten runs are spread evenly over the materials, the fins and the decades. What the later
# ones learn about one material also guides the search in the others.

figure, axes = plt.subplots(1, 3, figsize=(9, 3.6), sharey=True, layout="constrained")
for ax, material in zip(axes, PRICE, strict=True):
    costs = cost(material, fins, flow).clip(max=8)
    image = ax.contourf(fins, flow, costs, np.arange(2, 8.5, 0.5), cmap="Blues")
    runs = found.X[found.X["material"] == material]
    colours = np.where(runs.index < 10, "white", "orange")
    ax.scatter(runs["fins"], runs["flow"], c=colours, edgecolors="k", clip_on=False)
    if material == found.x["material"]:
        ax.plot(found.x["fins"], found.x["flow"], "r*", markersize=14)
    ax.set(title=material, xlabel="fins", yscale="log")
axes[0].set_ylabel("flow")
figure.colorbar(image, label="cost")
figure.suptitle("first runs in white, later ones in orange, and the best as a star")
plt.show()
