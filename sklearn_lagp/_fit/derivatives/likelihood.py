"""Tunes a kernel on values and derivatives, by their exact likelihood in each of a few blocks."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._core import native
from ..._data.dataset import Dataset
from ..._gp.dense import factorise
from ..._gp.derivatives import DerivativeKernel, Observations
from ..._gp.kernel import KERNELS, Kernel
from ..._types import Floats, Ints
from ..kernel.fisher import Fit, tune
from ..kernel.likelihood import Evaluation, Likelihood, ScaleBounds
from ..kernel.parameter_space import Parameter, ParameterSpace
from ..kernel.prior import prior
from ..settings import Settings


class _Space(ParameterSpace):
    def parameters(self, kernel: Kernel) -> list[Parameter]:
        """Each column's derivatives have a noise of their own, which is always learned."""
        places = np.arange(len(kernel.values()))[-kernel.outputs - 1 :]
        noises = list(zip(places[1:], kernel.nuggets, strict=True))[not self.nugget :]
        free = [*self.lengths(kernel), Parameter.within(places, kernel.variance, 1e-30, 1e6)]
        return free + [Parameter.within(*each, native.SMALLEST_NOISE, np.inf) for each in noises]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Blocks(Likelihood):
    blocks: list[Dataset]

    def evaluate(self, kernel: Kernel, _: ScaleBounds, with_derivatives: bool = True) -> Evaluation:
        """As in `ExactLikelihood`, with the prior on y's kernel. Each block has its own level."""
        loss, slope, bend = prior(kernel.of_output(0), ParameterSpace())
        gradient, information = (np.pad(each, (0, kernel.outputs - 1)) for each in (slope, bend))
        for block in self.blocks:
            L, std, ones = factorise(kernel, block), kernel.variance**0.5, block.X[:, -1] == 0
            alpha, of_ones = linalg.cho_solve((L, True), np.c_[block.y, ones] / std).T.copy()
            alpha -= (level := alpha @ ones / (of_ones @ ones)) * of_ones
            loss += np.log(std * L.diagonal()).sum() + alpha @ (block.y - level * ones) / std / 2
            if with_derivatives:
                P = linalg.lapack.dpotri(L, lower=True)[0].T
                traces, moves = native.derivative_traces(kernel, block, P, alpha)
                gradient += (traces - alpha @ moves) / 2
                information += moves.T @ linalg.blas.dsymm(0.5, P.T, moves, lower=True)
        return Evaluation(kernel, loss, gradient, information, np.array([level]), bend[:0])


def tuned(each: Observations, blocks: list[Ints], axes: Floats, settings: Settings) -> Fit:
    """From isotropic kernels with some noise on each kind; and then under each smoothness."""
    sizes = np.nan_to_num(np.c_[each.rows.y, each.rows.gradient] ** 2).mean(axis=0) + 1e-30
    noise = np.r_[1e-4 if settings.nugget is None else settings.nugget, sizes[1:] / sizes[0] / 100]
    kernel = DerivativeKernel((), 0, sizes[0], directions=axes).with_nuggets(noise.clip(1e-13))
    likelihood = _Blocks(each.rows, np.hstack(blocks), True, blocks=list(map(each.take, blocks)))
    space, fits = _Space(nugget=settings.nugget is None, has_prior=False), list[Fit]()
    thetas = np.outer(np.logspace(0, -6, 5), [len(axes)] * len(axes))
    for name in [settings.kernel] if settings.kernel else KERNELS[:0:-1]:
        starts = [kernel.with_terms(Kernel.single(name, theta, 0).terms) for theta in thetas]
        fits.append(tune(likelihood, starts, space))
        kernel, thetas = fits[-1].kernel, 1 / fits[-1].kernel.terms[0].ratio[None]
        if fits[-1].loss > min(fit.loss for fit in fits):
            break
    return min(fits, key=lambda fit: fit.loss)
