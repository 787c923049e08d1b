"""The designs, the motions, and the time histories of each design at each intensity."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...data.errors import listing
from ...data.naming import in_words
from ...data.results.findings import Findings
from ...data.units import GRAVITY, conversion
from ...models.mechanics import frame_wall, shaking, shear_building
from .damage import settings_of
from .inputs import Demands, Inputs
from .schema import Motions, Study

Record = tuple[NDArray, float]
"""Accelerations for an intensity of 1 m/s2, and their step."""


def designs(study: Study, inputs: Inputs, findings: Findings) -> list[frame_wall.Storeys]:
    if inputs.storeys:
        return [frame_wall.Storeys(**columns) for columns in inputs.storeys]
    settings = study.family.model_dump(exclude_none=True)
    area = study.floor_area / settings.get("storeys", frame_wall.Family.storeys)
    family = frame_wall.Family(floor_area=area, **settings)
    made = [family.design(design.c0 or 0) for design in study.design]
    brittle = [
        design.label for design, (_, shear) in zip(study.design, made, strict=True) if shear.any()
    ]
    findings.add_notes(
        [
            "Storey strengths follow the Japanese code's shears for each C0. "
            + (
                f"Shear governs some walls of {listing(brittle)}."
                if brittle
                else "Bending governs every wall."
            ),
            f"The family of designs has {in_words(vars(family))}.",
        ]
    )
    return [storeys for storeys, _ in made]


def building(study: Study, storeys: frame_wall.Storeys) -> shear_building.Building:
    backbone = {key: v for key, v in vars(storeys).items() if key not in ("weight", "capacity")}
    settings = study.solver.model_dump(exclude_none=True)
    return shear_building.Building(mass=storeys.weight / GRAVITY, **backbone, **settings)


def simulated(settings: Motions, count: int, rng: np.random.Generator) -> list[Record]:
    """Motions whose ground frequency and duration are lognormal."""
    factors = np.exp(settings.scatter * rng.standard_normal((count, 2)))
    return [
        (
            shaking.simulate(rng, settings.frequency * f, settings.duration * d),
            shaking.SIMULATED_STEP,
        )
        for f, d in factors
    ]


def records(
    settings: Motions, inputs: Inputs, rng: np.random.Generator, findings: Findings
) -> list[Record]:
    found = [(r.acceleration / np.abs(r.acceleration).max(), r.step) for r in inputs.records]
    note = f"The {len(found)} records are scaled to each intensity by their PGA."
    if target := inputs.target:
        found = [(a * shaking.factor_to_spectrum(a, step, *target), step) for a, step in found]
        note = (
            f"The {len(found)} records are scaled to the target spectrum at each intensity's PGA."
        )
    if not found:
        found = simulated(settings, settings.count, rng)
        note = (
            f"{len(found)} motions are simulated, with a ground frequency of about "
            f"{settings.frequency:g} Hz that falls as they go on, and scaled by their PGA."
        )
    findings.add_notes([note + " The same ones serve every design and intensity."])
    periods, some = np.geomspace(0.05, 4, 30), found[:30]
    measured = [shaking.measures(*record) for record in found]
    findings.groups["motions"] = xr.Dataset(
        {
            "example": ("time", found[0][0]),
            "spectrum": (
                ("shown", "period"),
                [shaking.response_spectrum(*r, periods) for r in some],
            ),
            **{key: ("run", [entry[key] for entry in measured]) for key in measured[0]},
        },
        {"time": found[0][1] * np.arange(len(found[0][0])), "period": periods},
        {"scaled_to": "1 m/s2"},
    )
    return found


def run(
    study: Study,
    storeys: list[frame_wall.Storeys],
    intensities: list[float],
    motions: list[Record],
    chance: dict[str, NDArray],
    findings: Findings,
) -> Demands:
    """Every design under every motion at every intensity, each run with its own strength."""
    factor = conversion(study.unit, "m/s2")
    strength = np.exp(settings_of(study).yield_dispersion * chance["strength_chance"])
    buildings = [building(study, design) for design in storeys]
    cases: list[shear_building.Case] = [
        (b, x * factor, strength) for b in buildings for x in intensities
    ]
    found, count = shear_building.respond_to_all(motions, cases), len(intensities)
    responses = [found[start : start + count] for start in range(0, len(found), count)]
    peak, energy, collapsed, imbalance = (
        np.array([[getattr(response, key) for response in row] for row in responses])
        for key in ("peak", "energy", "collapsed", "imbalance")
    )
    if (worst := np.abs(imbalance[~collapsed]).max(initial=0)) > 0.01 or np.isnan(worst):
        findings.doubt("solver", f"The energy balance of a run is out by {worst:.1%}.")
    peak[collapsed], energy[collapsed] = 1.0, 0.0
    return Demands(np.array(intensities), peak, energy, np.ones_like(collapsed), collapsed)
