"""One timing, run as a script by `targets.py` so that any installed release can do it.

Arguments: a .npz file with X, y, X_test and y_test, and the model's parameters as JSON.
It prints JSON, and uses only what every release has.
"""

from __future__ import annotations

import json
import resource
import sys
import time
from typing import Any

import numpy as np

from sklearn_lagp import LocalApproxGPRegressor, RaySearch


def build(classic: bool = False, rays: int | None = None, **options: Any) -> Any:
    if rays is not None:
        options["search"] = RaySearch(rays=rays)
    return (LocalApproxGPRegressor.classic if classic else LocalApproxGPRegressor)(**options)


def batch(model: Any, sites: Any, truth: Any) -> dict[str, float]:
    start = time.perf_counter()
    mean, std = model.predict(sites, return_std=True)
    seconds = time.perf_counter() - start
    error = np.abs(mean - truth)
    return {"predict": seconds, "MSE": np.mean(error**2), "coverage": np.mean(error < 1.96 * std)}


def main() -> None:
    file, options = sys.argv[1:]
    with np.load(file) as data:
        X, y, sites, truth = (data[name] for name in ("X", "y", "X_test", "y_test"))
    model, start = build(**json.loads(options)), time.perf_counter()
    model.fit(X, y)
    found = {"fit": time.perf_counter() - start}
    found |= batch(model, sites, truth)
    unit = 1 if sys.platform == "darwin" else 1024
    found["GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(json.dumps(found))


if __name__ == "__main__":
    main()
