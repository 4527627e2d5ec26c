"""Selects the model of a latent GP, by expectation propagation around the Gaussian steps.

Those see only Gaussian pseudo-observations. Tuning the kernel to them alternates with updating them
under the kernel. Once they have settled, the tuning follows the gradient of the true marginal
likelihood.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace

from ..._gp.kernel import KERNELS, Kernel
from ..kernel.fisher import Fit, evaluate, tune
from ..kernel.search import with_second_scale
from ..problem import Problem
from ..selection.select import Selection, choose_model, unlearned
from ..settings import Settings
from ..structure.search import StructureSearch
from .propagation import SETTLED, PseudoObservations

_ROUNDS = (3, 2)  # of tuning: before the search for structure, and after it
_SWEEPS = 2  # in each round, since the next kernel will move the pseudo-observations again
MOST_SWEEPS = 40  # at the end
_WIDER = 9.0  # a step in the variance that tuning would not take by itself


def _widened(kernel: Kernel) -> Kernel:
    """With more variance at longer ranges, so that near values differ much as they did."""
    longer = _WIDER ** (1 / (2 * KERNELS.index(kernel.name) + 1))
    wider = kernel.with_variance(_WIDER * kernel.variance).with_nugget(kernel.nugget / _WIDER)
    return wider.rescaled(1 / longer)


def select_latent_model(pseudo: PseudoObservations, settings: Settings) -> Selection:
    """As `select_model`. It leaves the pseudo-observations as they were at the end."""
    problem = Problem.of(pseudo.dataset(), settings, output=pseudo.output)
    places = problem.numbers, problem.ordered.order
    if not problem.has_much_to_learn:
        kernel = problem.starts(settings)[0]
        pseudo.settle(*places, problem.ordered.rows.X, kernel, MOST_SWEEPS, SETTLED / 100)
        problem = Problem.of(pseudo.dataset(), settings, problem, output=pseudo.output)
        return unlearned(pseudo.dataset(), problem, settings)
    search = StructureSearch(pseudo.dataset(), problem, settings)

    def less_noise(own: PseudoObservations, kernel: Kernel) -> Kernel:
        left = kernel.nugget - own.nugget / kernel.variance
        return kernel.with_nugget(max(left, kernel.nugget / 100))

    def alternate(own: PseudoObservations, fit: Fit, rounds: int) -> Fit:
        """In tuning, latent noise is part of the nugget, so that a rougher kernel can take it."""
        for _ in range(rounds):
            X = fit.likelihood.rows.X
            rows = own.settle(*places, X, less_noise(own, fit.kernel), _SWEEPS, 0.0)
            if search.baseline is not None:  # the likelihood profiles its coefficients out
                rows = own.rows(X[problem.numbers.labels(len(X))], 0.0)
            known = rows.filled("known_noise") - own.nugget * rows.filled("nugget_share")
            likelihood = fit.likelihood.with_rows(replace(rows, known_noise=known.clip(0)))
            search.fit = fit = tune(likelihood, [fit.kernel], fit.space)
            if search.baseline is not None:
                own.offset = search.fit_baseline().mean(own.data.X)
        return fit

    def takes_over(rival: PseudoObservations, kernel: Kernel, added: float = 0) -> bool:
        """If its cavities predict the rows better, by a standard error and Schwarz's penalty."""
        rival.settle(*places, X, kernel, MOST_SWEEPS, SETTLED)
        gains = rival.gains_over(pseudo)
        if wins := gains.sum() > (gains @ gains) ** 0.5 + added * fit.likelihood.penalty:
            vars(pseudo).update(vars(rival))
        return bool(wins)

    alternate(pseudo, search.fit, 0 if settings.linear else _ROUNDS[0])
    if (baseline := search.run().baseline) is not None:
        pseudo.offset = baseline.mean(pseudo.data.X)
    fit = alternate(pseudo, search.fit, _ROUNDS[1] + _ROUNDS[0] * settings.linear)
    kernel, X = less_noise(pseudo, fit.kernel), fit.likelihood.rows.X
    pseudo.settle(*places, X, kernel, MOST_SWEEPS, SETTLED)
    # Pseudo-observations favour the model that made them, so a rival must make its own. In the
    # first, a shorter term takes the place of the latent noise.
    if pseudo.nugget and settings.seeks_terms and baseline is None and len(kernel.terms) == 1:
        quiet = evaluate(fit.likelihood, kernel, replace(fit.space, nugget=False))
        if (finer := with_second_scale(quiet)) is not quiet:
            rival = copy(pseudo)
            rival.family = pseudo.family.with_noise(pseudo.family.noise / _WIDER)
            finer = alternate(rival, replace(finer, space=fit.space), _ROUNDS[1])
            if takes_over(rival, own := less_noise(rival, finer.kernel), finer.size - fit.size):
                fit, kernel = finer, own
    # Bounds tie the level to the variance, and tuning creeps along that ridge. Too small a variance
    # is the worse mistake, as it makes the function beyond them look known.
    every_row = X[problem.numbers.labels(len(X))]
    if pseudo.data.censored is not None and fit.space.theta and settings.formula is None:
        for _ in range(2):
            if not takes_over(copy(pseudo), wider := _widened(kernel)):
                break
            kernel = wider
        if not settings.observation.bounds:
            pseudo.measure_extrapolation(kernel, every_row)
    rows = pseudo.rows(every_row, pseudo.offset)
    likelihood = fit.likelihood.with_rows(rows).with_features(None)
    search.fit = replace(fit, kernel=kernel, likelihood=likelihood)
    search.problem = Problem.of(pseudo.dataset(), settings, problem, output=pseudo.output)
    return choose_model(pseudo.dataset(), search, settings, pseudo.losses)
