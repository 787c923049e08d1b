"""A fitted distribution beside a sample, by their probabilities of exceedance."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...data.results.findings import INTERVAL

_FEWEST_VALUES = 5


def compare_exceedance(
    sample: NDArray, exceedance: Callable[[NDArray], NDArray], dim: str
) -> xr.Dataset | None:
    """The `fitted` band and the sample's `direct` shares along `dim`, with their largest `gap`.

    `exceedance` gives probabilities by draw and level. The sample is positive, and an infinite
    value passes every level. With too few finite ones there is nothing to compare.
    """
    finite = sample[np.isfinite(sample)]
    if len(finite) < _FEWEST_VALUES:
        return None
    low, high = np.quantile(finite, [0.02, 1 - max(10 / len(finite), 1e-3) / 2])
    levels = np.geomspace(low, high, 30)
    fitted = np.quantile(exceedance(levels), INTERVAL, axis=0)
    direct = (sample[:, None] > levels).mean(axis=0)
    return xr.Dataset(
        {"fitted": (("quantile", dim), fitted), "direct": (dim, direct)},
        {"quantile": list(INTERVAL), dim: levels},
        {"gap": float(np.abs(fitted[1] - direct).max())},
    )


def gap_by_chance(count: int) -> float:
    """Kolmogorov's bound at 1%, on the gap that comes of having only so many values."""
    return 1.63 / count**0.5
