"""Build the site's graph, and fit it to whatever evidence there is."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ... import inference
from ...data.results.findings import SAMPLE_DIMS, Findings, some_draws
from ...inference.fitting import criticism
from ...inference.fitting.predictive import log_likelihood
from ...models import triggering, wu
from ...models.marginal import Marginal
from .ground import Ground
from .inputs import Inputs
from .margin import Margin
from .schema import Study

DRAWS = 1000
_CATALOGUE = {"magnitude": (5.9, 8.3), "effective_stress": (10, 200), "blow_count": (2, 40)}
"""About what the published models' case histories span."""


def depth_of(site: Ground, depth: float, csr: Marginal, magnitude: float = 7.5) -> wu.Depth:
    count, fines, stress = site.at(depth)
    assert count is not None
    return wu.Depth(count, csr, stress, fines, magnitude)


def _cross_validate(
    model: pm.Model, posterior: xr.Dataset, cases: dict[str, Any], findings: Findings
) -> None:
    left_out = criticism.leave_one_out(log_likelihood(model, "case_liquefied", posterior))
    right, seen = np.exp(left_out.log_density), cases["liquefied"]
    findings.quantify("brier_score", xr.DataArray(((1 - right) ** 2).mean()))
    findings.groups["case_histories"] = xr.Dataset(
        {name: ("case", values) for name, values in cases.items()}
        | {
            "predicted": ("case", np.where(seen, right, 1 - right)),
            "pareto_k": ("case", left_out.k),
        }
    )
    if unsure := int((left_out.k > criticism.MAX_PARETO_K).sum()):
        message = f"{unsure} case histories sway the fit so much that the Brier score is rough."
        findings.warn("cross-validation", message)


def _check_range(inputs: Inputs, findings: Findings) -> None:
    soils = [inputs.ground.at(depth) for depth in inputs.ground.depths]
    used: dict[str, list[Any]] = {"effective_stress": [stress for _, _, stress in soils]}
    if inputs.ground.layer_counts is None:
        used["blow_count"] = [count.values @ count.weights for count, _, _ in soils if count]
    else:
        used["blow_count"] = [np.median(inputs.ground.layer_counts)]
    used["magnitude"] = [level.magnitude for level in inputs.levels]
    for name, values in used.items():
        seen = inputs.cases[name] if inputs.cases else _CATALOGUE[name]
        if min(values) < min(seen) or max(values) > max(seen):
            findings.warn(
                "beyond-data",
                f"The {name.replace('_', ' ')} runs from {min(values):.3g} to {max(values):.3g}, "
                f"and that of the triggering model's cases only from {min(seen):.3g} to "
                f"{max(seen):.3g}.",
            )


def _check_past(study: Study, findings: Findings) -> None:
    expected = findings.groups["prior_predictive"]["past_liquefied"].mean(SAMPLE_DIMS).to_numpy()
    for at, (event, share) in enumerate(zip(study.past_earthquake, expected, strict=True), 1):
        if (share if event.liquefied else 1 - share) < 0.005:
            findings.warn(
                "prior-conflict",
                f"The outcome of past earthquake {at} was under 0.5% likely by the model, and "
                "moves the answer far. Check its shaking, which is in g, and the soil.",
            )


def margin(study: Study, inputs: Inputs, findings: Findings, progressbar: bool) -> Margin:
    site, rule, catalogue = inputs.ground, study.triggering, study.case_histories
    past = [
        wu.PastEarthquake(event.liquefied, depth_of(site, event.depth, csr, event.magnitude or 7.5))
        for event, csr in zip(study.past_earthquake, inputs.past_csr, strict=True)
    ]
    cases = wu.CaseHistories(**inputs.cases) if inputs.cases else None
    model = wu.liquefaction(
        depth_of(site, site.depths[0], Marginal.weighted(1)),
        rule.model,
        overburden_exponent=rule.overburden_exponent,
        cases=replace(cases, surplus=catalogue.surplus) if cases and catalogue else None,
        blow_counts=site.layer_counts,
        past=past,
        site_share=rule.site_share,
    )
    _check_range(inputs, findings)
    notes = [f"Resistance follows {rule.model}" + (", with fitted coefficients." if cases else ".")]
    if rule.model.startswith("cetin"):
        notes.append("That model takes the fines as 5% at least and 35% at most.")
    if catalogue:
        findings.priors.append(triggering.form_of(rule.model).PRIORS)
        notes.append(
            f"A site that liquefied is taken to be {catalogue.surplus:g} times as likely to be in "
            "the catalogue. The fitted dispersion includes the errors in the cases' own data."
        )
    if site.layer_counts is not None:
        findings.priors.append(wu.BLOW_COUNT_PRIORS)
    if past:
        findings.priors.append(
            f"The site effect is normal, with {rule.site_share:.0%} of the variance of ln crr."
        )
        notes.append(
            "Each past earthquake met a blow count of its own, from the same distribution."
        )
    findings.add_notes(notes)
    if not model.observed_RVs:
        findings.add_notes(["With no evidence to fit, the probabilities have no interval."])
        return Margin(model, {})

    settings = study.sampler.settings(target_accept=0.95)
    fitted = inference.fit(model, random_seed=study.seed, progressbar=progressbar, **settings)
    findings.add_fit(fitted)
    posterior = findings.groups["posterior"]
    if past:
        _check_past(study, findings)
    names = [str(variable.name) for variable in model.free_RVs if variable.name in posterior]
    findings.quantify_all(posterior[names])
    if inputs.cases:
        _cross_validate(model, posterior, inputs.cases, findings)
    return Margin(model, {name: some_draws(posterior[name], DRAWS) for name in names})
