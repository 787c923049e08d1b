"""The curves of a graph in which all that is not known only scales the capacity."""

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from scipy import special
from scipy.interpolate import PchipInterpolator

from ...data.hazard.curves import Hazard
from ...data.results.findings import SAMPLE_DIMS
from ..conditional.derive import probit_error
from ..conditional.margin import evenly
from .curves import FragilityCurves
from .derived import DerivedFragility
from .integral import rate_of_curves

_SCALE_STEP, _SUM_POINTS, _TINY = 0.05, 2000, 1e-300
_CHECKED_DRAWS = 8
_MOST_ERROR = 0.05
"""In a probit, between a curve that was moved and one that was derived where it lies."""


def _rates_by_branch(curves: FragilityCurves, hazard: Hazard) -> NDArray[np.float64]:
    """By curve and branch. The risk integral gives those of one branch, and a sum over a fine
    grid gives the ratio of each other branch to it."""
    chief = int(np.argmax(hazard.weights))
    exact = rate_of_curves(curves, Hazard((hazard.curves[chief],)), 1)["annual_rate"].to_numpy()
    if len(hazard.curves) == 1:
        return exact[:, None]
    starts = [np.log(curve.intensity[0]) for curve in hazard.curves]
    end = max((curves.log_median + 3 * curves.dispersion).max(), max(starts) + 1)
    edges = np.linspace(min(starts), end, _SUM_POINTS)
    exceeded = np.exp(
        [
            c.log_rate(np.maximum(edges, start))
            for c, start in zip(hazard.curves, starts, strict=True)
        ]
    )
    sums = curves.probability(edges + (edges[1] - edges[0]) / 2) @ -np.diff(exceeded, append=0).T
    sums = np.maximum(sums, _TINY)
    return exact[:, None] * (sums / sums[:, [chief]])


class RiskByScale:
    """The annual rate and the probability of failure, averaged over a hazard's branches, as
    functions of the scale. They are interpolated, so that a mean can afford any number of draws.

    `unit_curves` are the curves of each case at a scale of 1. `largest` bounds the scales.
    """

    def __init__(
        self, unit_curves: FragilityCurves, largest: float, hazard: Hazard, years: float
    ) -> None:
        self._cases, self._splines = unit_curves.cases, []
        start = min(np.log(curve.intensity[0]) for curve in hazard.curves)
        for case in range(len(unit_curves)):
            curve = unit_curves.take(xr.DataArray(case))
            # At a lower scale than this, every event of the hazard brings failure.
            low = start - curve.log_median.item() - 1 - 6 * curve.dispersion.item()
            high = max(np.log(largest), low) + 3
            logs = np.linspace(low, high, min(int((high - low) / _SCALE_STEP), 2000))
            rates = _rates_by_branch(curve.scaled(xr.DataArray(np.exp(logs), dims="node")), hazard)
            means = np.array([rates, -np.expm1(-years * rates)]) @ np.array(hazard.weights)
            self._splines.append(PchipInterpolator(logs, np.log(means.clip(min=_TINY)), axis=1))

    def __call__(self, scale: xr.DataArray) -> xr.Dataset:
        scale = scale.transpose(..., *self._cases.dims)
        logs = np.log(scale.to_numpy()).reshape(-1, len(self._splines))
        by_case = [
            spline(column.clip(spline.x[0], spline.x[-1]))
            for spline, column in zip(self._splines, logs.T, strict=True)
        ]
        rate, probability = np.exp(np.stack(by_case, axis=-1)).reshape(2, *scale.shape)
        return xr.Dataset(
            {
                "annual_rate": scale.copy(data=rate),
                "failure_probability": scale.copy(data=probability),
            }
        )

    def lognormal_means(self, scale: xr.DataArray) -> xr.Dataset:
        """By quadrature, given balanced draws of a scale that is known to be lognormal."""
        logs = xr.DataArray(np.log(scale))
        scores = xr.DataArray(np.linspace(-14, 14, 1121), dims="node")
        nodes = xr.DataArray(np.exp(logs.mean(SAMPLE_DIMS) + logs.std(SAMPLE_DIMS) * scores))
        return self(nodes).weighted(xr.DataArray(np.exp(-(scores**2) / 2))).mean("node")


class ScaledFragility:
    """One curve for each case is derived from the margin, and is moved to every draw.

    `scale` names the variable by which a draw multiplies the capacity, which has the dimensions of
    the `cases`. The other arguments are those of `DerivedFragility`. Many draws cost no more than
    one, whatever the distributions. `faults` checks that the graph does scale so.
    """

    def __init__(
        self,
        model: pm.Model,
        g: str,
        intensity: str,
        draws: xr.Dataset,
        over: Hazard | tuple[float, float],
        scale: str,
        cases: xr.Dataset | None = None,
    ) -> None:
        self.scale, self._draws = scale, draws
        self.derived = DerivedFragility(model, g, intensity, draws, over, cases)
        logs = np.log(draws[scale].isel(chain=0).to_numpy()).reshape(draws.sizes["draw"], -1)
        middle = int(np.argmin(((logs - np.median(logs, axis=0)) ** 2).sum(axis=1)))
        central = draws.isel(chain=[0], draw=[middle])
        curves = self.derived.curves(central)
        self._central = curves.take(curves.cases)
        self._central_scale = central[scale].isel(chain=0, draw=0, drop=True)

    @property
    def is_lognormal(self) -> bool:
        return self._central.shapes is None

    def curves(self, draws: xr.Dataset) -> FragilityCurves:
        """By chain, draw and case. The draws need only the `scale`."""
        return self._central.scaled(draws[self.scale] / self._central_scale)

    def risk_by_scale(self, hazard: Hazard, years: float) -> RiskByScale:
        largest = float(self._draws[self.scale].max())
        return RiskByScale(self._central.scaled(1 / self._central_scale), largest, hazard, years)

    def intensity_at(self, probability: float, draws: xr.Dataset) -> xr.DataArray:
        """Where each draw's curve reaches a probability."""
        central = self._central
        low, high = (central.log_median + side * 40 * central.dispersion for side in (-1, 1))
        for _ in range(50):
            middle = (low + high) / 2
            under = central.probability(middle) < probability
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        return draws[self.scale] / self._central_scale * central.labelled(np.exp(high))

    def _probits(self, draws: xr.Dataset, intensity: NDArray) -> xr.DataArray:
        return xr.apply_ufunc(special.ndtri, self.curves(draws).at(intensity)).clip(-37, 37)

    def stored(self, draws: xr.Dataset) -> xr.Dataset:
        """`median` and `dispersion`. Curves that are not lognormal also have their `probit` at
        each `node`, and are kept for about 1,000 draws."""
        if self.is_lognormal:
            return self.curves(draws).summary()
        step = -(-draws.sizes["chain"] * draws.sizes["draw"] // 1024)
        some = draws.isel(draw=slice(step // 2, None, step))
        probits = self._probits(some, np.exp(self.derived.grid)).rename(intensity="node")
        return self.curves(some).summary().assign(probit=probits)

    def faults(self, seed: int) -> list[str]:
        """Why the curves are not to be trusted."""
        places = evenly(np.arange(self._draws.sizes["draw"]), _CHECKED_DRAWS)
        some = self._draws.isel(chain=[0], draw=places)
        grid = self.derived.grid
        direct = self.derived.probits(grid, self.derived.held.parameters(some))
        moved = self._probits(some, np.exp(grid)).transpose(*SAMPLE_DIMS, ..., "intensity")
        # A curve that jumps cannot be matched at every point, so the typical error is taken.
        errors = [
            probit_error(found, reference, lambda _: (-4.0, 4.0))
            for found, reference in zip(moved.to_numpy().reshape(direct.shape), direct, strict=True)
        ]
        faults = self.derived.faults(seed)
        if (error := float(np.median(errors))) > _MOST_ERROR:
            faults.append(
                f"The fragility is not accurate enough: a curve that is moved by {self.scale} "
                f"differs from the margin's own by {error:.2g} in its probit."
            )
        return faults
