"""Step functions of a normal variable, such as a discrete distribution at a correlated score.

A rule that meets a step converges slowly. So the cells between the steps are summed over, each
with its exact probability, and the rule is left only the smooth position within a cell.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from pytensor import scalar
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import DimShuffle

from ..graphs.batching import pt
from ..graphs.variables import Tensor, operation
from ..standard_space.families import between, family_name
from ..standard_space.tails import cdf, mass
from ..standard_space.transform import Standardised

_COMPARISONS = (scalar.GT, scalar.GE, scalar.LT, scalar.LE)
_FAR = 37.0
"""In standard deviations. The tail beyond it is the last that does not underflow."""


@dataclass(frozen=True, eq=False)
class Steps:
    """The `comparisons` of a scalar normal `variable` with one vector of `edges`.

    `cell` stands for the number of edges that the variable is above.
    """

    variable: Tensor
    edges: Tensor
    comparisons: list[Tensor]
    cell: Tensor

    def enter(self, space: Standardised, count: int) -> Tensor:
        """Make the variable lie in the cell that `space` holds. Returns the cell's probability."""
        node, cell = self.variable.owner, space.values[self.cell]
        mean, sd = (pt.cast(space.add(p), "float64") for p in node.op.dist_params(node))
        edges = pt.cast(space.add(self.edges), "float64")
        low, high = (
            pt.clip((space.pick(edges, pt.clip(at, 0, count - 1)) - mean) / sd, -_FAR, _FAR)
            for at in (cell - 1, cell)
        )
        low, high = pt.switch(cell > 0, low, -_FAR), pt.switch(cell < count, high, _FAR)
        start, end = (cdf(low), cdf(-low)), (cdf(high), cdf(-high))
        within = between(space.new_normal(self.variable.name), start, end)
        space.values[self.variable] = mean + sd * pt.clip(within, low, high)
        space.values |= dict.fromkeys(self.comparisons, cell > np.arange(count))
        return mass(start, end)


def find_steps(g: Tensor, chance: Collection[Tensor], held: Collection[Tensor]) -> list[Steps]:
    """Wherever `g` asks which of some edges a normal `chance` variable is above, in their order.

    The edges may depend on what is `held`, but not on chance.
    """
    compared: dict[Tensor, list[tuple[Tensor, Tensor]]] = {}
    for result in ancestors([g], blockers=held):
        op = operation(result)
        if not isinstance(op, _COMPARISONS) or result.type.ndim != 1:
            continue
        larger, edges = result.owner.inputs
        if isinstance(op, scalar.LT | scalar.LE):
            larger, edges = edges, larger
        if isinstance(operation(larger), DimShuffle) and not any(
            upstream in chance for upstream in ancestors([edges], blockers=held)
        ):
            compared.setdefault(larger.owner.inputs[0], []).append((edges, result))
    steps = []
    for variable in chance:
        pairs = compared.get(variable, [])
        is_normal = not variable.ndim and family_name(variable.owner) == "normal"
        if is_normal and len({edges for edges, _ in pairs}) == 1:
            results = [result for _, result in pairs]
            steps.append(Steps(variable, pairs[0][0], results, pt.lscalar(variable.name)))
    return steps
