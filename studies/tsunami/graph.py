"""Build a tsunami study's graph, and fit its ratios to whatever evidence there is."""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import xarray as xr

from ...data.distributions import Distribution
from ...data.errors import InputError
from ...data.results.findings import SAMPLE_DIMS, Findings
from ...inference.fitting.criticism import prior_shift
from ...inference.fitting.predictive import evaluate
from ...models.chock import evidence, graph, ratios
from ..common import graphs
from ..common.options import Options
from .inputs import Inputs
from .schema import Study


@dataclass(frozen=True)
class Graph:
    """`by_moments` has the ratios that are stated by a mean and a COV, and were not replaced."""

    model: pm.Model
    by_moments: dict[str, ratios.Ratio]
    findings: Findings


def _title(name: str) -> str:
    return name.replace("_", "-").capitalize()


def _describe(name: str, ratio: ratios.Ratio, options: Options) -> str:
    if not (ratio.cov or ratio.mean_uncertainty):
        return f"{_title(name)}: the constant {ratio.mean:.3g}."
    parts = []
    for label, value, uncertainty in [
        ("mean", ratio.mean, ratio.mean_uncertainty),
        ("COV", ratio.cov, ratio.cov_uncertainty),
    ]:
        if f"{name}_{label.lower()}" in options.replace:
            parts.append(f"{label} as replaced")
        elif uncertainty:
            parts.append(f"{label} {value:.3g} (uncertain: log standard deviation {uncertainty:g})")
        else:
            parts.append(f"{label} {value:.3g}")
    return f"{_title(name)}: {ratio.family}, {' and '.join(parts)}."


def _stated(study: Study) -> tuple[dict[str, ratios.Ratio], dict[str, Distribution]]:
    """The ratios that the study states by their moments, and those that it states otherwise."""
    paper = ratios.TABLE_2 | {"resistance": ratios.RESISTANCE[study.material]}
    by_moments, tables = {}, {}
    for name, section in {**dict(study.ratios), "psi": study.psi}.items():
        if section and section.stated() and section.by_moments:
            family = (section.family or paper[name].family or "").casefold()
            by_moments[name] = replace(paper[name], **section.stated() | {"family": family})
        elif section and section.stated():
            tables[name] = section
    return by_moments, tables


def build(study: Study, inputs: Inputs, options: Options) -> Graph:
    findings, (by_moments, tables) = Findings(), _stated(study)
    swaps = tables | dict(options.replace)
    for name in inputs.measured.keys() & swaps.keys():
        raise InputError(
            f"Measurements of {name} teach its mean and COV, so it must be stated by those: give "
            "its family, mean and cov in the study."
        )
    calibrate = study.psi.calibrate and "psi" not in swaps
    members = evidence.Members(**inputs.members) if inputs.members else None
    table = ratios.completed(study.material, by_moments, inputs.measured, bool(members), calibrate)
    model = graph.without_evidence("II", table, inputs.psi_samples)
    model = graphs.replaced(
        model, swaps, [*ratios.NAMES, *ratios.uncertain_parameters(model.named_vars)]
    )
    graph.add_evidence(model, table, inputs.measured, members, calibrate)

    others = {*swaps} if inputs.psi_samples is None else {*swaps, "psi"}
    table = {name: ratio for name, ratio in table.items() if name not in others}
    findings.priors += [_describe(name, ratio, options) for name, ratio in table.items()]
    findings.priors += [
        f"{_title(name)}: taken as exactly known. {stated.in_words()}."
        for name, stated in tables.items()
        if name not in options.replace
    ]
    for name in inputs.measured:
        if table[name].family == "uniform":
            error = evidence.UNIFORM_ERROR
            findings.add_notes([f"Measured {name} ratios have a standard error of {error:g}."])
    if calibrate:
        findings.warn(
            "stand-in",
            "psi is a stand-in: the paper omits it, so a lognormal is fitted to the paper's "
            "probabilities for category II and the refuge, each taken as known to 5%. The "
            "intervals do not cover another shape of psi, or another coast.",
        )
    return Graph(model, table, findings)


def _moments(built: Graph, names: list[str], draws: xr.Dataset) -> xr.DataArray:
    tensors = [evidence.moments(built.model, name, built.by_moments[name]) for name in names]
    values = evaluate(built.model, [moment for pair in tensors for moment in pair], draws)
    shape = len(names), 2, draws.sizes["chain"], draws.sizes["draw"]
    coords = {"ratio": names, "moment": ["mean", "cov"]}
    return xr.DataArray(np.reshape(values, shape), coords, ("ratio", "moment", *SAMPLE_DIMS))


def fit(study: Study, built: Graph, options: Options) -> graphs.Fit:
    """With an account of what was believed of each uncertain ratio, before and after."""
    epistemic = ratios.uncertain_parameters(built.model.named_vars)
    fitted = graphs.fit(built.model, study, options, epistemic, tune=600)
    uncertain = [
        name for name in built.by_moments if {f"{name}_mean", f"{name}_cov"} & {*epistemic}
    ]
    if not uncertain:
        return fitted
    findings, after = Findings(), _moments(built, uncertain, fitted.draws)
    before = _moments(built, uncertain, fitted.group("prior")) if fitted.tree else after
    for moment in ("mean", "cov"):
        findings.quantify(f"ratio_{moment}", after.sel(moment=moment, drop=True))
    initial = before.isel(chain=0).rename(draw="prior_draw")
    findings.groups["ratios"] = xr.Dataset({"updated": after, "initial": initial})
    shift = prior_shift(before, after)
    for ratio, moment in np.argwhere(shift.to_numpy() > 3):
        findings.warn(
            "prior-conflict",
            f"The data move the {after['moment'].item(moment)} of {after['ratio'].item(ratio)} "
            "over three standard deviations from its prior. Check that they are ratios of actual "
            "to nominal values, and that the prior suits them.",
        )
    for name in uncertain:
        cov = float(after.sel(ratio=name, moment="cov").median())
        if built.by_moments[name].family == "normal" and cov > ratios.WIDEST_NORMAL:
            message = f"{name} is normal, which cannot hold its fitted COV of {cov:.2f}."
            findings.doubt("range", f"{message} Give it another family.")
    return replace(fitted, findings=Findings.of(fitted.findings, findings))
