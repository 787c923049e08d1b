"""A tower's shells, its modes and its strength."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...data.errors import InputError
from ...data.units import GRAVITY
from ..mechanics import cantilever
from ..normal import Tensor

SECTIONS = ("body", "skirt")
REFERENCE_PGA = 100.0
"""The paper's x_R, in gal."""
MODES = 6


@dataclass(frozen=True)
class Shell:
    """A thin steel tube, in the paper's units: mm, N/mm and N/mm2. `top` is above the ground."""

    top: float
    diameter: float
    thickness: float
    weight: float
    buckling_stress: float
    permanent_stress: float

    def __post_init__(self) -> None:
        sizes = [self.top, self.diameter - 2 * self.thickness, self.thickness, self.weight]
        if not (min(sizes) > 0 and self.buckling_stress > self.permanent_stress >= 0):
            raise InputError(
                "A shell needs positive dimensions and weight, a wall thinner than its radius, "
                "and a buckling stress above its permanent stress."
            )

    @property
    def second_moment(self) -> float:
        """In m4."""
        return np.pi * self.diameter**3 * self.thickness / 8 * 1e-12

    @property
    def section_modulus(self) -> float:
        """In m3. The fibre at D/2 + t gives those of Table 2."""
        return self.second_moment / ((self.diameter / 2 + self.thickness) * 1e-3)

    def moment_at(self, stress: Tensor) -> Tensor:
        """The moment, in kN m, that brings the permanent stress up to `stress`."""
        return (stress - self.permanent_stress) * 1e3 * self.section_modulus

    @property
    def buckling_moment(self) -> float:
        """The numerator of Eq. 3, in kN m."""
        return self.moment_at(self.buckling_stress)


@dataclass(frozen=True)
class Tower:
    body: Shell
    skirt: Shell
    elastic_modulus: float = 200_800.0
    poisson_ratio: float = 0.3
    damping: float = 0.03

    def __post_init__(self) -> None:
        if not self.body.top > self.skirt.top:
            raise InputError("Heights are above the ground, so the body's must pass the skirt's.")
        if self.body.top < max(self.body.diameter, 200):
            raise InputError(
                f"A tower {self.body.top:g} mm high and {self.body.diameter:g} mm across is not a "
                "beam. Give every length in mm."
            )
        stress = max(self.body.buckling_stress, self.skirt.buckling_stress)
        if not (1e4 <= self.elastic_modulus <= 1e6 and 1 <= stress <= 3000):
            raise InputError(
                f"An elastic modulus of {self.elastic_modulus:g} with a buckling stress of "
                f"{stress:g} is not that of a metal. Give both in N/mm2."
            )
        if not 0 <= self.damping < 0.5:
            raise InputError(
                f"A tower's damping must be a fraction from 0 to 0.5, not {self.damping:.3g}."
            )

    @property
    def buckling_moments(self) -> NDArray[np.float64]:
        return np.array([self.body.buckling_moment, self.skirt.buckling_moment])

    def modes(self) -> cantilever.Modes:
        """The first modes, with moments in kN m at the foot of the body and of the skirt."""
        shells, young = (self.skirt, self.body), self.elastic_modulus * 1e6
        # Half of a thin tube's area carries shear.
        areas = np.array([np.pi * s.diameter * s.thickness * 1e-6 / 2 for s in shells])
        every = cantilever.modes(
            np.array([self.skirt.top, self.body.top - self.skirt.top]) * 1e-3,
            young * np.array([s.second_moment for s in shells]),
            young / (2 * (1 + self.poisson_ratio)) * areas,
            np.array([s.weight for s in shells]) * 1e3 / GRAVITY,
        )
        return cantilever.Modes(every.periods[:MODES], every.moments[::-1, :MODES] * 1e-3)


def capacity(buckling_moment: Tensor, moment: Tensor, intensity: float = REFERENCE_PGA) -> Tensor:
    """Eq. 3: the PGA at buckling, from the `moment` at a PGA of `intensity`."""
    return buckling_moment / moment * intensity
