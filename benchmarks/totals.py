"""How often the 95% intervals of `average_distribution` hold the truth, in the sweep's problems.

Each problem has an average over all its sites, and one over each eighth of the first column. The
Gaussian ones are fitted as the exponential of y, under a log transform.
"""

from __future__ import annotations

import warnings
from collections import defaultdict

import numpy as np

from sklearn_lagp import LocalApproxGPRegressor

from .cases.truths import KINDS, LINKS, draw
from .common import Array, Table, parser

_SKEWED = "gaussian", *KINDS[3:]


def misses(seed: int, kind: str, gaps: bool) -> Array:
    """For the whole and for the parts: intervals too low, too high, and a Gaussian's misses."""
    p, shares = draw(seed, kind, gaps=gaps), []
    if kind == "gaussian":
        model = LocalApproxGPRegressor(y_transform="log").fit(p.X, np.exp(p.y))
        truth = np.exp(p.at_sites + p.spread**2 / 2)
    else:
        model = LocalApproxGPRegressor(likelihood="binomial" if kind == "class" else kind)
        model.fit(p.X, p.y, sample_weight=p.weight)
        truth = LINKS[p.link][1](p.at_sites)
    for count in 1, 8:
        regions = (count * p.sites[:, 0]).astype(int)
        law = model.average_distribution(p.sites, regions)
        true, (low, high) = np.bincount(regions, truth) / np.bincount(regions), law.interval(0.95)
        shares.append([true > high, true < low, np.abs(true - law.mean()) > 1.96 * law.std()])
    return np.array([np.mean(each, axis=1) for each in shares])


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--first", type=int, default=0, help="the first seed")
    arguments.add_argument("--seeds", type=int, default=210)
    arguments.add_argument("--gaps", action="store_true", help="rows on lines or planes")
    options, found = arguments.parse_args(), defaultdict(list)
    warnings.simplefilter("ignore")
    for seed in range(options.first, options.first + options.seeds):
        kind = _SKEWED[seed % len(_SKEWED)]
        found[kind].append(misses(seed, kind, options.gaps))
    found["all"] = [each for own in found.values() for each in own]
    columns = "coverage", "too low", "too high", "a Gaussian's coverage"
    table = Table("Averages", "y", "problems", *columns, *(f"eighths: {c}" for c in columns))
    for kind, own in found.items():
        rows = [(1 - low - high, low, high, 1 - plain) for low, high, plain in np.mean(own, axis=0)]
        table.row(kind, len(own), *np.ravel(rows).tolist())


if __name__ == "__main__":
    main()
