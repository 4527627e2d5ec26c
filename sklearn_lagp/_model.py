"""The method itself, for one response in scaled units: search, infer, predict."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._calibration import Calibration
from ._core import native
from ._data import Sites, TrainingData
from ._guards import Guards
from ._parallel.dispatch import Results
from ._replicates import Observations
from ._trend import Trend
from ._types import Floats, Ints
from .inference import Inference
from .search import Search


@dataclass(frozen=True, eq=False)
class LocalModel:
    """Immutable, so that threads can share it and a failed update cannot damage it."""

    rows: Observations
    data: TrainingData  # shares X with `rows`; its y is what the trend leaves
    trend: Trend | None
    n: int
    stage: int
    search: Search
    inference: Inference
    theta: float | Floats  # for each column only while `fit` is learning
    nugget: float
    calibration: Calibration = field(default_factory=Calibration)
    guards: Guards | None = None
    trend_alone: bool = False  # the local models add nothing to the trend's mean

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 1 had no flag, only the nugget that goes with it.
        vars(self).update({"trend_alone": state["nugget"] == 1e6, **state})

    @property
    def sole_trend(self) -> Trend | None:
        """The trend, if the local models add nothing to its mean."""
        return self.trend if self.trend_alone else None

    def locate(self, X: Floats) -> Ints:
        return native.locate(self.data, X)

    def predict(
        self,
        X: Floats,
        gap: Floats | float = -1.0,
        gap_centre: Floats | None = None,
        design: Ints | None = None,
        *,
        extras: Collection[str] = (),
        with_latent: bool = True,
    ) -> Results:
        """Predict one chunk. `design`, if given, replaces the first stage's search.

        The variances "latent" and "noise" are not yet calibrated, nor is the "measured" noise
        added: `finish` does that. `extras` may name "weights" and "gradient". Unless
        `with_latent`, "latent" lacks the trend's part, which is costly.
        """
        sites = Sites.at(X, self.theta, self.nugget, gap, gap_centre)
        for stage in range(self.stage):
            if design is None or stage:
                design = self._select(sites)
            sites = self.inference.update(self.data, sites, design)
        assert design is not None
        mean, unexplained, psi, log_likelihood, jitter, weights, gradient = native.predict(
            self.data, sites, design, "weights" in extras, "gradient" in extras
        )
        scale, noise, measured, df = self._variances(psi, sites, design)
        latent = scale * unexplained
        if self.trend is not None:
            level, uncertainty, slope = self.trend.evaluate(
                X, variance=with_latent, gradient=gradient is not None
            )
            mean += level
            # The local model corrects the trend's error as far as it explains anything.
            latent += np.minimum(unexplained, 1) * uncertainty
            if gradient is not None:
                gradient += slope
        distance = ((self.data.X[design[:, 0]] - X) ** 2).sum(axis=1)
        out = {
            "mean": mean,
            "latent": latent,
            "noise": noise,
            "measured": measured,
            "df": df,
            "theta": sites.theta,
            "nugget": sites.nugget,
            "log_likelihood": log_likelihood,
            "design": design,
            "jittered": jitter > 0,
            "reach": np.log(distance + 1e-300),
            "floor": np.zeros(len(X)) if self.guards is None else self.guards.least_variance(X),
            "scale": scale,
            "unexplained": unexplained,
            "weights": weights,
            "gradient": gradient,
        }
        return {name: values for name, values in out.items() if values is not None}

    def finish(self, out: Results) -> Results:
        """Calibrate the variances, and hold a runaway extrapolation within the limits."""
        factor = self.calibration(out["reach"]) ** 2
        mean = out["mean"] if self.guards is None else out["mean"].clip(*self.guards.limits)
        latent = factor * out["latent"] + (mean - out["mean"]) ** 2 + out["floor"]
        done = {
            **out,
            "mean": mean,
            "latent": latent,
            "noise": factor * out["noise"] + out["measured"],
        }
        if "gradient" in out:
            done["gradient"] = out["gradient"] * (mean == out["mean"])[:, None]
        return done

    def _select(self, sites: Sites) -> Ints:
        held_out = bool(sites.gap.max() >= 0)
        n = min(self.n, len(self.data.X) - held_out)
        design = np.asarray(self.search.select(self.data, sites, n))
        _check_design(design, (len(sites.X), n), len(self.data.X), type(self.search).__name__)
        design = np.array(design, dtype=np.int64, order="C")
        if held_out:
            self._replace_held_out(sites, design)
        return design

    def _replace_held_out(self, sites: Sites, design: Ints) -> None:
        """A user's search may ignore `sites.gap`; no prediction may see the rows it holds out."""
        distance = ((self.data.X[design] - sites.gap_centre[:, None]) ** 2).sum(axis=2)
        barred = distance <= sites.gap[:, None] * (1 - 1e-9)
        if barred.any():
            nearest = self.data.nearest(sites, design.shape[1])
            for i in np.flatnonzero(barred.any(axis=1)):
                kept = design[i][~barred[i]]
                design[i] = np.append(kept, nearest[i][~np.isin(nearest[i], kept)])[
                    : len(design[i])
                ]

    def _variances(
        self, psi: Floats, sites: Sites, design: Ints
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Each site's process variance, noise variance, measured noise, and degrees of freedom.

        Measured noise is known or seen among copies of a row; the other is what the GP infers.
        """
        rows, known = self.rows, self.rows.known_noise
        if known is not None:
            scale = np.full(len(psi), self.data.variance)
            typical = known[design] * (1 if rows.count is None else rows.count[design])
            return scale, scale * sites.nugget, typical.mean(axis=1), np.full(len(psi), np.inf)
        # A Student-t has a variance only above 2 degrees of freedom.
        df = np.full(len(psi), max(design.shape[1] - self.data.constant_mean, 3), dtype=np.float64)
        inferred, measured, pooled = sites.nugget * psi, np.zeros(len(psi)), df - 2
        if self.trend is not None:
            inferred += self.trend.absorbed_noise(design)
        if rows.count is not None and rows.spread is not None:
            measured = rows.spread[design].sum(axis=1)
            pooled += (rows.count[design] - 1).sum(axis=1)
        return psi / (df - 2), inferred / pooled, measured / pooled, df


def _check_design(design: Ints, shape: tuple[int, int], rows: int, search: str) -> None:
    if design.shape != shape or design.dtype.kind not in "iu":
        fault = f"integers of shape {shape}, not {design.dtype} of shape {design.shape}"
    elif (ordered := np.sort(design, axis=1))[:, 0].min() < 0 or ordered.max() >= rows:
        fault = f"row numbers from 0 to {rows - 1}"
    elif (ordered[:, 1:] == ordered[:, :-1]).any():
        fault = "a design without repeated rows for each site"
    else:
        return
    raise ValueError(f"The search {search}.select must return {fault}.")
