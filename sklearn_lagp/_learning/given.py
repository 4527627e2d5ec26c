"""Turns a user's formula into kernels from which learning can start, in the model's units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._gp.composite import Composite, Part
from .._gp.data import TrainingData
from .._gp.kernel import NUGGET_BOUNDS
from .._gp.terms import SAME
from .._types import Floats, Ints
from .formula import Formula, Shape
from .holdouts import design_radius

_SAMPLE = 5000  # rows enough to show their spacing
_FIRST_NUGGET = 1e-2
_LONG = 1.0  # a squared lengthscale that spans half a standardised column
_CIRCLE = 2.0  # that of a periodic factor whose own lengthscale is 1


def spacing_theta(X: Floats, columns: Ints) -> float:
    """A squared lengthscale that spans a few dozen distinct values of these columns."""
    points = np.unique(X[:: 1 + len(X) // _SAMPLE, columns], axis=0)
    rows = np.arange(0, len(points), 1 + len(points) // 50)
    radius = design_radius(TrainingData.of_points(np.ascontiguousarray(points)), rows)
    return float(2 ** np.round(np.log2(radius))) if radius > 0 else 1.0


def part_on(key: int, name: str, X: Floats, columns: Ints, theta: float | Floats) -> Part:
    """With a free theta for each of the columns. SAME has none to learn."""
    thetas = np.full(X.shape[1], np.inf)
    thetas[columns] = theta
    return Part(key, name, thetas, () if name == SAME else list(columns[:, None]))


@dataclass(frozen=True, eq=False)
class Given:
    """A formula, and how the model's units differ from the user's."""

    formula: Formula
    width: Floats  # of each of the user's columns, in which the model's unit is 1
    y_width: float
    circles: Mapping[int, Ints]  # the two columns, cosine and sine, of each periodic shape's key
    categorical: Ints  # the columns that hold codes
    any_smoothness: bool  # whether `fit` wrote the formula, and may choose its kernels' names

    def starts(self, X: Floats, nugget: float | None, known_noise: bool) -> list[Composite]:
        """From the user's values; from short lengths and from long; and from mixtures of those."""
        shapes, terms = self.formula.shapes, self.formula.terms
        short = {shape.key: spacing_theta(X, self._columns(shape)) for shape in shapes}
        first = {shape.key for shape in terms[0].shapes}
        long = {key: max(_LONG, 4 * theta) for key, theta in short.items()}
        guesses = [short, long]
        if len(terms) > 1:
            guesses += [
                {key: (a if key in first else b)[key] for key in short}
                for a, b in ((short, long), (long, short))
            ]
        choices = [(short, True)] * any(shape.length.value is not None for shape in shapes)
        if not all(shape.length.fixed for shape in shapes) or not choices:
            choices += [(guess, False) for guess in guesses]
        starts = []
        for guess, as_given in choices:
            parts = {
                shape.key: self._part(shape, X, (short if shape.name == SAME else guess), as_given)
                for shape in shapes
            }
            starts.append(self._kernel(parts, X, nugget, known_noise, as_given))
        return starts

    def _columns(self, shape: Shape) -> Ints:
        return self.circles.get(shape.key, shape.columns)

    def _part(self, shape: Shape, X: Floats, guess: Mapping[int, float], as_given: bool) -> Part:
        columns, length, periodic = self._columns(shape), shape.length, shape.period is not None

        def theta_of(lengths: Floats) -> Floats:
            unit = np.ones(2) if periodic else self.width[columns]
            with np.errstate(over="ignore"):
                squares = (lengths / unit) ** 2 * (2 if shape.name == "gaussian" else 1)
            return np.asarray(squares.clip(1e-100, 1e100))

        tied = periodic or (length.value is not None and len(length.value) == 1)
        theta = np.full(len(columns), _CIRCLE if periodic else guess[shape.key])
        if length.value is not None and (as_given or length.fixed):
            theta = theta_of(length.value)
        elif tied:  # one length in the user's units, which suits the widest column
            unit = theta_of(np.ones(1))
            theta = theta * (unit / unit.min())
        bounds = None
        if length.bounds is not None:
            bounds = np.ones((2, X.shape[1]))
            bounds[:, columns] = theta_of(length.bounds)
            theta = theta.clip(*bounds[:, columns])
        part = part_on(shape.key, shape.name, X, columns, theta)
        free = () if length.fixed else [columns] if tied else part.free
        return Part(part.key, part.name, part.theta, free, bounds)

    def _kernel(
        self,
        parts: Mapping[int, Part],
        X: Floats,
        nugget: float | None,
        known_noise: bool,
        as_given: bool,
    ) -> Composite:
        formula, terms = self.formula, self.formula.terms
        level = Part(-1, "gaussian", np.full(X.shape[1], np.inf))  # a constant, on no column
        products = [[parts[shape.key] for shape in term.shapes] or [level] for term in terms]
        with np.errstate(over="ignore"):
            variances = np.array([term.variance for term in terms]) / self.y_width / self.y_width
        variances = variances.clip(1e-100, 1e100)
        free = [] if formula.is_fixed else self._free_variances()
        for group in free:  # given variances may be in any units, so only their ratios are a start
            variances[group] /= variances[group].max()
        if as_given and not formula.is_absolute:
            variances = np.array([term.variance for term in terms])
            variances /= variances.max()
        variance = float(variances[0])
        if formula.fixes_noise:
            noise = sum(each.variance for each in formula.noise) / self.y_width / self.y_width
            nugget = min(noise / variance, 1e100)
        elif nugget is None:
            nugget = max(_FIRST_NUGGET / variance, NUGGET_BOUNDS[0])
        if not known_noise:  # each site estimates a common factor, so one variance is its unit
            free = free[1:]
        shares = np.clip(variances / variance, 1e-100, 1e100)
        return Composite.of(products, shares, free, nugget, variance)

    def _free_variances(self) -> list[Ints]:
        """The terms that each free constant multiplies, and each term that has no constant."""
        groups: dict[tuple[int, ...], None] = {}
        terms = self.formula.terms
        for t, term in enumerate(terms):
            for constant in term.constants:
                if not constant.fixed:
                    groups[
                        tuple(s for s, each in enumerate(terms) if constant in each.constants)
                    ] = None
            if not term.constants:
                groups[(t,)] = None
        return [np.array(group) for group in groups]
