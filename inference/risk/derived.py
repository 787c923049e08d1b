"""The fragility curves of any graph along one of its data, derived from its margin."""

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from ...data.hazard.curves import Hazard
from ...data.results.findings import SAMPLE_DIMS
from ...data.workers import one_thread
from ..conditional.derive import TOLERANCE, Aim, derive, probit_error
from ..conditional.margin import Cases, evenly
from ..conditional.probability import HeldMargin, down_to
from ..reliability.estimate import stream
from .curves import FragilityCurves
from .integral import rate_of_curves
from .shapes import ProbitTable

_GRIDS = (17, 33, 65, 129, 257, 513, 1025, 2049)
_MOST_WORK = 200_000
"""Evaluations of g for one draw's curve."""
_GRID_TOLERANCE = 1e-3
_MOST_ERROR = 0.03
_SMALLEST = 1e-8
"""With no hazard to say what matters, the curves are exact down to this probability."""


def _lognormal(grid: NDArray, probits: NDArray) -> tuple[NDArray, NDArray] | None:
    """Log medians and dispersions, if each row of probits is one straight, rising line."""
    slope = (probits[:, -1:] - probits[:, :1]) / (grid[-1] - grid[0])
    line = probits[:, :1] + slope * (grid - grid[0])
    if not ((slope > 1e-6).all() and np.abs(probits - line).max() < 1e-7):
        return None
    return grid[0] - probits[:, :1] / slope, 1 / slope


class DerivedFragility:
    """The probability of failure against the `pm.Data` called `intensity`.

    The variables in `draws` are held, and all the rest is chance. `over` is the hazard that the
    curves will meet, or else the least and the greatest intensity that matter. Each draw has one
    curve, or one for each entry of `cases`, whose variables are the values of other `pm.Data`.
    """

    def __init__(
        self,
        model: pm.Model,
        g: str,
        intensity: str,
        draws: xr.Dataset,
        over: Hazard | tuple[float, float],
        cases: xr.Dataset | None = None,
    ) -> None:
        self.hazard = over if isinstance(over, Hazard) else None
        ends = [c.intensity[[0, -1]] for c in over.curves] if isinstance(over, Hazard) else [over]
        self.span = np.log(ends)
        values = xr.broadcast(*cases.data_vars.values()) if cases else ()
        self.cases = xr.zeros_like(values[0], float).rename(None) if values else xr.DataArray(0.0)
        others = {str(own.name): own.to_numpy().ravel() for own in values}
        self._others = np.reshape(list(others.values()), (-1, self.cases.size)).T
        low, high = self.span.min(), self.span.max()
        with one_thread():
            self.held = HeldMargin(model, g, draws, {intensity: [1.0], **others})
            self.conditional = derive(self.held.margin, self._aim(self._telling(low, high)))
            self.grid, self.grid_error = self._grid(*self._reach(low, high))

    @property
    def names(self) -> list[str]:
        """The variables that draws must have."""
        return self.held.names

    def _data(self, log_intensity: NDArray) -> NDArray[np.float64]:
        """A row for each case at each intensity, with the intensity changing fastest."""
        intensity = np.tile(np.exp(log_intensity), len(self._others))
        return np.column_stack([intensity, np.repeat(self._others, len(log_intensity), axis=0)])

    def probits(self, log_intensity: NDArray, rows: NDArray, finer: bool = False) -> NDArray:
        """By row of held values and case together, and by intensity."""
        probits = self.conditional.probits(Cases(rows, self._data(log_intensity)), finer)
        return probits.reshape(-1, len(log_intensity))

    def _telling(self, low: float, high: float) -> NDArray[np.float64]:
        """Rows of data across the hazard, and closer together where failure is in doubt."""
        # With no hazard, the curves must hold below the span too, where frequent events may be.
        low, outer = (low, 5) if self.hazard else (low - np.log(9), 13)
        grid = np.linspace(low, high + 1, 25)
        cases = Cases(self.held.tested, self._data(grid))
        shares = self.held.margin.sampled(cases, 200, np.random.default_rng(0))
        in_doubt = ((shares > 0) & (shares < 1)).any(axis=0).reshape(-1, len(grid))
        rows = []
        for case in evenly(np.arange(len(self._others)), 4):
            places, doubtful = evenly(grid, 12), grid[in_doubt[case]]
            if len(doubtful):
                width = np.ptp(doubtful) / 2 + grid[1] - grid[0]
                close = np.linspace(max(doubtful[0] - width, low), doubtful[-1], 8)
                places = np.unique(np.r_[evenly(grid, outer), close])
            rows.append(np.split(self._data(places), len(self._others))[case])
        return np.vstack(rows)

    def _aim(self, data: NDArray) -> Aim:
        """A probability is of no account where even the most frequent events would add nothing."""
        cases = Cases(self.held.tested, data)
        if self.hazard is None:
            return Aim(cases, TOLERANCE, down_to(_SMALLEST))
        starts = np.maximum(np.log(data[:, 0]), self.span[:, :1])
        curves = zip(self.hazard.curves, starts, strict=True)
        rates = np.exp(np.max([curve.log_rate(at) for curve, at in curves], axis=0))
        same_case = (data[:, None, 1:] == data[None, :, 1:]).all(axis=-1)

        def relevance(probits: NDArray) -> tuple[NDArray, float]:
            most = ((special.ndtr(probits) * rates)[:, None] * same_case).max(axis=-1)
            return special.ndtri(np.minimum(3e-3 * most / np.maximum(rates, 1e-300), 1e-3)), 3.5

        return Aim(cases, TOLERANCE, relevance)

    def _reach(self, low: float, high: float) -> tuple[float, float]:
        """Beyond the hazard's ends, as far as the curves go on rising."""
        steps = np.log(3) * np.arange(1, 9)
        below = self.probits(low - steps, self.held.tested).max(axis=0)
        above = self.probits(high + steps, self.held.tested).min(axis=0)
        ends = [
            steps[np.argmax(np.r_[(probits[:-1] < -7) | (np.diff(probits) > -0.01), True])]
            for probits in (below, -above)
        ]
        return low - ends[0], high + ends[1]

    def _tested(self, grid: NDArray, finer: bool = False) -> ProbitTable:
        return ProbitTable(grid, self.probits(grid, self.held.tested, finer))

    def _error(self, table: ProbitTable, better: ProbitTable) -> float:
        """The largest relative difference in a rate that is not negligible, or else in a probit."""
        rows = np.arange(len(table.probits))
        if self.hazard is None:
            probits = table.at(rows, better.log_intensity)
            return probit_error(probits, better.probits, down_to(_SMALLEST)) / 2
        likeliest = Hazard((self.hazard.curves[int(np.argmax(self.hazard.weights))],))
        labels = xr.DataArray(rows.reshape(-1, self.cases.size), dims=("row", "case"))
        rates, reference = (
            rate_of_curves(FragilityCurves.of_shapes(own, labels), likeliest, 1)["annual_rate"]
            for own in (table, better)
        )
        floor = 1e-4 * reference.mean("row") + 1e-30
        return float((abs(rates - reference) / (reference + floor)).max())

    def _grid(self, low: float, high: float) -> tuple[NDArray, float]:
        """The coarsest grid that one twice as fine does not change, and its error."""
        table, error = self._tested(np.linspace(low, high, _GRIDS[0])), np.inf
        rows = np.arange(len(table.probits))
        for size in _GRIDS[1:]:
            finer = np.linspace(low, high, size)
            better = self._tested(finer)
            error = self._error(table, better)
            gap = np.abs(table.probability(rows, finer) - better.probability(rows, finer)).max()
            if max(error, gap) <= _GRID_TOLERANCE:
                break
            table = better
            if size * self.conditional.work > _MOST_WORK:
                break
        return table.log_intensity, error

    def curves(self, draws: xr.Dataset) -> FragilityCurves:
        """The curves by chain, draw and case. They are lognormal wherever the graph's are."""
        axes = {dim: draws[dim].to_numpy() for dim in SAMPLE_DIMS}
        labels = self.cases.expand_dims(axes)
        with one_thread():
            probits = self.probits(self.grid, self.held.parameters(draws))
        if parameters := _lognormal(self.grid, probits):
            return FragilityCurves(*parameters, labels)
        return FragilityCurves.of_shapes(ProbitTable(self.grid, probits), labels)

    def faults(self, seed: int) -> list[str]:
        """Why the curves are not to be trusted, from checks that owe nothing to their rule."""
        inside = self.grid[(self.grid >= self.span.min()) & (self.grid <= self.span.max() + 1)]
        data = self._data(inside if len(inside) else self.span[0])
        cases = Cases(self.held.tested, data).some(3, 10 * min(self.cases.size, 3))
        faults = []
        with one_thread():
            if words := self.conditional.disagreement(cases, 20_000, stream(seed, 33)):
                faults.append(f"The fragility is not accurate enough: {words}.")
            error = self._error(self._tested(self.grid), self._tested(self.grid, finer=True))
        if (error := max(error, self.grid_error)) > _MOST_ERROR:
            subject = "an annual rate" if self.hazard else "a probability"
            faults.append(f"A finer rule or grid changes {subject} by {error:.0%}.")
        return faults

    def __str__(self) -> str:
        return f"The fragility is derived from the margin {self.conditional}."
