"""From a small source model to a set of events, with the uncertainty of its rates."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .... import inference, models
from ....data.errors import InputError
from ....data.hazard.events import Events
from ....data.results.findings import Findings
from ....data.units import Measure
from ....inference.risk.uncertain_median import even_normals
from ....models.gutenberg_richter import share_between
from ....models.mechanics import attenuation, geometry
from ..schema import Sampler
from .schema import Seismicity, Source

HAZARD_DRAWS = 400
_MAGNITUDE_STEP, _DISTANCE_STEP = 0.04, 0.03

Recurrence = dict[str, tuple[NDArray, NDArray]]
"""By source name, draws of its rate and its b-value."""


def outline(source: Source, model: Seismicity) -> NDArray[np.float64]:
    """A source's corners, in km east and north of the site."""
    points = np.array(source.area or source.fault or [source.point], float)
    if model.coordinates == "degrees":
        points = geometry.to_kilometres(points, (model.site[0], model.site[1]))
    else:
        points -= model.site
    flat = source.area and not geometry.area_within(points, np.array([1e5]))[0] > 1e-6
    if flat or (source.area and geometry.crosses_itself(points)):
        raise InputError(
            f'The area of "{source.name}" is empty or crosses itself. List its corners in turn.'
        )
    if source.fault and not np.ptp(points, axis=0).any():
        raise InputError(f'The fault of "{source.name}" has no length. Give it as a point.')
    return points


def check_places(model: Seismicity, outlines: list[NDArray], findings: Findings) -> None:
    """Catch swapped coordinates, and degrees that were taken for km."""
    nearest = min(
        geometry.distance_shares(points, bool(source.area), _DISTANCE_STEP)[0].min()
        for source, points in zip(model.source, outlines, strict=True)
    )
    if nearest > 300:
        (findings.doubt if nearest > 1000 else findings.warn)(
            "source-place",
            f"The nearest source is {nearest:,.0f} km from the site, beyond the range of the "
            "attenuation. Points are longitude then latitude, or km east then north.",
        )
    sizes = [np.ptp(points, axis=0).max() for points in outlines if len(points) > 1]
    if model.coordinates == "km" and sizes and max(sizes) < 10:
        message = "No source is over 10 km across. If its points are degrees, set `coordinates`."
        findings.warn("source-place", message)


def _magnitudes(
    source: Source, rate: NDArray, b: NDArray, fineness: float
) -> tuple[NDArray, NDArray]:
    """Magnitudes, and the rate of each in every draw."""
    smallest, largest = source.min_magnitude, source.max_magnitude
    if smallest is None or largest is None:
        return np.array([source.magnitude]), rate[:, None]
    edges = np.linspace(
        smallest, largest, int((largest - smallest) / _MAGNITUDE_STEP * fineness) + 2
    )
    shares = share_between(edges[:-1], edges[1:], smallest, largest, b[:, None])
    return (edges[1:] + edges[:-1]) / 2, rate[:, None] * shares


def event_set(
    model: Seismicity, recurrence: Recurrence, fineness: float = 1.0
) -> tuple[Events, xr.Dataset]:
    """An event for every bin of magnitude and distance of every source, and what each one is."""
    parts, factors, cells = [], [], 0
    for source in model.source:
        magnitude, rates = _magnitudes(source, *recurrence[source.name], fineness)
        points = outline(source, model)
        if source.fault and source.magnitude is not None and model.attenuation != "kameda":
            distance, share = np.array([geometry.nearest_distance(points)]), np.ones(1)
        else:
            distance, share = geometry.distance_shares(
                points, bool(source.area), _DISTANCE_STEP / fineness
            )
        size, reach = np.meshgrid(magnitude, distance, indexing="ij")
        if model.attenuation == "kameda":
            median = attenuation.kameda(size, reach)
        else:
            slant = np.hypot(reach, source.depth)
            median = attenuation.si_midorikawa(size, slant, source.depth, source.type)
        columns = [size, reach, model.ground_factor * median, np.outer(rates.mean(axis=0), share)]
        cell = cells + np.repeat(np.arange(len(magnitude)), len(distance))
        labels = np.full(size.size, source.name), np.full(size.size, source.type)
        parts.append([*(column.ravel() for column in columns), cell, *labels])
        factors.append(rates / rates.mean(axis=0))
        cells += len(magnitude)
    size, reach, median, rate, cell, names, kinds = map(np.concatenate, zip(*parts, strict=True))
    scatter = np.full(len(rate), model.scatter)
    events = Events(rate, median, scatter, kinds, "gal", Measure("PGA"), cell, np.hstack(factors))
    about = {"magnitude": size, "distance": reach, "source": names}
    return events, xr.Dataset({key: ("event", values) for key, values in about.items()})


def _check_completeness(
    used: NDArray, smallest: float, rounding: float, name: str, findings: Findings
) -> None:
    if not len(used):
        message = (
            f'No earthquake of "{name}" reaches its min_magnitude, so its rate is fitted to none.'
        )
        findings.warn("catalogue", message)
    # Even at a b-value of 0.5, so many would leave this gap once in 10,000 catalogues.
    elif 0.5 * (used.min() - rounding - smallest) * len(used) > 4:
        raise InputError(
            f'The catalogue of "{name}" starts at magnitude {used.min():g}, so it is not complete '
            f"from {smallest:g}. Raise `min_magnitude` to where it is."
        )


def read_catalogues(model: Seismicity, findings: Findings) -> dict[str, models.Catalogue]:
    catalogues = {}
    for source in model.source:
        if (file := source.catalogue) is None:
            continue
        table = file.table(file.file, [file.column], findings)
        values, smallest, largest = (
            table.numbers(file.column),
            source.min_magnitude or 0,
            source.max_magnitude or 0,
        )
        table.require(
            values <= largest + 1e-9, file.column, f'is above the max_magnitude of "{source.name}".'
        )
        if file.rounding:
            on_grid = np.abs(values / file.rounding - np.round(values / file.rounding)) < 1e-4
            table.require(
                on_grid,
                file.column,
                f"is not rounded to {file.rounding:g}. Set the catalogue's `rounding`; 0 is none.",
            )
        used = values[values >= smallest - 1e-9]
        _check_completeness(used, smallest, file.rounding, source.name, findings)
        findings.add_notes(
            [
                f"The rate and b-value of {source.name} are fitted to {len(used):,} earthquakes, "
                f"taken as independent and complete for {file.years:g} years; "
                f"{len(values) - len(used):,} under magnitude {smallest:g} are left out."
            ]
        )
        priors = source.model_dump(
            include={"rate", "b", "rate_uncertainty", "b_uncertainty"}, exclude_none=True
        )
        entry = models.Catalogue(
            used, file.years, smallest, largest, rounding=file.rounding, **priors
        )
        catalogues[source.name] = entry
        findings.priors.append(
            f"{source.name}: rate lognormal about {entry.rate:g} a year, log standard deviation "
            f"{entry.rate_uncertainty:g}; b-value about {entry.b:g}, {entry.b_uncertainty:g}."
        )
    return catalogues


def recurrence_draws(
    model: Seismicity, sampler: Sampler, seed: int, findings: Findings, progressbar: bool
) -> Recurrence:
    """Fitted where there is a catalogue, and else as stated. One draw if nothing is uncertain."""
    catalogues = read_catalogues(model, findings)
    uncertain = catalogues or any(s.rate_uncertainty or s.b_uncertainty for s in model.source)
    count, rng, draws = HAZARD_DRAWS if uncertain else 1, np.random.default_rng([seed, 1]), {}
    for source in model.source:
        z = rng.permuted(np.tile(even_normals(count), (2, 1)), axis=1)
        draws[source.name] = (
            source.rate * np.exp((source.rate_uncertainty or 0) * z[0]),
            (source.b or 1) * np.exp((source.b_uncertainty or 0) * z[1]),
        )
    if catalogues:
        graph = models.recurrence(catalogues)
        fitted = inference.fit(
            graph, random_seed=seed, progressbar=progressbar, **sampler.settings()
        )
        findings.add_fit(fitted, "recurrence")
        posterior = fitted.children["posterior"].to_dataset()
        findings.quantify("source_rate", posterior["rate"], "1/yr")
        findings.quantify("b_value", posterior["b"])
        for name in catalogues:
            rate, b = (posterior[key].sel(source=name).to_numpy().ravel() for key in ("rate", "b"))
            if not 0.5 < np.median(b) < 1.6:
                findings.warn(
                    "catalogue",
                    f'The b-value of "{name}" is fitted as {np.median(b):.2f}, which is unusual. '
                    "A low one suggests that the catalogue is not complete from `min_magnitude`.",
                )
            some = np.arange(count) * len(rate) // count
            draws[name] = rate[some], b[some]
    return draws
