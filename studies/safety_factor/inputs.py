"""Read what bears on the factors: measured values, and earthquakes survived or failed."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.errors import InputError, listing
from ...data.results.findings import Findings
from ...data.tables import evidence
from ...data.tables.cells import fold
from ...data.units import conversion, measure_in, measure_named
from .schema import ROOT, Earthquakes, Measured, Study


@dataclass(frozen=True)
class Evidence:
    """Arguments for the graph's `Measurements` and `Shakings`."""

    measured: list[dict[str, Any]]
    shakings: dict[str, Any] | None


def _measured(entry: Measured, study: Study, findings: Findings) -> dict[str, Any]:
    table = entry.table(entry.file, [entry.column], findings)
    values = table.numbers(entry.column)
    table.require(values > 0, entry.column, "must be above 0.")
    reached = table.flags(entry.failed) if entry.failed else np.ones(len(values), bool)
    event = table.labels(entry.event) if entry.event else None
    how = (
        "are taken as independent" if event is None else f"come from {len({*event}):,} earthquakes"
    )
    note = f"{len(values):,} measurements of {entry.factor} {how}"
    findings.add_notes(
        [note + (f"; {(~reached).sum():,} stopped short of failure." if entry.failed else ".")]
    )
    whole = entry.factor == ROOT and not any(f.name.split("/")[0] == ROOT for f in study.factor)
    settings = entry.model_dump(include={"state", "error"})
    settings |= {"factor": "" if whole else entry.factor, "event": event}
    return {"values": 1 / values if entry.inverse else values, "reached": reached, **settings}


def _shakings(entry: Earthquakes, study: Study, findings: Findings) -> dict[str, Any]:
    table = entry.table(entry.file, [entry.im, entry.failures], findings)
    named, unit = measure_in(entry.im), evidence.unit_of(entry.im, entry.im_unit, findings)
    if named and not named.agrees_with(measure_named(study.measure)):
        raise InputError(
            f'The column "{entry.im}" is in {named}, and the study in {study.measure}.'
        )
    intensity = evidence.intensities(table, entry.im) * conversion(unit or study.unit, study.unit)
    if unit is None:
        findings.add_notes(
            [f'The column "{entry.im}" states no unit, and is taken in {study.unit}.']
        )
    if entry.items:
        failures, items = (
            evidence.counts(table, entry.failures),
            evidence.counts(table, entry.items),
        )
        table.require(failures <= items, entry.failures, f'is more than "{entry.items}".')
    else:
        failures, items = table.flags(entry.failures).astype(int), np.ones(len(intensity), int)
    table.require((intensity > 0) | (failures == 0), entry.im, "is the intensity of a failure.")
    state: Any = entry.state or study.states[0]
    if entry.state_column:
        known = {fold(name): name for name in study.states}
        state = [known.get(fold(label), "") for label in table.labels(entry.state_column)]
        table.require(
            np.array(state) != "", entry.state_column, f"is not one of {listing(study.states)}."
        )
    event = table.labels(entry.event) if entry.event else None
    count = len(intensity) if event is None else len(set(event))
    findings.add_notes(
        [f"{failures.sum():,} of {items.sum():,} items failed, in {count:,} earthquakes."]
    )
    if not failures.any() or (failures == items).all():
        message = (
            "The earthquakes bound the capacity from one side only, so the prior carries the rest."
        )
        findings.warn("prior-dominates", message)
    columns = {"intensity": intensity, "failures": failures, "items": items}
    return columns | {"state": state, "event": event, "correlation": entry.correlation}


def read(study: Study, findings: Findings) -> Evidence:
    measure_named(study.measure).check_unit(study.unit)
    with suppress(InputError):  # raised for a measure that is no acceleration
        in_g = study.design_intensity * conversion(study.unit, "g")
        if not 0.005 <= in_g <= 20:
            message = f"The design intensity is {in_g:.3g} g. Check it, and the study's `unit`."
            findings.doubt("implausible", message)
    measured = [_measured(entry, study, findings) for entry in study.measured]
    return Evidence(measured, study.earthquakes and _shakings(study.earthquakes, study, findings))
