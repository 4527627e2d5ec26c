"""
A pipeline and a grid search
============================

Tune the design size, the rays and the stages of the paper's model, behind its pre-scaling.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from sklearn_lagp import LengthscaleScaler, RayLocalGPRegressor, datasets

X, y = datasets.make_piston(1500, random_state=0)
pipeline = Pipeline(
    [("scale", LengthscaleScaler(200)), ("gp", RayLocalGPRegressor.classic(nugget=1e-7))]
)
grid = {"gp__n": [20, 50], "gp__rays": [1, 7], "gp__stage": [1, 2]}
search = GridSearchCV(pipeline, grid, cv=3, scoring="neg_root_mean_squared_error").fit(X, y)

mean, std = search.best_estimator_.predict(X[:2], return_std=True)
print("best:", search.best_params_)
print("two predictions:", mean.round(4), "with std", std.round(4))

# %%
# The design size matters most.

results = search.cv_results_
labels = ["n={gp__n}, rays={gp__rays}, stage={gp__stage}".format(**p) for p in results["params"]]
_, ax = plt.subplots(layout="constrained")
ax.barh(labels, -results["mean_test_score"], xerr=results["std_test_score"])
ax.set_xlabel("cross-validated RMSE")
ax.locator_params(axis="x", nbins=4)
plt.show()
