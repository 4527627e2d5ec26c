"""The exact likelihood of a few hundred rows.

With P the precision matrix once the level and any coefficients are integrated out, and
``alpha = P y``, the gradient is ``(tr(P dK) - alpha' dK alpha) / 2``. For Fisher's information it
takes the average information, ``alpha' dK P dK alpha / 2``, which costs no further matrix product.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..._core import native
from ..._gp.dense import factorise
from ..._gp.kernel import Kernel
from ..._gp.terms import Coregion, Factor, Term, at_output, outputs_of
from ..._types import Floats
from .likelihood import Evaluation, Likelihood, ScaleBounds, best_scale, ridge

_WILDEST = 1e3  # in standard units; sums of squares would lose all their digits to a wilder row


@dataclass(frozen=True, eq=False)
class ExactLikelihood(Likelihood):
    """The exact Gaussian likelihood of the scored rows alone."""

    def evaluate(
        self, kernel: Kernel, scale_bounds: ScaleBounds, with_derivatives: bool = True
    ) -> Evaluation:
        rows, floor, (low, high) = self.rows.take(self.scored), self.rounding, scale_bounds
        noise = rows.filled("known_noise") + floor
        rows = replace(rows, X=centred_and_clipped(rows.X, kernel), known_noise=noise)
        low = min(max(low, min(floor / (kernel.nugget * kernel.variance + floor) * 2, 1)), high)
        factor, count = factorise(kernel, rows), len(rows.y) - self.constant_mean
        given = [] if self.features is None else [self.features[self.scored]]
        table = np.column_stack([np.ones(len(rows.y)), rows.y, *given])
        white = linalg.solve_triangular(factor, table, lower=True, check_finite=False)
        log_det, ones = 2 * np.log(factor.diagonal()).sum(), white[:, 0] * self.constant_mean
        if self.constant_mean:
            log_det += np.log(ones @ ones)
            ones /= np.sqrt(ones @ ones)
        white = (white - np.outer(ones, ones @ white)) / np.sqrt(kernel.variance)
        error, features = white[:, 1], white[:, 2:]
        beta, root, loss = np.empty(0), np.empty((0, 0)), 0.0
        if features.size:
            beta, root, loss = ridge(features.T @ features, error @ features)
            error, features = error - features @ beta, features @ root
            # Occam's factor, over what it would be if y were all noise: the penalty has that part.
            plain = ridge(count * np.atleast_2d(np.cov(table[:, 2:].T)), beta)[1]
            loss += np.linalg.slogdet(plain)[1] - np.linalg.slogdet(root)[1]
        (pure_error, replicates), spent = self._replicates(kernel), np.sum(features**2)
        scale = best_scale(error @ error + pure_error, count - spent + replicates, (low, high))
        kernel, error = kernel.with_variance(kernel.variance * scale), error / np.sqrt(scale)
        log_det += count * np.log(kernel.variance) - spent * np.log(scale)
        loss += (error @ error + log_det) / 2
        gradient, information = np.empty(0), np.empty((0, 0))
        if with_derivatives:
            both = np.column_stack([error, ones, features])
            both = linalg.solve_triangular(factor, both, "T", True, check_finite=False)
            alpha, precision = both[:, 0], linalg.lapack.dpotri(factor, True, overwrite_c=True)[0]
            precision = linalg.blas.dsyrk(-1, both[:, 1:], 1, precision, lower=1, overwrite_c=1)
            own = precision.diagonal().copy()
            np.fill_diagonal(precision, own / 2)  # it holds one triangle, which counts twice
            traces, products, _ = derivatives(kernel, rows.X, rows.X, precision.T, alpha)
            np.fill_diagonal(precision, own)
            learned = kernel.learned_noise(rows)[:, None] * kernel.by_output(rows.X)
            products = np.column_stack([products, learned * alpha[:, None]])
            gradient = (np.append(2 * traces, own @ learned) - alpha @ products) / 2
            information = products.T @ linalg.blas.dsymm(0.5, precision, products, lower=True)
        result = Evaluation(kernel, float(loss), gradient, information, beta, root)
        return self._with_replicates(result)


def centred_and_clipped(X: Floats, kernel: Kernel) -> Floats:
    """Centred, and with any wild row drawn in. A column of outputs stays as it is."""
    centred = X - np.median(X[:: 1 + len(X) // 100], axis=0)
    typical = np.quantile(np.abs(centred[:: 1 + len(X) // 100]), 0.9, axis=0, method="higher")
    limit = np.where(typical > 0, _WILDEST * typical, np.inf)
    centred = centred.clip(-limit, limit)
    return np.asarray(centred if kernel.outputs == 1 else at_output(centred[:, :-1], outputs_of(X)))


def _in_entries(tables: Floats) -> Floats:
    """Derivatives in a whole symmetric table, the last two axes, as in its lower triangle."""
    a, b = np.tril_indices(tables.shape[-1])
    return np.asarray(tables[..., a, b] + tables[..., b, a] * (a != b))


def _by_entry(rest: Floats, of_rows: Floats, of_columns: Floats, vector: Floats) -> Floats:
    return _in_entries(of_rows[:, :, None] * (rest @ (of_columns * vector[:, None]))[:, None])


def derivatives(
    kernel: Kernel, A: Floats, B: Floats, weights: Floats, right: Floats, left: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """``sum(weights * dK)``, ``dK right`` and ``dK' left``, for K between `A` and `B`.

    Each has a last axis for the kernel's values but the noise. Without `left`, the third is empty.
    """
    traces, rights, lefts = [], [], [np.empty((len(B), 0))]

    def times(slope: Floats, U: Floats, V: Floats, vector: Floats) -> Floats:
        """dK is minus `slope` times (u - v)^2, whose three parts are each a matrix product."""
        sums = slope @ (np.column_stack([np.ones(len(V)), V, V * V]) * vector[:, None])
        plain, first, second = np.split(sums, [1, 1 + V.shape[1]], axis=1)
        return np.asarray(2 * U * first - U * U * plain - second)

    owners = [term for term in kernel.terms for _ in term.factors]
    for f, (factor, term) in enumerate(zip(kernel.factors, owners, strict=True)):
        if isinstance(factor, Coregion):  # dK is the rest of its term, in two blocks
            others = term.factors[:-1] or (Factor("gaussian", factor.ratio),)  # or a constant
            rest = native.correlation((Term(term.share, others),), A, B)
            of_A, of_B = (kernel.by_output(Z).astype(np.float64) for Z in (A, B))
            traces.append(factor.chain(_in_entries(of_A.T @ (rest * weights) @ of_B)))
            rights.append(factor.chain(_by_entry(rest, of_A, of_B, right)))
            lefts += [] if left is None else [factor.chain(_by_entry(rest.T, of_B, of_A, left))]
            continue
        used = np.flatnonzero(factor.ratio)
        U, V = (Z[:, used] * np.sqrt(factor.ratio[used]) for Z in (A, B))
        slope = native.correlation(kernel.terms, A, B, f)  # -dK/dq, for the squared distance q
        np.fill_diagonal(slope, 0)  # `B` is the first rows of `A`
        rights.append(times(slope, U, V, right))
        lefts += [] if left is None else [times(slope.T, V, U, left)]
        slope *= weights
        traces.append(times(slope, U, V, np.ones(len(V))).sum(axis=0))
    for term in kernel.terms:
        K = native.correlation((term,), A, B)
        traces.append(np.array([np.vdot(K, weights)]))
        rights.append(K @ right[:, None])
        lefts += [] if left is None else [(left @ K)[:, None]]
    return np.concatenate(traces), np.hstack(rights), np.hstack(lefts)
