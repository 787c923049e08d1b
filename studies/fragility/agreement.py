"""Whether a prior agrees with the data, and with the posterior that it stands for."""

import numpy as np
import xarray as xr
from scipy import special

from ...data.results.findings import SAMPLE_DIMS, Findings
from ..common import curves


def _logs(pair: curves.Pair) -> xr.Dataset:
    """By draw: ln median, ln dispersion, and the log intensity at which failure starts."""
    median, dispersion = curves.equivalent(*curves.thinned(pair, 2000))
    found = {"median": np.log(median), "dispersion": np.log(dispersion)}
    return xr.Dataset(found | {"foot": found["median"] - 2 * dispersion}).reset_coords(drop=True)


def _beside(one: curves.Pair, other: curves.Pair) -> tuple[xr.Dataset, xr.Dataset]:
    """Both, for the groups that they share, with states matched by their order."""
    first, second = (_logs(pair).drop_vars("state", errors="ignore") for pair in (one, other))
    count = min(first.sizes.get("state", 1), second.sizes.get("state", 1))
    first, second = (
        logs.isel(state=slice(count), missing_dims="ignore") for logs in (first, second)
    )
    return xr.align(first, second, join="inner", exclude=SAMPLE_DIMS)


def check_carried(earlier: xr.Dataset, prior: xr.Dataset, findings: Findings) -> None:
    """Whether the distribution fitted to the earlier draws gives their curves again."""
    before, fitted = _beside(
        *((draws["median"], draws["dispersion"]) for draws in (earlier, prior))
    )
    ends = [logs["foot"].quantile([0.05, 0.5], SAMPLE_DIMS) for logs in (before, fitted)]
    if float((abs(ends[0] - ends[1]) / (before["foot"].std(SAMPLE_DIMS) + 0.02)).max()) > 0.5:
        findings.warn(
            "prior-approximate",
            "The earlier posterior has a shape that is carried only roughly, and so is the foot "
            "of the curves.",
        )


def check_conflict(belief: curves.Pair, posterior: curves.Pair, findings: Findings) -> None:
    """Data move a right prior's mean by about the root of the variance that they remove."""
    before, after = (logs[["median", "dispersion"]] for logs in _beside(belief, posterior))
    known = before.var(SAMPLE_DIMS)
    removed = known * (1 - after.var(SAMPLE_DIMS) / (known + 1e-12)).clip(min=0.1) + 1e-6
    moves = abs(after.mean(SAMPLE_DIMS) - before.mean(SAMPLE_DIMS)) / removed**0.5
    count = sum(values.size for values in moves.values())
    for name, move in moves.items():
        if float(move.max()) > -special.ndtri(0.002 / count):
            groups = move.max([d for d in move.dims if d != "group"])
            where = (
                f" of {groups['group'].item(int(groups.to_numpy().argmax()))}"
                if groups.ndim
                else ""
            )
            findings.warn(
                "prior-conflict",
                f"The data move the {name}{where} by {float(move.max()):.1f} standard deviations, "
                "more than the prior allows for. The answer is a compromise that may suit neither. "
                "Check that both are of the same structure and in the same unit.",
            )
