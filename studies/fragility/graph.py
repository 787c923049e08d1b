"""Build the graph that suits a table of evidence, and fit it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ... import models
from ...data.errors import InputError
from ...data.fragility.links import LINKS, Link
from ...data.results.findings import Findings
from ...inference.graphs.replacement import is_distribution, quantiles
from ..common import graphs
from ..common.options import Options
from . import cautions
from .evidence import Evidence
from .inputs import Inputs
from .schema import Study


def priors(study: Study, inputs: Inputs, options: Options) -> models.FragilityPrior:
    """What the study states, with any distribution tables and replacements in its place."""
    swaps, stated = study.prior.tables() | dict(options.replace), dict(inputs.start.prior)
    graphs.check_names(swaps, ["median", "dispersion"])
    if swaps and study.prior.file is not None:
        raise InputError("The prior comes from `prior.file`, so it cannot be replaced.")
    for name, swap in swaps.items():
        stated.pop(name, None)
        if name == "dispersion" and isinstance(swap, float):
            stated[name] = swap
            continue
        prior = stated[f"{name}_prior"] = graphs.as_tensor(swap)
        if not (is_distribution(prior) and prior.dtype.startswith("float")):
            raise InputError(f"The prior of the {name} must be a continuous distribution.")
        if not quantiles(prior, np.array([-5.0]))[0] > 0:
            raise InputError(f"The {name} must be positive. Give its prior a lower bound above 0.")
    if "median" in swaps:
        stated.pop("uncertainty", None)
    return models.FragilityPrior(**stated)


def build(evidence: Evidence, prior: models.FragilityPrior, link: Link) -> pm.Model:
    data, intensity = evidence.settings, evidence.intensity
    common: dict[str, Any] = {"group": evidence.group, "pooling": data.pooling, "prior": prior}
    common["intensity_sd"] = evidence.sd
    if evidence.demand is not None:
        common |= {"lower_cutoff": data.lower_cutoff, "censor": data.censor}
        return models.cloud(intensity, evidence.demand, data.thresholds or [], **common)
    if data.capacity:
        return models.capacities(intensity, evidence.reached[:, 0], link=link, **common)
    if data.failures:
        return models.stripes(
            intensity, evidence.reached[:, 0], evidence.trials, link=link, **common
        )
    damage = evidence.reached.sum(axis=1)
    return models.damage_states(intensity, damage, states=evidence.states, link=link, **common)


def _fit(
    study: Study, inputs: Inputs, prior: models.FragilityPrior, link: Link, options: Options
) -> graphs.Fit:
    """The draws carry their link and their unit. Another link than the chosen one is a label."""
    evidence = inputs.start.evidence
    model, label = build(evidence, prior, link), "" if link == evidence.settings.link else link
    # Small models are cheap, so they get the draws that make an interval's ends steady.
    columns = len(model.coords["parameter"] or ()) + (prior.dispersion_prior is not None)
    unknowns = len(evidence.groups or "1") * columns
    fitted = graphs.fit(
        model,
        study,
        options,
        draws=int(np.clip(10_000 // unknowns**2, 1000, 10_000)),
        tune=600,
        # One-sided data put a wall in the likelihood, which needs short steps.
        target_accept=0.99 if cautions.any_gap(evidence) else 0.9,
    )
    tree, findings = fitted.tree, Findings()
    assert tree is not None
    for name in ("posterior", "prior") if link != "probit" else ():
        tree[name] = xr.DataTree(fitted.group(name).assign_coords(link=link))
    tree["posterior"]["median"].attrs["units"] = inputs.unit or ""
    findings.add_fit(tree, label)
    return replace(fitted, draws=fitted.group("posterior"), findings=findings)


def fit(
    study: Study, inputs: Inputs, prior: models.FragilityPrior, options: Options
) -> dict[Link, graphs.Fit]:
    """The fit of the chosen link, and then of any that it is compared with."""
    data = inputs.start.evidence.settings
    links: list[Link] = [data.link]
    if data.compare_links:
        links.extend(LINKS)
    fits: dict[Link, graphs.Fit] = {}
    for link in links:
        if link not in fits:
            fits[link] = _fit(study, inputs, prior, link, options)
    return fits
