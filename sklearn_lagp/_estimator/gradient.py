"""Checks the gradients that `fit` is given: their shape, the other options, and the values."""

from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import sparse, spatial, special

from .._data.dataset import Dataset
from .._gp.kernel import KERNELS
from .._inputs.checks import floats_or_nan
from .._inputs.validation import categorical_columns
from .._types import Flags, Floats

_FREE = "n nugget warp y_transform outliers calibrate n_jobs verbose random_state"  # parameters
#: The values that the others may have, besides their defaults.
_OBEYED = (*KERNELS[1:], "exhaustive-alc", "alc", "global")


def gradient_table(gradient: Any, data: Dataset, names: list[str]) -> Floats | None:
    """(rows, columns, targets). A frame with X's column `names` is read by them."""
    gradient = gradient[names] if set(getattr(gradient, "columns", ())) == set(names) else gradient
    table, shape = floats_or_nan(gradient), data.X.shape + data.y.shape[1:]
    if gradient is not None and (np.atleast_3d(table).shape != shape or np.isinf(table).any()):
        raise ValueError(f"gradient must be finite or NaN, of shape {shape[: 2 + (shape[2] > 1)]}.")
    table[np.ma.getmask(gradient)] = np.nan
    return None if gradient is None else table.reshape(shape)


def check_gradient(estimator: Any, data: Dataset) -> None:
    usual, given = type(estimator)().get_params(), estimator.get_params(deep=False)
    bound = {k: repr(v) for k, v in given.items() if k not in _FREE.split() or v == "local"}
    clashes = [f"{k}={v}" for k, v in bound.items() if v not in map(repr, (usual[k], *_OBEYED))]
    others = {"noise_variance": data.known_noise, "censored": data.censored, "groups": data.groups}
    clashes += [name for name, value in others.items() if value is not None]
    clashes += ["missing values in X"] * bool(np.isnan(data.X).any())
    for name in clashes + ["categorical columns"] * len(categorical_columns(estimator)):
        raise ValueError(f"gradient clashes with {name}. Leave out one of the two.")
    for k, own in enumerate(map(data.output, range(data.y.shape[1]))):
        known = np.isfinite(own.y + own.filled("gradient").T).any(axis=0)
        used = np.flatnonzero(known * own.filled("weight"))
        if len(used) and (wrong := _at_odds(own.take(used[:: 1 + len(used) // 1000]))).any():
            raise ValueError(
                f"gradient disagrees with y (output {k}) in {np.array(estimator._names)[wrong]}. "
                "Check its units, sign and order against X, as any pipeline's scalers leave that."
            )


def _at_odds(rows: Dataset) -> Flags:
    """The columns in which the trapezoid rule, between near rows, contradicts the rise of y."""
    spans, unit = np.ptp(rows.X, axis=0) + 1e-300, np.ptp(rows.y) or 1.0
    Z, G = (rows.X - rows.X[0]) / spans, rows.filled("gradient") * spans / unit
    a, b, gap = sparse.find(sparse.csgraph.minimum_spanning_tree(spatial.distance.cdist(Z, Z)))
    rise, mean = (rows.y[a] - rows.y[b]) / unit / gap, np.nan_to_num((G[a] + G[b]) / 2)
    steps, slopes, columns = (rows.X[a] - rows.X[b]) / gap[:, None], mean / spans, range(len(spans))
    parts = np.nan_to_num([slopes * steps, G[a] * G[b], mean**2])
    error, slight = rise[:, None] - parts[0].sum(axis=1, keepdims=True), norm(rise) / 50
    for j in columns if len(np.unique(rise)) > 15 else ():  # would a swap mend most of the pairs?
        without = error + parts[0] + parts[0][:, [j]]
        swapped = without - slopes * steps[:, [j]] - slopes[:, [j]] * steps
        most = np.mean(abs(swapped) + slight / len(rise) ** 0.5 < abs(error), axis=0) > 0.6
        wrong = most & (3 * norm(swapped, 1, 0) < np.minimum(norm(without, 1, 0), norm(error, 1)))
        if wrong[j + 1 :].any():
            return np.asarray(wrong | np.equal(columns, j))
    # Regress on the rule's terms, and then on their sum. Noise and curvature make near slopes
    # differ, and can put a coefficient anywhere between their reliability and its inverse.
    repeats = np.sqrt([len(Z) / len(np.unique(z)) for z in Z.T])  # on a grid, pairs say the same
    for terms, products, squares, by in (*parts, repeats), (*parts.sum(2)[..., None], min(repeats)):
        inverse = np.linalg.pinv(terms := terms / (size := norm(terms, axis=0) + 1e-300))
        left = (rise - terms @ (found := inverse @ rise)) / (1.01 - (terms * inverse.T).sum(axis=1))
        std = by * np.sqrt(inverse**2 @ np.maximum(left**2, left @ left / max(len(left), 1)))
        reliability = (shared := products.sum(axis=0)) / (total := squares.sum(axis=0) + 1e-300)
        least = 0.8 * (reliability - 2 * norm(products - reliability * squares, axis=0) / total)
        excess = np.maximum(least * size - found, found - size / least.clip(1e-9))
        chance = special.stdtrit(len(rise) - len(size), 1 - 1e-5) * std + slight
        if (wrong := (excess > chance) & (shared > 3 * by * norm(products, axis=0))).any():
            break
    return np.asarray(wrong & (len(size) > 1 or (sizes := norm(parts[0], axis=0)) == sizes.max()))
