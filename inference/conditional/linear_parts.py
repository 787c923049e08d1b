"""Read from a graph whether a margin is linear, or log-linear, in some of its standard normals.

Where it is, those normals can be integrated exactly. Nothing here is judged from samples.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce
from operator import add

from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import Join, MakeVector
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Dot, Prod, Sum
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from ..graphs.batching import pt
from ..graphs.variables import Tensor, operation

_SAME = (scalar.Identity, scalar.Cast, ViewOp)
_REARRANGING = (DimShuffle, Reshape, SpecifyShape, Subtensor, AdvancedSubtensor)
_POWERS = {
    scalar.Sqr: 2.0,
    scalar.Sqrt: 0.5,
    scalar.Reciprocal: -1.0,
    scalar.Abs: 1.0,
    scalar.Neg: 1.0,
}


class NotLinear(Exception):
    pass


@dataclass(frozen=True)
class Form:
    """g is the sum of `terms`, and `change` is a linear function of the normals, 0 at 0.

    With one term, that is its change. With two, it is the change in the log of their ratio.
    """

    terms: tuple[Tensor, ...]
    change: Tensor


class Reader:
    """The linear parts of the variables in the graph of `g`, with respect to `normals`."""

    def __init__(self, g: Tensor, normals: Collection[Tensor]) -> None:
        self.g, self.normals = g, set(normals)
        self._varying = set(normals)
        for node in toposort([g]):
            if not isinstance(node.op, Shape | Shape_i) and self._varying & set(node.inputs):
                self._varying.update(node.outputs)
        self._changes: dict[tuple[Tensor, bool], Tensor] = {}

    def _change(self, variable: Tensor, of_log: bool) -> Tensor:
        """The change in a variable, or in the log of its size, from its value at 0."""
        if variable not in self._varying:
            return pt.zeros_like(variable, dtype="float64")
        if (variable, of_log) not in self._changes:
            if not variable.dtype.startswith("float") or (of_log and variable in self.normals):
                raise NotLinear
            change = self._of_log(variable) if of_log else self._of_value(variable)
            if change.type.shape != variable.type.shape:
                change = pt.broadcast_to(change, variable.shape)
            self._changes[variable, of_log] = change
        return self._changes[variable, of_log]

    def _rearranged(self, variable: Tensor, of_log: bool) -> Tensor:
        """For operations that only move or choose entries, and so treat both kinds alike."""
        node, op = variable.owner, operation(variable)
        first, *rest = node.inputs
        if isinstance(op, _SAME):
            return self._change(first, of_log)
        if isinstance(op, _REARRANGING) and not self._varying & set(rest):
            return node.op(self._change(first, of_log), *rest)
        if isinstance(op, scalar.Second):
            return self._change(rest[0], of_log)
        if isinstance(op, scalar.Switch) and first not in self._varying:
            return pt.switch(first, *(self._change(branch, of_log) for branch in rest))
        if isinstance(op, MakeVector | Join):
            is_entry = [part.dtype.startswith("float") for part in node.inputs]
            parts = zip(node.inputs, is_entry, strict=True)
            return node.op(
                *(self._change(part, of_log) if entry else part for part, entry in parts)
            )
        raise NotLinear

    def _of_value(self, variable: Tensor) -> Tensor:
        if variable in self.normals:
            return variable
        op, inputs = operation(variable), variable.owner.inputs
        varying = [part for part in inputs if part in self._varying]
        if isinstance(op, scalar.Add):
            return reduce(add, (self._change(part, False) for part in varying))
        if isinstance(op, scalar.Sub | scalar.Neg | Sum):
            return variable.owner.op(*(self._change(part, False) for part in inputs))
        if isinstance(op, scalar.Log | scalar.Log10):
            unit = 1.0 if isinstance(op, scalar.Log) else pt.log10(pt.exp(pt.ones((), "float64")))
            return unit * self._change(inputs[0], True)
        scales = isinstance(op, scalar.Mul | Dot) or (
            isinstance(op, scalar.TrueDiv) and inputs[1] not in self._varying
        )
        if scales and len(varying) == 1:
            parts = (self._change(part, False) if part in varying else part for part in inputs)
            return variable.owner.op(*parts)
        return self._rearranged(variable, False)

    def _of_log(self, variable: Tensor) -> Tensor:
        op, inputs = operation(variable), variable.owner.inputs
        if isinstance(op, scalar.Exp):
            return self._change(inputs[0], False)
        if isinstance(op, scalar.Mul):
            return reduce(add, (self._change(p, True) for p in inputs if p in self._varying))
        if isinstance(op, scalar.TrueDiv):
            return self._change(inputs[0], True) - self._change(inputs[1], True)
        if isinstance(op, scalar.Pow) and inputs[1] not in self._varying:
            return inputs[1] * self._change(inputs[0], True)
        if isinstance(op, scalar.Pow) and inputs[0] not in self._varying:
            return pt.log(pt.cast(inputs[0], "float64")) * self._change(inputs[1], False)
        if type(op) in _POWERS:
            return _POWERS[type(op)] * self._change(inputs[0], True)
        if isinstance(op, Prod):
            return self._change(inputs[0], True).sum(axis=op.axis)
        return self._rearranged(variable, True)

    def _terms(self, variable: Tensor) -> list[tuple[Tensor, Tensor]]:
        """A scalar as a sum of variables, each with a factor that does not vary."""
        whole = [(pt.ones((), "float64"), variable)]
        if variable not in self._varying or variable.owner is None:
            return whole
        op, inputs = operation(variable), variable.owner.inputs
        varying = [part for part in inputs if part in self._varying]
        if isinstance(op, (*_SAME, scalar.Add)) and variable.dtype.startswith("float"):
            factors = [1.0] * len(inputs)
        elif isinstance(op, scalar.Sub | scalar.Neg):
            factors = [1.0, -1.0][-len(inputs) :]
        elif isinstance(op, scalar.Mul) and len(varying) == 1 and len(inputs) == 2:
            factors, inputs = [part for part in inputs if part not in varying], varying
        elif isinstance(op, scalar.TrueDiv) and inputs[1] not in varying:
            factors, inputs = [1 / pt.cast(inputs[1], "float64")], varying
        else:
            return whole
        return [
            (outer * inner, term)
            for outer, part in zip(factors, inputs, strict=True)
            for inner, term in self._terms(part)
        ]

    def linear(self) -> Form | None:
        try:
            return Form((self.g,), self._change(self.g, False))
        except NotLinear:
            return None

    def log_linear(self) -> Form | None:
        """Where g is the sum of two terms whose logs are linear, as in resistance less load."""
        terms = self._terms(self.g)
        varying = [(factor, term) for factor, term in terms if term in self._varying]
        steady = [factor * term for factor, term in terms if term not in self._varying]
        if len(varying) + bool(steady) != 2:
            return None
        try:
            changes = [self._change(term, True) for _, term in varying]
        except NotLinear:
            return None
        values = [factor * term for factor, term in varying]
        if steady:
            return Form((values[0], reduce(add, steady)), changes[0])
        return Form(tuple(values), changes[0] - changes[1])
