"""The designs, the motions, and the time histories of each design at each intensity."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...data.errors import listing
from ...data.naming import in_words
from ...data.results.findings import Findings
from ...inference.fitting.predictive import function_of
from ...models.mechanics.frame_wall import Family, Storeys
from ...models.pires import analyses, damage, ranges
from ...models.pires.demands import Demands
from ..common import graphs
from .inputs import Inputs
from .schema import Motions, Study
from .variables import Stated

_BATCH = 1000
"""Motions that are held in memory at once."""

Damage = Callable[[Mapping[str, float]], NDArray]
"""From the damage model's parameters to damage by design, intensity, run and storey."""


@dataclass(frozen=True)
class Runs:
    designs: dict[str, Storeys]
    demands: Demands
    damage_at: Damage
    findings: Findings


def _designs(study: Study, inputs: Inputs, findings: Findings) -> dict[str, Storeys]:
    labels = [design.label for design in study.design]
    if inputs.storeys:
        return dict(zip(labels, inputs.storeys, strict=True))
    settings = study.family.model_dump(exclude_none=True)
    area = study.floor_area / settings.get("storeys", Family.storeys)
    family = Family(floor_area=area, **settings)
    made = {design.label: family.design(design.c0 or 0) for design in study.design}
    brittle = [label for label, (_, shear_governs) in made.items() if shear_governs.any()]
    walls = "Bending governs every wall."
    if brittle:
        walls = f"Shear governs some walls of {listing(brittle)}."
    findings.add_notes(
        [
            f"Storey strengths follow the Japanese code's shears for each C0. {walls}",
            f"The family of designs has {in_words(vars(family))}.",
        ]
    )
    return {label: storeys for label, (storeys, _) in made.items()}


def _simulated(
    settings: Motions, stated: Stated, count: int, rng: np.random.Generator
) -> list[analyses.Record]:
    scores = rng.standard_normal((count, 2))
    frequencies = stated.at_scores("frequency", settings.frequency, settings.scatter, scores[:, 0])
    durations = stated.at_scores("duration", settings.duration, settings.scatter, scores[:, 1])
    return analyses.simulated(frequencies, durations, rng)


def _motions(
    settings: Motions, inputs: Inputs, stated: Stated, rng: np.random.Generator, findings: Findings
) -> list[analyses.Record]:
    if inputs.records:
        motions = [analyses.scaled(r.acceleration, r.step, inputs.target) for r in inputs.records]
        note = f"The {len(motions)} records are scaled to each intensity by their PGA."
        if inputs.target:
            note = (
                f"The {len(motions)} records are scaled to the target spectrum at each "
                "intensity's PGA."
            )
    else:
        motions = _simulated(settings, stated, settings.count, rng)
        note = (
            f"{len(motions)} motions are simulated, with a ground frequency that falls as they go "
            "on, and scaled by their PGA."
        )
        for name, unit in (("frequency", "Hz"), ("duration", "s")):
            if name in stated.distributions:
                words = stated.in_words(name)
            else:
                median = getattr(settings, name)
                words = f"Lognormal: median {median:g}, dispersion {settings.scatter:g}"
            findings.priors.append(f"The motions' {name}, in {unit}. {words}.")
    findings.add_notes([note + " The same ones serve every design and intensity."])
    findings.groups["motions"] = analyses.described(motions)
    return motions


def _shaken(
    study: Study,
    stated: Stated,
    designs: dict[str, Storeys],
    intensities: Sequence[float],
    motions: list[analyses.Record],
    chance: dict[str, NDArray],
    findings: Findings,
) -> Demands:
    dispersion, scores = stated.medians.yield_dispersion, chance["strength_chance"]
    factors = stated.at_scores("yield_factor", 1.0, dispersion, scores)
    solver = study.solver.model_dump(exclude_none=True)
    demands, imbalance = analyses.shake(designs, solver, intensities, study.unit, motions, factors)
    if not imbalance <= 0.01:
        findings.doubt("solver", f"The energy balance of a run is out by {imbalance:.1%}.")
    return demands


def _damage_of(
    stated: Stated, designs: dict[str, Storeys], demands: Demands, chance: dict[str, NDArray]
) -> Damage:
    force = np.array([design.yield_force for design in designs.values()])[:, None, None]
    capacity = np.array([design.capacity for design in designs.values()])[:, None, None]
    model = damage.damage_graph(demands.peak, demands.energy, force, capacity, stated.medians)
    factors = stated.among(damage.FACTORS)
    model = graphs.replaced(model, factors, list(damage.FACTORS), damage.FACTORS)
    # A factor that is replaced by a number leaves some chance unused.
    chance = {name: values for name, values in chance.items() if name in model.named_vars}
    function = function_of(model, [model["storey_damage"]], [*chance, *damage.PARAMETERS])
    return lambda parameters: function(
        *chance.values(), *(np.asarray(parameters[name], float) for name in damage.PARAMETERS)
    )[0]


def analyse(study: Study, inputs: Inputs, stated: Stated) -> Runs:
    findings, rng = Findings(), np.random.default_rng([study.seed, 1])
    designs = _designs(study, inputs, findings)
    storeys = len(designs[study.design[0].label].height)
    if settings := study.motions:
        ranges.check_intensities(settings.intensities[-1], study.unit)
        motions = _motions(settings, inputs, stated, rng, findings)
        chance = damage.chances(len(motions), storeys, rng)
        demands = _shaken(study, stated, designs, settings.intensities, motions, chance, findings)
        solver = study.solver.model_dump(exclude_none=True)
        periods = [analyses.period(design, solver) for design in designs.values()]
        findings.quantify("period", xr.DataArray(periods, {"design": list(designs)}), "s")
        note = (
            "The building is a shear model on a fixed base, with no P-delta effect or loss of "
            "strength."
        )
    else:
        demands = inputs.demands
        assert demands is not None
        ranges.check_demands(designs, demands, study.unit)
        chance = damage.chances(demands.made.shape[2], storeys, rng)
        note = "The demands are taken as they stand: the yield factor enters only the damage index."
    findings.add_notes([note])
    demands.can_be_fitted()
    return Runs(designs, demands, _damage_of(stated, designs, demands, chance), findings)


def analyse_afresh(
    study: Study, stated: Stated, label: str, design: Storeys, intensity: float
) -> Runs:
    """One design at one intensity, under many new motions and with new capacities."""
    settings, rng = study.motions, np.random.default_rng([study.seed, 2])
    assert settings is not None
    findings, designs, batches, chances = Findings(), {label: design}, [], []
    for start in range(0, settings.direct_runs, _BATCH):
        count = min(_BATCH, settings.direct_runs - start)
        chances.append(damage.chances(count, len(design.height), rng))
        motions = _simulated(settings, stated, count, rng)
        batches.append(_shaken(study, stated, designs, [intensity], motions, chances[-1], findings))
    demands = Demands.joined(batches)
    chance = {name: np.concatenate([some[name] for some in chances]) for name in chances[0]}
    return Runs(designs, demands, _damage_of(stated, designs, demands, chance), findings)
