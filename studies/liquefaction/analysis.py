"""A liquefaction study, from its inputs to annual rates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from ...data.results.findings import SAMPLE_DIMS, Findings, as_draws, band
from ...inference.joint.means import posterior_means
from ...inference.risk import performance
from ...models import wu
from ...models.marginal import Marginal
from ..common import levels, risk
from . import comparisons, learning, methods, response
from .inputs import Inputs, Level
from .margin import Margin
from .schema import Study

_DEMAND_OVER_RESISTANCE = np.geomspace(0.1, 5, 22)
_TARGET_COV = 0.1
"""Of the mean rates. Each sample of them costs a sum at every level and depth."""

Treated = dict[str, list[list[wu.Depth]]]
"""By treatment of pore pressure, level and depth. The last treatment gives the answer."""


def _labels(values: NDArray | list[float]) -> list[str]:
    return [f"{value:.12g}" for value in values]


def _of_source(shaken: list[Level], name: str) -> list[int]:
    return [at for at, level in enumerate(shaken) if level.source.name == name]


def _record_levels(
    study: Study, shaken: list[Level], found: xr.DataArray, findings: Findings
) -> None:
    for number, source in enumerate(study.source):
        own = found.isel(level=_of_source(shaken, source.name)).rename(level="return_period")
        own = own.assign_coords(return_period=_labels(source.return_periods))
        findings.quantify("conditional_probability", own.expand_dims(source=[source.name]))
        pga = [shaken[at].pga for at in _of_source(shaken, source.name)]
        findings.groups[f"source_{number}"] = xr.Dataset(
            {"conditional_probability": band(own), "pga": ("return_period", pga, {"units": "g"})},
            attrs={"name": source.name},
        )


def _probabilities(
    margin: Margin, treated: Treated, held: dict[str, NDArray] | None = None
) -> NDArray[np.float64]:
    """By draw, treatment of pore pressure, level and depth."""
    values = [
        [[margin.probability(depth, held)[:, 0] for depth in row] for row in rows]
        for rows in treated.values()
    ]
    return np.moveaxis(np.array(values), -1, 0)


def _over_sources(
    study: Study,
    shaken: list[Level],
    margin: Margin,
    treated: Treated,
    found: xr.DataArray,
    findings: Findings,
) -> int:
    """Record the annual rates, and return the depth that has the highest."""
    coords = {"source": [*(s.name for s in study.source), levels.TOTAL]}
    coords |= {dim: found[dim].to_numpy().tolist() for dim in ("pore_pressure", "depth")}

    def rates(probabilities: NDArray) -> performance.Rate:
        by_level = np.swapaxes(probabilities, -1, -2)
        return levels.summed(
            [
                performance.integrated(
                    np.array(s.return_periods), by_level[..., _of_source(shaken, s.name)]
                )
                for s in study.source
            ]
        )

    def risk_of(draws: xr.Dataset) -> xr.Dataset:
        held = {name: draws[name].to_numpy()[0] for name in margin.draws}
        total = rates(_probabilities(margin, treated, held)).total
        return risk.over_years(as_draws(total, coords), study.years)

    total = rates(found.to_numpy()[0])
    worst = int(total.total[:, -1, -1].mean(axis=0).argmax())
    part = performance.Rate(*(values[:, -1, -1, worst] for values in vars(total).values()))
    levels.warn_of_ends(part, "the annual rate", findings)
    table, means = risk.over_years(as_draws(total.total, coords), study.years), None
    if margin.draws:
        posterior, names = findings.groups["posterior"], list(margin.draws)
        means = posterior_means(
            margin.model, posterior, names, risk_of, table[risk.MEANS], study.seed, _TARGET_COV
        )
    risk.quantify_with_means(table, means, findings)
    findings.groups["risk"] = table
    return worst


def _anywhere(
    study: Study, shaken: list[Level], found: NDArray, design: int, findings: Findings
) -> None:
    """From the probabilities, by draw and level, that some depth of the layer liquefies."""
    findings.quantify("probability_anywhere", as_draws(found[:, design], {}))
    if all(len(source.return_periods) > 1 for source in study.source):
        rates = [
            performance.integrated(
                np.array(s.return_periods), found[:, _of_source(shaken, s.name)]
            ).total
            for s in study.source
        ]
        findings.quantify("annual_rate_anywhere", as_draws(sum(rates), {}), "1/yr")


def _factor_of_safety(
    study: Study, margin: Margin, shaken: list[Level], depths: list[wu.Depth], findings: Findings
) -> None:
    """At one depth, for each level: the factor of safety at the target return period."""
    grid, some = _DEMAND_OVER_RESISTANCE, {k: v[::8] for k, v in margin.draws.items()}
    passing = np.stack([margin.probability(depth, some, 1 / grid) for depth in depths], axis=-1)
    # The median is where the probit crosses 0, and so where its exponential crosses 1.
    probits = special.ndtri(np.swapaxes(passing, 1, 2).clip(1e-300, 1 - 1e-16))
    medians = performance.at_return_period(grid, np.exp(probits), 1).clip(grid[0] / 2, 2 * grid[-1])
    periods = {source.name: np.array(source.return_periods) for source in study.source}
    rows = [_of_source(shaken, name) for name in periods]
    rates = [
        performance.integrated(t, passing[..., own])
        for t, own in zip(periods.values(), rows, strict=True)
    ]
    curves, ratio = levels.responses(
        grid,
        periods,
        [medians[:, own] for own in rows],
        levels.summed(rates),
        [study.target_return_period],
        findings,
    )
    with np.errstate(divide="ignore"):
        findings.quantify("factor_of_safety", 1 / ratio.where((ratio > 0) & np.isfinite(ratio)))
    findings.groups["performance"] = xr.Dataset(
        {"rate_curve": curves.assign_coords(response=1 / grid)}
    )


def run(study: Study, inputs: Inputs, findings: Findings, progressbar: bool) -> None:
    site, shaken, softened = inputs.ground, inputs.levels, []
    margin = learning.margin(study, inputs, findings, progressbar)
    design = study.source[0].return_periods.index(study.design_period)
    solver = response.Response(study, inputs, margin, findings) if study.site_response else None
    if solver:
        shaken, softened = solver.run(progressbar)

    def depths(csr: Sequence[Marginal], magnitude: float = 7.5) -> list[wu.Depth]:
        return [
            learning.depth_of(site, *pair, magnitude) for pair in zip(site.depths, csr, strict=True)
        ]

    treated: Treated = {"ignored": [depths(level.csr, level.magnitude) for level in shaken]}
    if study.correlation is not None:
        treated["correlation"] = [
            [replace(depth, correlation=study.correlation) for depth in row]
            for row in treated["ignored"]
        ]
    cases = {
        name: [(d, margin.enumerated(d)) for d in rows[design]] for name, rows in treated.items()
    }
    if softened:
        treated["runs"], pairs = (
            [depths(level.thresholds) for level in softened],
            softened[design].pairs,
        )
        own = depths([Marginal.weighted(p.csr, p.weights) for p in pairs])
        fitted = [
            replace(d, correlation=response.correlation(p)) for d, p in zip(own, pairs, strict=True)
        ]
        cases["correlation"] = [(depth, margin.enumerated(depth)) for depth in fitted]
        cases["runs"] = list(zip(treated["runs"][design], pairs, strict=True))

    labels = _labels(site.depths)
    methods.compare(margin, cases, labels, study.seed, findings)
    coords = {"pore_pressure": list(treated), "level": np.arange(len(shaken)), "depth": labels}
    found = as_draws(_probabilities(margin, treated), coords)
    _record_levels(study, shaken, found, findings)
    findings.quantify(
        "level_rate", found.isel(level=design, drop=True) / study.design_period, "1/yr"
    )

    if softened:
        thresholds = (
            learning.depth_of(site, site.depths[-1], level.anywhere) for level in softened
        )
        anywhere = np.hstack([margin.probability(depth) for depth in thresholds])
        _anywhere(
            study,
            shaken,
            np.maximum(anywhere, found[0, :, -1].max("depth").to_numpy()),
            design,
            findings,
        )

    answer = list(treated)[-1]
    worst = int(found.isel(level=design, pore_pressure=-1).mean(SAMPLE_DIMS).to_numpy().argmax())
    if all(len(source.return_periods) > 1 for source in study.source):
        worst = _over_sources(study, shaken, margin, treated, found, findings)
        _factor_of_safety(study, margin, shaken, [row[worst] for row in treated[answer]], findings)
    else:
        findings.warn(
            "one-level",
            "A source has only one level, so there is no total annual rate. A level's probability "
            "over its return period is only that level's share, and less than the total.",
        )
    findings.groups["methods"].attrs |= {"depth": labels[worst], "answer": answer}
    if solver and softened:
        findings.groups["histories"] = solver.histories(shaken[design], softened[design], worst)
        runs = softened[design].pairs[worst]
        findings.groups["runs"] = xr.Dataset(
            {k: (("shaking", "capacity"), v) for k, v in vars(runs).items()}
        )
    if study.stand_in:
        findings.warn(
            "stand-in",
            "The soil's strengths, the profile below 31 m, the overburden exponent, the motions "
            "and all but one level of shaking are stand-ins, and the paper's blow counts are "
            "assumed. Do not design with them.",
        )
        comparisons.compare(findings)
