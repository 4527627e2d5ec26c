"""Reads a user's kernel object as a sum of products, in the user's units."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count, product
from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels as sk

from ... import kernels
from ..._gp.terms import SAME
from ..._inputs.checks import check_columns, check_flag, check_positive, is_number, is_word
from ..._types import Floats, Ints

#: The name of the Matern kernel of each smoothness.
NAMES = {0.5: "matern12", 1.5: "matern32", 2.5: "matern52", 3.5: "matern72", np.inf: "gaussian"}
_MOST_FACTORS = 64  # once products are multiplied out; each costs a matrix at every site
_SUPPORTED = (
    "Use sums and products of sklearn_lagp.kernels, or of scikit-learn's RBF, Matern, "
    "ExpSineSquared, ConstantKernel and WhiteKernel."
)


@dataclass(frozen=True, eq=False)
class Hyperparameter:
    """One hyperparameter, as the user left it."""

    value: Floats | None = None  # a number, or one for each column; None if there is no start
    fixed: bool = False
    bounds: Floats | None = None  # (2, 1) or (2, columns)
    tied: bool = False  # whether one number serves all the columns


@dataclass(frozen=True, eq=False)
class Shape:
    """A correlation function on some columns."""

    key: int  # tells it from an equal one elsewhere in the formula
    name: str  # one of KERNELS, or SAME
    columns: Ints
    length: Hyperparameter
    period: Hyperparameter | None = None  # if it is periodic, in its one column
    native: bool = True  # whether it is ours, and not scikit-learn's


@dataclass(frozen=True, eq=False)
class Product:
    shapes: tuple[Shape, ...] = ()
    constants: tuple[Hyperparameter, ...] = ()
    white: bool = False  # whether it is noise

    @property
    def variance(self) -> float:
        return float(np.prod([np.asarray(each.value) for each in self.constants]))

    @property
    def bounds(self) -> Floats:
        """The least and greatest variance that its constants allow."""
        limits = [np.ravel([c.value] * 2 if c.bounds is None else c.bounds) for c in self.constants]
        return np.asarray(np.prod(limits, axis=0)) if limits else np.array([0, np.inf])

    @property
    def variance_is_fixed(self) -> bool:
        return bool(self.constants) and all(each.fixed for each in self.constants)


@dataclass(frozen=True, eq=False)
class Formula:
    terms: tuple[Product, ...]
    noise: tuple[Product, ...]

    @classmethod
    def of(cls, kernel: Any, columns: int, names: Sequence[str] | None) -> Formula:
        products = _Reader(columns, names).read(kernel)
        terms = tuple(each for each in products if not each.white)
        if not any(term.shapes for term in terms):
            raise ValueError(f"kernel={kernel!r} depends on no column. Add a term such as RBF().")
        return cls(terms, tuple(each for each in products if each.white))

    def check_categories(self, categorical: Ints, names: list[Any]) -> None:
        for shape in self.shapes:
            if shape.name != SAME and len(used := np.intersect1d(shape.columns, categorical)):
                raise ValueError(
                    f"Column {names[used[0]]!r} holds categories, which have no distances. So only "
                    "sklearn_lagp.kernels.Same may use it: give other kernels their columns."
                )

    def with_offsets(self, columns: Iterable[int]) -> Formula:
        shapes = (Shape(-k, SAME, np.array([k]), Hyperparameter(fixed=True)) for k in columns)
        return Formula((*self.terms, *(Product((each,)) for each in shapes)), self.noise)

    def unused(self, columns: Iterable[int]) -> list[int]:
        return [int(k) for k in columns if not any(k in shape.columns for shape in self.shapes)]

    @property
    def shapes(self) -> list[Shape]:
        return list({shape.key: shape for term in self.terms for shape in term.shapes}.values())

    @property
    def fixes_a_length(self) -> bool:
        return any(shape.length.fixed and shape.name != SAME for shape in self.shapes)

    @property
    def fixes_noise(self) -> bool:
        return bool(self.noise) and all(each.variance_is_fixed for each in self.noise)

    @property
    def is_fixed(self) -> bool:
        """Whether it leaves nothing to learn. Without a constant, scikit-learn's variance is 1."""
        settings = [each for s in self.shapes for each in (s.length, s.period) if each is not None]
        settings += [each for term in self.terms + self.noise for each in term.constants]
        bare = [shape for term in self.terms if not term.constants for shape in term.shapes]
        return all(each.fixed for each in settings) and not any(shape.native for shape in bare)

    @property
    def is_absolute(self) -> bool:
        """Whether it fixes a variance in y's units, so that sites cannot estimate their own."""
        return self.is_fixed or any(term.variance_is_fixed for term in self.terms + self.noise)


def plain_name(kernel: Any) -> str | None:
    """The name that means the same as a kernel object, if there is one."""
    if type(kernel) not in (kernels.Gaussian, kernels.Matern):
        return None
    bare = kernel.columns is None and kernel.length_scale is None
    return _name(kernel) if bare and not check_flag("isotropic", kernel.isotropic) else None


def _name(kernel: Any) -> str:
    nu = getattr(kernel, "nu", np.inf)
    if not (isinstance(nu, float) or is_number(nu)) or nu not in NAMES:
        raise ValueError(f"A Matern kernel's nu must be 0.5, 1.5, 2.5, 3.5 or inf; got {nu!r}.")
    return NAMES[nu]


@dataclass
class _Reader:
    columns: int
    names: Sequence[str] | None
    keys: count[int] = field(default_factory=count)

    def read(self, kernel: Any) -> list[Product]:
        kind = type(kernel)  # a subclass may compute anything
        if kind in (sk.ConstantKernel, sk.WhiteKernel):
            name = "noise_level" if kind is sk.WhiteKernel else "constant_value"
            return [Product((), (_hyperparameter(kernel, name, 1),), kind is sk.WhiteKernel)]
        if kind not in (sk.Sum, sk.Product):
            return [Product(tuple(self._shapes(kernel)))]
        first, second = self.read(kernel.k1), self.read(kernel.k2)
        products = first + second
        if kind is sk.Product:
            products = [
                Product(a.shapes + b.shapes, a.constants + b.constants, a.white or b.white)
                for a, b in product(first, second)
            ]
        if sum(max(len(each.shapes), 1) for each in products) > _MOST_FACTORS:
            raise ValueError(
                f"The kernel has over {_MOST_FACTORS} factors once its products are multiplied "
                "out. Use fewer terms."
            )
        return products

    def _shapes(self, kernel: Any) -> list[Shape]:
        kind = type(kernel)
        native = kind in (kernels.Gaussian, kernels.Matern, kernels.Periodic, kernels.Same)
        if not native and kind not in (sk.RBF, sk.Matern, sk.ExpSineSquared):
            raise ValueError(f"The kernel {kind.__name__} is not supported. {_SUPPORTED}")
        columns = check_columns(kernel.columns if native else None, self.columns, self.names)
        if kind is kernels.Same:
            return [Shape(next(self.keys), SAME, columns, Hyperparameter(fixed=True))]
        if kind not in (kernels.Periodic, sk.ExpSineSquared):
            length = _hyperparameter(kernel, "length_scale", len(columns))
            isotropic = native and check_flag("isotropic", kernel.isotropic)
            if isotropic and length.value is not None and np.ptp(length.value) > 0:
                raise ValueError(
                    f"isotropic=True clashes with length_scale={kernel.length_scale!r}. "
                    "Give one number, or leave isotropic as False."
                )
            single = length.value is not None and len(length.value) == 1
            length = Hyperparameter(length.value, length.fixed, length.bounds, isotropic or single)
            return [Shape(next(self.keys), _name(kernel), columns, length, None, native)]
        if not native and self.columns > 1:
            raise ValueError(
                "ExpSineSquared is not a valid covariance on more than one column. Use "
                "sklearn_lagp.kernels.Periodic(columns=...) to say which column repeats."
            )
        length = _hyperparameter(kernel, "length_scale", 1)
        period = _hyperparameter(kernel, "period" if native else "periodicity", 1)
        each = columns[:, None]
        return [Shape(next(self.keys), "gaussian", k, length, period, native) for k in each]


def _hyperparameter(kernel: Any, name: str, columns: int) -> Hyperparameter:
    label, value = f"{type(kernel).__name__}'s {name}", getattr(kernel, name)
    bounds = getattr(kernel, f"{name}_bounds", "fixed")
    if value is None and not hasattr(kernel, f"{name}_bounds"):
        return Hyperparameter()
    values = np.array([check_positive(label, each) for each in np.ravel(value).tolist()])
    if len(values) not in (1, columns):
        wanted = "one number" + f", or one for each of its {columns} columns" * (columns > 1)
        raise ValueError(f"{label} must be {wanted}; got {value!r}.")
    if is_word(bounds, "fixed"):
        return Hyperparameter(values, fixed=True)
    try:
        low, high = np.array(bounds, dtype=np.float64).reshape(-1, 2).T
    except (TypeError, ValueError):
        low = high = np.empty(0)
    if len(low) not in (1, len(values)) or not np.all((low >= 0) & (low <= high) & (high > 0)):
        raise ValueError(f"{label}_bounds must be 'fixed' or (low, high); got {bounds!r}.")
    limits = np.clip([low, high], 1e-100, 1e100)
    return Hyperparameter(values.clip(*limits), bool(np.all(low == high)), limits)
