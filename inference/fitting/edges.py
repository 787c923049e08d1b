"""Look for a hard edge in a posterior, which NUTS handles badly."""

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Sum

from ..conditional.observed import derived_likelihoods
from ..graphs.variables import Tensor, operation
from .modes import DensityAndGradient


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
