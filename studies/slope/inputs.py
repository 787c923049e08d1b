"""Each source's spectral accelerations, by return period and period."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...data.errors import InputError
from ...data.results.findings import Findings
from ...data.tables.cells import fold
from ...data.tables.table import Table
from ...data.units import Measure
from .schema import Source, Study


@dataclass(frozen=True)
class Spectra:
    return_periods: NDArray[np.float64]
    periods: NDArray[np.float64]
    sa: NDArray[np.float64]


def _tabulated(table: Table, name: str) -> Spectra:
    own = np.ones(len(table.rows), bool)
    if table.has("source"):
        own = np.array([fold(label) == fold(name) for label in table.labels("source")])
    (levels, level), (periods, period) = (
        np.unique(values[own], return_inverse=True)
        for values in (table.within("return_period", 1), table.within("period_s", 0, 20))
    )
    sa = np.full((len(levels), len(periods)), np.nan)
    sa[level, period] = table.within("sa_g", 1e-9, 30)[own]
    if len(levels) < 2 or np.isnan(sa).any() or sa.size < own.sum():
        raise InputError(
            f'{table.source.name}: the source "{name}" needs two or more return periods, each '
            "with one row for each of the same periods."
        )
    falls = np.zeros(len(own), bool)
    falls[own] = (np.diff(sa, axis=0, prepend=0) < 0)[level, period]
    table.require(~falls, "sa_g", "is below that of a shorter return period. Correct it.")
    return Spectra(levels, periods, sa)


def read(study: Study, source: Source, findings: Findings) -> Spectra:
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
