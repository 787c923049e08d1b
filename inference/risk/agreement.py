"""How far two sets of draws of the same fragility curves lie from each other."""

import numpy as np
import xarray as xr

from ...data.results.findings import SAMPLE_DIMS
from .curves import FragilityCurves


def _logs(curves: FragilityCurves) -> xr.Dataset:
    """By draw: ln median, ln dispersion, and the log intensity at which failure starts."""
    summary = curves.thinned(2000).summary()
    logs = summary.map(np.log)
    logs["foot"] = logs["median"] - 2 * summary["dispersion"]
    return logs.reset_coords(drop=True).drop_vars("state", errors="ignore")


def _beside(one: FragilityCurves, other: FragilityCurves) -> tuple[xr.Dataset, xr.Dataset]:
    """Both, for the groups that they share, with states matched by their order."""
    first, second = _logs(one), _logs(other)
    shared = {"state": slice(min(first.sizes.get("state", 1), second.sizes.get("state", 1)))}
    first, second = (logs.isel(shared, missing_dims="ignore") for logs in (first, second))
    return xr.align(first, second, join="inner", exclude=SAMPLE_DIMS)


def gap_at_the_foot(draws: FragilityCurves, imitation: FragilityCurves) -> float:
    """The largest difference in where failure starts, in standard deviations of the first."""
    before, after = (logs["foot"] for logs in _beside(draws, imitation))
    ends = [foot.quantile([0.05, 0.5], SAMPLE_DIMS) for foot in (before, after)]
    return float((abs(ends[0] - ends[1]) / (before.std(SAMPLE_DIMS) + 0.02)).max())


def moves_from_prior(prior: FragilityCurves, posterior: FragilityCurves) -> xr.Dataset:
    """How far the data moved each `median` and `dispersion`, in standard deviations.

    Data move a right prior's mean by about the root of the variance that they remove.
    """
    before, after = (logs[["median", "dispersion"]] for logs in _beside(prior, posterior))
    known = before.var(SAMPLE_DIMS)
    removed = known * (1 - after.var(SAMPLE_DIMS) / (known + 1e-12)).clip(min=0.1) + 1e-6
    return abs(after.mean(SAMPLE_DIMS) - before.mean(SAMPLE_DIMS)) / removed**0.5
