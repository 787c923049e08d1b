"""The mean risk at each site of a region, however far out in the posterior it is carried."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...data.hazard.curves import Hazard
from ..joint import averages
from .curves import FragilityCurves
from .integral import rate_of_curves
from .origin import CurvesOfGraph, Origin
from .region import SUMMARIES, regional_means
from .uncertain_median import UncertainMedian

_PILOT_SITES = [0, 0.01, 0.1, 0.5]
"""Sites are ranked by how few draws carry their means. Importance sampling aims at these shares
of the way down that ranking, and so covers the sites between them."""


def _weighted_curves(
    origin: CurvesOfGraph, pilots: Sequence[Hazard], years: float
) -> tuple[FragilityCurves, NDArray] | str:
    """An importance sample of the curves with its weights, or else why there is none."""
    from ..joint.means import weighted_draws
    from ..joint.posterior import Unavailable

    def at_pilots(draws: xr.Dataset) -> xr.Dataset:
        curves = origin.curves_of(draws)
        rates = [rate_of_curves(curves, hazard, years)["annual_rate"] for hazard in pilots]
        return xr.Dataset({"annual_rate": xr.concat(rates, "site")})

    try:
        sample = weighted_draws(
            origin.model,
            origin.draws,
            origin.names,
            at_pilots,
            at_pilots(origin.draws),
            origin.seed,
        )
    except Unavailable as why:
        return str(why)
    return (origin.curves_of(sample.draws), sample.weights) if sample else averages.UNSETTLED


def means_by_site(
    summaries: NDArray, count: int, origin: Origin, hazards: Sequence[Hazard], years: float
) -> tuple[NDArray, str]:
    """The mean rate and probability by site and case, from the `summaries` of `count` draws.
    A mean that cannot be had is NaN, for the reason that is returned too."""
    if isinstance(origin, UncertainMedian) and origin.factor_at:
        rows, mass = origin.nodes()
        return np.array(regional_means(rows, mass.to_numpy(), hazards, years)[:2]), ""
    of_draws = np.array([summaries[..., SUMMARIES.index(k)] for k in ("mean", "mean_probability")])
    if isinstance(origin, UncertainMedian):
        return of_draws, ""
    carriers = summaries[..., SUMMARIES.index("carriers")]
    means = np.where(carriers < averages.fewest_carriers(count), np.nan, of_draws)
    if origin is None:
        return means, averages.NO_MODEL
    ranked = np.argsort(carriers.min(axis=1))
    pilots = np.unique(ranked[np.multiply(_PILOT_SITES, len(ranked)).astype(int)])
    sample = _weighted_curves(origin, [hazards[at] for at in pilots], years)
    if isinstance(sample, str):
        return means, sample
    curves, weights = sample
    *weighted, cov = regional_means(curves, weights, hazards, years)
    return np.where(cov <= averages.ROUGHEST, weighted, means), averages.UNSETTLED
