"""The compiled core. Arrays are C-contiguous float64 or int64; m counts sites and d columns."""

from typing import Any, TypeAlias

from .._types import Floats, Ints

# The core reads these by their attributes, which `TrainingData`, `Sites` and `Term` describe.
_Data: TypeAlias = Any
_Sites: TypeAlias = Any
_Terms: TypeAlias = Any
_Prior = tuple[float, float, float, float]  # low, high, Gamma shape, Gamma rate

HELD_OUT: float  # the squared distance reported for a held-out row
INDEX_LAYOUT: int
KERNELS: tuple[str, ...]
LARGEST_DESIGN: int
LEAST_VARIANCE: float
OUTPUT_SPACING: float  # a point's last column is its output's number times this
SMALLEST_NOISE: float

def supported_levels() -> int:
    """How many of baseline, AVX2 and AVX-512 the processor can run."""

def build_index(X: Floats, /) -> tuple[Ints, Floats, Floats]:
    """The index's order, leaves and boxes."""

def locate(data: _Data, points: Floats, /) -> Ints:
    """A leaf of the index near each point."""

def check(data: _Data, sites: _Sites, rows: Ints | None, lowest: int, /) -> None:
    """Refuses what the routines below would. `rows`, (m, any), count from `lowest`: 0 or -1."""

def nearest(data: _Data, sites: _Sites, k: int, /) -> tuple[Ints, Floats]:
    """Rows and squared distances, (m, k), nearest first."""

def exhaustive(
    data: _Data,
    sites: _Sites,
    n0: int,
    n: int,
    candidates: int,
    criterion: str,
    /,
    extra: Ints | None = None,
) -> Ints:
    """Designs, (m, n), by "alc", "mspe" or "fisher".

    "plain-alc" and "screened-alc" are the two ways to "alc": see Screening in search/alc.hpp.
    `extra`, (m, any), lists further candidates, with -1 for none.
    """

def alc_among(data: _Data, sites: _Sites, n0: int, n: int, candidates: Ints, /) -> Ints:
    """Designs, (m, n): the first n0 `candidates`, then the best by ALC. -1 stands for no row."""

def rays(
    data: _Data,
    sites: _Sites,
    n0: int,
    n: int,
    rays: int,
    snaps: int,
    pool: int,
    /,
    first: Ints | None = None,
) -> Ints:
    """Designs, (m, n), by search along rays; see RayOptions in search/rays.hpp."""

def growing(
    data: _Data,
    sites: _Sites,
    n0: int,
    n: int,
    pool: int,
    rays: int,
    period: int,
    peaks: int,
    each: int,
    /,
    extra: Ints | None = None,
) -> Ints:
    """Designs, (m, n), from a pool that grows along rays; see search/growing.hpp."""

def infer_theta(
    data: _Data, sites: _Sites, design: Ints, prior: _Prior, tolerance: float, /, cubic: bool = True
) -> Floats:
    """The posterior mode of an isotropic theta, (m,)."""

def infer_jointly(
    data: _Data,
    sites: _Sites,
    design: Ints,
    separable: bool,
    theta_prior: _Prior,
    nugget_prior: _Prior | None,
    tolerance: float,
    /,
) -> Floats:
    """The posterior mode of theta (1 or d columns) and the nugget (the last column)."""

def predict(
    data: _Data, sites: _Sites, design: Ints, weights: bool, gradient: bool, /
) -> tuple[Floats, Floats, Floats, Floats, Floats, Any, Any]:
    """Mean, unexplained share, psi, log likelihood, jitter; weights and gradient or None."""

def conditionals(
    terms: _Terms,
    X: Floats,
    y: Floats,
    learned: Floats,
    known: Floats,
    constant_mean: bool,
    rows: Ints,
    design: Ints,
    slopes: bool,
    /,
) -> tuple[Floats, Floats, Any]:
    """Errors and variances (m, 2), kriging weights, and their derivatives (m, 2, any) or None.

    See gp/conditionals.hpp.
    """

def maxmin(X: Floats, count: int, /) -> Ints:
    """The first rows of the max-min order that starts at row 0."""

def correlation(terms: _Terms, points: Floats, centres: Floats, /, factor: int = -1) -> Floats:
    """The sum of the terms between points and centres; or -d/dq of it, for one factor's q."""

def expand(
    terms: _Terms,
    points: Floats,
    centres: Floats,
    beta: Floats,
    root: Floats,
    explained: bool,
    gradient: bool,
    /,
) -> tuple[Floats, Any, Any]:
    """k' beta at each point; |root k|^2 and the gradient, or None."""

# For a `DerivativeKernel`, which the two above also take as `terms`. See bindings/derivatives.hpp.
def derivative_sills(kernel: Any, /) -> Floats: ...
def derivative_traces(kernel: Any, rows: Any, P: Floats, alpha: Floats, /) -> tuple[Any, Any]: ...
def derivative_alc(predictor: Any, sites: Floats, near: Ints, /, *wanted: bool) -> Any: ...
def standardise(X: Floats, centre: Floats, width: Floats, cap: float, grid: float, /) -> None:
    """In place; see model/units.hpp."""

class LastStep:
    """A model's `Calibration` and any `Guards`, read once."""

    def __init__(self, columns: int, calibration: Any, guards: Any, /) -> None: ...
    def __call__(self, fields: Floats, sites: Floats, gradient: Floats | None, /) -> Floats:
        """(4, m): the final mean, latent variance and noise variance; and the jittered share.

        `fields` is as `Blend.sums`. The gradient is set to zero where the guards limit the mean.
        """

class Patch:
    """A solved local GP."""

    def set_constants(self, values: list[float], /) -> None:
        """The fields from kProcess on; see model/finish.hpp."""

def solve_patches(
    data: _Data, sites: _Sites, design: Ints, lines: Floats | None, /
) -> tuple[list[Patch], Floats]:
    """One for each site; and (3, m): psi, log likelihood and jitter. See patches/patch.hpp."""

class Patchwork:
    """A model's data and `Tiling`, read once."""

    def __init__(self, data: _Data, tiling: Any, metric: Floats, /) -> None: ...

class Blend:
    """The cells of a batch of sites, and the sums over their patches."""

    count: int  # of the sites that it has room for; they are the first
    sums: Floats  # (fields, count): see Field in model/finish.hpp
    gradient: Any  # (count, d), or None

    def __init__(
        self, work: Patchwork, sites: Floats, variance: bool, gradient: bool, apart: bool, /
    ) -> None:
        """With `apart`, a cell is listed once for each of its sites."""

    def keys(self) -> list[bytes]:
        """Each cell's low and high end on each axis, as float64."""

    def pairs(self) -> tuple[Ints, Ints, Floats]:
        """The cell, site and weight of each pair, cell by cell."""

    def rows(self, cells: list[int], /) -> Ints:
        """The training rows in each of these cells or its margin, with -1 for none."""

    def add(self, patches: list[Patch], /) -> None:
        """Adds the patches of the next cells to the sums."""
