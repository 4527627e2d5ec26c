"""A kernel that is any sum of products, each factor on its own columns, while it is learned."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from .._types import Floats, Ints
from .kernel import NUGGET_BOUNDS, SHARE_BOUNDS, Freedom, Hyperparameter, Kernel, SearchSpace
from .terms import SAME, Factor, Term, ratio_of

_IGNORED_THETA = 1e30  # of a column that no factor uses
_THETA_BOUNDS = (1e-24, 1e24)  # in standardised units: from their rounding to no effect at all


@dataclass(frozen=True, eq=False)
class Part:
    """One factor. Parts of several terms that share a `key` are copies, and move together."""

    key: int
    name: str  # one of KERNELS, or SAME
    theta: Floats  # infinite for the columns that it ignores
    free: Sequence[Ints] = ()  # lists of columns whose thetas are learned, each list as one number
    bounds: Floats | None = None  # (2, columns): the least and greatest theta


@dataclass(frozen=True, eq=False)
class Composite(Kernel):
    """The covariance ``variance * (sum of share * product of parts + nugget)``.

    The core sees only further terms. So `theta` is no hyperparameter: it follows from the parts,
    and sets the distance by which a site's nearest rows are found. `name` is only reported.
    """

    has_main: ClassVar[bool] = False

    products: tuple[tuple[Part, ...], ...] = ()
    shares: Floats = field(default_factory=lambda: np.empty(0))  # of each product
    free_shares: Sequence[Ints] = ()  # lists of products whose shares are learned as one number

    @classmethod
    def of(
        cls,
        products: Sequence[Sequence[Part]],
        shares: Sequence[float] | Floats,
        free_shares: Sequence[Ints],
        nugget: float,
        variance: float = 1.0,
    ) -> Composite:
        return cls(
            "gaussian",
            np.empty(0),
            nugget,
            variance,
            products=tuple(map(tuple, products)),
            shares=np.array(shares, dtype=np.float64),
            free_shares=free_shares,
        )._derived()

    def _derived(self) -> Composite:
        """With the `theta` and `name` that the parts imply.

        1 / theta is the terms' mean curvature. A jump has none to speak of, so SAME counts only
        in columns that no other factor uses.
        """
        smooth, jumps = np.zeros((2, len(self.parts[0].theta)))
        for share, product in zip(self.shares / self.shares.sum(), self.products, strict=True):
            for part in product:
                total = jumps if part.name == SAME else smooth
                total += share / part.theta
        theta = 1 / np.maximum(np.where(smooth > 0, smooth, jumps), 1 / _IGNORED_THETA)
        by_share = [self.products[t] for t in np.argsort(-self.shares, kind="stable")]
        names = [
            part.name
            for product in by_share
            for part in product
            if part.name != SAME and np.isfinite(part.theta).any()
        ]
        return replace(self, theta=theta, name=names[0] if names else "gaussian")

    @property
    def parts(self) -> list[Part]:
        return [part for product in self.products for part in product]

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple(
            Term(float(share), tuple(Factor(p.name, ratio_of(self.theta, p.theta)) for p in parts))
            for share, parts in zip(self.shares, self.products, strict=True)
        )

    @property
    def smoothness(self) -> int:
        """It has none of its own, so no cost is put on its lengths."""
        return 0

    @property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        thetas = np.concatenate([part.theta for part in self.parts])
        return (
            *super().hyperparameters,
            Hyperparameter("second_theta", thetas, _THETA_BOUNDS),
            Hyperparameter("share", self.shares, SHARE_BOUNDS),
        )

    def moved(self, step: Floats) -> Composite:
        factor = self.split(np.exp(step))
        by_part = iter(factor["second_theta"].reshape(len(self.parts), -1))
        products = tuple(
            tuple(replace(part, theta=part.theta * next(by_part)) for part in product)
            for product in self.products
        )
        shares, nugget = self.shares * factor["share"], self.nugget * float(factor["nugget"][0])
        if nugget != self.nugget:  # a learned nugget stays above the largest term's rounding
            nugget = max(nugget, NUGGET_BOUNDS[0] * shares.max())
        return replace(self, products=products, shares=shares, nugget=nugget)._derived()

    def space(self, freedom: Freedom, longest_step: Mapping[str, float]) -> SearchSpace:
        """Of `freedom`, only the nugget applies: the parts and shares say what else is free."""
        place, parts = self.split(np.arange(len(self.vector()), dtype=np.float64)), self.parts
        of_part = place["second_theta"].reshape(len(parts), -1)
        entries, room = [], []

        def add(name: str, where: Floats, values: Floats, bounds: Floats) -> None:
            low, high = np.log(bounds.reshape(2, -1) / np.maximum(values, 1e-300))
            step = longest_step[name]
            entries.append(where.ravel().astype(np.int64))
            room.append([np.clip(low.max(), -step, 0), np.clip(high.min(), 0, step)])

        if freedom.nugget:
            add("nugget", place["nugget"], np.array([self.nugget]), np.array(NUGGET_BOUNDS))
        for part in {part.key: part for part in parts}.values():
            copies = of_part[[other.key == part.key for other in parts]]
            for columns in part.free:
                bounds = np.array(_THETA_BOUNDS) if part.bounds is None else part.bounds[:, columns]
                add("second_theta", copies[:, columns], part.theta[columns], bounds)
        for terms in self.free_shares:
            add("share", place["share"][terms], self.shares[terms], np.array(SHARE_BOUNDS))
        directions = np.zeros((len(self.vector()), len(entries)), order="F")
        for j, where in enumerate(entries):
            directions[where, j] = 1
        return SearchSpace(self, directions, *np.reshape(room, (-1, 2)).T)

    def with_smoothness(self, name: str) -> Composite:
        """With every factor but SAME of this name."""
        products = tuple(
            tuple(part if part.name == SAME else replace(part, name=name) for part in product)
            for product in self.products
        )
        return replace(self, products=products)._derived()

    def simplified(self) -> Kernel:
        """The same covariance as a main term, which is faster, if it is a single factor."""
        part, share = self.parts[0], float(self.shares[0])
        if len(self.parts) > 1 or part.name == SAME:
            return self
        nugget = max(self.nugget / share, min(self.nugget, NUGGET_BOUNDS[0]))
        return Kernel(part.name, self.theta, nugget, self.variance * share)
