"""Fragility by type and blind to type, and the risk that each gives."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from ... import inference, models
from ...data.hazard.curves import Hazard
from ...data.hazard.events import ANY_TYPE
from ...data.results.findings import SAMPLE_DIMS, Findings, band
from ...data.units import Measure
from ...inference.risk.integral import branch_of_draws, failure_rate, risk_warnings
from ...models import fukushima
from ...models.fragility.hierarchy import describe_priors
from ..common import curves, risk
from ..common.seismic import site as sites
from . import comparisons, response
from .fits import BLIND, TOTAL, Fitted, mean_risk
from .inputs import SECTIONS, Inputs, Samples
from .schema import Study

_THRESHOLDS = np.r_[np.geomspace(1e-3, 0.1, 15)[:-1], np.linspace(0.1, 0.99, 24)]


def _fit(
    samples: dict[str, NDArray],
    label: str,
    pooling: Any,
    study: Study,
    findings: Findings,
    progressbar: bool,
) -> Fitted:
    groups = np.repeat(list(samples), [len(values) for values in samples.values()])
    model = models.capacities(np.concatenate(list(samples.values())), group=groups, pooling=pooling)
    findings.priors += [f"{label}. {text}" for text in describe_priors(model, "gal")]
    settings = study.sampler.settings(tune=500, target_accept=0.95)
    fitted = inference.fit(model, random_seed=study.seed, progressbar=progressbar, **settings)
    findings.add_fit(fitted, label)
    counts = {name: len(values) for name, values in samples.items()}
    return Fitted(model, fitted.children["posterior"].to_dataset(), counts)


def _fragility(
    study: Study, capacities: Samples, types: list[str], findings: Findings, progressbar: bool
) -> tuple[xr.Dataset, list[Fitted], Fitted | None]:
    """The curves, the fit by type of each tower and section in turn, and any fit blind to type."""
    towers = [tower.name for tower in study.tower]
    places = {
        f"{tower}, {section}": (tower, section) for tower, section in product(towers, SECTIONS)
    }
    own = all((*place, ANY_TYPE) in capacities for place in places.values())
    blind = None
    if own:
        samples = {label: capacities[*place, ANY_TYPE] for label, place in places.items()}
        blind = _fit(samples, BLIND, "none", study, findings, progressbar)
    parts, fits = [], []
    for label, place in places.items():
        by_type = {kind: capacities[*place, kind] for kind in types}
        fits.append(_fit(by_type, label, study.pooling, study, findings, progressbar))
        typed = fits[-1].curves()
        whole = blind.curves().sel(group=label, drop=True) if blind else fits[-1].mixed(typed)
        both = xr.concat([typed, whole.expand_dims(group=[BLIND])], "group")
        parts.append(both.expand_dims(tower=[place[0]], section=[place[1]]))
    table: Any = xr.combine_nested(
        [parts[at : at + 2] for at in range(0, len(parts), 2)], ["tower", "section"]
    )
    findings.add_notes(
        [
            "Capacity is the PGA at which a section's moment reaches its buckling moment (Eq. 3). "
            "Strength and damping are taken as exact, and each section is assessed alone.",
            f"Capacities are lognormal, {'partially' if study.pooling == 'partial' else 'not'} "
            "pooled across types. "
            "The type-blind curve is "
            + ("fitted to the case called all." if own else "that of all types' samples together."),
        ]
    )
    return (
        table.rename(group="type").transpose(*SAMPLE_DIMS, "tower", "section", "type"),
        fits,
        blind,
    )


def _exceedance(fragility: xr.Dataset, hazard: Hazard) -> xr.DataArray:
    """Eq. 4 and 5: the annual rate of events whose failure probability passes each threshold.

    An event passes it when its shaking passes the fragility's quantile, so the sum over events is
    their hazard curve there.
    """
    z = xr.DataArray(special.ndtri(_THRESHOLDS), {"threshold": _THRESHOLDS})
    levels = xr.DataArray(np.log(fragility["median"])) + fragility["dispersion"] * z
    levels = levels.transpose(*SAMPLE_DIMS, ...)
    flat = levels.to_numpy().reshape(levels.sizes["chain"] * levels.sizes["draw"], -1)
    branch, rates = branch_of_draws(hazard.weights, len(flat)), np.empty_like(flat)
    for at, curve in enumerate(hazard.curves):
        start = np.log(curve.intensity[0])
        rates[branch == at] = np.exp(curve.log_rate(np.maximum(flat[branch == at], start)))
    return levels.copy(data=rates.reshape(levels.shape))


def _assess(
    study: Study, fragility: xr.Dataset, means: xr.Dataset, site: sites.Site, findings: Findings
) -> None:
    parts, gaps = {}, [0.0]
    blind = fragility.sel(type=BLIND, drop=True)
    for name, hazard in site.by_type.items():
        own = fragility.sel(type=name, drop=True)
        both = xr.concat([own, blind], xr.DataArray([name, BLIND], dims="curve"))
        found = failure_rate(both["median"], both["dispersion"], hazard, years=study.years)
        for notice in risk_warnings(found):
            findings.warn(notice.code, f"For {name} earthquakes: {notice.message}")
        parts[name] = xr.Dataset(
            {"rate": found["annual_rate"], "exceeded": _exceedance(both, hazard)}
        ).drop_vars("curve")
        events = site.events and site.events.only(site.events.type == name)
        gaps.append(
            sites.check_by_events(events, hazard, own["median"], own["dispersion"], findings)
        )
    by_type = xr.concat(list(parts.values()), xr.DataArray(list(parts), dims="type"))
    sums = by_type.sum("type").rename(curve="type").assign_coords(type=[TOTAL, BLIND])
    table = xr.concat([by_type.isel(curve=0), sums], "type").transpose(
        *SAMPLE_DIMS, "tower", "section", "type", ...
    )
    rate = table["rate"].assign_attrs(units="1/yr")
    result = xr.Dataset(
        {"annual_rate": rate, "risk_curve": band(table["exceeded"])}, attrs={"years": study.years}
    )
    result["failure_probability"] = -np.expm1(-study.years * rate.drop_attrs())
    result["type_blind_ratio"] = (
        rate.sel(type=BLIND, drop=True) / rate.sel(type=TOTAL, drop=True)
    ).drop_attrs()
    findings.groups["risk"] = result
    findings.quantify("annual_rate", rate, "1/yr", means["annual_rate"])
    for name in ("failure_probability", "type_blind_ratio"):
        findings.quantify(name, result[name], "", means.get(name))
    risk.note_assumptions(site.total, study.years, findings)
    if site.events:
        findings.add_notes(
            [f"Summing failures event by event changes the rates by {max(gaps):.2%} at most."]
        )


def run(
    study: Study, inputs: Inputs, site: sites.Site | None, findings: Findings, progressbar: bool
) -> None:
    towers = {settings.name: response.tower_of(settings) for settings in study.tower}
    moments, intensity = (
        inputs.moments,
        study.moments.intensity if study.moments else fukushima.REFERENCE_PGA,
    )
    if study.spectra:
        moments = response.simulate(towers, study.spectra, inputs, study.seed, findings)
    if study.seismicity:
        site = sites.of_sources(study, findings, progressbar)
    site = site and sites.matched(site, Measure("PGA"), "gal", findings)

    strength = xr.DataArray(
        [t.buckling_moments for t in towers.values()],
        {"tower": list(towers), "section": list(SECTIONS)},
    )
    findings.quantify("buckling_moment", strength, "kN m")
    findings.quantify(
        "period",
        xr.DataArray([t.modes().periods[0] for t in towers.values()], {"tower": list(towers)}),
        "s",
    )
    capacities = {
        key: fukushima.capacity(float(strength.loc[key[:2]]), values, intensity)
        for key, values in moments.items()
    }
    fragility, fits, blind = _fragility(study, capacities, inputs.types, findings, progressbar)
    fragility["median"].attrs["units"] = "gal"
    findings.groups["posterior"] = fragility
    findings.quantify("median", fragility["median"], "gal")
    findings.quantify("dispersion", fragility["dispersion"])
    # Eq. 3 is its own inverse: it also takes a capacity to its moment.
    moment = fukushima.capacity(strength, fragility["median"].drop_attrs())
    findings.quantify("median_moment", moment, "kN m")
    middle = fragility["median"].median(SAMPLE_DIMS)
    grid = np.geomspace(float(middle.min()) / 6, float(middle.max()) * 6, 100)
    bands = curves.bands((fragility["median"], fragility["dispersion"]), grid)
    findings.groups["fragility"] = xr.Dataset({"posterior_curve": bands})
    if site:
        _assess(study, fragility, mean_risk(study, fits, blind, site, findings), site, findings)
    comparisons.compare(
        study,
        towers,
        moment.median(SAMPLE_DIMS),
        fragility["dispersion"].median(SAMPLE_DIMS),
        findings,
    )
