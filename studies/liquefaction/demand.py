"""The demand at every level and depth, with and without pore pressure."""

import sys
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from rich.console import Console
from rich.progress import Progress

from ...data.distributions import Distribution
from ...data.errors import listing
from ...data.results.findings import Findings
from ...data.units import GRAVITY
from ...inference.weighted import Pairs
from ...models import wu
from ...models.marginal import as_marginal, discrete
from ...models.mechanics import shaking, soil_column, soil_response
from ...models.mechanics.soil_column import Column, Run
from ..common.options import Options
from .graph import FittedSite, SiteGraph
from .inputs import Inputs, Level
from .schema import Study

Treated = dict[str, list[list[wu.Depth]]]
"""By treatment of pore pressure, level and depth. The last treatment gives the answer."""


@dataclass(frozen=True)
class Grid:
    """The design level's shakings, and crr by capacity and element, to run one pair again."""

    column: Column
    shakings: list[Run]
    crr: NDArray[np.float64]


@dataclass(frozen=True)
class Demands:
    """`at_design` is by treatment and depth, and may have one more treatment than `treated`.

    With effective-stress runs, csr is the resistance under which a shaking liquefies the soil.
    `anywhere` has that, by level, for any element, in terms of the resistance at the last depth.
    `runs` has the design level's, by depth: each is by shaking and capacity.
    """

    levels: list[Level]
    depths: NDArray[np.float64]
    treated: Treated
    at_design: dict[str, list[wu.Depth]]
    findings: Findings
    anywhere: list[wu.Depth] = field(default_factory=list)
    runs: list[Pairs] = field(default_factory=list)
    grid: Grid | None = None

    @property
    def answer(self) -> str:
        return list(self.treated)[-1]


def _depths(graph: SiteGraph, csr: tuple[Distribution, ...], magnitude: float) -> list[wu.Depth]:
    return [graph.depth(*pair, magnitude) for pair in zip(graph.ground.depths, csr, strict=True)]


def _without_runs(
    study: Study, graph: SiteGraph, levels: list[Level], findings: Findings
) -> Demands:
    treated = {"ignored": [_depths(graph, level.csr, level.magnitude) for level in levels]}
    if study.correlation is not None:
        treated["correlation"] = [
            [replace(depth, correlation=study.correlation) for depth in row]
            for row in treated["ignored"]
        ]
    is_exact = all(len(csr.values or ()) == 1 for level in levels for csr in level.csr)
    if study.correlation and is_exact and not graph.site.csr_factor:
        findings.warn("no-effect", "`correlation` has no effect, since csr has no scatter.")
    at_design = {name: rows[study.design_level] for name, rows in treated.items()}
    return Demands(levels, graph.ground.depths, treated, at_design, findings)


def _motions(
    study: Study, inputs: Inputs, findings: Findings
) -> dict[str, list[tuple[NDArray, float, float]]]:
    """By source, accelerations for a level's PGA of 1 g, with their step and weight."""
    pga = {(level.source.name, level.return_period): level.pga for level in inputs.levels}
    motions = {source.name: [] for source in study.source}
    for at, source in enumerate(study.source):
        if made := source.simulated:
            rng = np.random.default_rng([study.seed, at])
            findings.add_notes([f'The {made.count} motions of "{source.name}" are simulated.'])
            for _ in range(made.count):
                acceleration = GRAVITY * shaking.simulate(rng, made.frequency, made.duration)
                motions[source.name].append((acceleration, shaking.SIMULATED_STEP, 1.0))
        for motion, weight, own_pga in inputs.records[source.name]:
            scale = GRAVITY * (own_pga / pga[source.name, study.design_period] if own_pga else 1)
            acceleration = motion.acceleration * scale / np.abs(motion.acceleration).max()
            motions[source.name].append((acceleration, motion.step, weight))
    return motions


def _thresholds(pairs: Pairs) -> Distribution:
    limits = soil_response.thresholds(pairs.resistance[0], pairs.demand, pairs.weights[0])
    return discrete(limits, pairs.weights.sum(axis=1))


class _SiteResponse:
    """Site response at every level, in total stress and then with pore pressure."""

    def __init__(self, study: Study, inputs: Inputs, graph: SiteGraph, bar: Progress) -> None:
        assert study.site_response is not None
        self.study, self.graph, self.findings, self.bar = study, graph, Findings(), bar
        self.settings = settings = study.site_response
        self.column = soil_response.column_on_base(
            graph.ground.profile,
            settings.base_vs,
            settings.base_unit_weight,
            settings.max_frequency,
            [*study.soil.liquefiable, *graph.ground.seams],
        )
        above = int((self.column.depth < study.soil.liquefiable[1]).sum())
        self.solver = soil_response.Solver(
            self.column,
            min(above + 1, len(self.column.depth)),
            lambda count: bar.advance(bar.task_ids[-1], count),
        )
        motions = _motions(study, inputs, self.findings)
        alpha = as_marginal(graph.random["alpha"].listed(wu.FEW_NODES))
        self.shakings = [
            [
                Run(acceleration, step, level.pga, float(exponent), theta=settings.theta)
                for acceleration, step, _ in motions[level.source.name]
                for exponent in alpha.values
            ]
            for level in graph.levels
        ]
        self.weights = [
            np.outer([weight for *_, weight in motions[level.source.name]], alpha.weights).ravel()
            for level in graph.levels
        ]
        bar.add_task("Runs in total stress", total=sum(map(len, self.shakings)))
        self.total_stress = [self.solver.csr(shakings) for shakings in self.shakings]

    def levels(self) -> list[Level]:
        levels = []
        for level, csr, weights in zip(
            self.graph.levels, self.total_stress, self.weights, strict=True
        ):
            at_depths = self.solver.at_depths(csr, self.graph.ground.depths).T
            levels.append(replace(level, csr=tuple(discrete(v, weights) for v in at_depths)))
        return levels

    def _capacities(self, fitted: FittedSite) -> tuple[NDArray, NDArray, NDArray]:
        """crr by capacity and element, crr by capacity and depth, and the capacities' weights."""
        ground, (top, bottom) = self.graph.ground, self.study.soil.liquefiable
        grids = [fitted.enumeration.capacities(self.graph.depth(z)) for z in ground.depths]
        crr = np.full((grids[0].crr.size, self.solver.counted), np.inf)
        for at, depth in enumerate(self.column.depth):
            if top < depth < bottom and ground.can_liquefy(depth):
                crr[:, at] = fitted.enumeration.capacities(self.graph.depth(depth)).crr.ravel()
        return crr, np.array([grid.crr.ravel() for grid in grids]).T, grids[0].weights.ravel()

    def with_pore_pressure(self, plain: Demands, fitted: FittedSite) -> Demands:
        """Only the design level needs every capacity under every shaking."""
        graph, design = self.graph, self.study.design_level
        crr, at_depths, mass = self._capacities(fitted)
        few = soil_response.few_capacities(at_depths, mass)
        chosen = [few] * len(self.shakings)
        wanted = [soil_response.runs_that_matter(csr, crr[few[0]]) for csr in self.total_stress]
        chosen[design] = np.arange(len(mass)), mass
        wanted[design] = np.ones((len(self.shakings[design]), len(mass)), bool)
        self.bar.add_task("Runs with pore pressure", total=sum(int(w.sum()) for w in wanted))
        runs, anywhere = [], []
        for at, (capacities, shares) in enumerate(chosen):
            csr = self.solver.softened_csr(
                self.shakings[at], self.total_stress[at], crr[capacities], wanted[at]
            )
            weights = np.outer(self.weights[at], shares)
            demand = self.solver.at_depths(csr, plain.depths)
            resistance = np.broadcast_to(at_depths[capacities], demand.shape)
            runs.append(
                [
                    Pairs(resistance[..., z], demand[..., z], weights)
                    for z in range(len(plain.depths))
                ]
            )
            worst = (csr / crr[capacities]).max(axis=-1) * resistance[..., -1]
            limits = _thresholds(Pairs(resistance[..., -1], worst, weights))
            anywhere.append(graph.depth(plain.depths[-1], limits))
        rows = [_depths(graph, tuple(map(_thresholds, pairs)), 7.5) for pairs in runs]
        correlated = [
            replace(graph.depth(z, discrete(p.demand, p.weights)), correlation=p.correlation)
            for z, p in zip(plain.depths, runs[design], strict=True)
        ]
        return replace(
            plain,
            treated=plain.treated | {"runs": rows},
            at_design=plain.at_design | {"correlation": correlated, "runs": rows[design]},
            anywhere=anywhere,
            runs=runs[design],
            grid=Grid(self.column, self.shakings[design], crr),
        )

    def describe(self) -> None:
        column, profile, findings = self.column, self.graph.ground.profile, self.findings
        findings.quantify("site_period", xr.DataArray(column.period), "s")
        if profile.bottoms[-1] >= 30:
            findings.quantify("vs30", xr.DataArray(profile.mean_velocity()), "m/s")
        findings.add_notes(
            [
                f"{self.solver.runs:,} site response runs were made on {len(column.depth)} "
                f"elements, which carry waves up to {self.settings.max_frequency:g} Hz. Motions "
                "are those of outcropping base material, scaled by their PGA, and are the only "
                "ones that can occur at a level."
            ]
        )
        if len(weak := soil_response.weak_layers(profile, column, self.solver.reached)):
            findings.doubt(
                "weak-backbone",
                f"Layers {listing(weak + 1)} come near the strength that their reference strain "
                "implies, which is below a real soil's, so the demands are too low. Give those "
                "layers a strength or a friction angle, and no reference strain.",
            )


def at_levels(
    study: Study, inputs: Inputs, graph: SiteGraph, fitted: FittedSite, options: Options
) -> Demands:
    if not study.site_response:
        return _without_runs(study, graph, graph.levels, Findings())
    with Progress(console=Console(file=sys.stderr), disable=not options.progressbar) as bar:
        response = _SiteResponse(study, inputs, graph, bar)
        demands = _without_runs(study, graph, response.levels(), response.findings)
        if study.site_response.effective_stress:
            demands = response.with_pore_pressure(demands, fitted)
    response.describe()
    return demands


def histories(grid: Grid, pairs: Pairs, depth: float) -> xr.Dataset:
    """With and without pore pressure, for the run that comes nearest to just liquefying."""
    nearest = np.abs(pairs.demand / pairs.resistance - 1.02).argmin()
    shaken, capacity = np.unravel_index(nearest, pairs.demand.shape)
    run, crr, centres = grid.shakings[shaken], grid.crr[capacity], grid.column.depth
    element = int(np.where(np.isfinite(crr), np.abs(centres[: len(crr)] - depth), np.inf).argmin())
    traces = [soil_column.history(grid.column, replace(run, crr=c), len(crr)) for c in (None, crr)]
    return xr.Dataset(
        {
            name: (("analysis", "time"), [trace[name][:, element] for trace in traces])
            for name in ("stress_ratio", "pore_pressure_ratio", "strain")
        },
        {
            "analysis": ["total stress", "effective stress"],
            "time": run.step * np.arange(len(run.acceleration)),
        },
        {"depth": float(centres[element]), "crr": float(crr[element])},
    )
