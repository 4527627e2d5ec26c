"""An estimator's parameters, checked and turned into objects."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from sklearn.base import clone, is_regressor
from sklearn.gaussian_process.kernels import Kernel as KernelObject

from .._core import native
from .._data.dataset import Dataset
from .._gp.kernel import KERNELS
from .._inputs.checks import check_choice, check_count, check_flag, check_nugget, draw_seed, is_word
from .._likelihoods import FAMILIES
from .._observation.base import Normal, Observation
from .._observation.linked import Linked
from .._observation.transforms import TRANSFORMS, Clipped, ClippedLogNormal
from .._parallel import Dispatcher
from .._predictors.base import Method
from .._predictors.patches.patchwork import design_size, searched_rows
from .._types import Flags, Floats, Ints
from ..inference import INFERENCES, GlobalTheta, Inference, LocalTheta
from ..kernels import Same
from ..search import SEARCHES, NearestNeighborSearch, Search
from .kernel.formula import Formula, plain_name
from .progress import Report, silent

LARGEST_EXACT_GP = 1000  # rows
_MOST_SEPARABLE = 1000  # columns; each site's optimiser holds a matrix of their square
#: What "auto" stands for in these, unless `fit` finds that less will do.
FULL_EFFORT: dict[str, Any] = {"n": 50, "search": "exhaustive-alc", "inference": "local"}
_JITTER = 1e-8  # the kernel's nugget, if pseudo-observations hold all the noise
_T = TypeVar("_T", Search, Inference)


@dataclass(frozen=True, eq=False)
class Settings:
    """An estimator's checked parameters. None stands for "auto" in `kernel` and `nugget`."""

    method: Method
    kernel: str | None
    nugget: float | None
    local_nugget: bool  # whether the parameter was "local"; the global nugget is then learned
    scaling: str | Floats | None
    mean: str  # that of the GPs: "auto", "zero", "constant" or "subset"
    patches: bool
    calibrate: bool
    seed: int  # drawn from random_state
    formula: Formula | None  # the user's kernel object
    warp: bool
    linear: bool  # whether `mean` was "linear"
    regressor: Any  # `mean`, if it was one
    frame_columns: list[str] | None  # for the regressor, if X was a pandas frame with names
    observation: Observation  # before it has been fitted
    keep_outliers: bool
    columns: int  # of X
    categorical: Ints  # the columns that hold codes
    open_scaling: bool  # whether `scaling` was "auto", with no kernel object
    seeks_baseline: bool  # and `mean` too
    named_search: bool  # whether `search` was a name, which leaves its options open
    automatic: tuple[str, ...]  # those of `FULL_EFFORT` that were "auto"
    dispatcher: Dispatcher  # which stays in this process
    marks: Sequence[int] = ()  # the last categorical columns, which an `Imputer` adds
    report: Report = silent
    latent: bool = False  # whether the rows are pseudo-observations, which hold all the noise

    @classmethod
    def of(
        cls,
        params: dict[str, Any],
        columns: int,
        names: Sequence[str] | None,
        pandas: bool,
        categorical: Ints,
        dispatcher: Dispatcher,
    ) -> Settings:
        """`names` are those of X's columns, and `pandas` is whether it was a pandas frame."""
        automatic = tuple(name for name in FULL_EFFORT if is_word(params[name], "auto"))
        params = params | {name: FULL_EFFORT[name] for name in automatic}
        kernel, formula = _check_kernel(params["kernel"], columns, names)
        nugget = check_nugget(params["nugget"], ("auto", "local"))
        inference = _resolve("inference", params["inference"], Inference, INFERENCES)
        inference.check()
        if isinstance(inference, LocalTheta) and inference.separable and columns > _MOST_SEPARABLE:
            raise ValueError(
                f"separable=True takes at most {_MOST_SEPARABLE:,} columns, but X has {columns:,}. "
                "Use separable=False."
            )
        scaling = _check_scaling(params["scaling"], columns)
        mean, regressor = _check_mean(params["mean"])
        linear, local_nugget = mean == "linear", params["nugget"] == "local"
        if linear or regressor is not None:
            mean = "auto" if is_word(scaling, "auto") else "constant"
        open_scaling = formula is None and is_word(scaling, "auto")
        open_mean = open_scaling and params["mean"] == "auto"
        if len(categorical):
            _check_with_categories(scaling, mean)
            scaling = "auto"
        if formula is not None:
            formula.check_categories(categorical, list(names or range(columns)))
            if linear:  # a category has no slope, so each of its levels gets an offset
                offsets = map(Same, formula.unused(categorical))
                formula = Formula.of(sum(offsets, params["kernel"]), columns, names)
            _check_formula(formula, scaling, local_nugget)
            scaling = "auto"
            if formula.noise:  # the kernel says what the noise is
                nugget = 0.0 if formula.fixes_noise else None
            if formula.fixes_a_length and isinstance(inference, LocalTheta):
                inference = GlobalTheta()
            if mean == "auto":  # scikit-learn's own GP has a zero mean
                theirs = not any(shape.native for shape in formula.shapes)
                zero = formula.is_fixed and theirs and is_word(params["mean"], "auto")
                mean = "zero" if zero else "constant"
        if isinstance(params["n"], str):
            check_choice("n", params["n"], ["auto"], "an integer of at least 1")
        n, stage = check_count("n", params["n"]), check_count("stage", params["stage"])
        search = _resolve("search", params["search"], Search, SEARCHES)
        return cls(
            method=Method(n, stage, search, inference),
            kernel=kernel,
            nugget=nugget,
            local_nugget=local_nugget,
            scaling=scaling,
            mean=mean,
            patches=check_flag("patches", params["patches"]),
            calibrate=check_flag("calibrate", params["calibrate"]),
            seed=draw_seed(params["random_state"]),
            formula=formula,
            warp=_check_optional("warp", params["warp"], ["auto"]) is not None,
            linear=linear,
            regressor=regressor,
            frame_columns=list(names) if pandas and names is not None else None,
            observation=_check_observation(params),
            keep_outliers=check_choice("outliers", params["outliers"], ("auto", "keep")) == "keep",
            columns=columns,
            categorical=categorical,
            open_scaling=open_scaling,
            seeks_baseline=open_mean,
            dispatcher=dispatcher,
            named_search=isinstance(params["search"], str),
            automatic=automatic,
        )

    def for_pseudo_observations(self, learned: Collection[str]) -> Settings:
        """Under a likelihood that learns these parameters.

        While its dispersion is too small, a nugget takes up the rest, which a rough kernel would
        keep.
        """
        return replace(
            self, latent=True, nugget=None if self.nugget is None and learned else _JITTER
        )

    def for_noise_model(self) -> Settings:
        off: dict[str, Any] = {"local_nugget": False, "calibrate": False, "regressor": None}
        off |= {"linear": False, "seeks_baseline": False, "keep_outliers": True}
        return replace(self, observation=Normal(), report=silent, **off)

    def needs_latent_gp(self, data: Dataset) -> bool:
        return self.observation.family is not None or data.censored is not None

    @property
    def has_identity_link(self) -> bool:
        return self.observation.link.name == "identity"

    @property
    def learn_scales(self) -> bool:
        return is_word(self.scaling, "auto")

    @property
    def all_fixed(self) -> bool:
        """Whether the model is given in full, so that theta has the paper's defaults."""
        given = self.kernel is not None and self.nugget is not None and not self.learn_scales
        if self.formula is not None:
            given = self.formula.is_fixed and self.nugget is not None
        return given and self.mean in ("zero", "constant")

    @property
    def open_effort(self) -> set[str]:
        """Those of `FULL_EFFORT` on which `fit` may save.

        Patches share their work already. Further stages need a search and a theta to refine, and a
        site's own nugget needs rows to infer it from.
        """
        needed = ["search", "inference"] * (self.method.stage > 1)
        needed += ["n", "inference"] * self.local_nugget
        return set() if self.all_fixed or self.patches else set(self.automatic) - set(needed)

    @property
    def any_smoothness(self) -> bool:
        return self.kernel is None and self.formula is None

    @property
    def is_numeric(self) -> bool:
        """Whether the model's columns are all plain numbers: no codes, and no circles."""
        return self.formula is None and not len(self.categorical)

    @property
    def seeks_terms(self) -> bool:
        """Not for `nn`: the rows nearest by one term's distance may say nothing of another."""
        nearest = isinstance(self.method.search.stand_in(), NearestNeighborSearch)
        return self.any_smoothness and self.learn_scales and not nearest

    def suits_exact_gp(self, rows: int) -> bool:
        free = self.learn_scales and (self.latent or self.nugget is None) and not self.local_nugget
        return free and rows <= LARGEST_EXACT_GP and self.mean in ("auto", "subset")

    @property
    def sets_aside_outliers(self) -> bool:
        return not (self.keep_outliers or self.all_fixed)

    @property
    def follows_replicates(self) -> bool:
        """Whether a GP of the spread among copies may take the place of each site's own nugget."""
        options = self.method.inference.get_params()
        told = options.get("nugget_bounds") is not None
        told |= not is_word(options.get("nugget_prior", "auto"), "auto")
        return self.local_nugget and self.open_scaling and not told

    @property
    def seeks_warps(self) -> bool:
        """A kernel object names the columns as they are."""
        return self.warp and self.open_scaling


def check_values(data: Dataset, kept: Flags, settings: Settings) -> None:
    """Refuses the y that the settings cannot model, in the rows that are `kept`."""
    formula, family = settings.formula, settings.observation.family
    clashes = {
        "noise_variance. Give a noisy row a lower sample_weight": data.known_noise is not None,
        "nugget='local'. Leave nugget as 'auto'": settings.local_nugget,
        "a regressor as the mean. Use 'auto' or 'linear'": settings.regressor is not None,
        "a WhiteKernel. Drop it, or give nugget": formula is not None and bool(formula.noise),
    }
    for clash in (
        name for name, holds in clashes.items() if holds and settings.needs_latent_gp(data)
    ):
        own = "censored" if family is None else f"likelihood={family.name!r}"
        raise ValueError(f"{own} clashes with {clash}.")
    settings.observation.check(data, kept)
    if data.censored is not None and data.censored[kept].all():
        raise ValueError(
            "Every value of y is censored, so nothing shows its scale. Give some exact values, or "
            "model which side of the limit a row is on with LocalApproxGPClassifier."
        )


def check_size(method: Method, rows: int, patches: bool) -> None:
    n, search = method.n, method.search
    if min(n, rows) > native.LARGEST_DESIGN:
        raise ValueError(
            f"n={n} is above the limit of {native.LARGEST_DESIGN:,}: each site factors an n by n "
            "matrix. Lower n, or use SubsetGPRegressor for one large GP."
        )
    search.check(searched_rows(n, design_size(n, rows)) if patches else min(n, rows), rows)


def _resolve(name: str, value: Any, base: Any, named: dict[str, type[_T]]) -> _T:
    if isinstance(value, base):
        copy: _T = clone(value)
        return copy
    other = f"an instance of a {base.__name__} subclass"
    return named[check_choice(name, value, ["auto", *named], other)]()


def _check_optional(name: str, value: Any, choices: list[str]) -> str | None:
    return None if value is None else check_choice(name, value, choices, "None")


def _check_observation(params: dict[str, Any]) -> Observation:
    likelihood, bounds = params["likelihood"], params.get("y_bounds")  # older models lack it
    name = _check_optional("y_transform", params["y_transform"], list(TRANSFORMS))
    if bounds is not None:
        low, high = bounds if np.array(bounds, dtype=object).shape == (2,) else (0, 0)
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        if not (isinstance(low, Real) and isinstance(high, Real) and low < high):
            raise ValueError(
                f"y_bounds must be (low, high) with low < high, or None; got {bounds}."
            )
        if not is_word(likelihood, "gaussian") or name == "sqrt":
            raise ValueError("y_bounds needs likelihood='gaussian', and y_transform None or 'log'.")
        ends = max(float(low), 0.0 if name else -np.inf), float(high)
        return (ClippedLogNormal if name else Clipped)(bounds=ends)
    if check_choice("likelihood", likelihood, FAMILIES) == "gaussian":
        return Normal() if name is None else TRANSFORMS[name]()
    if name is not None:
        raise ValueError(f"likelihood={likelihood!r} clashes with y_transform. Leave that as None.")
    return Linked(family=FAMILIES[likelihood]())


def _check_kernel(
    value: Any, columns: int, names: Sequence[str] | None
) -> tuple[str | None, Formula | None]:
    if not isinstance(value, KernelObject):
        name = check_choice("kernel", value, ("auto", *KERNELS), "a kernel object")
        return None if name == "auto" else name, None
    plain = plain_name(value)
    return plain, None if plain else Formula.of(value, columns, names)


def _check_formula(formula: Formula, scaling: str | Floats | None, local_nugget: bool) -> None:
    if scaling is not None and not is_word(scaling, "auto"):
        raise ValueError(
            "A kernel object clashes with that scaling: it has lengthscales of its own, in the "
            "units of X. Set scaling to 'auto' or None."
        )
    if local_nugget and formula.fixes_noise:
        raise ValueError("nugget='local' clashes with a fixed WhiteKernel. Drop one of them.")


def _check_with_categories(scaling: str | Floats | None, mean: str) -> None:
    if mean == "subset" or not (scaling is None or is_word(scaling, "auto")):
        raise ValueError(
            "Categorical columns clash with mean='subset' and with given or 'subset' scaling, "
            "which would measure distances between categories. Leave both as 'auto'."
        )


def _check_mean(value: Any) -> tuple[str, Any]:
    """Its name, and the regressor if it is one."""
    if hasattr(value, "__sklearn_tags__") and not isinstance(value, type) and is_regressor(value):
        return "regressor", value
    names = "auto", "zero", "constant", "subset", "linear"
    return check_choice("mean", value, names, "an instance of a scikit-learn regressor"), None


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
