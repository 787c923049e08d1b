"""The report of an earthquake-type study."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...data.results.file import group, record
from ..page import drawing
from ..page.document import Chart, Document, Section, select, tabulate
from ..page.wording import Quantity, in_words, number, percent
from ..sections import seismic


def _draw_spectra(spectra: xr.Dataset, sampled: str | None, axes: Axes) -> None:
    types, x = [str(name) for name in spectra["type"].to_numpy()], spectra["period"].to_numpy()
    colours, keys = seismic.shades(types), {}
    for name in [sampled] if sampled else types:
        own = spectra.sel(type=name)
        if sampled:
            keys["simulated"] = axes.plot(
                x, own["sampled"].T, color=drawing.GREY, lw=0.4, alpha=0.6
            )[0]
            edges = own["target"].to_numpy()[:, None] * np.exp(
                spectra.attrs["scatter"] * np.array([-1, 1])
            )
            keys["16% and 84%"] = axes.plot(x, edges, "--", color=colours[name])[0]
        (keys[name],) = axes.plot(x, own["target"], color=colours[name], linewidth=1.8)
    axes.set(xlabel="Period [s]", ylabel="Spectral acceleration over PGA", xlim=(x[0], x[-1]))
    drawing.log_axis(axes)
    drawing.log_axis(axes, "y")
    drawing.legend(axes, keys)


def _draw_fragility(bands: xr.DataArray, axes: Axes) -> None:
    seismic.draw_by_type(bands, "intensity", axes)
    axes.set(xlabel="PGA [gal]", ylabel="Probability of failure", ylim=(-0.03, 1.03))
    drawing.log_axis(axes)


def _draw_risk(bands: xr.DataArray, axes: Axes) -> None:
    seismic.draw_by_type(bands, "threshold", axes)
    top = max(float(bands.max()), 1e-30)
    axes.set(xlabel="Probability of failure in one earthquake", ylabel="Annual rate of exceedance")
    axes.set(xlim=(0, 1), ylim=(min(max(float(bands.min()), top / 1e6), top / 10), 1.5 * top))
    drawing.log_axis(axes, "y")


def _by_place(bands: xr.DataArray, name: str, title: str, draw: object) -> list[Chart]:
    assert callable(draw)
    return [
        Chart(
            f"{name}/{tower}/{section}",
            f"{title}: {tower}, {section}",
            partial(draw, bands.sel(tower=tower, section=section)),
        )
        for tower in bands["tower"].to_numpy()
        for section in bands["section"].to_numpy()
    ]


def _response(result: xr.DataTree, quantities: list[Quantity]) -> Section:
    charts = []
    if "spectra" in result.children:
        spectra = group(result, "spectra")
        first = str(spectra["type"].item(0))
        charts = [
            Chart("spectra", "Target spectra", partial(_draw_spectra, spectra, None)),
            Chart(
                "sampled_spectra",
                f"Spectra about a target: {first}",
                partial(_draw_spectra, spectra, first),
            ),
        ]
    columns = {
        "period": ("Tower's period [s]", number),
        "buckling_moment": ("Buckling moment [kN m]", number),
    }
    text = "At one PGA, each type of earthquake loads a tower differently, by its spectrum."
    return Section("Spectra and towers", text, charts, [tabulate(quantities, columns)])


def _answer(quantities: list[Quantity], study: dict) -> str:
    sentences = []
    for tower in [entry["name"] for entry in study["tower"]][:4]:
        if totals := select(quantities, "failure_probability", tower=tower, type="total"):
            worst = max(totals, key=lambda q: q["value"])
            section = worst["where"]["section"]
            (ratio,) = select(quantities, "type_blind_ratio", tower=tower, section=section)
            sentences.append(
                f"The probability that the {section} of {tower} buckles in {study['years']:g} "
                f"years is {in_words(worst, percent)}; ignoring earthquake type "
                f"multiplies its rate by {in_words(ratio)}."
            )
        else:
            typed = [
                q
                for q in select(quantities, "median", tower=tower)
                if q["where"]["type"] != "type-blind"
            ]
            worst = min(typed, key=lambda q: q["value"])
            sentences.append(
                f"{tower} is weakest at its {worst['where']['section']} in "
                f"{worst['where']['type']} earthquakes: its median capacity is {in_words(worst)}."
            )
    return " ".join(sentences)


def document(result: xr.DataTree) -> Document:
    study, quantities = record(result, "study"), record(result, "quantities")
    columns = {
        "median": ("Median capacity [gal]", number),
        "dispersion": ("Dispersion", number),
        "median_moment": ("Median moment at 100 gal [kN m]", number),
    }
    caption = "Medians, with 90% intervals."
    headline = tabulate(quantities, columns, caption)
    curves = _by_place(
        group(result, "fragility")["posterior_curve"], "fragility", "Fragility", _draw_fragility
    )
    text, at_risk = (
        "Lines are medians, and bands hold 90% of the probability.",
        "risk" in result.children,
    )
    sections = [
        _response(result, quantities),
        Section("Fragility by type", text, curves, [headline] * at_risk),
    ]
    if at_risk:
        years = f"Probability in {study['years']:g} years"
        columns = {"annual_rate": ("Annual rate", number), "failure_probability": (years, percent)}
        charts = _by_place(group(result, "risk")["risk_curve"], "risk", "Risk curves", _draw_risk)
        text = (
            "Each curve gives how often an earthquake comes whose probability of causing failure "
            "passes a value. The area under it is the annual rate of failure. The type-blind curve "
            "is the total with one fragility for all types."
        )
        sections += [
            *seismic.sections(result),
            Section("Risk by type", text, charts, [tabulate(quantities, columns)]),
        ]
        totals = [
            q | {"where": {key: q["where"][key] for key in ("tower", "section")}}
            for q in quantities
            if q["name"] == "type_blind_ratio" or q["where"].get("type") == "total"
        ]
        headline = tabulate(
            totals, columns | {"type_blind_ratio": ("Type-blind rate, over this", number)}, caption
        )
    return Document(
        study["title"] or "Seismic risk by earthquake type",
        _answer(quantities, study),
        headline,
        sections,
    )
