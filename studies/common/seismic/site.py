"""A site's hazard in total and by earthquake type, from whichever input the study has."""

from dataclasses import replace
from itertools import compress

import numpy as np
import xarray as xr

from ....data.hazard import events as event_files
from ....data.hazard.curves import Hazard, hazard_curve
from ....data.hazard.events import ANY_TYPE, Events
from ....data.hazard.files import FileCurve
from ....data.hazard.reader import (
    not_the_mean,
    of_measure,
    open_hazard,
    program_unit,
    sources_added,
)
from ....data.naming import in_section
from ....data.results.findings import INTERVAL, Findings
from ....data.tables.evidence import unit_of
from ....data.units import Measure, unit_name
from ....inference.risk.curves import FragilityCurves
from ....inference.risk.events import event_failure_rate, hazard_of
from ....inference.risk.integral import rate_of_curves
from .. import risk
from .schema import EventFiles, Study


def _of_events(events: Events, findings: Findings) -> Hazard:
    columns = {"annual_rate": events.rate, "median": events.median, "scatter": events.scatter}
    table = xr.Dataset({key: ("event", v) for key, v in (columns | {"type": events.type}).items()})
    table["median"].attrs["units"] = events.unit or ""
    findings.groups["events"] = table
    by_type = {name: hazard_of(events.only(events.type == name)) for name in events.types}
    total = hazard_of(events) if len(by_type) > 1 else by_type[events.types[0]]
    return replace(total, by_type=by_type, events=events)


def _of_rates(files: EventFiles, findings: Findings) -> Hazard:
    with in_section(files.key):
        opened = open_hazard(files.rates_by_source, **files.reading())
        name = opened.source.name
        curves = of_measure(opened.curves, files.imt, name)
    everything = sources_added(curves, name)
    kinds = event_files.typed(
        np.array([curve.source_id for curve in curves]), files.types, "sources"
    )
    own = program_unit(opened, everything)
    unit = unit_name(files.unit) if files.unit else own
    if own and unit != own:
        findings.warn("unit-overridden", f"{name} appears to be in {own}, but was read in {unit}.")

    def hazard(total: FileCurve, label: str) -> Hazard:
        curve = hazard_curve(
            total.intensity, total.value, name=f"{name}, {label}", place=total.place
        )
        findings.warnings += curve.warnings
        return Hazard((curve,), (1.0,), unit, total.measure, None, (opened.source,), curve.notes)

    by_type = {
        str(kind): hazard(sources_added(list(compress(curves, kinds == kind)), name), kind)
        for kind in dict.fromkeys(kinds)
    }
    findings.add_notes(opened.notes)
    findings.warnings += opened.warnings + not_the_mean(everything, name)
    return replace(hazard(everything, "all sources"), by_type=by_type)


def read_files(files: EventFiles, findings: Findings) -> Hazard:
    if files.rates_by_source is not None:
        return _of_rates(files, findings)
    if files.im:
        table = files.table(files.file, [files.im, "annual_rate"], findings)
        events = event_files.plain_events(table, files.im, files.types)
        findings.warn_of_unread(table)
        if not table.has("scatter"):
            findings.add_notes(
                ["The events have no scatter column: each intensity is taken as exact."]
            )
        return _of_events(replace(events, unit=unit_of(files.im, files.unit, findings)), findings)
    links = None if files.events is None else files.table(files.events, ["event_id"], findings)
    events = event_files.openquake_events(
        files.table(files.ruptures, ["rup_id"], findings),
        files.table(files.fields, ["event_id"], findings),
        links,
        realizations=files.realizations or 1,
        **files.model_dump(include={"site", "imt", "types"}),
    )
    findings.add_notes(
        [
            f"{len(events.rate):,} simulated events shake the site in {1 / events.rate[0]:,.0f} "
            "years. The realizations have equal weight, and the intervals leave out the "
            "simulation's own noise."
        ]
    )
    return _of_events(events, findings)


def of_sources(study: Study, findings: Findings, progressbar: bool) -> Hazard:
    """The sources' `rate` and `b` by draw are left in the group `recurrence`."""
    from . import sources

    model = study.seismicity
    assert model is not None
    outlines = [sources.outline(source, model) for source in model.source]
    sources.check_places(model, outlines, findings)
    draws = sources.recurrence_draws(model, study.sampler, study.seed, findings, progressbar)
    events, about = sources.event_set(model, draws)
    site = _of_events(events, findings)
    rate, b = np.transpose(list(draws.values()), (1, 0, 2))
    by_source = {"rate": (("source", "branch"), rate), "b": (("source", "branch"), b)}
    findings.groups["recurrence"] = xr.Dataset(by_source, {"source": list(draws)})
    findings.groups["events"] = findings.groups["events"].merge(about)
    corners = np.full((len(outlines), max(map(len, outlines)) + 1, 2), np.nan)
    for row, points, source in zip(corners, outlines, model.source, strict=True):
        row[: len(points) + bool(source.area)] = np.vstack([points, points[: bool(source.area)]])
    findings.groups["sources"] = xr.Dataset(
        {
            "outline": (("source", "corner", "axis"), corners, {"units": "km"}),
            "type": ("source", [source.type for source in model.source]),
        },
        {"source": [source.name for source in model.source]},
    )
    law = "Kameda et al., at epicentral distance"
    if model.attenuation != "kameda":
        law = (
            "Si and Midorikawa, with magnitudes above 8.3 taken as 8.3. A fault with one magnitude "
            "ruptures whole, as a line at its depth; other earthquakes are points"
        )
    findings.add_notes(
        [
            f"Earthquakes are spread evenly over each of {len(outlines)} sources, as "
            f"{len(events.rate):,} events. The median PGA follows {law}. Its scatter is lognormal "
            f"({model.scatter:g}) and not truncated."
        ]
    )
    if model.stand_in:
        findings.warn("stand-in", "The source model is a stand-in, not that of a real site.")
    return site


def matched(site: Hazard, measure: Measure | None, unit: str, findings: Findings) -> Hazard:
    """The site's hazards in the fragility's unit, with their curves recorded for the report."""
    risk.matched(site, measure, unit, risk.Subject("The fragility"), findings)
    site = site.converted(unit)
    by_type = site.by_type if set(site.by_type) != {ANY_TYPE} else {}
    ends = site.curves[0].intensity[[0, -1]]
    grid, hazards = np.geomspace(ends[0], ends[1], 300), {"total": site, **by_type}
    bands = []
    for hazard in hazards.values():
        rates = np.exp([curve.log_rate(np.log(grid)) for curve in hazard.curves])
        bands.append(
            np.quantile(
                rates, INTERVAL, axis=0, weights=np.array(hazard.weights), method="inverted_cdf"
            )
        )
    findings.groups["hazard_by_type"] = xr.Dataset(
        {"annual_rate": (("type", "quantile", "intensity"), bands)},
        {"type": list(hazards), "quantile": list(INTERVAL), "intensity": grid},
        {"unit": unit, "measure": str(site.measure or measure or "")},
    )
    return site


def check_by_events(
    events: Events | None, hazard: Hazard, curves: FragilityCurves, findings: Findings
) -> float:
    """At one draw, the sum over events must equal the integral over their hazard.

    Gives the relative difference.
    """
    if events is None:
        return 0.0
    curves = curves.central()
    integral = rate_of_curves(curves, Hazard((hazard.mean_curve(),)), 1)["annual_rate"]
    direct = event_failure_rate(events, curves)
    gap = float((abs(integral - direct) / (direct + 1e-20)).max())
    if gap > 0.01:
        message = f"The sum over events and the integral over their hazard differ by {gap:.1%}."
        findings.doubt("event-sum", message)
    if not events.scatter.any():
        strongest = events.only(np.argsort(events.median)[-3:])
        if (share := float((event_failure_rate(strongest, curves) / direct).max())) > 0.3:
            findings.warn(
                "few-events",
                f"The three strongest events give up to {share:.0%} of a failure rate, so stronger "
                "ones that the set lacks may give far more. Simulate more years.",
            )
    return gap
