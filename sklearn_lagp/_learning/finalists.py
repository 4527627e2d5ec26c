"""The few ways to predict under a tuned kernel, among which the hold-out chooses."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._gp.kernel import KERNELS, Kernel
from .._trends import ExactTrend, NoTrend, SparseTrend, Trend
from .._types import Floats, Ints
from .fisher import Fit, evaluate, tune
from .kernel_search import best_smoothness, with_smoothness
from .likelihood import Likelihood
from .low_rank import LowRankLikelihood
from .ordering import OrderedRows
from .settings import LARGEST_EXACT_GP, Settings
from .vecchia import DESIGN, VecchiaLikelihood

_CENTRES = (400, 750)  # ten for each row of a design, so that it costs in step with the local GPs
TREND_ROWS = (10_000, 30_000, 100_000)  # without noise; and under it, the range of a tenth
_LOW_RANK_ROWS, _RESIDUAL_ROWS = 4000, 800  # that are scored in tuning a trend, and what it leaves
_NOISY = 0.65  # the share of a prediction's variance above which only many rows can show a kernel
_ROUNDING = 1e-10  # a noise variance that only keeps the matrices factorable
_SCREENED = 0.1  # if four times the rows lower the log variance by less, a trend cannot help
_WIDEST_THETA_RATIO = 1000.0  # within this of the least theta, a column still has a gradient
_NO_SIGNAL = 1e3  # the nugget of the plainest finalist
_ONLY_NOISE = 1e6  # the nugget of local models that just measure the noise that a trend leaves


@dataclass(frozen=True, eq=False)
class Finalist:
    """A candidate model: a global trend, or none, and a kernel for local GPs on its residuals."""

    kernel: Kernel  # of the local GPs
    trend: Trend = field(default_factory=NoTrend)
    residuals: Floats | None = None  # of the trend
    trend_alone: bool = False
    scored: Ints | None = None  # rows that tuned it, beyond those that tuned the kernel of y


def centre_count(n: int, rows: int) -> int:
    """Just beyond the largest exact GP nearly every row is one, so that accuracy does not jump."""
    beyond = LARGEST_EXACT_GP**3 / rows**2 * (rows > LARGEST_EXACT_GP)
    return int(max(np.clip(10 * n, *_CENTRES), beyond))


def _alone(kernel: Kernel, trend: Trend, residuals: Floats, scored: Ints) -> Finalist:
    """Tells the local models that the trend leaves only noise, so that they just measure it."""
    nugget = _ONLY_NOISE * kernel.sill
    local = replace(
        kernel, nugget=nugget, variance=max(kernel.variance * kernel.nugget / nugget, 1e-100)
    )
    return Finalist(local, trend, residuals, True, scored)


def _global_fit(fit: Fit, likelihood: Likelihood, smoothest: bool) -> Fit:
    """The kernel of y, tuned again for a GP that sees the whole region at once."""
    kernel = fit.kernel
    if fit.space.separable:  # a column whose lengthscale has run off cannot come back unaided
        excess = kernel.theta / kernel.theta.min() / _WIDEST_THETA_RATIO
        kernel = kernel.rescaled(np.sqrt(np.maximum(excess, 1)))
    start = evaluate(replace(likelihood, constant_mean=False), kernel, fit.space, False)
    for f in [kernel.factors.index(each) for each, _ in kernel.smooth_factors() if smoothest]:
        start = (
            start
            if kernel.factors[f].kernel == KERNELS[-1]
            else with_smoothness(start, f, KERNELS[-1])
        )
    return tune(start.likelihood, [start.kernel], fit.space)


def exact_gp(fit: Fit, ordered: OrderedRows, settings: Settings) -> tuple[Finalist, Fit]:
    """Also its own fit, which is to the exact likelihood."""
    if isinstance(fit.likelihood, VecchiaLikelihood):
        first = _global_fit(fit, ordered.exact(), smoothest=False)
        first = best_smoothness(first) if settings.any_smoothness else first
        fit = tune(ordered.exact(LARGEST_EXACT_GP), [fit.kernel, first.kernel], fit.space)
    trend = ExactTrend.condition(fit.kernel, ordered.rows)
    residuals = ordered.rows.y - trend.mean(ordered.rows.X)
    return _alone(fit.kernel, trend, residuals, fit.likelihood.scored), fit


def local_gps(fit: Fit, ordered: OrderedRows) -> list[Finalist]:
    """Under the kernel of y; and under one tuned to the finest scale, where most sites lie.

    If that kernel does not pay its penalty at all, the other one has next to no signal instead.
    """
    kernel, found = fit.kernel, [Finalist(fit.kernel)]
    if not (isinstance(fit.likelihood, VecchiaLikelihood) and fit.space.separable):
        return found
    if fit.space.nugget:
        noise = replace(
            kernel, nugget=_NO_SIGNAL * kernel.sill, variance=1 / _NO_SIGNAL / kernel.sill
        )
        plain = evaluate(fit.likelihood, noise, fit.space, with_derivatives=False)
        if fit.loss >= plain.loss_to_beat(fit.size):
            return [Finalist(plain.kernel), *found]
    fine = tune(ordered.likelihood(finest=True), [kernel], fit.space)
    return [*found, Finalist(fine.kernel, scored=fine.likelihood.scored)]


def _noise_share(fit: Fit) -> float:
    """Of the variance of the errors at the last scored rows."""
    if not isinstance(fit.likelihood, VecchiaLikelihood):
        return 0.0
    latent, noise = (each[-100:] for each in fit.likelihood.latent_variances(fit.kernel))
    return float(np.mean(noise / (latent + noise)))


def is_noisy(fit: Fit) -> bool:
    return _noise_share(fit) > _NOISY


def far_rows_help(fit: Fit) -> bool:
    """Whether the noise is heavy, or much larger designs would leave clearly less variance."""
    if not isinstance(fit.likelihood, VecchiaLikelihood) or is_noisy(fit):
        return True
    sizes = (fit.likelihood.thinned(8, size) for size in (DESIGN + 8, 4 * DESIGN))
    small, large = (each.latent_variances(fit.kernel)[0] for each in sizes)
    return bool(np.mean(np.log(small / large)) > _SCREENED)


def trend_finalists(fit: Fit, ordered: OrderedRows, settings: Settings) -> list[Finalist]:
    """A sparse GP with local GPs on its residuals, and under noise the same alone."""
    rows, noisy = ordered.rows, is_noisy(fit)
    noisy &= fit.kernel.nugget * fit.kernel.variance > _ROUNDING or fit.space.known_noise
    likelihood = ordered.exact(theta=fit.kernel.theta)
    if noisy:
        likelihood = LowRankLikelihood.of(
            rows, ordered.tuning[: ordered.enough(_LOW_RANK_ROWS)], fit.kernel
        )
    kernel = _global_fit(fit, likelihood, settings.any_smoothness).kernel
    count = np.clip(len(rows.y) // 10, *TREND_ROWS[1:]) if noisy else TREND_ROWS[0]
    centres = centre_count(settings.n, len(rows.y))
    trend = SparseTrend.condition(kernel, rows, ordered.order[:count], centres, settings.latent)
    if settings.local_nugget:
        trend = trend.reweighted(rows, np.random.default_rng(0))
    residuals = rows.y - trend.mean(rows.X)
    left = replace(ordered, rows=replace(rows, y=residuals), constant_mean=False)
    starts = _starts_for(residuals, fit, settings.any_smoothness)
    local = tune(left.likelihood(_RESIDUAL_ROWS, not ordered.voids), starts, fit.space)
    if settings.any_smoothness and len(local.kernel.factors) == 1 and local.kernel.nugget < 10:
        local = best_smoothness(local)
    scored = np.append(likelihood.scored, local.likelihood.scored)
    both, alone = Finalist(local.kernel, trend, residuals, False, scored), []
    if noisy and (fit.space.nugget or settings.latent) and settings.formula is None:
        noise = replace(fit.kernel, terms=kernel.terms)
        alone = [_alone(noise, trend, residuals, likelihood.scored)]
    return [both, *alone]


def _starts_for(residuals: Floats, fit: Fit, any_smoothness: bool) -> list[Kernel]:
    """The kernel of y at shorter lengths, with its own nugget and with its own noise variance."""
    kernel, space = fit.kernel, fit.space
    if not space.theta:
        return [kernel]
    if any_smoothness and len(kernel.factors) == 1 and kernel.name == KERNELS[-1]:
        kernel = Kernel.single(KERNELS[-3], kernel.theta, kernel.nugget, kernel.variance)
    noise = kernel.nugget * kernel.variance
    variance = max(float(np.var(residuals)) - noise, noise / 10, 1e-30) / kernel.sill
    starts = [replace(kernel, variance=variance)]
    if space.nugget:
        nuggets = max(kernel.nugget, 1e-6), max(noise / variance, 1e-6)
        starts = [replace(starts[0], nugget=nugget) for nugget in nuggets]
    return [start.rescaled(shorter) for start in starts for shorter in (1, 3, 9)]


def finalists_of(fit: Fit, ordered: OrderedRows, settings: Settings) -> tuple[list[Finalist], Fit]:
    """The plainest first, as far as the settings allow. Also the fit of any exact GP, or `fit`."""
    count, found, exact, own = len(ordered.rows.y), [], [], fit
    if settings.suits_exact_gp(count):
        finalist, own = exact_gp(fit, ordered, settings)
        # Without voids, local GPs cannot beat it; and too few rows cannot show that they do.
        if own is fit or settings.mean == "subset" or not ordered.voids:
            return [finalist], own
        exact = [finalist]
    if settings.mean != "subset":
        found += local_gps(fit, ordered)
    enough = count > LARGEST_EXACT_GP // (5 if settings.local_nugget else 1)
    if settings.mean == "subset" or (settings.mean == "auto" and enough and far_rows_help(fit)):
        found += trend_finalists(fit, ordered, settings)
    return found + exact, own
