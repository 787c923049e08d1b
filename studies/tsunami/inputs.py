"""Read a tsunami study's files, and build its graph."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ...data.errors import InputError
from ...data.hazard.curves import Hazard
from ...data.results.findings import Findings
from ...data.tables import evidence
from ...data.units import Measure
from ..common import risk
from . import schema

if TYPE_CHECKING:
    import pymc as pm

DESIGN_RETURN_PERIOD = 2475


@dataclass(frozen=True)
class Site:
    name: str
    hazard: Hazard
    design_depth: float


@dataclass(frozen=True)
class Inputs:
    sites: list[Site]
    psi_samples: NDArray | None
    measured: dict[str, NDArray]
    members: dict[str, Any] | None


def _design_depth(hazard: Hazard, name: str) -> float:
    """The depth that the mean hazard gives the design return period."""

    def excess(log_depth: float) -> float:
        rates = [np.exp(curve.log_rate(np.array(log_depth))) for curve in hazard.curves]
        return float(np.dot(hazard.weights, rates) * DESIGN_RETURN_PERIOD - 1)

    low = np.log(max(curve.intensity[0] for curve in hazard.curves))
    high = np.log(min(curve.intensity[-1] for curve in hazard.curves))
    if not excess(low) >= -1e-9 or not excess(high) <= 1e-9:
        raise InputError(
            f'The hazard of site "{name}" does not reach a return period of '
            f"{DESIGN_RETURN_PERIOD} years. Extend the curve, or give the site a design_depth."
        )
    root: Any = optimize.brentq(excess, low - 1e-6, high + 1e-6)
    return float(np.exp(root))


def _site(settings: schema.Site, findings: Findings) -> Site:
    hazard = settings.read()
    if hazard.measure and hazard.measure != Measure("depth"):
        raise InputError(f'The hazard of site "{settings.name}" is in {hazard.measure}, not depth.')
    if hazard.measure is None:
        message = f'The hazard of site "{settings.name}" is taken as depth; its file does not say.'
        findings.warn("measure", message)
    hazard = replace(hazard, measure=Measure("depth"))
    if hazard.unit:
        Measure("depth").check_unit(hazard.unit)
    risk.record_source(hazard, findings)
    return Site(
        settings.name, hazard, settings.design_depth or _design_depth(hazard, settings.name)
    )


def _members(settings: schema.Members, findings: Findings) -> dict[str, Any]:
    table = settings.table(settings.file, [settings.depth_ratio, settings.failed], findings)
    depth, failed = evidence.intensities(table, settings.depth_ratio), table.flags(settings.failed)
    table.require((depth > 0) | ~failed, settings.depth_ratio, "is the depth of a failed member.")
    measured = settings.depth == "measured"
    findings.add_notes(
        [
            f"{failed.sum():,} of {len(depth):,} members failed. Each is independent, with "
            "its own ratios, at a depth that "
            + ("is exact." if measured else "has the hazard analysis's scatter.")
        ]
    )
    if failed.all() or not failed.any():
        message = (
            f"{'Every' if failed.all() else 'No'} member failed, so the members bound the ratios "
            "from one side only, and the prior carries the rest of the answer."
        )
        findings.warn("prior-dominates", message)
    importance = table.positive(settings.importance) if settings.importance else 1.0
    return {"depth_ratio": depth, "failed": failed, "importance": importance, "measured": measured}


def read(study: schema.Study, findings: Findings) -> Inputs:
    """Check every file, before anything slow begins."""
    psi, samples, measured = study.psi, None, {}
    if psi.column:
        samples = psi.table(psi.file, [psi.column], findings).positive(psi.column)
        findings.add_notes([f"psi is drawn from {len(samples):,} given samples, taken as exact."])
        if len(samples) < 200:
            message = (
                f"psi has only {len(samples)} samples and never exceeds the largest, but failure "
                "comes from its upper tail. Give them as measurements, to fit a lognormal."
            )
            findings.warn("few-samples", message)
    for entry in study.measured:
        values = entry.table(entry.file, [entry.column], findings).positive(entry.column)
        measured[entry.ratio] = np.r_[measured.get(entry.ratio, []), values]
    findings.add_notes(
        f"{len(v):,} measurements of {name} are used." for name, v in measured.items()
    )
    members = _members(study.members, findings) if study.members else None
    return Inputs([_site(site, findings) for site in study.site], samples, measured, members)


def graph(study: schema.Study, inputs: Inputs) -> "pm.Model":
    from ...models import chock

    paper = chock.TABLE_2 | {"resistance": chock.RESISTANCE[study.material]}
    sections = {**dict(study.ratios), "psi": study.psi}
    return chock.tsunami(
        material=study.material,
        ratios={
            n: replace(paper[n], **s.stated()) for n, s in sections.items() if s and s.stated()
        },
        psi_samples=inputs.psi_samples,
        calibrate_psi=study.psi.calibrate,
        measured=inputs.measured,
        members=chock.Members(**inputs.members) if inputs.members else None,
    )
