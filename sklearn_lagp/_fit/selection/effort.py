"""Chooses the cheapest designs and inference that predict about as well as the dearest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

from ..._predictors.base import Method, Predictor
from ..._predictors.guards import LEAST_VARIANCE
from ...inference import GlobalTheta
from ...search import ExhaustiveALCSearch, NearestNeighborSearch, Search
from ..settings import Settings
from ..validation.held_out import HeldOut, LeaveOneOut, Validation

#: The rows in a design, and the candidates for each of them. Work goes by the product of the rows
#: and all the candidates, so each rung costs two or three times the last.
LADDER = ((24, 1), (24, 4), (24, 12), (32, 16), (32, 32))
_TOLERANCE = 0.02  # on `excess_error`; on new rows, what passes loses under 1% on average
_FUNCTION_SHARE = 4  # so many times that may be lost in the RMSE of the function without its noise
_SITES = 3  # one in so many of those that calibrate: two predictions differ far less than y varies


def cheaper_methods(dearest: Method, settings: Settings, rows: int) -> list[Method]:
    """The cheapest first. They differ from it only in what the settings leave open."""
    methods, most = {}, dearest.search.candidates(dearest.n, rows)
    inference = GlobalTheta() if "inference" in settings.open_effort else dearest.inference
    for size, each in LADDER:
        n, search = size if "n" in settings.open_effort else dearest.n, dearest.search
        if "search" in settings.open_effort:
            pool: Search = ExhaustiveALCSearch(n_candidates=min(n * each, most))
            search = pool if each > 1 else NearestNeighborSearch()
        methods[n, search.candidates(n, rows)] = Method(n, dearest.stage, search, inference)
    if inference is dearest.inference:
        methods.pop((dearest.n, most), None)
    return list(methods.values())


def excess_error(held: HeldOut, best: HeldOut) -> float:
    """The share by which its RMSE exceeds the `best`'s.

    It is the statistic of forecast encompassing: the mean of the observed excess, which is noisy,
    and of the excess to expect if the best were the true conditional mean.
    """
    error, weight = held.error, best.weight
    latent = _FUNCTION_SHARE * (weight @ best.raw.latent) / (weight @ best.variance)
    unit = 2 * (weight @ best.error**2) * min(latent, 1) + LEAST_VARIANCE
    return float(weight @ (error * (error - best.error)) / unit)


def cheapest(predictor: Predictor, validation: Validation, settings: Settings) -> Predictor:
    """With the first of the `cheaper_methods` that will do, among the rows and in any gaps."""
    methods = cheaper_methods(predictor.method, settings, len(predictor.rows.y))
    sample = LeaveOneOut(validation.sample.rows[::_SITES], validation.sample.radius)
    tests: list[Callable[[Predictor], HeldOut]]
    tests = [partial(sample.hold_out, dispatcher=settings.dispatcher)]
    if validation.folds and validation.folds.weight:
        tests.insert(0, validation.blocked(predictor).every(_SITES).hold_out)
    best = cache(lambda test: test(predictor))
    for own in (replace(predictor, method=each) for each in methods):
        if all(excess_error(test(own), best(test)) <= _TOLERANCE for test in tests):
            return own
    return predictor
