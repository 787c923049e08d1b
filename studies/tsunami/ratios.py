"""Fit the ratios' uncertain parameters, and record what was believed before and after."""

import numpy as np
import pymc as pm
import xarray as xr

from ... import inference
from ...data.results.findings import SAMPLE_DIMS, Findings
from ...inference.fitting.predictive import evaluate
from ...models import chock
from .inputs import Inputs
from .schema import Study


def _describe(name: str, ratio: chock.Ratio) -> str:
    title = name.replace("_", "-").capitalize()
    if not (ratio.cov or ratio.mean_uncertainty):
        return f"{title}: the constant {ratio.mean:.3g}."
    parts = [
        f"{label} {value:.3g}"
        + (f" (uncertain: log standard deviation {spread:g})" if spread else "")
        for label, value, spread in [
            ("mean", ratio.mean, ratio.mean_uncertainty),
            ("COV", ratio.cov, ratio.cov_uncertainty),
        ]
    ]
    return f"{title}: {chock.FAMILIES[name]}, {' and '.join(parts)}."


def _moments(model: pm.Model, names: list[str], draws: xr.Dataset) -> xr.DataArray:
    laws, _ = chock.laws_of(model)
    values = evaluate(model, [value for name in names for value in laws.moments[name]], draws)
    shape = len(names), 2, draws.sizes["chain"], draws.sizes["draw"]
    coords = {"ratio": names, "moment": ["mean", "cov"]}
    return xr.DataArray(np.reshape(values, shape), coords, ("ratio", "moment", *SAMPLE_DIMS))


def _conflicts(before: xr.DataArray, after: xr.DataArray, findings: Findings) -> None:
    old, new = np.log(before.to_numpy()), np.log(after.to_numpy())
    shift = np.abs(new.mean(axis=(2, 3)) - old.mean(axis=(2, 3))) / (old.std(axis=(2, 3)) + 1e-9)
    for ratio, moment in np.argwhere(shift > 3):
        findings.warn(
            "prior-conflict",
            f"The data move the {after['moment'].item(moment)} of {after['ratio'].item(ratio)} "
            "over three standard deviations from its prior. Check that they are ratios of actual "
            "to nominal values, and that the prior suits them.",
        )


def learn(
    study: Study, model: pm.Model, inputs: Inputs, findings: Findings, progressbar: bool
) -> xr.Dataset:
    """Draws of the uncertain parameters: the posterior, or one empty draw if there are none."""
    laws, table = chock.laws_of(model)
    if laws.psi_samples is not None:
        table = {name: ratio for name, ratio in table.items() if name != "psi"}
    findings.priors += [_describe(name, ratio) for name, ratio in table.items()]
    uncertain = [n for n, r in table.items() if r.mean_uncertainty or (r.cov_uncertainty and r.cov)]
    if not uncertain:
        return xr.Dataset(coords={"chain": [0], "draw": [0]})
    epistemic = [
        key for n in uncertain for key in (f"{n}_mean", f"{n}_cov") if key in model.named_vars
    ]
    settings = study.sampler.settings(tune=600)
    findings.add_fit(
        inference.fit(
            model, epistemic=epistemic, random_seed=study.seed, progressbar=progressbar, **settings
        )
    )
    posterior = findings.groups["posterior"]
    after, before = (_moments(model, uncertain, findings.groups[g]) for g in ("posterior", "prior"))
    for moment in ("mean", "cov"):
        findings.quantify(f"ratio_{moment}", after.sel(moment=moment, drop=True))
    flat = before.isel(chain=0).rename(draw="prior_draw")
    findings.groups["ratios"] = xr.Dataset({"updated": after, "initial": flat})
    varied = [name for name in uncertain if table[name].cov]
    _conflicts(before.sel(ratio=varied), after.sel(ratio=varied), findings)
    for name in {"density", "resistance"} & {*uncertain}:
        if (cov := float(after.sel(ratio=name, moment="cov").median())) > chock.WIDEST_NORMAL:
            message = (
                f"{name} is normal in this model, which cannot hold its fitted COV of {cov:.2f}."
            )
            findings.doubt("range", message)
    if "closure" in inputs.measured:
        findings.add_notes(["Measured closure ratios are taken to have a standard error of 0.03."])
    if study.psi.calibrate:
        findings.warn(
            "stand-in",
            "psi is a stand-in: the paper omits it, so a lognormal is fitted to the paper's "
            "probabilities for category II and the refuge, each taken as known to 5%. The "
            "intervals do not cover another shape of psi, or another coast.",
        )
    return posterior
