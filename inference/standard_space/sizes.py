"""What decides the size of an array in a graph. Standard normal space needs that to be fixed."""

from collections.abc import Iterable

from pymc import SymbolicRandomVariable
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import walk
from pytensor.tensor.basic import Alloc, ARange, Eye, Nonzero
from pytensor.tensor.extra_ops import Repeat, Unique
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.shape import Reshape, Shape, Shape_i
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from ..graphs.variables import Tensor
from ..internals import index_entries


def sizing_inputs(node: Apply) -> list[Tensor]:
    """The inputs whose values, and not just their shapes, set the shape of a node's output."""
    op: Tensor = node.op
    if isinstance(op, RandomVariable | SymbolicRandomVariable):
        known = isinstance(op, RandomVariable) or op.extended_signature
        return [size] if known and (size := op.size_param(node)) is not None else []
    if isinstance(op, ARange | Eye | Nonzero | Unique):
        return list(node.inputs)
    if isinstance(op, Alloc | Reshape | Repeat):
        return list(node.inputs[1:])
    if isinstance(op, Subtensor):
        slices = [e for e in index_entries(node) if isinstance(e, slice)]
        return [end for s in slices for end in (s.start, s.stop, s.step) if end is not None]
    if isinstance(op, AdvancedSubtensor):
        return [index for index in node.inputs[1:] if getattr(index.type, "dtype", "") == "bool"]
    return []


def read_for_values(outputs: Iterable[Tensor]) -> set[Tensor]:
    """`outputs` and their ancestors, without those of which only the shape is read."""

    def inputs(variable: Tensor) -> list[Tensor]:
        node = variable.owner
        return node.inputs if node and not isinstance(node.op, Shape | Shape_i) else []

    return set(walk(outputs, inputs))
