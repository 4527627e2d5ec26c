"""The kinds of input, and the maps from the unit cube that bounds and distributions describe."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize, stats

from .._estimator import views
from .._estimator.regressor import BaseLocalGP
from .._inputs.checks import check_flag, floats_or_nan, is_number
from .._inputs.warn import warn
from .._saving import saved_as
from .._types import Floats
from ._arguments import Levels, coded, in_order, levels_of, names_of, spread

_LARGEST = 1e300  # the difference of two bounds must not overflow
SCRAMBLINGS = 8  # independent ones of Sobol's points, whose spread gives the error of a sum
TAIL = 1e-12  # the least probability whose quantile is taken
_OUTSIDE = 0.25  # a share of an input's distribution beyond the runs, which suggests wrong units


@dataclass(frozen=True)
class Real:
    """An input from `low` to `high`. With `log`, each decade of it counts alike."""

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        least = 0 if check_flag("log", self.log) else -np.inf
        if not (is_number(self.low) and is_number(self.high) and least < self.low <= self.high):
            raise ValueError(f"{self} needs finite ends, in order, and with log both above 0.")


@dataclass(frozen=True)
class Integer:
    """An input that takes the whole numbers from `low` to `high`, including both."""

    low: int
    high: int

    def __post_init__(self) -> None:
        whole = all(is_number(x) and x % 1 == 0 and abs(x) < 1e15 for x in (self.low, self.high))
        if not (whole and self.low <= self.high):
            raise ValueError(f"{self} needs whole ends, in order, and under 1e15 in size.")


@dataclass(frozen=True)
class Categorical:
    """An input that takes one of these `labels`, which have no order."""

    labels: Sequence[Any]

    def __post_init__(self) -> None:
        is_list = np.iterable(self.labels) and not isinstance(self.labels, str | set)
        labels = tuple(self.labels) if is_list else ()
        if not 0 < len(labels) == len({each for each in labels if isinstance(each, Hashable)}):
            raise ValueError(f"{self} needs a list of distinct labels, such as text or numbers.")
        object.__setattr__(self, "labels", labels)


@saved_as("box")
@dataclass(frozen=True, eq=False)
class Space:
    """Searches run in the unit cube, which this maps to the numbers that a model takes.

    An input of whole numbers or labels cuts its axis into equal cells, one for each value.
    """

    low: Floats
    high: Floats  # with `low`, for a `Categorical`, the first and last place in its `choices`
    names: list[Any] | None = None  # if runs are frames
    log: tuple[int, ...] = ()  # the inputs on that scale
    whole: Any = False  # for each input, whether it has cells
    choices: dict[int, Any] = field(default_factory=dict)  # each `Categorical`, as numbers
    levels: Levels = field(default_factory=dict)

    @classmethod
    def of(cls, bounds: Any, count: int = 0, names: Any = None, levels: Any = None) -> Space:
        """From a pair or a kind for each input. The other arguments describe any model's inputs."""
        bounds, keys = in_order("bounds", bounds, names)
        if isinstance(bounds, optimize.Bounds):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        given = dict(enumerate(bounds if isinstance(bounds, list | tuple) else ()))
        labels = {k: x.labels for k, x in given.items() if isinstance(x, Categorical)}
        given |= {k: Integer(0, len(each) - 1) for k, each in labels.items()}
        kinds = {k: (x.low, x.high) for k, x in given.items() if isinstance(x, Real | Integer)}
        levels, called = labels if levels is None else levels, keys or names or [*given]
        if missing := [names[k] if names else k for k in levels if k not in labels]:
            raise ValueError(f"bounds must give a Categorical for each of the inputs {missing}.")
        ends = np.atleast_2d(floats_or_nan([*(given | kinds).values()] or bounds))
        if ends.shape != (count or max(len(ends), 1), 2):
            each = f"each of the {count} inputs" if count else "each input"
            form = "a (low, high) pair, Real, Integer or Categorical"
            raise ValueError(f"bounds must give {each} {form}; got {bounds!r}.")
        low, high = ends.T
        if not (np.all(np.abs(ends) < _LARGEST) and np.all(low <= high)):
            rule = f"be finite and under {_LARGEST:g} in size, with each low below its high"
            raise ValueError(f"bounds must {rule}; got {bounds!r}.")
        if not np.any(low < high):
            raise ValueError("bounds hold a single point. Give at least one input a range.")
        log = tuple(k for k in kinds if getattr(given[k], "log", False) and low[k] < high[k])
        whole = np.isin(range(len(low)), [k for k in kinds if isinstance(given[k], Integer)])
        choices = {k: coded("bounds", called[k], x, levels.get(k)) for k, x in labels.items()}
        return cls(low, high, called if kinds else keys, log, whole, choices, levels)

    @property
    def cells(self) -> Floats:
        """For each axis of the cube, their number, or 0. A fixed input has no axis."""
        return np.asarray(((self.high - self.low + 1) * self.whole)[self.low < self.high])

    @property
    def free(self) -> int:
        return len(self.cells)

    @property
    def size(self) -> float:
        """The number of distinct runs."""
        return math.prod(each or np.inf for each in self.cells.tolist())

    def inputs(self, U: Floats) -> Floats:
        V = np.zeros((len(U), len(self.low)))
        V[:, self.low < self.high] = U
        X: Floats = V * (self.high - self.low + self.whole)
        X = self.low + np.where(self.whole, np.floor(X), X)
        for k in self.log:
            X[:, k] = self.low[k] ** (1 - V[:, k]) * self.high[k] ** V[:, k]
        X = X.clip(self.low, self.high)
        for k, values in self.choices.items():
            X[:, k] = np.sort(values)[X[:, k].astype(np.int64)]
        return X

    def logged(self, X: Floats) -> Floats:
        """With the log of each input on that scale. Zero lies one whole range below it."""
        X = np.array(X, dtype=np.float64)
        for k in self.log:
            X[:, k] = np.log(X[:, k].clip(self.low[k] * (self.low[k] / self.high[k])))
        return X

    def places(self, X: Floats) -> Floats:
        """The reverse of `inputs`, at the middles of cells, for a space that has no model."""
        (low, high), free = self.logged(np.array([self.low, self.high])), self.low < self.high
        offsets = self.logged(X) - low + self.whole / 2
        return np.asarray(offsets[:, free] / (high - low + self.whole)[free])

    def points(self, count: int, made: int, rng: np.random.Generator) -> Floats:
        """Inputs that fill it: all of them, if a sample might find only so many runs `made`."""
        if self.size > count + 2 * made:
            return self.inputs(spread(self.free, count, rng))
        grid = np.indices([*map(int, self.cells)]).reshape(self.free, -1).T
        return self.inputs(rng.permutation(grid + 0.5) / self.cells)

    def table(self, X: Floats) -> Any:
        """As the user sees them. Labels that are numbers need a type that tells a model so."""
        if self.names is None:
            return X
        import pandas as pd

        types = {k: np.array(self.choices.get(int(k), 0)).dtype for k in np.flatnonzero(self.whole)}
        frame = pd.DataFrame(X).astype(types)
        for k, labels in self.levels.items():
            kind = "category" if all(isinstance(x, numbers.Real) for x in labels) else object
            frame[k] = pd.Series(labels, dtype=kind).take(frame[k]).set_axis(frame.index)
        return frame.set_axis(self.names, axis=1)


def _distribution(given: Any, name: str, levels: tuple[Any, ...] | None) -> Any:
    """One of SciPy's in place of a kind of input, a label, or a dictionary of labels' shares."""
    if isinstance(given, Integer) and not levels:
        return stats.randint(given.low, given.high + 1)
    if isinstance(given, Real) and not levels:
        low, width = given.low, given.high - given.low
        scaled = stats.loguniform(low, given.high) if given.log else stats.uniform(low, width)
        return scaled if width else low
    given = dict.fromkeys(given.labels, 1) if isinstance(given, Categorical) else given
    if not (levels or isinstance(given, Mapping)):
        return given
    labels, shares = ([*given], [*given.values()]) if isinstance(given, Mapping) else ([given], [1])
    codes, weight = coded("distributions", name, labels, levels), floats_or_nan(shares)
    if not (np.all(weight >= 0) and 0 < weight.sum() < np.inf):
        raise ValueError(f"The shares of {name} must be at least 0, and not all 0; got {given!r}.")
    return stats.rv_discrete(values=(codes * 1, weight / weight.sum()))


@dataclass(frozen=True, eq=False)
class RandomInputs:
    """Independent distributions of the inputs. The unit cube maps to them by their quantiles."""

    distributions: list[Any]
    names: list[str]
    levels: Levels

    @classmethod
    def of(cls, model: BaseLocalGP, distributions: Any) -> RandomInputs:
        count, names, levels = model.n_features_in_, names_of(model), levels_of(model)
        given, keys = in_order("distributions", distributions, names)
        if not isinstance(given, list | tuple) or len(given) != count:
            raise ValueError(f"distributions must list or name one for each of the {count} inputs.")
        labels = [f"x{k}" if isinstance(k, int) else str(k) for k in names or keys or range(count)]
        given = [_distribution(each, labels[k], levels.get(k)) for k, each in enumerate(given)]
        inputs = cls(given, labels, levels)
        ends = inputs.at(np.outer([_OUTSIDE, 1 - _OUTSIDE], np.ones(count)))
        low, high = views.input_ranges(model).T
        slack = 1e-9 * np.maximum(abs(low), abs(high))
        for k in np.flatnonzero((ends[0] < low - slack) | (ends[1] > high + slack)):
            warn(
                f"Over a quarter of the distribution of {inputs.names[k]} lies beyond the runs, "
                f"which span {low[k]:g} to {high[k]:g}. Check it, or add runs there. SciPy's "
                "uniform takes its low end and its width."
            )
        return inputs

    def at(self, U: Floats) -> Floats:
        X, U = np.empty(U.shape), U.clip(TAIL, 1 - TAIL)
        for k, (each, name) in enumerate(zip(self.distributions, self.names, strict=True)):
            quantile: Any = getattr(each, "ppf", None) or getattr(each, "icdf", None)
            try:
                X[:, k] = float(each) if isinstance(each, numbers.Real) else quantile(U[:, k])
            except (TypeError, ValueError):
                X[:, k] = np.nan
            if not np.isfinite(X[:, k]).all():
                raise ValueError(
                    f"The distribution of {name} must be a number, or one of SciPy's with valid "
                    f"parameters, such as stats.norm(0, 1); got {each!r}."
                )
        return X

    def density(self, X: Floats, logged: tuple[int, ...]) -> Floats:
        """Over its greatest here, in the logs of some. Fixed and discrete numbers do not count."""
        logs, (medians,) = np.log(X[:, logged]).sum(axis=1), self.at(np.full((1, X.shape[1]), 0.5))
        for k, (each, median) in enumerate(zip(self.distributions, medians, strict=True)):
            if k in self.levels or (hasattr(each, "logpdf") and each.logpdf(median) < np.inf):
                logs += (each.logpmf if k in self.levels else each.logpdf)(X[:, k])
        logs = logs.clip(-1e300, 1e300)
        return np.asarray(np.exp(logs - logs.max()))
