"""
A response with bounds
======================

The attack rate of an epidemic is the share of people who catch it. It is exactly 0 while each case
causes less than one more. A plain GP rounds off that corner, and predicts negative rates beside it.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import special

from sklearn_lagp import LocalApproxGPRegressor


def attack_rate(X):
    basic, vaccinated = X.T
    further = np.maximum(basic * (1 - vaccinated), 1 + 1e-6)  # cases that each one causes
    share = 1 + special.lambertw(-further * np.exp(-further)).real / further
    return (1 - vaccinated) * share * (basic * (1 - vaccinated) > 1)


rng = np.random.default_rng(0)
X, sites = (rng.uniform([0.5, 0], [4, 0.9], (count, 2)) for count in (40, 2000))
y = attack_rate(X)
print(f"{np.mean(y == 0):.0%} of the runs have no epidemic")

# %%
# With ``y_bounds``, the zeros need only say that the latent function lies below 0 there.

line = np.column_stack([np.full(200, 2.5), np.linspace(0.4, 0.9, 200)])
_, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for bounds, ax in zip([None, (0, 1)], axes, strict=True):
    model = LocalApproxGPRegressor(y_bounds=bounds).fit(X, y)
    mean = model.predict(sites)
    error = np.sqrt(np.mean((mean - attack_rate(sites)) ** 2))
    print(f"y_bounds={bounds}: RMSE {error:.4f}, negative at {np.mean(mean < 0):.0%} of the sites")
    ax.fill_between(line[:, 1], *model.predict_interval(line), alpha=0.3, label="95% interval")
    ax.plot(line[:, 1], model.predict(line), label="mean")
    ax.plot(line[:, 1], attack_rate(line), "k:", label="truth")
    ax.set(title=f"y_bounds={bounds}", xlabel="share vaccinated")
axes[0].set_ylabel("attack rate")
axes[1].legend()
plt.show()
