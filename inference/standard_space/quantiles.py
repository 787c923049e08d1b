"""Quantile functions without a closed form, as PyTensor operations on a standard normal.

Each takes u and returns F^-1(Phi(u)), working from whichever tail u is in, so that a probability
of 1e-15 is as exact as one of 0.5.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.tensor.elemwise import Elemwise
from scipy import special, stats

from ..graphs.variables import Tensor

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_TABLE = 200_000


def _by_tail(lower: Callable[..., Any], upper: Callable[..., Any]) -> Callable[..., NDArray]:
    """A quantile from the inverse of each tail, called as (probability, *parameters)."""

    def quantile(*arguments: NDArray) -> NDArray:
        u, *parameters = np.broadcast_arrays(*arguments)
        values, tail = np.full(u.shape, np.nan), special.ndtr(-np.abs(u))
        for side, inverse in ((u <= 0, lower), (u > 0, upper)):
            values[side] = inverse(tail[side], *(parameter[side] for parameter in parameters))
        return values

    return quantile


def _counting(law: Any) -> Callable[..., NDArray]:
    """The quantile of a distribution on 0, 1, 2 and so on, by search over its exact tails."""

    def step(count: NDArray, *parameters: NDArray) -> NDArray:
        below, above = law.cdf(count, *parameters), law.sf(count, *parameters)
        return np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))

    def quantile(u: NDArray, *parameters: NDArray) -> NDArray:
        shared = all(np.size(parameter) == 1 for parameter in parameters)
        shape = np.broadcast_shapes(np.shape(u), *map(np.shape, parameters))
        reach = np.nanmax(u, initial=0) if shared else u
        top = np.ceil(law.mean(*parameters) + 1) + np.zeros(np.shape(reach))
        for _ in range(50):
            if not (short := step(top, *parameters) < reach).any():
                break
            top = np.where(short, 2 * top, top)
        if shared and top.item() < _TABLE:
            steps = step(np.arange(top.item() + 1), *(np.ravel(p) for p in parameters))
            return np.searchsorted(steps, u).reshape(shape).astype(float)
        low, high = np.full(shape, -1.0), np.broadcast_to(top, shape)
        while (high - low > 1).any():
            middle = (low + high) // 2
            reached = step(middle, *parameters) >= u
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.maximum(high, 0)

    return quantile


gamma_quantile = _by_tail(
    lambda p, shape: special.gammaincinv(shape, p), lambda q, shape: special.gammainccinv(shape, q)
)
beta_quantile = _by_tail(
    lambda p, a, b: special.betaincinv(a, b, p), lambda q, a, b: special.betainccinv(a, b, q)
)
student_quantile = _by_tail(stats.t.ppf, stats.t.isf)
wald_quantile = _by_tail(stats.invgauss.ppf, stats.invgauss.isf)
poisson_quantile = _counting(stats.poisson)
binomial_quantile = _counting(stats.binom)
negative_binomial_quantile = _counting(stats.nbinom)


def _log_density(family: str, x: Any, parameters: list[Any]) -> Any:
    functions: tuple[Any, ...] = ps.log, ps.log1p, ps.gammaln
    log, log1p, log_gamma = functions
    a = parameters[0]
    if family == "gamma":
        return (a - 1) * log(x) - x - log_gamma(a)
    if family == "beta":
        b = parameters[1]
        log_beta = log_gamma(a) + log_gamma(b) - log_gamma(a + b)
        return (a - 1) * log(x) + (b - 1) * log1p(-x) - log_beta
    if family == "student":
        constant = log_gamma((a + 1) / 2) - log_gamma(a / 2) - log(a * np.pi) / 2
        return constant - (a + 1) / 2 * log1p(x * x / a)
    return -1.5 * log(x) - (x - a) * (x - a) / (2 * x * a * a) - _LOG_ROOT_TWO_PI


class Quantile(ps.ScalarOp):
    """One of the functions above. A graph that holds it runs in NumPy, where SciPy is."""

    output_types_preference = None

    def __init__(self, family: str, nin: int) -> None:
        self.family, self.nin, self.name = family, nin, f"{family}_quantile"
        self.nfunc_spec = (f"{__name__}.{self.name}", nin, 1)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quantile) and other.family == self.family

    def __hash__(self) -> int:
        return hash(self.name)

    def impl(self, *inputs: float) -> float:  # pyright: ignore[reportIncompatibleMethodOverride]
        return float(globals()[str(self.name)](*map(np.asarray, inputs)))

    def output_types(self, types: Any) -> list[Any]:  # PyTensor 3 works this out for itself
        return [ps.float64]

    def pullback(self, inputs: Any, outputs: Any, output_gradients: Any) -> list[Any]:  # pyright: ignore[reportIncompatibleMethodOverride]
        (u, *parameters), (x,), (gradient,) = inputs, outputs, output_gradients
        if self.family in ("poisson", "binomial", "negative_binomial"):
            return [0 * gradient for _ in inputs]
        log_ratio = -u * u / 2 - _LOG_ROOT_TWO_PI - _log_density(self.family, x, parameters)
        slopes = [self._slope(inputs, at) for at in range(1, len(inputs))]
        return [gradient * slope for slope in (ps.exp(log_ratio), *slopes)]

    def _slope(self, inputs: Any, at: int) -> Any:
        """The derivative in a positive parameter, by differences, since it has no closed form."""
        below, above = (
            self(*inputs[:at], inputs[at] * (1 + step), *inputs[at + 1 :]) for step in (-1e-5, 1e-5)
        )
        return (above - below) / (2e-5 * inputs[at])  # pyright: ignore[reportOperatorIssue]

    L_op = pullback  # pyright: ignore[reportAssignmentType]  # its name before PyTensor 3


def quantile(family: str, u: Tensor, *parameters: Tensor) -> Tensor:
    """The value of a family's standard form at the standard normal `u`."""
    op = Quantile(family, 1 + len(parameters))  # pyright: ignore[reportAbstractUsage]  # no C code
    return Elemwise(op)(*(pt.cast(value, "float64") for value in (u, *parameters)))
