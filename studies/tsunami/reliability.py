"""Failure probabilities of each design: given the design tsunami, and over each site's hazard."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from scipy import special
from scipy.interpolate import CubicSpline

from ... import inference
from ...data.results.findings import INTERVAL, SAMPLE_DIMS, Findings
from ...inference.fitting.predictive import evaluate
from ...inference.joint.averages import Means, means_of_draws
from ...inference.joint.means import posterior_means
from ...inference.risk.curves import Curves
from ...inference.risk.integral import rate_of_curves, risk_warnings
from ...models import chock
from ..common import risk
from .inputs import DESIGN_RETURN_PERIOD, Site
from .schema import AVERAGE, Design, Study

_SOLVED_DRAWS = 400


def factors(design: Design) -> tuple[float, float]:
    """The importance factor, and the factor on the design depth."""
    importance, depth_factor = chock.CATEGORIES[design.category]
    return design.importance or importance, design.depth_factor or depth_factor


def _log_strength(importance: Any, depth_factor: float) -> Any:
    """Load goes with depth squared, so a design is the plain one at a depth this much less."""
    return np.log(importance) / 2 + np.log(depth_factor)


def _stronger(curves: Curves, log_strength: Any) -> Curves:
    return replace(curves, log_median=curves.log_median + np.reshape(log_strength, (-1, 1)))


def _curves(model: pm.Model, draws: xr.Dataset) -> Curves:
    """For each draw, failure against depth over design depth, for an importance factor of 1."""
    offsets, scatter, weights = chock.laws_of(model)[0].probit_terms(aleatory=True)
    offsets, scatter = evaluate(model, [offsets, scatter], draws)
    return Curves.of_mixture(-offsets / 2, scatter / 2, weights)


def _by_draw(values: NDArray, draws: xr.Dataset) -> xr.DataArray:
    coords = {dim: draws[dim] for dim in SAMPLE_DIMS}
    return xr.DataArray(values.reshape(draws.sizes["chain"], -1), coords, SAMPLE_DIMS)


def _at_site(curves: Curves, site: Site, shape: xr.DataArray, years: float) -> xr.Dataset:
    return rate_of_curves(_stronger(curves, np.log(site.design_depth)), shape, site.hazard, years)


def _importance_factors(
    study: Study, curves: Curves, sites: list[Site], findings: Findings
) -> None:
    """For each target: the factor at each draw, and the one for the mean probability."""
    count = _SOLVED_DRAWS if len(curves) > 1 or any(len(s.hazard.curves) > 1 for s in sites) else 1
    some = curves[np.arange(count) * len(curves) // count]
    shape = xr.DataArray(np.zeros((1, len(some))), dims=SAMPLE_DIMS)

    def given_tsunami(strength: NDArray) -> NDArray:
        return _stronger(some, strength).probability(np.zeros(1))[:, 0]

    def in_years(strength: NDArray) -> NDArray:
        each = [_at_site(_stronger(some, strength), site, shape, study.years) for site in sites]
        return np.mean([at["failure_probability"].to_numpy()[0] for at in each], axis=0)

    for name, key, probability in [
        ("importance_factor", "target", given_tsunami),
        ("importance_factor_in_years", "target_in_years", in_years),
    ]:
        designs = [design for design in study.design if getattr(design, key)]
        if not designs:
            continue
        found, means = _roots(probability, len(some), designs, key)
        labels = {"design": [design.label for design in designs]}
        by_draw = xr.DataArray(found, labels, ("design", "draw"))
        findings.quantify(name, by_draw)
        findings.quantify(f"{name}_for_mean", xr.DataArray(means, labels))
        if np.isnan(found).any():
            findings.warn("target", f"No practical importance factor meets some {key}.")


def _roots(
    probability: Callable[[NDArray], NDArray], count: int, designs: list[Design], key: str
) -> tuple[NDArray, NDArray]:
    """Importance factors by design and draw, and by design for the mean probability.

    The log probability is smooth in log strength, so it is tabulated once and interpolated.
    """
    strengths = np.linspace(-2.5, 2.5, 21)
    logs = np.log(np.maximum([probability(np.full(count, s)) for s in strengths], 1e-300))
    logs = np.column_stack([logs, special.logsumexp(logs, axis=1) - np.log(count)])
    fine = np.linspace(-2.5, 2.5, 1001)
    falling = np.minimum.accumulate(CubicSpline(strengths, logs)(fine), axis=0)
    roots = np.array(
        [
            [
                np.interp(-np.log(getattr(d, key)), -column, fine, np.nan, np.nan)
                for column in falling.T
            ]
            for d in designs
        ]
    )
    depth_factors = np.array([[factors(design)[1]] for design in designs])
    needed = (np.exp(roots) / depth_factors) ** 2
    return needed[:, :-1], needed[:, -1]


def _designed(study: Study, curves: Curves) -> list[Curves]:
    return [_stronger(curves, _log_strength(*factors(design))) for design in study.design]


def _by_site(
    study: Study, curves: Curves, shape: xr.DataArray, sites: list[Site]
) -> list[xr.Dataset]:
    labels = xr.DataArray([design.label for design in study.design], dims="design")
    designed = _designed(study, curves)
    return [
        xr.concat([_at_site(own, site, shape, study.years) for own in designed], labels)
        for site in sites
    ]


def _with_average(by_site: list[xr.Dataset], sites: list[Site]) -> xr.Dataset:
    names = xr.DataArray([site.name for site in sites], dims="site")
    table = xr.concat([found[risk.MEANS] for found in by_site], names)
    if len(sites) > 1:
        table = xr.concat([table, table.mean("site").expand_dims(site=[AVERAGE])], "site")
    return table.transpose(*SAMPLE_DIMS, "design", "site")


def _means(
    study: Study, model: pm.Model, draws: xr.Dataset, sites: list[Site], table: xr.Dataset
) -> Means:
    names = [variable.name for variable in model.free_RVs if variable.name in draws]
    if not names:
        return means_of_draws(table)

    def risk_of(others: xr.Dataset) -> xr.Dataset:
        shape = _by_draw(np.zeros(others.sizes["draw"]), others)
        return _with_average(_by_site(study, _curves(model, others), shape, sites), sites)

    return posterior_means(model, draws, names, risk_of, table, study.seed)


def _over_hazard(
    study: Study,
    model: pm.Model,
    curves: Curves,
    draws: xr.Dataset,
    sites: list[Site],
    findings: Findings,
) -> None:
    if len(curves) == 1 and any(len(site.hazard.curves) > 1 for site in sites):
        draws = xr.Dataset(coords={"chain": [0], "draw": np.arange(4000)})
        curves = curves[np.zeros(4000, int)]
    by_site = _by_site(study, curves, _by_draw(np.zeros(len(curves)), draws), sites)
    for at, (site, found) in enumerate(zip(sites, by_site, strict=True)):
        for notice in risk_warnings(found):
            findings.warn(notice.code, f"At {site.name}: {notice.message}")
        risk.note_assumptions(site.hazard, study.years, findings)
        attrs = {"site": site.name, "design_depth": site.design_depth}
        findings.groups[f"hazard_{at}"] = risk.hazard_group(site.hazard).assign_attrs(attrs)
        depth = xr.DataArray([site.design_depth], {"site": [site.name]})
        findings.quantify("design_depth", depth, site.hazard.unit or "")
    table = _with_average(by_site, sites)
    means = risk.record_withheld(_means(study, model, draws, sites, table), findings)
    table["reliability_index"] = -xr.apply_ufunc(special.ndtri, table["failure_probability"])
    findings.groups["risk"] = table.assign_attrs(years=study.years)
    for name, values in table.data_vars.items():
        unit = "1/yr" if name == "annual_rate" else ""
        findings.quantify(str(name), values, unit, means.get(name))
    findings.add_notes(
        [
            f"A site's design depth is its depth at {DESIGN_RETURN_PERIOD:,} years unless stated. "
            "Its curve is taken to leave out the scatter that the aleatory ratio adds."
        ]
    )
    if stand_ins := [site.name for site in study.site if site.simulated]:
        message = (
            f"The depth hazards of {', '.join(stand_ins)} are stand-ins, not those of a real coast."
        )
        findings.warn("stand-in", message)


def _check_on_graph(
    study: Study, model: pm.Model, draws: xr.Dataset, given: xr.DataArray, findings: Findings
) -> None:
    """Sample the graph itself at a few draws: quadrature must agree. Find what drives failure."""
    few = {"draw": [0]}
    options: dict[str, Any] = {"random_seed": study.seed}
    options["posterior"] = draws.isel(few) if draws.data_vars else None
    depths = np.exp([-_log_strength(*factors(design)) for design in study.design])
    distinct, back = np.unique(depths, return_inverse=True)
    sampled = inference.sweep(model, "g", "depth_ratio", distinct, **options).isel(depth_ratio=back)
    pf, cov = (sampled[key].to_numpy().reshape(len(depths), -1) for key in ("pf", "cov"))
    gap = np.abs(given.isel(few).transpose("design", ...).to_numpy().reshape(pf.shape) / pf - 1)
    if not sampled.attrs["trusted"]:
        findings.doubt("reliability", sampled.attrs["reason"])
    elif (gap > 4 * cov + 0.02).any():
        message = f"Quadrature and sampling of the graph differ by {gap.max():.0%}."
        findings.doubt("reliability", message + " The ratios are too wide for the quadrature.")
    findings.add_notes(
        [
            "Probabilities are by quadrature of Eq. 11. Sampling the same graph, given the design "
            f"tsunami, differs by {gap.max():.1%} at most."
        ]
    )

    pm.set_data({"depth_ratio": depths[0]}, model=model)
    options["posterior"] = draws if draws.data_vars else None
    drivers = inference.sobol_indices(model, "g", of="failure", samples=40_000, **options)
    points = inference.design_points(model, "g", **options)
    if points.sizes["point"]:
        drivers = drivers.merge(points.isel(point=0), combine_attrs="drop")
    drivers["variable"] = [name.removesuffix("_rank") for name in drivers["variable"].to_numpy()]
    findings.groups["drivers"] = drivers.assign_attrs(design=study.design[0].label)


def assess(
    study: Study, model: pm.Model, draws: xr.Dataset, sites: list[Site], findings: Findings
) -> None:
    curves = _curves(model, draws)
    labels = xr.DataArray([design.label for design in study.design], dims="design")
    designed = _designed(study, curves)
    given = xr.concat([_by_draw(c.probability(np.zeros(1)), draws) for c in designed], labels)
    given = given.transpose(*SAMPLE_DIMS, "design")
    findings.quantify("conditional_probability", given)
    findings.quantify("conditional_reliability_index", -xr.apply_ufunc(special.ndtri, given))

    depths, scaled = np.geomspace(0.4, 4, 60), np.geomspace(0.5, 3, 40)
    some = slice(None, None, -(-len(curves) // 1000))
    by_depth = [
        np.quantile(c[some].probability(np.log(depths)), INTERVAL, axis=0) for c in designed
    ]
    by_importance = [
        np.quantile(
            curves[some].probability(-_log_strength(scaled, factors(d)[1])), INTERVAL, axis=0
        )
        for d in study.design
    ]
    findings.groups["designs"] = xr.Dataset(
        {
            "conditional_probability": given,
            "importance": ("design", [factors(design)[0] for design in study.design]),
            "depth_factor": ("design", [factors(design)[1] for design in study.design]),
            "target": ("design", [design.target or np.nan for design in study.design]),
            "by_depth": (("design", "quantile", "depth_ratio"), by_depth),
            "by_importance": (("design", "quantile", "importance_factor"), by_importance),
        },
        {"quantile": list(INTERVAL), "depth_ratio": depths, "importance_factor": scaled},
    )
    findings.add_notes(
        [
            f"Failure is that of one exterior {study.material} beam-column whose design the "
            "tsunami governs, by Eq. 11 of the paper. It is not collapse of the building.",
            "The ratios are independent, and every design has the same psi.",
        ]
    )
    if sites:
        _over_hazard(study, model, curves, draws, sites, findings)
    _importance_factors(study, curves, sites, findings)
    _check_on_graph(study, model, draws, given, findings)
