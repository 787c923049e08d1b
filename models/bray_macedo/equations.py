"""The equations, their coefficients and the ranges in which they hold."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor
from numpy.typing import ArrayLike

from ...data.errors import InputError, suggest
from ..normal import Tensor

pt: Any = pytensor.tensor

NEGLIGIBLE = 0.5
"""Displacements under this many cm count as none."""
VALID = {"yield_coefficient": (0.01, 0.8), "period": (0.0, 2.0)}
_WEAKEST = 1e-3
"""A distribution's tail may go below this yield coefficient, where no logarithm would serve."""


class ShakingTerms(NamedTuple):
    """In ln displacement, the factors on ln ky, ln Sa, their products, and the magnitude."""

    ky: float
    ky_squared: float
    ky_sa: float
    sa: float
    sa_squared: float
    magnitude: float


class PeriodTerms(NamedTuple):
    """In ln displacement, the constant and the factors on the period and its square."""

    constant: float
    period: float
    period_squared: float = 0.0


class MovingTerms(NamedTuple):
    """In the probit of any displacement, the factors on ln ky, the period and ln Sa."""

    constant: float
    ky: float
    ky_squared: float
    period_ky: float
    period: float
    sa: float


@dataclass(frozen=True)
class Equation:
    """Sa is read at `lengthening` times the slope's period.

    `stiff` and `flexible` hold either side of 0.1 s, and `short` and `long` either side of 0.7 s.
    """

    lengthening: float
    dispersion: float
    magnitudes: tuple[float, float]
    shaking: ShakingTerms
    stiff: PeriodTerms
    flexible: PeriodTerms
    short: MovingTerms
    long: MovingTerms
    takes_rigid_slopes: bool = True


_CRUSTAL = Equation(
    lengthening=1.3,
    dispersion=0.72,
    magnitudes=(5.5, 8.0),
    shaking=ShakingTerms(
        ky=-2.482, ky_squared=-0.244, ky_sa=0.344, sa=2.649, sa_squared=-0.090, magnitude=0.603
    ),
    stiff=PeriodTerms(constant=-4.684, period=-9.471),
    flexible=PeriodTerms(constant=-5.981, period=3.223, period_squared=-0.945),
    short=MovingTerms(
        constant=-2.48, ky=-2.97, ky_squared=-0.12, period_ky=-0.72, period=1.70, sa=2.78
    ),
    long=MovingTerms(
        constant=-3.42, ky=-4.93, ky_squared=-0.30, period_ky=-0.35, period=-0.62, sa=2.86
    ),
)
_INTERFACE = Equation(
    lengthening=1.5,
    dispersion=0.73,
    magnitudes=(7.0, 9.3),
    shaking=ShakingTerms(
        ky=-3.353, ky_squared=-0.390, ky_sa=0.538, sa=3.060, sa_squared=-0.225, magnitude=0.550
    ),
    stiff=PeriodTerms(constant=-5.864, period=-9.421),
    flexible=PeriodTerms(constant=-6.896, period=3.081, period_squared=-0.803),
    short=MovingTerms(
        constant=-2.64, ky=-3.20, ky_squared=-0.17, period_ky=-0.49, period=2.09, sa=2.91
    ),
    long=MovingTerms(
        constant=-3.53, ky=-4.78, ky_squared=-0.34, period_ky=-0.30, period=-0.67, sa=2.66
    ),
)
EQUATIONS = {
    "bray-macedo-2019": _CRUSTAL,
    "bray-macedo-travasarou-2018": _INTERFACE,
    "macedo-2017": replace(
        _INTERFACE,
        shaking=ShakingTerms(
            ky=-3.045, ky_squared=-0.328, ky_sa=0.448, sa=2.605, sa_squared=-0.233, magnitude=0.643
        ),
        stiff=PeriodTerms(constant=-6.97, period=1.407),
        flexible=PeriodTerms(constant=-6.97, period=1.407),
        takes_rigid_slopes=False,
    ),
}


def equation_named(name: str) -> Equation:
    if name not in EQUATIONS:
        raise InputError(f'"{name}" is no equation. {suggest(name, EQUATIONS, "equations")}')
    return EQUATIONS[name]


def check_slope(name: str, yield_coefficient: ArrayLike, period: ArrayLike) -> None:
    """Refuse slopes that an equation was not fitted to."""
    for (key, (low, high)), values in zip(VALID.items(), (yield_coefficient, period), strict=True):
        for value in np.ravel(values):
            if not low <= value <= high:
                raise InputError(
                    f"The equations hold for a {key.replace('_', ' ')} from {low:g} to {high:g}, "
                    f"and not {value:.3g}."
                )
    if not equation_named(name).takes_rigid_slopes and np.ravel(period).min() <= 0.05:
        raise InputError(f"{name} holds for a period above 0.05 s.")


def check_magnitude(name: str, magnitude: ArrayLike) -> None:
    """Refuse one that is far outside an equation's range, and warn of one that is just outside."""
    low, high = equation_named(name).magnitudes
    for value in (np.ravel(magnitude).min(), np.ravel(magnitude).max()):
        message = f"A magnitude of {value:g} is outside that of {name}, {low:g} to {high:g}."
        if not 4 <= value <= 10:
            raise InputError(message)
        if not low <= value <= high:
            warnings.warn(message, stacklevel=3)


def _weighted_sum(coefficients: tuple[float, ...], *terms: Tensor) -> Tensor:
    return sum(np.float64(c) * term for c, term in zip(coefficients, terms, strict=True))


def response(
    equation: Equation, yield_coefficient: Tensor, period: Tensor, log_sa: Tensor, magnitude: Tensor
) -> tuple[Tensor, Tensor]:
    """The median displacement if the slope moves, and the probit of its moving."""
    log_ky, period = pt.log(pt.maximum(yield_coefficient, _WEAKEST)), pt.maximum(period, 0.0)
    of_shaking = _weighted_sum(
        equation.shaking, log_ky, log_ky**2, log_ky * log_sa, log_sa, log_sa**2, magnitude
    )
    stiff, flexible = (
        _weighted_sum(terms, 1, period, period**2) for terms in (equation.stiff, equation.flexible)
    )
    short, long = (
        _weighted_sum(terms, 1, log_ky, log_ky**2, period * log_ky, period, log_sa)
        for terms in (equation.short, equation.long)
    )
    median = pt.exp(of_shaking + pt.switch(period < 0.1, stiff, flexible))
    return median, pt.switch(period <= 0.7, short, long)


def probability_of(probit: Tensor) -> Tensor:
    return pt.erfc(-probit / np.sqrt(2)) / 2


def displacement(equation: Equation, median: Tensor, chance: Tensor, moves: Tensor) -> Tensor:
    """`chance` is the equation's error in its standard deviations, and `moves` is 1 or 0."""
    return median * pt.exp(equation.dispersion * chance) * moves
