"""The equations that one structure, and each item of the evidence, have in common."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor

from ..normal import Tensor
from ..stated import Stated, independent

pt: Any = pytensor.tensor


def with_distributions(
    logs: Tensor, name: str, stated: Mapping[int, Stated], shape: tuple[int, ...]
) -> Tensor:
    """`logs`, whose `shape` ends in the factors, in which the `stated` places are drawn anew.

    A variable is named by its factor's number from 1, since a stored name cannot hold a "/".
    """
    for place, distribution in stated.items():
        values = independent(f"{name}_{place + 1}", distribution, shape[:-1])
        logs = pt.switch(np.arange(shape[-1]) == place, pt.log(values)[..., None], logs)
    return logs


def log_product(members: Tensor, logs: Tensor) -> Tensor:
    """For each row of `members`, the log of the product of the factors that it marks."""
    return pt.switch(members > 0, logs[..., None, :], 0.0).sum(axis=-1)


def margin(log_capacity: Tensor, states: int, state: Tensor, intensity: Tensor) -> Tensor:
    """The capacity in one of the `states`, less the intensity."""
    return pt.exp(pt.switch(pt.eq(np.arange(states), state), log_capacity, 0.0).sum()) - intensity
