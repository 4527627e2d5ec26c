"""Checks of data, on top of scikit-learn's."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data

from .._types import Flags, Floats, Ints
from .cells import CATEGORY, NUMBER, as_frame, is_frame, numbered
from .checks import exact_floats, floats_or_nan
from .frames import Column, encode
from .geometry import with_coordinates
from .text import check_spelling

_LARGEST_Y = 1e150  # variances must not overflow
_MANY = 1 << 16  # values; a flag for each of so many is not worth its memory
_NO_Y = "no_validation"  # scikit-learn's word
_SIGNS = {"<": -1, "<=": -1, "": 0, "=": 0, ">": 1, ">=": 1}
_FLAGS = {"True": -1, "-1": -1, "False": 0, "0": 0, "-0": 0, "1": 1}
_WEIGHTS = (1e-30, 1e30)  # keeps noise variances finite


@contextmanager
def all_or_nothing(estimator: BaseEstimator) -> Iterator[None]:
    """Puts the estimator's attributes back if the block fails or is interrupted."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise


def _with_names(frame: Any) -> Any:
    """Older scikit-learn reads the names through ``__dataframe__``, which newer polars lacks."""
    if hasattr(frame, "iloc"):
        return frame
    validate_data(probe := BaseEstimator(), frame, skip_check_array=True)
    if hasattr(probe, "feature_names_in_"):
        return frame
    protocol = SimpleNamespace(column_names=lambda: frame.columns)
    return SimpleNamespace(shape=frame.shape, __dataframe__=lambda: protocol)


def _with_nan(X: Any) -> Any:
    """With NaN for each masked cell, None, NA or blank."""
    cells = np.asarray(X) if isinstance(X, list | tuple) else X
    if isinstance(cells, np.ndarray) and cells.dtype == object:
        X = np.where(np.ma.filled(np.frompyfunc(_is_missing, 1, 1)(cells), True), np.nan, cells)
    return np.where(X.mask, np.nan, X.data) if np.ma.is_masked(X) else X


def check_features(
    estimator: Any,
    X: Any,
    *,
    reset: bool = True,
    grow: bool = False,
    y: Any = _NO_Y,
    **options: Any,
) -> Any:
    """`validate_data`, which also reads a frame's names and types. See `encode` for `grow`."""
    X = with_coordinates(estimator, as_frame(X), reset)
    known, options["ensure_all_finite"] = None if reset else estimator._columns, "allow-nan"
    if not is_frame(X):
        encode(X, known, grow)
        checked = validate_data(estimator, _with_nan(X), y, reset=reset, **options)
        if reset:
            estimator._columns = (Column(),) * estimator.n_features_in_
        return checked
    names, learns = getattr(estimator, "feature_names_in_", None), reset or grow
    if not learns and names is not None and list(X.columns) == list(names):
        return encode(X, known, False)[0]  # scikit-learn's checks would find nothing more
    validate_data(estimator, _with_names(X), y, reset=reset, skip_check_array=True)
    table, columns = encode(X, known, learns, getattr(estimator, "_takes_categories", False))
    if learns:
        estimator._columns = columns
    if y is _NO_Y:
        return check_array(table, estimator=estimator, **options)
    return check_X_y(table, y, estimator=estimator, **options)


def categorical_columns(estimator: Any) -> Ints:
    return np.flatnonzero([column.kind == CATEGORY for column in estimator._columns])


def refuse_categories(estimator: Any) -> None:
    for k in categorical_columns(estimator):
        name = getattr(estimator, "feature_names_in_", range(k + 1))[k]
        raise ValueError(
            f"Column {name!r} holds categories, which {type(estimator).__name__} does not take. "
            "Encode or drop it, or use LocalApproxGPRegressor alone."
        )


def refuse_masked(**arrays: Any) -> None:
    for name, values in arrays.items():
        if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
            raise ValueError(f"{name} has masked (missing) values. Drop those rows or fill them.")


def _as_floats(name: str, values: Any) -> Floats:
    if values.dtype.kind in "USV":
        raise ValueError(f"{name} holds text. Convert it to numbers first.")
    if values.dtype.kind in "Mm":
        raise ValueError(f"{name} holds dates or durations. Convert them to numbers, such as days.")
    return exact_floats(values, name)


def _refuse_text(y: Any) -> None:
    """A file's reader gives a whole column as text if one of its cells is no number."""
    values = np.asarray(y) if hasattr(y, "iloc") or hasattr(y, "to_frame") else np.empty(0)
    for each in values.ravel().tolist() if values.dtype.kind in "OU" else ():
        try:
            float(each if isinstance(each, str) else 0)
        except ValueError:
            cure = "Convert it to numbers, and give any '<' or '>' as censored."
            raise ValueError(f"y holds text, such as {each!r}. {cure}") from None


def check_training(
    estimator: BaseEstimator, X: Any, y: Any, *, reset: bool = True, multi_output: bool = False
) -> tuple[Floats, Floats]:
    refuse_masked(y=y)
    _refuse_text(y)
    y, missing = without_missing(y) if multi_output else (y, None)
    X, y = check_features(
        estimator, X, y=y, reset=reset, grow=True, y_numeric=True, multi_output=multi_output
    )
    if not isinstance(y, np.ndarray):
        raise TypeError("y is sparse, but dense data is required. Use y.toarray().")
    X, y = _finite(estimator, _as_floats("X", X)), _as_floats("y", y)
    check_size_of("y", y)
    return X, y if missing is None else np.where(missing, np.nan, y)


def without_missing(y: Any) -> tuple[Any, Flags | None]:
    """A 2-D y with zeros for NaN, and where those are. If there are none, y itself and None."""
    try:
        values = np.asarray(y.astype(np.float64) if hasattr(y, "iloc") else y)
        values = np.asarray(values, dtype=np.float64) if values.dtype.kind in "fO" else np.empty(0)
    except (TypeError, ValueError):  # scikit-learn's checks will name the fault
        return y, None
    if not values.ndim or not (missing := np.isnan(values)).any():
        return y, None
    if values.ndim != 2:
        raise ValueError(
            f"Input y contains NaN, the first in row {np.argwhere(missing)[0, 0]}. Drop those "
            "rows. Only in a y of two dimensions, (rows, outputs), does NaN mean 'not measured'."
        )
    return np.where(missing, 0, values), missing


def check_labelled(estimator: BaseEstimator, X: Any, y: Any) -> tuple[Floats, Any]:
    """As `check_training`, for a y of classes."""
    refuse_masked(y=y)
    if y is not None and any(map(_is_missing, np.asarray(y, dtype=object).ravel().tolist())):
        raise ValueError("y contains NaN, blank or other missing labels. Drop those rows.")
    X, y = check_features(estimator, X, y=y, grow=True)
    check_classification_targets(y)
    check_spelling(numbered(y.tolist())[0], "y", "number the classes, as by LabelEncoder")
    return _finite(estimator, _as_floats("X", X)), y


def check_size_of(name: str, y: Floats) -> None:
    if not np.abs(y).max() <= _LARGEST_Y:
        raise ValueError(f"{name} holds NaN or values beyond {_LARGEST_Y:g}. Drop or rescale them.")


def _finite(estimator: Any, X: Floats) -> Floats:
    """scikit-learn's own check can be switched off. NaN is a value that was not recorded."""
    ends = X if X.size < _MANY else [each.reduce(X, axis=None) for each in (np.fmin, np.fmax)]
    if np.count_nonzero(np.isinf(ends)):
        raise ValueError("X contains infinity. Drop those rows, or cap the values.")
    if not hasattr(estimator, "_imputer") and np.isnan(X.min(initial=0)):
        raise ValueError(f"X contains NaN, which {type(estimator).__name__} refuses. Impute it.")
    return X


def _is_plain(X: Any, fitted: dict[str, Any]) -> bool:
    """Whether X is a table of numbers that suits a fitted estimator as it is, if they are finite.

    On such sites, scikit-learn's checks would only slow a call down.
    """
    if type(X) is not np.ndarray or X.dtype.kind not in "iuf" or "feature_names_in_" in fitted:
        return False
    kinds = {column.kind for column in fitted.get("_columns", ())}
    return X.shape[1:] == (fitted.get("n_features_in_"),) and kinds <= {NUMBER}


def check_sites(estimator: BaseEstimator, X: Any) -> Floats:
    """Numeric arrays keep their dtype and layout: they are converted chunk by chunk."""
    sites: Floats = np.asarray(X) if type(X) is list else X
    if not _is_plain(sites, vars(estimator)):
        if not hasattr(estimator, "n_features_in_"):
            check_is_fitted(estimator)
        sites = check_features(estimator, X, reset=False, ensure_min_samples=0)
    if sites.dtype.kind not in "biuf" or sites.itemsize > 8:
        sites = _as_floats("X", sites)
    return _finite(estimator, sites)


def check_noise(noise_variance: Any, y: Floats) -> Floats | None:
    """Known noise variances, shape (rows, targets)."""
    if noise_variance is None:
        return None
    refuse_masked(noise_variance=noise_variance)
    noise = _for_each_value("noise_variance", floats_or_nan(noise_variance), y)
    if not np.all(np.isfinite(noise) & (noise >= 0)):
        raise ValueError("noise_variance must be finite and at least 0. Give it as plain numbers.")
    return noise


def _for_each_value(name: str, values: Floats, y: Floats) -> Floats:
    """(rows, targets), with zeros where y is missing."""
    if values.shape not in ((), y.shape[:1], y.shape):
        raise ValueError(
            f"{name} has shape {values.shape}, but y has shape {y.shape}. Give one value, one for "
            "each row, or one for each entry of y."
        )
    table = y.reshape(len(y), -1)
    return np.where(np.isnan(table), 0, values[:, None] if values.ndim == 1 else values)


def check_censored(censored: Any, y: Floats, earlier: Floats | None) -> Floats | None:
    """The side on which the truth lies from each value, shape (rows, targets); None if on none.

    A file may write True as 1. So a flag of only 0 and 1 says "above" only if it marks the highest
    values, among these and any `earlier` ones.
    """
    if censored is None:
        return None
    refuse_masked(censored=censored)
    cells = np.asarray(censored, dtype=object)
    words = ["" if _is_missing(c) else str(c).strip().removesuffix(".0") for c in cells.flat]
    known = _SIGNS if set(words) <= set(_SIGNS) else _FLAGS
    sides = np.reshape([known.get(word, np.nan) for word in words], cells.shape).astype(np.float64)
    if np.isnan(sides := _for_each_value("censored", sides, y)).any():
        raise ValueError(
            "censored must hold -1, True or '<' where the truth lies below y, 1 or '>' where it "
            "lies above, and 0, False or '' where y is exact. The limits themselves go in y."
        )
    for k, (values, own) in enumerate(zip(y.reshape(sides.shape).T, sides.T, strict=True)):
        rest = np.append(values[own == 0], [] if earlier is None else earlier[:, k])
        ones, rest = values[own > 0], rest[~np.isnan(rest)]
        if known is _SIGNS or not len(ones) or own.min() < 0:
            continue
        if not (len(rest) and ones.max() >= rest.max() and np.median(ones) >= np.median(rest)):
            raise ValueError(
                "censored holds only 0 and 1, and 1 means above, but those are not y's highest "
                "values. For values below their limits, such as non-detects, give "
                "censored=(flag == 1). For values above them, give np.where(flag, '>', '')."
            )
    return sides if sides.any() else None


def check_weights(values: Any, rows: int, name: str = "sample_weight") -> Floats | None:
    if values is None:
        return None
    refuse_masked(**{name: values})
    if (weight := floats_or_nan(values)).shape not in ((), (rows,)):
        raise ValueError(
            f"{name} has shape {weight.shape}, but there are {rows:,} rows. Give one number "
            "for each."
        )
    if not np.all((weight == 0) | ((weight >= _WEIGHTS[0]) & (weight <= _WEIGHTS[1]))):
        raise ValueError(f"Each value of {name} must be 0, or a plain number from 1e-30 to 1e30.")
    if not weight.any():
        raise ValueError(f"Every value of {name} is zero. At least one must be above zero.")
    return np.broadcast_to(weight, rows).copy()


def _labels(name: str, values: Any, rows: int) -> tuple[Any, Ints]:
    """The distinct labels in the order of first appearance, and each row's place among them."""
    labels = np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
    if labels.shape not in ((rows,), (rows, 1)):
        raise ValueError(
            f"{name} must have one label for each of the {rows:,} rows, but has shape "
            f"{labels.shape}. To group by several columns, join them into one label."
        )
    try:
        distinct, codes = numbered(labels.ravel().tolist())
    except TypeError:
        raise ValueError(f"{name} must hold single labels, such as numbers or text.") from None
    if np.ma.is_masked(values) or any(map(_is_missing, distinct)):
        raise ValueError(f"{name} has missing labels. Give those rows a label, or drop them.")
    return distinct, codes


def check_groups(groups: Any, rows: int) -> Ints | None:
    """A number for each row's group, counting from 0 in the order of first appearance."""
    if groups is None:
        return None
    labels, codes = _labels("groups", groups, rows)
    if len(labels) < 2:
        raise ValueError(
            "groups names only one group, so none can be held out. Give at least 2, or omit groups."
        )
    return codes


def check_regions(regions: Any, rows: int) -> tuple[list[Any], Ints]:
    """The distinct labels in order, and each row's place among them. None is one region."""
    if regions is None:
        return [None], np.zeros(rows, dtype=np.int64)
    labels, codes = _labels("regions", regions, rows)
    try:
        order = sorted(range(len(labels)), key=labels.__getitem__)
    except TypeError:
        raise ValueError("regions mixes kinds of label. Give all numbers, or all text.") from None
    return [labels[k] for k in order], np.argsort(order)[codes]


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label) or not str(label).strip()
    except TypeError:  # pandas' NA is neither equal nor unequal to itself
        return True
