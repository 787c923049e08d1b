"""How often earthquakes occur: Poisson in time, truncated Gutenberg-Richter in size."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike, NDArray

from ..data.errors import InputError
from .arrays import column, require
from .normal import data


def share_between(low: Any, high: Any, smallest: Any, largest: Any, b: Any) -> Any:
    """Eq. 1 of Hirai et al., integrated over a bin. It takes arrays and tensors alike."""
    slope = -np.log(10) * b
    inside = np.exp(slope * (low - smallest)) - np.exp(slope * (high - smallest))
    return inside / (1 - np.exp(slope * (largest - smallest)))


@dataclass(frozen=True)
class Catalogue:
    """One source's `magnitudes`, complete from `smallest` for `years` and rounded to `rounding`.

    `rate` (a year, from `smallest` up) and `b` are the medians of lognormal priors, and each
    uncertainty is a log standard deviation.
    """

    magnitudes: ArrayLike
    years: float
    smallest: float
    largest: float
    rate: float
    b: float = 1.0
    rounding: float = 0.1
    rate_uncertainty: float = 1.5
    b_uncertainty: float = 0.3

    def bins(self) -> tuple[NDArray, NDArray, NDArray]:
        """Lower and upper edges, and counts. A rounded magnitude spans half a step each way."""
        settings = [self.years, self.largest - self.smallest, self.rate, self.b]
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
        rate, b = (
            pm.LogNormal(key, np.log(setting(key)), setting(f"{key}_uncertainty"), dims="source")
            for key in ("rate", "b")
        )
        at, low, high = (
            data(k, v, dims="bin") for k, v in [("owner", owner), ("low", low), ("high", high)]
        )
        share = share_between(low, high, setting("smallest")[at], setting("largest")[at], b[at])
        observed = data("observed_count", counts, dims="bin")
        pm.Poisson("count", (rate * setting("years"))[at] * share, observed=observed, dims="bin")
    return model
