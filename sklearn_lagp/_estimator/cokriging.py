"""A fitted model of several outputs: its draws, and rows that are added to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._learning import add_rows
from .._learning.estimates import Estimates
from .._learning.settings import check_size
from .._model.local import LocalModel
from .._parallel import Dispatcher
from .._saving import saved_as
from .._types import Floats, Ints
from .results import Draws
from .simulation import JOINT_FIELDS, errors_of, unit_errors
from .stacking import Stack, training_rows
from .target import Target, open_columns, remaining_std
from .updating import with_bumps


@saved_as("cokriging")
@dataclass(frozen=True, eq=False)
class Cokriging:
    """One local model of all the outputs, and each output's separate model to fall back on.

    The tuples have an entry for each output, in the user's order.
    """

    apart: tuple[Target, ...]  # the separate models, each fitted to one output
    views: tuple[Target, ...]  # on the joint model, with the output's own units and calibration
    cells: tuple[Ints, ...]  # the rows of `model` that hold the output's values
    model: LocalModel  # which the views share
    estimates: Estimates
    helped: tuple[bool, ...]  # whether cokriging beats the separate model, so the view predicts

    @property
    def targets(self) -> list[Target]:
        """Those that predict."""
        triples = zip(self.helped, self.views, self.apart, strict=True)
        return [view if helped else own for helped, view, own in triples]

    def after_adding(
        self, apart: Sequence[Target], X: Floats, categorical: Ints, dispatcher: Dispatcher
    ) -> Cokriging:
        """`apart` have taken in the rows `X` already."""
        size, cells, points, views = len(self.model.rows.y), [], [], []
        for own, view, old in zip(apart, self.views, self.cells, strict=True):
            new = training_rows(own)[len(old) :] - view.numbers.total(0)
            cells.append(np.append(old, size + np.arange(len(new))))
            points.append(np.vstack([self.model.rows.X[old], view.inputs.apply(X[new])]))
            baseline = None if view.baseline is None else own.baseline
            at_rows = None if baseline is None else own.baseline_at_rows
            views.append(replace(view, baseline=baseline, baseline_at_rows=at_rows))
            size += len(new)
        stack = Stack(apart, views, cells)
        check_size(self.model.n, self.model.search, size, views[0].has_patches)
        model = add_rows(self.model, stack.rows(points), None, dispatcher)
        shared = {name: getattr(model, name) for name in _SHARED}
        for k, numbers in enumerate(stack.numbers()):
            view = replace(views[k], model=replace(views[k].model, **shared), numbers=numbers)
            if (guards := view.model.guards) is not None:
                columns = open_columns(view.baseline, [each.column for each in guards.novelties])
                guards = guards.after_adding(view.own_rows, columns)
                view = replace(view, model=replace(view.model, guards=guards))
            views[k] = with_bumps(view, categorical, dispatcher)
        return replace(
            self, apart=tuple(apart), views=tuple(views), cells=tuple(cells), model=model
        )

    def draw(
        self, X: Floats, count: int, noisy: bool, rng: np.random.Generator, dispatcher: Dispatcher
    ) -> list[Draws]:
        """The errors have the joint model's correlations, and each output's own std."""
        names = "mean", "std", "latent_std"
        of_views, found = [view.predict(X, JOINT_FIELDS, dispatcher) for view in self.views], []
        values = np.empty((0, count))
        if len(X):
            values = unit_errors(errors_of(self.views, X, of_views), count, rng, dispatcher)
        errors = np.split(values, len(self.views))
        for k, (joint, error) in enumerate(zip(of_views, errors, strict=True)):
            out = joint if self.helped[k] else self.apart[k].predict(X, names, dispatcher)
            mean, std, latent = (getattr(out, name)[:, None] for name in names)
            if noisy:  # what one model takes for noise, the other may share among the outputs
                part = (joint.latent_std / np.asarray(joint.std).clip(1e-300))[:, None]
                latent = part * std
            normals = rng.standard_normal(error.shape)
            found.append(
                Draws(
                    out.jittered,
                    mean[:, 0],
                    mean + latent * error,
                    remaining_std(std, latent)[:, 0],
                    normals,
                )
            )
        return found


_SHARED = "rows", "data", "trend", "nugget", "trend_alone", "is_exact_gp"
