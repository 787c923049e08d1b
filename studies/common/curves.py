"""From draws of a fragility graph to curves that can be integrated, tabulated and drawn."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from ...data.results.findings import INTERVAL, SAMPLE_DIMS, Findings, band
from ...data.units import Measure
from ...inference.risk.curves import MODE, SHAPE_COORDS, Curves, as_curves

Pair = tuple[xr.DataArray, xr.DataArray]
"""Median and dispersion."""

PARAMETERS = ("median", "dispersion", "collapse_median", "collapse_dispersion")
"""The variables of a fragility graph from which its curves are made."""


def even_normals(count: int) -> NDArray[np.float64]:
    """Standard normals at evenly spaced probabilities: draws whose quantiles have no noise."""
    return special.ndtri((np.arange(count) + 0.5) / count)


def parameters(draws: xr.Dataset) -> Pair:
    """The curves of a prior or posterior. Collapse is a second mode, and a last state."""
    median, dispersion = draws["median"], draws["dispersion"]
    if "collapse_median" not in draws:
        return median, dispersion
    median = median.reindex(state=[*median["state"].to_numpy(), "collapse"]).fillna(np.inf)
    return (
        xr.concat(xr.broadcast(median, draws["collapse_median"]), MODE),
        xr.concat([dispersion, draws["collapse_dispersion"]], MODE),
    )


def equivalent(median: xr.DataArray, dispersion: xr.DataArray) -> Pair:
    """The 50% point of each curve, and half the log range from its 16% to its 84% point."""
    if MODE not in median.dims:
        return median, dispersion
    curves, shape = as_curves(median, dispersion)
    probits = np.array([-1.0, 0.0, 1.0])

    def first_mode_at(z: NDArray) -> NDArray:
        return (curves.log_median[..., None] + curves.dispersion[..., None] * z).min(axis=1)

    target = special.ndtr(probits)
    low, high = first_mode_at(special.ndtri(target / median.sizes[MODE])), first_mode_at(probits)
    for _ in range(24):
        middle = (low + high) / 2
        under = curves.probability(middle) < target
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return (
        shape.copy(data=np.exp(high[:, 1]).reshape(shape.shape)),
        shape.copy(data=((high[:, 2] - high[:, 0]) / 2).reshape(shape.shape)),
    )


def thinned(pair: Pair, most: int = 1000) -> Pair:
    median, dispersion = xr.broadcast(*pair)
    if "draw" not in median.dims:
        return median, dispersion
    step = -(-median.sizes["chain"] * median.sizes["draw"] // most)
    some = {"draw": slice(min(step, median.sizes["draw"]) // 2, None, step)}
    return median.isel(some), dispersion.isel(some)


def by_state(pair: Pair) -> list[Curves]:
    """One group's draws, for each damage state."""
    rows, shape = as_curves(*thinned(pair, 4000))
    count = shape.sizes.get("state", 1)
    return [rows[at::count] for at in range(count)]


def bands(pair: Pair, intensity: NDArray) -> xr.DataArray:
    """The 5%, 50% and 95% points of the probability of failure at each intensity."""
    curves, shape = as_curves(*thinned(pair))
    cases = shape.isel(dict.fromkeys(SAMPLE_DIMS, 0), drop=True, missing_dims="ignore")
    values = [
        np.quantile(curves[case :: cases.size].probability(np.log(intensity)), INTERVAL, axis=0)
        for case in range(cases.size)
    ]
    return xr.DataArray(
        np.reshape(values, (*cases.shape, len(INTERVAL), -1)),
        {**cases.coords, "quantile": list(INTERVAL), "intensity": intensity},
        (*cases.dims, "quantile", "intensity"),
    )


def record(
    posterior: Pair,
    prior: Pair | None,
    seen: tuple[float, ...],
    unit: str | None,
    measure: Measure | None,
    findings: Findings,
    reached: xr.DataArray | bool = True,
) -> None:
    """The fragility's quantities, and its bands over the data's range and its own.

    A curve that is never `reached` has no median or dispersion to report.
    """
    median, dispersion = (
        v.drop_vars(SHAPE_COORDS, errors="ignore") for v in equivalent(*posterior)
    )
    findings.quantify("median", median.where(reached), unit or "")
    findings.quantify("dispersion", dispersion.where(reached))
    centre, reach = band(median).sel(quantile=0.5), np.exp(2.5 * band(dispersion).sel(quantile=0.5))
    low, high = float((centre / reach).min()), float((centre * reach).max())
    if seen:
        low, high = (
            np.clip(low, seen[0] / 5, seen[0] / 1.2),
            np.clip(high, seen[1] * 1.2, seen[1] * 10),
        )
    else:
        low, high = low / 2, high * 2
    grid = np.geomspace(low, high, 120)
    table = xr.Dataset(attrs={"measure": str(measure or ""), "unit": unit or ""})
    table["median"], table["dispersion"] = median.assign_attrs(units=unit or ""), dispersion
    table["posterior_curve"] = bands(posterior, grid)
    if prior:
        # An earlier posterior may lack some of the groups or states.
        table["prior_curve"] = bands(prior, grid)
    table["intensity"].attrs["units"] = unit or ""
    findings.groups["fragility"] = table
