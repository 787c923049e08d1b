"""Risk where each type of earthquake has its own hazard and its own fragility."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...data.hazard.curves import Hazard
from ...data.results.findings import SAMPLE_DIMS
from .curves import FragilityCurves
from .integral import branch_of_draws, rate_of_curves

BLIND, TOTAL = "type-blind", "total"
"""Labels along `type`: for one fragility that stands for all types, and for their sum."""
_CELL, _BEYOND_HAZARD = 0.06, 2.0
"""In log intensity."""


def risk_by_type(curves: FragilityCurves, hazard: Hazard, years: float) -> dict[str, xr.Dataset]:
    """Under each type's hazard, the risk of its own curves and of the type-blind ones."""
    return {
        name: rate_of_curves(curves.sel({"type": [name, BLIND]}), part, years)
        for name, part in hazard.by_type.items()
    }


def rough_rates(curves: FragilityCurves, hazard: Hazard) -> xr.DataArray:
    """Annual rates as `with_totals` gives them, by a sum over fixed cells of intensity.

    It is within about 1% of the risk integral, and quick enough for importance sampling.
    """
    rates = {}
    for name, part in hazard.by_type.items():
        both, ends = curves.sel({"type": [name, BLIND]}), np.log(part.curves[0].intensity[[0, -1]])
        edges = np.arange(ends[0], ends[1] + _BEYOND_HAZARD, _CELL)
        in_cell = -np.diff(np.exp([curve.log_rate(edges) for curve in part.curves]), append=0)
        branch = branch_of_draws(part.weights, len(both) // both.cases.size)
        failing = both.probability(edges + _CELL / 2).reshape(len(branch), -1, len(edges))
        rates[name] = both.labelled(np.einsum("dcn,dn->dc", failing, in_cell[branch]))
    return with_totals(rates)


def with_totals(rates: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """Each type's own rate, then their total, then the total of the type-blind curves.

    Under each type's hazard, `rates` has that type's rate and the type-blind one along `type`.
    """
    by_type = [rate.sel(type=name, drop=True) for name, rate in rates.items()]
    blind = sum(rate.sel(type=BLIND, drop=True) for rate in rates.values())
    labels = xr.DataArray([*rates, TOTAL, BLIND], dims="type")
    table = xr.concat([*by_type, xr.DataArray(sum(by_type)), xr.DataArray(blind)], labels)
    return table.transpose(*next(iter(rates.values())).dims).drop_attrs()


def _log_intensity_at(curves: FragilityCurves, probabilities: NDArray) -> NDArray[np.float64]:
    """By curve, where it reaches each probability. One that never does is far out at that end."""
    half = np.full((len(curves), len(probabilities)), 16.0)
    middle = curves.log_median.min(axis=1, keepdims=True) + 0 * half
    for _ in range(17):
        middle += np.where(curves.probability(middle) < probabilities, half, -half)
        half /= 2
    return middle


def risk_curves(curves: FragilityCurves, hazard: Hazard, thresholds: NDArray) -> xr.DataArray:
    """By draw, the annual rate of events whose probability of causing failure passes each
    `threshold`, with `type` as `with_totals` gives it.

    An event passes it when its shaking passes the fragility's quantile, so the sum over events is
    their hazard curve there.
    """
    assert curves.shape_rows is not None
    _, first, places = np.unique(curves.shape_rows, return_index=True, return_inverse=True)
    rows = curves.rows.expand_dims(threshold=thresholds, axis=-1)
    levels = rows.copy(
        data=_log_intensity_at(curves[first], thresholds)[places].reshape(rows.shape)
    )
    count, rates = int(np.prod([rows.sizes[dim] for dim in SAMPLE_DIMS])), {}
    for name, part in hazard.by_type.items():
        both = levels.sel(type=[name, BLIND])
        flat = both.to_numpy().reshape(count, -1)
        branch, exceeded = branch_of_draws(part.weights, count), np.empty_like(flat)
        for at, curve in enumerate(part.curves):
            start = np.log(curve.intensity[0])
            exceeded[branch == at] = np.exp(curve.log_rate(np.maximum(flat[branch == at], start)))
        rates[name] = both.copy(data=exceeded.reshape(both.shape))
    return with_totals(rates)
