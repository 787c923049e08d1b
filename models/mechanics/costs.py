"""The cost functions of Pires, Ang and Lee (Eq. 3 and 7 to 16)."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

ITEMS = ("repair", "contents", "economic", "injuries", "fatalities")


def present_worth(years: float, discount_rate: float) -> float:
    """The present value of 1 a year. Times the rate of earthquakes, it is the sum in Eq. 3."""
    return years * float(special.exprel(-np.log1p(discount_rate) * years))


@dataclass(frozen=True)
class Costs:
    """The paper's coefficients. Casualties are per m2 of floor, in its millions of yen; the others
    are shares of the initial cost."""

    repair: float = 0.57
    replacement: float = 1.0
    contents: float = 0.4
    economic: float = 0.23
    injuries: float = 0.0341
    fatalities: float = 0.157
    economic_power: float = 2.0
    injury_power: float = 2.0
    fatality_power: float = 4.0
    repair_limit: float = 0.5
    collapse_limit: float = 1.0

    def of_damage(self, damage: NDArray, initial: float, floor_area: float) -> NDArray[np.float64]:
        """The five costs of one earthquake, by item and damage index. Two of them jump at the limit
        of repair, as printed."""
        repairable, toward_collapse = (
            damage <= self.repair_limit,
            np.minimum(damage / self.collapse_limit, 1),
        )
        return np.array(
            [
                initial * np.where(repairable, self.repair * damage, self.replacement),
                initial * self.contents * np.where(repairable, damage, 1),
                initial
                * self.economic
                * np.minimum(damage / self.repair_limit, 1) ** self.economic_power,
                floor_area * self.injuries * toward_collapse**self.injury_power,
                floor_area * self.fatalities * toward_collapse**self.fatality_power,
            ]
        )

    def levels(self) -> NDArray[np.float64]:
        """Enough damage levels to integrate the costs over."""
        between = np.sqrt(self.repair_limit * self.collapse_limit)
        slight = np.geomspace(0.005, self.repair_limit, 9)[:-1]
        return np.r_[slight, self.repair_limit, between, self.collapse_limit]

    def annual(
        self, levels: NDArray, rates: NDArray, initial: float, floor_area: float
    ) -> NDArray[np.float64]:
        """Eq. 4 times the rate of earthquakes, by item along a new last axis.

        `rates` are those of exceeding `levels`, along their last axis, and log-log in between.
        Each rise in cost is paid as often as its damage is exceeded.
        """
        jumps = self.repair_limit * np.array([1, 1 + 1e-9])
        edges = np.unique(np.r_[0, np.geomspace(levels[0], self.collapse_limit, 120), jumps])
        places = np.log((edges[1:] + edges[:-1]) / 2)
        spread = np.array([np.interp(places, np.log(levels), row) for row in np.eye(len(levels))])
        between = np.exp(np.log(np.maximum(rates, 1e-300)) @ spread)
        return between @ np.diff(self.of_damage(edges, initial, floor_area), axis=1).T

    def of_designs(
        self, rates: xr.DataArray, initial: xr.DataArray, floor_area: float
    ) -> xr.DataArray:
        """`annual` by `item`, for rates whose last dimensions are `design` and `level`."""
        levels, values = rates["level"].to_numpy(), rates.to_numpy()
        by_design = [
            self.annual(levels, values[..., at, :], cost, floor_area)
            for at, cost in enumerate(initial.to_numpy())
        ]
        coords = {dim: rates[dim] for dim in rates.dims[:-1]} | {"item": list(ITEMS)}
        return xr.DataArray(np.stack(by_design, axis=-2), coords, list(coords))
