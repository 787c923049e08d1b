"""Log probabilities under each link, finite far into the tails. `data.links` defines them."""

from typing import Any

import numpy as np
import pytensor.tensor

from ...data.errors import InputError
from ...data.fragility.links import LINKS, SLOPES
from .. import normal
from ..normal import Tensor

pt: Any = pytensor.tensor

_FAR = np.float64(1e9)


def check(link: str, intensity_sd: object) -> None:
    if link not in LINKS:
        raise InputError(f'link must be probit, logit or cloglog, not "{link}".')
    if link != "probit" and intensity_sd is not None:
        raise InputError("Uncertain intensities (`intensity_sd`) need the probit link.")


def _log_hazard(z: Tensor) -> Tensor:
    return SLOPES["cloglog"] * z + np.log(np.log(2))


def _hazard(z: Tensor) -> Tensor:
    """Straight past e^30, so that the gradient still points back."""
    log = _log_hazard(z)
    return pt.exp(pt.minimum(log, 30)) * (1 + pt.maximum(log - 30, 0))


def log_between(lower: Tensor, upper: Tensor, link: str) -> Tensor:
    if link == "probit":
        return normal.log_between(lower, upper)
    slope = SLOPES[link]
    narrowing = pt.log(-pt.expm1(slope * (lower - upper)))
    if link == "logit":
        return narrowing - pt.softplus(-slope * upper) - pt.softplus(slope * lower)
    log_gain = _log_hazard(upper) + narrowing
    inside = pt.log(-pt.expm1(-pt.exp(pt.clip(log_gain, -30, 6)))) + pt.minimum(log_gain + 30, 0)
    return inside - _hazard(lower)


def log_cdf(z: Tensor, link: str) -> Tensor:
    return normal.log_cdf(z) if link == "probit" else log_between(-_FAR, z, link)


def log_survival(z: Tensor, link: str) -> Tensor:
    return normal.log_cdf(-z) if link == "probit" else log_between(z, _FAR, link)


def log_pdf(z: Tensor, link: str) -> Tensor:
    if link == "probit":
        return normal.log_pdf(z)
    first = log_cdf(z, link) if link == "logit" else _log_hazard(z)
    return np.log(SLOPES[link]) + first + log_survival(z, link)
