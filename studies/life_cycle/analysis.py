"""The probabilities of damage, their rates over each hazard, the costs, and the best design."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...data.hazard.curves import Hazard
from ...data.naming import in_words
from ...data.results.findings import SAMPLE_DIMS, Findings, as_draws, band
from ...inference.conditional.probability import ConditionalProbability
from ...inference.fitting.exceedance import compare_exceedance, gap_by_chance
from ...inference.joint.averages import means_of_draws
from ...inference.risk.curves import FragilityCurves
from ...inference.risk.integral import over_years, rate_of_curves, risk_warnings
from ...inference.risk.shapes import StraightProbits
from ...models.mechanics.costs import Costs, present_worth
from ...models.pires.storeys import with_collapse
from ..common import risk
from . import simulation
from .graph import Cell, Fitted
from .inputs import Inputs
from .schema import Study
from .simulation import Runs
from .variables import Stated

_SEVERAL_FITS = "its draws are put together from several fits"
_TOLERANCE = 0.005
"""In a probit. The error of having few runs is over ten times as large."""


@dataclass(frozen=True)
class Assessed:
    costs: xr.Dataset
    findings: Findings


class _Exceedance:
    """The probability that a building passes damage levels, from the joint lognormal's `g`."""

    def __init__(self, fitted: Fitted, levels: NDArray) -> None:
        self.fitted = fitted
        some = xr.concat([draws.isel(draw=[0]) for draws in fitted.draws.values()], "draw")
        self.standing = ConditionalProbability(
            fitted.model, "g", some, {"level": levels}, tolerance=_TOLERANCE
        )

    def __call__(self, cell: Cell, levels: NDArray) -> NDArray:
        """By draw and level."""
        collapse, draws = self.fitted.collapse[:, *cell, None], self.fitted.draws.get(cell)
        if draws is None:
            return np.ones((len(collapse), len(levels)))
        return with_collapse(self.standing(draws, {"level": levels}), collapse)


def _rates(
    study: Study, curves: FragilityCurves, analysed: NDArray, name: str, hazard: Hazard
) -> tuple[xr.DataArray, Findings]:
    findings, rates = Findings(), rate_of_curves(curves, hazard, study.years)
    limits = rates.sel(level=[study.costs.repair_limit, study.costs.collapse_limit])
    for notice in risk_warnings(limits):
        findings.warn(notice.code, f"Hazard {name}: {notice.message}")
    edges, parts = limits["intensity_bin"].to_numpy(), limits["contribution"].to_numpy()
    outside = (edges >= analysed[-1]) | (np.r_[edges[1:], np.inf] <= analysed[0])
    share = (parts[..., outside].sum(axis=-1) / np.maximum(parts.sum(axis=-1), 1e-300)).max()
    if share > 0.1:
        findings.warn(
            "beyond-data",
            f"Hazard {name}: up to {share:.0%} of a rate comes from outside the intensities "
            "analysed. Analyse at more intensities.",
        )
    risk.note_assumptions(hazard, study.years, findings)
    return rates["annual_rate"], findings


def _risk(
    study: Study, exceedance: xr.DataArray, hazards: dict[str, Hazard]
) -> tuple[xr.DataArray, Findings]:
    """The annual rates of passing each level, by draw, hazard, design and level."""
    intensity, labels = exceedance["intensity"].to_numpy(), exceedance.isel(intensity=0, drop=True)
    rows = exceedance.transpose(*labels.dims, "intensity").to_numpy().reshape(-1, len(intensity))
    curves = FragilityCurves.of_shapes(StraightProbits(np.log(intensity), rows), labels)
    by_hazard = [_rates(study, curves, intensity, *named) for named in hazards.items()]
    findings = Findings.of(*(of_hazard for _, of_hazard in by_hazard))
    for at, (name, hazard) in enumerate(hazards.items()):
        findings.groups[f"hazard_{at}"] = risk.hazard_group(hazard).assign_attrs(name=name)
    findings.add_notes(
        ["Between the intensities analysed, the probit of damage is straight in log intensity."]
    )
    rates = xr.concat([rates for rates, _ in by_hazard], xr.DataArray(list(hazards), dims="hazard"))
    return rates.transpose(*SAMPLE_DIMS, "hazard", "design", "level"), findings


def _best(costs: xr.Dataset) -> int:
    totals = costs["total_cost"].isel(hazard=0, discount_rate=0)
    return int(totals.mean(SAMPLE_DIMS).to_numpy().argmin())


def _costs(study: Study, prices: Costs, rates: xr.DataArray) -> tuple[xr.Dataset, Findings]:
    findings, designs = Findings(), {"design": rates["design"]}
    initial = xr.DataArray([design.initial_cost for design in study.design], designs)
    discounts = list(dict.fromkeys([study.discount_rate, *study.other_discount_rates]))
    worth = [present_worth(study.years, discount) for discount in discounts]
    annual = prices.of_designs(rates, initial, study.floor_area)
    damage = annual * xr.DataArray(worth, {"discount_rate": discounts})

    strengths = np.array([design.c0 or np.nan for design in study.design])
    table = xr.Dataset({"initial_cost": initial, "c0": ("design", strengths)})
    total = table["total_cost"] = damage.sum("item") + initial
    table["damage_cost"] = damage.isel(discount_rate=0, drop=True)
    table.update(over_years(rates.sel(level=study.shown_levels), study.years))
    table["probability_optimal"] = (total == total.min("design")).mean(SAMPLE_DIMS)
    table["expected_regret"] = (total - total.min("design")).mean(SAMPLE_DIMS)
    money = ("initial_cost", "total_cost", "damage_cost", "expected_regret")
    units = dict.fromkeys(money, study.currency) | {"annual_rate": "1/yr"}
    for name, values in table.data_vars.items():
        values.attrs = {"units": units.get(str(name), "")}
    means = means_of_draws(table[risk.MEANS], _SEVERAL_FITS)
    risk.quantify_with_means(table.drop_vars("c0"), means, findings)
    findings.groups["costs"] = table

    findings.add_notes(
        [
            "Costs follow Eq. 7 to 16 over the whole distribution of damage, with "
            f"{in_words(vars(prices))}. The building is restored after each earthquake."
        ]
    )
    if max(prices.contents, prices.economic) > 10:
        findings.warn(
            "implausible",
            "The cost of contents or of lost use is over 10 times that of the building. Those "
            "coefficients are fractions, not percent.",
        )
    if len(strengths) > 2 and strengths[_best(table)] in (strengths.min(), strengths.max()):
        findings.warn(
            "edge-optimum",
            "The best design is at the end of the range, so one beyond it may be better.",
        )
    return table, findings


def _check_lognormal(
    study: Study, stated: Stated, runs: Runs, exceedance: _Exceedance, design: int
) -> Findings:
    """At the intensity where the design's median damage is nearest the limit of repair."""
    findings, demands, central = Findings(), runs.demands, exceedance.fitted.central
    if "capacity_factor" in stated.distributions:
        findings.warn(
            "lognormal-damage",
            "The capacity factor reaches the answer through the mean and the covariance of the "
            "storeys' log damage, which is still taken as normal. If the factor is not lognormal, "
            "the shape of its tails is lost, and rare damage may be more or less likely.",
        )
    worst = demands.global_damage(runs.damage_at(central))[design]
    samples = [damage[made] for damage, made in zip(worst, demands.made[design], strict=True)]
    medians = np.array([np.median(sample) for sample in samples])
    at = int(np.abs(np.log(medians / study.costs.repair_limit)).argmin())
    label, intensity, sample = study.design[design].label, float(demands.intensity[at]), samples[at]
    is_fresh = bool(study.motions and not study.motions.records and study.motions.direct_runs)
    if is_fresh:
        fresh = simulation.analyse_afresh(study, stated, label, runs.designs[label], intensity)
        sample = fresh.demands.global_damage(fresh.damage_at(central)).ravel()
        findings.include(fresh.findings)
    check = compare_exceedance(sample, lambda levels: exceedance((design, at), levels), "damage")
    if check is None:
        return findings
    findings.groups["lognormal_check"] = check.assign_attrs(
        design=label,
        intensity=intensity,
        fitted_runs=len(samples[at]),
        direct_runs=len(sample),
        fresh=int(is_fresh),
    )
    findings.quantify("lognormal_gap", xr.DataArray(gap := check.attrs["gap"]))
    if gap > gap_by_chance(len(samples[at])):
        findings.warn(
            "poor-fit",
            f"The joint lognormal departs from direct runs by {100 * gap:.0f} percentage points.",
        )
    return findings


def assess(study: Study, inputs: Inputs, stated: Stated, runs: Runs, fitted: Fitted) -> Assessed:
    findings, demands, shown = Findings(), runs.demands, study.shown_levels
    prices = Costs(**study.costs.model_dump(exclude_none=True))
    levels = np.union1d(prices.levels(), shown)
    exceedance = _Exceedance(fitted, levels)
    if fault := exceedance.standing.fault(study.seed):
        findings.doubt("reliability", fault)
    findings.add_notes([str(exceedance.standing)])
    probabilities = np.empty((*fitted.collapse.shape, len(levels)))
    for design, at in np.ndindex(fitted.collapse.shape[1:]):
        probabilities[:, design, at] = exceedance((design, at), levels)
    coords = {"design": list(runs.designs), "intensity": demands.intensity, "level": levels}
    curves = as_draws(probabilities, coords)
    counted = demands.shares_passing(runs.damage_at(fitted.central), shown)
    findings.groups["fragility"] = xr.Dataset(
        {
            "posterior_curve": band(curves.sel(level=shown)),
            "counted": (("design", "intensity", "level"), counted),
            "collapsed_runs": (("design", "intensity"), demands.collapsed.sum(axis=2)),
        },
        attrs={"unit": study.unit},
    )
    rates, of_risk = _risk(study, curves, inputs.hazards)
    costs, of_costs = _costs(study, prices, rates)
    checked = _check_lognormal(study, stated, runs, exceedance, _best(costs))
    return Assessed(costs, Findings.of(findings, of_risk, of_costs, checked))
