"""A fragility study from its settings to its findings."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ... import inference
from ...data.errors import InputError, suggest
from ...data.fragility.links import Link
from ...data.results.findings import Findings
from ..common import curves
from ..common.risk import Fit, Subject
from . import agreement, cautions, comparison, evidence, given, predicted, updating
from .exposure import Exposure
from .schema import Data, Study

if TYPE_CHECKING:
    import pymc as pm


def _fit(
    study: Study,
    start: updating.Start,
    link: Link,
    label: str,
    findings: Findings,
    progressbar: bool,
) -> tuple["pm.Model", xr.Dataset]:
    found = start.evidence
    model = found.graph(start.prior, link)
    # Small models are cheap, so they get the draws that make an interval's ends steady.
    unknowns = len(found.groups or "1") * len(model.coords["parameter"] or ())
    settings = study.sampler.settings(
        draws=int(np.clip(10_000 // unknowns**2, 1000, 10_000)),
        tune=600,
        # One-sided data put a wall in the likelihood, which needs short steps.
        target_accept=0.99 if cautions.any_gap(found) else 0.9,
    )
    fitted = inference.fit(model, random_seed=study.seed, progressbar=progressbar, **settings)
    if link != "probit":
        for name in ("posterior", "prior"):
            fitted[name] = xr.DataTree(fitted.children[name].to_dataset().assign_coords(link=link))
    findings.add_fit(fitted, label)
    return model, fitted.children["posterior"].to_dataset()


def _fitted(
    study: Study, data: Data, exposure: Exposure, findings: Findings, progressbar: bool
) -> None:
    new = evidence.read(data, findings)
    subject = Subject(f'The column "{data.im}"', "data.measure", "data.im_unit")
    exposure = exposure.matched(new.measure, new.unit, subject, findings)
    start, unit, measure = updating.start(
        study.prior, new, exposure.unit, exposure.measure, findings
    )
    if (unit, measure) != (exposure.unit, exposure.measure):
        exposure = exposure.matched(measure, unit, subject, findings)
    found, groups = start.evidence, start.evidence.groups or []
    if study.comparison and (study.comparison.baseline not in groups or len(groups) < 2):
        hint = suggest(study.comparison.baseline, groups, "groups")
        raise InputError(f"The comparison's baseline must be one of two or more groups. {hint}")

    from ...models.fragility.hierarchy import describe_priors
    from . import criticism

    model, posterior = _fit(study, start, data.link, "", findings, progressbar)
    findings.groups["posterior"]["median"].attrs["units"] = unit or ""
    findings.priors += describe_priors(model, unit or "")
    if fixed := start.prior.get("dispersion"):
        findings.priors.append(f"Dispersion: fixed at {fixed:g}.")

    pair, positive = curves.parameters(posterior), found.intensity[found.intensity > 0]
    prior = curves.parameters(findings.groups["prior"])
    curves.record(
        pair, start.belief or prior, (positive.min(), positive.max()), unit, measure, findings
    )
    start.keep(findings)
    findings.groups["fragility"]["data_span"] = found.spans()
    findings.quantify_all(posterior[[k for k in ("intercept", "slope", "sigma") if k in posterior]])
    cautions.about_data(found, bool(fixed), posterior, findings)
    if "earlier" in start.prior and (len(groups) < 2 or "group" in start.prior["earlier"].dims):
        agreement.check_carried(start.prior["earlier"], findings.groups["prior"], findings)
    if study.prior.median or study.prior.file is not None:
        agreement.check_conflict(start.belief or prior, pair, findings)
    findings.groups["damage"] = predicted.compare(found, pair, study.seed, findings)
    answers = findings.groups["fragility"][["dispersion", "median"]]

    def curves_of(draws: xr.Dataset) -> curves.Pair:
        return curves.parameters(draws.assign_coords(link=data.link))

    names = [name for name in curves.PARAMETERS if name in posterior]
    fitted = Fit(model, posterior, names, curves_of, study.seed)
    hazard, risk = exposure.assess(pair, study.years, findings, fitted)
    if risk:
        answers["annual_rate"] = risk["annual_rate"]
        cautions.about_reach(found.spans(), risk, findings)
        if study.comparison:
            comparison.compare(risk, study.comparison, findings)
    criticism.prior_sensitivity(model, posterior, answers, findings)

    def fit(link: Link) -> tuple["pm.Model", xr.Dataset]:
        if link == data.link:
            return model, posterior
        return _fit(study, start, link, link, findings, progressbar)

    if data.compare_links:
        criticism.compare_links(data.link, fit, hazard, findings)


def run(study: Study, findings: Findings, progressbar: bool) -> None:
    exposure = Exposure.read(study.hazard)
    if study.data:
        _fitted(study, study.data, exposure, findings, progressbar)
    elif study.fragility:
        given.run(study, study.fragility, exposure, findings)
