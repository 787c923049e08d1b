"""Each usual distribution's probabilities below and above a value, each exact in its own tail.

PyMC's `logcdf` and `logccdf` lose one tail or the other for many families.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor

pt: Any = pytensor.tensor
Tensor = Any

Tails = tuple[Tensor, Tensor]
"""P(X <= x) and P(X > x)."""

ROOT_TWO = np.sqrt(2)
_TINY = 1e-300


def cdf(u: Tensor) -> Tensor:
    """Phi(u), exact in the lower tail. The upper tail is cdf(-u)."""
    return 0.5 * pt.erfc(-u / ROOT_TWO)


def _positive(x: Tensor) -> Tensor:
    return pt.maximum(x, _TINY)


def _normal(z: Tensor) -> Tails:
    return cdf(z), cdf(-z)


def _exponential(z: Tensor) -> Tails:
    return -pt.expm1(-z), pt.exp(-z)


def _swapped(tails: Tails) -> Tails:
    return tails[1], tails[0]


def _symmetric(z: Tensor, far_tail: Tensor) -> Tails:
    return pt.switch(z < 0, far_tail, 1 - far_tail), pt.switch(z < 0, 1 - far_tail, far_tail)


def _half_normal(z: Tensor) -> Tails:
    return pt.erf(_positive(z) / ROOT_TWO), pt.erfc(_positive(z) / ROOT_TWO)


def _half_cauchy(z: Tensor) -> Tails:
    return 2 / np.pi * pt.arctan(_positive(z)), 2 / np.pi * pt.arctan(1 / _positive(z))


def _gamma(shape: Tensor, z: Tensor) -> Tails:
    return pt.gammainc(shape, _positive(z)), pt.gammaincc(shape, _positive(z))


def _beta(a: Tensor, b: Tensor, x: Tensor, complement: Tensor) -> Tails:
    return pt.betainc(a, b, pt.clip(x, 0, 1)), pt.betainc(b, a, pt.clip(complement, 0, 1))


def _half_student(nu: Tensor, z: Tensor) -> Tails:
    square = pt.maximum(z, 0) ** 2
    return _beta(0.5, nu / 2, square / (nu + square), nu / (nu + square))


def _student(nu: Tensor, z: Tensor) -> Tails:
    return _symmetric(z, _half_student(nu, pt.abs(z))[1] / 2)


def _uniform(x: Tensor, lower: Tensor, upper: Tensor) -> Tails:
    width = upper - lower
    return pt.clip((x - lower) / width, 0, 1), pt.clip((upper - x) / width, 0, 1)


def _triangular(x: Tensor, lower: Tensor, mode: Tensor, upper: Tensor) -> Tails:
    x, width = pt.clip(x, lower, upper), upper - lower
    rising = (x - lower) ** 2 / _positive(width * (mode - lower))
    falling = (upper - x) ** 2 / _positive(width * (upper - mode))
    before = (x < mode) | pt.eq(mode, upper)
    return pt.switch(before, rising, 1 - falling), pt.switch(before, 1 - rising, falling)


def _truncated_normal(x: Tensor, mu: Tensor, sigma: Tensor, lower: Tensor, upper: Tensor) -> Tails:
    start, here, end = (
        _normal(pt.clip((value - mu) / sigma, -40, 40))
        for value in (lower, pt.clip(x, lower, upper), upper)
    )
    return mass(start, here) / mass(start, end), mass(here, end) / mass(start, end)


def wald(x: Tensor, mu: Tensor, lam: Tensor, start: Tensor = 0.0) -> Tails:
    x = _positive(x - start)
    near, far = (pt.sqrt(lam / x) * (x / mu + sign) for sign in (-1, 1))
    # This is exp(2 lam / mu) Phi(-far), whose two factors overflow and underflow.
    reflected = 0.5 * pt.exp(-(near**2) / 2) * pt.erfcx(far / ROOT_TWO)
    return cdf(near) + reflected, cdf(-near) - reflected


def _counts(x: Tensor, tails: Callable[[Tensor], Tails], most: Tensor = np.inf) -> Tails:
    """For a variable on 0 to `most`, whose `tails` hold from 0 to one below that."""
    count = pt.floor(x)
    below, above = tails(pt.clip(count, 0, pt.maximum(most - 1, 0)))
    return (
        pt.switch(count < 0, 0, pt.switch(count >= most, 1, below)),
        pt.switch(count < 0, 1, pt.switch(count >= most, 0, above)),
    )


def _categorical(x: Tensor, p: Tensor) -> Tails:
    within = pt.arange(p.shape[-1]) <= x[..., None]
    return (p * within).sum(axis=-1), (p * ~within).sum(axis=-1)


def mass(start: Tails, end: Tails) -> Tensor:
    """The probability between two values, from whichever tail keeps its digits."""
    return pt.switch(start[0] < start[1], end[0] - start[0], start[1] - end[1])


# By the name of the random operation; the arguments after x are that operation's own.
TAILS: dict[str, Callable[..., Tails]] = {
    "normal": lambda x, mu, sigma: _normal((x - mu) / sigma),
    "lognormal": lambda x, mu, sigma: _normal((pt.log(_positive(x)) - mu) / sigma),
    "halfnormal": lambda x, start, sigma: _half_normal((x - start) / sigma),
    "truncated_normal": _truncated_normal,
    "uniform": _uniform,
    "triangular": _triangular,
    "exponential": lambda x, scale: _exponential(_positive(x) / scale),
    "gumbel": lambda x, mu, scale: _swapped(_exponential(pt.exp((mu - x) / scale))),
    "weibull": lambda x, shape, scale=1.0: _exponential(_positive(x / scale) ** shape),
    "pareto": lambda x, shape, start: _exponential(shape * pt.log(pt.maximum(x / start, 1))),
    "logistic": lambda x, mu, scale: (pt.sigmoid((x - mu) / scale), pt.sigmoid((mu - x) / scale)),
    "laplace": lambda x, mu, scale: _symmetric(x - mu, pt.exp(-pt.abs(x - mu) / scale) / 2),
    "cauchy": lambda x, mu, scale: _symmetric(x - mu, _half_cauchy(pt.abs(x - mu) / scale)[1] / 2),
    "halfcauchy": lambda x, scale: _half_cauchy(x / scale),
    "kumaraswamy": lambda x, a, b: _exponential(-b * pt.log1p(-(pt.clip(x, _TINY, 1) ** a))),
    "moyal": lambda x, mu, scale: _swapped(_half_normal(pt.exp((mu - x) / (2 * scale)))),
    "gamma": lambda x, shape, scale: _gamma(shape, x / scale),
    "invgamma": lambda x, shape, scale: _swapped(_gamma(shape, scale / _positive(x))),
    "beta": lambda x, a, b: _beta(a, b, x, 1 - x),
    "t": lambda x, nu, mu, scale: _student(nu, (x - mu) / scale),
    "halfstudentt": lambda x, nu, scale: _half_student(nu, x / scale),
    "wald": wald,
    "bernoulli": lambda x, p: _counts(x, lambda _: (1 - p, p), 1),
    "categorical": _categorical,
    "discrete_uniform": lambda x, lower, upper: _uniform(pt.floor(x), lower - 1, upper),
    "geometric": lambda x, p: _exponential(-pt.maximum(pt.floor(x), 0) * pt.log1p(-p)),
    "poisson": lambda x, mu: _counts(x, lambda k: _swapped(_gamma(k + 1, mu))),
    "binomial": lambda x, n, p: _counts(x, lambda k: _beta(n - k, k + 1, 1 - p, p), n),
    "negative_binomial": lambda x, n, p: _counts(x, lambda k: _beta(n, k + 1, p, 1 - p)),
}
