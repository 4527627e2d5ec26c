"""What every local estimator has: settings, workers, and its fitted targets."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._data.dataset import Dataset
from .._data.missing import Imputer
from .._fit import cache
from .._fit.progress import fit_progress
from .._fit.settings import Settings
from .._inputs.checks import check_jobs, check_verbose, is_word
from .._inputs.validation import categorical_columns, check_sites
from .._inputs.warn import warn
from .._model.components import Basis, MixedOutputs
from .._model.outputs import Cokriging, JointOutputs, Outputs
from .._model.target import Target
from .._parallel import Dispatcher
from .._predictors.moments import Moments
from .._reports.summary import mean_name
from .._saving import Versioned


class LocalEstimator(Versioned):
    """The local estimators' base class. It holds a `Target` for each output, component or class."""

    n_jobs: int | None
    device: str
    verbose: int
    _basis: Basis | None = None  # if the targets are components of the outputs
    _joint: Cokriging | None = None  # if they are modelled jointly
    _imputer: Imputer | None = None  # if X had missing values
    _pandas: bool = False  # whether X was a pandas frame
    _fitted_parameters: dict[str, Any] | None = None  # as they were in `fit`
    _targets: list[Target]
    _flat: bool  # whether there is one target, for which results have no axis

    def __sklearn_clone__(self) -> Any:
        cache.hand_down(self, copy := super().__sklearn_clone__())
        return copy

    def __sklearn_tags__(self) -> Any:
        (tags := super().__sklearn_tags__()).input_tags.allow_nan = True
        return tags

    @property
    def _apart(self) -> Sequence[Target]:
        """Each output's or component's model of its own."""
        return self._targets if self._joint is None else self._joint.apart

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

    @property
    def _modelled_names(self) -> list[str]:
        """With those of any flags and marks."""
        added = {"missing": own.flagged, "unknown": own.marked} if (own := self._imputer) else {}
        return self._names + [f"{word} {self._names[k]}" for word in added for k in added[word]]

    def _imputed(self, data: Dataset) -> Dataset:
        """Learns a new imputer. It adds no columns that a regressor as the mean would be given."""
        self._imputer = None
        if not np.isnan(data.X.min()):
            return data
        settings, kept = self._settings(), data.without(data.filled("weight") == 0)
        fixed = settings.mean == "subset" or (settings.formula and settings.formula.is_fixed)
        marks = settings.learn_scales and settings.regressor is None and not fixed
        self._imputer = Imputer.of(kept, settings.categorical, marks)
        return data.at(self._imputer.fill(data.X, 0)[0][:, 0])

    def _settings(self, params: dict[str, Any] | None = None) -> Settings:
        names = list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None
        columns, categorical = self.n_features_in_, categorical_columns(self)
        # Fitting predicts a few small samples, which are not worth shipping anywhere.
        dispatcher = Dispatcher(check_jobs(self.n_jobs), local=True, device=self.device)
        params = params or self._parameters()
        settings = Settings.of(params, columns, names, self._pandas, categorical, dispatcher)
        marks, width = [*getattr(self._imputer, "marks", ())], len(self._modelled_names)
        formula = settings.formula and settings.formula.with_offsets(range(columns, width))
        codes = np.array([*categorical, *marks], dtype=np.int64)
        return replace(settings, columns=width, categorical=codes, marks=marks, formula=formula)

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
        for target in (*targets, *getattr(self._joint, "views", ())):
            target.imputer = self._imputer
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
