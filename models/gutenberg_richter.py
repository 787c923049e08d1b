"""How often earthquakes occur: Poisson in time, truncated Gutenberg-Richter in size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike, NDArray

from ..data.errors import InputError
from .arrays import column, require
from .normal import Tensor, data
from .seismicity import share_between
from .stated import Stated, independent


@dataclass(frozen=True)
class Prior:
    """What is known of a rate or a b-value: a distribution, or a lognormal's median.

    Only a median has an `uncertainty`, which is its log standard deviation.
    """

    stated: float | Stated
    uncertainty: float = 0.0

    @property
    def is_median(self) -> bool:
        return isinstance(self.stated, Real)


@dataclass(frozen=True)
class Catalogue:
    """One source's `magnitudes`, complete from `smallest` for `years` and rounded to `rounding`.

    `rate` (a year, from `smallest` up) and `b` are the medians of lognormal priors, and each
    uncertainty is a log standard deviation. Either may instead be a prior made with `.dist()`.
    """

    magnitudes: ArrayLike
    years: float
    smallest: float
    largest: float
    rate: float | Stated
    b: float | Stated = 1.0
    rounding: float = 0.1
    rate_uncertainty: float = 1.5
    b_uncertainty: float = 0.3

    def bins(self) -> tuple[NDArray, NDArray, NDArray]:
        """Lower and upper edges, and counts. A rounded magnitude spans half a step each way."""
        medians = [value for value in (self.rate, self.b) if isinstance(value, Real)]
        settings = np.array([self.years, self.largest - self.smallest, *medians], float)
        if not (np.min(settings) > 0 and self.rounding >= 0 and np.isfinite(settings).all()):
            raise InputError("A catalogue needs positive years, rate and b, and a range of sizes.")
        values = column(self.magnitudes, "magnitudes") if np.size(self.magnitudes) else np.zeros(0)
        inside = (values >= self.smallest - 1e-9) & (values <= self.largest + 1e-9)
        require(inside, "the magnitude is outside the source's range")
        step, first = self.rounding or 0.01, self.smallest
        if self.rounding:
            first = (np.ceil(self.smallest / step - 1e-6) - 0.5) * step
        low = np.arange(first, self.largest - 1e-9, step)
        places = np.clip(np.searchsorted(low, values, side="right") - 1, 0, len(low) - 1)
        return low, np.minimum(low + step, self.largest), np.bincount(places, minlength=len(low))


def _by_source(name: str, priors: Sequence[Prior]) -> Tensor:
    if all(prior.is_median for prior in priors):
        medians, uncertainties = np.array([[p.stated, p.uncertainty] for p in priors], float).T
        centre = np.log(data(f"source_{name}", medians, dims="source"))
        spread = data(f"source_{name}_uncertainty", uncertainties, dims="source")
        return pm.LogNormal(name, centre, spread, dims="source")
    values = [
        pm.LogNormal(f"{name}_{number}", np.log(prior.stated), prior.uncertainty)
        if prior.is_median
        else independent(f"{name}_{number}", prior.stated)
        for number, prior in enumerate(priors, 1)
    ]
    return pm.Deterministic(name, pm.math.stack(values), dims="source")


def stated_recurrence(rates: Mapping[str, Prior], b_values: Mapping[str, Prior]) -> pm.Model:
    """Each source's `rate` and `b`, where there is no catalogue to fit them to."""
    with pm.Model(coords={"source": list(rates)}) as model:
        _by_source("rate", list(rates.values()))
        _by_source("b", [b_values[name] for name in rates])
    return model


def recurrence(catalogues: Mapping[str, Catalogue]) -> pm.Model:
    """Each source's `rate` and `b`, from its catalogue."""
    entries = list(catalogues.values())
    if not entries:
        raise InputError("There is no catalogue to fit.")
    bins = [entry.bins() for entry in entries]
    low, high, counts = map(np.concatenate, zip(*bins, strict=True))
    owner = np.repeat(np.arange(len(entries)), [len(edges) for edges, _, _ in bins])

    def setting(name: str) -> Any:
        values = np.array([getattr(entry, name) for entry in entries], float)
        return data(f"source_{name}", values, dims="source")

    with pm.Model(coords={"source": list(catalogues), "bin": range(len(low))}) as model:
        rate = _by_source("rate", [Prior(entry.rate, entry.rate_uncertainty) for entry in entries])
        b = _by_source("b", [Prior(entry.b, entry.b_uncertainty) for entry in entries])
        at, low, high = (
            data(k, v, dims="bin") for k, v in [("owner", owner), ("low", low), ("high", high)]
        )
        share = share_between(low, high, setting("smallest")[at], setting("largest")[at], b[at])
        observed = data("observed_count", counts, dims="bin")
        pm.Poisson("count", (rate * setting("years"))[at] * share, observed=observed, dims="bin")
    return model
