"""The posterior of a calibration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats
from ..emulation import CalibrationResult
from ._common import axes, pyplot


@dataclass(eq=False, repr=False)
class PosteriorDisplay:
    """A histogram for each parameter, and the draws of each pair.

    Parameters
    ----------
    samples : ndarray of shape (draws, parameters)
        The draws.
    names : list of str
        The parameters' names.
    best : ndarray of shape (parameters,)
        Marked in red.
    truth : array-like of shape (parameters,), optional
        Marked in black.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes, shape (parameters, parameters)
        Those above the diagonal are hidden.
    figure_ : matplotlib Figure
        Where it was drawn.
    """

    samples: Floats
    names: Sequence[str]
    best: Floats
    truth: ArrayLike | None = None

    @classmethod
    def from_result(
        cls, result: CalibrationResult, *, truth: ArrayLike | None = None, ax: Any = None
    ) -> PosteriorDisplay:
        """Draw what `emulation.calibrate` returned."""
        if not isinstance(result, CalibrationResult):
            raise TypeError(f"result must come from emulation.calibrate, not be {type(result)}.")
        return cls(result.samples, result.names, result.best, truth).plot(ax)

    def plot(self, ax: Any = None) -> PosteriorDisplay:
        """Draw on a square grid of axes, or on new ones. Returns the display."""
        count, marks = len(self.names), [("best", "C3", self.best)]
        if self.truth is not None:
            marks.append(("truth", "k", np.ravel(np.asarray(self.truth, dtype=np.float64))))
            if len(marks[1][2]) != count:
                raise ValueError(f"truth must hold {count} numbers, one for each parameter.")
        if ax is None:
            figure = pyplot().figure(figsize=np.add(2.2 * count, (1.5, 1)), layout="constrained")
            ax = figure.subplots(count, count, sharex="col")
        self.axes_ = np.reshape(axes(ax, count**2), (count, count))
        self.figure_ = self.axes_[0, 0].figure
        for (row, column), each in np.ndenumerate(self.axes_):
            each.set_visible(column <= row)
            each.locator_params(nbins=4)
            each.set_xlabel(self.names[column] if row == count - 1 else "")
            if column == row:
                each.hist(self.samples[:, row], bins=30, color="C0", alpha=0.6)
                each.set_yticks([])
                for label, colour, values in marks:
                    each.axvline(values[row], color=colour, label=label)
            elif column < row:
                each.plot(*self.samples[:, [column, row]].T, ".", alpha=0.15, markersize=3)
                each.set_ylabel(self.names[row] if column == 0 else "")
                for _, colour, values in marks:
                    each.plot(values[column], values[row], "+", color=colour, markersize=12, mew=2)
        self.axes_[0, 0].legend()
        return self
