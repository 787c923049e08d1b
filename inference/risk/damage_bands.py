"""Observed damage in bands of intensity, beside what draws of fragility curves predict there.

Rows come in rising order of intensity. `sd` is the standard deviation of each log intensity.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...data.results.findings import INTERVAL
from .curves import FragilityCurves

MOST_BANDS = 20
_POINTS_IN_BAND = 32


@dataclass(frozen=True)
class Band:
    """Points that stand for a band's items, the `count` of those, and the share past each state."""

    log_intensity: NDArray[np.float64]
    sd: NDArray[np.float64]
    count: int
    shares: NDArray[np.float64]


@dataclass(frozen=True)
class Prediction:
    """By band and state: the shares `observed`, and the `interval` of those that might have been.

    `p_value` is the share of draws whose replicas fit worse than the data, and `gap` the largest
    difference between an observed and an expected share.
    """

    observed: NDArray[np.float64]
    interval: NDArray[np.float64]
    p_value: float
    gap: float


def of_outcomes(
    log_intensity: NDArray, sd: NDArray, trials: NDArray, reached: NDArray
) -> list[Band]:
    edges, rows = np.unique(log_intensity), np.arange(len(log_intensity))
    if len(edges) > MOST_BANDS or trials.sum() < 5 * len(edges):
        count = int(np.clip(trials.sum() // 8, 1, 12))
        edges = np.unique(log_intensity[np.arange(count) * len(rows) // count])
    bands = []
    for part in np.split(rows, np.searchsorted(log_intensity, edges[1:])):
        total = int(trials[part].sum())
        places = min(total, _POINTS_IN_BAND)
        ranks = (np.arange(places) + 0.5) * total / places
        points = part[np.searchsorted(np.cumsum(trials[part]), ranks)]
        shares = reached[part].sum(axis=0) / total
        bands.append(Band(log_intensity[points], sd[points], total, shares))
    return bands


def of_capacities(log_capacity: NDArray, sd: NDArray, failed: NDArray) -> list[Band]:
    """The Kaplan-Meier estimate between capacities, with Peto's effective number of items."""
    levels, first = np.unique(log_capacity, return_index=True)
    failures, at_risk = np.add.reduceat(failed.astype(int), first), len(failed) - first
    survival = np.cumprod(1 - failures / at_risk)
    count = np.round(at_risk / np.r_[1, survival[:-1]]).astype(int)
    between = np.r_[(levels[1:] + levels[:-1]) / 2, levels[-1]]
    shown = np.unique(np.linspace(0, max(len(levels) - 2, 0), 12).round().astype(int))
    typical_sd = np.sqrt(np.mean(sd**2, keepdims=True))
    shares = np.asarray(1 - survival, np.float64)
    return [Band(between[[at]], typical_sd, count[at], shares[[at]]) for at in shown]


def _expected(curves: FragilityCurves, band: Band) -> NDArray[np.float64]:
    """The share that reaches each state, by draw."""
    if band.sd.any():
        wider = (replace(curves, dispersion=np.hypot(curves.dispersion, sd)) for sd in band.sd)
        each = np.hstack([w.probability(x) for w, x in zip(wider, band.log_intensity, strict=True)])
    else:
        each = curves.probability(band.log_intensity)
    return each.mean(axis=1).reshape(-1, len(band.shares)).clip(0, 1)


def _misfit(shares: NDArray, expected: NDArray, counts: NDArray) -> NDArray:
    """By draw: squared residuals on the arcsine scale, where a share's variance is 1 / 4n."""
    residual = np.arcsin(np.sqrt(shares)) - np.arcsin(np.sqrt(expected))
    return np.nansum(4 * counts * residual**2, axis=(0, 2))


def predicted(
    curves: FragilityCurves, bands: list[Band], hidden: Sequence[int], rng: np.random.Generator
) -> Prediction:
    """For one group's curves. The data do not show the `hidden` states."""
    counts = np.array([band.count for band in bands])[:, None, None]
    observed = np.array([band.shares for band in bands])
    expected = np.array([_expected(curves, band) for band in bands])
    replicas = rng.binomial(counts, expected) / counts
    observed[:, list(hidden)] = replicas[:, :, list(hidden)] = np.nan
    worse = _misfit(replicas, expected, counts) >= _misfit(observed[:, None], expected, counts)
    gap = np.nan_to_num(np.abs(observed - expected.mean(axis=1))).max()
    return Prediction(observed, np.quantile(replicas, INTERVAL, axis=1), worse.mean(), gap)
