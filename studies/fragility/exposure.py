"""The hazard that a fragility meets: at one site, at every site of a region, or none."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import special

from ...data.errors import listing
from ...data.findings import SAMPLE_DIMS, Findings
from ...data.hazard import Hazard
from ...data.hazard_files import Site
from ...data.units import Measure
from ...inference.curves import as_curves
from ...inference.region import SUMMARIES, regional_rates
from ...inference.risk import TAIL_MATTERS, failure_rate
from .. import curves, risk
from ..schema import HazardSection

MOST_LISTED = 20_000
"""Sites times curves, past which the summary has only the worst site."""


@dataclass(frozen=True)
class Exposure:
    """A site of a `region` whose curve has too few points has no hazard."""

    hazard: Hazard | None = None
    region: dict[Site, Hazard | None] | None = None
    unit: str | None = None
    measure: Measure | None = None

    @classmethod
    def read(cls, settings: HazardSection | None) -> "Exposure":
        if settings and (settings.site or "").casefold() == "all":
            return cls(region=settings.read_region())
        return cls(settings and settings.read())

    def _hazards(self) -> list[Hazard]:
        return [self.hazard] if self.hazard else [h for h in (self.region or {}).values() if h]

    def stated(self) -> tuple[Measure | None, str | None]:
        """The hazard's own measure and unit."""
        return next(((hazard.measure, hazard.unit) for hazard in self._hazards()), (None, None))

    def matched(
        self, measure: Measure | None, unit: str | None, subject: risk.Subject, findings: Findings
    ) -> "Exposure":
        """In the fragility's unit, and with the unit and measure that the two come to."""
        hazards = self._hazards()
        if not hazards:
            return replace(self, unit=unit, measure=measure)
        first = risk.matched(hazards[0], measure, unit, subject, findings)
        findings.add_notes(dict.fromkeys(note for hazard in hazards for note in hazard.notes))
        of_sites = dict.fromkeys(notice for hazard in hazards[1:] for notice in hazard.warnings)
        findings.warnings += {notice.code: notice for notice in of_sites}.values()
        region = self.region
        if region and unit and unit != hazards[0].unit:
            region = {site: hazard and hazard.converted(unit) for site, hazard in region.items()}
        return Exposure(self.hazard and first, region, first.unit, first.measure or measure)

    def assess(
        self,
        pair: curves.Pair,
        years: float,
        findings: Findings,
        means: xr.Dataset | risk.Fit | None = None,
    ) -> tuple[Hazard | None, xr.Dataset | None]:
        """Record the risk. Return the hazard and the risk by draw, at the worst site."""
        if not self.region:
            return self.hazard, self.hazard and risk.assess(
                *pair, self.hazard, years, findings, means
            )
        _assess_region(pair, self.region, years, findings)
        rates = findings.groups["region"]["annual_rate"].sel(statistic="mean").fillna(-1).to_numpy()
        worst = list(self.region.values())[rates.reshape(len(rates), -1)[:, -1].argmax()]
        findings.add_notes(["Checks of the model that need a hazard are made at the worst site."])
        return worst, worst and failure_rate(*pair, worst, years=years)


def _warn(table: xr.Dataset, findings: Findings) -> None:
    least, most = table["least_share"], table["most_share"]
    moves = (1 - least).clip(min=most - 1)
    short = {
        "hazard-tail": (
            moves > TAIL_MATTERS,
            "the hazard curve ends where failure is still in doubt, so that a mean rate could be "
            f"from {float(least.min()):.2g} to {float(most.max()):.2g} times the one given",
        ),
        "hazard-start": (
            (table["probability_at_start"] > 0.05) | (table["omitted_share"] > 0.05),
            "the hazard curve starts too high, so a rate is too low",
        ),
        "sites-skipped": (
            table["tail_share"].isnull(),
            "the hazard has fewer than two positive, finite rates, so there is no result",
        ),
    }
    for code, (found, text) in short.items():
        sites = table["site"][found.any([dim for dim in found.dims if dim != "site"])].to_numpy()
        if len(sites):
            count = f"{len(sites):,} of {table.sizes['site']:,}"
            findings.warn(
                code, f"At {count} sites {text}: {listing([f'[{s}]' for s in sites], 5)}."
            )


def _assess_region(
    pair: curves.Pair, region: dict[Site, Hazard | None], years: float, findings: Findings
) -> None:
    hazards = [hazard for hazard in region.values() if hazard]
    median = pair[0]
    if "draw" not in median.dims and any(len(hazard.curves) > 1 for hazard in hazards):
        median = median.expand_dims(chain=[0], draw=np.arange(1000))
    rows, shape = as_curves(*curves.thinned((median, pair[1]), 4000))
    cases = shape.isel(dict.fromkeys(SAMPLE_DIMS, 0), drop=True, missing_dims="ignore")
    values = np.full((len(region), cases.size, len(SUMMARIES)), np.nan)
    values[[bool(h) for h in region.values()]] = regional_rates(rows, cases.size, hazards, years)
    coords = {"site": [str(site) for site in region], **cases.coords, "statistic": list(SUMMARIES)}
    found = xr.DataArray(
        values.reshape(len(region), *cases.shape, -1), coords, ("site", *cases.dims, "statistic")
    )

    def part(name: str) -> xr.DataArray:
        return found.sel(statistic=name, drop=True)

    rate, mean = found.isel(statistic=slice(4)), part("mean").clip(min=1e-300)
    probability = -np.expm1(-years * rate)
    table = xr.Dataset(
        {
            "annual_rate": rate.assign_attrs(units="1/yr"),
            "failure_probability": xr.where(
                rate["statistic"] == "mean", part("mean_probability"), probability
            ).transpose(*rate.dims),
            "tail_share": part("tail") / mean,
            "least_share": 1 + (part("least_tail") - part("tail")) / mean,
            "most_share": 1 + (part("most_tail") - part("tail")) / mean,
            "omitted_share": part("omitted") / mean,
            "probability_at_start": part("start"),
        },
        {
            key: ("site", np.array([getattr(s, key) for s in region], float))
            for key in ("lon", "lat")
        },
        {"years": years},
    )
    table["reliability_index"] = -xr.apply_ufunc(
        special.ndtri, table["failure_probability"].sel(statistic="value", drop=True)
    )
    findings.groups["region"] = table
    listed = table
    if part("mean").size > MOST_LISTED:
        worst = np.nan_to_num(part("mean").to_numpy()).reshape(len(region), -1).argmax(axis=0)
        listed = table.isel(site=np.unique(worst))
        findings.add_notes(
            ["The summary lists each curve's worst site. site_risk.csv has them all."]
        )
    for name in ("annual_rate", "failure_probability"):
        findings.add_summaries(name, listed[name], listed[name].attrs.get("units", ""))
    _warn(table, findings)
    risk.note_assumptions(hazards[0], years, findings)
    findings.add_notes(
        ["Each site is taken alone: these are not the rates of losses across the region."]
    )
