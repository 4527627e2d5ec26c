"""The rows of one response, and the same in the units in which they are modelled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._gp.kernel import Kernel
from .._inputs.factorial import least_theta
from .._inputs.replicates import Observations, merge
from .._inputs.units import InputUnits, OutputUnits
from .._learning.categories import with_categories
from .._learning.formula_space import FormulaSpace
from .._learning.kernel_search import DEFAULT_SMOOTHNESS, first_guesses
from .._learning.ordering import OrderedRows, coarse_to_fine
from .._learning.parameter_space import ParameterSpace
from .._learning.settings import Settings, check_size
from .._likelihoods import FAMILIES
from .._structure.periods import given_units
from .._types import Flags, Floats, Ints
from ..inference import ThetaRange
from ..subset import LengthscaleScaler
from .rows import RowNumbers

_FEW_ROWS = 1000  # among more, copies hardly move a quantile
#: The greatest process variance under a log or logit link. Separable classes would let it grow
#: without bound, and the kernel turn into a polynomial.
_WIDEST_LATENT = 50.0
FEWEST_ROWS = 5  # below this nothing can be learned, and first guesses stand


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """A problem's distinct rows, and what may be learned from them."""

    inputs: InputUnits
    output: OutputUnits
    numbers: RowNumbers
    ordered: OrderedRows
    space: ParameterSpace
    classic: ThetaRange | None  # the paper's defaults for theta, if every setting is fixed
    centred: bool  # whether y's level is learned

    @property
    def learnable(self) -> bool:
        y = self.ordered.rows.y
        return len(y) >= FEWEST_ROWS and bool(np.ptp(y) > 0)

    def training_rows(self, distinct: Ints) -> Ints:
        first = self.numbers.first_row
        return distinct if first is None else first[distinct]

    def starts(self, settings: Settings) -> list[Kernel]:
        """The kernels that tuning starts from. If nothing is tuned, the first stands."""
        X, categorical = self.ordered.rows.X, settings.categorical
        if isinstance(self.space, FormulaSpace):
            return self.space.starts(X)
        name = settings.kernel or DEFAULT_SMOOTHNESS
        nugget = 1e-8 if settings.nugget is None and not self.learnable else settings.nugget
        if not self.space.theta:
            theta = np.full(X.shape[1], settings.inference.first_theta(self.classic))
            return [Kernel.single(name, theta, 1e-2 if nugget is None else nugget)]
        numeric: Floats = np.where(np.isin(np.arange(X.shape[1]), categorical), 0.0, 1.0)
        starts = first_guesses(
            X * numeric if len(categorical) else X, name, nugget, self.space.separable
        )
        if len(categorical) and not (numeric.any() and self.learnable):
            return [with_categories(start, categorical) for start in starts]
        return [start.rescaled(numeric) for start in starts]


@dataclass(frozen=True, eq=False)
class Problem:
    """The rows that are kept, in the user's units but for any transform of y."""

    X: Floats
    y: Floats
    noise: Floats | None
    weight: Floats | None
    groups: Ints | None
    settings: Settings
    output: OutputUnits | None = None  # if they are not to come from y
    true_losses: Callable[[Ints, Floats], Floats] | None = None  # as in `OrderedRows`

    def without(self, aside: Flags) -> Problem:
        if not aside.any():
            return self
        arrays = {name: getattr(self, name) for name in ("X", "y", "noise", "weight", "groups")}
        return replace(self, **{k: v[~aside] for k, v in arrays.items() if v is not None})

    def _inputs(self, y: Floats) -> tuple[InputUnits, dict[int, Ints]]:
        """Also the two columns of each periodic factor."""
        X, settings = self.X, self.settings
        if settings.formula is not None:
            return given_units(settings.formula, X, y, settings.categorical, settings.seed)
        if settings.learn_scales:
            # Copies of a row are as one of greater weight, so they do not move the columns' widths.
            X = merge(Observations(np.ascontiguousarray(X), y))[0].X if len(X) <= _FEW_ROWS else X
            return InputUnits.standard(X, (), settings.categorical), {}
        scales = settings.scaling
        if isinstance(scales, str):
            scales = LengthscaleScaler(random_state=settings.seed).fit(X, y).scales_
        return InputUnits.given(X, scales), {}

    def scaled(
        self, y: Floats, like: ScaledProblem | None = None, fixed_variance: bool = False
    ) -> ScaledProblem:
        """With `y` as the response; and with the inputs and the order of `like`, if it is given."""
        settings, formula, noise = self.settings, self.settings.formula, self.noise
        centred = settings.mean != "zero"
        output = self.output or OutputUnits.of(y, centred=centred, weight=self.weight)
        inputs, circles = self._inputs(output.apply(y)) if like is None else (like.inputs, {})
        if noise is None and (fixed_variance or (formula is not None and formula.is_absolute)):
            noise = np.zeros(len(y))  # as with known noise, sites do not estimate the variance
        known = None if noise is None else output.variances(noise)
        rows = Observations.weighted(inputs.apply(self.X), output.apply(y), known, self.weight)
        rows, distinct_row = merge(rows)
        check_size(settings.n, settings.search, len(rows.y), settings.patches)
        numbers, groups, classic = RowNumbers.of(distinct_row), self.groups, None
        if groups is not None and numbers.first_row is not None:
            groups = groups[numbers.first_row]
        if settings.all_fixed and formula is None:
            classic = ThetaRange.of(rows.X, np.random.default_rng(settings.seed))

        separable, learns_noise = settings.learn_scales, settings.nugget is None
        if formula is None:
            theta = separable or settings.inference.first_theta(classic) is None
            least = least_theta(rows.X) if separable and not len(settings.categorical) else None
            space = ParameterSpace(
                theta, separable, learns_noise, noise is not None, separable, least
            )
            if FAMILIES[settings.likelihood].link.name != "identity":
                space = replace(space, most_variance=_WIDEST_LATENT)
        else:
            space = FormulaSpace(
                nugget=learns_noise,
                known_noise=noise is not None,
                formula=formula,
                width=inputs.width,
                y_width=output.width,
                circles=like.space.circles
                if like and isinstance(like.space, FormulaSpace)
                else circles,
                given_nugget=settings.nugget,
            )

        if like is not None:  # other units can merge rows, or part them
            order = np.append(
                numbers.distinct(like.training_rows(like.ordered.order)), np.arange(len(rows.y))
            )
            order = order[np.sort(np.unique(order, return_index=True)[1])]
        elif _is_given(settings, space):
            order = np.random.default_rng(settings.seed).permutation(len(rows.y))
        else:
            order = coarse_to_fine(rows.X, settings.categorical)
        # A local level would run off among the pseudo-observations of one class.
        level = centred and not settings.latent
        ordered = OrderedRows(
            rows, order, groups, level, true_losses=_of_distinct(self.true_losses, numbers)
        )
        return ScaledProblem(inputs, output, numbers, ordered, space, classic, centred)

    def has_much_to_learn(self, scaled: ScaledProblem) -> bool:
        """Whether anything is left to tune, and there are rows enough to tune it."""
        return scaled.learnable and not _is_given(self.settings, scaled.space)


def _of_distinct(losses: Any, numbers: RowNumbers) -> Any:
    """Each distinct row is judged by its first copy."""
    if losses is None or (first := numbers.first_row) is None:
        return losses
    return lambda rows, moments: losses(first[rows], moments)


def _is_given(settings: Settings, space: ParameterSpace) -> bool:
    """Under known noise, even a model that is all fixed learns its variance, if that is open."""
    open_values = space.theta or (space.known_noise and settings.formula is None)
    return settings.all_fixed and not open_values and not settings.linear
