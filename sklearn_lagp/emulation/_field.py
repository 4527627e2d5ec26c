"""The model of field data: the emulator, its error, a smooth discrepancy, and noise.

A state holds the parameters in the unit cube, the log of the noise's std, and with a discrepancy
the logs of its std and of its lengthscale in each field input. Stds are in units of `scale`.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._estimator.base import BaseLocalGP
from .._gp.kernel import Kernel
from .._types import Floats, Ints
from ._common import Box
from ._curves import Curves

_LENGTH_PRIOR = (np.log(0.7), 0.8)  # mean and std of a log lengthscale, over its input's range
_REMEMBERED = 64  # settings of the parameters; enough for those of every chain
_LOG_LIMIT = 14.0  # no std or lengthscale is a million times from its unit


class FieldModel:
    """The posterior of Kennedy and O'Hagan's model of calibration.

    The emulator is taken as it is: field data never changes it, which makes this modular.
    """

    def __init__(
        self,
        model: BaseLocalGP | Curves,
        columns: Ints,
        box: Box,
        X: Floats,
        y: Floats,
        discrepancy: bool,
    ) -> None:
        self.model, self.columns, self.box, self.discrepancy = model, columns, box, discrepancy
        self.field_columns = np.setdiff1d(np.arange(model.n_features_in_), columns)
        self.X, copy_of, self.copies = np.unique(X, axis=0, return_inverse=True, return_counts=True)
        self.y = np.bincount(copy_of.ravel(), y) / self.copies
        self.spread = y - self.y[copy_of.ravel()]  # among readings at one place
        self.ranges = np.where(np.ptp(X, axis=0) > 0, np.ptp(X, axis=0), np.inf)
        self.scale = float(y.std())
        self.correlation = np.eye(len(self.y))  # of the emulator's errors at the field's places
        self._kept: dict[bytes, tuple[Floats, Floats]] = {}

    @property
    def hyperparameters(self) -> int:
        return 1 + self.discrepancy * (1 + len(self.ranges))

    def sites(self, X: Floats, U: Floats) -> Floats:
        """The model's inputs for each row of U at each row of X, (len(U) * len(X), columns)."""
        sites = np.empty((len(U), len(X), self.model.n_features_in_))
        sites[:, :, self.columns] = self.box.inputs(U)[:, None]
        sites[:, :, self.field_columns] = X
        return sites.reshape(-1, sites.shape[2])

    def emulate(self, X: Floats, U: Floats) -> Floats:
        """The simulator's mean and std, (2, len(U), len(X))."""
        found = self.model.predict(self.sites(X, U), return_std=True, include_noise=False)
        return np.reshape(found, (2, len(U), len(X)))

    def starts(self, U: Floats) -> Floats:
        """States at these parameters, with stds that suit their residuals. It sets `scale`."""
        misfit = np.sqrt(((self.y - self.emulate(self.X, U)[0]) ** 2).mean(axis=1))
        self.scale = max(self.scale, float(np.quantile(misfit, 0.1))) or 1.0
        logs = (
            np.log(np.maximum(misfit / self.scale, 1e-4))[:, None]
            - [0.5, 0.0][: self.hyperparameters]
        )
        lengths = np.full((len(U), max(self.hyperparameters - 2, 0)), _LENGTH_PRIOR[0])
        return np.hstack([U, logs, lengths])

    def correlate_at(self, state: Floats) -> None:
        """The emulator's errors keep, at all parameters, the correlation that they have here."""
        sites = self.sites(self.X, state[None, : self.box.free])
        covariance = self.model.predict(sites, return_cov=True, include_noise=False)[1]
        std = np.sqrt(covariance.diagonal()) + 1e-300
        self.correlation = covariance / std / std[:, None]

    def log_density(self, states: Floats) -> Floats:
        """Of the posterior. Parameters are uniform in their box, and the two stds half-normal."""
        U, logs = np.hsplit(states, [self.box.free])
        inside = ((U >= 0) & (U <= 1)).all(axis=1) & (np.abs(logs) < _LOG_LIMIT).all(axis=1)
        density, valid = np.full(len(states), -np.inf), np.flatnonzero(inside)
        for i, (mean, std) in zip(valid, self._at_field(U[valid]), strict=True):
            factor = self._factor(logs[i], std)
            if factor is not None:
                white = linalg.blas.dtrsv(factor, (self.y - mean) / self.scale, lower=True)
                density[i] = -white @ white / 2 - np.log(factor.diagonal()).sum()
        logs = logs.clip(-_LOG_LIMIT, _LOG_LIMIT)
        squares, repeats = np.sum((self.spread / self.scale) ** 2), len(self.spread) - len(self.y)
        density -= squares / 2 * np.exp(-2 * logs[:, 0]) + repeats * logs[:, 0]
        density += (logs[:, :2] - np.exp(2 * logs[:, :2]) / 2).sum(axis=1)
        spans = (logs[:, 2:] - _LENGTH_PRIOR[0]) / _LENGTH_PRIOR[1]
        return np.asarray(density - (spans**2).sum(axis=1) / 2)

    def predict(self, X: Floats, state: Floats) -> tuple[Floats, Floats]:
        """The mean of the real process at new places, and its variance in units of `scale`."""
        U, logs = state[None, : self.box.free], state[self.box.free :]
        mean, std = self.emulate(X, U)[:, 0]
        variance, ((at_field, field_std),) = (std / self.scale) ** 2, self._at_field(U)
        if not self.discrepancy:
            return mean, variance
        factor = self._factor(logs, field_std)
        cross = linalg.solve_triangular(factor, self._kernel(logs, self.X, X), lower=True)
        mean = mean + linalg.solve_triangular(factor, self.y - at_field, lower=True) @ cross
        return mean, variance + np.maximum(np.exp(2 * logs[1]) - (cross**2).sum(axis=0), 0)

    def _at_field(self, U: Floats) -> list[tuple[Floats, Floats]]:
        """`emulate` at the field's places. Most steps of a chain keep its parameters."""
        keys = [u.tobytes() for u in U]
        known = {key: self._kept[key] for key in keys if key in self._kept}
        if fresh := [i for i, key in enumerate(keys) if key not in known]:
            for i, mean, std in zip(fresh, *self.emulate(self.X, U[fresh]), strict=True):
                known[keys[i]] = mean, std
        older = [item for item in self._kept.items() if item[0] not in known]
        self._kept = dict([*known.items(), *older][:_REMEMBERED])
        return [known[key] for key in keys]

    def _kernel(self, logs: Floats, A: Floats, B: Floats) -> Floats:
        """The discrepancy's covariance."""
        if not len(self.ranges):
            return np.full((len(A), len(B)), np.exp(2 * logs[1]))
        lengths = np.exp(logs[2:]) * self.ranges * np.sqrt(len(self.ranges) / 2)
        correlation = Kernel.single("matern52", lengths**2, 0.0).correlation(A, B)
        return float(np.exp(2 * logs[1])) * correlation

    def _factor(self, logs: Floats, std: Floats) -> Floats | None:
        """The Cholesky factor of the covariance of the readings' means, or None if it has none."""
        covariance = self.correlation * np.outer(std / self.scale, std / self.scale)
        if self.discrepancy:
            covariance += self._kernel(logs, self.X, self.X)
        covariance.flat[:: len(std) + 1] += np.exp(2 * logs[0]) / self.copies
        factor, failed = linalg.lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        return None if failed else factor
