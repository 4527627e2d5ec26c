"""The model of field data: the emulator, its error, a smooth discrepancy, and noise.

A state holds the parameters in the unit cube, the log of the noise's std, and with a discrepancy
the logs of its std and of its lengthscale in each field input. Stds are in units of `scale`.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import linalg

from .._estimator import views
from .._estimator.regressor import BaseLocalGP
from .._gp.kernel import Kernel
from .._saving import saved_as
from .._types import Floats, Ints
from ._arguments import Levels, levels_of
from ._space import Space

_MOST_PLACES = 2000  # each step of a chain factors a matrix of this size
_LENGTH_PRIOR = (np.log(0.7), 0.8)  # mean and std of a log lengthscale, over its input's range
_REMEMBERED = 64  # settings of the parameters; enough for those of every chain
_LOG_LIMIT = 14.0  # no std or lengthscale is a million times from its unit
_DRAWS = 1000  # whose covariance stands for that of a curve's errors, across places and outputs


def along_curves(X: Floats, outputs: int) -> Floats:
    """With several outputs, each row of `X` once for each, with its number as a last column."""
    if outputs == 1:
        return X
    return np.column_stack([X.repeat(outputs, axis=0), np.tile(np.arange(outputs), len(X))])


@saved_as("field model")
@dataclass(eq=False)
class FieldModel:
    """The posterior of Kennedy and O'Hagan's model of calibration.

    The emulator is taken as it is: field data never changes it, which makes this modular.
    """

    model: BaseLocalGP
    columns: Ints  # of the parameters
    box: Space
    discrepancy: bool
    X: Floats  # the distinct places, `along_curves`
    y: Floats  # the mean reading at each
    replicates: Ints
    scatter: Floats  # of every reading about that mean
    ranges: Floats  # of the places' columns
    scale: float
    correlation: Floats  # of the emulator's errors at the places
    emulated: dict[bytes, tuple[Floats, Floats]] = field(default_factory=dict)  # see `_at_field`
    levels: Levels = field(default_factory=dict)  # of the places' columns

    @classmethod
    def of(
        cls, model: BaseLocalGP, columns: Ints, box: Space, discrepancy: bool, X: Floats, y: Floats
    ) -> FieldModel:
        places, place_of, replicates = np.unique(X, axis=0, return_inverse=True, return_counts=True)
        if len(places) > _MOST_PLACES:
            raise ValueError(
                f"X_field has {len(places):,} distinct places, above the limit of "
                f"{_MOST_PLACES:,}, where each output counts. Average the readings over larger "
                "cells, or take a sample."
            )
        means = np.bincount(place_of.ravel(), y) / replicates
        readings = places, means, replicates, y - means[place_of.ravel()]
        ranges = np.where(np.ptp(X, axis=0) > 0, np.ptp(X, axis=0), np.inf)
        levels = levels_of(model, np.delete(np.arange(model.n_features_in_), columns))
        ranges[list(levels)], rest = np.inf, (ranges, y.std(), np.eye(len(means)))
        return cls(views.patched(model), columns, box, discrepancy, *readings, *rest, levels=levels)

    @property
    def outputs(self) -> int:
        return views.output_count(self.model)

    @property
    def hyperparameters(self) -> int:
        return 1 + self.discrepancy * (1 + len(self.ranges))

    def _runs(self, X: Floats, U: Floats) -> tuple[Floats, Any]:
        """The model's inputs for each row of U at each place, and where its predictions hold those.

        Successive places that differ only in their output share one run.
        """
        runs = np.empty((len(U) * len(X), len(self.columns) + X.shape[1]))
        runs[:, self.columns] = self.box.inputs(U).repeat(len(X), axis=0)
        runs[:, np.delete(np.arange(runs.shape[1]), self.columns)] = np.tile(X, (len(U), 1))
        if self.outputs == 1:
            return runs, slice(None)
        fresh = np.append(True, np.diff(runs[:, :-1], axis=0).any(axis=1))
        return runs[fresh, :-1], (np.cumsum(fresh) - 1, runs[:, -1].astype(np.int64))

    def emulate(self, X: Floats, U: Floats) -> Floats:
        """The simulator's mean and std, (2, len(U), len(X))."""
        runs, entries = self._runs(X, U)
        mean, std = self.model.predict(runs, return_std=True, include_noise=False)
        return np.reshape([mean[entries], std[entries]], (2, len(U), len(X)))

    def starts(self, U: Floats) -> Floats:
        """States at these parameters, with stds that suit their residuals. It sets `scale`."""
        misfit = np.sqrt(((self.y - self.emulate(self.X, U)[0]) ** 2).mean(axis=1))
        self.scale = max(self.scale, float(np.quantile(misfit, 0.1))) or 1.0
        logs = np.full((len(U), self.hyperparameters), _LENGTH_PRIOR[0])
        log_misfit = np.log(np.maximum(misfit / self.scale, 1e-4))
        logs[:, :2] = log_misfit[:, None] - [0.5, 0.0][: self.hyperparameters]
        return np.hstack([U, logs])

    def correlate_at(self, state: Floats) -> None:
        """The emulator's errors keep, at all parameters, the correlation that they have here."""
        runs, entries = self._runs(self.X, state[None, : self.box.free])
        if self.outputs == 1:
            covariance = self.model.predict(runs, return_cov=True, include_noise=False)[1]
        else:
            draws = self.model.sample_y(runs, _DRAWS, include_noise=False)
            covariance = np.atleast_2d(np.cov(draws[entries]))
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
        squares, repeats = np.sum((self.scatter / self.scale) ** 2), len(self.scatter) - len(self.y)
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
        known = {key: self.emulated[key] for key in keys if key in self.emulated}
        if fresh := [i for i, key in enumerate(keys) if key not in known]:
            for i, mean, std in zip(fresh, *self.emulate(self.X, U[fresh]), strict=True):
                known[keys[i]] = mean, std
        older = [item for item in self.emulated.items() if item[0] not in known]
        self.emulated = dict([*known.items(), *older][:_REMEMBERED])
        return [known[key] for key in keys]

    def _kernel(self, logs: Floats, A: Floats, B: Floats) -> Floats:
        """The discrepancy's covariance."""
        if not len(self.ranges):
            return np.full((len(A), len(B)), np.exp(2 * logs[1]))
        lengths = np.exp(logs[2:]) * self.ranges * np.sqrt(len(self.ranges) / 2)
        correlation = Kernel.single("matern52", lengths**2, 0.0).correlation(A, B)
        for k in self.levels:  # whose `ranges` are infinite
            correlation *= np.where(A[:, k, None] == B[:, k], 1, np.exp(-np.exp(-logs[2 + k])))
        return float(np.exp(2 * logs[1])) * correlation

    def _factor(self, logs: Floats, std: Floats) -> Floats | None:
        """The Cholesky factor of the covariance of the readings' means, or None if it has none."""
        covariance = self.correlation * np.outer(std / self.scale, std / self.scale)
        if self.discrepancy:
            covariance += self._kernel(logs, self.X, self.X)
        covariance.flat[:: len(std) + 1] += np.exp(2 * logs[0]) / self.replicates
        factor, failed = linalg.lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        return None if failed else factor
