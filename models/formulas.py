"""Turn a formula's tree into a graph."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor

from ..data.formulas import Formula
from .normal import Tensor

pt: Any = pytensor.tensor

_OPERATIONS: dict[str, Callable[..., Tensor]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "<": pt.lt,
    "<=": pt.le,
    ">": pt.gt,
    ">=": pt.ge,
    "==": pt.eq,
    "negative": operator.neg,
    "ln": pt.log,
    "asin": pt.arcsin,
    "acos": pt.arccos,
    "atan": pt.arctan,
    "min": lambda *values: reduce(pt.minimum, values),
    "max": lambda *values: reduce(pt.maximum, values),
    "where": pt.switch,
    **{name: getattr(pt, name) for name in ("abs", "sqrt", "exp", "log", "log10", "tanh")},
    **{name: getattr(pt, name) for name in ("sin", "cos", "tan")},
}


def graph_of(formula: Formula, value_of: Callable[[str], Tensor]) -> Tensor:
    """`value_of` gives the tensor for each name."""
    if isinstance(formula, str):
        value = value_of(formula)
        return value if value.dtype == "float64" else pt.cast(value, "float64")
    if isinstance(formula, int | float):
        return pt.constant(np.float64(formula))
    return _OPERATIONS[formula.name](*(graph_of(part, value_of) for part in formula.arguments))
