"""What a result says of its fragility curves."""

import numpy as np
import xarray as xr

from ...data.results.findings import Findings, band
from ...data.units import Measure
from ...inference.risk.curves import FragilityCurves


def describe(
    posterior: FragilityCurves,
    prior: FragilityCurves | None,
    data_span: tuple[float, ...],
    unit: str | None,
    measure: Measure | None,
    reached: xr.DataArray | bool = True,
) -> tuple[xr.Dataset, Findings]:
    """The group `fragility`, with bands over the data's range and the curves' own, and quantities.

    A curve that is never `reached` has no median or dispersion to report.
    """
    findings, table = Findings(), posterior.summary()
    if posterior.link != "probit":
        table = table.assign_coords(link=posterior.link)
    findings.quantify("median", table["median"].where(reached), unit or "")
    findings.quantify("dispersion", table["dispersion"].where(reached))
    centre = band(table["median"]).sel(quantile=0.5)
    reach = np.exp(2.5 * band(table["dispersion"]).sel(quantile=0.5))
    low, high = float((centre / reach).min()), float((centre * reach).max())
    if data_span:
        low = np.clip(low, data_span[0] / 5, data_span[0] / 1.2)
        high = np.clip(high, data_span[1] * 1.2, data_span[1] * 10)
    else:
        low, high = low / 2, high * 2
    grid = np.geomspace(low, high, 120)
    table["posterior_curve"] = posterior.bands(grid)
    if prior:
        # An earlier posterior may lack some of the groups or states.
        table["prior_curve"] = prior.bands(grid)
    for name in ("median", "intensity"):
        table[name].attrs["units"] = unit or ""
    return table.assign_attrs(measure=str(measure or ""), unit=unit or ""), findings
