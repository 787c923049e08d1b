"""Site response at every level, in total stress and then with pore pressure."""

import sys
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from rich.console import Console
from rich.progress import Progress
from scipy import special

from ...data.errors import InputError, listing
from ...data.results.findings import Findings
from ...data.units import GRAVITY
from ...models.marginal import Marginal, normal_scores
from ...models.mechanics import shaking, soil_column
from ...models.mechanics.soil_column import Column, Run
from .inputs import Inputs, Level, alphas
from .learning import depth_of
from .margin import Margin, Pairs
from .schema import SiteResponse, Study

_FEW_CAPACITIES = 12
_MOST_WORK = 2e5
"""Elements times steps in 0.01 s, past which a run takes minutes."""


@dataclass(frozen=True)
class Softened:
    """One level's effective-stress runs, by depth.

    `pairs` are by shaking and capacity. `thresholds` holds, for each shaking, the resistance
    under which the soil liquefies. `anywhere` is the same for any element, in terms of the
    resistance at the last depth.
    """

    pairs: list[Pairs]
    thresholds: list[Marginal]
    anywhere: Marginal


def correlation(pairs: Pairs) -> float:
    """That of the normal scores, which is what the graph's correlation joins."""
    scores = [normal_scores(values, pairs.weights).ravel() for values in (pairs.crr, pairs.csr)]
    (a, both), (_, b) = np.cov(scores, aweights=pairs.weights.ravel(), bias=True)
    return float(np.clip(both / np.sqrt(a * b), -0.95, 0.95)) if a * b > 1e-12 else 0.0


def _thresholds(pairs: Pairs) -> Marginal:
    """For each shaking, the resistance that as many soils fall short of as liquefy in it.

    Between the capacities run, ln csr is straight in ln crr. Beyond them csr is held.
    """
    order = np.argsort(pairs.crr[0])
    logs, mass = np.log(pairs.crr[0, order]), pairs.weights[0, order]
    centre = np.average(logs, weights=mass)
    spread = np.sqrt(np.average((logs - centre) ** 2, weights=mass))
    scores = np.linspace(-6, 6, 6001)
    places, density, found = centre + spread * scores, np.exp(-(scores**2) / 2), []
    for csr in np.log(pairs.csr[:, order]):
        fails = np.interp(places, logs, csr) >= places
        if fails.all() or not fails.any():
            found.append(csr[-1 if fails.all() else 0])
        else:
            found.append(centre + spread * special.ndtri(density @ fails / density.sum()))
    return Marginal.weighted(np.exp(found), pairs.weights.sum(axis=1))


class Response:
    def __init__(self, study: Study, inputs: Inputs, margin: Margin, findings: Findings) -> None:
        assert study.site_response is not None
        self.study, self.inputs, self.findings = study, inputs, findings
        self.settings: SiteResponse = study.site_response
        s, site, (top, bottom) = self.settings, inputs.ground, study.soil.liquefiable
        impedance = s.base_vs * s.base_unit_weight / GRAVITY
        self.column = c = Column.of(
            site.profile, impedance, s.max_frequency, [top, bottom, *site.seams]
        )
        if len(c.depth) * c.substeps(0.01) > _MOST_WORK:
            raise InputError(
                f"The column needs {len(c.depth):,} elements, the thinnest {c.thickness.min():.2g} "
                "m. Merge thin layers, or move `soil.liquefiable` onto a layer's boundary."
            )
        self.counted = min(int((c.depth < bottom).sum()) + 1, len(c.depth))
        # Capacities by blow count and percentile, and by element.
        grids = {
            at: margin.capacities(depth_of(site, depth, Marginal.weighted(1)))
            for at, depth in enumerate(c.depth)
            if top < depth < bottom and site.at(depth)[0]
        }
        own = [margin.capacities(depth_of(site, z, Marginal.weighted(1))) for z in site.depths]
        self.at_depths, self.mass = (
            np.array([crr.ravel() for crr, _, _ in own]).T,
            own[0][1].ravel(),
        )
        self.crr = np.full((len(self.mass), self.counted), np.inf)
        for at, (crr, _, _) in grids.items():
            self.crr[:, at] = crr.ravel()
        self.reached = np.zeros(len(c.depth))
        self.motions = {name: self._motions(at, name) for at, name in enumerate(inputs.records)}

    def _motions(self, at: int, name: str) -> list[tuple[NDArray, float, float]]:
        """Accelerations for a level's PGA of 1 g, with their step and weight."""
        if made := self.study.source[at].simulated:
            rng, step = np.random.default_rng([self.study.seed, at]), shaking.SIMULATED_STEP
            self.findings.add_notes([f'The {made.count} motions of "{name}" are simulated.'])
            return [
                (GRAVITY * shaking.simulate(rng, made.frequency, made.duration), step, 1.0)
                for _ in range(made.count)
            ]
        pga = {(v.source.name, v.return_period): v.pga for v in self.inputs.levels}
        found = []
        for motion, weight, own in self.inputs.records[name]:
            scale = GRAVITY * (own / pga[name, self.study.design_period] if own else 1)
            found.append(
                (
                    motion.acceleration * scale / np.abs(motion.acceleration).max(),
                    motion.step,
                    weight,
                )
            )
        return found

    def _shakings(self, level: Level) -> tuple[list[Run], NDArray]:
        alpha, motions = alphas(self.study), self.motions[level.source.name]
        runs = [
            Run(acceleration, step, level.pga, float(exponent), theta=self.settings.theta)
            for acceleration, step, _ in motions
            for exponent in alpha.values
        ]
        return runs, np.outer([weight for _, _, weight in motions], alpha.weights).ravel()

    def _capacities(self, level: Level) -> tuple[NDArray, NDArray]:
        """Which capacities to run, and their weights. Only the design level needs them all."""
        logs = np.log(self.at_depths).mean(axis=1)
        if self._is_design(level) or len(logs) <= _FEW_CAPACITIES:
            return np.arange(len(logs)), self.mass
        even = np.linspace(logs.min(), logs.max(), _FEW_CAPACITIES)
        chosen = np.unique(np.abs(logs - even[:, None]).argmin(axis=1))
        nearest = np.abs(logs - logs[chosen, None]).argmin(axis=0)
        return chosen, np.bincount(nearest, self.mass, len(chosen))

    def _is_design(self, level: Level) -> bool:
        study = self.study
        return (level.source.name, level.return_period) == (
            study.source[0].name,
            study.design_period,
        )

    def _at_depths(self, csr: NDArray) -> NDArray[np.float64]:
        centres = self.column.depth[: self.counted]
        return np.array([np.interp(self.inputs.ground.depths, centres, row) for row in csr])

    def run(self, progressbar: bool) -> tuple[list[Level], list[Softened]]:
        levels, softened, effective = [], [], self.settings.effective_stress
        plans = [(v, *self._shakings(v), *self._capacities(v)) for v in self.inputs.levels]
        total = sum(len(runs) * (1 + effective * len(chosen)) for _, runs, _, chosen, _ in plans)
        with Progress(console=Console(file=sys.stderr), disable=not progressbar) as bar:
            task = bar.add_task(f"{total:,} site response runs", total=total)

            def respond(runs: list[Run]) -> NDArray:
                found, reached = soil_column.respond(
                    self.column, runs, self.counted, lambda count: bar.advance(task, count)
                )
                self.reached = np.maximum(self.reached, reached.max(axis=0))
                return found

            for level, runs, weights, chosen, mass in plans:
                plain = self._at_depths(respond(runs))
                levels.append(
                    replace(level, csr=tuple(Marginal.weighted(c, weights) for c in plain.T))
                )
                if effective:
                    csr = respond(
                        [replace(run, crr=crr) for run in runs for crr in self.crr[chosen]]
                    )
                    softened.append(self._softened(csr, chosen, np.outer(weights, mass)))
        self._describe(total)
        return levels, softened

    def _softened(self, csr: NDArray, chosen: NDArray, weights: NDArray) -> Softened:
        worst = (csr.reshape(*weights.shape, -1) / self.crr[chosen]).max(axis=-1)
        pairs = [
            Pairs(np.broadcast_to(crr, weights.shape), own.reshape(weights.shape), weights)
            for crr, own in zip(self.at_depths[chosen].T, self._at_depths(csr).T, strict=True)
        ]
        anywhere = replace(pairs[-1], csr=worst * pairs[-1].crr)
        return Softened(pairs, [*map(_thresholds, pairs)], _thresholds(anywhere))

    def _describe(self, total: int) -> None:
        c, profile, findings = self.column, self.inputs.ground.profile, self.findings
        findings.quantify("site_period", xr.DataArray(c.period), "s")
        if profile.bottoms[-1] >= 30:
            findings.quantify("vs30", xr.DataArray(profile.mean_velocity()), "m/s")
        findings.add_notes(
            [
                f"{total:,} site response runs were made on {len(c.depth)} elements, which carry "
                f"waves up to {self.settings.max_frequency:g} Hz. Motions are those of outcropping "
                "base material, scaled by their PGA, and are the only ones that can occur at a "
                "level."
            ]
        )
        weak = c.modulus * c.reference_strain < 0.8 * profile.likely_strength(c.depth)
        if len(capped := np.unique(profile.layer(c.depth)[weak & (self.reached > 0.7)])):
            findings.doubt(
                "weak-backbone",
                f"Layers {listing(capped + 1)} come near the strength that their reference strain "
                "implies, which is below a real soil's, so the demands are too low. Give those "
                "layers a strength or a friction angle, and no reference strain.",
            )

    def histories(self, level: Level, softened: Softened, at: int) -> xr.Dataset:
        """With and without pore pressure, for the run that comes nearest to just liquefying."""
        pairs, depth = softened.pairs[at], self.inputs.ground.depths[at]
        shaken, capacity = np.unravel_index(
            np.abs(pairs.csr / pairs.crr - 1.02).argmin(), pairs.csr.shape
        )
        run = self._shakings(level)[0][shaken]
        distance = np.abs(self.column.depth[: self.counted] - depth)
        element = int(np.where(np.isfinite(self.crr[capacity]), distance, np.inf).argmin())
        found = [
            soil_column.history(self.column, replace(run, crr=crr), self.counted)
            for crr in (None, self.crr[capacity])
        ]
        return xr.Dataset(
            {
                name: (("analysis", "time"), [each[name][:, element] for each in found])
                for name in ("stress_ratio", "pore_pressure_ratio", "strain")
            },
            {
                "analysis": ["total stress", "effective stress"],
                "time": run.step * np.arange(len(run.acceleration)),
            },
            {"depth": float(self.column.depth[element]), "crr": float(self.crr[capacity, element])},
        )
