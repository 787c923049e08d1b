"""Observed against predicted damage, in bands of intensity."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...data.errors import listing
from ...data.results.findings import INTERVAL, Findings
from ...inference.risk.curves import Curves, as_curves
from ..common.curves import Pair, thinned
from .evidence import Evidence

_MOST_BANDS = 20
_POINTS_IN_BAND = 32

Band = tuple[NDArray, int, NDArray]
"""`_points` that stand for a band's items, the number of those, and the share past each state."""


def _points(evidence: Evidence, rows: NDArray) -> NDArray[np.float64]:
    """Their log intensities, and the standard deviations of those."""
    sd = np.zeros(len(rows)) if evidence.sd is None else evidence.sd[rows]
    return np.array([np.log(evidence.intensity[rows]), sd])


def _outcome_bands(evidence: Evidence, rows: NDArray) -> list[Band]:
    x, trials = np.log(evidence.intensity[rows]), evidence.trials[rows]
    edges = np.unique(x)
    if len(edges) > _MOST_BANDS or trials.sum() < 5 * len(edges):
        count = int(np.clip(trials.sum() // 8, 1, 12))
        edges = np.unique(x[np.arange(count) * len(x) // count])
    bands = []
    for part in np.split(np.arange(len(x)), np.searchsorted(x, edges[1:])):
        total, places = int(trials[part].sum()), min(trials[part].sum(), _POINTS_IN_BAND)
        ranks = (np.arange(places) + 0.5) * total / places
        points = _points(evidence, rows[part][np.searchsorted(np.cumsum(trials[part]), ranks)])
        bands.append((points, total, evidence.reached[rows[part]].sum(axis=0) / total))
    return bands


def _capacity_bands(evidence: Evidence, rows: NDArray) -> list[Band]:
    """The Kaplan-Meier estimate between capacities, with Peto's effective number of items."""
    x, first = np.unique(np.log(evidence.intensity[rows]), return_index=True)
    failures, at_risk = (
        np.add.reduceat(evidence.reached[rows, 0].astype(int), first),
        len(rows) - first,
    )
    survival = np.cumprod(1 - failures / at_risk)
    count = np.round(at_risk / np.r_[1, survival[:-1]]).astype(int)
    between = np.r_[(x[1:] + x[:-1]) / 2, x[-1]]
    shown = np.unique(np.linspace(0, max(len(x) - 2, 0), 12).round().astype(int))
    sd = np.sqrt(np.mean(_points(evidence, rows)[1] ** 2))
    return [(np.array([[between[at]], [sd]]), count[at], 1 - survival[[at]]) for at in shown]


def _replicate(curves: Curves, band: Band, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """For each draw and state: the share expected, and a share that might have been seen."""
    points, count, seen = band
    if points[1].any():
        wider = (replace(curves, dispersion=np.hypot(curves.dispersion, sd)) for sd in points[1])
        each = np.hstack([own.probability(x) for own, x in zip(wider, points[0], strict=True)])
    else:
        each = curves.probability(points[0])
    expected = each.mean(axis=1).reshape(-1, len(seen)).clip(0, 1)
    return expected, rng.binomial(count, expected) / count


def _misfit(shares: NDArray, expected: NDArray, counts: NDArray) -> NDArray:
    """By draw: squared residuals on the arcsine scale, where a share's variance is 1 / 4n."""
    residual = np.arcsin(np.sqrt(shares)) - np.arcsin(np.sqrt(expected))
    return np.nansum(4 * counts[:, None, None] * residual**2, axis=(0, 2))


def compare(evidence: Evidence, pair: Pair, seed: int, findings: Findings) -> xr.Dataset:
    """The table behind the figures, and a warning where the curves do not describe the data."""
    rng, data = np.random.default_rng(seed), evidence.settings
    groups, states = evidence.groups or [""], evidence.states or [""]
    median, dispersion = thinned(pair, 2000)
    intensity, trials = np.full((2, len(groups), _MOST_BANDS), np.nan)
    observed = np.full((len(groups), _MOST_BANDS, len(states)), np.nan)
    predicted = np.full((len(INTERVAL), *observed.shape), np.nan)
    # Past the censoring limit, the data do not show whether a threshold was reached.
    hidden = [at for at, t in enumerate(data.thresholds or []) if data.censor and t > data.censor]
    poor = {}
    for at, rows in enumerate(evidence.rows_by_group()):
        if not len(rows):
            continue
        own = {"group": groups[at]} if evidence.groups else {}
        curves, _ = as_curves(median.sel(own), dispersion.sel(own))
        bands = (_capacity_bands if data.capacity else _outcome_bands)(evidence, rows)
        expected, replicas = np.swapaxes([_replicate(curves, band, rng) for band in bands], 0, 1)
        counts, seen = np.array([b[1] for b in bands]), np.array([b[2] for b in bands])
        seen[:, hidden] = replicas[:, :, hidden] = np.nan
        used = np.s_[at, : len(bands)]
        intensity[used] = [np.exp(points[0].mean()) for points, _, _ in bands]
        trials[used], observed[used] = counts, seen
        predicted[:, at, : len(bands)] = np.quantile(replicas, INTERVAL, axis=1)
        worse = _misfit(replicas, expected, counts) >= _misfit(seen[:, None], expected, counts)
        gap = np.nan_to_num(np.abs(seen - expected.mean(axis=1))).max()
        if worse.mean() < 0.01 / len(groups) and gap > 0.05:
            poor[groups[at]] = gap
    if poor:
        where = f" for {listing(poor)}" if evidence.groups else ""
        findings.warn(
            "poor-fit",
            f"The data depart from the fitted curves by more than chance explains{where}: by up "
            f"to {100 * max(poor.values()):.0f} percentage points in a band of intensity. The "
            "intervals assume that the curves' shape and the prior are right, so they are too "
            "narrow. See observed against predicted damage.",
        )
    dims = ("group", "band", "state")
    table = xr.Dataset(
        {
            "intensity": (dims[:2], intensity),
            "trials": (dims[:2], trials),
            "observed": (dims, observed),
            "predicted": (("quantile", *dims), predicted),
        },
        {"group": groups, "state": states, "quantile": list(INTERVAL)},
    ).dropna("band", how="all", subset=["trials"])
    absent = {"group": evidence.groups, "state": evidence.states}
    return table.squeeze([dim for dim, names in absent.items() if names is None], drop=True)
