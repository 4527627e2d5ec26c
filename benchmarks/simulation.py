"""Draws at more sites than a dense covariance holds: their cost, and their correlations."""

from __future__ import annotations

import numpy as np

from sklearn_lagp import LocalApproxGPRegressor, datasets

from .common import Array, Table, parser, peak_gigabytes, rmse, timed

_ROWS, _SITES, _COMPARED, _DRAWS = 5000, 6000, 200, 2000
_WINDOW = 0.1  # the side of the square that holds the sites, where the data's is 4


def _fitted(function: str, noise: float) -> LocalApproxGPRegressor:
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (_ROWS, 2))
    y = datasets.wave2d(X)
    if function == "rough":  # waves with the spectrum of a Matern 1/2 field
        waves = rng.normal(size=(2, 2000)) / np.abs(rng.normal(size=2000))
        y = np.cos(X @ waves + rng.uniform(0, 2 * np.pi, 2000)).sum(axis=1)
    return LocalApproxGPRegressor(patches=True, n_jobs=2).fit(X, rng.normal(y, noise * y.std()))


def _correlations(model: LocalApproxGPRegressor) -> tuple[Array, Array]:
    """Between pairs of sites: under the dense covariance, and among sequential draws."""
    sites = np.random.default_rng(1).uniform(0.3, 0.3 + _WINDOW, (_SITES, 2))
    covariance = model.predict(sites[:_COMPARED], return_cov=True, include_noise=False)[1]
    draws = model.sample_y(sites, _DRAWS, include_noise=False)[:_COMPARED]
    std, pairs = np.sqrt(covariance.diagonal()), np.triu_indices(_COMPARED, 1)
    return (covariance / np.outer(std, std))[pairs], np.asarray(np.corrcoef(draws))[pairs]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--sites", type=int, default=1_000_000)
    sites = np.random.default_rng(2).uniform(-2, 2, (arguments.parse_args().sites, 2))
    seconds = timed(_fitted("rough", 0.0).sample_y, sites)[1]
    table = Table("One draw of a rough field, on two threads", "sites", "seconds", "peak GB")
    table.row(len(sites), seconds, peak_gigabytes())

    table = Table("return_cov at 2,000 scattered sites among 100,000 rows", "function", "seconds")
    for make in datasets.make_wave2d, datasets.make_borehole:
        model = LocalApproxGPRegressor().fit(*make(100_000, random_state=0))
        seconds = timed(model.predict, make(2000, random_state=1)[0], return_cov=True)[1]
        table.row(make.__name__, seconds)

    columns = "function", "noise", "mean size", "RMS difference", "largest"
    table = Table(f"Dense correlations, and those of {_DRAWS:,} sequential draws", *columns)
    for function in "rough", "smooth":
        for noise in 0.0, 0.1:
            dense, drawn = _correlations(_fitted(function, noise))
            sizes = np.abs(dense).mean(), rmse(drawn, dense), np.abs(drawn - dense).max()
            table.row(function, noise, *sizes)


if __name__ == "__main__":
    main()
