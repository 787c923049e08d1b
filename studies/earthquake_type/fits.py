"""The fits of an earthquake-type study, and the mean risk under each one's own density."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
import xarray as xr

from ...data.results.findings import Findings
from ...inference.joint.means import posterior_means
from ...inference.risk.integral import failure_rate
from ..common import risk
from ..common.seismic.site import Site
from .inputs import SECTIONS
from .schema import Study

BLIND, TOTAL = "type-blind", "total"
_PARAMETERS = ["median", "dispersion"]


@dataclass(frozen=True)
class Fitted:
    """A graph of capacities, its posterior, and the number of samples in each of its groups."""

    model: pm.Model
    draws: xr.Dataset
    counts: dict[str, int]

    def curves(self, draws: xr.Dataset | None = None) -> xr.Dataset:
        """Median and dispersion along `group`, in the order of the samples."""
        return (draws or self.draws)[_PARAMETERS].sel(group=list(self.counts))

    def mixed(self, typed: xr.Dataset) -> xr.Dataset:
        """At each draw, the lognormal with the log mean and variance of all the types together.

        A second fit to the same samples would make the two curves seem to err independently.
        """
        counts = list(self.counts.values())
        shares = xr.DataArray(np.divide(counts, sum(counts)), dims="group")
        logs = xr.DataArray(np.log(typed["median"]))
        middle = (shares * logs).sum("group")
        variance = (shares * (typed["dispersion"] ** 2 + (logs - middle) ** 2)).sum("group")
        return xr.Dataset({"median": np.exp(middle), "dispersion": np.sqrt(variance)})


def mean_risk(
    study: Study, fits: list[Fitted], blind: Fitted | None, site: Site, findings: Findings
) -> xr.Dataset:
    """Mean rates and probabilities by tower, section and type. `fits` take the sections in turn."""

    def by_type(curves_of: Callable[[str], xr.Dataset]) -> xr.DataArray:
        rates = [
            failure_rate(curves_of(name)["median"], curves_of(name)["dispersion"], hazard)
            for name, hazard in site.by_type.items()
        ]
        labels = xr.DataArray(list(site.by_type), dims="type")
        return xr.concat([own["annual_rate"] for own in rates], labels)

    def blind_rates(curves: xr.Dataset) -> xr.DataArray:
        return by_type(lambda _: curves).sum("type").expand_dims(type=[BLIND])

    def typed_rates(fit: Fitted, curves: xr.Dataset) -> xr.DataArray:
        own = by_type(lambda name: curves.sel(group=name, drop=True))
        parts = [own, own.sum("type").expand_dims(type=[TOTAL])]
        return xr.concat(parts if blind else [*parts, blind_rates(fit.mixed(curves))], "type")

    def over(fit: Fitted, rates_of: Callable[[xr.Dataset], xr.DataArray]) -> xr.Dataset:
        def risk_of(draws: xr.Dataset) -> xr.Dataset:
            return risk.over_years(rates_of(fit.curves(draws)), study.years)[risk.MEANS]

        at_draws = risk_of(fit.draws)
        means = posterior_means(fit.model, fit.draws, _PARAMETERS, risk_of, at_draws, study.seed)
        return risk.record_withheld(means, findings)

    table = xr.concat([over(fit, partial(typed_rates, fit)) for fit in fits], "place")
    if blind:
        blind_means = over(blind, blind_rates).drop_vars("group").rename_dims(group="place")
        table = xr.concat([table, blind_means], "type")
    places = {"tower": [tower.name for tower in study.tower], "section": list(SECTIONS)}
    return table.coarsen(place=len(SECTIONS)).construct(place=tuple(places)).assign_coords(places)
