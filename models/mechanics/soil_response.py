"""Wu's grid of site response runs: every shaking against every capacity of the soil.

A shaking is a motion with an exponent of cycle counting. A capacity is a crr for each element.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...data.errors import InputError
from ...data.units import GRAVITY
from . import soil_column
from .soil import Profile
from .soil_column import Column, Run

_FEW_CAPACITIES = 12
_MOST_WORK = 2e5
"""Elements times steps in 0.01 s, past which a run takes minutes."""
_FAR_FROM_LIQUEFYING = 0.8
"""Under this csr over crr in total stress, pore pressure leaves every element well short of it."""


def column_on_base(
    profile: Profile, base_vs: float, base_unit_weight: float, frequency: float, breaks: list[float]
) -> Column:
    """A column that is quick enough to run thousands of times."""
    column = Column.of(profile, base_vs * base_unit_weight / GRAVITY, frequency, breaks)
    if len(column.depth) * column.substeps(0.01) > _MOST_WORK:
        raise InputError(
            f"The column needs {len(column.depth):,} elements, the thinnest "
            f"{column.thickness.min():.2g} m. Merge thin layers, or move `soil.liquefiable` onto a "
            "layer's boundary."
        )
    return column


def weak_layers(profile: Profile, column: Column, reached: NDArray) -> NDArray[np.intp]:
    """Layers that `reached` much of a backbone's strength which is below a real soil's."""
    is_weak = column.modulus * column.reference_strain < 0.8 * profile.likely_strength(column.depth)
    return np.unique(profile.layer(column.depth)[is_weak & (reached > 0.7)])


def few_capacities(crr: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """From crr by capacity and depth: a few capacities, evenly spread, and their weights."""
    logs = np.log(crr).mean(axis=1)
    if len(logs) <= _FEW_CAPACITIES:
        return np.arange(len(logs)), weights
    even = np.linspace(logs.min(), logs.max(), _FEW_CAPACITIES)
    chosen = np.unique(np.abs(logs - even[:, None]).argmin(axis=1))
    nearest = np.abs(logs - logs[chosen, None]).argmin(axis=0)
    return chosen, np.bincount(nearest, weights, len(chosen))


def runs_that_matter(total_stress: NDArray, crr: NDArray) -> NDArray[np.bool_]:
    """By shaking and capacity, whether a run with pore pressure can move a threshold.

    It cannot if, in every element, a weaker capacity is already far from liquefying.
    `total_stress` is csr15 by shaking and element, and `crr` is by capacity and element.
    """
    is_far = (total_stress[:, None] / crr).max(axis=-1) < _FAR_FROM_LIQUEFYING
    is_weaker = ((crr[:, None] < crr) | np.isinf(crr)).all(axis=-1)
    return ~(is_far[:, :, None] & is_weaker).any(axis=1)


def thresholds(crr: NDArray, csr: NDArray, weights: NDArray) -> NDArray[np.float64]:
    """For each shaking, the resistance that as many soils fall short of as liquefy in it.

    `crr` and `weights` are by capacity, and `csr` by shaking and capacity. Between the capacities,
    ln csr is straight in ln crr. Beyond them csr is held.
    """
    order = np.argsort(crr)
    logs, mass = np.log(crr[order]), weights[order]
    centre = np.average(logs, weights=mass)
    spread = np.sqrt(np.average((logs - centre) ** 2, weights=mass))
    scores = np.linspace(-6, 6, 6001)
    places, density, limits = centre + spread * scores, np.exp(-(scores**2) / 2), []
    for demand in np.log(csr[:, order]):
        fails = np.interp(places, logs, demand) >= places
        if fails.all() or not fails.any():
            limits.append(demand[-1 if fails.all() else 0])
        else:
            limits.append(centre + spread * special.ndtri(density @ fails / density.sum()))
    return np.exp(limits)


@dataclass
class Solver:
    """Runs a column, and keeps the most of its strength that each element has `reached`."""

    column: Column
    counted: int
    """The number of elements, from the top, in which cycles are counted."""
    done: Callable[[int], object]

    def __post_init__(self) -> None:
        self.reached, self.runs = np.zeros(len(self.column.depth)), 0

    def csr(self, runs: Sequence[Run]) -> NDArray[np.float64]:
        """csr15 by run and element."""
        csr, reached = soil_column.respond(self.column, runs, self.counted, self.done)
        self.reached = np.maximum(self.reached, reached.max(axis=0))
        self.runs += len(runs)
        return csr

    def softened_csr(
        self, shakings: Sequence[Run], total_stress: NDArray, crr: NDArray, wanted: NDArray
    ) -> NDArray[np.float64]:
        """By shaking, capacity and element. Pairs not `wanted` keep their `total_stress` csr."""
        csr = np.repeat(total_stress[:, None], len(crr), axis=1)
        csr[wanted] = self.csr([replace(shakings[i], crr=crr[j]) for i, j in np.argwhere(wanted)])
        return csr

    def at_depths(self, csr: NDArray, depths: NDArray) -> NDArray[np.float64]:
        """From elements, along the last axis, to depths."""
        centres = self.column.depth[: self.counted]
        return np.apply_along_axis(lambda row: np.interp(depths, centres, row), -1, csr)
