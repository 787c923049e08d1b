"""A series system whose members are each linear or log-linear in all of its chance.

The members' reliability indices and correlations are read from the graph, and their union is
then that of correlated standard normals.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.basic import MakeVector
from pytensor.tensor.math import Max, Min

from ..graphs.batching import VALUES_IN_BLOCK, array_function, pt
from ..graphs.variables import Tensor, operation
from ..standard_space.transform import guarded
from .derive import Aim, disagreement
from .linear_parts import Form, Reader
from .margin import Cases, Margin
from .normal_union import POINTS, union_probits_of_draws

_CERTAIN = 40.0
_MOST_MEMBERS = 30


def _least_of(value: Tensor, sign: int = 1) -> list[Tensor]:
    """Arrays, the least of all of whose entries is the least entry of `sign` times `value`."""
    op, inputs = operation(value), value.owner.inputs if value.owner else []
    least = (scalar.Minimum, Min) if sign > 0 else (scalar.Maximum, Max)
    if isinstance(op, (ViewOp, scalar.Identity, MakeVector, *least)):
        return [member for part in inputs for member in _least_of(part, sign)]
    if isinstance(op, scalar.Neg):
        return _least_of(inputs[0], -sign)
    if isinstance(op, scalar.Add | scalar.Sub) and len(inputs) == 2 and not value.ndim:
        first = _least_of(inputs[0], sign)
        second = _least_of(inputs[1], -sign if isinstance(op, scalar.Sub) else sign)
        if any(len(one) == 1 and not one[0].ndim for one in (first, second)):
            return [one + other for one in first for other in second]
    return [value if sign > 0 else -value]


def _standard_margins(form: Form, shape: tuple[int, ...], conditions: list[Tensor]) -> list[Tensor]:
    """A linear margin that fails just when a member does: its value where the normals are 0, and
    the sign with which the form's change adds to that. An undefined member has failed."""
    first, *others = form.terms
    value, side = guarded(first, conditions), pt.ones(())
    if others:
        side = pt.switch(value > 0, 1.0, -1.0)
        ratio = pt.log(pt.abs(value)) - pt.log(pt.abs(others[0]))
        is_opposed = pt.neq(value > 0, others[0] > 0)
        value = pt.switch(pt.isnan(value + others[0]), np.nan, pt.switch(is_opposed, ratio, np.inf))
        value = side * value
    return [part + np.zeros(shape) for part in (value, side)]


class SeriesSystem:
    """The probability of failure given the parameters and the data, as `Conditional` gives it.

    It has no gradient, so it cannot serve as a likelihood.
    """

    def __init__(self, margin: Margin, aim: Aim, members: list[tuple[Tensor, Form]]) -> None:
        self.margin, self.aim, self._members = margin, aim, members
        self._sizes = [int(np.prod(member.type.shape)) for member, _ in members]

    @classmethod
    def of(cls, margin: Margin, aim: Aim) -> "SeriesSystem | None":
        """None unless the margin is of such a system."""
        members = _least_of(margin.single)
        shapes = [member.type.shape for member in members]
        if not margin.dimension or any(None in shape for shape in shapes):
            return None
        # For one or two scalars, quadrature about each one's root is as quick and more exact.
        if shapes in ([()], [(), ()]) or sum(np.prod(shape) for shape in shapes) > _MOST_MEMBERS:
            return None
        if set(margin.space.normals) & set(ancestors(margin.space.conditions)):
            return None
        forms = []
        for member in members:
            reader = Reader(member, margin.space.normals)
            if (form := reader.linear() or reader.log_linear()) is None:
                return None
            forms.append((member, form))
        return cls(margin, aim, forms)

    @cached_property
    def _function(self) -> Callable[..., Any]:
        """Each array of members' values, signs and changes, by normal, parameters and data."""
        margin, space = self.margin, self.margin.space
        parameters, data = pt.dmatrix("parameters"), pt.dmatrix("data")

        def shared_out(columns: Tensor, singles: list[Tensor]) -> dict[Tensor, Tensor]:
            inputs, start = {}, 0
            for single in singles:
                shape, size = single.type.shape, int(np.prod(single.type.shape))
                entries = columns[..., start + np.arange(size).reshape(shape)]
                entries = pt.specify_shape(entries, (*columns.type.shape[:3], *shape))
                inputs[single], start = pt.cast(entries, single.dtype), start + size
            return inputs

        def batched(output: Tensor, normals: NDArray) -> Tensor:
            inputs = held | shared_out(pt.constant(normals[:, None, None]), space.normals)
            used = set(ancestors([output]))
            inputs = {single: many for single, many in inputs.items() if single in used}
            return vectorize_graph(output, inputs) if inputs else output

        held = shared_out(parameters[None, :, None], [space.values[v] for v in margin.parameters])
        held |= shared_out(data[None, None], [space.values[v] for v in margin.data])
        outputs = []
        for member, form in self._members:
            shape, zero = member.type.shape, np.zeros((1, margin.dimension))
            outputs += [batched(p, zero) for p in _standard_margins(form, shape, space.conditions)]
            outputs.append(batched(form.change + np.zeros(shape), np.eye(margin.dimension)))
        return array_function([parameters, data], outputs)

    def _standardised(self, cases: Cases) -> tuple[NDArray, NDArray]:
        """The members' reliability indices and their correlations, by parameters and data."""
        outputs = self._function(*map(np.ascontiguousarray, (cases.parameters, cases.data)))
        by_case = len(cases.parameters), len(cases.data)

        def gathered(arrays: list[NDArray], normals: int) -> NDArray:
            leading = normals, *by_case
            parts = (
                np.broadcast_to(array, (*leading, *member.type.shape)).reshape(*leading, -1)
                for array, (member, _) in zip(arrays, self._members, strict=True)
            )
            return np.moveaxis(np.concatenate(list(parts), axis=-1), 0, -1)

        values = gathered(outputs[::3], 1)[..., 0]
        changes = gathered(outputs[1::3], 1) * gathered(outputs[2::3], self.margin.dimension)
        deviations = np.sqrt(np.einsum("...i,...i", changes, changes) + 1e-60)
        indices = np.nan_to_num(values / deviations, nan=-_CERTAIN).clip(-_CERTAIN, _CERTAIN)
        units = np.nan_to_num(changes / deviations[..., None])
        correlation = units @ np.swapaxes(units, -1, -2)
        np.einsum("...ii->...i", correlation)[...] = 1
        return np.where((values == 0) & ~units.any(axis=-1), -_CERTAIN, indices), correlation

    def _is_exact_enough(self, probits: NDArray, reference: NDArray) -> bool:
        return self.aim.error(probits, reference) <= self.aim.tolerance

    def probits(self, cases: Cases, finer: bool = False) -> NDArray[np.float64]:
        """z such that failure has probability Phi(z), by parameters and data."""
        size, points = sum(self._sizes), 4 * POINTS if finer else POINTS
        probits = np.empty((len(cases.parameters), len(cases.data)))
        in_block = max(1, 4 * VALUES_IN_BLOCK // (size * max(size, self.margin.dimension)))
        rows = min(in_block, len(cases.parameters))
        columns = max(1, in_block // rows)
        with np.errstate(all="ignore"):
            for row in range(0, len(cases.parameters), rows):
                for column in range(0, len(cases.data), columns):
                    block = slice(row, row + rows), slice(column, column + columns)
                    some = Cases(cases.parameters[block[0]], cases.data[block[1]])
                    probits[block] = union_probits_of_draws(
                        *self._standardised(some), self._is_exact_enough, points
                    )
        return probits

    def disagreement(self, cases: Cases, samples: int, rng: np.random.Generator) -> str:
        """Words for it, if direct sampling of g contradicts the probability in some case."""
        return disagreement(self.margin, self.probits(cases), cases, samples, rng)

    def __str__(self) -> str:
        return f"as the union of {sum(self._sizes)} jointly normal members, by Genz's method"
