"""
Quick start
===========

Emulate the borehole simulator, which has eight inputs, from 100,000 runs and with no tuning.
"""

import time

import numpy as np

from sklearn_lagp import LocalApproxGPRegressor, datasets, metrics

X, y = datasets.make_borehole(100_000, random_state=0)
X_new, y_new = datasets.make_borehole(2000, random_state=1)

start = time.perf_counter()
model = LocalApproxGPRegressor(n_jobs=-1).fit(X, y)
fitted = time.perf_counter()
mean, std = model.predict(X_new, return_std=True)
done = time.perf_counter()

print(f"RMSE {np.sqrt(np.mean((mean - y_new) ** 2)):.4f}, where y has std {y.std():.1f}")
print(f"95% intervals cover {metrics.coverage(y_new, mean, std):.1%}")
print(f"fit {len(X):,} rows in {fitted - start:.1f} s")
print(f"predicted {len(X_new):,} sites in {done - fitted:.1f} s")

# %%
# What ``fit`` chose, and which inputs matter:

print(model.summary())
