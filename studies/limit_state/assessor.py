"""The steps from any graph to findings. A study file and `studies.assess` both take them."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy import special

from ... import inference
from ...data.hazard.curves import Hazard
from ...data.results.findings import SAMPLE_DIMS, Findings, band
from ...inference import compat
from ...inference.graphs import description, variables
from ...inference.reliability.drivers import drivers
from ...inference.reliability.estimate import Estimate
from ...inference.reliability.problem import Problem, settings_of
from ..common import risk

_CURVE = ["probit", "median", "dispersion"]


@dataclass(frozen=True)
class Question:
    model: pm.Model
    g: str
    epistemic: Sequence[str]
    intensity: str | None
    hazard: Hazard | None
    years: float
    target_cov: float
    seed: int


@contextmanager
def warnings_as_findings(findings: Findings) -> Iterator[None]:
    """What the engines would tell a programmer, they tell the report's reader."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.filterwarnings("always", category=UserWarning, module="fragilis|__main__")
        yield
    for warning in caught:
        findings.warn("model", str(warning.message))


class Assessor:
    """Call `fit`, or `use` a posterior; then `answer` and `describe`."""

    def __init__(self, question: Question, findings: Findings) -> None:
        self.question, self.findings = question, findings
        self.posterior: Any = None
        self._problem: Problem | None = None
        self._settings = settings_of("auto", question.target_cov, question.seed, None)

    def fit(self, settings: Mapping[str, Any], progressbar: bool) -> None:
        """Fit the model, if it has evidence."""
        model, seed = self.question.model, self.question.seed
        if model.observed_RVs or model.potentials:
            options = {"epistemic": self.question.epistemic, "progressbar": progressbar, **settings}
            self.use(inference.fit(model, random_seed=seed, **options))

    def use(self, posterior: Any) -> None:
        self.posterior = posterior
        if isinstance(posterior, xr.DataTree) and "diagnostics" in posterior.children:
            self.findings.add_fit(posterior)
            self.findings.add_notes(
                filter(None, [posterior["diagnostics"].attrs.get("likelihoods")])
            )
        elif hasattr(posterior, "groups") and "posterior" in (
            groups := compat.groups_of(posterior)
        ):
            self.findings.groups["posterior"] = groups["posterior"].drop_attrs()

    @property
    def problem(self) -> Problem:
        if self._problem is None:
            own = self.question
            self._problem = Problem(own.model, own.g, own.seed, self.posterior, own.epistemic)
        return self._problem

    def check_can_vary(self, name: str) -> None:
        self.problem.varied(name)

    def _doubt(self, reason: str, where: str = "") -> None:
        """A fit's own fault has been told already."""
        for told in self.problem.held.reasons if self.problem.held else ():
            if any(doubt.code == "sampler" for doubt in self.findings.doubts):
                reason = reason.replace(told, "")
        if reason.strip():
            self.findings.doubt("reliability", where + reason.strip())

    def _annual_risk(self) -> xr.Dataset:
        own = self.question
        assert own.intensity is not None
        assert own.hazard is not None
        return inference.annual_risk(
            own.model,
            own.g,
            intensity=own.intensity,
            hazard=own.hazard,
            posterior=self.posterior,
            epistemic=own.epistemic,
            years=own.years,
            target_cov=own.target_cov,
            random_seed=own.seed,
        )

    def _record_risk(self, found: xr.Dataset, hazard: Hazard) -> None:
        findings, unit = self.findings, hazard.unit or ""
        self._doubt(found.attrs["reason"])
        means = xr.Dataset({name: found[f"mean_{name}"] for name in risk.MEANS})
        by_draw = found.drop_dims(["intensity", "node"]).drop_vars(_CURVE, errors="ignore")
        risk.record(by_draw, means, hazard, findings)
        curves = found[_CURVE].drop_attrs(deep=False)
        curves["posterior_curve"] = band(found["fragility"])
        findings.groups["fragility"] = curves.assign_attrs(
            measure=str(hazard.measure or ""), unit=unit, name=self.question.intensity
        )
        findings.quantify("median", found["median"], unit)
        findings.quantify("dispersion", found["dispersion"])
        findings.add_notes([found.attrs["method"]])

    def _record_methods(self, mean: Estimate, data: Mapping[str, Any]) -> None:
        """The answer, what it was checked against, and what drives it."""
        rows = [mean, *mean.cross_checks]
        driving = drivers(self.problem, data, self.question.seed)
        if mean.method == "monte-carlo" and not mean.bound and self.problem.functions:
            other = self.problem.without_drawn(self.question.seed)
            check = other.mean_only(replace(self._settings, method="importance"), data)
            rows += [] if check.bound or check.method == mean.method else [check]
        if driving is not None:
            self.findings.groups["drivers"] = driving
            if "form_probability" in driving.attrs and mean.method != "form":
                rows.append(Estimate("form", driving.attrs["form_probability"], np.nan))
        self.findings.groups["methods"] = xr.Dataset(
            {
                "probability": ("method", [row.pf for row in rows]),
                "cov": ("method", [row.cov for row in rows]),
            },
            {"method": [row.method for row in rows]},
            {"is_bound": int(mean.bound)},
        )
        if self.question.intensity:
            self.findings.groups["methods"].attrs["intensity"] = float(
                data[self.question.intensity]
            )

    def answer(self) -> None:
        """The failure probability, and any risk with a closer look at its chief intensity."""
        own, data, prefix = self.question, {}, ""
        if own.hazard and own.intensity:
            found = self._annual_risk()
            self._record_risk(found, own.hazard)
            edges = found["intensity_bin"].to_numpy()
            peak = int(found["contribution"].to_numpy()[:-1].argmax())
            level = float(f"{np.sqrt(edges[peak] * edges[peak + 1]):.3g}")
            data, prefix = {own.intensity: np.array(level)}, "conditional_"
        table, mean = self.problem.solved(self._settings, None, data)
        self._doubt(table.attrs["reason"])
        name = "conditional_probability" if prefix else "failure_probability"
        self.findings.quantify(name, table["pf"], mean=xr.DataArray(mean.pf))
        # The index of the mean probability, since the mean of indices is no use in a decision.
        overall = xr.DataArray(-special.ndtri(mean.pf))
        self.findings.quantify(
            f"{prefix}reliability_index", table["reliability_index"], mean=overall
        )
        self.findings.groups["probability"] = table
        self._record_methods(mean, data)

    def describe(self, stated: Mapping[str, str]) -> None:
        """The graph and its variables. What is `stated` of one replaces PyMC's own account."""
        own, held = self.question, self.problem.held
        nodes = description.nodes(
            own.model, own.g, [*own.epistemic, *(held.fitted if held else ())]
        )
        words = {own.intensity: "The hazard's intensity", **stated}
        for node in nodes:
            node["distribution"] = words.get(node["name"], node["distribution"])
        self.findings.groups["graph"] = xr.Dataset(attrs={"nodes": json.dumps(nodes)})
        stages: dict[str, xr.Dataset | None] = {"prior": None}
        if held and held.fitted:
            stages["posterior"] = held.whole[held.fitted].transpose(*SAMPLE_DIMS, ...)
        names = [n["name"] for n in nodes if n["role"] in ("uncertain", "chance", "derived")]
        if own.intensity:
            varying = variables.named(own.model, own.intensity)
            names = [name for name in names if not variables.depends_on(own.model[name], varying)]
        table = description.summaries(own.model, names, stages)
        self.findings.groups["variables"] = table
        if "posterior" in stages and "summary" in table:
            after = table["summary"].sel(stage="posterior", drop=True).drop_vars("owner")
            after = after.sel(statistic=["lower", "median", "upper", "mean"])
            labelled = after.assign_coords(statistic=["lower", "value", "upper", "mean"])
            self.findings.add_summaries("updated_value", labelled.rename(entry="variable"))
        self.findings.add_notes([f"Failure is {own.g} at or below 0."])

    def probability_at(self, name: str, value: float, matters: bool = True) -> float:
        """The mean failure probability with one constant at another value."""
        if self.question.hazard is None:
            mean = self.problem.mean_only(self._settings, {name: np.array(value)})
            probability, reason = mean.pf, " ".join(mean.reasons)
        else:
            constant = self.question.model[name]
            stated = constant.get_value()
            constant.set_value(np.array(value))
            try:
                found = self._annual_risk()
            finally:
                constant.set_value(stated)
            probability, reason = float(found["mean_failure_probability"]), found.attrs["reason"]
        if matters:
            self._doubt(reason, f"At {name} = {value:.4g}: ")
        return probability
