"""Derivatives as observations. As with several outputs, a point's last column says which it is."""

from dataclasses import dataclass, replace

import numpy as np

from .._core import native
from .._data.dataset import Dataset
from .._saving import saved_as
from .._types import Floats, Ints
from .kernel import Kernel
from .terms import at_output, outputs_of


@saved_as("derivative covariance")
@dataclass(frozen=True, eq=False, kw_only=True)
class DerivativeKernel(Kernel):
    """One factor. Output 0, or a point without that column, is a value, and has the `nugget`."""

    directions: Floats  # (columns, columns): output j + 1 is the slope along row j

    def correlation(self, A: Floats, B: Floats) -> Floats:
        return native.correlation(self, A, B)

    def diagonal(self, X: Floats) -> Floats | float:
        return 1.0 if X.shape[1] < self.outputs else native.derivative_sills(self)[outputs_of(X)]

    def with_nuggets(self, nuggets: Floats) -> Kernel:
        return replace(self, nugget=float(nuggets[0]), output_noise=nuggets / nuggets[0])

    def of_output(self, output: int) -> Kernel:
        return Kernel(self.terms, self.nugget, self.variance)


class Observations:
    """The known values and slopes of some rows, numbered. Indexing makes their points."""

    def __init__(self, rows: Dataset) -> None:
        known = ~np.isnan(table := np.column_stack([rows.y, rows.filled("gradient")]))
        self.rows, (self.row, self.kind), self.y = rows, np.nonzero(known), table[known]
        self.numbers = np.where(known, known.cumsum().reshape(known.shape) - 1, -1)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, numbers: Ints | slice) -> Floats:
        return at_output(self.rows.X[self.row[numbers]], self.kind[numbers])

    def take(self, numbers: Ints | slice) -> Dataset:
        share = self.rows.filled("nugget_share")[self.row[numbers]]
        return Dataset(self[numbers], self.y[numbers], nugget_share=share)

    def first(self, count: int, rows: Ints) -> Ints:
        return np.extract((numbers := self.numbers[rows[:count]]) >= 0, numbers)[:count]
