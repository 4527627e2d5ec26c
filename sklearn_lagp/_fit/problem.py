"""The distinct rows of one response in standard units, and what may be learned from them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._data.dataset import Dataset, is_learnable, merge
from .._data.factorial import least_theta
from .._data.rows import RowNumbers
from .._data.units import InputUnits, OutputUnits
from .._gp.kernel import Kernel
from .._inputs.checks import draw_seed
from .._types import Floats, Ints
from ..inference import ThetaRange
from .kernel.formula_space import FormulaSpace
from .kernel.ordering import OrderedRows, coarse_to_fine
from .kernel.parameter_space import WIDEST_VARIANCE, ParameterSpace
from .kernel.search import DEFAULT_SMOOTHNESS, first_guesses
from .kernel.subset import SubsetGP
from .settings import Settings, check_size
from .structure.categories import with_categories
from .structure.periods import given_units

_FEW_ROWS = 1000  # among more, replicates hardly move a quantile
#: The greatest process variance under a log or logit link. Separable classes would let it grow
#: without bound, and the kernel turn into a polynomial.
_WIDEST_LATENT = 50.0


@dataclass(frozen=True, eq=False)
class Problem:
    inputs: InputUnits
    output: OutputUnits
    numbers: RowNumbers  # of the rows that are kept
    ordered: OrderedRows
    space: ParameterSpace
    classic: ThetaRange | None  # the paper's defaults for theta, if every setting is fixed
    is_given: bool  # whether the settings leave nothing to tune

    @classmethod
    def of(
        cls,
        data: Dataset,
        settings: Settings,
        like: Problem | None = None,
        inputs: InputUnits | None = None,
        output: OutputUnits | None = None,
        fixed_variance: bool = False,
    ) -> Problem:
        """With the order of `like`, and its inputs unless others are given."""
        formula, centred = settings.formula, settings.mean != "zero"
        output = output or OutputUnits.of(data.y, centred=centred, weight=data.weight)
        if like is None:
            inputs, circles = _units(data.X, output.apply(data.y), settings)
        else:
            inputs, circles = inputs or like.inputs, getattr(like.space, "circles", {})
        if fixed_variance or (formula is not None and formula.is_absolute):
            # As with known noise, sites then do not estimate the variance.
            data = replace(data, known_noise=data.filled("known_noise"))
        rows, distinct_row = merge(output.rows(data, inputs.apply(data.X)))
        check_size(settings.method, len(rows.y), settings.patches)
        numbers, classic, known = RowNumbers.of(distinct_row), None, rows.known_noise is not None
        if settings.all_fixed and formula is None:
            classic = ThetaRange.of(rows.X, np.random.default_rng(settings.seed))

        separable, nugget = settings.learn_scales, settings.nugget is None
        if formula is None:
            theta = separable or settings.method.inference.first_theta(classic) is None
            least = least_theta(rows.X) if separable and not len(settings.categorical) else None
            widest = WIDEST_VARIANCE if settings.has_identity_link else _WIDEST_LATENT
            tempered = settings.latent and settings.observation.link.name != "logit"  # unbounded
            bounds = least, widest, tempered
            space = ParameterSpace(theta, separable, nugget, known, separable, *bounds)
        else:
            space = FormulaSpace(
                nugget=nugget,
                known_noise=known,
                formula=formula,
                width=inputs.width,
                y_width=output.width,
                circles=circles,
                given_nugget=settings.nugget,
            )
        # Under known noise, even a model that is all fixed learns its variance, if that is open.
        is_open = space.theta or (known and formula is None) or settings.linear
        is_given = settings.all_fixed and not is_open

        if like is not None:  # other units can merge rows, or part them
            order = numbers.distinct(like.numbers.first(like.ordered.order))
            order = np.append(order, np.arange(len(rows.y)))
            order = order[np.sort(np.unique(order, return_index=True)[1])]
        elif is_given:
            order = np.random.default_rng(settings.seed).permutation(len(rows.y))
        else:
            order = coarse_to_fine(rows.X, settings.categorical)
        # A design's own level would never fade with distance, and would run off among the
        # pseudo-observations of one class.
        centred &= not settings.latent
        local_level = centred and settings.mean != "auto"
        ordered = OrderedRows(rows, order, local_level, latent=settings.latent, centred=centred)
        return cls(inputs, output, numbers, ordered, space, classic, is_given)

    @property
    def learnable(self) -> bool:
        return is_learnable(self.ordered.rows.y)

    @property
    def has_much_to_learn(self) -> bool:
        return self.learnable and not self.is_given

    def starts(self, settings: Settings) -> list[Kernel]:
        """The kernels that tuning starts from. If nothing is tuned, the first stands."""
        X, categorical = self.ordered.rows.X, settings.categorical
        if isinstance(self.space, FormulaSpace):
            return self.space.starts(X)
        name = settings.kernel or DEFAULT_SMOOTHNESS
        nugget = 1e-8 if settings.nugget is None and not self.learnable else settings.nugget
        if not self.space.theta:
            theta = np.full(X.shape[1], settings.method.inference.first_theta(self.classic))
            return [Kernel.single(name, theta, 1e-2 if nugget is None else nugget)]
        numeric: Floats = np.where(np.isin(np.arange(X.shape[1]), categorical), 0.0, 1.0)
        X = X * numeric if len(categorical) else X
        starts = first_guesses(X, name, nugget, self.space.separable)
        given = categorical[: len(categorical) - len(settings.marks)]
        if len(given) and not (numeric.any() and self.learnable):
            unmarked = np.where(np.isin(np.arange(X.shape[1]), settings.marks), 0.0, 1.0)
            return [with_categories(start.rescaled(unmarked), given) for start in starts]
        return [start.rescaled(numeric) for start in starts]


def _units(X: Floats, y: Floats, settings: Settings) -> tuple[InputUnits, dict[int, Ints]]:
    """Also the two columns of each periodic factor."""
    if settings.formula is not None:
        return given_units(settings.formula, X, y, settings.categorical, settings.seed)
    if settings.learn_scales:
        # Replicates are as one row of greater weight, so they do not move the columns' widths.
        X = merge(Dataset(np.ascontiguousarray(X), y))[0].X if len(X) <= _FEW_ROWS else X
        return InputUnits.standard(X, (), settings.categorical), {}
    scales = settings.scaling
    if isinstance(scales, str):
        scales = np.sqrt(SubsetGP.of(X, y, draw_seed(settings.seed), separable=True).theta)
    return InputUnits.given(X, scales), {}
