"""Fits the latent GP of a response that is not Gaussian, by expectation propagation.

The learner sees only Gaussian pseudo-observations. Tuning the kernel to them alternates with
updating them under the kernel. Once they have settled, the tuning follows the gradient of the true
marginal likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._gp.kernel import Kernel
from .._inputs.replicates import Observations
from .._learning.cavities import cavities_of
from .._learning.fisher import Fit, tune
from .._learning.ordering import OrderedRows
from .._learning.propagation import SETTLED, PseudoObservations
from .._learning.settings import Settings
from .._likelihoods import FAMILIES, Responses
from .._parallel import Dispatcher
from .._structure.search import Structure
from .._types import Flags, Floats, Ints
from .columns import OutputColumn
from .model_selection import SelectedModel, finish, start, unlearned
from .problem import FEWEST_ROWS, Problem, ScaledProblem
from .progress import Report

_ROUNDS = (3, 2)  # of tuning: before the search for structure, and after it
_SWEEPS = 2  # in each round, since the next kernel will move the pseudo-observations again
MOST_SWEEPS = 40  # at the end
_JITTER = 1e-8  # the kernel's nugget, if the pseudo-observations hold all the noise


@dataclass
class _Propagation:
    """The state of expectation propagation, which lasts from one tuned kernel to the next."""

    found: PseudoObservations
    scaled: ScaledProblem
    nugget: float | None  # as the user gave it
    report: Report
    offset: Floats | float = 0.0  # any baseline, at each row
    sweeps: int = 0

    def settle(self, X: Floats, kernel: Kernel, most: int, tolerance: float) -> Observations:
        """Under the kernel, in whose coordinates `X` holds the distinct rows. Returns those."""
        found, order, offset = self.found, self.scaled.ordered.order, self.offset
        labels, sample = self.scaled.numbers.labels(len(X)), self.scaled.training_rows(order)
        if len(labels) > len(X):  # every copy of a row shows the dispersion
            X, sample = X[labels], np.random.default_rng(0).permutation(len(labels))
        cavity = None
        if self.nugget is not None:
            found = found.with_noise(self.nugget * kernel.variance)
        if self.scaled.centred:
            found = found.recentred(kernel.variance * kernel.sill, offset, sample)
        losses = partial(found.losses, offset)

        def loss(rows: Ints, moments: Floats) -> float:
            return float(losses(self.scaled.training_rows(rows), moments).sum())

        cavities = cavities_of(kernel, rows := found.rows(X, offset), order, loss)
        for sweep in range(most):
            self.sweeps += 1
            self.report(f"kernel and structure: sweep {self.sweeps}")
            last, cavity = cavity, found.cavities(cavities, rows, labels, offset)
            if sweep == 1 and len(labels) >= FEWEST_ROWS and np.ptp(found.data.y) > 0:
                found = found.with_best_dispersion(cavity, sample, final=tolerance > 0)
            found = found.swept(cavity, last)
            rows = found.rows(X, offset)
            if sweep > 1 and found.change < tolerance:
                break
        self.found = found
        return rows

    def tuned(self, fit: Fit, rounds: int) -> Fit:
        for _ in range(rounds):
            rows = self.settle(fit.likelihood.rows.X, fit.kernel, _SWEEPS, 0.0)
            fit = tune(replace(fit.likelihood, rows=rows), [fit.kernel], fit.space)
        return fit

    def tuned_with_baseline(
        self, found: Structure, ordered: OrderedRows, X: Floats, rounds: int
    ) -> Structure:
        """As `tuned`, and refits the baseline too. `X` has every row, in the user's units."""
        fit, baseline, Z = found.fit, found.baseline, found.fit.likelihood.rows.X
        assert baseline is not None
        for _ in range(rounds):
            self.offset = baseline.mean(X)
            self.settle(Z, fit.kernel, _SWEEPS, 0.0)
            rows = self.found.rows(Z[self.scaled.numbers.labels(len(Z))], 0.0)
            fit = tune(replace(fit.likelihood, rows=rows), [fit.kernel], fit.space)
            width = self.found.output.width
            baseline = found.regressors.baseline(fit, replace(ordered, rows=rows), width)
        self.offset = baseline.mean(X)
        return replace(found, fit=fit, baseline=baseline)


def check_latent(settings: Settings, column: OutputColumn, kept: Flags) -> None:
    """Refuses what cannot be modelled through pseudo-observations."""
    gaussian, (y, noise, _, side) = settings.likelihood == "gaussian", column
    formula = settings.formula
    clashes = {
        "noise_variance. Give a noisy row a lower sample_weight": noise is not None,
        "nugget='local'. Leave nugget as 'auto'": settings.local_nugget,
        "a regressor as the mean. Use 'auto' or 'linear'": settings.regressor is not None,
        "a WhiteKernel. Drop it, or give nugget": formula is not None and bool(formula.noise),
        "censored, which needs likelihood='gaussian'": side is not None and not gaussian,
        "y_transform. Leave that as None": settings.transform is not None and not gaussian,
    }
    for clash in (name for name, found in clashes.items() if found):
        own = "censored" if gaussian else f"likelihood={settings.likelihood!r}"
        raise ValueError(f"{own} clashes with {clash}.")
    FAMILIES[settings.likelihood]().check(y, kept)
    if side is not None and side[kept].all():
        raise ValueError(
            "Every value of y is censored, so nothing shows its scale. Give some exact values, or "
            "model which side of the limit a row is on with LocalApproxGPClassifier."
        )


def select_latent_model(
    problem: Problem, side: Floats | None, dispatcher: Dispatcher, report: Report
) -> tuple[Problem, SelectedModel, PseudoObservations]:
    """As `select_model`. Also the last pseudo-observations, and the problem they make."""
    settings, data = problem.settings, Responses.of(problem.y, problem.weight, side)
    found = PseudoObservations.first(data, FAMILIES[settings.likelihood], settings.mean != "zero")
    # While the dispersion is too small, a nugget takes up the rest. A rough kernel would keep it.
    # Latent noise is a nugget already.
    open_noise = settings.nugget is None and set(found.learned) - {"noise"}
    plain = replace(settings, latent=True, nugget=None if open_noise else _JITTER)

    def of(found: PseudoObservations, offset: Floats | float = 0.0) -> Problem:
        rows = problem.X, found.values, found.variances, None, problem.groups
        return Problem(*rows, plain, found.output, partial(found.losses, offset))

    scaled = of(found).scaled(found.values)
    state = _Propagation(found, scaled, settings.nugget, report)
    if not of(found).has_much_to_learn(scaled):
        state.settle(scaled.ordered.rows.X, scaled.starts(plain)[0], MOST_SWEEPS, SETTLED / 100)
        last = of(state.found)
        return last, unlearned(last, last.scaled(last.y, scaled)), state.found

    search, first = start(of(found), scaled)
    fit = state.tuned(first.fit, _ROUNDS[0]) if not settings.linear else first.fit
    rows = fit.likelihood.rows
    search = replace(search, ordered=replace(search.ordered, rows=rows))
    structure = search.run(first._replace(fit=fit, ordered=replace(first.ordered, rows=rows)))
    if structure.baseline is None:
        structure = replace(structure, fit=state.tuned(structure.fit, _ROUNDS[1]))
    else:
        rounds = _ROUNDS[1] + _ROUNDS[0] * settings.linear
        structure = state.tuned_with_baseline(structure, first.ordered, problem.X, rounds)
    fit = structure.fit
    rows = state.settle(fit.likelihood.rows.X, fit.kernel, MOST_SWEEPS, SETTLED)
    fit = replace(fit, likelihood=replace(fit.likelihood, rows=rows, features=None))
    last = of(state.found, state.offset)
    scaled = last.scaled(last.y, scaled)
    return last, finish(last, scaled, replace(structure, fit=fit), dispatcher, report), state.found
