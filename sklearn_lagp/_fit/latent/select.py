"""Selects the model of a latent GP, by expectation propagation around the Gaussian steps.

Those see only Gaussian pseudo-observations. Tuning the kernel to them alternates with updating them
under the kernel. Once they have settled, the tuning follows the gradient of the true marginal
likelihood.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import partial

from ..._gp.kernel import KERNELS, Kernel
from ..kernel.fisher import tune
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
    settle = partial(pseudo.settle, problem.numbers, problem.ordered.order)
    if not problem.has_much_to_learn:
        settle(problem.ordered.rows.X, problem.starts(settings)[0], MOST_SWEEPS, SETTLED / 100)
        problem = Problem.of(pseudo.dataset(), settings, problem, output=pseudo.output)
        return unlearned(pseudo.dataset(), problem, settings)
    search = StructureSearch(pseudo.dataset(), problem, settings)

    def less_noise(kernel: Kernel) -> Kernel:
        left = kernel.nugget - pseudo.nugget / kernel.variance
        return kernel.with_nugget(max(left, kernel.nugget / 100))

    def alternate(rounds: int) -> None:
        """In tuning, latent noise is part of the nugget, so that a rougher kernel can take it."""
        for _ in range(rounds):
            fit, X = search.fit, search.fit.likelihood.rows.X
            rows = settle(X, less_noise(fit.kernel), _SWEEPS, 0.0)
            if search.baseline is not None:  # the likelihood profiles its coefficients out
                rows = pseudo.rows(X[problem.numbers.labels(len(X))], 0.0)
            known = rows.filled("known_noise") - pseudo.nugget * rows.filled("nugget_share")
            likelihood = fit.likelihood.with_rows(replace(rows, known_noise=known.clip(0)))
            search.fit = tune(likelihood, [fit.kernel], fit.space)
            if search.baseline is not None:
                pseudo.offset = search.fit_baseline().mean(pseudo.data.X)

    alternate(0 if settings.linear else _ROUNDS[0])
    if (baseline := search.run().baseline) is not None:
        pseudo.offset = baseline.mean(pseudo.data.X)
    alternate(_ROUNDS[1] + _ROUNDS[0] * settings.linear)
    search.fit.kernel = less_noise(search.fit.kernel)
    X = search.fit.likelihood.rows.X
    rows = settle(X, search.fit.kernel, MOST_SWEEPS, SETTLED)
    # Bounds tie the level to the variance, and tuning creeps along that ridge. Too small a variance
    # is the worse mistake, as it makes the function beyond them look known. So a wider kernel is
    # taken if it gains what would be expected were it true: half the variance of that gain.
    free = search.fit.space.theta and settings.formula is None
    for _ in range(2 * (free and pseudo.data.censored is not None)):
        trial, wider = copy(pseudo), _widened(search.fit.kernel)
        own = trial.settle(problem.numbers, problem.ordered.order, X, wider, MOST_SWEEPS, SETTLED)
        if (gains := trial.gains_over(pseudo)).sum() <= gains @ gains / 2:
            break
        vars(pseudo).update(vars(trial))
        rows, search.fit.kernel = own, wider
    search.fit.likelihood = search.fit.likelihood.with_rows(rows).with_features(None)
    search.problem = Problem.of(pseudo.dataset(), settings, problem, output=pseudo.output)
    return choose_model(pseudo.dataset(), search, settings, pseudo.losses)
