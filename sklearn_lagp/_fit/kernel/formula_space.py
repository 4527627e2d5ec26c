"""The free hyperparameters of a user's kernel object, their bounds, and their starting values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._gp.data import TrainingData
from ..._gp.kernel import NUGGET_BOUNDS, Kernel
from ..._gp.spacing import design_radius
from ..._gp.terms import SAME, Factor, Term
from ..._types import Floats, Ints
from .formula import Formula, Shape
from .likelihood import ScaleBounds
from .parameter_space import Parameter, ParameterSpace

_SAMPLE = 5000  # rows enough to show their spacing
_FIRST_NUGGET = 1e-2
_CIRCLE = 2.0  # the theta of a periodic factor whose own lengthscale is 1
_ANY = np.array([1e-100, 1e100])


def _spacing_theta(X: Floats, columns: Ints) -> float:
    """A squared lengthscale that spans a few dozen distinct values of these columns."""
    points = np.unique(X[:: 1 + len(X) // _SAMPLE, columns], axis=0)
    radius = design_radius(TrainingData.of_points(np.ascontiguousarray(points)), 50)
    return float(2 ** np.round(np.log2(radius))) if radius > 0 else 1.0


def _scale_bounds(values: Floats, low: Floats, high: Floats) -> ScaleBounds:
    return float(np.max(low / values)), float(np.min(high / values))


@dataclass(frozen=True, eq=False, kw_only=True)
class FormulaSpace(ParameterSpace):
    """The parameter space of a `Formula`, converted from the user's units to the model's."""

    formula: Formula
    width: Floats  # of each of the user's columns, in which the model's unit is 1
    y_width: float
    circles: Mapping[int, Ints]  # the two columns, cosine and sine, of each periodic shape's key
    given_nugget: float | None  # as in `Settings`
    theta: bool = False  # nothing else may move the lengths
    separable: bool = False

    def starts(self, X: Floats) -> list[Kernel]:
        """From the user's values; from short lengths and from long; and from mixtures of those."""
        shapes, terms = self.formula.shapes, self.formula.terms
        short = {shape.key: _spacing_theta(X, self._columns(shape)) for shape in shapes}
        long = {shape.key: max(1.0, 4 * short[shape.key]) for shape in shapes}
        first = {shape.key for shape in terms[0].shapes}
        guesses = [short, long]
        for a, b in ((short, long), (long, short)) if len(terms) > 1 else ():
            guesses.append({key: (a if key in first else b)[key] for key in short})
        choices = [(short, True)] * any(shape.length.value is not None for shape in shapes)
        if not all(shape.length.fixed for shape in shapes) or not choices:
            choices += [(guess, False) for guess in guesses]
        starts = []
        for guess, as_given in choices:
            thetas = {s.key: (short if s.name == SAME else guess)[s.key] for s in shapes}
            factors = {s.key: self._factor(s, X.shape[1], thetas[s.key], as_given) for s in shapes}
            starts.append(self._kernel(factors, X.shape[1], as_given))
        return starts

    def _columns(self, shape: Shape) -> Ints:
        return self.circles.get(shape.key, shape.columns)

    def _theta_of(self, shape: Shape, lengths: Floats) -> Floats:
        unit = self.width[shape.columns] if shape.period is None else np.ones(2)
        with np.errstate(over="ignore"):
            squares = (lengths / unit) ** 2 * (2 if shape.name == "gaussian" else 1)
        return np.asarray(squares.clip(*_ANY))

    def _factor(self, shape: Shape, columns: int, guess: float, as_given: bool) -> Factor:
        length, ratio = shape.length, np.zeros(columns)
        theta: Floats = np.array(guess if shape.period is None else _CIRCLE)
        if length.value is not None and (as_given or length.fixed):
            theta = self._theta_of(shape, length.value)
        elif length.tied:  # one length in the user's units, which suits the widest column
            unit = self._theta_of(shape, np.ones(1))
            theta = theta * (unit / unit.min())
        if length.bounds is not None:
            theta = theta.clip(*self._theta_of(shape, length.bounds))
        ratio[self._columns(shape)] = 1 / theta
        return Factor(shape.name, ratio)

    def _in_model_units(self, variances: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray((variances / self.y_width / self.y_width).clip(*_ANY))

    def _bounds(self) -> Floats:
        """(2, terms + 1): on each term's variance, and then on the noise's."""
        formula = self.formula
        noise = sum(each.bounds for each in formula.noise) if formula.noise else [0, np.inf]
        bounds = [[t.variance] * 2 if formula.is_fixed else t.bounds for t in formula.terms]
        return self._in_model_units(np.array([*bounds, noise]).T)

    def _kernel(self, factors: Mapping[int, Factor], columns: int, as_given: bool) -> Kernel:
        formula, bounds = self.formula, self._bounds()
        variances = self._in_model_units(np.array([term.variance for term in formula.terms]))
        if as_given and not formula.is_absolute:
            variances /= variances.max()
        else:  # given variances may be in any units, so only their ratios are a start
            for group in self._free_variances():
                variances[group] /= variances[group].max()
        variances = variances.clip(*bounds[:, :-1])
        nugget = self.given_nugget
        if nugget is None or formula.fixes_noise:
            nugget = float(np.clip(_FIRST_NUGGET, *bounds[:, -1]) / variances[0])
        level = (Factor("gaussian", np.zeros(columns)),)  # a constant, on no column
        shares = (variances / variances[0]).clip(*_ANY).tolist()
        products = [tuple(factors[s.key] for s in term.shapes) or level for term in formula.terms]
        terms = list(map(Term, shares, products))
        return Kernel(tuple(terms), min(nugget, _ANY[1]), float(variances[0]), blended=True)

    def _free_variances(self) -> list[Ints]:
        """The terms that each free constant multiplies, and each term that has no constant."""
        groups, terms = dict[tuple[int, ...], None](), self.formula.terms
        for t, term in enumerate(() if self.formula.is_fixed else terms):
            for constant in term.constants:
                if not constant.fixed:
                    sharing = (s for s, each in enumerate(terms) if constant in each.constants)
                    groups[tuple(sharing)] = None
            if not term.constants:
                groups[(t,)] = None
        return [np.array(group) for group in groups]

    def lengths(self, kernel: Kernel) -> list[Parameter]:
        values, shared, free = kernel.values(), dict[int, list[Ints]](), list[Parameter]()
        shapes = [shape for term in self.formula.terms for shape in term.shapes or [None]]
        for shape, places in zip(shapes, kernel.places(), strict=True):
            shared.setdefault(-1 if shape is None else shape.key, []).append(places)
        for shape in (each for each in self.formula.shapes if not each.length.fixed):
            places, bounds = np.array(shared[shape.key]), shape.length.bounds
            limits = self._theta_of(shape, _ANY[:, None] if bounds is None else bounds)
            high, low = 1 / limits[:, np.argsort(self._columns(shape))]
            if shape.length.tied or shape.period is not None:
                free.append(Parameter(places.ravel(), _scale_bounds(values[places[0]], low, high)))
            else:
                free += map(Parameter.within, places.T, values[places[0]], low, high)
        return free

    def parameters(self, kernel: Kernel) -> list[Parameter]:
        values, free, (low, high) = kernel.values(), self.lengths(kernel), self._bounds()
        first, follows = len(values) - len(low), not (self.nugget or self.formula.noise)
        for group in self._free_variances():
            # A given nugget is a share of the first term's variance.
            places = np.append(first + group, [len(values) - 1] * (follows and 0 in group))
            own = values[first + group], low[group], high[group]
            free.append(Parameter(places.astype(np.int64), _scale_bounds(*own)))
        if self.nugget:
            least = min(max(low[-1], NUGGET_BOUNDS[0] * values[first:-1].max()), high[-1])
            free.append(Parameter.within(len(values) - 1, values[-1], least, high[-1]))
        return free

    def above_rounding(self, kernel: Kernel) -> Kernel:
        """The bounds on a given noise come first."""
        return kernel if self.formula.noise else super().above_rounding(kernel)

    def scale_bounds(self, kernel: Kernel) -> ScaleBounds:
        if self.known_noise:
            return 1.0, 1.0
        low, high = self._bounds()
        variances = kernel.values()[-len(low) :]
        used = variances > 0
        return _scale_bounds(variances[used], low[used], high[used])

    def theta_scale_bounds(self, kernel: Kernel) -> ScaleBounds:
        """The factors on a site's theta that keep every length within its bounds."""
        bounds = np.array([(1e-200, 1e200), *(each.scale_bounds for each in self.lengths(kernel))])
        return min(1 / bounds[:, 1].min(), 1.0), max(1 / bounds[:, 0].max(), 1.0)

    def holds_a_variance(self, kernel: Kernel) -> bool:
        """Whether one has reached its bound, so that sites must not estimate their own."""
        return bool(np.abs(np.log(self.scale_bounds(kernel))).min() < 1e-3)
