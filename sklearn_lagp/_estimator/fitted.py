"""What every local estimator has: settings, workers, and fitted targets that it can describe."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._fit import cache
from .._fit.progress import fit_progress
from .._fit.settings import Settings
from .._inputs.checks import check_jobs, check_verbose, is_word
from .._inputs.validation import categorical_columns, check_sites
from .._inputs.warn import warn
from .._model.chained import Chained
from .._model.components import Basis, MixedOutputs
from .._model.outputs import Cokriging, JointOutputs, Outputs
from .._model.target import Target
from .._parallel import Dispatcher, one_blas_thread
from .._predictors.moments import Moments
from .._reports.covariance import fitted_covariance
from .._reports.cross_validation import out_of_sample_diagnostics
from .._reports.parameters import correlations_by_term, correlations_in_words, parameters_of
from .._reports.summary import Summary, describe, mean_name
from .._saving import Versioned


class FittedTargets(Versioned):
    """The local estimators' base class. It holds a `Target` for each output, component or class."""

    n_jobs: int | None
    device: str
    verbose: int
    _basis: Basis | None = None  # if the targets are components of the outputs
    _joint: Cokriging | None = None  # if they are modelled jointly
    _pandas: bool = False  # whether X was a pandas frame
    _fitted_parameters: dict[str, Any] | None = None  # as they were in `fit`
    _targets: list[Target]
    _flat: bool  # whether there is one target, for which results have no axis

    def __sklearn_clone__(self) -> Any:
        cache.hand_down(self, copy := super().__sklearn_clone__())
        return copy

    def summary(self) -> str:
        """What `fit` found, how it did on held-out rows, and how much each input matters.

        The errors are those of rows that did not tune the model. Up to 400 rows all did, so this
        call cross-validates five whole fits.

        Returns
        -------
        str
            A few lines for each target. An input's relevance is its share of the squared change
            in the mean when that input alone is taken from another row: a total Sobol index.
        """
        check_is_fitted(self)
        settings = self._settings(self._fitted_parameters)
        texts = [] if self._basis is None else [self._basis.describe()]
        with settings.dispatcher.team():
            for t, target in enumerate(self._targets):
                names = self._names
                if isinstance(target, Chained):
                    names, target = names + [f"target {k}" for k in target.sources], target.alone
                held = out_of_sample_diagnostics(target, settings)
                notes = [] if self._joint is None else [correlations_in_words(self._joint, t)]
                text = describe(target, names, held, settings.dispatcher, notes)
                texts.append(self._label(t) + text)
        return Summary("\n\n".join(texts))

    def parameters(self) -> dict[str, Any]:
        """The ranges, variances, noise, angles, periods and slopes, with 95% intervals.

        They are those of `covariance_` and of any baseline, in the units of X and of y after any
        transform. A value that you fixed has an interval of no width. If the likelihood tuned
        nothing, as in `classic` or under 5 rows, the intervals are NaN.

        Returns
        -------
        dict
            A table that ``pandas.DataFrame`` takes, with the columns ``name``, ``estimate``,
            ``low`` and ``high``. With several targets, each name starts with its target. With
            ``outputs="joint"``, the last rows are the correlations between targets in each term.
        """
        check_is_fitted(self)
        rows = []
        with one_blas_thread():
            for t, target in enumerate(self._described):
                own = parameters_of(target, self._names)
                rows += [(self._label(t) + name, *rest) for name, *rest in own]
            rows += [] if self._joint is None else correlations_by_term(self._joint)
        names, *numbers = zip(*rows, strict=True)
        estimate, low, high = np.array(numbers)
        return {"name": list(names), "estimate": estimate, "low": low, "high": high}

    @property
    def covariance_(self) -> Any:
        """The fitted kernel of y as an object; with several targets, a list of them."""
        check_is_fitted(self)
        with one_blas_thread():
            kernels = [fitted_covariance(target) for target in self._described]
        return kernels[0] if self._flat else kernels

    @property
    def _described(self) -> Sequence[Target]:
        """Those whose kernels are reported: of a joint model, even if an output keeps its own."""
        return self._targets if self._joint is None else self._joint.views

    @property
    def _takes_categories(self) -> bool:
        """If not, a categorical column of numbers is measured as numbers."""
        params = self._parameters()
        return is_word(params["scaling"], "auto") and not is_word(params["mean"], "subset")

    def _parameters(self) -> dict[str, Any]:
        """Those of `LocalApproxGPRegressor` that it stands for."""
        return self.__dict__

    def _dispatcher(self) -> Dispatcher:
        for predictor in (each.predictor for each in self._targets):
            if self.device != "cpu" and predictor.rows.gradient is not None:
                raise ValueError(f"gradient clashes with device={self.device!r}. Use 'cpu'.")
            predictor.method.check_device(self.device, len(predictor.rows.y))
        return Dispatcher(check_jobs(self.n_jobs), check_verbose(self.verbose), device=self.device)

    @property
    def _names(self) -> list[str]:
        default = [f"x{k}" for k in range(self.n_features_in_)]
        return [str(name) for name in getattr(self, "feature_names_in_", default)]

    def _settings(self, params: dict[str, Any] | None = None) -> Settings:
        names = list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None
        columns, categorical = self.n_features_in_, categorical_columns(self)
        # Fitting predicts a few small samples, which are not worth shipping anywhere.
        dispatcher = Dispatcher(check_jobs(self.n_jobs), local=True, device=self.device)
        params = params or self._parameters()
        return Settings.of(params, columns, names, self._pandas, categorical, dispatcher)

    @contextmanager
    def _fitting(self, settings: Settings, rows: int, targets: int) -> Iterator[Settings]:
        """Yields the settings with a progress bar for so many targets, with their team at work."""
        settings.method.check_device(self.device, rows)
        public = {k: value for k, value in self._parameters().items() if k == k.strip("_")}
        self._fitted_parameters = clone(public | {"device": None, "n_jobs": None}, safe=False)
        if settings.formula and not settings.linear and settings.regressor is None:
            for k in settings.formula.unused(range(settings.columns)):
                warn(f"Column {self._names[k]!r} has no effect. Name it in the kernel, or drop it.")
        with (
            settings.dispatcher.team(),
            cache.used_by(self),
            fit_progress(targets, check_verbose(self.verbose)) as report,
        ):
            yield replace(settings, report=report)
        if not all(each.estimates is None or each.estimates.converged for each in self._targets):
            warn(
                "The likelihood was still rising when its steps ran out, so the kernel may be "
                "poor. Check summary(), or give a simpler kernel, or fix the nugget.",
                ConvergenceWarning,
            )
        if not all(each.observation.settled for each in self._targets):
            warn(
                "Expectation propagation had not settled when its sweeps ran out, so the "
                "predictions may be poor. Check summary(), or give a simpler kernel.",
                ConvergenceWarning,
            )

    def _keep(self, targets: list[Target]) -> None:
        self._targets = targets
        chosen: dict[str, list[Any]] = {
            "scales_": [target.inputs.scales[: self.n_features_in_] for target in targets],
            "kernel_": [target.predictor.data.kernel for target in targets],
            "theta_": [target.predictor.theta for target in targets],
            "nugget_": [target.nugget for target in targets],
            "mean_": [mean_name(target) for target in targets],
        }
        for name, values in chosen.items():
            setattr(self, name, values[0] if self._flat else np.array(values))

    @property
    def _outputs(self) -> Outputs:
        if not hasattr(self, "_targets"):
            check_is_fitted(self)
        shared = self._targets, self._flat, self._dispatcher()
        if self._basis is not None:
            return MixedOutputs(*shared, self._basis)
        return Outputs(*shared) if self._joint is None else JointOutputs(*shared, self._joint)

    def _latent(self, X: Any, wanted: frozenset[str]) -> tuple[Outputs, list[Moments]]:
        """Each target's moments at the sites, and what takes them to y."""
        sites, outputs = check_sites(self, X), self._outputs
        return outputs, outputs.predict(sites, wanted)

    def _label(self, target: int) -> str:
        return f"{'target' if self._basis is None else 'component'} {target}: " * (not self._flat)
