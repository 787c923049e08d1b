"""A life-cycle study, from its inputs to its costs."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...data.results.findings import INTERVAL, SAMPLE_DIMS, Findings, as_draws, band
from ...models.mechanics.frame_wall import Storeys
from ..common import risk
from . import damage, economy, plausible, simulation
from .inputs import Demands, Inputs
from .schema import Study

_BATCH = 1000


def _worst(demands: Demands, storeys: NDArray) -> NDArray:
    return np.where(demands.collapsed, np.inf, storeys.max(axis=-1))


def _direct_runs(
    study: Study, design: Storeys, intensity: float, values: damage.Parameters, findings: Findings
) -> NDArray:
    """The building's damage under many fresh motions, with fresh capacities."""
    settings, rng, found = study.motions, np.random.default_rng([study.seed, 2]), []
    assert settings is not None
    for start in range(0, settings.direct_runs, _BATCH):
        count = min(_BATCH, settings.direct_runs - start)
        chance = damage.chances(count, len(design.height), rng)
        motions = simulation.simulated(settings, count, rng)
        demands = simulation.run(study, [design], [intensity], motions, chance, findings)
        found.append(
            _worst(demands, damage.storey_damage(study, [design], demands, chance)(values)).ravel()
        )
    return np.concatenate(found)


def _check_lognormal(
    study: Study,
    designs: list[Storeys],
    demands: Demands,
    damage_at: Callable[[damage.Parameters], NDArray],
    learned: damage.Parameters,
    fitted: damage.Fitted,
    findings: Findings,
) -> None:
    """For the best design, at the intensity whose median damage is nearest the limit of repair."""
    totals = findings.groups["costs"]["total_cost"].isel(hazard=0, discount_rate=0)
    best = int(totals.mean(SAMPLE_DIMS).to_numpy().argmin())
    central = {name: np.median(values) for name, values in learned.items()}
    worst = _worst(demands, damage_at(central))[best]
    medians = [np.median(runs[made]) for runs, made in zip(worst, demands.made[best], strict=True)]
    level = int(np.abs(np.log(np.divide(medians, study.costs.repair_limit))).argmin())
    intensity, runs = float(demands.intensity[level]), worst[level][demands.made[best, level]]
    fresh = bool(study.motions and not study.motions.records and study.motions.direct_runs)
    count = len(runs)
    if fresh:
        runs = _direct_runs(study, designs[best], intensity, central, findings)
    finite = runs[np.isfinite(runs)]
    if len(finite) < 5:
        return
    low, high = np.quantile(finite, [0.02, 1 - max(10 / len(finite), 1e-3) / 2])
    levels = np.geomspace(low, high, 30)
    curve = np.quantile(fitted.only(best, level).exceedance(levels)[:, 0, 0], INTERVAL, axis=0)
    direct = (runs[:, None] > levels).mean(axis=0)
    gap = float(np.abs(curve[1] - direct).max())
    findings.groups["lognormal_check"] = xr.Dataset(
        {"fitted": (("quantile", "damage"), curve), "direct": ("damage", direct)},
        {"quantile": list(INTERVAL), "damage": levels},
        {
            "design": study.design[best].label,
            "intensity": intensity,
            "fitted_runs": count,
            "direct_runs": len(runs),
            "fresh": int(fresh),
            "gap": gap,
        },
    )
    findings.quantify("lognormal_gap", xr.DataArray(gap))
    # Kolmogorov's bound at 1%, for the runs behind the fit.
    if gap > 1.63 / np.sqrt(count):
        findings.warn(
            "poor-fit",
            f"The joint lognormal departs from direct runs by {100 * gap:.0f} percentage points.",
        )


def run(study: Study, inputs: Inputs, findings: Findings, progressbar: bool) -> None:
    designs, rng = (
        simulation.designs(study, inputs, findings),
        np.random.default_rng([study.seed, 1]),
    )
    labels, storeys = [design.label for design in study.design], len(designs[0].height)
    plausible.check_designs(study, designs)
    if study.motions:
        plausible.check_intensities(study, study.motions.intensities[-1])
        motions = simulation.records(study.motions, inputs, rng, findings)
        chance = damage.chances(len(motions), storeys, rng)
        demands = simulation.run(
            study, designs, study.motions.intensities, motions, chance, findings
        )
        periods = [2 * np.pi / simulation.building(study, d).frequencies()[0] for d in designs]
        findings.quantify("period", xr.DataArray(periods, {"design": labels}), "s")
        findings.add_notes(
            [
                "The building is a shear model on a fixed base, with no P-delta effect or loss of "
                "strength."
            ]
        )
    else:
        demands = inputs.demands
        assert demands is not None
        plausible.check_demands(study, designs, demands)
        chance = damage.chances(demands.peak.shape[2], demands.peak.shape[3], rng)
    damage_at = damage.storey_damage(study, designs, demands, chance)
    learned = damage.learn(study, inputs, demands, damage_at({}), findings, progressbar)
    fitted = damage.fit(study, demands, damage_at, learned, findings, progressbar)

    levels = economy.all_levels(study)
    coords = {"design": labels, "intensity": demands.intensity, "level": levels}
    exceedance = as_draws(fitted.exceedance(levels), coords)
    shown = economy.shown_levels(study)
    worst = _worst(
        demands, damage_at({name: np.median(values) for name, values in learned.items()})
    )
    counted = ((worst[..., None] > shown) & demands.made[..., None]).sum(axis=2) / demands.made.sum(
        axis=2
    )[..., None]
    findings.groups["fragility"] = xr.Dataset(
        {
            "posterior_curve": band(exceedance.sel(level=shown)),
            "counted": (("design", "intensity", "level"), counted),
            "collapsed_runs": (("design", "intensity"), demands.collapsed.sum(axis=2)),
        },
        attrs={"unit": study.unit},
    )
    economy.assess(study, exceedance, inputs.hazards, findings)
    for at, (name, hazard) in enumerate(inputs.hazards.items()):
        findings.groups[f"hazard_{at}"] = risk.hazard_group(hazard).assign_attrs(name=name)
    _check_lognormal(study, designs, demands, damage_at, learned, fitted, findings)
