"""
Local GPs against subset GPs
============================

An exact GP on a subset, here of 300 rows, throws most of the data away. Local GPs use it all.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import cross_val_score

from sklearn_lagp import LocalApproxGPRegressor, SubsetGPRegressor, datasets

X, y = datasets.make_zhou(3000, n_features=4, random_state=0)
models = {
    "subset, isotropic": SubsetGPRegressor(300),
    "subset, separable": SubsetGPRegressor(300, separable=True),
    "local, classic": LocalApproxGPRegressor.classic(),
    "local, default": LocalApproxGPRegressor(),
}
errors = {
    name: -cross_val_score(model, X, y, cv=2, scoring="neg_root_mean_squared_error").mean()
    for name, model in models.items()
}

_, ax = plt.subplots(figsize=(6, 3), layout="constrained")
ax.bar_label(ax.barh(list(errors), list(errors.values())), fmt=" %.3f")
ax.set(xlabel="cross-validated RMSE", xlim=(0, 1.15 * max(errors.values())))
plt.show()
