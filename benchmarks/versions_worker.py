"""Does the jobs of `versions.py`, under whichever version of this package it can import."""

import pickle
import resource
import sys
import time
import warnings
from typing import Any

import sklearn_lagp


def run(name: str, parameters: dict[str, Any], X: Any, y: Any, sites: Any, method: str) -> Any:
    model, start = getattr(sklearn_lagp, name)(**parameters), time.perf_counter()
    try:
        model.fit(X, y)
    except ValueError:  # an older version may refuse the table
        return [float("nan")] * 5
    fit, start = time.perf_counter() - start, time.perf_counter()
    predict = getattr(model, method)
    mean = predict(sites) if hasattr(model, "classes_") else predict(sites, return_std=True)[0]
    each = 1e6 * (time.perf_counter() - start) / len(sites)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return fit, each, peak, len(pickle.dumps(model)) / 1e6, mean


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    while sys.stdin.buffer.peek():  # type: ignore[union-attr]
        pickle.dump(run(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
        sys.stdout.buffer.flush()
