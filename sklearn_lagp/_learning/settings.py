"""An estimator's parameters, checked and turned into objects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from sklearn.base import clone

from .._core import native
from .._gp.kernel import KERNELS
from .._inputs.checks import check_choice, check_count, check_flag, check_nugget, draw_seed
from .._types import Floats
from ..inference import INFERENCES, Inference
from ..search import SEARCHES, Search

_T = TypeVar("_T", Search, Inference)


@dataclass(frozen=True, eq=False)
class Settings:
    """The estimators describe these fields. None stands for "auto" in `kernel` and `nugget`."""

    n: int
    stage: int
    search: Search
    inference: Inference
    kernel: str | None
    nugget: float | None
    local_nugget: bool  # whether the parameter was "local"; the global nugget is then learned
    scaling: str | Floats | None
    mean: str
    calibrate: bool
    seed: int  # drawn from random_state

    @classmethod
    def of(cls, params: dict[str, Any], columns: int) -> Settings:
        kernel = check_choice("kernel", params["kernel"], ("auto", *KERNELS))
        nugget = check_nugget(params["nugget"], ("auto", "local"))
        inference = _resolve("inference", params["inference"], Inference, INFERENCES)
        inference.check()
        return cls(
            n=check_count("n", params["n"]),
            stage=check_count("stage", params["stage"]),
            search=_resolve("search", params["search"], Search, SEARCHES),
            inference=inference,
            kernel=None if kernel == "auto" else kernel,
            nugget=nugget,
            local_nugget=params["nugget"] == "local",
            scaling=_check_scaling(params["scaling"], columns),
            mean=check_choice("mean", params["mean"], ("auto", "zero", "constant", "subset")),
            calibrate=check_flag("calibrate", params["calibrate"]),
            seed=draw_seed(params["random_state"]),
        )

    @property
    def learn_scales(self) -> bool:
        return isinstance(self.scaling, str) and self.scaling == "auto"

    @property
    def all_fixed(self) -> bool:
        """Whether the model is given in full, so that theta has the paper's defaults."""
        given = self.kernel is not None and self.nugget is not None and not self.learn_scales
        return given and self.mean in ("zero", "constant")


def check_size(n: int, search: Search, rows: int) -> None:
    if min(n, rows) > native.LARGEST_DESIGN:
        raise ValueError(
            f"n={n} is above the limit of {native.LARGEST_DESIGN:,}: each site factors an n by n "
            "matrix. Lower n, or use SubsetGPRegressor for one large GP."
        )
    search.check(min(n, rows), rows)


def _resolve(name: str, value: Any, base: Any, named: dict[str, type[_T]]) -> _T:
    if isinstance(value, base):
        copy: _T = clone(value)
        return copy
    return named[check_choice(name, value, named, f"an instance of a {base.__name__} subclass")]()


def _check_scaling(value: Any, columns: int) -> str | Floats | None:
    wanted = f"None or {columns} positive numbers, one for each column"
    if value is None:
        return None
    if isinstance(value, str):
        return check_choice("scaling", value, ("auto", "subset"), wanted)
    try:
        scales = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        scales = np.empty(0)
    if scales.shape != (columns,) or not np.all(np.isfinite(scales) & (scales > 0)):
        raise ValueError(f"scaling must be 'auto', 'subset', {wanted}; got {value!r}.")
    return scales
