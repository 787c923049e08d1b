"""Read each source's spectra, and what slopes did in past earthquakes."""

from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from ...data.errors import InputError, listing
from ...data.results.findings import Findings
from ...data.tables.cells import fold
from ...data.tables.table import Table
from ...data.units import Measure
from ..common import levels
from .schema import EarthquakeType, Observed, SlopeSource, Study, usual_equation


@dataclass(frozen=True)
class Spectra:
    return_periods: NDArray[np.float64]
    periods: NDArray[np.float64]
    sa: NDArray[np.float64]


@dataclass(frozen=True)
class Inputs:
    """`spectra` are by source. Each of `observations` has the fields of a `SlopeObservations`."""

    spectra: list[Spectra]
    observations: list[dict[str, Any]]
    findings: Findings


def _tabulated(table: Table, name: str) -> Spectra:
    own = np.ones(len(table.rows), bool)
    if table.has("source"):
        own = np.array([fold(label) == fold(name) for label in table.labels("source")])
    (return_periods, level), (periods, period) = (
        np.unique(values[own], return_inverse=True)
        for values in (table.within("return_period", 1), table.within("period_s", 0, 20))
    )
    sa = np.full((len(return_periods), len(periods)), np.nan)
    sa[level, period] = table.within("sa_g", 1e-9, 30)[own]
    if len(return_periods) < 2 or np.isnan(sa).any() or sa.size < own.sum():
        raise InputError(
            f'{table.source.name}: the source "{name}" needs two or more return periods, each '
            "with one row for each of the same periods."
        )
    falls = np.zeros(len(own), bool)
    falls[own] = (np.diff(sa, axis=0, prepend=0) < 0)[level, period]
    table.require(~falls, "sa_g", "is below that of a shorter return period. Correct it.")
    return Spectra(return_periods, periods, sa)


def _spectra(study: Study, source: SlopeSource, findings: Findings) -> Spectra:
    if source.spectra:
        table = source.spectra.read(findings, "return_period", "sa_g")
        if not table.offers("source") and findings.sources.count(table.source) > 1:
            raise InputError(
                f"{table.source.name}: serves two sources, which would count it twice. Add a "
                '"source" column.'
            )
        return _tabulated(table, source.name)
    curve, measure = source.curve(Measure("SA" if study.slope.period else "PGA"), findings)
    period = 0.0 if measure == Measure("PGA") else measure and measure.period
    if period is None:
        raise InputError(f'The hazard of "{source.name}" names no period. State it as its `imt`.')
    # Of intensities with one rate, the greatest is the one reached at that return period.
    last = np.r_[np.diff(curve.rate) < 0, True]
    if last.sum() < 2:
        raise InputError(f'The hazard of "{source.name}" needs two different rates.')
    return Spectra(1 / curve.rate[last], np.array([period]), curve.intensity[last, None])


def _displacements(table: Table) -> NDArray[np.float64]:
    """In cm: 0 where a slope held, and NaN where it moved by an amount that was not measured."""
    measured = table.within("displacement_cm", 0, 1e4, optional=True)
    if not table.offers("moved"):
        if not table.has("displacement_cm"):
            raise InputError(f'{table.source.name}: needs a column "displacement_cm" or "moved".')
        problem = 'is empty. Give it, or add a column "moved".'
        table.require(np.isfinite(measured), "displacement_cm", problem)
        return measured
    moved = table.flags("moved")
    agrees = np.isnan(measured) | (moved == (measured >= 0.5))
    table.require(agrees, "moved", "contradicts the displacement. Under 0.5 cm counts as none.")
    return np.where(moved, measured, 0.0)


def _earthquake_types(section: Observed, table: Table) -> NDArray:
    if table.offers("type") == (section.type is not None):
        raise InputError(
            f'{table.source.name}: needs either a column "type" or `{section.key}.type`, to choose '
            "the equation."
        )
    if section.type:
        return np.full(len(table.rows), section.type)
    types = np.array([label.casefold() for label in table.labels("type")])
    known = get_args(EarthquakeType)
    table.require(np.isin(types, known), "type", f"is not one of {listing(known)}.")
    return types


def _observations(
    study: Study, section: Observed, of_others: bool, findings: Findings
) -> list[dict[str, Any]]:
    """The rows of each equation. A type of earthquake takes that of the first such source."""
    table = section.read(findings, "sa_g", "magnitude")
    columns = {
        "sa": table.within("sa_g", 1e-4, 30),
        "magnitude": table.within("magnitude", 4, 10),
        "displacement": _displacements(table),
    }
    if of_others:
        columns["yield_coefficient"] = table.within("yield_coefficient", 0.01, 0.8)
        columns["period"] = table.within("period_s", 0, 2)
    elif table.has("yield_coefficient"):
        raise InputError(
            f"{table.source.name}: has yield coefficients, but `past_earthquakes` are of the slope "
            "that is assessed. Give other slopes as `case_histories`."
        )
    chosen = {source.type: source.chosen for source in reversed(study.source)}
    types = _earthquake_types(section, table)
    equations = np.array([chosen.get(kind) or usual_equation(kind) for kind in types])
    findings.warn_of_unread(table)
    displacement = columns["displacement"]
    findings.add_notes(
        [
            f"In {table.source.name}, {'other slopes' if of_others else 'this slope'} held "
            f"{(displacement < 0.5).sum():,} times, moved by a measured amount "
            f"{(displacement >= 0.5).sum():,} times, and by an unknown one "
            f"{np.isnan(displacement).sum():,} times. The rows are independent, each Sa is exact, "
            "and a slope keeps its strength after it moves."
        ]
    )
    return [
        {
            "equation": str(name),
            **{key: values[equations == name] for key, values in columns.items()},
        }
        for name in np.unique(equations)
    ]


def read(study: Study) -> Inputs:
    findings, observations = Findings(), []
    spectra = [_spectra(study, source, findings) for source in study.source]
    levels.warn_of_repeats(study.source, findings)
    if study.past_earthquakes:
        observations += _observations(study, study.past_earthquakes, False, findings)
    if study.case_histories:
        observations += _observations(study, study.case_histories, True, findings)
    return Inputs(spectra, observations, findings)
