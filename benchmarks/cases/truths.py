"""Random problems of every likelihood, and an oracle that is told their kernel and noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special, stats
from scipy.spatial.distance import cdist

from ..common import Array
from .fields import field

KINDS = (
    *("gaussian", "student_t", "censored", "class", "binomial"),
    *("poisson", "negative_binomial", "gamma", "tweedie"),
)
LINKS: dict[str, Any] = {
    "identity": (np.asarray, np.asarray),
    "logit": (special.logit, special.expit),
    "log": (np.log, np.exp),
}
_CATEGORIES, _LINES = 5, 15


@dataclass
class Truth:
    """With categories, the last column of the rows and the sites holds their codes."""

    kind: str
    link: str
    X: Array
    sites: Array
    at_rows: Array  # the function, on the link's scale
    at_sites: Array
    length: float
    active: int  # the first columns, which alone matter
    signal: float  # the function's std
    spread: float  # the noise's std, or the root of the dispersion
    offsets: float  # the std of the categories' effects
    y: Any = None
    weight: Any = None
    censored: Any = None
    spikes: Any = None
    field: Any = None  # of the active columns: the function, less its level and any offsets
    levels: Any = None  # the offset of each category
    bounds: Any = None  # to which y was clipped
    exact: bool = False  # whether y has no noise, whatever `spread` tells the oracle

    def covariance(self, A: Array) -> Array:
        """With the rows, less that of the level."""
        r = 5**0.5 * cdist(A[:, : self.active], self.X[:, : self.active]) / self.length
        same = self.offsets**2 * (A[:, -1:] == self.X[:, -1])
        return np.asarray(self.signal**2 * (1 + r + r**2 / 3) * np.exp(-r) + same)


def draw(seed: int, kind: str | None = None, categories: bool = False, gaps: bool = False) -> Truth:
    """A size, a layout, a level and a signal from none to strong. The kinds take turns."""
    rng, kind = np.random.default_rng(seed), kind or KINDS[seed % len(KINDS)]

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    rows, dim = round(between(60, 3000)), rng.choice([1, 2, 2, 3, 5, 10])
    X, sites = rng.random((rows, dim)), rng.random((400, dim))
    if rng.random() < 0.3:  # clusters
        X = abs(1 - abs(1 - X[rng.integers(rows // 8, size=rows)] - rng.normal(0, 0.02, X.shape)))
    if gaps:  # lines, planes, or in one column replicates
        X[:, 0] = (np.floor(X[:, 0] * _LINES) + 0.5) / _LINES
    active, signal = int(min(dim, rng.integers(1, 4))), rng.choice([0, 0.1, 0.3, 1, 2])
    link = "identity" if kind in KINDS[:3] else "logit" if kind in KINDS[3:5] else "log"
    length, spread = between(0.1, 0.6), between(0.05, 1)
    level = rng.uniform(-3.5, 1) if link == "logit" else np.log(between(0.2, 1e4))
    f = field(rng, [length] * active, 2.5)
    at_rows, at_sites = (level + signal * f(A[:, :active]) for A in (X, sites))
    offsets = categories * signal / 2
    if categories:
        effects = rng.normal(0, offsets, _CATEGORIES)
        X, sites = (np.c_[A, rng.integers(_CATEGORIES, size=len(A))] for A in (X, sites))
        at_rows += effects[X[:, -1].astype(int)]
        at_sites += effects[sites[:, -1].astype(int)]
    p = Truth(kind, link, X, sites, at_rows, at_sites, length, active, signal, spread, offsets)
    p.field, p.levels = (lambda A: signal * f(A)), effects if categories else None

    mean = LINKS[link][1](at_rows)
    p.weight = np.round(10 ** rng.uniform(0, 2, rows)) if kind in KINDS[4:7] else None
    if link == "identity":
        p.y = rng.normal(mean, spread)
    if kind == "student_t":
        p.spikes = rng.random(rows) < between(0.01, 0.1)
        p.y += p.spikes * rng.normal(0, spread * between(10, 3000), rows)
    elif kind == "censored":
        limit = np.quantile(p.y, 1 - between(max(0.03, 6 / rows), 0.8))
        p.y, p.censored = np.maximum(p.y, limit), -1 * (p.y < limit)
    elif kind == "class":
        p.y = 1.0 * (rng.random(rows) < mean)
        p.y[:2] = 0, 1
    elif kind == "binomial":
        p.y = rng.binomial(p.weight.astype(int), mean) / p.weight
    elif kind in ("poisson", "negative_binomial"):
        rate = mean if kind == "poisson" else rng.gamma(spread**-2, mean * spread**2)
        p.y = rng.poisson(rate * p.weight) / p.weight
    elif kind == "gamma":
        p.y = rng.gamma(spread**-2, mean * spread**2)
    elif kind == "tweedie":  # of power 1.5, with a typical row zero in 1% to 70% of draws
        p.spread = (2 * np.exp(level / 2) / between(0.35, 4.6)) ** 0.5
        p.y = rng.gamma(rng.poisson(2 * mean**0.5 / p.spread**2), p.spread**2 * mean**0.5 / 2)
    return p


def draw_bounded(seed: int) -> Truth:
    """Gaussian y, clipped from below, above or both, so that none to most values lie on a bound.

    In every second problem it is exact. The oracle is then told of a noise of 0.1% of the signal.
    """
    p, rng = draw(seed, "gaussian"), np.random.default_rng([seed, 3])
    if seed % 2 and p.signal:
        p.y, p.spread, p.exact = p.at_rows, p.signal / 1000, True
    share = rng.choice([0, 0.02, 0.2, 0.5, 0.85])
    below = (1, 0, rng.random())[seed % 3]
    low, high = np.quantile(p.y, [share * below, 1 - share * (1 - below)])
    margin = 0 if share else rng.uniform(0, 0.5) * p.y.std()
    p.bounds = low - margin if below else -np.inf, high + margin if below < 1 else np.inf
    p.kind, p.censored = "censored", 1 * (p.y > p.bounds[1]) - 1 * (p.y < p.bounds[0])
    p.y = p.y.clip(*p.bounds)
    return p


def clipped_mean(p: Truth, f: Array) -> Array:
    """y's expected value in a bounded problem, where the function is `f`."""
    noise = special.ndtri((np.arange(1000) + 0.5) / 1000) * p.spread * (not p.exact)
    return np.asarray((f[:, None] + noise).clip(*p.bounds).mean(axis=1).clip(*p.bounds))


def _score_and_information(p: Truth, f: Array) -> tuple[Array, Array]:
    mean, dispersion = LINKS[p.link][1](f), p.spread**2
    weight = 1 if p.weight is None else p.weight
    if p.kind == "censored":
        sign = np.where(p.censored > 0, -1, 1)
        z = sign * (p.y - f) / p.spread
        mills = np.exp(stats.norm.logpdf(z) - special.log_ndtr(z))
        bend = np.where(p.censored, mills * (mills + z), 1)
        return sign * np.where(p.censored, -mills, z) / p.spread, bend / dispersion
    if p.link == "identity":
        kept = np.ones(len(f)) if p.spikes is None else ~p.spikes
        return kept * (p.y - f) / dispersion, kept / dispersion
    if p.link == "logit":
        return weight * (p.y - mean), weight * mean * (1 - mean)
    variance = {
        "poisson": mean / weight,
        "negative_binomial": mean / weight + dispersion * mean**2,
        "gamma": dispersion * mean**2,
        "tweedie": dispersion * mean**1.5,
    }[p.kind]
    return mean * (p.y - mean) / variance, mean**2 / variance


def oracle(p: Truth) -> tuple[Array, float]:
    """The posterior mode at the sites, and the standard error of a level alone."""
    start = LINKS[p.link][0](np.median(p.y) if p.link == "identity" else np.mean(p.y))
    K, f = 25 + p.covariance(p.X), np.full(len(p.X), start)
    for _ in range(40):
        score, information = _score_and_information(p, f)
        root = np.sqrt(information + 1e-12)
        factor = linalg.cho_factor(np.eye(len(K)) + root[:, None] * K * root)
        weights = root * linalg.cho_solve(factor, root * (f - start) + score / root)
        step = start + K @ weights - f
        f += step / max(1, abs(step).max() / 2 * (p.link != "identity"))
        if abs(step).max() < 1e-3:
            break
    return start + (25 + p.covariance(p.sites)) @ weights, float(information.sum() ** -0.5)
