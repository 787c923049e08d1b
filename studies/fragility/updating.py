"""The prior of a fit: weak, stated, from another tool's curves, or from an earlier result.

An earlier fit to the same kind of evidence is carried exactly, by fitting its rows with the new
ones under its own prior. Any other is carried by a distribution fitted to its draws.
"""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ...data.errors import InputError
from ...data.naming import setting
from ...data.results.file import group, record
from ...data.results.findings import SAMPLE_DIMS, Findings, as_draws
from ...data.units import Measure, conversion
from ...inference.risk.curves import MODE
from ..common import curves, stored
from .evidence import Evidence
from .matching import matched
from .schema import Prior

_SAME = {"capacity", "lower_cutoff", "censor", "pooling"}
_KINDS = ("damage", "failures", "demand", "by")


@dataclass(frozen=True)
class Start:
    """All the `evidence` to fit, and the arguments of the `prior` to fit it under.

    `belief` is what was believed before the new data, where the graph's prior is not that.
    `used` has the checksums of all the tables that the posterior will rest on.
    """

    evidence: Evidence
    prior: dict[str, Any]
    used: list[str]
    belief: curves.Pair | None = None

    def keep(self, findings: Findings) -> None:
        """Store what a later update needs."""
        numbers = {key: value for key, value in self.prior.items() if key != "earlier"}
        findings.groups["evidence"] = self.evidence.table().assign_attrs(prior=json.dumps(numbers))
        findings.groups["fragility"].attrs["used"] = json.dumps(self.used)
        if "earlier" in self.prior:
            findings.groups["carried_prior"] = self.prior["earlier"]


def _factor(
    found: stored.Stored, unit: str | None, measure: Measure | None, findings: Findings
) -> float:
    """From the prior's unit to the data's."""
    if measure and found.measure and not measure.agrees_with(found.measure):
        raise InputError(f"{found.name}: is in {found.measure}, and the data are in {measure}.")
    if not (unit and found.unit and measure and measure == found.measure):
        findings.add_notes(
            [
                f"Where they do not say, the data and {found.name} are taken to share their "
                "measure and unit."
            ]
        )
    return conversion(found.unit, unit) if unit and found.unit else 1.0


def _exactly(result: xr.DataTree, new: Evidence, factor: float) -> Start | None:
    """The earlier rows and prior, if the two tables can be fitted as one."""
    if "evidence" not in result.children:
        return None
    before, now = record(result, "study")["data"], new.settings.model_dump(exclude_none=True)
    alike = all(before.get(key) == now.get(key) for key in _SAME)
    if not (alike and all((key in before) == (key in now) for key in _KINDS)):
        return None
    table = group(result, "evidence")
    if (joined := new.joined(table, factor)) is None:
        return None
    prior, states = json.loads(table.attrs["prior"]), joined.curves
    if "median" in prior:
        prior["median"], states = (
            [factor * value for value in prior["median"]],
            len(prior["median"]),
        )
    if "carried_prior" in result.children:
        draws = group(result, "carried_prior")
        prior["earlier"] = draws.assign(
            {k: v * factor for k, v in draws.items() if str(k).endswith("median")}
        )
        states = draws.sizes.get("state", 1)
    # Stated medians belong to the thresholds that they were stated for.
    moved = before.get("thresholds") != now.get("thresholds") and prior.keys() & {
        "median",
        "earlier",
    }
    return Start(joined, prior, []) if states == joined.curves and not moved else None


def _belief(found: stored.Stored, evidence: Evidence, factor: float) -> curves.Pair:
    """The earlier posterior in the data's unit, and a cloud's at the data's thresholds."""
    if not (found.result and (limits := evidence.settings.thresholds)):
        return factor * found.pair[0], found.pair[1]
    draws = group(found.result, "posterior").drop_dims("state")
    logs = xr.DataArray(np.log(limits), {"state": (evidence.states or [])[: len(limits)]})
    median, dispersion = curves.parameters(
        draws.assign(median=np.exp((logs - draws["intercept"]) / draws["slope"]))
    )
    return factor * median, dispersion


def _from_curves(
    found: stored.Stored, stated: Prior, factor: float, findings: Findings
) -> dict[str, Any]:
    """Curves that are exact in their file, with the uncertainty that the user states."""
    if not stated.uncertainty:
        raise InputError(
            f"{found.name}: states no uncertainty. Give that of its medians "
            f"({setting('prior.uncertainty')})."
        )
    if "given" in found.pair[0].coords:
        findings.add_notes(
            [f"As a prior, the curves of {found.name} are lognormal, with no limits."]
        )
    median, dispersion = (values.drop_vars("given", errors="ignore") for values in found.pair)
    dispersion = dispersion.mean("state") if "state" in dispersion.dims else dispersion
    own = stated.model_dump(
        exclude_none=True, include={"dispersion", "dispersion_median", "dispersion_uncertainty"}
    )
    spread = own.setdefault("dispersion_uncertainty", 0.3)
    if "group" not in median.dims:
        own = {"dispersion_median": float(dispersion)} | own
        return own | {
            "median": (factor * np.ravel(median)).tolist(),
            "uncertainty": stated.uncertainty,
        }
    # As with one stated median: half of its variance is shared by the groups.
    rng, coords = np.random.default_rng(0), {"group": found.labels("group")}
    shared = as_draws(rng.standard_normal(4000), {})
    level, scatter = (
        as_draws(z, coords) for z in rng.standard_normal((2, 4000, len(coords["group"])))
    )
    median = factor * median * np.exp(stated.uncertainty * (shared + level) / np.sqrt(2))
    width = own.get("dispersion", own.get("dispersion_median", dispersion))
    width = width * np.exp(spread * ("dispersion" not in own) * scatter)
    return {"earlier": xr.Dataset({"median": median, "dispersion": width})}


def _from_draws(found: stored.Stored, stated: Prior, factor: float, cloud: bool) -> dict[str, Any]:
    """A cloud keeps collapse as a curve of its own. Other evidence takes the combined curves."""
    median, dispersion = curves.thinned(found.pair, 8000)
    noise = np.random.default_rng(0).standard_normal([median.sizes[dim] for dim in SAMPLE_DIMS])
    median = (
        factor * median * xr.DataArray(np.exp((stated.uncertainty or 0) * noise), dims=SAMPLE_DIMS)
    )
    pairs = {"": curves.equivalent(median, dispersion)}
    if cloud and MODE in median.dims:
        pairs = {
            "": (median.isel({MODE: 0}), dispersion.isel({MODE: 0})),
            "collapse_": tuple(
                v.isel({MODE: 1, "state": 0}, drop=True, missing_dims="ignore")
                for v in (median, dispersion)
            ),
        }
    named = {
        prefix + name: values.drop_attrs().drop_vars("link", errors="ignore")
        for prefix, pair in pairs.items()
        for name, values in zip(("median", "dispersion"), pair, strict=True)
    }
    return {"earlier": xr.Dataset(named)}


def start(
    stated: Prior, evidence: Evidence, unit: str | None, measure: Measure | None, findings: Findings
) -> tuple[Start, str | None, Measure | None]:
    """Where the fit starts from, and the unit and measure that the data and the prior come to."""
    own = [evidence.source.sha256]
    if stated.file is None:
        if stated.median and len(stated.median) != evidence.curves:
            raise InputError(
                f"The prior needs one median for each damage state, {evidence.curves} here, and "
                f"has {len(stated.median)} ({setting('prior.median')})."
            )
        return Start(evidence, stated.model_dump(exclude_none=True), own), unit, measure
    found = stored.read(
        stated.file,
        stated.id and [stated.id],
        setting("prior.id"),
        findings,
        evidence.groups,
        measure,
    )
    if "table" in found.pair[0].coords:
        raise InputError(
            f"{found.name}: holds curves that need not be lognormal, so they cannot be this fit's "
            "prior. Add the outcomes to its own study, or export its curve and give that file."
        )
    found.check_unit_is_known(unit, "Convert the data to metres, or give the prior as a table.")
    factor, used = _factor(found, unit, measure, findings), found.used
    unit, measure = unit or found.unit, measure or found.measure
    if own[0] in used:
        findings.warn(
            "data-reused",
            f"{evidence.source.name} was used already for {found.name}. Its rows now count twice, "
            "so the intervals are too narrow.",
        )
    if not (found.uncertain and found.result):
        found, evidence = matched(found, evidence, stated.state, findings)
        findings.priors.append(
            f"The prior is from the curves of {found.name}, with uncertainty {stated.uncertainty}."
        )
        return Start(evidence, _from_curves(found, stated, factor, findings), own), unit, measure

    link = str(found.pair[1].coords.get("link", xr.DataArray("probit")).item())
    if link != evidence.settings.link:
        raise InputError(
            f"{found.name}: was fitted with the {link} link. Use the same ({setting('data.link')})."
        )
    repeated = stated.dispersion and np.allclose(found.pair[1], stated.dispersion)
    if not repeated and (
        stated.dispersion or stated.dispersion_median or stated.dispersion_uncertainty
    ):
        raise InputError(
            f"{found.name}: says what is known of the dispersion. Omit it "
            f"({setting('prior.dispersion')})."
        )
    whole = not (stated.id or stated.state or stated.uncertainty)
    if whole and (exact := _exactly(found.result, evidence, factor)):
        findings.priors.append(
            f"The prior is the posterior of {found.name}, exactly: its rows are fitted with the "
            "new ones, under the priors that it had, which follow."
        )
        belief = _belief(found, exact.evidence, factor)
        return replace(exact, used=used + own, belief=belief), unit, measure
    found, evidence = matched(found, evidence, stated.state, findings)
    wider = (
        f", with a further uncertainty of {stated.uncertainty:g} in the medians"
        if stated.uncertainty
        else ""
    )
    findings.priors.append(
        f"The prior is the posterior of {found.name}{wider}. Each parameter keeps its "
        "distribution, and their ranks keep their correlations. A group or parameter that it "
        "lacks has a weak prior."
    )
    prior = _from_draws(found, stated, factor, bool(evidence.settings.demand))
    evidence = evidence.with_collapse() if "collapse_median" in prior["earlier"] else evidence
    return Start(evidence, prior, used + own), unit, measure
