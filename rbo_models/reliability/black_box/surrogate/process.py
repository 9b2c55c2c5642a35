"""The Gaussian process of one output. scikit-learn fits it, and its mean is written out here."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi
import numpy as np

from ....algebra.checkpoint import checkpoint
from ....algebra.operation import ARCSINH, BaseOperation
from ..derivatives.expansion import Need, OutputExpansion, Request

_LEAST_NUGGET = 1e-9  # of the variance of the output; a smaller one makes the mean ragged
_SHORT_RANGE = 1.5  # in standard deviations
_MOST_ITERATIONS = 50
_CHUNK_NUMBERS = 2_000_000


@dataclass(frozen=True, eq=False)
class Scaling:
    """The inputs of a process are arcsinh(x / knees), centred and scaled.

    A small knee makes that a logarithm. The output is centred and scaled too, and is a logarithm
    if it has a `sign`.
    """

    knees: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    sign: float
    level: float
    size: float

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, knees: np.ndarray, sign: float) -> Scaling:
        inputs, outputs = np.arcsinh(x / knees), np.log(sign * y) if sign else y
        spread = np.where(np.ptp(inputs, axis=0) > 0, inputs.std(axis=0), np.abs(inputs[0]))
        size = float(outputs.std()) or 1.0
        spread[spread == 0] = 1.0
        return cls(knees, inputs.mean(axis=0), spread, sign, float(outputs.mean()), size)

    def inputs(self, x: np.ndarray) -> np.ndarray:
        return (np.arcsinh(x / self.knees) - self.centre) / self.spread

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """The derivative of each input by its argument."""
        return 1 / (np.hypot(x, self.knees) * self.spread)

    def outputs(self, y: np.ndarray) -> np.ndarray:
        return ((np.log(self.sign * y) if self.sign else y) - self.level) / self.size

    def log_jacobian(self, y: np.ndarray) -> float:
        """What makes the likelihoods of different scalings comparable."""
        return -float(np.sum(np.log(self.size * (np.abs(y) if self.sign else np.ones(len(y))))))


def first_kernel(width: int) -> Any:
    """A linear trend, a smooth remainder with a length for each argument, and noise."""
    from sklearn.gaussian_process import kernels

    smooth = kernels.ConstantKernel(3.0, (1e-4, 1e3)) * kernels.RBF(
        np.full(width, 3.0 * np.sqrt(width)), (0.2, 300)
    )
    trend = kernels.ConstantKernel(1.0, "fixed") * kernels.DotProduct(1.0, "fixed")
    return smooth + trend + kernels.WhiteKernel(1e-8, (_LEAST_NUGGET, 1e-3))


def _maximize(objective: Callable[..., Any], start: np.ndarray, bounds: np.ndarray) -> Any:
    from scipy.optimize import minimize

    def checked(theta: np.ndarray) -> Any:
        checkpoint()
        return objective(theta)

    options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-5}
    found = minimize(checked, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
    return found.x, found.fun


def _fitted(kernel: Any, z: np.ndarray, y: np.ndarray, nugget: float, optimizer: Any = None) -> Any:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ConvergenceWarning)  # a length has reached its bound
        try:
            return GaussianProcessRegressor(kernel, alpha=nugget, optimizer=optimizer).fit(z, y)
        except np.linalg.LinAlgError:
            return _fitted(kernel, z, y, 100 * nugget, optimizer)


class _Bells(NamedTuple):
    """The sum of `weights * exp(-|(z - centres) / lengths|^2 / 2)`."""

    centres: np.ndarray
    lengths: np.ndarray
    weights: np.ndarray

    def terms(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each term at each point, and the distances in units of the lengths."""
        apart = (z[:, None, :] - self.centres) / self.lengths
        return self.weights * np.exp(-np.vecdot(apart, apart) / 2), apart

    def derivatives(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms, apart = self.terms(z)
        apart = apart / self.lengths
        weighted = terms[:, :, None] * apart
        diagonal = terms.sum(axis=1)[:, None, None] * np.diag(self.lengths**-2.0)
        return -weighted.sum(axis=1), weighted.transpose(0, 2, 1) @ apart - diagonal

    def symbolic(self, z: casadi.SX) -> casadi.SX:
        apart = (
            casadi.repmat(z / self.lengths, 1, len(self.centres)) - (self.centres / self.lengths).T
        )
        return casadi.mtimes(casadi.exp(-casadi.sum1(apart**2) / 2), self.weights)


class GaussianProcess(BaseOperation):
    """A fitted process. As an operation, it is the formula of its mean."""

    name = "surrogate"

    def __init__(
        self, x: np.ndarray, y: np.ndarray, scaling: Scaling, kernel: Any, tunes_kernel: bool
    ) -> None:
        self.scaling, z = scaling, scaling.inputs(x)
        optimizer = _maximize if tunes_kernel else None
        self._regressor = fitted = _fitted(kernel, z, scaling.outputs(y), 1e-12, optimizer)
        self.kernel = fitted.kernel_
        self.log_likelihood = fitted.log_marginal_likelihood_value_ + scaling.log_jacobian(y)
        smooth, weights = self.kernel.k1.k1, fitted.alpha_
        lengths = np.broadcast_to(smooth.k2.length_scale, x.shape[1])
        self._bells = [_Bells(z, lengths, smooth.k1.constant_value * weights)]
        self._slopes, self._constant = weights @ z, float(weights.sum())

    def interpolate(self, x: np.ndarray, y: np.ndarray, scales: np.ndarray) -> None:
        """Add a second, short-ranged process for what the first one misses at these runs.

        The first one spans all designs, so its nugget is coarse beside one standard deviation.
        """
        from sklearn.gaussian_process.kernels import RBF

        z = self.scaling.inputs(x)
        lengths = _SHORT_RANGE * np.median(scales * self.scaling.slopes(x), axis=0)
        fitted = _fitted(RBF(lengths), z, self.scaling.outputs(y) - self._latent(z), 1e-6)
        self._bells.append(_Bells(z, lengths, fitted.alpha_))

    def _chunks(self, x: np.ndarray) -> list[np.ndarray]:
        size = max(_CHUNK_NUMBERS // self._bells[0].centres.size, 1)
        return [x[first : first + size] for first in range(0, max(len(x), 1), size)]

    def _latent(self, z: np.ndarray) -> np.ndarray:
        """The mean before the output is scaled back."""
        bells = sum(own.terms(z)[0].sum(axis=1) for own in self._bells)
        return bells + z @ self._slopes + self._constant

    def mean(self, x: np.ndarray) -> np.ndarray:
        scaling = self.scaling
        with np.errstate(all="ignore"):
            latent = np.concatenate([self._latent(scaling.inputs(own)) for own in self._chunks(x)])
            value = scaling.level + scaling.size * latent
            return scaling.sign * np.exp(value) if scaling.sign else value

    def deviation(self, x: np.ndarray) -> np.ndarray:
        """The standard deviation of the prediction."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # a variance is rounded below zero
            deviation = self._regressor.predict(self.scaling.inputs(x), return_std=True)[1]
        return self.scaling.size * deviation * (np.abs(self.mean(x)) if self.scaling.sign else 1)

    def expand(self, request: Request) -> OutputExpansion:
        if request.need is Need.VALUE:
            return OutputExpansion.of_values(self.mean(request.x), request.x.shape[1])
        with np.errstate(all="ignore"):
            parts = [self._expansion(own) for own in self._chunks(request.x)]
        return OutputExpansion(*map(np.concatenate, zip(*parts, strict=True)))

    def _expansion(self, x: np.ndarray) -> OutputExpansion:
        scaling, value, diagonal = self.scaling, self.mean(x), np.arange(x.shape[1])
        parts = [own.derivatives(scaling.inputs(x)) for own in self._bells]
        by_z, hessian = (np.sum(own, axis=0) for own in zip(*parts, strict=True))
        first = scaling.slopes(x)
        gradient = scaling.size * (by_z + self._slopes) * first
        hessian *= scaling.size * first[:, :, None] * first[:, None, :]
        hessian[:, diagonal, diagonal] -= gradient * x / (x**2 + scaling.knees**2)
        if scaling.sign:
            hessian = value[:, None, None] * (hessian + gradient[:, :, None] * gradient[:, None, :])
            gradient = value[:, None] * gradient
        return OutputExpansion(value, gradient, hessian, np.zeros((len(x), 3)))

    def symbolic(self, *arguments: casadi.SX) -> casadi.SX:
        scaling = self.scaling
        ratios = casadi.vcat(arguments) / scaling.knees
        z = (ARCSINH.symbolic(ratios) - scaling.centre) / scaling.spread
        bells = sum(own.symbolic(z) for own in self._bells)
        value = scaling.level + scaling.size * (
            bells + casadi.dot(z, self._slopes) + self._constant
        )
        return scaling.sign * casadi.exp(value) if scaling.sign else value
