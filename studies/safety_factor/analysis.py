"""From a tree of factors to capacities, fragility curves and failure frequencies."""

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from ... import inference
from ...data.errors import listing
from ...data.results.findings import SAMPLE_DIMS, Findings
from ...data.units import measure_named, unit_name
from ...models import hirai
from ..common import curves, risk
from ..common.seismic import site as sites
from . import comparisons, sensitivity
from .factors import combined, tree_of
from .inputs import Evidence
from .schema import ROOT, Study

_DRAWS = 8000
_Z95 = special.ndtri(0.95)


def _by_state(tree: hirai.FactorTree, values: NDArray | list[float]) -> xr.DataArray:
    return xr.DataArray(values, {"state": list(tree.states)})


def _learning(tree: hirai.FactorTree, logs: NDArray, findings: Findings) -> None:
    """Which factors learned: how far each median moved, and how much of its variance went."""
    before, labels = tree.values("beta_u"), {"factor": [factor.name for factor in tree.factors]}
    uncertain = np.where(before > 0, before, np.nan)
    table = xr.Dataset(
        {
            "shift": ("factor", (logs.mean(axis=0) - np.log(tree.values("median"))) / uncertain),
            "spread": ("factor", logs.std(axis=0) / uncertain),
        },
        labels,
    ).dropna("factor")
    findings.groups["learning"] = table
    findings.quantify("variance_removed", 1 - table["spread"] ** 2)
    if len(far := table["factor"][abs(table["shift"]) > 3]):
        findings.warn(
            "prior-conflict",
            f"The evidence moves {listing(far.to_numpy())} by over three times its beta_u. Check "
            "the evidence's units and direction, and the stated factors.",
        )


def _updated(
    study: Study, tree: hirai.FactorTree, found: Evidence, findings: Findings, progressbar: bool
) -> tuple[pm.Model, xr.Dataset]:
    measured = [hirai.Measurements(**entry) for entry in found.measured]
    shakings = hirai.Shakings(**found.shakings) if found.shakings else None
    model = hirai.safety_factors(tree, measured=measured, shakings=shakings)
    for entry in measured:
        mask, name = tree.under(entry.factor, entry.state), entry.factor or ROOT
        shared = mask @ (tree.values("shared") * tree.values("beta_r"))
        if shared and entry.event is None and np.size(entry.values) > 1:
            findings.warn(
                "shared-scatter",
                f"Each measurement of {name} is taken to come from another earthquake. If some "
                "share one, the result is too sure: name their earthquakes with `event`.",
            )
        if not mask @ tree.values("beta_u"):
            findings.warn(
                "nothing-to-learn",
                f"{name} has a beta_u of 0, so its median is taken as known and its "
                "measurements change nothing. Give it a beta_u.",
            )
    if shakings:
        rho = listing(
            dict.fromkeys(f"{r:.2f}" for r in hirai.correlations(tree, shakings.correlation))
        )
        findings.add_notes(
            [f"Within one earthquake, items' log capacities have correlation {rho}."]
        )
    findings.add_notes(["Evidence updates the factors' medians. Each beta_r stays as stated."])
    settings = study.sampler.settings(draws=2500, target_accept=0.95)
    findings.add_fit(
        inference.fit(model, random_seed=study.seed, progressbar=progressbar, **settings)
    )
    return model, findings.groups["posterior"]


def _record_factors(tree: hirai.FactorTree, logs: NDArray | None, findings: Findings) -> None:
    """Every node's median, beta_r and beta_u; and after a fit, the same again."""
    for at, state in enumerate(tree.states):
        for node in dict.fromkeys([ROOT, *tree.branches, *(f.name for f in tree.factors)]):
            mask = tree.under("" if node == ROOT else node, state)
            if not mask.any():
                continue
            median, beta_r, beta_u = combined(tree, mask)
            values = {"factor_median": median, "beta_r": beta_r, "beta_u": beta_u}
            if logs is not None:
                product = logs @ mask
                values |= {
                    "updated_median": np.exp(np.median(product)),
                    "updated_beta_u": product.std() * (beta_u > 0),
                }
            for name, value in values.items():
                findings.quantify(
                    name, xr.DataArray([[value]], {"state": [tree.states[at]], "factor": [node]})
                )


def _record_curves(
    median: xr.DataArray, prior: xr.DataArray, beta_r: xr.DataArray, unit: str, findings: Findings
) -> None:
    confident = median.quantile(0.05, SAMPLE_DIMS).drop_vars("quantile")
    findings.quantify("median", median, unit)
    findings.quantify("dispersion", beta_r)
    findings.quantify("hclpf", confident * np.exp(-_Z95 * beta_r), unit)
    low, high = median.quantile([0.01, 0.99]).to_numpy() * np.exp([-3, 3] * beta_r.max().to_numpy())
    grid = np.geomspace(low, high, 160)
    table = xr.Dataset({"median": median.assign_attrs(units=unit), "dispersion": beta_r})
    table["confidence_curve"] = curves.bands((median, beta_r), grid)
    for name, draws in {"mean_curve": median, "initial_mean_curve": prior}.items():
        z = np.log(table["intensity"] / curves.thinned((draws, beta_r), 4000)[0]) / beta_r
        table[name] = xr.apply_ufunc(special.ndtr, z).mean(SAMPLE_DIMS)
    findings.groups["fragility"] = table


def run(
    study: Study, found: Evidence, site: sites.Site | None, findings: Findings, progressbar: bool
) -> None:
    tree, unit = tree_of(study), unit_name(study.unit)
    sensitivity.check(study, tree)
    if study.seismicity:
        site = sites.of_sources(study, findings, progressbar)
    site = site and sites.matched(site, measure_named(study.measure), unit, findings)
    medians, beta_r, beta_u = np.array([combined(tree, row > 0) for row in tree.membership]).T
    medians, dispersion = medians * tree.design_intensity, _by_state(tree, beta_r)

    # A product of lognormals is lognormal, so until there is evidence no sampling is needed.
    z = xr.DataArray(curves.even_normals(_DRAWS)[None], {"chain": [0], "draw": np.arange(_DRAWS)})
    median = prior = np.exp(z * _by_state(tree, beta_u)) * _by_state(tree, medians)
    logs = fit = None
    if found.measured or found.shakings:
        model, posterior = _updated(study, tree, found, findings, progressbar)
        fit = risk.Fit(
            model,
            posterior,
            ["median_capacity"],
            lambda draws: (draws["median_capacity"], dispersion),
            study.seed,
        )
        median = posterior["median_capacity"]
        logs = np.log(posterior["factor_median"].to_numpy()).reshape(-1, len(tree.factors))
        _learning(tree, logs, findings)
    _record_factors(tree, logs, findings)
    _record_curves(xr.DataArray(median), xr.DataArray(prior), dispersion, unit, findings)
    findings.add_notes(
        [
            f"Capacity is {tree.design_intensity:g} {unit} times independent lognormal factors. "
            "Their beta_u makes the intervals, and their beta_r the slope of each curve.",
            "The HCLPF is the intensity at which failure is under 5% likely with 95% confidence.",
        ]
    )
    if stand_ins := [factor.name for factor in study.factor if factor.stand_in]:
        findings.warn("stand-in", f"Some inputs of {listing(stand_ins)} are stand-ins.")
    if site:
        median = xr.DataArray(median)
        means = fit or xr.concat(
            [
                risk.lognormal_means(*row, site.total, study.years)
                for row in zip(medians, beta_r, beta_u, strict=True)
            ],
            dispersion["state"],
        )
        risk.assess(median, dispersion, site.total, study.years, findings, means)
        sites.check_by_events(site.events, site.total, median, dispersion, findings)
        sensitivity.tornado(study, tree, float(median.isel(state=0).median()), site, findings)
    comparisons.compare(study, tree, findings)
