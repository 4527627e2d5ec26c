"""Chooses the cheapest designs and inference that predict about as well as the dearest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ..._predictors.base import Method, Predictor
from ..._saving import saved_as
from ...inference import GlobalTheta
from ...search import ExhaustiveALCSearch, NearestNeighborSearch, Search
from ..settings import Settings
from ..validation.held_out import HeldOut, LeaveOneOut, Validation

#: The rows in a design, and the candidates for each of them. Work goes by the product of the rows
#: and all the candidates, so each rung costs up to twice the last.
LADDER = ((24, 1), (50, 1), (24, 4), (32, 8), (32, 16), (50, 8))
#: On `excess_error`. A rung that must also pass in gaps gets twice as much there, and four times
#: as much among the rows, each on fewer sites. On new rows, what passes loses under 1% on average.
_TOLERANCE = 0.0125
_FUNCTION_TOLERANCE = 4  # times that, for the function without its noise
_THINNING = 3  # of the sites that calibrate, if there are two tests
_GLANCE = 10  # a first test, on so many times fewer sites, stops what is so many times too far off


@saved_as("rung")
@dataclass(frozen=True, eq=False)
class Rung(Method):
    """A method that stands in for a dearer one."""

    dearest: Method
    rows: int  # on which it was judged


def method_for(method: Method, rows: int) -> Method:
    """Once the rows have doubled they show finer detail, of which the choice knew nothing."""
    return method.dearest if isinstance(method, Rung) and rows >= 2 * method.rows else method


def cheaper_methods(dearest: Method, settings: Settings, rows: int) -> list[Rung]:
    """The cheapest first. They differ from it only in what the settings leave open."""
    methods, most = {}, dearest.search.candidates(dearest.n, rows)
    inference = GlobalTheta() if "inference" in settings.open_effort else dearest.inference
    for size, each in LADDER:
        n, search = size if "n" in settings.open_effort else dearest.n, dearest.search
        if "search" in settings.open_effort:
            pool: Search = ExhaustiveALCSearch(n_candidates=min(n * each, most))
            search = pool if each > 1 else NearestNeighborSearch()
        rung = Rung(n, dearest.stage, search, inference, dearest, rows)
        methods[n, search.candidates(n, rows)] = rung
    if inference is dearest.inference or "n" in settings.open_effort:  # theta alone saves little
        methods.pop((dearest.n, most), None)
    return list(methods.values())


def excess_error(held: HeldOut, best: HeldOut) -> float:
    """The share by which its RMSE exceeds the `best`'s, plus half a standard error.

    It is the statistic of forecast encompassing: the mean of the observed excess, which is noisy,
    and of the excess to expect if the best were the true conditional mean. Noise hides the
    function's own excess, so that is judged by the expectation alone.
    """
    change, weight = held.error - best.error, best.weight
    weight = weight / (2 * weight @ best.error**2 + 1e-300)
    parts = weight * held.error * change
    latent = weight @ best.raw.latent / (weight @ best.variance)
    of_function = weight @ change**2 / max(latent, 1e-30) / _FUNCTION_TOLERANCE
    return float(max(parts.sum() + np.hypot.reduce(parts) / 2, of_function))


def cheapest(predictor: Predictor, validation: Validation, settings: Settings) -> Predictor:
    """With the first of the `cheaper_methods` that will do, among the rows and in any gaps."""
    methods = cheaper_methods(predictor.method, settings, len(predictor.rows.y))

    def among_rows(step: int) -> Callable[[Predictor], HeldOut]:
        sample = LeaveOneOut(validation.sample.rows[::step], validation.sample.radius)
        return partial(sample.hold_out, dispatcher=settings.dispatcher)

    tolerance = _TOLERANCE / (4 if settings.latent else 1)  # a whole log loss is only some tenths
    tests = {among_rows(_GLANCE): _GLANCE * _TOLERANCE, among_rows(1): tolerance}
    if validation.folds and validation.folds.weight:
        away = validation.blocked(predictor).every(_THINNING).hold_out
        tests = {away: 2 * tolerance, among_rows(_THINNING): 4 * tolerance}
    best = cache(lambda test: test(predictor))
    for own in (replace(predictor, method=each) for each in methods):
        if all(excess_error(test(own), best(test)) <= most for test, most in tests.items()):
            return own
    return predictor
