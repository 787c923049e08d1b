"""Put the members of a series or parallel system on one scale. The failure domain stays the same.

Searches follow g downhill. If one member is in kN and another in mm, the smaller numbers hide the
other member, however likely that one is to fail.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Max, Min

from ..graphs.variables import Tensor, operation

_JOINING = (scalar.Minimum, scalar.Maximum, Min, Max)
_KEEPING_ZERO = (scalar.Neg, scalar.Identity, ViewOp, DimShuffle)


def _is_system(variable: Tensor) -> bool:
    op = operation(variable)
    passes = isinstance(op, _KEEPING_ZERO)
    return isinstance(op, _JOINING) or (passes and _is_system(variable.owner.inputs[0]))


def _members(variable: Tensor) -> Iterator[Tensor]:
    if not _is_system(variable):
        yield variable
        return
    for part in variable.owner.inputs:
        yield from _members(part)


def _scale(samples: NDArray) -> NDArray[np.float64]:
    """A typical margin, or its scatter if that is larger, so that all members start level."""
    low, middle, high = np.quantile(np.asarray(samples, float), [0.16, 0.5, 0.84], axis=0)
    scale = np.maximum(np.abs(middle), (high - low) / 2)
    return np.where(np.isfinite(scale) & (scale > 0), scale, 1.0)


def on_one_scale(g: Tensor, sample: Callable[[list[Tensor]], list[NDArray]]) -> Tensor:
    """g with each member divided by a positive number. `sample` gives members' values, by row."""
    if not _is_system(g):
        return g
    members = list(dict.fromkeys(_members(g)))
    with np.errstate(all="ignore"):
        scales = dict(zip(members, map(_scale, sample(members)), strict=True))

    def rebuilt(variable: Tensor) -> Tensor:
        if variable in scales:
            return variable / scales[variable]
        return variable.owner.op(*map(rebuilt, variable.owner.inputs))

    return rebuilt(g)
