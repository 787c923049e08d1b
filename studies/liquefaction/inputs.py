"""Read a liquefaction study's files, and work out the demands that need no time history."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...data.errors import InputError, listing
from ...data.records.motions import Motion
from ...data.results.findings import Findings
from ...data.tables.cells import fold
from ...data.tables.table import Table
from ...data.units import Measure
from ...models.marginal import Marginal
from ...models.mechanics import soil
from ..common.levels import warn_of_repeats
from . import ground
from .schema import Cases, Source, Study


@dataclass(frozen=True)
class Level:
    """One source at one return period. `csr` is by depth, for an earthquake of `magnitude`."""

    source: Source
    return_period: float
    pga: float
    csr: tuple[Marginal, ...] = ()
    magnitude: float = 7.5


@dataclass(frozen=True)
class Inputs:
    """`records` hold, by source, each motion with its weight and any PGA of its own."""

    ground: ground.Ground
    levels: list[Level]
    records: dict[str, list[tuple[Motion, float, float | None]]]
    cases: dict[str, Any] | None
    past_csr: list[Marginal]


def alphas(study: Study) -> Marginal:
    return Marginal.weighted(study.alpha.values, study.alpha.weights)


def _levels(source: Source, findings: Findings) -> list[Level]:
    periods, pga = (
        np.array(source.return_periods),
        source.pga or [np.nan] * len(source.return_periods),
    )
    if source.hazard:
        curve = source.curve(Measure("PGA"), findings)[0]
        if periods[0] * curve.rate[0] < 1 - 1e-6 or periods[-1] * curve.rate[-1] > 1 + 1e-6:
            raise InputError(
                f'The hazard of "{source.name}" covers {1 / curve.rate[0]:.3g} to '
                f"{1 / curve.rate[-1]:.3g} years. Keep `source.return_periods` within that."
            )
        pga = np.exp(np.interp(np.log(periods), -np.log(curve.rate), np.log(curve.intensity)))
        if pga[-1] > 5:
            raise InputError(
                f'The hazard of "{source.name}" gives a PGA of {pga[-1]:.3g} g. State its `unit`.'
            )
    return [Level(source, float(t), float(a)) for t, a in zip(periods, pga, strict=True)]


def _simplified_csr(site: ground.Ground, pga: float, depth: float, magnitude: float) -> float:
    if depth > soil.DEEPEST_STRESS_REDUCTION:
        raise InputError(
            f"The simplified procedure holds to {soil.DEEPEST_STRESS_REDUCTION:g} m, not to "
            f"{depth:g} m. Use site response."
        )
    return soil.simplified_csr(pga, depth, magnitude, site.profile.stresses(depth))


def _simplified(study: Study, site: ground.Ground, level: Level) -> Level:
    settings, source = study.simplified, level.source
    assert settings is not None
    pga, spread = level.pga * settings.site_factor, settings.dispersion
    medians = [_simplified_csr(site, pga, depth, source.magnitude) for depth in site.depths]
    if not source.cycles:
        csr = tuple(Marginal.lognormal(median, spread) for median in medians)
        return replace(level, csr=csr, magnitude=source.magnitude)
    alpha, (scores, mass) = alphas(study), Marginal.normal(0, 1).nodes(0.05)
    factors = np.outer((source.cycles / 15) ** (1 / alpha.values), np.exp(spread * scores))
    weights = np.outer(alpha.weights, mass)
    return replace(level, csr=tuple(Marginal.weighted(m * factors, weights) for m in medians))


def _stated(study: Study, site: ground.Ground, level: Level) -> Level:
    stated, count = study.csr, len(site.depths)
    assert stated is not None
    if {len(stated.mean), len(stated.sd)} - {1, count}:
        raise InputError(
            f"`csr.mean` and `csr.sd` need one value, or one for each of {count} depths."
        )
    if study.soil.depths and study.soil.depths != sorted(study.soil.depths):
        raise InputError("With `csr`, list the `soil.depths` from the top down.")
    means, sds = (np.broadcast_to(values, count) for values in (stated.mean, stated.sd))
    if stated.family == "normal" and (sds > 0.3 * means).any():
        raise InputError("So wide a normal is often negative. Use `csr.family` lognormal.")
    pairs = zip(means, sds, strict=True)
    return replace(level, csr=tuple(ground.by_moments(stated.family, *pair) for pair in pairs))


def _row_weights(study: Study, table: Table, findings: Findings) -> NDArray[np.float64]:
    weights = table.within("weight", 0) if table.offers("weight") else np.ones(len(table.rows))
    if not table.offers("alpha"):
        if study.was_given("alpha"):
            message = f'`alpha` has no effect, since {table.source.name} has no column "alpha".'
            findings.warn("no-effect", message)
        return weights
    stated = study.alpha
    match = np.isclose(table.numbers("alpha")[:, None], stated.values, rtol=1e-3)
    table.require(
        match.any(axis=1), "alpha", f"is not among `alpha.values`, {listing(stated.values)}."
    )
    return weights * (match @ np.array(stated.weights or [1.0] * len(stated.values)))


def _tabulated(
    study: Study, site: ground.Ground, levels: list[Level], findings: Findings
) -> tuple[ground.Ground, list[Level]]:
    assert study.csr_table is not None
    table = study.csr_table.read(findings, "depth_m", "csr15")
    depth, csr, weights = (
        table.positive("depth_m"),
        table.within("csr15", 1e-6, 5),
        _row_weights(study, table, findings),
    )
    inside = np.unique(
        depth[(depth >= study.soil.liquefiable[0]) & (depth <= study.soil.liquefiable[1])]
    )
    if not study.soil.depths and len(site.blow_counts) == 1 and 0 < len(inside) <= 100:
        site = replace(site, depths=inside)
    if unused := [f"{z:g}" for z in inside if np.abs(site.depths - z).min() >= 5e-3]:
        message = (
            f"{table.source.name} also has liquefiable depths that are not studied, and may be "
            "worse: "
        )
        findings.warn("depths-skipped", f"{message}{listing(unused)} m.")
    rows = np.ones((len(levels), len(depth)), bool)
    if len(study.source) > 1 or table.offers("source"):
        names = np.array([fold(name) for name in table.labels("source")])
        rows &= [names == fold(level.source.name) for level in levels]
    if len(levels) > len(study.source) or table.offers("return_period"):
        periods = table.positive("return_period")
        rows &= [np.isclose(periods, level.return_period, rtol=1e-3) for level in levels]
    findings.warn_of_unread(table)
    cells = rows[:, None] & (np.abs(depth - site.depths[:, None]) < 5e-3) & (weights > 0)
    for level, at in np.argwhere(~cells.any(axis=2)):
        raise InputError(
            f'{table.source.name}: has no row for "{levels[level].source.name}" at '
            f"{levels[level].return_period:g} years and {site.depths[at]:g} m. Add rows, or list "
            "the `soil.depths` that it has."
        )
    findings.add_notes(
        [
            f"{cells.any(axis=(0, 1)).sum():,} of the {len(depth):,} rows of {table.source.name} "
            "are at this study's levels and depths, and are the only demands that can occur there."
        ]
    )
    return site, [
        replace(level, csr=tuple(Marginal.weighted(csr[cell], weights[cell]) for cell in own))
        for level, own in zip(levels, cells, strict=True)
    ]


def _warn_of_falls(levels: list[Level], findings: Findings) -> None:
    for low, high in pairwise(levels):
        means = [[csr.values @ csr.weights for csr in level.csr] for level in (low, high)]
        if low.source is high.source and np.divide(means[1], means[0]).min() < 0.8:
            findings.warn(
                "demand-falls",
                f'For "{low.source.name}", csr15 falls by over a fifth from {low.return_period:g} '
                f"to {high.return_period:g} years. Check the table's rows.",
            )


def _cases(settings: Cases, findings: Findings) -> dict[str, Any]:
    columns = [settings.liquefied, settings.csr]
    table = settings.table(settings.file, columns, findings, settings.skip_invalid)
    found = {
        "liquefied": table.flags(settings.liquefied),
        "csr": table.within(settings.csr, 1e-3, 5),
        "blow_count": table.within(settings.n1_60, 0, 100),
        "fines": table.within(settings.fines, 0, 100),
        "magnitude": table.within(settings.magnitude, 4, 10),
        "effective_stress": table.within(settings.effective_stress, 3, 1000),
    }
    findings.warn_of_skipped(table)
    found = {name: values[table.kept] for name, values in found.items()}
    if found["liquefied"].all() or not found["liquefied"].any():
        raise InputError(f"{table.source.name}: needs sites that liquefied and sites that did not.")
    return found


def read(study: Study, findings: Findings) -> Inputs:
    site = ground.read(study, findings)
    levels = [level for source in study.source for level in _levels(source, findings)]
    warn_of_repeats(study.source, findings)
    if study.csr_table:
        site, levels = _tabulated(study, site, levels, findings)
        _warn_of_falls(levels, findings)
    elif not study.site_response:
        levels = [(_stated if study.csr else _simplified)(study, site, level) for level in levels]
    records = {
        source.name: [
            (motion, entry.weight, entry.pga)
            for entry in source.records or ()
            for motion in entry.read(findings)
        ]
        for source in study.source
    }
    past = []
    for event in study.past_earthquake:
        if site.at(event.depth)[0] is None:
            raise InputError(
                f"The sample nearest to {event.depth:g} m is excluded from the boring."
            )
        median = event.csr15 or _simplified_csr(
            site, event.pga or 0, event.depth, event.magnitude or 0
        )
        if event.pga and not study.simplified:
            findings.warn(
                "past-demand",
                "A past earthquake's csr is the simplified procedure's, and the study's is not. "
                "If that overstates it, a survival counts for too much. State its csr15 by the "
                "study's own method.",
            )
        past.append(Marginal.lognormal(median, event.dispersion))
    cases = _cases(study.case_histories, findings) if study.case_histories else None
    return Inputs(site, levels, records, cases, past)
