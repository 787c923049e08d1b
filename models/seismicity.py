"""Earthquake sources about a site, and the set of events that stands for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..data.hazard.events import Events
from ..data.units import Measure
from .mechanics import attenuation, geometry

MAGNITUDE_STEP, DISTANCE_STEP = 0.04, 0.03


def share_between(low: Any, high: Any, smallest: Any, largest: Any, b: Any) -> Any:
    """Eq. 1 of Hirai et al., integrated over a bin. It takes arrays and tensors alike."""
    slope = -np.log(10) * b
    inside = np.exp(slope * (low - smallest)) - np.exp(slope * (high - smallest))
    return inside / (1 - np.exp(slope * (largest - smallest)))


@dataclass(frozen=True)
class EarthquakeSource:
    """`outline` is in km east and north of the site. `rate` and `b` have a value for each draw.

    A source whose `smallest` and `largest` magnitudes are equal is characteristic, and ignores `b`.
    """

    name: str
    type: str
    shape: Literal["area", "fault", "point"]
    outline: NDArray[np.float64]
    depth: float
    smallest: float
    largest: float
    rate: NDArray[np.float64]
    b: NDArray[np.float64]

    @property
    def is_characteristic(self) -> bool:
        return self.smallest == self.largest

    def rate_from(self, magnitude: float) -> NDArray[np.float64]:
        """The annual rate from a magnitude up, with the law continued below `smallest`."""
        share = share_between(magnitude, self.largest, self.smallest, self.largest, self.b)
        return self.rate * np.maximum(share, 0)

    def magnitudes(self, fineness: float) -> tuple[NDArray, NDArray]:
        """Magnitudes, and the rate of each in every draw."""
        if self.is_characteristic:
            return np.array([self.largest]), self.rate[:, None]
        ends = self.smallest, self.largest
        edges = np.linspace(*ends, int((ends[1] - ends[0]) / MAGNITUDE_STEP * fineness) + 2)
        shares = share_between(edges[:-1], edges[1:], *ends, self.b[:, None])
        return (edges[1:] + edges[:-1]) / 2, self.rate[:, None] * shares


@dataclass(frozen=True)
class SourceModel:
    """Sources, with the `attenuation` of their PGA and its log standard deviation, `scatter`."""

    sources: Sequence[EarthquakeSource]
    attenuation: Literal["kameda", "si-midorikawa"]
    scatter: float
    ground_factor: float = 1.0

    def _distances(self, source: EarthquakeSource, fineness: float) -> tuple[NDArray, NDArray]:
        """Distances, and the share of the source's earthquakes at each."""
        if source.shape == "fault" and source.is_characteristic and self.attenuation != "kameda":
            return np.array([geometry.nearest_distance(source.outline)]), np.ones(1)
        step = DISTANCE_STEP / fineness
        return geometry.distance_shares(source.outline, source.shape == "area", step)

    def _median(self, source: EarthquakeSource, magnitude: NDArray, distance: NDArray) -> NDArray:
        if self.attenuation == "kameda":
            return self.ground_factor * attenuation.kameda(magnitude, distance)
        slant = np.hypot(distance, source.depth)
        on_rock = attenuation.si_midorikawa(magnitude, slant, source.depth, source.type)
        return self.ground_factor * on_rock

    def events(self, fineness: float = 1.0) -> tuple[Events, xr.Dataset]:
        """An event for every bin of magnitude and distance of every source, and what each is."""
        parts, factors, cells = [], [], 0
        for source in self.sources:
            magnitudes, rates = source.magnitudes(fineness)
            distances, shares = self._distances(source, fineness)
            size, reach = np.meshgrid(magnitudes, distances, indexing="ij")
            mean_rates = rates.mean(axis=0)
            columns = [size, reach, self._median(source, size, reach), np.outer(mean_rates, shares)]
            cell = cells + np.repeat(np.arange(len(magnitudes)), len(distances))
            labels = np.full(size.size, source.name), np.full(size.size, source.type)
            parts.append([*(column.ravel() for column in columns), cell, *labels])
            factors.append(rates / mean_rates)
            cells += len(magnitudes)
        size, reach, median, rate, cell, names, types = map(
            np.concatenate, zip(*parts, strict=True)
        )
        scatter, by_draw = np.full(len(rate), self.scatter), np.hstack(factors)
        events = Events(rate, median, scatter, types, "gal", Measure("PGA"), cell, by_draw)
        about = {"magnitude": size, "distance": reach, "source": names}
        return events, xr.Dataset({key: ("event", values) for key, values in about.items()})

    def central(self) -> "SourceModel":
        """With one draw, of the median of each rate and b-value."""
        sources = [
            replace(s, rate=np.median(s.rate, keepdims=True), b=np.median(s.b, keepdims=True))
            for s in self.sources
        ]
        return replace(self, sources=sources)

    def _changed(self, change: Callable[[EarthquakeSource], EarthquakeSource]) -> "SourceModel":
        return replace(
            self, sources=[s if s.is_characteristic else change(s) for s in self.sources]
        )

    def with_smaller_earthquakes(self, step: float) -> "SourceModel":
        """Each minimum magnitude is lower by `step`. The larger earthquakes keep their rates."""
        return self._changed(
            lambda s: replace(s, smallest=s.smallest - step, rate=s.rate_from(s.smallest - step))
        )

    def with_larger_earthquakes(self, step: float) -> "SourceModel":
        return self._changed(lambda s: replace(s, largest=s.largest + step))

    def with_b_raised(self, step: float) -> "SourceModel":
        # At a b-value of exactly 0 the law is 0 / 0.
        return self._changed(lambda s: replace(s, b=np.where(s.b == -step, 1e-6, s.b + step)))

    @property
    def zones(self) -> list[EarthquakeSource]:
        """The areas that have a range of magnitudes."""
        return [s for s in self.sources if s.shape == "area" and not s.is_characteristic]

    def with_one_zone(self, side: float) -> "SourceModel":
        """The central zones inside a square about the site, merged into one even zone."""
        central = self.central()
        zones = central.zones
        smallest = max(zone.smallest for zone in zones)
        inside = np.array([geometry.share_in_square(zone.outline, side) for zone in zones])
        rates = inside * np.concatenate([zone.rate_from(smallest) for zone in zones])
        names = {zone.name for zone in zones}
        sources = [source for source in central.sources if source.name not in names]
        if rates.sum():
            merged = replace(
                zones[int(np.argmax(rates))],
                outline=side / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]),
                smallest=smallest,
                largest=max(zone.largest for zone, rate in zip(zones, rates, strict=True) if rate),
                rate=rates.sum(keepdims=True),
                b=np.average([zone.b for zone in zones], axis=0, weights=rates),
            )
            sources.append(merged)
        return replace(self, sources=sources)
