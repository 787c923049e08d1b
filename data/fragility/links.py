"""The shapes that a fragility curve can have in log intensity.

Each is a distribution with median 0 and standard deviation 1, so that `median` and `dispersion`
mean the same under all of them.
"""

from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray
from scipy import special

Link = Literal["probit", "logit", "cloglog"]
LINKS: tuple[Link, ...] = get_args(Link)
SLOPES = {"logit": np.pi / np.sqrt(3), "cloglog": np.pi / np.sqrt(6)}


def cdf(z: NDArray, link: str = "probit") -> NDArray[np.float64]:
    if link == "probit":
        return special.ndtr(z)
    if link == "logit":
        return special.expit(SLOPES[link] * z)
    return -np.expm1(-np.log(2) * np.exp(np.minimum(SLOPES[link] * z, 10)))


def draw(rng: np.random.Generator, size: tuple[int, ...], link: str = "probit") -> NDArray:
    if link == "probit":
        return rng.standard_normal(size)
    if link == "logit":
        return rng.logistic(size=size) / SLOPES[link]
    return np.log(rng.standard_exponential(size) / np.log(2)) / SLOPES[link]
