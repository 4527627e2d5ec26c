"""Checks of data, on top of scikit-learn's."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._types import Floats, Ints

_LARGEST_Y = 1e150  # variances must not overflow


@contextmanager
def all_or_nothing(estimator: BaseEstimator) -> Iterator[None]:
    """Puts the estimator's attributes back if the block fails or is interrupted."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise


class _NamedColumns:
    """A frame as older scikit-learn expects one: newer polars has no ``__dataframe__``."""

    def __init__(self, frame: Any) -> None:
        self.frame, self.shape = frame, frame.shape

    def __dataframe__(self) -> _NamedColumns:
        return self

    def column_names(self) -> list[str]:
        return list(self.frame.columns)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self.frame, dtype=dtype)


def check_features(estimator: BaseEstimator, X: Any, **options: Any) -> Any:
    """`validate_data`, making sure that a frame's column names are seen."""
    if type(X).__module__.startswith("polars") and hasattr(X, "columns"):
        probe = BaseEstimator()
        validate_data(probe, X, skip_check_array=True)
        X = X if hasattr(probe, "feature_names_in_") else _NamedColumns(X)
    return validate_data(estimator, X, **options)


def _refuse_masked(**arrays: Any) -> None:
    for name, values in arrays.items():
        if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
            raise ValueError(f"{name} has masked (missing) values. Drop those rows or fill them.")


def _as_floats(name: str, values: Any) -> Floats:
    if values.dtype.kind in "USV":
        raise ValueError(f"{name} holds text. Convert it to numbers first.")
    if values.dtype.kind in "Mm":
        raise ValueError(f"{name} holds dates or durations. Convert them to numbers, such as days.")
    return np.asarray(values, dtype=np.float64)


def check_training(
    estimator: BaseEstimator, X: Any, y: Any, *, reset: bool = True, multi_output: bool = False
) -> tuple[Floats, Floats]:
    _refuse_masked(X=X, y=y)
    X, y = check_features(estimator, X, y=y, reset=reset, y_numeric=True, multi_output=multi_output)
    if not isinstance(y, np.ndarray):
        raise TypeError("y is sparse, but dense data is required. Use y.toarray().")
    X, y = _as_floats("X", X), _as_floats("y", y)
    _check_finite(X)
    if not np.abs(y).max() <= _LARGEST_Y:
        raise ValueError(f"y holds NaN or values beyond {_LARGEST_Y:g}. Drop or rescale them.")
    return X, y


def _check_finite(X: Floats) -> None:
    """scikit-learn's own check can be switched off, and misses None in a list."""
    if X.size and not (np.isfinite(X.min()) and np.isfinite(X.max())):
        raise ValueError("X contains NaN or infinity. Drop those rows or impute them.")


def check_sites(estimator: BaseEstimator, X: Any) -> Floats:
    """Numeric arrays keep their dtype and layout: they are converted chunk by chunk."""
    if not hasattr(estimator, "n_features_in_"):
        check_is_fitted(estimator)
    _refuse_masked(X=X)
    # On a plain array of the right width, scikit-learn's checks would only slow a lone site down.
    plain = type(X) is np.ndarray and X.dtype == np.float64 and X.size > 0
    plain = (
        plain
        and X.shape[1:] == (estimator.n_features_in_,)
        and not hasattr(estimator, "feature_names_in_")
    )
    sites: Floats = X if plain else check_features(estimator, X, reset=False, ensure_min_samples=0)
    if sites.dtype.kind not in "biuf" or sites.itemsize > 8:
        sites = _as_floats("X", sites)
    _check_finite(sites)
    return sites


def check_noise(noise_variance: Any, y: Floats) -> Floats | None:
    """Known noise variances, shape (rows, targets)."""
    if noise_variance is None:
        return None
    _refuse_masked(noise_variance=noise_variance)
    try:
        noise = np.asarray(noise_variance, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError("noise_variance must hold numbers: one, or one for each row.") from None
    if noise.shape not in ((), y.shape[:1], y.shape):
        raise ValueError(
            f"noise_variance has shape {noise.shape}, but y has shape {y.shape}. "
            "Give one number, one for each row, or one for each entry of y."
        )
    if not np.all(np.isfinite(noise) & (noise >= 0)):
        raise ValueError(
            "noise_variance must be finite and at least 0. Give variances, with no NaN."
        )
    return np.broadcast_to(noise[:, None] if noise.ndim == 1 else noise, (len(y), y[0].size))


def check_groups(groups: Any, rows: int) -> Ints | None:
    """A number for each row's group, counting from 0 in the order of first appearance."""
    if groups is None:
        return None
    labels = np.asarray(groups, dtype=None if hasattr(groups, "dtype") else object)
    if labels.shape not in ((rows,), (rows, 1)):
        raise ValueError(
            f"groups must have one label for each of the {rows:,} rows, but has shape "
            f"{labels.shape}. To group by several columns, join them into one label."
        )
    numbers: dict[Any, int] = {}
    try:
        codes = [numbers.setdefault(label, len(numbers)) for label in labels.ravel().tolist()]
    except TypeError:
        raise ValueError("groups must hold single labels, such as numbers or text.") from None
    if np.ma.is_masked(groups) or any(map(_is_missing, numbers)):
        raise ValueError("groups has missing labels. Give those rows a group, or drop them.")
    if len(numbers) < 2:
        raise ValueError(
            "groups names only one group, so none can be held out. Give at least 2, or omit groups."
        )
    return np.array(codes, dtype=np.int64)


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas' NA is neither equal nor unequal to itself
        return True
