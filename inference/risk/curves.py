"""Many fragility curves at once, in the form that the risk integral takes."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special
from scipy.interpolate import PchipInterpolator

from ...data.errors import InputError
from ...data.fragility import links
from ...data.fragility.stated import Curve
from ...data.results.findings import SAMPLE_DIMS

MODE = "mode"
"""A dimension of independent ways to fail, of which the first to occur counts."""

SHAPE_COORDS = ["given", "table", "table_row"]
"""Coordinates of a median that give its curve another shape. They cannot be stored."""

_GRID = np.linspace(-8, 8, 65)


def _between(rows: NDArray, places: NDArray) -> NDArray[np.float64]:
    """Each row's values at fractional positions along it."""
    at = np.minimum(places.astype(int), rows.shape[1] - 2)
    left, right = (np.take_along_axis(rows, i, axis=1) for i in (at, at + 1))
    return left + (places - at) * (right - left)


def _straight_probits(log_intensity: NDArray, probits: NDArray) -> tuple[NDArray, NDArray]:
    """For each row, the zero and the slope of the line that fits best where failure is in doubt."""
    weights = 1 / (1 + probits**4)
    weights /= weights.sum(axis=1, keepdims=True)
    middle = weights @ log_intensity
    gaps = log_intensity - middle[:, None]
    slope = np.maximum(
        (weights * gaps * probits).sum(axis=1) / (weights * gaps**2).sum(axis=1), 0.5
    )
    return middle - (weights * probits).sum(axis=1) / slope, slope


@dataclass(frozen=True)
class Curves:
    """Lognormal curves: one a row, with a column for each mode of failure.

    Curves that are only nearly lognormal have `bends`: what to add to the probit, along a grid.
    """

    log_median: NDArray[np.float64]
    dispersion: NDArray[np.float64]
    bends: NDArray[np.float64] | None = None
    link: str = "probit"

    def __getitem__(self, rows: slice | NDArray) -> Self:
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    def breaks(self) -> NDArray[np.float64]:
        """For each curve, log intensities at which it bends sharply or jumps."""
        return np.zeros((len(self), 0))

    def __len__(self) -> int:
        return len(self.log_median)

    def probability(self, log_intensity: NDArray) -> NDArray[np.float64]:
        """The probability of failure, at points shared by all curves or in a row for each."""
        total = np.zeros(1)
        for centre, width in zip(self.log_median.T, self.dispersion.T, strict=True):
            z = (log_intensity - centre[:, None]) / width[:, None]
            if self.bends is not None:
                z = z + _between(self.bends, np.interp(z, _GRID, np.arange(len(_GRID))))
            mode = links.cdf(z, self.link)
            total = mode + total * (1 - mode)
        return total

    @classmethod
    def of_table(cls, log_intensity: NDArray, probabilities: NDArray) -> "Curves":
        """Curves through rows of probabilities, with the probit straight between the intensities.

        Beyond them it keeps the slope of the line that best fits where failure is in doubt.
        """
        probits = special.ndtri(np.clip(probabilities, 1e-15, 1 - 1e-15))
        centre, slope = _straight_probits(log_intensity, probits)
        residuals = probits - slope[:, None] * (log_intensity - centre[:, None])
        places = np.interp(
            centre[:, None] + _GRID / slope[:, None], log_intensity, np.arange(len(log_intensity))
        )
        return cls(centre[:, None], 1 / slope[:, None], _between(residuals, places))

    @classmethod
    def of_mixture(cls, log_medians: NDArray, dispersion: NDArray, weights: NDArray) -> "Curves":
        """For each row, the weighted mean of lognormal curves that share that row's dispersion."""
        centre = log_medians @ weights
        width = np.sqrt(dispersion**2 + (log_medians - centre[:, None]) ** 2 @ weights)
        bends = np.empty((len(centre), len(_GRID)))
        for at, z in enumerate(_GRID):
            side = 1 if z < 0 else -1
            parts = ((centre + z * width)[:, None] - log_medians) / dispersion[:, None]
            tail = np.clip(special.ndtr(side * parts) @ weights, 1e-300, 1 - 1e-16)
            bends[:, at] = side * special.ndtri(tail) - z
        return cls(centre[:, None], width[:, None], bends)


@dataclass(frozen=True)
class Shifted(Curves):
    """Curves with limits or tables: each row is a `case` among the `given`, moved to its median."""

    given: tuple[Curve, ...] = ()
    case: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))

    def _shifts(self) -> NDArray[np.float64]:
        return self.log_median - np.log([curve.median for curve in self.given])[self.case, None]

    def breaks(self) -> NDArray[np.float64]:
        most = max(len(curve.breaks) for curve in self.given)
        padded = [np.resize(np.r_[curve.breaks, curve.median], most) for curve in self.given]
        return np.log(padded)[self.case] + self._shifts()

    def probability(self, log_intensity: NDArray) -> NDArray[np.float64]:
        found = np.exp(np.minimum(log_intensity - self._shifts(), 700))
        for case in np.unique(self.case):
            found[self.case == case] = self.given[case].probability(found[self.case == case])
        return found


class ProbitTable:
    """Rows of probits at shared log intensities. Between those they are monotone cubics, and
    beyond them they are level."""

    def __init__(self, log_intensity: NDArray, probits: NDArray) -> None:
        self.log_intensity, self.probits = log_intensity, probits.clip(-37, 37)
        self._cubics = PchipInterpolator(log_intensity, self.probits, axis=1).c
        self.log_median, self.dispersion = self._summaries()

    def at(self, rows: NDArray, log_intensity: NDArray) -> NDArray[np.float64]:
        """The probits of some rows, at points shared by all of them or in a row for each."""
        grid = self.log_intensity
        inside = np.clip(log_intensity, grid[0], grid[-1])
        piece = np.minimum(np.searchsorted(grid, inside, side="right") - 1, len(grid) - 2)
        offset, probits = inside - grid[piece], np.zeros(1)
        for coefficients in self._cubics:
            probits = probits * offset + coefficients[piece, rows[:, None]]
        return probits

    def _summaries(self) -> tuple[NDArray, NDArray]:
        """Each curve's 50% point, and half the log range from its 16% to its 84% point.

        A curve that does not pass through all three takes those of the nearest lognormal.
        """
        grid, rows, levels = self.log_intensity, np.arange(len(self.probits)), np.arange(-1, 2)
        low, high = (np.full((len(rows), 3), end) for end in grid[[0, -1]])
        for _ in range(24):
            middle = (low + high) / 2
            under = self.at(rows, middle) < levels
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        centre, slope = _straight_probits(grid, self.probits)
        is_whole = (self.probits[:, 0] < -1) & (self.probits[:, -1] > 1)
        dispersion = np.where(is_whole, (high[:, 2] - high[:, 0]) / 2, 1 / slope)
        return np.where(is_whole, high[:, 1], centre), np.maximum(dispersion, 1e-6)


@dataclass(frozen=True, kw_only=True)
class Tabulated(Curves):
    """Curves of any shape: each is a `row` of the `table`, moved to its own median."""

    table: ProbitTable
    row: NDArray[np.intp]

    @classmethod
    def of(cls, table: ProbitTable) -> "Tabulated":
        rows = np.arange(len(table.probits))
        return cls(table.log_median[:, None], table.dispersion[:, None], table=table, row=rows)

    def _shifts(self) -> NDArray[np.float64]:
        return self.log_median - self.table.log_median[self.row, None]

    def breaks(self) -> NDArray[np.float64]:
        return self.table.log_intensity + self._shifts()

    def probability(self, log_intensity: NDArray) -> NDArray[np.float64]:
        return special.ndtr(self.table.at(self.row, log_intensity - self._shifts()))


def as_curves(median: xr.DataArray, dispersion: xr.DataArray) -> tuple[Curves, xr.DataArray]:
    """Labelled parameters as rows of curves, draws outermost, and a template of their shape.

    A coordinate `link` names another link than probit, and one called `given` holds `Curve`s.
    One called `table` holds a `ProbitTable`, in which `table_row` has each curve's place.
    """
    median, dispersion = xr.broadcast(*xr.align(median, dispersion, join="exact"))
    if MODE not in median.dims:
        median, dispersion = median.expand_dims(MODE), dispersion.expand_dims(MODE)
    order = [*(dim for dim in SAMPLE_DIMS if dim in median.dims), ..., MODE]
    median = median.transpose(*order)
    centres = median.to_numpy().reshape(-1, median.sizes[MODE]).astype(float)
    widths = dispersion.transpose(*median.dims).to_numpy().reshape(centres.shape).astype(float)
    valid = (centres > 0) & (widths > 0) & np.isfinite(widths)
    if not (valid.all() and np.isfinite(centres.min(axis=1)).all()):
        raise InputError("A fragility's median and dispersion must be positive and finite.")
    shape = median.isel({MODE: 0}, drop=True).drop_attrs()
    plain = shape.drop_vars(["link", *SHAPE_COORDS], errors="ignore")
    if "table" in shape.coords:
        rows = shape["table_row"].broadcast_like(plain).transpose(*plain.dims).to_numpy().ravel()
        return Tabulated(np.log(centres), widths, table=shape["table"].item(), row=rows), plain
    if "given" in shape.coords:
        given = shape["given"].reset_coords(drop=True)
        case = given.copy(data=np.arange(given.size).reshape(given.shape)).broadcast_like(plain)
        cases = case.transpose(*plain.dims).to_numpy().ravel()
        return Shifted(
            np.log(centres), widths, given=tuple(given.to_numpy().flat), case=cases
        ), plain
    link = str(shape["link"].item()) if "link" in shape.coords else "probit"
    return Curves(np.log(centres), widths, link=link), plain
