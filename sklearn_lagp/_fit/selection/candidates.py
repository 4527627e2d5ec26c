"""The few ways to predict under a tuned kernel, among which the hold-out chooses."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._gp.kernel import KERNELS, Kernel
from ..._parallel import thread_map
from ..._predictors.pointwise import ExactPredictor, GlobalPredictor
from ..._trends import ExactTrend, SparseTrend
from ..._types import Floats, Ints
from ..assemble import Candidate
from ..kernel.fisher import Fit, evaluate, tune
from ..kernel.likelihood import Likelihood
from ..kernel.low_rank import LowRankLikelihood
from ..kernel.ordering import OrderedRows
from ..kernel.search import (
    DEFAULT_SMOOTHNESS,
    best_smoothness,
    isotropic_unless_it_pays,
    with_smoothness,
)
from ..kernel.vecchia import DESIGN, VecchiaLikelihood
from ..level import NO_SIGNAL
from ..settings import LARGEST_EXACT_GP, Settings

_INDUCING = (400, 750)  # ten for each row of a design, so that it costs in step with the local GPs
TREND_ROWS = (10_000, 30_000, 100_000)  # without noise; and under it, the range of a tenth
_LOW_RANK_ROWS, _RESIDUAL_ROWS = 4000, 800  # that are scored in tuning a trend, and what it leaves
_NOISY = 0.65  # the share of a prediction's variance above which only many rows can show a kernel
_ROUNDING = 1e-10  # a noise variance that only keeps the matrices factorable
_SCREENED = 0.15  # if four times the rows lower the log variance by less, a trend cannot help
_WIDEST_THETA_RATIO = 1000.0  # within this of the least theta, a column still has a gradient
_NOISE_FLOOR = 1e-4  # the nugget of the rougher candidate


def inducing_count(n: int, rows: int) -> int:
    """Just beyond the largest exact GP nearly every row is one, so that accuracy does not jump."""
    beyond = LARGEST_EXACT_GP**3 / rows**2 * (rows > LARGEST_EXACT_GP)
    return int(max(np.clip(10 * n, *_INDUCING), beyond))


def _global_fit(fit: Fit, likelihood: Likelihood, smoothest: bool) -> Fit:
    """The kernel of y, tuned again for a GP that sees the whole region at once."""
    kernel = fit.kernel
    if fit.space.separable:  # a column whose lengthscale has run off cannot come back unaided
        excess = kernel.theta / kernel.theta.min() / _WIDEST_THETA_RATIO
        kernel = kernel.rescaled(np.sqrt(np.maximum(excess, 1)))
    start = evaluate(replace(likelihood, constant_mean=False), kernel, fit.space, False)
    for f in [kernel.factors.index(each) for each, _ in kernel.smooth_factors() if smoothest]:
        if kernel.factors[f].kernel != KERNELS[-1]:
            start = with_smoothness(start, f, KERNELS[-1])
    return tune(start.likelihood, [start.kernel], fit.space)


def exact_gp(fit: Fit, ordered: OrderedRows, settings: Settings) -> tuple[Candidate, Fit]:
    """Also its own fit, which is to the exact likelihood."""
    if isinstance(fit.likelihood, VecchiaLikelihood):
        first = _global_fit(fit, ordered.exact(), smoothest=False)
        first = best_smoothness(first) if settings.any_smoothness else first
        fit = tune(ordered.exact(LARGEST_EXACT_GP), [fit.kernel, first.kernel], fit.space)
    trend = ExactTrend.condition(fit.kernel, ordered.rows)
    residuals = trend.residuals(ordered.rows)
    return Candidate(fit.kernel, trend, residuals, ExactPredictor, fit.likelihood.scored), fit


def _local(kernel: Kernel, ordered: OrderedRows, scored: Ints | None = None) -> Candidate:
    """The likelihood does not see the designs' levels. If those hold most of y's variance, the
    kernel cannot say how they fade, and so each site keeps its own.
    """
    total = kernel.variance * (kernel.sill + kernel.noise(ordered.rows).mean())
    lasting = ordered.centred and total < ordered.rows.y.var() / 2
    return Candidate(kernel, scored=scored, local_level=bool(lasting))


def _local_gps(fit: Fit, ordered: OrderedRows) -> list[Candidate]:
    """Under the kernel of y; and under one tuned to the finest scale, where most sites lie.

    If that kernel does not pay its penalty at all, the other one has next to no signal instead.
    """
    kernel, candidates = fit.kernel, [_local(fit.kernel, ordered)]
    learned = fit.space.separable or fit.space.has_prior  # the scales may have been tied since
    if not (isinstance(fit.likelihood, VecchiaLikelihood) and learned):
        return candidates
    if fit.space.nugget:
        noise = kernel.with_nugget(NO_SIGNAL * kernel.sill)
        noise = noise.with_variance(1 / NO_SIGNAL / kernel.sill)
        plain = evaluate(fit.likelihood, noise, fit.space, with_derivatives=False)
        if fit.loss >= plain.loss_to_beat(fit.size):
            return [Candidate(plain.kernel), *candidates]
    fine = tune(ordered.likelihood(finest=True), [kernel], fit.space)
    return [*candidates, _local(fine.kernel, ordered, fine.likelihood.scored)]


def _rougher(fit: Fit, ordered: OrderedRows) -> list[Candidate]:
    """A plain rival to a smooth kernel, which can match lines exactly and swing between them."""
    kernel, space = fit.kernel, fit.space
    quiet = kernel.nugget * max(kernel.variance, 1) < _NOISE_FLOOR and not space.known_noise
    if not (quiet and space.nugget and kernel.name in KERNELS[2:]):
        return []
    start = Kernel.single(DEFAULT_SMOOTHNESS, kernel.theta, _NOISE_FLOOR)
    return [_local(tune(fit.likelihood, [start], replace(space, nugget=False)).kernel, ordered)]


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


def _with_trend(fit: Fit, ordered: OrderedRows, settings: Settings) -> list[Candidate]:
    """A sparse GP with local GPs on its residuals, and under noise the same alone."""
    rows, noisy = ordered.rows, is_noisy(fit)
    noisy &= fit.kernel.nugget * fit.kernel.variance > _ROUNDING or fit.space.known_noise
    likelihood = ordered.exact(theta=fit.kernel.theta)
    if noisy:
        first = ordered.tuning[: ordered.enough(_LOW_RANK_ROWS)]
        likelihood = LowRankLikelihood.of(rows, first, fit.kernel, ordered.latent)
    broad = _global_fit(fit, likelihood, settings.any_smoothness)
    kernel = (isotropic_unless_it_pays(broad) if noisy and settings.open_scaling else broad).kernel
    count = np.clip(len(rows.y) // 10, *TREND_ROWS[1:]) if noisy else TREND_ROWS[0]
    centres = inducing_count(settings.method.n, len(rows.y))
    trend = SparseTrend.condition(kernel, rows, ordered.order[:count], centres, settings.latent)
    if settings.local_nugget:
        trend = trend.reweighted(rows, np.random.default_rng(0))
    residuals = trend.residuals(rows)
    left = replace(ordered, rows=rows.with_y(residuals), constant_mean=False, centred=False)
    starts = _starts_for(residuals, fit, settings.any_smoothness)
    local = tune(left.likelihood(_RESIDUAL_ROWS, not ordered.gaps), starts, fit.space)
    if settings.any_smoothness and len(local.kernel.factors) == 1 and local.kernel.nugget < 10:
        local = best_smoothness(local)
    scored = np.append(likelihood.scored, local.likelihood.scored)
    both, alone = Candidate(local.kernel, trend, residuals, scored=scored), []
    if noisy and (fit.space.nugget or settings.latent) and settings.formula is None:
        noise = fit.kernel.with_terms(kernel.terms)
        alone = [Candidate(noise, trend, residuals, GlobalPredictor, likelihood.scored)]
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
    starts = [kernel.with_variance(variance)]
    if space.nugget:
        nuggets = max(kernel.nugget, 1e-6), max(noise / variance, 1e-6)
        starts = [starts[0].with_nugget(nugget) for nugget in nuggets]
    return [start.rescaled(shorter) for start in starts for shorter in (1, 3, 9)]


def candidates_of(
    fit: Fit, ordered: OrderedRows, settings: Settings
) -> tuple[list[Candidate], Fit]:
    """The plainest first, as far as the settings allow. Also the fit of any exact GP, or `fit`."""
    count, makers, exact, own = len(ordered.rows.y), [], [], fit
    if settings.suits_exact_gp(count):
        candidate, own = exact_gp(fit, ordered, settings)
        # Without gaps, local GPs cannot beat it; and too few rows cannot show that they do.
        if own is fit or settings.mean == "subset" or not ordered.gaps:
            return [candidate], own
        exact = [candidate]
    if settings.mean != "subset":
        rival = ordered.gaps and settings.any_smoothness and settings.is_numeric
        makers += [partial(_rougher, fit, ordered)] * rival + [partial(_local_gps, fit, ordered)]
    enough = count > LARGEST_EXACT_GP // (5 if settings.local_nugget else 1)
    if settings.mean == "subset" or (settings.mean == "auto" and enough and far_rows_help(fit)):
        makers.append(partial(_with_trend, fit, ordered, settings))
    return [each for made in thread_map(lambda make: make(), makers) for each in made] + exact, own
