"""Modular calibration of a simulator to field data (Gramacy et al., 2015)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_array

from .._estimator import views
from .._estimator.regressor import BaseLocalGP
from .._inputs.checks import check_columns, check_flag
from .._inputs.validation import check_size_of, refuse_masked
from .._inputs.warn import warn
from .._parallel import one_blas_thread
from .._saving.results import VersionedResult
from .._types import Floats
from ._arguments import check_emulator, check_points, generator, levels_of, names_of, spread
from ._posterior import FieldModel, along_curves
from ._sampler import Chains, diagnostics
from ._space import Space

_CHAINS, _STARTS = 8, 64  # the latter for each parameter
_WARM_UP, _BATCH, _MOST_BATCHES = 96, 250, 12  # iterations; the first is for each parameter
_R_HAT, _EFFECTIVE = 1.05, 200  # enough to place a 90% interval's ends within 2% of probability
_DRAWS, _PREDICTING_DRAWS = 2000, 200


@dataclass(frozen=True, eq=False)
class CalibrationResult(VersionedResult):
    """The posterior of a simulator's parameters, given field data.

    Attributes
    ----------
    best : ndarray of shape (parameters,)
        The posterior mean; or, if that falls between modes or off a ridge, the likeliest draw.
    samples : ndarray of shape (draws, parameters)
        Draws from the posterior.
    names : list of str
        The parameters' names.
    bounds : ndarray of shape (parameters, 2)
        The box of their uniform prior.
    noise_std, discrepancy_std : ndarray of shape (draws,)
        Posterior draws of the std of the readings' noise, and of the discrepancy.
    r_hat, effective_samples : ndarray of shape (parameters,)
        Split R-hat over 8 chains, and the number of independent draws that they are worth.
    converged : bool
        Whether every `r_hat` is under 1.05, with at least 200 effective draws.
    """

    best: Floats
    samples: Floats = field(repr=False)
    names: list[str]
    bounds: Floats = field(repr=False)
    noise_std: Floats = field(repr=False)
    discrepancy_std: Floats = field(repr=False)
    r_hat: Floats
    effective_samples: Floats
    converged: bool
    _field: FieldModel = field(repr=False)
    _states: Floats = field(repr=False)
    _field_names: list[str] | None = field(repr=False)

    def predict(
        self, X: ArrayLike | None, return_std: bool = False, *, include_noise: bool = True
    ) -> Any:
        """The real process: the emulator plus the discrepancy, averaged over the posterior.

        Parameters
        ----------
        X : array-like of shape (sites, field columns), or None
            Places, with the columns of `X_field`. If that had none, None is the one place.
        return_std : bool, default=False
            Whether to return the standard deviation too.
        include_noise : bool, default=True
            True describes a new reading, and False the process itself.

        Returns
        -------
        mean : ndarray of shape (sites,) or (sites, targets)
            The predictive mean.
        std : ndarray of the same shape
            With `return_std`.
        """
        model, noisy = self._field, check_flag("include_noise", include_noise)
        given, width = np.empty((1, 0)) if X is None else X, model.X.shape[1] - (model.outputs > 1)
        points = check_points("X", given, width, self._field_names, model.levels)
        places = along_curves(points, model.outputs)
        mean, squares, within = np.zeros((3, len(places)))
        with one_blas_thread():
            for count, state in enumerate(self._states if len(places) else (), 1):  # Welford's
                value, variance = model.predict(places, state)
                step = (value - mean) / model.scale
                mean += model.scale * step / count
                squares += step**2 * (1 - 1 / count)
                within += variance + noisy * np.exp(2 * state[model.box.free])
        std = model.scale * np.sqrt((squares + within) / len(self._states))
        shape = (-1,) if model.outputs == 1 else (-1, model.outputs)
        return (mean.reshape(shape), std.reshape(shape)) if return_std else mean.reshape(shape)


def calibrate(
    model: BaseLocalGP,
    X_field: ArrayLike | None,
    y_field: ArrayLike,
    parameters: Sequence[int | str] | int | str | None = None,
    bounds: Any = None,
    discrepancy: bool = True,
    random_state: Any = 0,
) -> CalibrationResult:
    """Find the simulator's parameters from readings of the real process.

    A reading is the simulator at its place and the true parameters, plus any discrepancy, plus
    noise. The emulator stands for the simulator, with its own error allowed for.

    Parameters
    ----------
    model : fitted LocalApproxGPRegressor or RayLocalGPRegressor
        An emulator whose columns are the field's inputs and the parameters. Several outputs are
        treated as one curve, at even steps and in the same units.
    X_field : array-like of shape (readings, field columns), or None
        The model's other columns, in its order. None if all its columns are parameters.
    y_field : array-like of shape (readings,) or (readings, targets)
        The readings. Several may share a place, which helps to tell noise from discrepancy. A curve
        may have NaN where it was not read.
    parameters : list of int or str, optional
        The model's columns that the field data lacks. The default is those that a frame does not
        name, or else the last ones.
    bounds : array-like of shape (parameters, 2) or dict, optional
        The prior is uniform between each low and high, or over a `Real` or an `Integer`. The
        default is the range of the runs.
    discrepancy : bool, default=True
        Whether the simulator may differ from the process by a smooth function of the place, with
        a GP prior. False gives narrower intervals, which are wrong if it does differ.
    random_state : int, generator or None, default=0
        Seeds the chains.

    Returns
    -------
    CalibrationResult
        A `ConvergenceWarning` is given if the chains do not agree.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lagp import LocalApproxGPRegressor, emulation
    >>> rng = np.random.default_rng(0)
    >>> runs, t = rng.random((100, 2)), np.linspace(0, 1, 20)
    >>> model = LocalApproxGPRegressor().fit(runs, np.exp(-5 * runs[:, 0] * runs[:, 1]))
    >>> readings = rng.normal(np.exp(-5 * t * 0.3), 0.005)
    >>> emulation.calibrate(model, t[:, None], readings, [1], discrepancy=False).best.round(2)
    array([0.3])
    """
    check_emulator(model, "calibrate")
    count, known, outputs = model.n_features_in_, names_of(model), views.output_count(model)
    y = _check_readings(y_field, outputs)
    X_field = np.empty((len(y), 0)) if X_field is None else X_field
    columns = _parameter_columns(parameters, X_field, count, known)
    others = known and [name for k, name in enumerate(known) if k not in columns]
    names = [str(known[k]) if known else f"x{k}" for k in columns]
    for k in levels_of(model, columns):
        raise ValueError(f"The parameter {names[k]!r} holds categories. Give its label in X_field.")
    levels = levels_of(model, np.delete(np.arange(count), columns))
    X = check_points("X_field", X_field, count - len(columns), others, levels)
    if len(X) != len(y):
        raise ValueError(f"X_field has {len(X)} rows, but y_field has {len(y)}. Give one for each.")
    ranges = views.input_ranges(model)[columns] if bounds is None else bounds
    box = Space.of(ranges, len(columns), [known[k] if known else int(k) for k in columns], {})
    read, biased = ~np.isnan(y), check_flag("discrepancy", discrepancy)
    places = along_curves(X, outputs)[read.ravel()]
    readings = FieldModel.of(model, columns, box, biased, places, y[read])
    with one_blas_thread():
        states, densities = _sample(readings, generator(random_state))
        result = _summarise(readings, states, densities, names, others)
    if not result.converged:
        warn(
            f"The chains have not converged: R-hat is up to {result.r_hat.max():.2f}, with "
            f"{result.effective_samples.min():.0f} effective draws. The posterior may have "
            "several modes: look at plotting.PosteriorDisplay, and narrow the bounds.",
            ConvergenceWarning,
        )
    return result


def _sample(readings: FieldModel, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Runs the chains from the best of many starts, until they agree or their time is up."""
    free = readings.box.free
    starts = readings.starts(spread(free, _STARTS * free, rng))
    starts = starts[np.argsort(-readings.log_density(starts), kind="stable")]
    history = starts[: len(starts) // 4].copy()
    history[:, free:] += rng.normal(0, 0.5, history[:, free:].shape)
    state = starts[:_CHAINS]
    for iterations in _WARM_UP // 2, _WARM_UP * free:
        readings.correlate_at(state[readings.log_density(state).argmax()])
        chains = Chains(readings.log_density, state, history, readings.hyperparameters, rng)
        chains.warm_up(iterations)
        state, history = chains.state, chains.history
    batches = []
    for _ in range(_MOST_BATCHES):
        batches.append(chains.run(_BATCH))
        states, densities = map(np.concatenate, zip(*batches, strict=True))
        if _agree(*diagnostics(states[..., :free])):
            break
    return states, densities


def _agree(r_hat: Floats, effective: Floats) -> bool:
    return bool(r_hat.max() < _R_HAT and effective.min() >= _EFFECTIVE)


def _summarise(
    readings: FieldModel, states: Floats, densities: Floats, names: list[str], others: Any
) -> CalibrationResult:
    box, flat = readings.box, states.reshape(-1, states.shape[2])
    best, draws = flat.mean(axis=0), states[:: len(flat) // _DRAWS].reshape(-1, states.shape[2])
    if not readings.log_density(best[None])[0] >= np.median(densities):
        best = flat[densities.argmax()]
    r_hat, effective = np.ones(len(names)), np.full(len(names), float(len(flat)))
    free = box.low < box.high
    r_hat[free], effective[free] = diagnostics(states[..., : box.free])
    stds = readings.scale * np.exp(draws[:, box.free :])
    return CalibrationResult(
        best=box.inputs(best[None, : box.free])[0],
        samples=box.inputs(draws[:, : box.free]),
        names=names,
        bounds=box.inputs(np.outer([0, 1], np.ones(box.free))).T,
        noise_std=stds[:, 0],
        discrepancy_std=stds[:, 1] if readings.discrepancy else np.zeros(len(draws)),
        r_hat=r_hat,
        effective_samples=effective,
        converged=_agree(r_hat, effective),
        _field=readings,
        _states=draws[:: len(draws) // _PREDICTING_DRAWS + 1],
        _field_names=others,
    )


def _parameter_columns(parameters: Any, X_field: Any, count: int, names: list[str] | None) -> Any:
    if parameters is None:
        given = list(getattr(X_field, "columns", ()))
        width = np.shape(X_field)[1] if np.ndim(X_field) > 1 else 1
        by_name = [k for k, name in enumerate(names or ()) if name not in given]
        parameters = by_name if given and names else list(range(width, count))
    return check_columns(parameters, count, names, "parameters")


def _check_readings(y: Any, outputs: int) -> Floats:
    """(readings, outputs)."""
    refuse_masked(y_field=y)
    finite = outputs == 1 or "allow-nan"
    y = check_array(y, ensure_2d=False, dtype=float, ensure_all_finite=finite, input_name="y_field")
    table: Floats = y.reshape(-1, 1) if outputs == y.ndim == 1 else np.atleast_2d(y)
    if table.shape[1] != outputs or np.isnan(table).all():
        each = "one number" if outputs == 1 else f"{outputs} numbers, not all NaN,"
        raise ValueError(f"y_field must hold {each} for each reading, not {table.shape[1]}.")
    check_size_of("y_field", table[~np.isnan(table)])
    return table
