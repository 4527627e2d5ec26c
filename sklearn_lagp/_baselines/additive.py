"""A sum of smooth functions of single columns, for many columns or much noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from .._data.dataset import relative_noise
from .._data.units import InputUnits, OutputUnits
from .._gp.dense import cholesky
from .._saving import saved_as
from .._trends import TREND_VARIANCE_INFLATION
from .._types import Floats, Ints
from .base import Baseline

_ROWS = 20_000
_ROWS_FOR_EACH = 3  # coefficient
_SPLINES = (4, 24)  # for each column
_MOST_COEFFICIENTS = 1000  # the fit costs their cube
_FIRST_PENALTY = 1e-4  # so slight that the first fit shows the noise without bias
_STEPS = 12  # of updating the smoothing parameters
_PRIOR_WEIGHT = 1.0  # degrees of freedom by which a column's smoothness is pulled to the others'
_GRID = np.linspace(0, 1, 65)  # on which each function's variance is kept
_TAPER_LENGTH = 0.1  # the share of a column's range over which a tangent levels off
_STANDARD_ERRORS = 3  # by which a lack of fit must show
_LEAST_NOISE = 1e-14
_BLOCK = 4096  # rows at a time, to bound memory


def _basis(count: int, coefficients: Floats | None = None) -> BSpline:
    """Cubic B-splines with even knots on [0, 1]; each alone, unless `coefficients` are given."""
    knots = np.arange(-3, count + 1) / (count - 3)
    return BSpline(knots, np.eye(count) if coefficients is None else coefficients, 3)


def _directions(count: int) -> Floats:
    """Coefficients of a straight line, and then of bends, scaled to an equal penalty."""
    values, vectors = linalg.eigh((second := np.diff(np.eye(count), 2, axis=0)).T @ second)
    bends = vectors[:, 2:] * np.sqrt(values[2] / values[2:])
    return np.column_stack([np.linspace(-1, 1, count), bends])


@saved_as("additive")
@dataclass(frozen=True, eq=False)
class Additive(Baseline):
    """Penalised cubic splines. Beyond the rows, each follows its tangent and levels off."""

    units: InputUnits
    box: Floats  # (2, columns): standardised inputs that map to 0 and 1
    coefficients: Floats  # (columns, splines)
    stds: Floats  # (columns, len(_GRID)): of each function's error

    @property
    def name(self) -> str:
        return "additive"

    def _places(self, X: Floats) -> Floats:
        return _places(self.units.apply(X), self.box)

    def mean(self, X: Floats) -> Floats:
        total = np.empty(len(X))
        for first in range(0, len(X), _BLOCK):
            values, slopes, beyond = self._pieces(X[first : first + _BLOCK])
            total[first : first + _BLOCK] = (values + slopes * _TAPER_LENGTH * beyond).sum(axis=1)
        return total

    def gradient(self, X: Floats) -> Floats:
        _, slopes, beyond = self._pieces(X)
        return np.asarray(slopes * (1 - beyond**2) / _sides(self.box) / self.units.width)

    def _pieces(self, X: Floats) -> tuple[Floats, Floats, Floats]:
        """The splines' values and slopes at the nearest places within [0, 1]; the rest, squashed.

        Laid end to end on whole knots, all the columns' splines make one.
        """
        places, (columns, count) = self._places(X), self.coefficients.shape
        inside, knots = places.clip(0, 1), np.arange(-3.0, columns * count + 1)
        spline = BSpline.construct_fast(knots, self.coefficients.flatten(), 3)
        along = inside * (count - 3) + count * np.arange(columns)
        beyond = np.tanh((places - inside) / _TAPER_LENGTH)
        return spline(along), spline(along, 1) * (count - 3), beyond

    def std_in_residuals(self, X: Floats) -> Floats:
        std = np.zeros(len(X))
        for each, places in zip(self.stds, self._places(X).T, strict=True):
            std = np.hypot(std, np.interp(places, _GRID, each))
        return std

    def describe(self, names: Sequence[str]) -> list[str]:
        return ["an additive trend: a smooth function of each column"]


def _sides(box: Floats) -> Floats:
    return np.where(box[1] > box[0], box[1] - box[0], 1.0)


def _places(Z: Floats, box: Floats) -> Floats:
    return np.asarray((Z - box[0]) / _sides(box))


class AdditiveFit:
    """Empirical Bayes, with one variance for each column's line and one for its bends."""

    def __init__(self, X: Floats, y: Floats, noise: Floats | None, order: Ints) -> None:
        """It is fitted to the first rows of the `order`."""
        self.X, self.y, self.units, self.distinct = X, y, InputUnits.standard(X), order[:_ROWS]
        self.rows = order[:_ROWS] if len(y) > _ROWS else np.arange(len(y))
        self.output = OutputUnits.of(y[self.rows], centred=True)
        Z, columns = self.units.apply(X[self.rows]), X.shape[1]
        self.box = np.array([Z.min(axis=0), Z.max(axis=0)]).clip(-3, 3)  # wild rows aside
        room = min(len(Z) // _ROWS_FOR_EACH, _MOST_COEFFICIENTS) // columns
        self.directions = _directions(count := int(np.clip(room + 1, *_SPLINES)))
        self.basis = _basis(count, self.directions)
        table = self.basis(_places(Z, self.box).clip(0, 1)).reshape(len(Z), -1)
        self.scale = np.ones(len(Z)) if noise is None else relative_noise(noise[self.rows]) ** -0.5
        self.centres = table.mean(axis=0)
        self.table = (table - self.centres) * self.scale[:, None]
        self.response = self.output.apply(y[self.rows]) * self.scale
        self.gram, self.moment = self.table.T @ self.table, self.response @ self.table
        self.penalty = np.full((columns, count - 1), _FIRST_PENALTY)
        self._solve()

    @staticmethod
    def suits(X: Floats) -> bool:
        columns: int = X.shape[1]
        return 1 < columns <= min(len(X) // 3, _MOST_COEFFICIENTS) // (_SPLINES[0] - 1)

    def _solve(self) -> None:
        factor = cholesky(self.gram + np.diag(self.penalty.ravel()))
        self.root = linalg.lapack.dtrtri(factor, lower=True)[0]  # root' root is the inverse
        self.beta = (self.root @ self.moment) @ self.root
        self.used = 1 - self.penalty * (self.root**2).sum(axis=0).reshape(self.penalty.shape)
        self.left = self.response - self.table @ self.beta
        self.noise = max(self.left @ self.left / (len(self.left) - self.used.sum()), _LEAST_NOISE)

    @property
    def least_error(self) -> float:
        """The std of the noise that it sees. No prediction of its can err by less."""
        return float(np.sqrt(self.noise) * self.output.width)

    def smooth(self) -> None:
        """MacKay's fixed-point updates of the variances."""
        for _ in range(_STEPS):
            squares = self.beta.reshape(self.penalty.shape) ** 2
            for part in slice(0, 1), slice(1, None):
                used, size = self.used[:, part].sum(axis=1), squares[:, part].sum(axis=1)
                typical = np.median(size) / max(np.median(used), 1e-12)
                variance = (size + _PRIOR_WEIGHT * typical) / (used.clip(0) + _PRIOR_WEIGHT)
                self.penalty[:, part] = (self.noise / (variance + 1e-300)).clip(1e-9, 1e9)[:, None]
            self._solve()

    def baseline(self) -> tuple[Additive, Floats]:
        """Also its value at each training row, as if it had not seen that row."""
        shape, width = self.penalty.shape, self.output.width
        on_grid = self.basis(_GRID) - self.centres.reshape(shape[0], 1, -1)
        roots = self.root.reshape(-1, *shape).transpose(1, 2, 0)
        squares = ((on_grid @ roots) ** 2).sum(axis=2)
        coefficients = width * self.beta.reshape(shape) @ self.directions.T
        baseline = Additive(self.units, self.box, coefficients, np.empty(0))
        values = baseline.mean(self.X)
        whitened = linalg.blas.dtrmm(1.0, self.root, self.table.T, lower=True)
        leverage = np.minimum((whitened**2).sum(axis=0), 0.99)
        values[self.rows] -= width * self.left / self.scale * leverage / (1 - leverage)
        # Noise is not shared by adjacent rows. What is, along a column, is detail finer than the
        # knots; and along the fitted values, an interaction.
        left, missed = self.output.apply(self.y - values)[self.distinct], 0.0
        for key in *self.X[self.distinct].T, values[self.distinct]:
            ranked = left[np.argsort(key, kind="stable")] - left.mean()
            shared = np.mean(ranked[1:] * ranked[:-1])
            missed += shared * (shared > _STANDARD_ERRORS * left.var() / np.sqrt(len(left)))
        variances = TREND_VARIANCE_INFLATION * self.noise * squares + missed / shape[0]
        return replace(baseline, stds=width * np.sqrt(variances)), values
