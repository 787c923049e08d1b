"""Failure probabilities of each design: given the design tsunami, and over each site's hazard."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from ... import inference
from ...data.results.findings import SAMPLE_DIMS, Findings
from ...inference.joint.averages import means_of_draws
from ...inference.joint.means import posterior_means
from ...inference.reliability.design_value import scales_for_targets
from ...inference.risk.curves import FragilityCurves
from ...inference.risk.derived import DerivedFragility
from ...inference.risk.integral import TREE_DRAWS, rate_of_curves, risk_warnings
from ...models.chock.ratios import CATEGORIES, Category, depth_scale, importance_for
from ..common import risk
from ..common.graphs import Fit, in_words
from .inputs import DESIGN_RETURN_PERIOD, Inputs
from .schema import AVERAGE, Design, Study

_DEPTH_RATIOS = (0.3, 4.0)
"""The curves are derived over these depths, and beyond them for as long as they go on rising."""
_SOLVED_DRAWS = 400


@dataclass(frozen=True)
class Assessed:
    """By draw and design: the probability given the design tsunami, and any risk by site."""

    conditional: xr.DataArray
    risk: xr.Dataset | None
    findings: Findings


def factors(design: Design) -> Category:
    usual = CATEGORIES[design.category]
    return Category(
        design.importance or usual.importance, design.depth_factor or usual.depth_factor
    )


def _depth_scales(study: Study) -> xr.DataArray:
    scales = [depth_scale(*factors(design)) for design in study.design]
    return xr.DataArray(scales, {"design": [design.label for design in study.design]})


def _by_site(study: Study, inputs: Inputs, plain: FragilityCurves) -> dict[str, xr.Dataset]:
    """Designs that are alike, as categories III and IV are, share one integral."""
    scales = _depth_scales(study)
    distinct, places = np.unique(scales, return_inverse=True)
    designed = plain.scaled(xr.DataArray(distinct, dims="design"))
    return {
        name: rate_of_curves(designed.scaled(inputs.design_depths[name]), hazard, study.years)
        .isel(design=places)
        .assign_coords(design=scales["design"])
        for name, hazard in inputs.hazards.items()
    }


def _with_average(by_site: dict[str, xr.Dataset]) -> xr.Dataset:
    names = xr.DataArray(list(by_site), dims="site")
    table = xr.concat([at_site[risk.MEANS] for at_site in by_site.values()], names)
    if len(by_site) > 1:
        table = xr.concat([table, table.mean("site").expand_dims(site=[AVERAGE])], "site")
    return table.transpose(*SAMPLE_DIMS, "design", "site")


def _over_hazard(
    study: Study, inputs: Inputs, fitted: Fit, fragility: DerivedFragility, plain: FragilityCurves
) -> tuple[xr.Dataset, Findings]:
    findings, by_site = Findings(), _by_site(study, inputs, plain)
    for at, (name, hazard) in enumerate(inputs.hazards.items()):
        for notice in risk_warnings(by_site[name]):
            findings.warn(notice.code, f"At {name}: {notice.message}")
        risk.note_assumptions(hazard, study.years, findings)
        depth = inputs.design_depths[name]
        curve = risk.hazard_group(hazard).assign_attrs(site=name, design_depth=depth)
        findings.groups[f"hazard_{at}"] = curve
        findings.quantify(
            "design_depth", xr.DataArray([depth], {"site": [name]}), hazard.unit or ""
        )

    def risk_of(draws: xr.Dataset) -> xr.Dataset:
        return _with_average(_by_site(study, inputs, fragility.curves(draws)))

    table = _with_average(by_site)
    if names := fragility.names:
        means = posterior_means(fitted.model, fitted.draws, names, risk_of, table, study.seed)
    else:
        means = means_of_draws(table)
    table["reliability_index"] = -xr.apply_ufunc(special.ndtri, table["failure_probability"])
    table["annual_rate"].attrs["units"] = "1/yr"
    findings.groups["risk"] = table.assign_attrs(years=study.years)
    risk.quantify_with_means(table, means, findings)
    findings.add_notes(
        [
            f"A site's design depth is its depth at {DESIGN_RETURN_PERIOD:,} years unless stated. "
            "Its curve is taken to leave out the scatter that the aleatory ratio adds."
        ]
    )
    if stand_ins := ", ".join(site.name for site in study.site if site.simulated):
        message = f"The depth hazards of {stand_ins} are stand-ins, not those of a real coast."
        findings.warn("stand-in", message)
    return table, findings


def _importance_factors(study: Study, inputs: Inputs, plain: FragilityCurves) -> Findings:
    """For each target: the factor at each draw, and the one for the mean probability."""
    findings, some = Findings(), plain.thinned(_SOLVED_DRAWS)

    def given_tsunami(scale: float) -> NDArray:
        return some.probability(-np.log([scale]))[:, 0]

    def in_years(scale: float) -> NDArray:
        by_site = [
            rate_of_curves(some.scaled(scale * inputs.design_depths[name]), hazard, study.years)
            for name, hazard in inputs.hazards.items()
        ]
        return np.mean([at["failure_probability"].to_numpy().ravel() for at in by_site], axis=0)

    for name, key, probability_at in [
        ("importance_factor", "target", given_tsunami),
        ("importance_factor_in_years", "target_in_years", in_years),
    ]:
        if not (designs := [design for design in study.design if getattr(design, key)]):
            continue
        by_draw, for_mean = scales_for_targets(probability_at, [getattr(d, key) for d in designs])
        labels = {"design": [design.label for design in designs]}
        depth_factor = xr.DataArray([factors(design).depth_factor for design in designs], labels)
        scales = xr.DataArray(by_draw, labels, ("design", "draw"))
        findings.quantify(name, importance_for(scales, depth_factor))
        findings.quantify(
            f"{name}_for_mean", importance_for(xr.DataArray(for_mean, labels), depth_factor)
        )
        if np.isnan(by_draw).any():
            findings.warn("target", f"No practical importance factor meets some {key}.")
    return findings


def _designs(study: Study, plain: FragilityCurves, conditional: xr.DataArray) -> xr.Dataset:
    """Each design's failure against the depth, and against its importance factor."""
    importances = np.geomspace(0.5, 3, 40)
    used = [factors(design) for design in study.design]
    by_importance = [plain.bands(1 / depth_scale(importances, own.depth_factor)) for own in used]
    by_depth = plain.thinned().scaled(_depth_scales(study)).bands(np.geomspace(0.4, 4, 60))
    return xr.Dataset(
        {
            "conditional_probability": conditional,
            "importance": ("design", [design.importance for design in used]),
            "depth_factor": ("design", [design.depth_factor for design in used]),
            "target": ("design", [design.target or np.nan for design in study.design]),
            "by_depth": by_depth.rename(intensity="depth_ratio"),
            "by_importance": (("design", "quantile", "importance_factor"), by_importance),
        },
        {"importance_factor": importances},
    )


def _drivers(study: Study, fitted: Fit) -> xr.Dataset:
    """What drives the failure of the first design. The model is left set to that design."""
    model, design = fitted.model, study.design[0]
    pm.set_data(factors(design)._asdict(), model=model)
    options: dict[str, Any] = {"random_seed": study.seed}
    options["posterior"] = fitted.draws if fitted.draws.data_vars else None
    drivers = inference.sobol_indices(model, "g", of="failure", samples=40_000, **options)
    points = inference.design_points(model, "g", **options)
    if points.sizes["point"]:
        drivers = drivers.merge(points.isel(point=0), combine_attrs="drop")
    names = drivers["variable"].to_numpy()
    drivers["variable"] = [name.removesuffix("_rank").removesuffix("_source_1") for name in names]
    return drivers.assign_attrs(design=design.label)


def assess(study: Study, inputs: Inputs, fitted: Fit) -> Assessed:
    """The graph is that of a plain design, and each other design is that at a scaled depth."""
    findings, draws, scales = Findings(), fitted.draws, _depth_scales(study)
    fragility = DerivedFragility(fitted.model, "g", "depth_ratio", draws, _DEPTH_RATIOS)
    for fault in fragility.faults(study.seed):
        findings.doubt("reliability", fault)
    plain = fragility.curves(draws)
    probits = fragility.probits(-np.log(scales.to_numpy()), fragility.held.parameters(draws))
    conditional = (plain.rows + scales).copy(
        data=special.ndtr(probits).reshape(*plain.rows.shape, -1)
    )
    findings.quantify("conditional_probability", conditional)
    findings.quantify("conditional_reliability_index", -xr.apply_ufunc(special.ndtri, conditional))
    findings.groups["designs"] = _designs(study, plain, conditional)
    findings.add_notes(
        [
            f"Failure is that of one exterior {study.material} beam-column whose design the "
            "tsunami governs, by Eq. 11 of the paper. It is not collapse of the building.",
            "The ratios are independent, and every design has the same psi.",
            f"{in_words(fragility)} It is checked against direct sampling of the graph.",
        ]
    )
    if len(plain) == 1 and any(len(hazard.curves) > 1 for hazard in inputs.hazards.values()):
        plain = plain.take(plain.cases).repeated(TREE_DRAWS)
    table = None
    if inputs.hazards:
        table, of_risk = _over_hazard(study, inputs, fitted, fragility, plain)
        findings.include(of_risk)
    findings.include(_importance_factors(study, inputs, plain))
    findings.groups["drivers"] = _drivers(study, fitted)
    return Assessed(conditional, table, findings)
