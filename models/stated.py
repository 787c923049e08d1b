"""Variables whose distribution the user states, as a table or as a PyMC `.dist()`."""

from typing import Any

import pymc as pm
import pytensor.tensor
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from ..data.distributions import Distribution
from ..data.errors import InputError
from .distributions import from_table
from .normal import Tensor, current_model
from .outcomes import afresh

pt: Any = pytensor.tensor

Stated = Any
"""A `Distribution`, a scalar `.dist()`, or a function of several of those."""


def _random_parts(values: list[Tensor]) -> list[Tensor]:
    made = (part for part in ancestors(values) if part.owner and hasattr(part.type, "dtype"))
    return [part for part in made if hasattr(part.owner.op, "ndim_supp")]


def as_distribution(stated: Stated) -> Tensor:
    """Raises `InputError` for what cannot be drawn again for each of many items."""
    value = from_table(None, stated) if isinstance(stated, Distribution) else stated
    parts = _random_parts([value]) if isinstance(value, pt.TensorVariable) else []
    if not parts or any(v.ndim for v in [value, *parts]):
        raise InputError("A distribution here must be of one number, and be made with .dist().")
    if any(_random_parts(part.owner.inputs) for part in parts):
        raise InputError("A distribution here must have numbers as its parameters.")
    return value


def independent(name: str, stated: Stated, size: Tensor = (), in_model: bool = True) -> Tensor:
    """New, independent values of a distribution. The user's own object is left as it was.

    They are variables of the current model, or else chance that each item draws afresh.
    """
    value, copies = as_distribution(stated), {}
    for number, part in enumerate(_random_parts([value]), 1):
        copy = change_dist_size(part, size)
        label = name if number == 1 else f"{name}_part_{number}"
        model: Any = current_model() if in_model else None
        copies[part] = model.register_rv(copy, label) if in_model else afresh(label, copy)
    return pt.cast(copies[value] if value in copies else vectorize_graph(value, copies), "float64")


def has_density(stated: Stated) -> bool:
    """Whether it is continuous, with a density that PyMC can derive."""
    value = as_distribution(stated)
    if not all(part.dtype.startswith("float") for part in _random_parts([value])):
        return False
    try:
        pm.logp(value, pt.dscalar())
    except (NotImplementedError, RuntimeError):
        return False
    return True
