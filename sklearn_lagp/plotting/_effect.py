"""What each column does."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimator.fitted import FittedTargets
from .._inputs.checks import check_columns
from .._inputs.validation import categorical_columns
from .._reports.column_values import as_given, spread
from .._reports.effects import recorded
from ._common import Features, axes, check_local, on_axis, pick_target
from ._surface import SurfaceDisplay

_TICKS, _SCALES = 300, {"identity": "y", "logit": "the log odds"}


@dataclass(eq=False, repr=False)
class EffectDisplay:
    """A panel for each column: its effect with a 95% band, above a tick at each row.

    Parameters
    ----------
    effects : dict
        By each column's name, one target's table from `effect`, with the ticks under ``rows``.
    quantity : str, default="y"
        What the effects are on.

    Attributes
    ----------
    axes_, figure_ : list of matplotlib Axes, and Figure
        Where it was drawn.
    """

    effects: dict[str, dict[str, Any]]
    quantity: str = "y"

    @classmethod
    def from_estimator(
        cls, estimator: Any, features: Features | None = None, *, target: int = 0, ax: Any = None
    ) -> EffectDisplay:
        """Draw a fitted local regressor's or classifier's `features`, by default all that vary."""
        check_local(estimator, FittedTargets)
        route, names, effects = (fitted := estimator._apart[0]).observation, estimator._names, {}
        X = fitted.distinct_inputs(categorical_columns(estimator))
        columns = [np.sort(X[recorded(fitted, X, k), k]) for k in range(len(names))]
        varying = [k for k, x in enumerate(columns) if len(x) and x[0] < x[-1]]
        chosen = varying if features is None else features
        for k in check_columns(chosen, len(names), names, "features"):
            count = len(np.unique((table := estimator.effect(k)).pop("target", 0)))
            own = {a: pick_target(b.reshape(count, -1).T, target, 1) for a, b in table.items()}
            rows = as_given(spread(columns[k], _TICKS), estimator._columns[k])
            effects[names[k]] = own | {"rows": rows}
        scale = "logit" if hasattr(estimator, "classes_") else route.transform or route.link.name
        return cls(effects, _SCALES.get(scale, f"{scale}(y)")).plot(ax)

    def plot(self, ax: Any = None) -> EffectDisplay:
        """Draw on an axes for each column, or on new ones with one scale. Returns the display."""
        self.axes_ = panels = axes(ax, len(self.effects))
        self.figure_ = panels[0].figure
        for panel, (name, own) in zip(panels, self.effects.items(), strict=True):
            half, rug = own["high"] - own["estimate"], on_axis(own["rows"])
            SurfaceDisplay([own["value"]], own["estimate"], half / 2, [name]).plot(panel)
            panel.vlines(rug, 0, 0.03, "#0004", lw=0.8, transform=panel.get_xaxis_transform())
            panel.axhline(0, color="0.5", linestyle=":")
            panel.set(ylabel=f"effect on {self.quantity}")
            panel.get_legend().remove()
        if ax is None:
            ends = [each.get_ylim() for each in panels]
            for panel in panels:
                panel.set_ylim(np.min(ends), np.max(ends))
        return self
