"""Sobol indices and main effects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..emulation import SensitivityResult
from ._common import axes

_CURVES = 6  # more main effects would hide each other


@dataclass(eq=False, repr=False)
class SensitivityDisplay:
    """Bars of the Sobol indices, and the main effects of the inputs that matter most.

    Parameters
    ----------
    result : SensitivityResult
        What is drawn, with its intervals.

    Attributes
    ----------
    axes_ : list of two matplotlib Axes
        The indices, and the main effects.
    figure_ : matplotlib Figure
        Where it was drawn.
    """

    result: SensitivityResult

    @classmethod
    def from_result(cls, result: SensitivityResult, *, ax: Any = None) -> SensitivityDisplay:
        """Draw what `emulation.sensitivity` returned."""
        if not isinstance(result, SensitivityResult):
            raise TypeError(f"This plot needs emulation.sensitivity's result, not {type(result)}.")
        return cls(result).plot(ax)

    def plot(self, ax: Any = None) -> SensitivityDisplay:
        """Draw on a pair of axes, or on new ones. Returns the display."""
        self.axes_ = bars, curves = axes(ax, 2)
        self.figure_, found = bars.figure, self.result
        order, places = np.argsort(-found.total_order, kind="stable"), np.arange(len(found.names))
        for shift, name, colour, index, ends in (
            (-0.2, "alone", "silver", found.first_order, found.first_order_interval),
            (0.2, "with interactions", "slategrey", found.total_order, found.total_order_interval),
        ):
            errors = np.abs(ends - index[:, None])[order].T
            bars.barh(places + shift, index[order], 0.4, xerr=errors, color=colour, label=name)
        bars.set(yticks=places, yticklabels=[found.names[k] for k in order])
        bars.set(xlabel="share of the variance", ylim=(len(places) - 0.5, -0.5))
        bars.legend(loc="lower right")
        quantiles = np.arange(0.5, found.grid.shape[1]) / found.grid.shape[1]
        for k in order[:_CURVES]:
            curves.plot(quantiles, found.main_effects[k], label=found.names[k])
            curves.fill_between(quantiles, *found.main_effects_interval[k].T, alpha=0.25)
        curves.set(xlabel="the input's quantile", ylabel="the output's mean")
        curves.legend()
        return self
