"""NumPy's own functions for the operations that PyTensor would run one entry at a time.

Without a compiler it does that for a cast, a clip, and a sum or product of three terms or more,
which is hundreds of times slower.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pytensor import scalar
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op


def _log_one_less_exp(x: NDArray) -> NDArray:
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


def _smallest_first(function: np.ufunc) -> Callable[..., NDArray]:
    return lambda *terms: reduce(function, sorted(terms, key=np.size))


_FUNCTIONS: dict[type, Callable[..., NDArray]] = {
    scalar.Add: _smallest_first(np.add),
    scalar.Mul: _smallest_first(np.multiply),
    scalar.Cast: np.array,
    scalar.Identity: np.array,
    scalar.Clip: lambda x, low, high: np.where(x < low, low, np.where(x > high, high, x)),
    scalar.Second: lambda model, value: np.full(np.broadcast(model, value).shape, value),
    scalar.Softplus: lambda x: np.logaddexp(0, x),
    scalar.Log1mexp: _log_one_less_exp,
}


class InNumpy(Op):
    """One of the functions above, standing for a node whose output is of `output_type`."""

    __props__ = ("operation", "output_type")

    def __init__(self, operation: type, output_type: Any) -> None:
        self.operation, self.output_type = operation, output_type

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [self.output_type()])

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        dtype = self.output_type.dtype
        if self.operation in (scalar.Add, scalar.Mul):
            inputs = [np.asarray(term, dtype) for term in inputs]  # so that no small type overflows
        with np.errstate(all="ignore"):
            output_storage[0][0] = np.asarray(_FUNCTIONS[self.operation](*inputs), dtype)


def in_numpy(node: Any) -> list[Any] | None:
    """What takes the place of an elementwise node's outputs, if it is one of the slow ones."""
    operation = type(node.op.scalar_op)
    is_pair = operation in (scalar.Add, scalar.Mul) and len(node.inputs) == 2
    if operation not in _FUNCTIONS or is_pair:
        return None
    return [InNumpy(operation, node.outputs[0].type)(*node.inputs)]
