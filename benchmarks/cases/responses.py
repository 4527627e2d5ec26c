"""The cases whose response is not one Gaussian number, by name, and how each is scored.

class/     labels: the log loss
count/     counts, proportions, and amounts that are often zero: the deviance of the mean
censored/  values under a detection limit: the RMSE to the truth, or else a Brier score
joint/     several outputs, not all seen at each row: the RMSE on hidden values, over their std
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import xlogy
from sklearn.metrics import log_loss, mean_tweedie_deviance

from ..common import Array
from . import files, likelihoods, outputs
from .likelihoods import Case

FAMILIES = "class", "count", "censored", "joint"
MADE_UP = likelihoods.CASES | outputs.CASES
_NOT_POISSON = {"count/loaloa": "binomial", "count/pcod": "tweedie"}
_JOINT_SITES = 4000


def load(name: str, folder: Path | None = None) -> Case:
    stem, _, seed = name.partition("#")
    if stem in MADE_UP:
        return MADE_UP[stem](np.random.default_rng(int(seed or 0)))
    return _from_file(name, files.arrays(name, folder))


def _from_file(name: str, data: dict[str, Any]) -> Case:
    family = files.family(name)
    X, y, test = data["X"].astype(float), data["y"].astype(float), data["is_test"]
    if family == "joint":
        seen, hidden = np.where(test, np.nan, y), np.where(test, y, np.nan)
        rows, sites = np.isfinite(seen).any(axis=1), np.isfinite(hidden).any(axis=1)
        step = max(1, sites.sum() // _JOINT_SITES)
        return Case(X[rows], seen[rows], X[sites][::step], hidden[sites][::step])
    if family == "censored":
        below, limit = data["censored"], np.log(data["limit"].astype(float))
        known = test & np.isfinite(limit)
        flags = {"censored": -1 * below[~test], "test_limit": limit[known]}
        return Case(X[~test], np.log(y[~test]), X[known], below[known], **flags)
    if family == "class":
        return Case(X[~test], y[~test].astype(int), X[test], y[test].astype(int))
    weight = data.get("trials", data.get("exposure", np.ones(len(y)))).astype(float)
    rate, likelihood = y / weight, _NOT_POISSON.get(name, "poisson")
    return Case(X[~test], rate[~test], X[test], rate[test], likelihood, weight[~test], weight[test])


def loss(name: str, case: Case, answer: Array) -> float:
    family, truth = files.family(name), case.y_test
    if family == "class":
        return float(log_loss(truth, np.clip(answer, 1e-6, 1), labels=np.unique(case.y)))
    if family == "joint":
        tested = np.isfinite(truth).any(axis=0)
        errors = np.sqrt(np.nanmean((answer - truth)[:, tested] ** 2, axis=0))
        return float(np.mean(errors / np.nanstd(truth[:, tested], axis=0)))
    if family == "censored":
        squared = np.mean((answer - truth) ** 2)
        return float(np.sqrt(squared) if case.test_limit is None else squared)
    if case.likelihood == "binomial":
        each = xlogy(truth, truth / answer) + xlogy(1 - truth, (1 - truth) / (1 - answer))
        return float(2 * np.average(each, weights=case.test_weight))
    power = 1.5 if case.likelihood == "tweedie" else 1
    return float(mean_tweedie_deviance(truth, answer, sample_weight=case.test_weight, power=power))
