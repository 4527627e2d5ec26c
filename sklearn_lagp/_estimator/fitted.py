"""What every local estimator has: settings, workers, and fitted targets that it can describe."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._engine import check_device
from .._inputs.checks import check_jobs, check_verbose, is_word
from .._inputs.validation import categorical_columns, check_sites
from .._inputs.warn import warn
from .._learning.settings import Settings
from .._parallel import Dispatcher, one_blas_thread
from .._saving import Versioned
from . import correlations
from .cokriging import Cokriging
from .components import Basis
from .covariance import fitted_covariance
from .cross_validation import out_of_sample_diagnostics
from .mixing import MixedOutputs
from .outputs import Outputs
from .parameters import parameters_of
from .results import Draws, JitterWarning, JointPredictions, TargetPredictions
from .summary import Summary, describe, mean_name
from .target import Target

_Result = TypeVar("_Result", TargetPredictions, Draws, JointPredictions)


def warn_unless_converged(targets: list[Target]) -> None:
    if not all(target.estimates is None or target.estimates.converged for target in targets):
        warn(
            "The likelihood was still rising when its steps ran out, so the kernel may be "
            "poor. Check summary(), or give a simpler kernel, or fix the nugget.",
            ConvergenceWarning,
        )
    if not all(target.response is None or target.response.settled for target in targets):
        warn(
            "Expectation propagation had not settled when its sweeps ran out, so the predictions "
            "may be poor. Check summary(), or give a simpler kernel.",
            ConvergenceWarning,
        )


class FittedTargets(Versioned):
    """The local estimators' base class. It holds a `Target` for each output, component or class."""

    n_jobs: int | None
    verbose: int
    device = "cpu"
    _basis: Basis | None = None  # if the targets are components of the outputs
    _joint: Cokriging | None = None  # if they are modelled jointly
    _pandas: bool = False  # whether X was a pandas frame
    _targets: list[Target]
    _flat: bool  # whether there is one target, for which results have no axis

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
        settings, dispatcher, texts = self._settings(), self._fit_dispatcher(), []
        with one_blas_thread(), dispatcher.team():
            for t, target in enumerate(self._targets):
                held = out_of_sample_diagnostics(target, settings, dispatcher)
                notes = [] if self._joint is None else [correlations.in_words(self._joint, t)]
                texts.append(
                    self._label(t) + describe(target, self._names, held, dispatcher, notes)
                )
        return Summary(
            "\n\n".join(texts if self._basis is None else [self._basis.describe(), *texts])
        )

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
                prefix = self._label(t)
                rows += [
                    (prefix + name, *rest) for name, *rest in parameters_of(target, self._names)
                ]
            rows += [] if self._joint is None else correlations.by_term(self._joint)
        names, *numbers = zip(*rows, strict=True)
        return {
            "name": list(names),
            **dict(zip(("estimate", "low", "high"), np.array(numbers), strict=True)),
        }

    @property
    def covariance_(self) -> Any:
        """The fitted kernel of y as an object; with several targets, a list of them."""
        check_is_fitted(self)
        with one_blas_thread():
            found = [fitted_covariance(target) for target in self._described]
        return found[0] if self._flat else found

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
        raise NotImplementedError

    def _dispatcher(self) -> Dispatcher:
        for model in (each.model for each in getattr(self, "_targets", ())):
            n = min(model.n, rows := len(model.data.X))
            check_device(self.device, n, model.search.candidates(n, rows))
        return Dispatcher(check_jobs(self.n_jobs), check_verbose(self.verbose), device=self.device)

    def _fit_dispatcher(self) -> Dispatcher:
        """Fitting predicts a few small samples, which are not worth shipping anywhere."""
        return replace(self._dispatcher(), verbose=0, local=True)

    @property
    def _names(self) -> list[str]:
        default = [f"x{k}" for k in range(self.n_features_in_)]
        return [str(name) for name in getattr(self, "feature_names_in_", default)]

    def _settings(self) -> Settings:
        names = list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None
        columns, categorical = self.n_features_in_, categorical_columns(self)
        return Settings.of(self._parameters(), columns, names, self._pandas, categorical)

    def _keep(self, targets: list[Target]) -> None:
        self._targets = targets
        chosen: dict[str, list[Any]] = {
            "scales_": [target.inputs.scales for target in targets],
            "kernel_": [target.model.data.kernel for target in targets],
            "theta_": [target.model.theta for target in targets],
            "nugget_": [target.nugget for target in targets],
            "mean_": [mean_name(target) for target in targets],
        }
        for name, values in chosen.items():
            setattr(self, name, values[0] if self._flat else np.array(values))

    @property
    def _outputs(self) -> Outputs:
        if not hasattr(self, "_targets"):
            check_is_fitted(self)
        if self._basis is None:
            return Outputs(self._targets, self._flat)
        return MixedOutputs(self._targets, self._flat, self._basis)

    def _answers(self, X: Any, fields: Collection[str]) -> list[TargetPredictions]:
        """Those of each target. Only a user's own code needs BLAS, and it is limited there."""
        sites, dispatcher = check_sites(self, X), self._dispatcher()
        return self._checked([each.predict(sites, fields, dispatcher) for each in self._targets])

    def _each(self, predict: Callable[[Target], _Result]) -> list[_Result]:
        with one_blas_thread():
            return self._checked([predict(target) for target in self._targets])

    @staticmethod
    def _checked(results: list[_Result]) -> list[_Result]:
        jittered = results[0].jittered
        for out in results[1:]:
            jittered = jittered | out.jittered
        if np.count_nonzero(jittered):
            warn(
                f"At {jittered.sum()} of {len(jittered)} sites the local matrix would not factor, "
                "and got extra jitter. A larger nugget avoids this.",
                JitterWarning,
            )
        return results

    def _label(self, target: int) -> str:
        return f"{'target' if self._basis is None else 'component'} {target}: " * (not self._flat)
