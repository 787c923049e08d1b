"""A proof, from the graph's operations, that g is linear in standard normal space.

No number of samples could show that: a second way to fail may lie where none of them fell.
"""

from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import Join
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import Subtensor

from ..graphs.variables import Tensor, operation

_ADDING = (scalar.Add, scalar.Sub, scalar.Neg, scalar.Identity, Join)
_MULTIPLYING = (scalar.Mul, Dot)
_LINEAR_IN_THE_FIRST = (scalar.TrueDiv, ViewOp, DimShuffle, Sum, Reshape, SpecifyShape, Subtensor)


def is_linear(g: Tensor, points: Tensor) -> bool:
    """Whether only sums and constant multiples lead from `points` to `g`. If in doubt, false."""
    random = {points}
    for node in toposort([g]):
        op, varies = operation(node.outputs[0]), [variable in random for variable in node.inputs]
        if isinstance(op, scalar.Second):
            varies = varies[1:]  # the first input only lends its shape
        if not any(varies) or isinstance(op, Shape | Shape_i):
            continue
        linear = (
            isinstance(op, (*_ADDING, scalar.Second, scalar.Cast))
            or (isinstance(op, _MULTIPLYING) and sum(varies) == 1)
            or (isinstance(op, _LINEAR_IN_THE_FIRST) and not any(varies[1:]))
        )
        if not linear or any(output.type.dtype != "float64" for output in node.outputs):
            return False
        random.update(node.outputs)
    return True
