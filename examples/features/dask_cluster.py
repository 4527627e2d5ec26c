"""
Predicting on a Dask cluster
============================

The same ``predict`` runs on a cluster, and gives the same bits. These workers are threads of this
process, so that the example runs anywhere; for a real cluster, use ``Client("scheduler:8786")``.
"""

import logging

import joblib
import numpy as np
from distributed import Client

from sklearn_lagp import LocalApproxGPRegressor, datasets

X, y = datasets.make_borehole(3000, random_state=0)
sites, _ = datasets.make_borehole(2000, random_state=1)
model = LocalApproxGPRegressor.classic().fit(X, y)

logging.getLogger("distributed").setLevel(logging.WARNING)
options = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
with Client(host="127.0.0.1", protocol="tcp://", **options), joblib.parallel_config(backend="dask"):
    mean = model.predict(sites)

print("equal to the local result:", np.array_equal(mean, model.predict(sites)))
