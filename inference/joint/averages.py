"""Means over draws alone, and whether so few draws carry one that it is not to be given."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from numpy.typing import NDArray

from ...data.results.findings import SAMPLE_DIMS
from .student import effective_size

ROUGHEST = 0.1
"""The largest COV with which an integrated mean is given at all."""
UNSETTLED = "importance sampling did not settle"
NO_MODEL = "only its draws are at hand"


@dataclass(frozen=True)
class Means:
    """Each quantity's `mean` and the `cov` of that estimate.

    A mean that could not be had is NaN, and `reason` then says why.
    """

    mean: xr.Dataset
    cov: xr.Dataset
    reason: str = ""


def fewest_carriers(count: int) -> float:
    """How many of `count` draws must carry a mean, in effect, for it to be given."""
    return min(100, count / 8)


def rests_on_few(values: NDArray) -> bool:
    """Whether so few draws carry a mean that most of it may belong to others, too rare to draw."""
    return 0 < effective_size(values) < fewest_carriers(len(values))


def as_columns(table: xr.Dataset) -> NDArray[np.float64]:
    """A row for each draw, and a column for each entry of each quantity."""
    count = table.sizes["chain"] * table.sizes["draw"]
    arrays = [v.transpose(*SAMPLE_DIMS, ...).to_numpy() for v in table.data_vars.values()]
    return np.hstack([array.reshape(count, -1) for array in arrays])


def _shaped_like(table: xr.Dataset, columns: NDArray) -> xr.Dataset:
    one, start = table.isel(chain=0, draw=0, drop=True).copy(), 0
    for name, values in one.data_vars.items():
        one[name] = values.copy(data=columns[start : start + values.size].reshape(values.shape))
        start += values.size
    return one


def of_draws(
    at_draws: xr.Dataset, posterior: xr.Dataset | None = None
) -> tuple[NDArray, NDArray, NDArray]:
    """For each column: the mean of the draws, its COV, and whether it may be far too low."""
    values = as_columns(at_draws)
    mean = values.mean(axis=0)
    scaled = values / np.where(mean > 0, mean, 1)
    worth = effective_draws(scaled.T.reshape(len(mean), at_draws.sizes["chain"], -1))
    is_doubtful = np.array([rests_on_few(column) for column in values.T])
    if posterior is not None and posterior.attrs.get("light_modes"):
        is_doubtful[:] = True  # a mode that no draw reached may carry any of the means
    return mean, scaled.std(axis=0) / np.sqrt(worth), is_doubtful


def why_withheld(clause: str) -> str:
    return (
        "A mean rests on a few of the draws and may be far too low, so it is not given. It could "
        f"not be integrated over the model's density, since {clause}."
    )


def labelled_means(
    at_draws: xr.Dataset, mean: NDArray, cov: NDArray, withheld: NDArray, why: str
) -> Means:
    return Means(
        _shaped_like(at_draws, np.where(withheld, np.nan, mean)),
        _shaped_like(at_draws, np.where(withheld, np.inf, cov)),
        why_withheld(why) if withheld.any() else "",
    )


def means_of_draws(at_draws: xr.Dataset, why: str = NO_MODEL) -> Means:
    """The means of quantities whose model is not at hand."""
    return labelled_means(at_draws, *of_draws(at_draws), why)


def effective_draws(values: NDArray) -> NDArray[np.float64]:
    """For values by column, chain and draw, how many independent draws each column is worth."""
    count = values.shape[1] * values.shape[2]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        sizes: Any = array_stats.ess(values, method="mean")
    return np.clip(np.nan_to_num(np.asarray(sizes, float), nan=count), 1, count)
