"""The hazard that a fragility meets: at one site, at every site of a region, or none."""

from dataclasses import dataclass, replace

import xarray as xr

from ...data.hazard.curves import Hazard
from ...data.hazard.files import Location
from ...data.results.findings import Findings
from ...data.units import Measure
from ...inference.risk.integral import failure_rate
from ..common import curves, risk
from ..common.schema import HazardSection
from .region import Source, assess_region


@dataclass(frozen=True)
class Exposure:
    """A site of a `region` whose curve has too few points has no hazard."""

    hazard: Hazard | None = None
    region: dict[Location, Hazard | None] | None = None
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
        source: Source = None,
    ) -> tuple[Hazard | None, xr.Dataset | None]:
        """Record the risk. Return the hazard and the risk by draw, at the worst site."""
        if not self.region:
            return self.hazard, self.hazard and risk.assess(
                *pair, self.hazard, years, findings, source
            )
        worst = assess_region(pair, self.region, years, source, findings)
        findings.add_notes(["Checks of the model that need a hazard are made at the worst site."])
        return worst, worst and failure_rate(*pair, worst, years=years)
