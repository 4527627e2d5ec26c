"""Turns the targets' results into the user's outputs: as they are, or mixed by a `Basis`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._types import Flags, Floats
from .components import Basis
from .marginals import Marginal
from .moments import marginal
from .results import Answers
from .target import Target

_Pairs = Sequence[tuple[Floats, Floats]]


@dataclass(frozen=True)
class Outputs:
    """Each target is one output. The methods take a list with a result for each target."""

    targets: int
    flat: bool  # whether y had one dimension, so that results have no axis for outputs

    def __len__(self) -> int:
        return self.targets

    def pointwise(self, name: str, values: Sequence[Any]) -> Any:
        """`name` is that of a field of `Answers`."""
        return self._stack(values)

    def interval(self, ends: _Pairs, coverage: float, noisy: bool) -> tuple[Floats, Floats]:
        return self._stack_pairs(ends)

    def mean_and_covariance(self, pairs: _Pairs, noisy: bool) -> tuple[Floats, Floats]:
        return self._stack_pairs(pairs)

    def std_of_averages(self, stds: Sequence[Floats], kept: Floats) -> Floats:
        """`kept` is the share of an independent error's variance that each average keeps."""
        return np.asarray(self._stack(stds))

    def draws(self, values: Sequence[Floats], noisy: bool, rng: np.random.Generator) -> Floats:
        return values[0] if self.flat else np.stack(values, axis=1)

    def outliers(self, flags: Sequence[Flags]) -> Flags:
        return np.asarray(self._stack(flags))

    def marginals(
        self, targets: Sequence[Target], found: Sequence[Answers], mean: Floats, *which: Any
    ) -> list[Marginal]:
        """`mean` is that of the outputs, and `which` is as in `marginal`."""
        return [marginal(*pair, *which) for pair in zip(targets, found, strict=True)]

    def _stack(self, values: Sequence[Any]) -> Any:
        if self.flat:
            return values[0]
        if len({each.shape for each in values}) > 1:  # designs of all the rows that each one kept
            size = max(each.shape[1] for each in values)
            values = [
                np.pad(v, [(0, 0), (0, size - v.shape[1])], constant_values=-1) for v in values
            ]
        return np.stack(values, axis=-1)

    def _stack_pairs(self, pairs: _Pairs) -> tuple[Floats, Floats]:
        first, second = map(self._stack, zip(*pairs, strict=True))
        return first, second


@dataclass(frozen=True)
class MixedOutputs(Outputs):
    """Each target is a principal component."""

    basis: Basis

    def __len__(self) -> int:
        return len(self.basis.mean)

    def pointwise(self, name: str, values: Sequence[Any]) -> Any:
        return self.basis.pointwise(name, self._stack(values))

    def interval(self, ends: _Pairs, coverage: float, noisy: bool) -> tuple[Floats, Floats]:
        return self.basis.interval(*self._stack_pairs(ends), coverage, noisy)

    def mean_and_covariance(self, pairs: _Pairs, noisy: bool) -> tuple[Floats, Floats]:
        mean, covariance = self._stack_pairs(pairs)
        return self.basis.pointwise("mean", mean), self.basis.covariance(covariance, noisy)

    def std_of_averages(self, stds: Sequence[Floats], kept: Floats) -> Floats:
        return self.basis.latent_std(self._stack(stds), kept[:, None])

    def draws(self, values: Sequence[Floats], noisy: bool, rng: np.random.Generator) -> Floats:
        return np.moveaxis(self.basis.draws(self._stack(values), noisy, rng), 2, 1)

    def outliers(self, flags: Sequence[Flags]) -> Flags:
        """A gross error in a component marks its whole row."""
        return np.broadcast_to(np.any(flags, axis=0)[:, None], (len(flags[0]), len(self)))

    def marginals(
        self, targets: Sequence[Target], found: Sequence[Answers], mean: Floats, *which: Any
    ) -> list[Marginal]:
        centred = [replace(out, mean=np.zeros(len(mean))) for out in found]
        errors = super().marginals(targets, centred, mean, *which)
        return [self.basis.marginal(errors, mean[:, k], k, which[0]) for k in range(len(self))]
