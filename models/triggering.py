"""Resistance to liquefaction from blow counts, by Cetin et al. and by Boulanger and Idriss.

Each model gives the median of ln crr at magnitude 7.5, and the factor for another magnitude. Its
coefficients, and the dispersion of crr, are the published ones or variables to be fitted.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor
from numpy.typing import ArrayLike
from pymc.logprob.transforms import Transform

from ..data.errors import InputError, suggest
from .mechanics.soil import ATMOSPHERE
from .normal import Tensor

pt: Any = pytensor.tensor


class CetinCoefficients(NamedTuple):
    """Of the limit state N (1 + fines_gain FC) - csr ln CSR - magnitude ln M - stress ln(s / 1 atm)
    + fines FC + constant + a normal error. They are the papers' theta 1 to 6 and sigma, in order.
    """

    fines_gain: float
    csr: float
    magnitude: float
    stress: float
    fines: float
    constant: float
    error_sd: float


CETIN = {
    "cetin-2004": CetinCoefficients(
        fines_gain=0.004,
        csr=13.32,
        magnitude=29.53,
        stress=3.70,
        fines=0.05,
        constant=16.85,
        error_sd=2.70,
    ),
    "cetin-2018": CetinCoefficients(
        fines_gain=0.00167,
        csr=11.771,
        magnitude=27.352,
        stress=3.958,
        fines=0.089,
        constant=16.084,
        error_sd=2.95,
    ),
}
MODELS = (*CETIN, "boulanger-idriss")
CASE_RANGES = {"effective_stress": (10, 200), "blow_count": (2, 40), "magnitude": (5.9, 8.3)}
"""About what the published models' case histories span. The stress is in kPa."""
DISPERSION_PRIOR = "The dispersion of crr is lognormal(0.3, 0.7)."


def unknown_dispersion() -> Tensor:
    return pm.LogNormal("dispersion", np.log(0.3), 0.7)


def extrapolations(used: Mapping[str, ArrayLike], fitted_to: Mapping[str, ArrayLike]) -> list[str]:
    """A sentence for each input that is used outside the range that the model was fitted to."""
    sentences = []
    for name, values in used.items():
        low, high = np.ravel(values).min(), np.ravel(values).max()
        least, most = np.ravel(fitted_to[name]).min(), np.ravel(fitted_to[name]).max()
        if low < least or high > most:
            sentences.append(
                f"The {name.replace('_', ' ')} runs from {low:.3g} to {high:.3g}, and that of the "
                f"triggering model's cases only from {least:.3g} to {most:.3g}."
            )
    return sentences


class _Scaled(Transform):
    """Sample a small variable in units of its prior, so that chains do not start far outside it."""

    name = "scaled"

    def __init__(self, unit: float) -> None:
        self.unit = np.float64(unit)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value / self.unit

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value * self.unit

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros_like(value) + np.log(self.unit)


@dataclass(frozen=True)
class Cetin:
    """Their equation over its second coefficient, about N1,60 = 15, 5% fines and one atmosphere."""

    log_crr: Tensor
    per_blow: Tensor
    per_blow_and_fines: Tensor
    per_fines: Tensor
    stress_exponent: Tensor
    magnitude_exponent: Tensor

    PRIORS = (
        "Triggering coefficients: ln crr at N1,60 = 15 is normal(ln 0.15, 1); its rise per blow is "
        "lognormal(0.07, 0.7); the fines terms are normal(0, 0.01) and normal(0, 0.02); the stress "
        "and magnitude exponents are normal(0, 0.5) and normal(0, 3)."
    )

    @staticmethod
    def published(name: str) -> dict[str, float]:
        """The coefficients and the `dispersion`."""
        paper = CETIN[name]
        blows = 15 * (1 + 5 * paper.fines_gain)
        centre = blows - paper.magnitude * np.log(7.5) + 5 * paper.fines + paper.constant
        return {
            "log_crr": centre / paper.csr,
            "per_blow": 1 / paper.csr,
            "per_blow_and_fines": paper.fines_gain,
            "per_fines": paper.fines / paper.csr,
            "stress_exponent": paper.stress / paper.csr,
            "magnitude_exponent": paper.magnitude / paper.csr,
            "dispersion": paper.error_sd / paper.csr,
        }

    @classmethod
    def unknown(cls) -> "Cetin":
        return cls(
            pm.Normal("log_crr", np.log(0.15), 1),
            pm.LogNormal("per_blow", np.log(0.07), 0.7),
            pm.Normal("per_blow_and_fines", 0, 0.01, transform=_Scaled(0.01)),
            pm.Normal("per_fines", 0, 0.02, transform=_Scaled(0.02)),
            pm.Normal("stress_exponent", 0, 0.5),
            pm.Normal("magnitude_exponent", 0, 3),
        )

    def log_resistance(self, count: Tensor, fines: Tensor, stress: Tensor) -> Tensor:
        fines = pt.clip(fines, 5, 35)
        blows = count - 15 + self.per_blow_and_fines * (count * fines - 75)
        overburden = self.stress_exponent * pt.log(stress / ATMOSPHERE)
        return self.log_crr + self.per_blow * blows + self.per_fines * (fines - 5) - overburden

    def log_scaling(self, count: Tensor, fines: Tensor, magnitude: Tensor) -> Tensor:
        return self.magnitude_exponent * pt.log(7.5 / magnitude)


def _clean_sand(count: Tensor, fines: Tensor) -> Tensor:
    return count + pt.exp(1.63 + 9.7 / (fines + 0.01) - (15.7 / (fines + 0.01)) ** 2)


@dataclass(frozen=True)
class BoulangerIdriss:
    """Their 2014 curve, of which they fitted the offset and the dispersion."""

    offset: Tensor

    PRIORS = "The curve's offset is normal(2.67, 1)."

    @staticmethod
    def published(name: str) -> dict[str, float]:
        return {"offset": 2.67, "dispersion": 0.13}

    @classmethod
    def unknown(cls) -> "BoulangerIdriss":
        return cls(pm.Normal("offset", 2.67, 1))

    def log_resistance(self, count: Tensor, fines: Tensor, stress: Tensor) -> Tensor:
        # The curve is meant for 46 blows at most, where crr is already past 50.
        n = pt.minimum(_clean_sand(count, fines), 46)
        curve = n / 14.1 + (n / 126) ** 2 - (n / 23.6) ** 3 + (n / 25.4) ** 4
        rate = pt.minimum(0.3, 1 / (18.9 - 2.55 * pt.sqrt(pt.minimum(n, 37))))
        return curve - self.offset + pt.log(pt.minimum(1.1, 1 - rate * pt.log(stress / ATMOSPHERE)))

    def log_scaling(self, count: Tensor, fines: Tensor, magnitude: Tensor) -> Tensor:
        most = pt.minimum(2.2, 1.09 + (_clean_sand(count, fines) / 31.5) ** 2)
        return pt.log1p((most - 1) * (8.64 * pt.exp(-magnitude / 4) - 1.325))


Triggering = Cetin | BoulangerIdriss


def form_of(name: str) -> type[Triggering]:
    if name not in MODELS:
        raise InputError(f'"{name}" is not a triggering model. {suggest(name, MODELS, "models")}')
    return Cetin if name in CETIN else BoulangerIdriss
