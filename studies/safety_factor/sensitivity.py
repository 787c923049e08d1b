"""Tables 4 and 5 of the paper: the median failure frequency with one input varied at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from ...data.errors import InputError
from ...data.hazard.curves import Hazard, HazardCurve
from ...data.results.findings import Findings
from ...inference.risk.events import event_failure_rate
from ...inference.risk.integral import failure_rate
from ...models import hirai
from ...models.gutenberg_richter import share_between
from ...models.mechanics import geometry
from ..common.seismic import sources
from ..common.seismic.schema import Seismicity, Source
from ..common.seismic.site import Site
from .factors import by_expression, combined
from .schema import Study

Case = tuple[str, str]
"""The input varied, and how."""


def check(study: Study, tree: hirai.FactorTree) -> None:
    for variation in study.variation:
        if not tree.under(variation.factor, tree.states[0]).any():
            raise InputError(f'"{variation.factor}" is not a factor of the first state.')


def _fragility_cases(study: Study, tree: hirai.FactorTree) -> Iterator[tuple[Case, float, float]]:
    """Each case, with the factor that it puts on the median capacity and its added variance."""
    for stated, factor, applies in zip(study.factor, tree.factors, tree.membership[0], strict=True):
        if not applies:
            continue
        name = factor.name.rpartition("/")[2]
        name = name if sum(f.name.endswith(f"/{name}") for f in tree.factors) == 1 else factor.name
        if spread := np.hypot(factor.beta_r, factor.beta_u):
            yield (f"{name}, median", "16%"), np.exp(-spread), 0
            yield (f"{name}, median", "84%"), np.exp(spread), 0
        if factor.beta_r:
            yield (f"{name}, beta_r", "half"), 1, -0.75 * factor.beta_r**2
            yield (f"{name}, beta_r", "twice"), 1, 3 * factor.beta_r**2
        for expression, median in by_expression(stated).items():
            yield (f"{name}, expression", expression.capitalize()), median / factor.median, 0
    for variation in study.variation:
        stated_median = combined(tree, tree.under(variation.factor, tree.states[0]))[0]
        yield (
            (f"{variation.factor}, other values", variation.label),
            variation.median / stated_median,
            0,
        )


def _one_zone(model: Seismicity, side: float) -> Seismicity:
    """The area sources inside a square about the site, merged into one even zone."""
    zones = [source for source in model.source if source.area and source.b]
    smallest = max(zone.min_magnitude or 0 for zone in zones)
    rates = []
    for zone in zones:
        points, ends = sources.outline(zone, model), (zone.min_magnitude, zone.max_magnitude)
        inside = geometry.share_in_square(points, side)
        rates.append(zone.rate * inside * max(share_between(smallest, ends[1], *ends, zone.b), 0))
    others = [in_km(source, model) for source in model.source if source not in zones]
    if sum(rates):
        chief, half = zones[int(np.argmax(rates))], side / 2
        merged = {
            "area": [[-half, -half], [half, -half], [half, half], [-half, half]],
            "rate": float(sum(rates)),
            "b": float(np.average([zone.b or 1 for zone in zones], weights=rates)),
            "min_magnitude": smallest,
            "max_magnitude": max(
                z.max_magnitude or 0 for z, r in zip(zones, rates, strict=True) if r
            ),
        }
        others.append(chief.model_copy(update=merged))
    return model.model_copy(update={"source": others, "coordinates": "km", "site": [0.0, 0.0]})


def in_km(source: Source, model: Seismicity) -> Source:
    points = sources.outline(source, model).tolist()
    shape = "area" if source.area else "fault" if source.fault else "point"
    return source.model_copy(update={shape: points[0] if shape == "point" else points})


def _source_cases(model: Seismicity) -> Iterator[tuple[Case, Seismicity]]:
    def each(key: str, change: float) -> Seismicity:
        changed = []
        for source in model.source:
            update = {key: getattr(source, key) + change} if source.b else {}
            if source.b and key == "min_magnitude":
                # The smaller earthquakes are added; the larger keep their rates.
                ends = source.min_magnitude, source.max_magnitude
                update["rate"] = source.rate * share_between(update[key], ends[1], *ends, source.b)
            changed.append(source.model_copy(update=update))
        return model.model_copy(update={"source": changed})

    if any(source.b for source in model.source):
        yield ("Minimum magnitude", "-0.5"), each("min_magnitude", -0.5)
        yield ("Maximum magnitude", "+0.2"), each("max_magnitude", 0.2)
        yield ("b-value", "-0.2"), each("b", -0.2)
        yield ("b-value", "+0.2"), each("b", 0.2)
    for scatter in (0.3, 0.5, 0.7):
        yield ("Attenuation scatter", f"{scatter}"), model.model_copy(update={"scatter": scatter})
    for side in (200, 100) if any(source.area and source.b for source in model.source) else ():
        if (merged := _one_zone(model, side)).source:
            yield ("One zone", f"{side} km"), merged


def _mean_curve(hazard: Hazard) -> HazardCurve:
    levels = np.unique(np.concatenate([curve.intensity for curve in hazard.curves]))
    rates = np.exp([curve.log_rate(np.log(levels)) for curve in hazard.curves])
    return replace(hazard.curves[0], intensity=levels, rate=np.array(hazard.weights) @ rates)


def tornado(
    study: Study, tree: hirai.FactorTree, median: float, site: Site, findings: Findings
) -> None:
    """For the first state, about its median capacity and the central hazard."""
    beta, rates = combined(tree, tree.membership[0] > 0)[1], {}
    cases, scales, added = zip(*_fragility_cases(study, tree), strict=True)
    medians = xr.DataArray(median * np.r_[1, scales], dims="case")
    betas = xr.DataArray(np.sqrt(beta**2 + np.r_[0, added]), dims="case")
    if study.seismicity and site.recurrence:
        central = [
            source.model_copy(
                update={"rate": float(np.median(rate)), "b": source.b and float(np.median(b))}
            )
            for source, (rate, b) in zip(
                study.seismicity.source, site.recurrence.values(), strict=True
            )
        ]
        model = study.seismicity.model_copy(update={"source": central})

        def rate_of(varied: Seismicity, count: int) -> np.ndarray:
            exact = {s.name: (np.array([s.rate]), np.array([s.b or 1])) for s in varied.source}
            events = sources.event_set(varied, exact)[0].converted(study.unit)
            return event_failure_rate(events, medians[:count], betas[:count]).to_numpy()

        found = rate_of(model, len(medians))
        rates = {case: rate_of(varied, 1)[0] for case, varied in _source_cases(model)}
    else:
        found = failure_rate(medians, betas, _mean_curve(site.total))["annual_rate"].to_numpy()
        for branch in site.total.curves if len(site.total.curves) > 1 else ():
            rate = float(failure_rate(median, beta, branch)["annual_rate"])
            for case, choose in {
                ("Hazard branch", "least"): min,
                ("Hazard branch", "most"): max,
            }.items():
                rates[case] = choose(rates.get(case, rate), rate)
        findings.add_notes(["The hazard is not from sources, so their inputs cannot be varied."])
    of_hazard = [True] * len(rates) + [False] * len(cases)
    names, values = [*rates, *cases], np.r_[list(rates.values()), found[1:]]
    findings.groups["sensitivity"] = xr.Dataset(
        {
            "annual_rate": ("case", values, {"units": "1/yr"}),
            "input": ("case", [name for name, _ in names]),
            "variation": ("case", [how for _, how in names]),
            "of_hazard": ("case", np.array(of_hazard, int)),
        },
        attrs={"base_rate": float(found[0]), "state": tree.states[0]},
    )
    labels = {"case": [f"{name}: {how}" for name, how in names]}
    findings.quantify("varied_annual_rate", xr.DataArray(values, labels), "1/yr")
