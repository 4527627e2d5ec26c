"""What the displays share: axes, feature names, and a look inside one site's model."""

from __future__ import annotations

from collections.abc import Sequence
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
    """The given axes, or `count` new ones side by side."""
    if ax is None:
        ax = pyplot().subplots(1, count, figsize=(5.4 * count, 4.5), layout="constrained")[1]
    given = list(np.ravel(ax))
    if len(given) != count:
        raise ValueError(f"This plot needs {count} axes, but ax holds {len(given)}.")
    return given


def feature_names(estimator: Any) -> list[str]:
    default = [f"x{k}" for k in range(estimator.n_features_in_)]
    return list(getattr(estimator, "feature_names_in_", default))


def find_features(
    estimator: Any, features: Features, allowed: tuple[int, ...]
) -> tuple[list[int], list[str]]:
    return find_among(feature_names(estimator), features, allowed)


def find_among(
    names: list[Any], features: Features, allowed: tuple[int, ...]
) -> tuple[list[int], list[str]]:
    """The positions and names of the features."""
    wanted = [features] if isinstance(features, str | Integral) else list(features)
    positions: list[Any] = [names.index(each) if each in names else each for each in wanted]
    valid = all(isinstance(k, Integral) and 0 <= int(k) < len(names) for k in positions)
    if not valid or len(set(positions)) != len(positions) or len(positions) not in allowed:
        counts = " or ".join(map(str, allowed))
        raise ValueError(
            f"features must be {counts} distinct positions or names in {names}; got {features!r}."
        )
    return positions, [names[k] for k in positions]


def pick_target(values: Any, target: int, dimensions: int) -> Any:
    """One target's part of a result that has `dimensions` axes for a single target."""
    count = values.shape[-1] if values.ndim > dimensions else 1
    if not isinstance(target, Integral) or not 0 <= target < count:
        raise ValueError(f"target must be an integer from 0 to {count - 1}, got {target!r}.")
    return values[..., target] if values.ndim > dimensions else values


def check_local(estimator: Any) -> None:
    if not isinstance(estimator, BaseLocalGP):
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
