"""A site's local design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._gp.data import Sites
from .._types import Floats
from ._common import Features, SiteView, axes, find_features

_BACKGROUND = 3000


@dataclass(eq=False, repr=False)
class LocalDesignDisplay:
    """The rows of one site's design, numbered in the order chosen.

    Parameters
    ----------
    site : ndarray of shape (2,)
        The site, in the two plotted features.
    design : ndarray of shape (n, 2)
        The design's rows, in order.
    others : ndarray of shape (rows, 2)
        Nearby rows that were not chosen.
    names : pair of str, default=("x0", "x1")
        The axis labels.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.
    labels_ : list of matplotlib Text
        The numbers.
    """

    site: Floats
    design: Floats
    others: Floats
    names: Sequence[str] = ("x0", "x1")

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        site: ArrayLike,
        *,
        features: Features = (0, 1),
        target: int = 0,
        ax: Any = None,
    ) -> LocalDesignDisplay:
        """Draw a fitted local regressor's design at `site`, projected on two `features`."""
        view = SiteView(estimator, site, target)
        columns, names = find_features(estimator._names, features, (2,))
        data = view.model.data
        near = data.nearest(Sites.at(view.site[None]), min(_BACKGROUND, len(data.X)))[0]
        points = view.site, data.X[view.design], data.X[np.setdiff1d(near, view.design)]
        centre, design, others = (view.in_user_units(each, columns) for each in points)
        return cls(centre, design, others, names).plot(ax)

    def plot(self, ax: Any = None) -> LocalDesignDisplay:
        """Draw on `ax`, or on new axes. Returns the display."""
        (self.ax_,) = axes(ax)
        self.figure_ = self.ax_.figure
        self.ax_.scatter(*self.design.T, s=90, color="#cfe2f3", edgecolors="none", label="design")
        self.ax_.scatter(*self.site, marker="*", s=70, color="tab:red", zorder=4, label="site")
        self.ax_.margins(0.12)
        frame = {"xlim": self.ax_.get_xlim(), "ylim": self.ax_.get_ylim()}
        self.ax_.scatter(*self.others.T, s=3, color="0.75", zorder=0, label="other rows")
        self.labels_ = [
            self.ax_.text(x, y, str(order), ha="center", va="center", fontsize=7)
            for order, (x, y) in enumerate(self.design, start=1)
        ]
        self.ax_.set(xlabel=self.names[0], ylabel=self.names[1], **frame)
        self.ax_.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False)
        return self
