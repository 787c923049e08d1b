"""Each group against a baseline: how much safer it is, and whether that pays."""

import xarray as xr

from ...data.results.findings import SAMPLE_DIMS, Findings
from ...models.mechanics.costs import present_worth
from .schema import Comparison


def compare(risk: xr.Dataset, settings: Comparison) -> Findings:
    """Compare draw by draw, so that the hazard branch and any shared parameters cancel."""
    findings = Findings()
    rate, years, discount = risk["annual_rate"], risk.attrs["years"], settings.discount_rate
    baseline = rate.sel(group=settings.baseline, drop=True)
    others = rate.drop_sel(group=settings.baseline)
    annuity = present_worth(years, discount)
    table = xr.Dataset(attrs={"baseline": settings.baseline})
    table["rate_ratio"] = others / baseline
    table["break_even_cost"] = ((baseline - others) * annuity).transpose(*others.dims)
    table["probability_safer"] = (others < baseline).mean(SAMPLE_DIMS)
    note = (
        f'The break-even cost is the present value of the failures avoided against "'
        f'{settings.baseline}" over {years:g} years at {100 * discount:g}% a year, as a share of '
        "the loss in one failure. A failed structure is rebuilt as it was. Lesser damage and "
        "casualties count only as far as that loss includes them."
    )
    if settings.cost is not None and settings.loss is not None:
        table["net_benefit"] = table["break_even_cost"] * settings.loss - settings.cost
        table["probability_pays"] = (table["net_benefit"] > 0).mean(SAMPLE_DIMS)
        note += f" The cost is {settings.cost:,g} and the loss {settings.loss:,g}"
        note += "; both are stand-ins, to be replaced by your own." if settings.stand_in else "."
    for name, draws in table.data_vars.items():
        draws.attrs = {}
        findings.quantify(str(name), draws)
    findings.groups["comparison"] = table
    findings.add_notes([note])
    return findings
