"""Each tower's moments under sampled spectra, drawn forward from its graph."""

import numpy as np
import xarray as xr

from ...data.results.findings import Findings
from ...inference.fitting.predictive import forward
from ...models import fukushima
from . import schema
from .inputs import SECTIONS, Inputs, Samples

_SHOWN = 25


def tower_of(settings: schema.Tower) -> fukushima.Tower:
    body, skirt = (fukushima.Shell(**s.model_dump()) for s in (settings.body, settings.skirt))
    others = settings.model_dump(exclude={"name", *SECTIONS}, exclude_none=True)
    return fukushima.Tower(body, skirt, **others)


def simulate(
    towers: dict[str, fukushima.Tower],
    settings: schema.Spectra,
    inputs: Inputs,
    seed: int,
    findings: Findings,
) -> Samples:
    longest = min(periods[-1] for periods, _ in inputs.spectra.values())
    knots = np.concatenate(
        [np.geomspace(0.02, longest, 50), *(p for p, _ in inputs.spectra.values())]
    )
    periods = np.unique(knots[knots <= longest].round(9).clip(max=longest))
    targets = {name: fukushima.target_at(periods, *pair) for name, pair in inputs.spectra.items()}
    scatter, moments = settings.scatter or fukushima.SCATTER, {}
    draws = xr.Dataset(coords={"chain": [0], "draw": np.arange(settings.samples)})
    for name, tower in towers.items():
        model = fukushima.tower_response(
            tower, periods, targets, scatter=scatter, spectrum_damping=settings.damping
        )
        drawn = forward(model, [model["moment"]], draws, seed)
        assert drawn is not None
        for section in SECTIONS:
            for kind in targets:
                moments[name, section, kind] = (
                    drawn["moment"].sel(section=section, type=kind).to_numpy()[0]
                )

    rng = np.random.default_rng(seed)
    shown = [fukushima.sampled_spectra(periods, t, scatter, _SHOWN, rng) for t in targets.values()]
    findings.groups["spectra"] = xr.Dataset(
        {
            "target": (("type", "period"), list(targets.values())),
            "sampled": (("type", "sample", "period"), shown),
        },
        {"type": list(targets), "period": periods},
        {"scatter": scatter},
    )
    findings.add_notes(
        [
            f"Each type has {settings.samples:,} simulated spectra, lognormal about its target "
            f"({scatter:.3g}) and correlated between periods by Eq. 1. They go from "
            f"{settings.damping:.0%} damping to the tower's by 1.5 / (1 + 10 h).",
            "A tower is an elastic cantilever on a fixed base, with shear deformation. The moments "
            "of its first six modes are combined by the root of the sum of squares.",
        ]
    )
    if settings.stand_in:
        findings.warn("stand-in", "The target spectra are stand-ins, not those of a real site.")
    return moments
