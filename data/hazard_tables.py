"""Hazard file formats. Each reader lists the curves that a file offers; none chooses."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .errors import InputError, listing
from .grid import fold, is_number
from .hazard import Values
from .notices import Notice
from .table import Table, TableLike, read_table
from .text import Source, decode, read_bytes
from .units import Measure, is_known, measure_in, measure_named, unit_in


@dataclass(frozen=True)
class Site:
    name: str | None = None
    lon: float | None = None
    lat: float | None = None

    def __str__(self) -> str:
        position = "" if self.lon is None else f"{self.lon:.10g},{self.lat:.10g}"
        return " at ".join(part for part in (self.name, position) if part)


@dataclass(frozen=True)
class Offer:
    """One unchecked curve, with whatever its file says about it."""

    intensity: NDArray
    value: NDArray
    place: Callable[[int], str]
    values: Values | None = None
    years: float | None = None
    unit: str | None = None
    measure: Measure | None = None
    site: Site = field(default_factory=Site)
    column: str = ""
    branch: str = ""
    weight: float | None = None
    source_id: str = ""


@dataclass(frozen=True)
class HazardFile:
    source: Source
    offers: list[Offer]
    notes: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    program_units: bool = False
    """Whether the units are those that OpenQuake and the USGS use for each measure."""


_ROLES = {
    "lon": {"lon", "longitude", "long"},
    "lat": {"lat", "latitude"},
    "site": {"site", "name", "site id", "site name", "custom site id"},
    "imt": {"imt", "measure"},
    "branch": {"branch", "rlz", "rlz id", "realization", "realisation"},
    "weight": {"weight", "weights"},
    "source": {"source id", "src id"},
}
_LEVEL = re.compile(r"poe-(\d.*)", re.IGNORECASE)


def _role(column: str) -> str | None:
    return next((role for role, names in _ROLES.items() if fold(column) in names), None)


def _years_in(name: str, words: set[str]) -> float | None:
    """The period of a probability: a number of years, or one joined to the word, as in `poe50`."""
    name = re.sub(r"(?<=\d),(?=\d{3}\b)", "", name)
    spans = {float(n) for n in re.findall(r"(\d+(?:\.\d+)?)[ -]?(?:y\b|yr|year)", name)}
    spans = spans or {float(n) for n in re.findall(r"\b(?:poe|pe)(\d+)\b(?![.%])", name)}
    spans |= {1.0} if words & {"annual", "aep", "apoe"} else set()
    return spans.pop() if len(spans) == 1 else None


def _values_in(column: str) -> tuple[Values | None, float | None]:
    """What a column's name says that it holds, and in how many years."""
    name = fold(column)
    words = set(re.findall("[a-z]+", name))
    interval = r"return ?period|recurrence interval|^(t|period)? ?[(\[]?(yrs?|years?)[)\]]?$"
    if re.search(interval, name) or words & {"rp", "mri", "ari", "tr"}:
        return "return-period", None
    if words & {"poe", "prob", "probability", "pe", "aep", "apoe"}:
        return "probability", _years_in(name, words)
    rate_words = {"rate", "rates", "frequency", "afe", "afoe", "maf", "mafe", "lambda"}
    # A rate over another period, or in thousandths, is not an annual rate.
    other = r"(\bper |/ ?)(?!(y|yr|year|a|annum)\b)\S|\d ?(y\b|yr|year)|10 ?\^|\de-?\d|x ?10"
    scaled = re.search(other, name) or _in_percent(column) or words & {"daily", "monthly", "kyr"}
    return ("rate" if (words & rate_words or "λ" in name) and not scaled else None), None


def _in_percent(column: str) -> bool:
    """Whether a column's unit is percent. After a number, the sign belongs to that number."""
    name = re.sub(r"\d ?(%|pct|percent)", "", fold(column))
    return bool(re.search(r"%|\b(percent|pct)\b", name))


def _names_intensity(column: str) -> bool:
    named = re.match(r"(im|iml|imls|intensity|level|ground motion)\b", fold(column))
    return _values_in(column)[0] is None and bool(named or measure_in(column))


def _is_intensity(column: str) -> bool:
    return _names_intensity(column) or (not _values_in(column)[0] and is_known(unit_in(column)))


def _recognised(cell: str) -> bool:
    bare = re.sub(r" ?\(.*?\)|(?<=\d),(?=\d)", "", cell)
    if len(cell) > 60 or re.search(r"[;\t|]|,\S|  ", bare):
        return False
    return bool(_role(cell) or _LEVEL.match(cell) or _values_in(cell)[0] or _is_intensity(cell))


def _sites(table: Table, roles: dict[str, str]) -> list[Site]:
    blank = [None] * len(table.rows)
    names = table.labels(roles["site"]) if "site" in roles else blank
    located = "lon" in roles and "lat" in roles
    lons, lats = (table.numbers(roles[key]) if located else blank for key in ("lon", "lat"))
    return [Site(*fields) for fields in zip(names, lons, lats, strict=True)]


def _header_setting(table: Table, key: str) -> str | None:
    found = re.search(rf"""\b{key}\s*=\s*['"]*([^'",;\s]+)""", table.preamble, re.IGNORECASE)
    return found[1] if found else None


def _one_site_a_row(table: Table, roles: dict[str, str], levels: list[str]) -> HazardFile:
    """OpenQuake (`poe-0.1` columns under a comment line) and nshmp-haz (bare levels)."""
    openquake = _LEVEL.match(levels[0]) is not None
    imt, time = _header_setting(table, "imt"), _header_setting(table, "investigation_time")
    try:
        intensity = np.array(
            [float(re.sub("^poe-", "", fold(c)).replace(",", ".")) for c in levels]
        )
        years = float(time) if time else None
    except ValueError as error:
        raise InputError(f"{table.source.name}: the header is damaged ({error}).") from None
    matrix = np.column_stack([table.numbers(column, percent=True) for column in levels])
    offers = [
        Offer(
            intensity,
            matrix[row],
            lambda point, row=row: table.place(row, levels[point]),
            "probability" if openquake else None,
            years,
            measure=measure_named(imt) if imt else None,
            site=site,
        )
        for row, site in enumerate(_sites(table, roles))
    ]
    warnings = []
    if quantile := re.search(r"quantile-[\d.]+", table.preamble):
        message = (
            f"{table.source.name} is the {quantile[0]} curve, not the mean. The mean failure rate "
            "needs the mean hazard curve."
        )
        warnings.append(Notice("hazard-quantile", message))
    return HazardFile(table.source, offers, table.notes, warnings, program_units=True)


def _intensity_column(table: Table, free: list[str]) -> str:
    candidates = [column for column in free if _names_intensity(column)]
    candidates = candidates or [column for column in free if _is_intensity(column)]
    candidates = candidates or [column for column in free if not _values_in(column)[0]]
    if len(free) == len(candidates) == 2:
        table.notes.append(f"The first column of {table.source.name} is taken as the intensity.")
        return candidates[0]
    if len(candidates) != 1 or len(free) < 2:
        raise InputError(
            f"{table.source.name}: cannot tell which of {listing(table.columns)} is the intensity. "
            'A hazard table has one column such as "pga_g" or "im", beside "annual_rate", '
            '"poe_50yr" or "return_period".'
        )
    return candidates[0]


def _one_point_a_row(table: Table, roles: dict[str, str]) -> HazardFile:
    """A plain table, perhaps of several sites, measures, branches, sources or value columns."""
    free = [column for column in table.columns if column and not _role(column)]
    level = _intensity_column(table, free)
    intensity = table.numbers(level)
    others = [column for column in free if column != level]
    columns = [column for column in others if _values_in(column)[0]] or others

    blank = np.full(len(table.rows), "", object)
    imts, branches, sources = (
        table.labels(roles[role]) if role in roles else blank
        for role in ("imt", "branch", "source")
    )
    weights = table.numbers(roles["weight"]) if "weight" in roles else None
    curves: dict[tuple[Site, str, str, str], list[int]] = {}
    for row, key in enumerate(zip(_sites(table, roles), imts, branches, sources, strict=True)):
        curves.setdefault(key, []).append(row)
    if weights is not None:
        first = np.empty(len(weights))
        for rows in curves.values():
            first[rows] = weights[rows[0]]
        table.require(weights == first, roles["weight"], "differs from its branch's first weight.")

    offers = []
    for column in columns:
        values, years = _values_in(column)
        numbers = table.numbers(column, infinite=values == "return-period", percent=True)
        if values == "probability" and _in_percent(column):
            written = np.array([cell.endswith("%") for cell in table.labels(column)])
            numbers = np.where(written, numbers, numbers / 100)
        offers += [
            Offer(
                intensity[rows],
                numbers[rows],
                lambda point, rows=rows, column=column: table.place(rows[point], column),
                values,
                years,
                unit_in(level),
                measure_named(imt) if imt else measure_in(level) or measure_in(column),
                site,
                column,
                branch,
                None if weights is None else float(weights[rows[0]]),
                source,
            )
            for (site, imt, branch, source), rows in curves.items()
        ]
    by_openquake = "OpenQuake" in table.preamble
    return HazardFile(table.source, offers, table.notes, program_units=by_openquake)


def _usgs_offers(document: dict[str, Any], name: str) -> list[Offer]:
    """The curves of a USGS hazard service response: per site, or the total of its components."""
    offers = []
    for response in document["response"]:
        about = response["metadata"]
        measure = measure_named(about["imt"]["value"])
        curves = response["data"]
        totals = [c for c in curves if str(c.get("component", "total")).casefold() == "total"]
        for curve in totals:
            lon, lat = (float(curve.get(key, about.get(key))) for key in ("longitude", "latitude"))
            offers.append(
                Offer(
                    np.array(about.get("xvals") or about["xvalues"], float),
                    np.array(curve.get("yvals") or curve["yvalues"], float),
                    lambda point, measure=measure: f"{name}, {measure}, point {point + 1}",
                    *_values_in(about.get("ylabel", "")),
                    # The services label every axis "(g)", PGV's too.
                    unit_in(about.get("xlabel", "")) if measure.name != "PGV" else None,
                    measure,
                    Site(None, lon, lat),
                )
            )
    return offers


def _usgs(text: str, source: Source) -> HazardFile:
    try:
        offers = _usgs_offers(json.loads(text), source.name)
    except json.JSONDecodeError as error:
        raise InputError(f"{source.name}, row {error.lineno}: bad JSON ({error.msg}).") from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        offers = []
    if not offers:
        raise InputError(
            f'{source.name}: not a USGS hazard response, whose "response" entries each have '
            '"metadata" and "data". Write the curve as a table of intensity and annual_rate.'
        )
    return HazardFile(source, offers, program_units=True)


def open_hazard(file: TableLike, **reading: Any) -> HazardFile:
    """Every curve in a hazard file, whichever of the formats it is in."""
    if not isinstance(file, pd.DataFrame):
        content, name = read_bytes(file), Path(file).name
        if content[:64].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
            return _usgs(decode(content, name)[0], Source.of(name, content))
    table = read_table(file, _recognised, **reading)
    roles = {role: column for column in table.columns if (role := _role(column))}
    levels = [column for column in table.columns if _LEVEL.match(column) or is_number(column)]
    if len(levels) > 1 and roles.keys() & {"lon", "site"}:
        return _one_site_a_row(table, roles, levels)
    if any("~" in column for column in table.columns):
        raise InputError(
            f"{table.source.name}: a uniform hazard spectrum, not a hazard curve. "
            "Use OpenQuake's hazard_curve export."
        )
    return _one_point_a_row(table, roles)
