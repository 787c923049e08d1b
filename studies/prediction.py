"""The damage that a fitted fragility predicts for new buildings."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..data.errors import InputError, suggest
from ..data.results.findings import INTERVAL, STATISTICS
from ..data.units import conversion
from .common import curves, stored


def predict(
    result: stored.Result,
    intensity: ArrayLike,
    group: ArrayLike | None = None,
    *,
    unit: str | None = None,
) -> xr.Dataset:
    """The damage of new buildings, at their `intensity` and in their `group`.

    `probability` is that of being in each `state`, starting from "none", and `exceedance` that of
    reaching it. Both are by `building` and `statistic`: the 90% interval's lower end, the median
    `value`, the upper end and the mean. The means add up to 1, and are the ones to bet on.
    """
    found = stored.of_result(*stored.opened(result))
    levels, pairs = np.atleast_1d(np.asarray(intensity, float)), found.by_group()
    if levels.ndim != 1 or not (np.isfinite(levels) & (levels >= 0)).all():
        raise InputError("Each intensity must be a finite number, 0 or more.")
    if unit and not found.unit:
        raise InputError("The result states no unit to convert to. Omit the unit.")
    given = np.asarray("" if group is None else group).astype(str)
    if given.ndim and given.shape != levels.shape:
        raise InputError("Give one group for all the buildings, or one for each.")
    members = np.broadcast_to(given, levels.shape)
    for name in sorted({*members} - {*pairs}):
        hint = suggest(name, pairs, "groups") if found.labels("group") else "Omit the group."
        raise InputError(f'The fit has no group "{name}". {hint}')
    logs = np.log(
        np.maximum(levels * (conversion(unit, found.unit) if unit and found.unit else 1), 1e-300)
    )
    states = found.labels("state") or ["failure"]
    values = np.empty((2, len(levels), len(states) + 1, 4))
    for name in np.unique(members):
        draws, rows = curves.by_state(pairs[name]), np.flatnonzero(members == name)
        for some in np.array_split(rows, -(-len(rows) // 200)):
            reached = np.array([own.probability(logs[some]) for own in draws])
            reached = np.concatenate(
                [np.ones_like(reached[:1]), reached, np.zeros_like(reached[:1])]
            )
            if (np.diff(reached, axis=0) > 1e-6).any():
                raise InputError(
                    "These curves cross or are not in order, so they define no damage states."
                )
            for at, shares in enumerate([-np.diff(reached, axis=0), reached[:-1]]):
                summaries = [*np.quantile(shares, INTERVAL, axis=1), shares.mean(axis=1)]
                values[at, some] = np.transpose(summaries).clip(0, 1)
    dims = ("building", "state", "statistic")
    coords = {
        "state": ["none" if "none" not in states else "undamaged", *states],
        "statistic": STATISTICS,
    }
    coords |= {"intensity": ("building", levels)} | (
        {} if group is None else {"group": ("building", members)}
    )
    return xr.Dataset({"probability": (dims, values[0]), "exceedance": (dims, values[1])}, coords)
