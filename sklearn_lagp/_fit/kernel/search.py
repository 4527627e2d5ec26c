"""Proposes kernels: first guesses, other smoothness, more terms and fewer."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from ..._core import native
from ..._data.units import column_spread
from ..._gp.data import Sites, TrainingData
from ..._gp.kernel import KERNELS, Kernel
from ..._gp.terms import SAME, Factor, Term
from ..._parallel import thread_map
from ..._types import Floats, Ints
from .exact import ExactLikelihood
from .fisher import Fit, evaluate, tune
from .vecchia import VecchiaLikelihood

DEFAULT_SMOOTHNESS = "matern32"  # stands where the data cannot choose a smoothness
_NUGGETS = (0.03, 3.0)  # to start from: little noise, and mostly noise
THETA_SPACING = 16.0  # the ratio of two thetas that tuning can tell apart from the start
_SAMPLE = 20_000  # rows enough to show a column's steps
_PAIRED, _NEIGHBOURS = 8, 4  # columns whose pairs are compared, and by how many rows around each


def first_guesses(X: Floats, name: str, nugget: float | None, separable: bool) -> list[Kernel]:
    """Thetas from the rows' squared extent downward: long ones write fine detail off as noise.

    If values repeat, one more is a few steps long in such columns, and one is under a step long in
    the finest of them alone. Else the nearest rows never show that rows of one value go together.
    """
    varying = X.min(axis=0) < X.max(axis=0)
    squares = np.sum(column_spread(X)[1][varying] ** 2) if varying.any() else 1.0
    extent, noise = np.full(X.shape[1], np.clip(squares, 1e-200, 1e200)), _NUGGETS[0]
    thetas = [extent / THETA_SPACING**k for k in range(3)]
    if separable:
        sample = X[np.random.default_rng(0).choice(len(X), min(len(X), _SAMPLE), replace=False)]
        steps = [np.diff(np.unique(x)) for x in sample.T]
        few = [3 * np.median(each) if 0 < len(each) < len(sample) / 2 else np.inf for each in steps]
        thetas += [np.minimum(extent, np.square(few))] * bool((np.square(few) < extent).any())
        if len(thetas) > 3:
            finest = np.argmin(np.square(few) / extent)
            thetas.append(extent.copy())
            thetas[-1][finest] = few[finest] ** 2 / THETA_SPACING
    starts = [Kernel.single(name, theta, noise if nugget is None else nugget) for theta in thetas]
    noisy = Kernel.single(name, extent, _NUGGETS[1], 1 / (1 + _NUGGETS[1]))
    return starts + [noisy] * (nugget is None)


def with_smoothness(fit: Fit, f: int, name: str) -> Fit:
    """With another smoothness for factor `f` and its copies, at a rough guess of their lengths."""
    old, best = fit.kernel.factors[f], None
    by = 4.0 if KERNELS.index(name) > KERNELS.index(old.kernel) else 1 / 4  # smoother is shorter
    for power in range(8 if fit.space.theta else 1):
        new = Factor(name, old.ratio * by**power)
        swap = {each: new if each.identity == old.identity else each for each in fit.kernel.factors}
        terms = [Term(t.share, tuple(map(swap.__getitem__, t.factors))) for t in fit.kernel.terms]
        trial = evaluate(fit.likelihood, fit.kernel.with_terms(terms), fit.space, False)
        if best is not None and trial.loss >= best.loss:
            break
        best = trial
    assert best is not None
    return best


def best_smoothness(fit: Fit, first: int = 0) -> Fit:
    """For each factor from the `first`, walks to smoother kernels while they gain, or else rougher.

    Too rough a kernel costs less than too smooth a one, so the smoother has a price.
    """

    def walk(fit: Fit, f: int, names: list[str], price: float) -> Fit:
        for name in names:
            beat = fit.loss - price
            trial = tune(fit.likelihood, [with_smoothness(fit, f, name).kernel], fit.space, beat)
            if trial.loss >= beat:
                break
            fit = trial
        return fit

    factors, spare = fit.kernel.factors, KERNELS[-2]  # it is too like the last to be tried at once
    for f in [factors.index(factor) for factor, _ in fit.kernel.smooth_factors()[first:]]:
        place, price = KERNELS.index(factors[f].kernel), fit.likelihood.penalty / 2
        best = walk(fit, f, [name for name in KERNELS[place + 1 :] if name != spare], 0.0)
        if best.kernel.factors[f].kernel == KERNELS[-3] and best.loss < fit.loss_to_beat(10):
            best = walk(best, f, [spare], 0.0)
        if best.loss >= fit.loss - price:
            best = walk(fit, f, [name for name in KERNELS[:place][::-1] if name != spare], -price)
        fit = best
    return fit


def isotropic_unless_it_pays(fit: Fit) -> Fit:
    """With one lengthscale for all the columns, unless one for each pays its penalty.

    Few or noisy rows in many columns always favour some of them by chance.
    """
    factor, tied = fit.kernel.factors[0], replace(fit.space, separable=False)
    if len(fit.kernel.factors) > 1 or np.count_nonzero(used := factor.ratio > 0) < 2:
        return fit
    kernel = fit.kernel.with_terms(
        [Term(1.0, (Factor(factor.kernel, factor.ratio[used].mean() * used),))]
    )
    beat = fit.loss + (fit.size - tied.size(kernel)) * fit.likelihood.penalty
    trial = tune(fit.likelihood, [kernel], tied, beat, patience=3)
    return trial if trial.loss < beat else fit


def pruned(fit: Fit, plain: Fit) -> Fit:
    """Without the further terms that do not pay their penalty, from the smallest up.

    A design that keeps to one category hides its offset, so that may pay on `plain`'s instead.
    """
    best = fit
    for term in sorted(fit.kernel.terms[1:], key=lambda term: term.share):
        others = [each for each in best.kernel.terms if each.factors is not term.factors]
        trial = evaluate(best.likelihood, best.kernel.with_terms(others), fit.space, False)
        spare = best.loss > trial.loss - (best.size - trial.size) * fit.likelihood.penalty
        if spare and all(factor.kernel == SAME for factor in term.factors):
            pair = [evaluate(plain.likelihood, f.kernel, fit.space, False) for f in (trial, best)]
            spare = pair[1].loss >= pair[0].loss_to_beat(best.size - trial.size)
        best = trial if spare else best
    return fit if best is fit else tune(best.likelihood, [best.kernel], fit.space)


def first_that_pays(fit: Fit, starts: list[Kernel]) -> Fit:
    """The first of these richer kernels that pays its penalty, tuned and pruned; or else `fit`."""
    for start in starts:
        added = fit.space.size(start) - fit.size
        trial = tune(fit.likelihood, [start], fit.space, fit.loss_to_beat(added), patience=3)
        trial = pruned(trial, fit) if trial.loss < fit.loss_to_beat(0) else trial
        if trial.loss < fit.loss_to_beat(max(trial.size - fit.size, 0)):
            return trial
    return fit


def _neighbours(X: Floats) -> tuple[Ints, float]:
    """Each row's few nearest, and the typical squared distance to the last of them."""
    data = TrainingData.of_points(np.ascontiguousarray(X))
    near, squares = native.nearest(data, Sites.at(data.X, gap=0.0), _NEIGHBOURS)
    return near, float(np.median(squares[:, -1]))


def _on_best_pairs(fit: Fit) -> list[Term]:
    """Short terms on the two columns in which near rows are most alike, if there are more.

    They are alike in what the kernel leaves; or in y itself, since covariates that follow the place
    let a kernel of all the columns mimic such a term.
    """
    kernel, likelihood = fit.kernel, fit.likelihood
    ratio, sample = kernel.terms[0].ratio, likelihood.rows.take(likelihood.scored)
    columns = np.argsort(-ratio, kind="stable")[: min(np.count_nonzero(ratio), _PAIRED)]
    if len(columns) < 3:
        return []
    scores = [sample.y / (kernel.sill + kernel.noise(sample))]
    if isinstance(likelihood, VecchiaLikelihood):
        error, variance = likelihood.conditionals(kernel, likelihood.rows.y, False)[0].T
        scores.append(np.tanh(error / np.sqrt(kernel.variance * variance)))
    likeness, ratios = [], []
    for pair in combinations(columns.tolist(), 2):
        near, spacing = _neighbours(sample.X[:, pair])
        likeness.append([score @ score[near].sum(axis=1) for score in scores])
        ratios.append(np.isin(range(len(ratio)), pair) / (THETA_SPACING * spacing))
    share, best = min(0.5, 0.5 / kernel.variance), np.unique(np.argmax(likeness, axis=0))
    return [Term(share, (Factor(KERNELS[0], ratios[k]),)) for k in best]


def _split(fit: Fit) -> Fit:
    """As a function of two columns plus one of the others, such as a place and its covariates.

    Each column keeps one lengthscale, so it must pay for a variance alone. Only the exact
    likelihood is cheap enough to try every pair.
    """
    (factor, *others), splits = fit.kernel.factors, []
    columns = np.argsort(-factor.ratio, kind="stable")[
        : min(np.count_nonzero(factor.ratio), _PAIRED)
    ]
    if others or len(columns) < 3 or not isinstance(fit.likelihood, ExactLikelihood):
        return fit
    for pair in combinations(columns, 2):
        own = np.isin(np.arange(len(factor.ratio)), pair)
        terms = [Term(0.5, (Factor(factor.kernel, factor.ratio * each),)) for each in (own, ~own)]
        splits.append(evaluate(fit.likelihood, fit.kernel.with_terms(terms), fit.space, False))
    start, beat = min(splits, key=lambda each: each.loss).kernel, fit.loss_to_beat(1)
    trial = tune(fit.likelihood, [start], fit.space, beat, patience=3)
    return trial if trial.loss < beat else fit


def with_second_scale(fit: Fit) -> Fit:
    """With a shorter term, if it pays: on two columns, on the signal, or on some of the noise."""
    kernel, ratio = fit.kernel, fit.kernel.terms[0].ratio
    if kernel.factors[0].kernel == SAME:
        return fit
    longer, noise = kernel.rescaled(1 / 2), max(kernel.nugget, 1e-4)
    quieter = longer.with_nugget(kernel.nugget / (1 + fit.space.nugget))
    # The kernel's lengths can far exceed the data's width, so one start is at the rows' spacing.
    finest = 2 / _neighbours(fit.likelihood.rows.X[fit.likelihood.scored] * ratio**0.5)[1]
    starts = [
        each.with_terms([*each.terms, Term(share, (Factor(DEFAULT_SMOOTHNESS, ratio * by),))])
        for each, share, by in ((longer, 0.1, THETA_SPACING), (quieter, noise, finest))
    ]
    paired = [[longer.with_terms([*longer.terms, each])] for each in _on_best_pairs(fit)]
    candidates = *thread_map(partial(first_that_pays, fit), [starts, *paired]), _split(fit)
    paid = [each for each in candidates if each is not fit] or [fit]
    best = min(paid, key=lambda each: each.loss + each.size * fit.likelihood.penalty)
    alike = [term for term in best.kernel.terms if np.array_equal(term.ratio > 0, ratio > 0)]
    strongest = max(alike or best.kernel.terms[:1], key=lambda term: term.share)
    # The main term sets a site's nearest rows. A given nugget is a share of it, so it stays.
    if strongest is best.kernel.terms[0] or not (fit.space.nugget and best.kernel.has_main):
        return best
    others = [term for term in best.kernel.terms if term is not strongest]
    return tune(best.likelihood, [best.kernel.with_terms([strongest, *others])], fit.space)


def with_level(fit: Fit) -> Fit:
    """With a longer term, if it pays: a level that drifts, and so fades away from the rows."""
    kernel = fit.kernel
    ratio = np.any([factor.ratio for factor, _ in kernel.smooth_factors()], axis=0) / kernel.theta
    level = Term(0.3 * min(1, 1 / kernel.variance), (Factor(KERNELS[0], ratio / THETA_SPACING),))
    return first_that_pays(fit, [kernel.with_terms([*kernel.terms, level])] * bool(ratio.any()))
