"""Is the model right? How the answer depends on the prior, and on the shape of the curve."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from ...data.fragility.links import LINKS, Link
from ...data.hazard.curves import Hazard
from ...data.naming import setting
from ...data.results.findings import SAMPLE_DIMS, Findings
from ...inference.fitting import criticism
from ...inference.fitting.predictive import log_likelihood, log_prior
from ...inference.risk.curves import FragilityCurves
from ...inference.risk.integral import rate_of_curves
from ...models.fragility.description import stated_priors
from ..common.graphs import Fit

_SENSITIVE, _VERY_SENSITIVE = 0.05, 0.15


def prior_sensitivity(fitted: Fit, answers: xr.Dataset) -> Findings:
    """For draws of the `answers`, of which the last is the one that the report leads with."""
    findings, model = Findings(), fitted.model
    weights = criticism.PowerScaling(log_prior(model, stated_priors(model), fitted.draws))
    table = xr.Dataset()
    for name, draws in answers.data_vars.items():
        cases = draws.isel(chain=0, draw=0, drop=True).reset_coords(drop=True).drop_attrs()
        values = np.log(draws.transpose(*SAMPLE_DIMS, ...).to_numpy().clip(min=1e-300))
        distance, shift = weights.effect(values.reshape(-1, cases.size))
        table[f"{name}_distance"] = cases.copy(data=distance.reshape(cases.shape))
        table[f"{name}_factor"] = cases.copy(data=np.exp(shift).reshape(cases.shape))
    findings.groups["prior_sensitivity"] = table.assign_attrs(sensitive=_SENSITIVE)
    last = list(answers.data_vars)[-1]
    distance, factor = table[f"{last}_distance"], table[f"{last}_factor"]
    findings.quantify("prior_sensitivity", distance)
    if float(distance.max()) > _VERY_SENSITIVE:
        change = float(np.exp(np.abs(np.log(factor)).max())) - 1
        effect = f"moves it by up to {change:.0%}" if change >= 0.02 else "narrows its interval"
        findings.warn(
            "prior-sensitive",
            f"The {str(last).replace('_', ' ')} depends on the prior: giving the prior a quarter "
            f"more weight {effect}. Make sure that you can defend the prior, or gather more data.",
        )
    return findings


def _items(model: pm.Model, posterior: xr.Dataset) -> tuple[NDArray, NDArray]:
    """Log likelihoods of single items by draw, and how many items each stands for."""
    some = posterior.isel(draw=slice(None, None, -(-posterior.sizes["draw"] // 500)))
    if "weight" in model.named_vars:
        weights = model["weight"].get_value()
        return log_likelihood(model, "damage", some) / np.maximum(weights, 1e-300), weights
    if "trials" not in model.named_vars:
        logs = log_likelihood(model, "log_capacity", some)
        return logs, np.ones(logs.shape[1])
    failures, trials = (model[name].get_value() for name in ("observed_failures", "trials"))
    parts, ones = [], np.ones_like(trials)
    for outcome in (ones, 0 * ones):
        pm.set_data({"observed_failures": outcome, "trials": ones}, model)
        parts.append(log_likelihood(model, "failures", some))
    pm.set_data({"observed_failures": failures, "trials": trials}, model)
    return np.hstack(parts), np.r_[failures, trials - failures]


def compare_links(chosen: Link, fits: Mapping[Link, Fit], hazard: Hazard | None) -> Findings:
    """Each link's fit, scored by leaving out one item at a time."""
    findings, scores, answers, unsure, counts = Findings(), [], [], [], np.zeros(0)
    for link in LINKS:
        logs, counts = _items(fits[link].model, fits[link].draws)
        left_out, counts = criticism.leave_one_out(logs[:, counts > 0]), counts[counts > 0]
        scores.append(left_out.log_density)
        unsure.append(counts[left_out.k > criticism.MAX_PARETO_K].sum())
        curves = FragilityCurves.of_draws(fits[link].draws)
        if hazard:
            draws = rate_of_curves(curves.thinned(), hazard, 1)["annual_rate"]
        else:
            draws = curves.summary()["median"]
        answers.append(draws.median(SAMPLE_DIMS).reset_coords(drop=True).drop_attrs())
    totals, errors, plausible = criticism.compare_scores(np.array(scores), counts)
    names = xr.DataArray(list(LINKS), dims="link")
    ratio = xr.concat([answer / answers[LINKS.index(chosen)] for answer in answers], names)
    table = xr.Dataset(
        {
            "elpd": ("link", totals),
            "elpd_difference": ("link", totals - totals.max()),
            "elpd_difference_se": ("link", errors),
            "link_ratio": ratio,
        }
    )
    findings.quantify_all(table)
    subject = "annual rate" if hazard else "median"
    more = {"plausible": ("link", plausible), "unsure": ("link", unsure)}
    findings.groups["links"] = table.assign(more).assign_attrs(chosen=chosen, subject=subject)
    factor = float(np.exp(np.abs(np.log(ratio.isel(link=plausible))).max()))
    if not plausible[LINKS.index(chosen)]:
        best = LINKS[totals.argmax()]
        message = (
            f"The {best} link predicts the data better than {chosen}, and moves the {subject} "
        )
        message += f"by a factor of up to {factor:.2f}. Consider it ({setting('data.link')})."
        findings.warn("link", message)
    elif factor > 1.5:
        findings.warn(
            "link",
            f"The data cannot tell the links apart, yet they move the {subject} by a factor of up "
            f"to {factor:.1f}. The intervals leave that out.",
        )
    return findings
