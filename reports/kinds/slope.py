"""The report of a slope study."""

from functools import partial

import xarray as xr
from matplotlib.axes import Axes

from ...data.results.file import group, record
from ..page import drawing
from ..page.document import Chart, Document, Section, select, tabulate
from ..page.wording import in_words, number, percent
from ..sections import performance


def _draw_levels(sources: dict[str, xr.Dataset], name: str, label: str, axes: Axes) -> None:
    keys = {
        source: drawing.ribbon(axes, own["return_period"], own[name].to_numpy(), shade)
        for (source, own), shade in zip(sources.items(), drawing.colours(len(sources)), strict=True)
    }
    axes.set(xlabel="Return period [years]", ylabel=label)
    drawing.log_axis(axes)
    if name == "median_displacement":
        axes.set_ylim(bottom=0.1, top=max(axes.get_ylim()[1], 1))
        drawing.log_axis(axes, "y")
    drawing.legend(axes, keys)


def _draw_spectra(sources: dict[str, xr.Dataset], axes: Axes) -> None:
    keys = {
        name: axes.plot(own["period"], own["sa"].T, ".-", color=shade, linewidth=0.9, markersize=3)[
            0
        ]
        for (name, own), shade in zip(sources.items(), drawing.colours(len(sources)), strict=True)
    }
    axes.set(xlabel="Period [s]", ylabel="Sa [g]")
    drawing.log_axis(axes, "y")
    drawing.legend(axes, keys)


def document(result: xr.DataTree) -> Document:
    study, quantities = record(result, "study"), record(result, "quantities")
    sources, years = performance.sources(result), f"{study['years']:g} years"
    total = select(quantities, "displacement", source=performance.TOTAL)
    full, stepped = total[0], select(total, "displacement", approach="level by level")[0]
    passing = select(quantities, "failure_probability", source=performance.TOTAL)[0]
    answer = (
        "Over all sources, the displacement with a return period of "
        f"{study['return_periods'][0]:,g} years is {in_words(full)}. Level by level, without the "
        f"equations' scatter, it is {number(stepped['value'])} cm. The probability of passing "
        f"{passing['where']['limit']} cm in {years} is {in_words(passing, percent)}."
    )
    curves = group(result, "performance")["rate_curve"]
    draw = partial(performance.draw_rates, curves, "Displacement [cm]", study["return_periods"])
    rates = {
        "annual_rate": ("Annual rate", number),
        "failure_probability": (f"In {years}", percent),
    }
    by_level = [
        ("median_displacement", "Median displacement, if it moves", "Displacement [cm]"),
        ("probability_of_none", "Chance of no displacement", "Probability"),
    ]
    sections = [
        Section(
            "Displacement over sources",
            "The sources' rates are added at each displacement, and the sum is read at the return "
            "period. Bands hold 90% of the probability over the yield coefficient and the period.",
            [
                Chart("performance", "Rate of passing a displacement", draw, 3.8),
                Chart(
                    "spectra", "Spectra at each return period", partial(_draw_spectra, sources), 3.8
                ),
            ],
            [tabulate(quantities, rates, "Passing each limit, in cm, by full integration.")],
        ),
        Section(
            "Each source, level by level",
            charts=[
                Chart(name, title, partial(_draw_levels, sources, name, label))
                for name, title, label in by_level
            ],
        ),
    ]
    caption = "Medians, with 90% intervals. Return periods are in years, and 0 is under 0.5 cm."
    headline = tabulate(quantities, {"displacement": ("Displacement [cm]", number)}, caption)
    return Document(study["title"] or "Slope displacement", answer, headline, sections)
