"""Read target spectra, or the user's own moments."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ...data.errors import InputError, listing
from ...data.hazard.events import ANY_TYPE
from ...data.records import spectra
from ...data.results.findings import Findings
from ...data.tables import evidence
from ..common.curves import even_normals
from ..common.seismic.site import Site
from .schema import Moments, Study

SECTIONS = ("body", "skirt")
RESERVED = {"total", "type-blind"}

Samples = dict[tuple[str, str, str], NDArray]
"""Moments in kN m, by tower, section and earthquake type."""


@dataclass(frozen=True)
class Inputs:
    spectra: dict[str, tuple[NDArray, NDArray]] = field(default_factory=dict)
    moments: Samples = field(default_factory=dict)

    @property
    def types(self) -> list[str]:
        """The earthquake types. `all` is not one: it is the type-blind case."""
        named = dict.fromkeys([*self.spectra, *(key[2] for key in self.moments)])
        return [name for name in named if name != ANY_TYPE]


def _type(label: str) -> str:
    return ANY_TYPE if label.casefold() == ANY_TYPE else label


def _moments(settings: Moments, study: Study, findings: Findings) -> Samples:
    table = settings.table(settings.file, ["tower", "section", "type"], findings)
    towers = [tower.name for tower in study.tower]
    names, sections, kinds = (table.labels(column) for column in ("tower", "section", "type"))
    sections = np.array([section.casefold() for section in sections], object)
    kinds = np.array([_type(kind) for kind in kinds], object)
    table.require(np.isin(names, towers), "tower", f"is not one of {listing(towers)}.")
    table.require(np.isin(sections, SECTIONS), "section", "must be body or skirt.")
    column = "median" if table.has("median") else "moment"
    values = table.numbers(column)
    table.require(values > 0, column, "must be above 0.")
    parts = [values[[row]] for row in range(len(values))]
    if column == "median":
        # A lognormal's likelihood needs only these statistics, so any sample that has them serves.
        spread, counts = table.numbers("dispersion"), evidence.counts(table, "samples")
        table.require(spread > 0, "dispersion", "must be above 0.")
        table.require((counts >= 2) & (counts <= 100_000), "samples", "must be from 2 to 100,000.")
        scores = [even_normals(count) for count in counts]
        parts = [
            m * np.exp(s * z / z.std(ddof=1))
            for m, s, z in zip(values, spread, scores, strict=True)
        ]
    found: dict[tuple[str, str, str], list[NDArray]] = {}
    for *key, part in zip(names, sections, kinds, parts, strict=True):
        found.setdefault((key[0], key[1], key[2]), []).append(part)
    for key in product(towers, SECTIONS, dict.fromkeys(kinds)):
        if key not in found:
            raise InputError(f"{table.source.name}: has no moments for {listing(key)}. Add them.")
    findings.add_notes([f"The moments are given, in kN m at a PGA of {settings.intensity:g} gal."])
    return {key: np.concatenate(arrays) for key, arrays in found.items()}


def read(study: Study, findings: Findings) -> Inputs:
    if study.moments:
        return Inputs(moments=_moments(study.moments, study, findings))
    targets = {}
    for target in study.spectra.target if study.spectra else ():
        table = target.table(target.file, [target.column or "lon"], findings)
        targets[_type(target.type)] = (
            spectra.tabulated(table, target.column)
            if target.column
            else spectra.uniform_hazard(table, target.site, target.poe)
        )
    return Inputs(targets)


def check_types(study: Study, inputs: Inputs, site: Site | None, findings: Findings) -> None:
    if not inputs.types or RESERVED & {*inputs.types}:
        raise InputError(
            f"Give earthquake types other than {listing([ANY_TYPE, *sorted(RESERVED)])}."
        )
    if len(inputs.types) == 1 and study.was_given("pooling"):
        findings.warn("no-effect", "`pooling` has no effect, since there is one earthquake type.")
    needed = list(site.by_type) if site else []
    needed += [source.type for source in study.seismicity.source] if study.seismicity else []
    if ANY_TYPE in needed:
        raise InputError(
            "The events have no earthquake types. A plain table needs a type column, and "
            "OpenQuake's fields need its events export (`events.events`) to find their ruptures."
        )
    if missing := [name for name in dict.fromkeys(needed) if name not in inputs.types]:
        raise InputError(
            f"The hazard has earthquakes of type {listing(missing)}, which have no spectrum or "
            f"moments. Add them, or map them to {listing(inputs.types)} with `events.types`."
        )
    if needed and (idle := [name for name in inputs.types if name not in needed]):
        message = f"The hazard has no earthquakes of type {listing(idle)}, so they add no risk."
        findings.warn("unused-type", message)
