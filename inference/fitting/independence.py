"""Metropolis chains whose proposals are independent draws from a fitted mixture.

A derived likelihood is a large graph, which takes minutes to compile with its gradient. These
chains need neither: the density is evaluated for all proposals at once, in NumPy. They suit a
posterior of few unknowns with one mode, and give way to NUTS wherever that is in doubt.
"""

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from ...data.workers import one_thread
from ..joint.density import Density
from ..joint.integral import flattened
from ..joint.student import StudentMixture, effective_size, normalised
from ..reliability.estimate import stream
from .criticism import pareto_k
from .diagnostics import diagnose
from .modes import SEARCHES, Modes, by_differences, find_modes
from .starts import starts_of

_ROUNDS = 14
_GOOD_EFFICIENCY, _LEAST_EFFICIENCY = 0.6, 0.15
"""The share of an importance sample that counts, in effect."""
_MOST_PARETO_K = 0.5
"""Above this, the weights may have no variance: the posterior's tails are the heavier."""
_WARM_UP = 20


def _log_density(density: Density, points: NDArray) -> NDArray[np.float64]:
    return density.logs(points).sum(axis=1)


def _proposal(
    density: Density, prior: NDArray, rng: np.random.Generator
) -> tuple[StudentMixture, float] | None:
    """A mixture led from the prior to the posterior, and its efficiency. None if it is poor."""
    count, wanted = 2000 + 400 * density.dimension, 100 + 20 * density.dimension
    mixture = guard = StudentMixture.fitted(prior, len(prior) / 3, rng)
    best: tuple[StudentMixture, float] | None = None
    for _ in range(_ROUNDS):
        proposal = mixture.blended(mixture.widened(1.3), 0.1).blended(guard, 0.05)
        points = proposal.sample(rng, count)
        log_weights = _log_density(density, points) - proposal.log_density(points)
        if (possible := np.isfinite(log_weights)).sum() < wanted:
            return None
        efficiency = effective_size(normalised(log_weights)) / count
        has_settled = best is not None and efficiency < 1.1 * best[1]
        if efficiency > (best[1] if best else _LEAST_EFFICIENCY):
            best = proposal, efficiency
        if has_settled or efficiency > _GOOD_EFFICIENCY:
            break
        weights = flattened(log_weights[possible], wanted)
        for _ in range(2):
            mixture = mixture.refitted(points[possible], weights)
    return best


def _visited(log_weights: NDArray, rng: np.random.Generator) -> NDArray[np.intp]:
    """For proposals by chain and step, the number of the one that each chain is at."""
    hurdles = log_weights + rng.standard_exponential(log_weights.shape)
    chains, places = np.arange(len(log_weights)), np.zeros(log_weights.shape, np.intp)
    for step in range(1, log_weights.shape[1]):
        here = places[:, step - 1]
        places[:, step] = np.where(hurdles[:, step] > log_weights[chains, here], step, here)
    return places


def _modes(density: Density, points: NDArray, prior: NDArray) -> Modes:
    scales = points.std(axis=(0, 1))
    with_gradient = by_differences(lambda at: _log_density(density, at), scales)
    return find_modes(with_gradient, points, prior[:SEARCHES])


def sample(model: pm.Model, draws: int, chains: int, seed: int) -> dict[str, xr.Dataset] | None:
    """The groups `posterior`, `sample_stats` and `diagnostics`, or None if NUTS is needed."""
    rng = stream(seed, 34)
    with one_thread():
        start = next(starts_of(model, None, seed))
        density, prior = start.density, start.sample(rng, 4000)
        if start.stand_in is not None or not np.isfinite(prior).all():
            return None
        if (fitted := _proposal(density, prior, rng)) is None:
            return None
        proposal, efficiency = fitted
        thinning = int(np.ceil(2.5 / efficiency))
        proposed = proposal.sample(rng, chains * (draws + _WARM_UP) * thinning)
        logs = _log_density(density, proposed)
        log_weights = logs - proposal.log_density(proposed)
        places = _visited(log_weights.reshape(chains, -1), rng)
        places += places.shape[1] * np.arange(chains)[:, None]
        kept = places[:, _WARM_UP * thinning :: thinning]
        tail = pareto_k(log_weights[np.isfinite(log_weights)])
        if not (tail <= _MOST_PARETO_K and np.isfinite(logs[kept]).all()):
            return None
        modes = _modes(density, proposed[kept], prior)
        if modes.missed or len(modes.visited) != 1:
            return None
        named = [*model.free_RVs, *model.deterministics]
        values = density.function_of(named)(proposed[kept.ravel()])
    posterior = density.as_draws(named, values, chains)
    verdict = diagnose(posterior, xr.Dataset(), [variable.name for variable in model.free_RVs])
    stats = xr.Dataset({"lp": (("chain", "draw"), logs[kept])})
    return {
        "posterior": posterior,
        "sample_stats": stats.assign_coords(chain=posterior["chain"], draw=posterior["draw"]),
        "diagnostics": verdict.assign_attrs(
            sampler="independence", pareto_k=tail, light_modes=len(modes.light)
        ),
    }
