"""Where draws of fragility curves come from, so that a mean need not rest on the draws alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import xarray as xr

from .curves import FragilityCurves
from .uncertain_median import UncertainMedian

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True)
class CurvesOfGraph:
    """A graph with `draws` of what is not known. `curves_of` turns draws of the variables in
    `names` into fragility curves, so that means can be integrated over the graph's own density."""

    model: "pm.Model"
    draws: xr.Dataset
    names: Sequence[str]
    curves_of: Callable[[xr.Dataset], FragilityCurves]
    seed: int


Origin = CurvesOfGraph | UncertainMedian | None
