"""What the displays share: axes, feature names, and a look inside one site's model."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._estimator.regressor import BaseLocalGP
from .._model.chained import leans_on_others
from .._predictors.moments import DESIGNS
from .._types import Floats

Features = Sequence[int | str]


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plotting needs matplotlib. Run `pip install matplotlib`.") from error
    return plt


def axes(ax: Any, count: int = 1) -> list[Any]:
    """The given axes, or `count` new ones, up to three in a row."""
    if ax is None:
        grid = -(-count // 3), min(count, 3)
        figure = pyplot().figure(figsize=np.multiply(grid[::-1], (5.4, 4.5)), layout="constrained")
        ax = [figure.add_subplot(*grid, k + 1) for k in range(count)]
    if len(given := list(np.ravel(ax))) != count:
        raise ValueError(f"This plot needs {count} axes, but ax holds {len(given)}.")
    return given


def on_axis(values: Any) -> Any:
    """As matplotlib takes them: durations in days, and labels as text."""
    x = np.asarray(values)
    is_label = x.dtype == object and not isinstance(x[0], datetime)
    return x / np.timedelta64(1, "D") if x.dtype.kind == "m" else x.astype(str) if is_label else x


def find_features(names: Any, features: Features, allowed: tuple[int, ...]) -> tuple[Any, Any]:
    """The positions and names of the features."""
    wanted = [features] if isinstance(features, str | Integral) else list(features)
    positions: list[Any] = [names.index(each) if each in names else each for each in wanted]
    valid = all(isinstance(k, Integral) and 0 <= int(k) < len(names) for k in positions)
    if not valid or len(set(positions)) != len(positions) or len(positions) not in allowed:
        counts = " or ".join(map(str, allowed))
        raise ValueError(f"features must be {counts} different ones of {names}; got {features!r}.")
    return positions, [names[k] for k in positions]


def pick_target(values: Any, target: int, dimensions: int) -> Any:
    """One target's part of a result that has `dimensions` axes for a single target."""
    count = values.shape[-1] if values.ndim > dimensions else 1
    if not isinstance(target, Integral) or not 0 <= target < count:
        raise ValueError(f"target must be an integer from 0 to {count - 1}, got {target!r}.")
    return values[..., target] if values.ndim > dimensions else values


def check_local(estimator: Any, kind: type = BaseLocalGP) -> None:
    if not isinstance(estimator, kind):
        raise TypeError(
            "This plot needs a LocalApproxGPRegressor or a RayLocalGPRegressor, not "
            f"{type(estimator).__name__}. For a pipeline, pass its last step."
        )
    check_is_fitted(estimator)


class SiteView:
    """One site's design and parameters, in the model's scaled units."""

    def __init__(self, estimator: Any, site: ArrayLike, target: int) -> None:
        check_local(estimator)
        point = np.ravel(np.asarray(site, dtype=np.float64))
        if len(point) != estimator.n_features_in_ or not np.isfinite(point).all():
            raise ValueError(f"site must be one point: {estimator.n_features_in_} finite numbers.")
        targets = estimator._targets
        fitted = targets[pick_target(np.arange(len(targets)), target, 0)]
        if leans_on_others(fitted):
            raise ValueError("This plot does not take a cokriged output. Use outputs='separate'.")
        self.model, self._inputs = fitted.predictor, fitted.inputs
        self.site = self._inputs.apply(fitted.points(point[None]))[0]
        self.design = self.model.predict(self.site[None], DESIGNS).design[0]

    def in_user_units(self, Z: Floats, columns: list[int]) -> Floats:
        return np.asarray(self._inputs.restore(Z)[..., columns])
