"""
Optimising under constraints
============================

This is the toy problem of Gramacy et al. (2016). The objective is simple, but one of its two
constraints winds through the box and leaves three local optima. We treat all three as one
expensive simulator, and allow 30 runs.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lagp import emulation


def simulator(x):
    """The objective, and then two constraints that must be at most 0."""
    a, b = x
    return a + b, 1.5 - a - 2 * b - np.sin(2 * np.pi * (a**2 - 2 * b)) / 2, a**2 + b**2 - 1.5


found = emulation.minimize(simulator, [(0, 1), (0, 1)], constraints=2, max_runs=30)
print(f"{found.message} The best is {found.fun:.4f} at {found.x.round(4)}; the optimum is 0.5998.")

# %%
# The first ten runs fill the box. The rest look along the edge of the valid region, which is white.

grid = np.meshgrid(*[np.linspace(0, 1, 300)] * 2)
_, ax = plt.subplots(figsize=(5.5, 5), layout="constrained")
ax.contourf(*grid, np.maximum(*simulator(grid)[1:]), [0, np.inf], colors="0.85")
ax.plot(*found.X[:10].T, "o", label="first design", clip_on=False)
ax.plot(*found.X[10:].T, "o", label="chosen runs", clip_on=False)
ax.plot(*found.x, "k*", markersize=14, label="best")
ax.set(xlabel="a", ylabel="b")
ax.figure.legend(loc="outside upper center", ncols=3)
plt.show()
