"""Look for what NUTS handles badly in a posterior: a hard edge, or a mode that it did not visit.

Chains that all fall into one mode agree with each other, so no diagnostic of theirs can show it.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Sum
from scipy import optimize, stats

from ..graph import Tensor, derived_likelihoods, operation
from ..joint.student import Student

DensityAndGradient = Callable[[NDArray], tuple[float, NDArray]]

_LEAST_SHARE = 1e-3
"""The share of the posterior below which a mode would hardly be drawn."""
_MOST_STEPS = 150


def _states_inequality(term: Tensor) -> bool:
    op = operation(term)
    if isinstance(op, ViewOp | DimShuffle | Sum | scalar.Identity | scalar.Add | scalar.Cast):
        return any(_states_inequality(part) for part in term.owner.inputs)
    if isinstance(op, scalar.Log):
        return term.owner.inputs[0].dtype == "bool"
    return isinstance(op, scalar.Switch) and any(
        all(isinstance(v, Constant) and np.isneginf(v.data).any() for v in graph_inputs([branch]))
        for branch in term.owner.inputs[1:]
    )


def states_hard_inequality(model: pm.Model) -> bool:
    """Whether a potential chooses minus infinity, or outcomes leave nothing smooth to chance."""
    stepped = any(not likelihood.is_smooth for likelihood in derived_likelihoods(model))
    return stepped or any(_states_inequality(potential) for potential in model.potentials)


def has_edge(density: DensityAndGradient, draws: NDArray, rng: np.random.Generator) -> bool:
    """Whether the log density jumps somewhere near the draws. A steep slope is no jump."""
    here = draws[rng.integers(len(draws), size=200)]
    there = here + (draws.std(axis=0) + 1e-6) * rng.standard_normal(here.shape) / 2

    def height(point: NDArray) -> float:
        value = density(point)[0]
        return value if np.isfinite(value) else -1e300

    heights = np.array(
        [[height(start), height(end)] for start, end in zip(here, there, strict=True)]
    )
    for at in np.argsort(-np.abs(heights[:, 0] - heights[:, 1]))[:12]:
        ends, levels = [here[at], there[at]], heights[at]
        # Keep the half in which the density changes more, until a slope could not explain it.
        for _ in range(45):
            middle = (ends[0] + ends[1]) / 2
            level = height(middle)
            side = int(abs(level - levels[0]) > abs(level - levels[1]))
            ends[side], levels[side] = middle, level
        if abs(levels[0] - levels[1]) > 1 and levels.max() > heights[at, 0] - 30:
            return True
    return False


@dataclass(frozen=True)
class Mode:
    """A peak, with the normal density that matches its curvature, and the log of its mass."""

    shape: Student
    log_mass: float

    def distances(self, points: NDArray) -> NDArray[np.float64]:
        return np.linalg.norm(self.shape.whitened(np.atleast_2d(points)), axis=1)


def _climb(density: DensityAndGradient, start: NDArray, scales: NDArray) -> NDArray | None:
    def descent(z: NDArray) -> tuple[float, NDArray]:
        value, gradient = density(start + scales * z)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e100, np.zeros(len(z))
        return -value, -gradient * scales

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        found = optimize.minimize(
            descent, 0 * start, jac=True, method="L-BFGS-B", options={"maxfun": _MOST_STEPS}
        )
    return start + scales * found.x if found.fun < 1e100 else None


def _mode_at(density: DensityAndGradient, peak: NDArray, scales: NDArray) -> Mode | None:
    """None unless the point is close to a true peak, as the neck of a funnel is not."""
    height, gradient = density(peak)
    gradient = np.array(gradient)
    steps = 1e-4 * scales
    curvature = np.array([(gradient - density(peak + step)[1]) for step in np.diag(steps)])
    curvature = curvature * scales / 1e-4
    try:
        covariance = np.linalg.inv((curvature + curvature.T) / 2)
        root = scales[:, None] * np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return None
    if not np.linalg.norm(gradient @ root) < 0.3:
        return None
    return Mode(Student.about(peak, root), height + float(np.log(np.diag(root)).sum()))


def _add_modes(
    density: DensityAndGradient, starts: NDArray, scales: NDArray, modes: list[Mode]
) -> None:
    for start in starts:
        peak = _climb(density, start, scales)
        if peak is None or any(mode.distances(peak)[0] < 1 for mode in modes):
            continue
        if mode := _mode_at(density, peak, scales):
            modes.append(mode)


def separate_modes(
    density: DensityAndGradient, draws: NDArray, starts: NDArray, chains_agree: bool
) -> list[Student]:
    """All the modes found, if the `draws` (by chain) missed one or could not pass between two.

    Otherwise there are none. The search climbs from some of the draws, and then from `starts`.
    """
    flat = draws.reshape(-1, draws.shape[-1])
    scales = draws.std(axis=1).mean(axis=0)
    if not (scales > 0).all():
        return []
    modes: list[Mode] = []
    _add_modes(density, flat[np.linspace(0, len(flat) - 1, 8, dtype=int)], scales, modes)
    visited = len(modes)
    _add_modes(density, starts, scales, modes)
    if not visited:
        return []
    least = max(mode.log_mass for mode in modes[:visited]) + np.log(_LEAST_SHARE)
    near = stats.chi.ppf(0.9, flat.shape[1])
    missed = [m for m in modes[visited:] if m.log_mass > least and m.distances(flat).min() > near]
    if missed or (visited > 1 and not chains_agree):
        return [
            mode.shape for at, mode in enumerate(modes) if at < visited or mode.log_mass > least
        ]
    return []
