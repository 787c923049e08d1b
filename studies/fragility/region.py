"""The risk at every site of a region."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from ...data.errors import listing
from ...data.hazard.curves import Hazard
from ...data.hazard.files import Location
from ...data.results.findings import SAMPLE_DIMS, Findings
from ...inference.joint import averages
from ...inference.risk.curves import as_curves
from ...inference.risk.integral import TAIL_MATTERS, failure_rate
from ...inference.risk.region import SUMMARIES, regional_means, regional_rates
from ..common import curves, risk

MOST_LISTED = 20_000
"""Sites times curves, past which the summary has only the worst site."""
_PILOT_SITES = [0, 0.01, 0.1, 0.5]
"""Sites are ranked by how few draws carry their means. Importance sampling aims at these shares
of the way down that ranking, and so covers the sites between them."""

Source = risk.Fit | risk.LognormalMedian | None
"""What the draws of the curves are drawn from, if that is at hand."""


def _weighted_curves(
    fit: risk.Fit, pilots: Sequence[Hazard], years: float
) -> tuple[curves.Pair, NDArray] | str:
    """An importance sample of the curves with its weights, or else why there is none."""
    from ...inference.joint.means import weighted_draws
    from ...inference.joint.posterior import Unavailable

    def at_pilots(draws: xr.Dataset) -> xr.Dataset:
        pair = fit.curves_of(draws)
        rates = [failure_rate(*pair, hazard, years=years)["annual_rate"] for hazard in pilots]
        return xr.Dataset({"annual_rate": xr.concat(rates, "site")})

    try:
        sample = weighted_draws(
            fit.model, fit.draws, fit.names, at_pilots, at_pilots(fit.draws), fit.seed
        )
    except Unavailable as why:
        return str(why)
    return (fit.curves_of(sample.draws), sample.weights) if sample else averages.UNSETTLED


def _means(
    summaries: NDArray, count: int, source: Source, hazards: Sequence[Hazard], years: float
) -> tuple[NDArray, str]:
    """The mean rate and probability by site and case, from the `summaries` of `count` draws.
    A mean that cannot be had is NaN, for the reason that is returned too."""
    if isinstance(source, risk.LognormalMedian) and source.uncertainty:
        medians, mass = source.nodes("draw")
        rows, _ = as_curves(medians, xr.DataArray(source.dispersion))
        return np.array(regional_means(rows, mass.to_numpy(), hazards, years)[:2]), ""
    of_draws = np.array([summaries[..., SUMMARIES.index(k)] for k in ("mean", "mean_probability")])
    if isinstance(source, risk.LognormalMedian):
        return of_draws, ""
    carriers = summaries[..., SUMMARIES.index("carriers")]
    means = np.where(carriers < averages.fewest_carriers(count), np.nan, of_draws)
    if source is None:
        return means, averages.NO_MODEL
    ranked = np.argsort(carriers.min(axis=1))
    pilots = np.unique(ranked[np.multiply(_PILOT_SITES, len(ranked)).astype(int)])
    sample = _weighted_curves(source, [hazards[at] for at in pilots], years)
    if isinstance(sample, str):
        return means, sample
    pair, weights = sample
    *weighted, cov = regional_means(as_curves(*pair)[0], weights, hazards, years)
    return np.where(cov <= averages.ROUGHEST, weighted, means), averages.UNSETTLED


def _warn(table: xr.Dataset, findings: Findings) -> None:
    least, most = table["least_share"], table["most_share"]
    moves = (1 - least).clip(min=most - 1)
    short = {
        "hazard-tail": (
            moves > TAIL_MATTERS,
            "the hazard curve ends where failure is still in doubt, so that a mean rate could be "
            f"from {float(least.min()):.2g} to {float(most.max()):.2g} times the one given",
        ),
        "hazard-start": (
            (table["probability_at_start"] > 0.05) | (table["omitted_share"] > 0.05),
            "the hazard curve starts too high, so a rate is too low",
        ),
        "sites-skipped": (
            table["tail_share"].isnull(),
            "the hazard has fewer than two positive, finite rates, so there is no result",
        ),
    }
    for code, (found, text) in short.items():
        sites = table["site"][found.any([dim for dim in found.dims if dim != "site"])].to_numpy()
        if len(sites):
            count = f"{len(sites):,} of {table.sizes['site']:,}"
            findings.warn(
                code, f"At {count} sites {text}: {listing([f'[{s}]' for s in sites], 5)}."
            )


def assess_region(
    pair: curves.Pair,
    region: dict[Location, Hazard | None],
    years: float,
    source: Source,
    findings: Findings,
) -> Hazard | None:
    """Record the risk at every site, and return the hazard of the worst."""
    hazards = [hazard for hazard in region.values() if hazard]
    median = pair[0]
    if "draw" not in median.dims and any(len(hazard.curves) > 1 for hazard in hazards):
        median = median.expand_dims(chain=[0], draw=np.arange(1000))
    rows, shape = as_curves(*curves.thinned((median, pair[1]), 4000))
    cases = shape.isel(dict.fromkeys(SAMPLE_DIMS, 0), drop=True, missing_dims="ignore")
    summaries = regional_rates(rows, cases.size, hazards, years)
    means, why = _means(summaries, len(rows) // cases.size, source, hazards, years)
    statistics = [*SUMMARIES, "annual_rate", "failure_probability"]
    values = np.full((len(region), cases.size, len(statistics)), np.nan)
    values[[bool(hazard) for hazard in region.values()]] = np.dstack([summaries, *means])
    coords = {"site": [str(site) for site in region], **cases.coords, "statistic": statistics}
    found = xr.DataArray(
        values.reshape(len(region), *cases.shape, -1), coords, ("site", *cases.dims, "statistic")
    )

    def part(name: str) -> xr.DataArray:
        return found.sel(statistic=name, drop=True)

    def with_mean(name: str, interval: xr.DataArray) -> xr.DataArray:
        is_mean = interval["statistic"] == "mean"
        return xr.where(is_mean, part(name), interval).transpose(*interval.dims)

    # The shares are all those of the draws, and so are taken against the mean of the draws.
    rate, mean = found.isel(statistic=slice(4)), part("mean").clip(min=1e-300)
    probability = rate.copy(data=-np.expm1(-years * rate.to_numpy()))
    table = xr.Dataset(
        {
            "annual_rate": with_mean("annual_rate", rate).assign_attrs(units="1/yr"),
            "failure_probability": with_mean("failure_probability", probability),
            "tail_share": part("tail") / mean,
            "least_share": 1 + (part("least_tail") - part("tail")) / mean,
            "most_share": 1 + (part("most_tail") - part("tail")) / mean,
            "omitted_share": part("omitted") / mean,
            "probability_at_start": part("start"),
        },
        {
            key: ("site", np.array([getattr(s, key) for s in region], float))
            for key in ("lon", "lat")
        },
        {"years": years},
    )
    table["reliability_index"] = -xr.apply_ufunc(
        special.ndtri, table["failure_probability"].sel(statistic="value", drop=True)
    )
    if len(withheld := np.flatnonzero(np.isnan(means).any(axis=(0, 2)))):
        table.attrs["means_withheld"] = len(withheld)
        findings.warn(
            "mean-withheld",
            f"{averages.why_withheld(why)} That holds at {len(withheld):,} of {len(region):,} "
            "sites, so the maps are of medians. Medians and intervals stand.",
        )
    findings.groups["region"] = table
    listed = table
    if part("mean").size > MOST_LISTED:
        worst = np.nan_to_num(part("mean").to_numpy()).reshape(len(region), -1).argmax(axis=0)
        listed = table.isel(site=np.unique(worst))
        findings.add_notes(
            ["The summary lists each curve's worst site. site_risk.csv has them all."]
        )
    for name in ("annual_rate", "failure_probability"):
        findings.add_summaries(name, listed[name], listed[name].attrs.get("units", ""))
    _warn(table, findings)
    risk.note_assumptions(hazards[0], years, findings)
    findings.add_notes(
        ["Each site is taken alone: these are not the rates of losses across the region."]
    )
    highest = part("annual_rate").fillna(part("mean")).fillna(-1).to_numpy()
    return list(region.values())[highest.reshape(len(region), -1)[:, -1].argmax()]
