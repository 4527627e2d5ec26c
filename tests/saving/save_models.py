"""Writes the models that later releases must keep opening: ``python -m tests.saving.save_models``.

Run it once for each new format version, on the oldest supported NumPy. It never overwrites.
"""

import pickle

import numpy as np

import sklearn_lagp as lagp
from sklearn_lagp.saving import FORMAT

from ..helpers import DATA, problem

X, y, X_NEW, y_NEW = problem(40, noise=0.1, sites=5)
X[39] = X[0]
Local = lagp.LocalApproxGPRegressor
FITS = {
    "classic": lambda: Local.classic(n=10).fit(X, y),
    "exact_trend": lambda: Local(10).fit(X, np.column_stack([y, X[:, 0] + y**2])),
    "sparse_trend": lambda: lagp.RayLocalGPRegressor(10, mean="subset", nugget=0.1).fit(X, y),
    "known_noise": lambda: Local(10, search="mspe", mean="constant", inference="global").fit(
        X, y, 0.01
    ),
    "local_nugget": lambda: Local(
        10, search="nn", nugget="local", inference=lagp.LocalTheta(separable=True)
    ).fit(X, y),
    "few_rows": lambda: Local.classic(search="fisher", inference=lagp.FixedTheta(0.2)).fit(
        X[:9], y[:9]
    ),
    "subset": lambda: lagp.SubsetGPRegressor(30).fit(X, y),
    "scaler": lambda: lagp.LengthscaleScaler().fit(X, y),
    "sphere": lambda: lagp.LonLatToSphere().fit(X),
}
NAMES = list(FITS)


def outputs(model):
    if hasattr(model, "transform"):
        return [model.transform(X_NEW)]
    more = [*model.predict_loo(), model.scales_] if hasattr(model, "predict_loo") else []
    return [*model.predict(X_NEW, return_std=True), *more]


if __name__ == "__main__":
    folder = DATA / f"format{FORMAT}"
    folder.mkdir()
    for name, fit in FITS.items():
        model = fit()
        (folder / f"{name}.pickle").write_bytes(pickle.dumps((model, outputs(model)), protocol=4))
