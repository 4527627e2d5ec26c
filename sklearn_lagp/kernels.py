"""Kernels on chosen columns, for the estimators' `kernel` parameter.

They are scikit-learn kernels, so they combine by ``+`` and ``*`` with each other, with numbers, and
with `RBF`, `Matern`, `ExpSineSquared`, `ConstantKernel` and `WhiteKernel`. `fit` learns whatever
is None, and each term's variance. A value that you give is kept, and is in the units of X.

Examples
--------
>>> import numpy as np
>>> from sklearn_lagp import LocalApproxGPRegressor
>>> from sklearn_lagp.kernels import Matern, Periodic
>>> month = np.arange(240.0)[:, None]
>>> y = np.abs(np.sin(np.pi * month[:, 0] / 12)) + np.sin(month[:, 0] / 50) / 10
>>> model = LocalApproxGPRegressor(kernel=Periodic(12) + Matern(2.5)).fit(month, y)
>>> model.predict([[246.0]]).round(1)
array([0.9])
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process import kernels as sklearn_kernels

from ._inputs.cells import CATEGORY, NUMBER, as_frame, is_frame
from ._inputs.checks import check_columns
from ._inputs.frames import encode
from ._inputs.geometry import geometry_of
from ._types import Floats

__all__ = ["Gaussian", "Matern", "Periodic", "Same"]

_Columns = int | str | Sequence[int] | Sequence[str] | None


class _OnColumns(sklearn_kernels.Kernel):
    """Picks the columns. A kernel whose values are all given can be called as scikit-learn's."""

    columns: _Columns

    def __call__(self, X: Any, Y: Any = None, eval_gradient: bool = False) -> Any:
        """The correlations between the rows of `X` and of `Y`, or of `X` itself."""
        if any(value is None for name, value in vars(self).items() if name != "columns"):
            raise ValueError(
                f"{self!r} has values that are not yet known. Give them, or fit a model with it "
                "and call that model's covariance_."
            )
        first, columns = encode(self._pick(X), None, grow=True)
        if not isinstance(self, Same) and any(each.kind == CATEGORY for each in columns or ()):
            raise ValueError(f"{self!r} acts on categories, which only Same can. Give it columns.")
        second, others = (first, columns) if Y is None else encode(self._pick(Y), columns, True)
        if columns is None and any(each.kind != NUMBER for each in others or ()):
            raise ValueError("Y holds dates or categories, so X must be a data frame too.")
        matrix = self._between(first, second)
        return (matrix, np.empty((*matrix.shape, 0))) if eval_gradient else matrix

    def _pick(self, X: Any) -> Any:
        """Its own columns. Those of a frame are then read as the estimators read them."""
        if geometry_of(X) is not None:
            raise ValueError(
                "A kernel takes no geometry. Give the model's columns, with its coordinates first, "
                "such as X.get_coordinates() in a projected CRS."
            )
        if is_frame(X := as_frame(X)):
            own = check_columns(self.columns, X.shape[1], list(X.columns)).tolist()
            return X.iloc[:, own] if hasattr(X, "iloc") else X[:, own]
        if (values := np.atleast_2d(X)).dtype.kind in "Mm":
            raise ValueError("Dates and durations must be in a data frame, or converted to days.")
        return values[:, check_columns(self.columns, values.shape[1], None)].astype(np.float64)

    @abstractmethod
    def _between(self, A: Floats, B: Floats) -> Any: ...

    def diag(self, X: Any) -> Floats:
        """Ones: the correlation of each row with itself."""
        return np.ones(len(X))

    def is_stationary(self) -> bool:
        """True: it depends only on differences between rows."""
        return True

    def __repr__(self) -> str:
        def text(value: Any) -> str:
            if isinstance(value, list | tuple | np.ndarray):
                return f"[{', '.join(map(text, value))}]"
            return f"{value:.5g}" if isinstance(value, float) else repr(value)

        values = {name: value for name, value in vars(self).items() if value is not False}
        given = [f"{name}={text(value)}" for name, value in values.items() if value is not None]
        return f"{type(self).__name__}({', '.join(given)})"


@dataclass(eq=False, repr=False)
class Gaussian(_OnColumns):
    """The Gaussian (RBF) kernel, ``exp(-r**2 / 2)``, where r is the distance in lengthscales.

    Parameters
    ----------
    columns : int, str, list of them, or None, default=None
        The columns that it acts on, by number or name. None is all.
    length_scale : float, array-like or None, default=None
        One for all those columns, or one for each. None learns one for each.
    isotropic : bool, default=False
        Whether to learn one lengthscale for all its columns, in their own units.
    """

    columns: _Columns = None
    length_scale: ArrayLike | None = None
    isotropic: bool = False

    def _between(self, A: Floats, B: Floats) -> Any:
        return sklearn_kernels.RBF(self.length_scale)(A, B)


@dataclass(eq=False, repr=False)
class Matern(_OnColumns):
    """The Matern kernel, whose smoothness is set by `nu`.

    Parameters
    ----------
    nu : {0.5, 1.5, 2.5, 3.5, inf}, default=1.5
        Its smoothness. 0.5 is the exponential kernel, and infinity the Gaussian.
    columns : int, str, list of them, or None, default=None
        As in `Gaussian`.
    length_scale : float, array-like or None, default=None
        As in `Gaussian`.
    isotropic : bool, default=False
        As in `Gaussian`.
    """

    nu: float = 1.5
    columns: _Columns = None
    length_scale: ArrayLike | None = None
    isotropic: bool = False

    def _between(self, A: Floats, B: Floats) -> Any:
        return sklearn_kernels.Matern(self.length_scale, nu=self.nu)(A, B)


@dataclass(eq=False, repr=False)
class Periodic(_OnColumns):
    """A kernel that repeats with a period.

    It is ``exp(-2 * sin(pi * d / period)**2 / length_scale**2)``, for a difference d in its column.

    Parameters
    ----------
    period : float or None, default=None
        In the column's units. None finds it from the periodogram of y.
    columns : int, str, list of them, or None, default=None
        As in `Gaussian`. On several columns it is the product of one such kernel on each.
    length_scale : float or None, default=None
        The smaller it is, the more detail a cycle has. It has no units. None learns it.
    """

    period: float | None = None
    columns: _Columns = None
    length_scale: float | None = None

    def _between(self, A: Floats, B: Floats) -> Any:
        one = sklearn_kernels.ExpSineSquared(self.length_scale, self.period)
        return np.prod([one(A[:, [k]], B[:, [k]]) for k in range(A.shape[1])], axis=0)


@dataclass(eq=False, repr=False)
class Same(_OnColumns):
    """A kernel that is 1 where two rows are equal in all its columns, and otherwise 0.

    Added to a kernel, it gives each station or category an offset. Multiplied with one, it gives
    each an independent function.

    Parameters
    ----------
    columns : int, str, list of them, or None, default=None
        As in `Gaussian`.
    """

    columns: _Columns = None

    def _between(self, A: Floats, B: Floats) -> Any:
        return (A[:, None] == B).all(axis=2).astype(np.float64)
