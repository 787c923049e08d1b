"""Each of PyMC's usual distributions as an increasing function of a standard normal."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pytensor.tensor
from pytensor.gradient import disconnected_grad

from ..graphs.variables import Tensor
from ..internals import TruncatedRV
from .quantiles import quantile
from .tails import ROOT_TWO, TAILS, Tails, cdf, mass

pt: Any = pytensor.tensor
_RARE = 0.02
_MOST_REORDERED = 2000


def _magnitude(u: Tensor) -> Tensor:
    return pt.switch(u < 0, -u, u)  # unlike abs, its derivative at 0 is that of a side


def _log_cdf(u: Tensor) -> Tensor:
    tail = cdf(-_magnitude(u))
    return pt.switch(u < 0, pt.log(tail), pt.log1p(-tail))


def _probit(below: Tensor, above: Tensor) -> Tensor:
    """Phi^-1 of a probability that is given with its complement."""
    distance = ROOT_TWO * pt.erfcinv(2 * pt.switch(below < above, below, above))
    return pt.switch(below < above, -distance, distance)


def between(u: Tensor, start: Tails, end: Tails) -> Tensor:
    """A standard normal confined between two points, each given by its two tail probabilities."""
    inside = mass(start, end)
    return _probit(start[0] + inside * cdf(u), end[1] + inside * cdf(-u))


def _truncated_normal(u: Tensor, mu: Tensor, sigma: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    def tails(bound: Tensor, far: float) -> tuple[Tensor, Tensor]:
        z = (pt.switch(pt.isinf(bound), mu + far * sigma, bound) - mu) / sigma
        return cdf(z), cdf(-z)

    return mu + sigma * between(u, tails(lower, -40), tails(upper, 40))


def _half(u: Tensor) -> Tensor:
    """The standard normal that has half of u's upper tail."""
    return ROOT_TWO * pt.erfcinv(cdf(-u))


def _half_student(u: Tensor, nu: Tensor, scale: Tensor) -> Tensor:
    """By way of a beta variable and its complement, since each keeps the digits of one tail."""
    odds = quantile("beta", u, 0.5, nu / 2) / quantile("beta", -u, nu / 2, 0.5)
    return scale * pt.sqrt(nu * odds)


def _cauchy(u: Tensor) -> Tensor:
    return pt.switch(u < 0, -1, 1) / pt.tan(np.pi * cdf(-_magnitude(u)))


def _laplace(u: Tensor) -> Tensor:
    return pt.switch(u < 0, 1, -1) * pt.log(2 * cdf(-_magnitude(u)))


def _triangular(u: Tensor, lower: Tensor, mode: Tensor, upper: Tensor) -> Tensor:
    width = upper - lower
    rising = cdf(u) * width < mode - lower
    root = pt.sqrt(width * pt.switch(rising, cdf(u) * (mode - lower), cdf(-u) * (upper - mode)))
    return pt.switch(rising, lower + root, upper - root)


def categorical(u: Tensor, p: Tensor) -> Tensor:
    below = pt.cumsum(p, axis=-1)[..., :-1]
    above = pt.cumsum(p[..., ::-1], axis=-1)[..., -2::-1]
    u = u[..., None]
    return pt.switch(u < 0, cdf(u) > below, cdf(-u) < above).sum(axis=-1)


def rarest_outermost(u: Tensor, p: Tensor) -> Tensor:
    """A category, with the rare ones moved to the nearer tail.

    Between two common categories a rare one is a slab too thin for any search to find.
    """
    if (p.type.shape[-1] or 0) > _MOST_REORDERED:
        return categorical(u, p)
    p, u = disconnected_grad(p), u[..., None]
    side = pt.switch(pt.cumsum(p, axis=-1) - p / 2 < 0.5, -1, 1)
    listed = pt.cumsum(pt.ones_like(p, dtype="int64"), axis=-1) - 1
    place = side * pt.log(_RARE / pt.clip(p, 1e-300, _RARE)) + 1e-9 * listed
    # Pairs are compared, since PyTensor cannot batch a sort whose keys are random.
    gaps, others = place[..., :, None] - place[..., None, :], p[..., None, :]
    outside = pt.switch(u < 0, *((others * mask).sum(axis=-1) for mask in (gaps > 0, gaps < 0)))
    tail = cdf(-_magnitude(u))
    return (listed * ((outside <= tail) & (tail < outside + p))).max(axis=-1)


def _geometric(u: Tensor, p: Tensor) -> Tensor:
    return pt.maximum(pt.ceil(_log_cdf(-u) / pt.log1p(-p)), 1)


def _discrete_uniform(u: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    return pt.minimum(lower + pt.floor((upper - lower + 1) * cdf(u)), upper)


def _multivariate_normal(u: Tensor, mean: Tensor, covariance: Tensor) -> Tensor:
    return mean + (pt.linalg.cholesky(covariance) * u[..., None, :]).sum(axis=-1)


# By the name of the random operation; the arguments after u are that operation's own.
_FAMILIES: dict[str, Callable[..., Tensor]] = {
    "normal": lambda u, mu, sigma: mu + sigma * u,
    "lognormal": lambda u, mu, sigma: pt.exp(mu + sigma * u),
    "halfnormal": lambda u, start, sigma: start + sigma * _half(u),
    "truncated_normal": _truncated_normal,
    "uniform": lambda u, lower, upper: lower + (upper - lower) * cdf(u),
    "triangular": _triangular,
    "exponential": lambda u, scale: -scale * _log_cdf(-u),
    "gumbel": lambda u, mu, scale: mu - scale * pt.log(-_log_cdf(u)),
    "weibull": lambda u, shape, scale=1.0: scale * (-_log_cdf(-u)) ** (1 / shape),
    "pareto": lambda u, shape, start: start * pt.exp(-_log_cdf(-u) / shape),
    "logistic": lambda u, mu, scale: mu + scale * (_log_cdf(u) - _log_cdf(-u)),
    "laplace": lambda u, mu, scale: mu + scale * _laplace(u),
    "cauchy": lambda u, mu, scale: mu + scale * _cauchy(u),
    "halfcauchy": lambda u, scale: scale / pt.tan(np.pi / 2 * cdf(-u)),
    "kumaraswamy": lambda u, a, b: (-pt.expm1(_log_cdf(-u) / b)) ** (1 / a),
    "moyal": lambda u, mu, scale: mu - 2 * scale * pt.log(_half(-u)),
    "gamma": lambda u, shape, scale: scale * quantile("gamma", u, shape),
    "invgamma": lambda u, shape, scale: scale / quantile("gamma", -u, shape),
    "beta": lambda u, a, b: quantile("beta", u, a, b),
    "t": lambda u, nu, mu, scale: mu + scale * quantile("student", u, nu),
    "halfstudentt": _half_student,
    "wald": lambda u, mu, lam, start=0.0: start + lam * quantile("wald", u, mu / lam),
    "bernoulli": lambda u, p: cdf(-u) < p,
    "categorical": categorical,
    "discrete_uniform": _discrete_uniform,
    "geometric": _geometric,
    "poisson": lambda u, mu: quantile("poisson", u, mu),
    "binomial": lambda u, n, p: quantile("binomial", u, n, p),
    "negative_binomial": lambda u, n, p: quantile("negative_binomial", u, n, p),
    "multivariate_normal": _multivariate_normal,
}


# The positions of the parameters that must be positive, and of those that are probabilities.
_POSITIVE = {
    **dict.fromkeys(["normal", "lognormal", "halfnormal", "truncated_normal", "gumbel"], (1,)),
    **dict.fromkeys(["logistic", "laplace", "cauchy", "moyal"], (1,)),
    **dict.fromkeys(["exponential", "halfcauchy", "negative_binomial", "geometric"], (0,)),
    **dict.fromkeys(["weibull", "pareto", "kumaraswamy", "gamma", "invgamma", "beta"], (0, 1)),
    **dict.fromkeys(["halfstudentt", "wald"], (0, 1)),
    "t": (0, 2),
}
_PROBABILITY = {
    "bernoulli": 0,
    "categorical": 0,
    "geometric": 0,
    "binomial": 1,
    "negative_binomial": 1,
}


def adds_to_one(p: Tensor) -> Tensor:
    return (pt.abs(p.sum(axis=-1) - 1) < 1e-4) & (p >= 0).all(axis=-1)


def conditions(node: Any) -> list[Tensor]:
    """What must hold of a mapped node's parameters for it to be a distribution at all."""
    if isinstance(node.op, TruncatedRV):
        base = node.op.base_rv_op.make_node(*node.inputs[:-2])
        return [*conditions(base), node.inputs[-2] <= node.inputs[-1]]
    name, given = node.op.name, node.op.dist_params(node)
    # A scale of 0 is let through: it makes a constant.
    required = [given[at] >= 0 for at in _POSITIVE.get(name, ()) if at < len(given)]
    if name in _PROBABILITY:
        required.append((given[_PROBABILITY[name]] >= 0) & (given[_PROBABILITY[name]] <= 1))
    if name in ("uniform", "discrete_uniform", "triangular", "truncated_normal"):
        required += [
            low <= high for low, high in pairwise(given[2 * (name == "truncated_normal") :])
        ]
    required += [given[0] >= 0] if name in ("poisson", "binomial") else []
    return [*required, adds_to_one(given[0])] if name == "categorical" else required


def _family(op: Any) -> Callable[..., Tensor] | None:
    # A user's own distribution may take any name, so only PyMC's and PyTensor's are believed.
    ours = type(op).__module__.startswith(("pymc.distributions", "pytensor.tensor.random"))
    custom = "Custom" in "".join(base.__name__ for base in type(op).__mro__)
    if getattr(op, "method", "cholesky") != "cholesky":
        return None  # the others are chosen for a covariance that is singular
    return _FAMILIES.get(getattr(op, "name", None) or "") if ours and not custom else None


def family_name(node: Any) -> str:
    """The key of a random node's family among the tails, or nothing if it is not a usual one."""
    return node.op.name if _family(node.op) and node.op.name in TAILS else ""


def _truncated(node: Any) -> Callable[[Tensor], Tensor] | None:
    *inputs, lower, upper = node.inputs
    base = node.op.base_rv_op.make_node(*inputs).default_output()
    inverse, own_tails = from_normal(base.owner), TAILS.get(base.owner.op.name)
    if inverse is None or own_tails is None:
        return None
    if not base.dtype.startswith("float"):
        lower = lower - 1
    parameters = [pt.cast(value, "float64") for value in base.owner.op.dist_params(base.owner)]

    def tails(bound: Tensor) -> Tails:
        bound = pt.cast(bound, "float64")
        infinite = pt.isinf(bound)
        # An infinite bound is kept out of the distribution function, whose gradient it would spoil.
        below, above = own_tails(pt.switch(infinite, 1.0, bound), *parameters)
        return pt.switch(infinite, bound > 0, below), pt.switch(infinite, bound < 0, above)

    start, end = tails(lower), tails(upper)
    return lambda u: inverse(between(u, start, end))


def unordered(node: Any) -> Callable[[Tensor], Tensor] | None:
    """For a categorical node, a map that is easier to search than the increasing one."""
    if _family(node.op) is not categorical:
        return None
    return lambda u: rarest_outermost(u, pt.cast(node.op.dist_params(node)[0], "float64"))


def from_normal(node: Any) -> Callable[[Tensor], Tensor] | None:
    """The map from standard normals of a random node's shape to its values, if one is known."""
    if isinstance(node.op, TruncatedRV):
        return _truncated(node)
    if (family := _family(node.op)) is None:
        return None
    parameters = [pt.cast(parameter, "float64") for parameter in node.op.dist_params(node)]
    return lambda u: family(u, *parameters)
