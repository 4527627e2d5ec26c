"""Turns the targets' results into the user's outputs, where each target is one output."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Flags, Floats
from . import moments
from .marginals import Marginal
from .results import Draws, JointPredictions, TargetPredictions
from .target import Target

Pair = tuple[Floats, Floats]


@dataclass(eq=False)
class Outputs:
    """Stacks the targets' results, in y's units. Methods take a list with one for each target."""

    targets: Sequence[Target]
    flat: bool  # whether y had one dimension, so that results have no axis for outputs

    def __len__(self) -> int:
        return len(self.targets)

    def needed(self, names: Collection[str]) -> Collection[str]:
        """The fields from which `pointwise` can work these out."""
        for target in self.targets:
            names = moments.needed(target, names)
        return names

    def pointwise(
        self, found: Sequence[TargetPredictions], names: Sequence[str], weight: Floats | None = None
    ) -> tuple[Any, ...]:
        """The named fields. The std is that of an observation of this weight."""
        pairs = zip(self.targets, found, strict=True)
        found = [moments.in_y_units(target, out, names, weight) for target, out in pairs]
        if self.flat:
            return tuple([getattr(found[0], name) for name in names])
        return tuple([self._stack([getattr(out, name) for out in found]) for name in names])

    def interval(self, found: Sequence[TargetPredictions], coverage: float, noisy: bool) -> Pair:
        return self._stack_pairs(self._each(moments.interval, found, coverage, noisy))

    def marginals(
        self, found: Sequence[TargetPredictions], noisy: bool, weight: Floats | None
    ) -> list[Marginal]:
        return self._each(moments.marginal, found, noisy, weight)

    def mean_and_covariance(self, found: Sequence[JointPredictions], noisy: bool) -> Pair:
        return self._stack_pairs(self._each(moments.mean_and_covariance, found, noisy))

    def averages(self, means: Sequence[Any], stds: Sequence[Any] | None, kept: Floats) -> Any:
        """`kept` is the share of an independent error's variance that each average keeps."""
        return self._stack(means) if stds is None else (self._stack(means), self._stack(stds))

    def draws(self, found: Sequence[Draws], noisy: bool, rng: np.random.Generator) -> Floats:
        values = self._each(moments.draws, found, noisy, rng)
        return np.asarray(values[0] if self.flat else np.stack(values, axis=1))

    def outliers(self, flags: Sequence[Flags]) -> Flags:
        return np.asarray(self._stack(flags))

    def _each(self, function: Any, found: Sequence[Any], *arguments: Any) -> list[Any]:
        return [function(*pair, *arguments) for pair in zip(self.targets, found, strict=True)]

    def _stack(self, values: Sequence[Any]) -> Any:
        if self.flat:
            return values[0]
        if len({each.shape for each in values}) > 1:  # designs of all the rows that each one kept
            size = max(each.shape[1] for each in values)
            values = [
                np.pad(v, [(0, 0), (0, size - v.shape[1])], constant_values=-1) for v in values
            ]
        return np.concatenate([each[..., None] for each in values], axis=-1)

    def _stack_pairs(self, pairs: Sequence[Pair]) -> Pair:
        first, second = map(self._stack, zip(*pairs, strict=True))
        return first, second
