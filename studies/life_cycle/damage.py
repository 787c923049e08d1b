"""From demands to the probability of passing each damage level, draw by draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from ... import inference, models
from ...data.errors import InputError
from ...data.results.findings import Findings, some_draws
from ...inference.fitting.predictive import function_of
from ...inference.union import any_exceeds
from ...models import pires
from ...models.mechanics.frame_wall import Storeys
from .inputs import Demands, Inputs
from .schema import Study

DRAWS = 600
PARAMETERS = ("energy_weight", "capacity_dispersion", "capacity_bias", "damage_bias")
_FEWEST_SPARE_RUNS = 5

Parameters = dict[str, NDArray]


def chances(runs: int, storeys: int, rng: np.random.Generator) -> dict[str, NDArray]:
    """Each run's standard normals, which every design and intensity shares."""
    shapes = {
        "building_chance": runs,
        "component_chance": (runs, storeys, 2),
        "strength_chance": runs,
    }
    return {name: rng.standard_normal(shape) for name, shape in shapes.items()}


def settings_of(study: Study) -> pires.DamageModel:
    return pires.DamageModel(**study.damage.model_dump(exclude_none=True))


def storey_damage(
    study: Study, designs: list[Storeys], demands: Demands, chance: dict[str, NDArray]
) -> Callable[[Parameters], NDArray]:
    """The graph's damage by design, intensity, run and storey, at any values of its parameters."""
    force, capacity = (
        np.array([getattr(d, key) for d in designs])[:, None, None]
        for key in ("yield_force", "capacity")
    )
    if force.shape[-2] != demands.peak.shape[-2]:
        raise InputError(
            f"The demands have {demands.peak.shape[-2]} storeys, and the designs {force.shape[-2]}."
        )
    model = pires.park_ang(
        demands.peak, demands.energy, force, capacity, parameters=settings_of(study)
    )
    function = function_of(model, [model["storey_damage"]], [*chance, *PARAMETERS])
    stated = {name: model[name].get_value() for name in PARAMETERS}
    return lambda values: function(*chance.values(), *map(np.asarray, (stated | values).values()))[
        0
    ]


def _inspected(seen: dict[str, NDArray], demands: Demands, damage: NDArray) -> pires.Inspections:
    """Each inspection beside the analyses' damage, interpolated to its shaking."""
    standing, centres, spreads = demands.made & ~demands.collapsed, [], []
    for design, intensity in zip(seen["design"], seen["intensity"], strict=True):
        usable = standing[design].sum(axis=1) > 0.9 * demands.made[design].sum(axis=1)
        levels = demands.intensity[usable]
        if not (len(levels) and levels[0] <= intensity <= levels[-1]):
            raise InputError(
                f"An inspection at {intensity:g} is outside the intensities at which over 90% of "
                "its design's runs stood. Analyse at more intensities, or check its unit."
            )
        logs = [
            np.log(damage[design, at, standing[design, at]].max(axis=1))
            for at in np.flatnonzero(usable)
        ]
        for found, summary in ((centres, np.mean), (spreads, np.std)):
            found.append(
                np.interp(np.log(intensity), np.log(levels), [summary(part) for part in logs])
            )
    return pires.Inspections(seen["lower"], seen["upper"], np.exp(centres), spreads)


def learn(
    study: Study,
    inputs: Inputs,
    demands: Demands,
    damage: NDArray,
    findings: Findings,
    progressbar: bool,
) -> Parameters:
    """Draws of the damage model's parameters that evidence bears on."""
    given = settings_of(study)
    findings.priors.append(
        f"Energy weight {given.energy_weight:g}; capacity dispersion "
        f"{given.capacity_dispersion:g}, with correlation {given.capacity_correlation:g} within a "
        f"building; yield dispersion {given.yield_dispersion:g}."
    )
    if not (inputs.cyclic or inputs.inspections or inputs.capacity_ratios is not None):
        findings.add_notes(["With no tests or inspections, the damage model is taken as exact."])
        return {}
    model = pires.park_ang(
        *np.ones((4, 1, 1, 1)),
        parameters=given,
        cyclic=pires.CyclicTests(**inputs.cyclic) if inputs.cyclic else None,
        capacity_ratios=inputs.capacity_ratios,
        ratios_have_bias=bool(study.capacity_tests and study.capacity_tests.predicted),
        inspections=_inspected(inputs.inspections, demands, damage) if inputs.inspections else None,
    )
    findings.priors.append(
        "Where evidence bears on them, those medians and biases of 1 are lognormal, with log "
        f"standard deviations of {given.energy_weight_uncertainty:g} for the energy weight, "
        f"{given.capacity_dispersion_uncertainty:g} for the dispersion and "
        f"{given.bias_uncertainty:g} for a bias."
    )
    settings = study.sampler.settings(target_accept=0.95)
    fitted = inference.fit(model, random_seed=study.seed, progressbar=progressbar, **settings)
    findings.add_fit(fitted, "damage model")
    posterior = fitted.children["posterior"].to_dataset()
    for name in (*PARAMETERS, "test_capacity"):
        if name in posterior:
            findings.quantify(name, posterior[name], "mm" * (name == "test_capacity"))
    for name in sorted({"capacity_bias", "damage_bias"} & set(map(str, posterior))):
        bias = float(posterior[name].median())
        if (distance := abs(np.log(bias)) / given.bias_uncertainty) > 3:
            (findings.doubt if distance > 5 else findings.warn)(
                "prior-conflict",
                f"The evidence makes the {name.replace('_', ' ')} {bias:.3g}, far outside its "
                "prior about 1. Check the evidence's units, such as percent for a fraction.",
            )
    return {name: some_draws(posterior[name], DRAWS) for name in PARAMETERS if name in posterior}


@dataclass(frozen=True)
class Fitted:
    """By draw, design and intensity: the storeys' joint lognormal given that the building stands,
    and the probability that it collapses. `lost` marks where too few runs stood to fit."""

    mean: NDArray
    root: NDArray
    collapse: NDArray
    lost: NDArray

    def only(self, design: int, level: int) -> "Fitted":
        at = np.s_[:, design : design + 1, level : level + 1]
        return replace(
            self,
            mean=self.mean[at],
            root=self.root[at],
            collapse=self.collapse[at],
            lost=self.lost[at[1:]],
        )

    def exceedance(self, levels: NDArray) -> NDArray:
        """Eq. 6, by draw, design, intensity and damage level. A collapse passes every level."""
        standing = np.ones((*self.collapse.shape, len(levels)))
        for design, level in np.argwhere(~self.lost):
            at = np.s_[:, design, level]
            standing[at] = any_exceeds(self.mean[at], self.root[at], np.log(levels))
        return self.collapse[..., None] + (1 - self.collapse[..., None]) * standing


def _collapse(study: Study, demands: Demands, findings: Findings, progressbar: bool) -> NDArray:
    fell, made = demands.collapsed.sum(axis=2), demands.made.sum(axis=2)
    findings.add_notes(
        [
            f"{fell.sum():,} of {made.sum():,} runs collapsed, and count as passing every damage "
            "level."
        ]
    )
    if not fell.any():
        return np.zeros((DRAWS, *fell.shape))
    names = [design.label for design in study.design]
    intensity, group = np.tile(demands.intensity, len(names)), np.repeat(names, fell.shape[1])
    model = models.stripes(intensity, fell.ravel(), made.ravel(), group=group)
    settings = study.sampler.settings(tune=600, target_accept=0.97)
    fitted = inference.fit(model, random_seed=study.seed, progressbar=progressbar, **settings)
    findings.add_fit(fitted, "collapse")
    posterior = fitted.children["posterior"].to_dataset().sel(group=names)
    median, dispersion = (
        some_draws(posterior[key], DRAWS)[..., None] for key in ("median", "dispersion")
    )
    return special.ndtr(np.log(demands.intensity / median) / dispersion)


def _coupled(
    posterior: xr.Dataset, damage: NDArray, used: NDArray, rng: np.random.Generator
) -> list[NDArray]:
    """Draws of `shift`, `regression` and `log_scale`, by draw, design and intensity.

    Cells share their motions, so a run that pulls one cell's estimate pulls the others' too. Each
    draw weights the runs at random; a cell's estimates then go to the posterior quantiles that
    those weights point to. Without this, the choice between designs would look surer or less sure
    than it is.
    """
    counts, size = used.sum(axis=2), damage.shape[-1]
    noise = rng.standard_normal((DRAWS, used.shape[2]))
    found = [np.zeros((DRAWS, *counts.shape, *shape)) for shape in ((size,), (size, size), (size,))]
    for cell in map(tuple, np.argwhere(counts)):
        runs = damage[cell][used[cell]]
        mean, root = pires.log_moments(runs)
        y = np.linalg.solve(root, (np.log(runs) - mean).T).T
        pulls = {"shift": y, "regression": y[:, :, None] * y[:, None], "log_scale": y**2 - 1}
        for out, (name, pull) in zip(found, pulls.items(), strict=True):
            pull = pull.reshape(len(y), -1)
            scores = noise[:, used[cell]] @ pull / np.maximum(np.linalg.norm(pull, axis=0), 1e-12)
            ordered = np.sort(posterior[name].to_numpy().reshape(-1, pull.shape[1]), axis=0)
            ranks = np.minimum(special.ndtr(scores) * len(ordered), len(ordered) - 1).astype(int)
            values = np.take_along_axis(ordered, ranks, axis=0) * np.sqrt(counts.max() / len(y))
            out[:, *cell] = values.reshape(out[:, *cell].shape)
    return found


def fit(
    study: Study,
    demands: Demands,
    damage_at: Callable[[Parameters], NDArray],
    learned: Parameters,
    findings: Findings,
    progressbar: bool,
) -> Fitted:
    """Whitened by its own sample moments, every cell's posterior is the same but for its number
    of runs. So the fullest cell is fitted, and each cell takes its own draws from that."""
    standing, size = demands.made & ~demands.collapsed, demands.peak.shape[-2]
    counts, fewest = standing.sum(axis=2), size + _FEWEST_SPARE_RUNS
    lost = counts < fewest
    if (lost & (2 * counts > demands.made.sum(axis=2))).any() or lost.all():
        raise InputError(
            f"A joint lognormal of {size} storeys needs {fewest} runs at each intensity."
        )
    if lost.any():
        findings.add_notes(
            [f"In {lost.sum()} cases fewer than {fewest} runs stood, and all count as collapsed."]
        )
    fullest = np.unravel_index(counts.argmax(), counts.shape)
    central = damage_at({name: np.median(values) for name, values in learned.items()})
    model = pires.joint_lognormal(central[fullest][standing[fullest]])
    settings = study.sampler.settings(tune=600)
    fitted = inference.fit(model, random_seed=study.seed, progressbar=progressbar, **settings)
    findings.add_fit(fitted, "joint lognormal")
    posterior = fitted.children["posterior"].to_dataset()
    white = _coupled(
        posterior, central, standing & ~lost[..., None], np.random.default_rng([study.seed, 3])
    )

    cases = DRAWS if learned else 1
    mean, root = (
        np.zeros((cases, *counts.shape, size)),
        np.zeros((cases, *counts.shape, size, size)),
    )
    cells = [tuple(cell) for cell in np.argwhere(~lost)]
    for draw in range(cases):
        damage = damage_at({name: values[draw] for name, values in learned.items()})
        for cell in cells:
            mean[draw][cell], root[draw][cell] = pires.log_moments(damage[cell][standing[cell]])
    matrix, offset = pires.whitened_law(*white)
    root = root @ np.linalg.inv(matrix)
    mean = mean + (root @ offset[..., None])[..., 0]
    findings.add_notes(
        [
            "A storey's damage is its components' mean, weighted by their damage. The storeys are "
            "jointly lognormal at each intensity, and the building's damage is the worst storey's.",
            "The error of having few runs is shared between designs and intensities as far as "
            "their runs are alike.",
        ]
    )
    return Fitted(mean, root, _collapse(study, demands, findings, progressbar), lost)
