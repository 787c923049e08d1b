"""Rates of damage over each hazard, the costs that follow, and the best design."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...data.hazard.curves import Hazard
from ...data.naming import in_words
from ...data.results.findings import SAMPLE_DIMS, Findings
from ...data.results.notices import Check
from ...inference.joint.averages import means_of_draws
from ...inference.risk.curves import Curves
from ...inference.risk.integral import rate_of_curves, risk_warnings
from ...models.mechanics import costs
from ..common import risk
from .schema import Study

_SEVERAL_FITS = "its draws are put together from several fits"


def shown_levels(study: Study) -> list[float]:
    return sorted({*study.damage_levels, study.costs.repair_limit, study.costs.collapse_limit})


def all_levels(study: Study) -> NDArray[np.float64]:
    """Enough damage levels to integrate the costs over."""
    repair, collapse = study.costs.repair_limit, study.costs.collapse_limit
    fill = [*np.geomspace(0.005, repair, 9)[:-1], np.sqrt(repair * collapse)]
    return np.unique(np.r_[fill, shown_levels(study)])


def _rates(
    study: Study, exceedance: xr.DataArray, name: str, hazard: Hazard, findings: Findings
) -> xr.DataArray:
    intensity = exceedance["intensity"].to_numpy()
    shape = exceedance.isel(intensity=0, drop=True)
    rows = exceedance.transpose(*shape.dims, "intensity").to_numpy().reshape(-1, len(intensity))
    found = rate_of_curves(Curves.of_table(np.log(intensity), rows), shape, hazard, study.years)
    shown = found.sel(level=[study.costs.repair_limit, study.costs.collapse_limit])
    for notice in risk_warnings(shown):
        findings.warn(notice.code, f"Hazard {name}: {notice.message}")
    edges, rates = shown["intensity_bin"].to_numpy(), shown["contribution"].to_numpy()
    outside = (edges >= intensity[-1]) | (np.r_[edges[1:], np.inf] <= intensity[0])
    if (
        share := (rates[..., outside].sum(axis=-1) / np.maximum(rates.sum(axis=-1), 1e-300)).max()
    ) > 0.1:
        message = (
            f"Hazard {name}: up to {share:.0%} of a rate comes from outside the intensities "
            "analysed."
        )
        findings.warn("beyond-data", message + " Analyse at more intensities.")
    risk.note_assumptions(hazard, study.years, findings)
    return found["annual_rate"]


def _paper(study: Study, table: xr.Dataset, findings: Findings) -> None:
    reason = "The paper's designs, initial costs, motions and hazard curves are not given"
    table = table.isel(discount_rate=0)
    # The paper's optimum under its second hazard is 0.20 to 0.25.
    optima = [("I", 0.2, 0.025), ("II", 0.225, 0.026)]
    for at, (hazard, published, tolerance) in enumerate(optima[: table.sizes["hazard"]]):
        best = int(table["total_cost"].isel(hazard=at).mean(SAMPLE_DIMS).to_numpy().argmin())
        name, computed = f"Hazard {hazard}: optimal C0", float(table["c0"][best])
        findings.checks.append(Check(name, published, computed, tolerance, "differs", reason))
    collapse = table["failure_probability"].isel(hazard=0).sel(level=study.costs.collapse_limit)
    for design in np.flatnonzero(table["c0"] == 0.2):
        name = "Hazard I: 50-year collapse probability at C0 = 0.20"
        computed = float(collapse.isel(design=design).median())
        findings.checks.append(Check(name, 1.2e-3, computed, 3e-4, "differs", reason))


def assess(
    study: Study, exceedance: xr.DataArray, hazards: dict[str, Hazard], findings: Findings
) -> None:
    names = xr.DataArray(list(hazards), dims="hazard")
    rates = xr.concat(
        [_rates(study, exceedance, *item, findings) for item in hazards.items()], names
    )
    rates = rates.transpose(*SAMPLE_DIMS, "hazard", "design", "level")
    prices, levels = (
        costs.Costs(**study.costs.model_dump(exclude_none=True)),
        rates["level"].to_numpy(),
    )
    if max(prices.contents, prices.economic) > 10:
        findings.warn(
            "implausible",
            "The cost of contents or of lost use is over 10 times that of the building. Those "
            "coefficients are fractions, not percent.",
        )
    annual = [
        prices.annual(
            levels, rates.isel(design=at).to_numpy(), design.initial_cost, study.floor_area
        )
        for at, design in enumerate(study.design)
    ]
    dims = (*SAMPLE_DIMS, "hazard", "design", "item")
    coords = {dim: rates[dim] for dim in dims[:-1]} | {"item": list(costs.ITEMS)}
    discounts = list(dict.fromkeys([study.discount_rate, *study.other_discount_rates]))
    worth = xr.DataArray(
        [costs.present_worth(study.years, q) for q in discounts], {"discount_rate": discounts}
    )
    damage = xr.DataArray(np.stack(annual, axis=-2), coords, dims) * worth
    initial = xr.DataArray(
        [design.initial_cost for design in study.design], {"design": rates["design"]}
    )

    table = xr.Dataset(
        {"initial_cost": initial, "c0": ("design", [d.c0 or np.nan for d in study.design])}
    )
    total = table["total_cost"] = damage.sum("item") + initial
    table["damage_cost"] = damage.isel(discount_rate=0, drop=True)
    table.update(risk.over_years(rates.sel(level=shown_levels(study)), study.years))
    table["probability_optimal"] = (total == total.min("design")).mean(SAMPLE_DIMS)
    table["expected_regret"] = (total - total.min("design")).mean(SAMPLE_DIMS)
    means = risk.record_withheld(means_of_draws(table[risk.MEANS], _SEVERAL_FITS), findings)
    for name, values in table.data_vars.items():
        money = str(name).endswith(("cost", "regret"))
        values.attrs = {"units": study.currency if money else "1/yr" * (name == "annual_rate")}
        if name != "c0":
            findings.quantify(str(name), values, values.attrs["units"], means.get(name))
    findings.groups["costs"] = table
    findings.add_notes(
        [
            "Costs follow Eq. 7 to 16 over the whole distribution of damage, with "
            f"{in_words(vars(prices))}. The building is restored "
            "after each earthquake.",
            "Between the intensities analysed, the probit of damage is straight in log intensity.",
        ]
    )
    best = total.isel(hazard=0, discount_rate=0).mean(SAMPLE_DIMS).to_numpy().argmin()
    strengths = table["c0"].to_numpy()
    if len(strengths) > 2 and strengths[best] in (strengths.min(), strengths.max()):
        findings.warn(
            "edge-optimum",
            "The best design is at the end of the range, so one beyond it may be better.",
        )
    if study.stand_in:
        findings.warn(
            "stand-in",
            "The designs, their initial costs, the motions and the hazard curves are stand-ins.",
        )
        if (study.years, study.discount_rate) == (50, 0.03):
            _paper(study, table, findings)
