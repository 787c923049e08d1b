"""Risk from curves that are given: by their numbers, or in a file."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from ...data.errors import InputError, listing
from ...data.fragility.stated import StatedCurve
from ...data.hazard.curves import Hazard
from ...data.naming import in_section, setting
from ...data.results.file import group
from ...data.results.findings import Findings, as_draws
from ...data.units import Measure, measure_named
from ...inference.risk.curves import MODE, SHAPE_COORDS
from ...inference.risk.integral import failure_rate
from ..common import curves, risk, stored
from . import cautions
from .exposure import Exposure
from .schema import Known, Study

_MOST_DRAWS, _MOST_ROWS = 20_000, 100_000


def _read(known: Known, hazard_measure: Measure | None, findings: Findings) -> stored.Stored:
    if known.file is None:
        pair = xr.DataArray(known.median), xr.DataArray(known.dispersion)
        note = (
            f"The fragility is lognormal, with median {known.median:g} and dispersion "
            f"{known.dispersion:g}."
        )
        findings.add_notes([note])
        return stored.Stored("The fragility", pair, None, None)
    measure = measure_named(known.measure) if known.measure else hazard_measure
    with in_section(known.key):
        found = stored.read(
            known.file, known.id, setting("id"), findings, None, measure, **known.reading()
        )
    if found.uncertain and known.uncertainty:
        raise InputError(
            f"{found.name}: has its own uncertainty. Omit the uncertainty "
            f"({setting('fragility.uncertainty')})."
        )
    chosen = f", for {listing(known.id)}" if known.id else ""
    findings.add_notes([f"The fragility is that of {found.name}{chosen}."])
    return found


def _warn_of_rate_below_table(pair: curves.Pair, hazard: Hazard, findings: Findings) -> None:
    """With no noDamageLimit, a table says nothing about the intensities below its first."""

    def from_first_level(curve: StatedCurve) -> StatedCurve:
        unsaid = curve.table and curve.is_table and not curve.no_damage and curve.table[1][0] > 0
        return replace(curve, no_damage=curve.table[0][0]) if unsaid and curve.table else curve

    median, dispersion = pair
    given = median["given"]
    cut = np.vectorize(from_first_level, otypes=[object])(given.to_numpy())
    medians = median, median.assign_coords(given=(given.dims, cut)), median.drop_vars("given")
    used, least, lognormal = (
        risk.lognormal_means(own, dispersion, 0, hazard, 1)["annual_rate"].to_numpy().ravel()
        for own in medians
    )
    below = 1 - least / used.clip(min=1e-300)
    worst = int(np.where(used > 0, below, 0).argmax())
    if used[worst] > 0 and below[worst] > 0.1:
        findings.warn(
            "below-table",
            f"{below[worst]:.0%} of an annual rate of {used[worst]:.3g} comes from below the first "
            "level of the fragility's table, where the curve is taken as straight down to 0. With "
            f"no damage there the rate is {least[worst]:.3g}, and from the median and dispersion "
            f"it is {lognormal[worst]:.3g}. Add lower levels, or a noDamageLimit.",
        )


def _note_limits(pair: curves.Pair, hazard: Hazard | None, findings: Findings) -> None:
    given = pair[0]["given"].to_numpy().ravel()
    if any(curve.capacity for curve in given):
        findings.add_notes(
            [
                "Some capacities are truncated or not lognormal. The median and dispersion are "
                "those of the nearest lognormal; the risk uses the distribution itself."
            ]
        )
    if any(curve.is_table for curve in given):
        if hazard:
            _warn_of_rate_below_table(pair, hazard, findings)
        findings.add_notes(
            [
                "A tabulated curve is straight between its points and level after the last. Its "
                "median and dispersion are those of the nearest lognormal; the risk uses the table."
            ]
        )
    if any(curve.no_damage or curve.lowest or curve.highest < np.inf for curve in given):
        findings.add_notes(
            [
                "The file's limits hold: nothing fails at noDamageLimit or less, and an intensity "
                "outside minIML and maxIML counts as that limit."
            ]
        )
    if hazard and not any(curve.table for curve in given):
        limited, free = (
            failure_rate(median, pair[1], hazard)["annual_rate"]
            for median in (pair[0], pair[0].drop_vars("given"))
        )
        if (change := float(np.abs(limited / free.clip(min=1e-300) - 1).max())) > 0.1:
            message = f"The intensity limits in the fragility's file move a rate by {change:.0%}."
            findings.warn("intensity-limits", message)


def run(study: Study, known: Known, exposure: Exposure, findings: Findings) -> None:
    hazard_measure, hazard_unit = exposure.stated()
    found = _read(known, hazard_measure, findings).stated(known.measure, known.unit)
    state_unit = f"State the fragility's unit ({setting('fragility.unit')})."
    found.check_unit_is_known(hazard_unit, state_unit)
    if known.file is not None and hazard_unit and not found.unit:
        message = f"{found.name} states no unit, and is taken to be in the hazard's, {hazard_unit}."
        findings.warn("fragility-unit", f"{message} {state_unit}")
    subject = risk.Subject(found.name, "fragility.measure", "fragility.unit")
    exposure = exposure.matched(found.measure, found.unit, subject, findings)
    (median, dispersion), source = found.pair, None
    if not found.uncertain:
        source = risk.LognormalMedian(median, dispersion, known.uncertainty)
    if known.uncertainty:
        count = int(
            np.clip(_MOST_ROWS // median.size, 1000, 4000 if exposure.region else _MOST_DRAWS)
        )
        factors = np.exp(known.uncertainty * curves.even_normals(count))
        median = as_draws(factors, {}) * median
        findings.add_notes(
            [f"The median is uncertain, with log standard deviation {known.uncertainty:g}."]
        )
    elif not found.uncertain:
        findings.add_notes(["The fragility is taken as exact."])
    curves.record(
        (median, dispersion), None, (), exposure.unit, exposure.measure, findings, found.reached
    )
    hazard, by_draw = exposure.assess((median, dispersion), study.years, findings, source)
    kept = findings.groups["fragility"]
    kept.attrs |= {
        "used": json.dumps(found.used),
        "approximate": int(bool({*SHAPE_COORDS} & {*median.coords}) or MODE in median.dims),
    }
    if "given" in median.coords:
        _note_limits(found.pair, hazard, findings)
    if found.result and by_draw:
        stored.pass_on(found, stored.OF_THE_FIT, findings)
        if "data_span" in (earlier := group(found.result, "fragility")):
            chosen = {"group": found.labels("group") or known.id[0]} if known.id else {}
            kept["data_span"] = earlier["data_span"].sel(chosen, drop=True)
            cautions.about_reach(kept["data_span"], by_draw, findings)
