"""
A fine simulator and a coarse one
=================================

The angle of a damped pendulum after 10 seconds is simulated with fine time steps, which are dear,
and with coarse ones, which are cheap and biased. We can afford 12 fine runs and 150 coarse.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lagp import LocalApproxGPRegressor


def simulate(length, steps):
    angle, speed, dt = np.ones(len(length)), 0, 10 / steps
    for _ in range(steps):
        speed = speed - dt * (9.81 / length * np.sin(angle) + 0.15 * speed)
        angle = angle + dt * speed
    return angle


# %%
# Each fidelity is an output. The runs need not be nested: NaN marks those that were not made.

fine, coarse = np.linspace(1, 4, 12), np.linspace(1, 4, 150)
X, Y = np.append(fine, coarse)[:, None], np.full((162, 2), np.nan)
Y[:12, 0], Y[12:, 1] = simulate(fine, 5000), simulate(coarse, 100)

# %%
# The fine runs alone miss the quick swings of short pendulums. With the coarse runs, they only
# have to show how the two simulators differ.

lengths = np.linspace(1, 4, 400)
truth = simulate(lengths, 5000)
_, axes = plt.subplots(1, 2, figsize=(11, 4), sharey=True, layout="constrained")
for ax, outputs in zip(axes, ["separate", "joint"], strict=True):
    model = LocalApproxGPRegressor(outputs=outputs).fit(X, Y)
    mean = model.predict(lengths[:, None])[:, 0]
    low, high = (each[:, 0] for each in model.predict_interval(lengths[:, None]))
    ax.fill_between(lengths, low, high, alpha=0.25, label="95% interval")
    ax.plot(lengths, mean, label="mean")
    ax.plot(lengths, truth, "k:", label="fine simulator")
    ax.plot(coarse, Y[12:, 1], ".", color="grey", markersize=2, label="coarse runs")
    ax.plot(fine, Y[:12, 0], "ko", label="fine runs")
    error = np.sqrt(np.mean((mean - truth) ** 2))
    ax.set(title=f"outputs={outputs!r}: RMSE {error:.3f}", xlabel="length, m")
axes[0].set_ylabel("angle, radians")
axes[1].legend(ncols=3, loc="upper center")
plt.show()
