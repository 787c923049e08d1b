"""Hazard curves in the USGS's JSON and in OpenQuake's NRML."""

from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ..errors import InputError
from ..markup import numbers_in, read_json, read_xml
from ..text import InputFile
from ..units import is_logarithm, measure_named, unit_in
from .files import FileCurve, HazardFile, Location, values_in

_Entry = tuple[dict[str, Any], dict[str, Any]]
"""What is said of one USGS curve, and the curve."""


def _usgs_entries(document: dict[str, Any]) -> Iterator[_Entry]:
    response = document["response"]
    if isinstance(response, list):  # the service of 2015: one response for each measure
        for part in response:
            yield from ((part["metadata"], curve) for curve in part["data"])
        return
    about = document.get("request", {}) | response["metadata"]
    for part in response["hazardCurves"]:
        for curve in part["data"]:
            points = curve["values"]
            yield (
                about | {"imt": part["imt"], "xvals": points["xs"]},
                curve | {"yvals": points["ys"]},
            )


def _usgs_curve(about: dict[str, Any], curve: dict[str, Any], name: str) -> FileCurve:
    measure = measure_named(about["imt"]["value"])
    lon, lat = (float((about | curve)[key]) for key in ("longitude", "latitude"))
    axis = about.get("xlabel", "")
    if is_logarithm(axis):
        raise InputError(f'{name}: its intensities are logarithms ("{axis}"). Convert them.')
    return FileCurve(
        np.array(about.get("xvals") or about["xvalues"], float),
        np.array(curve.get("yvals") or curve["yvalues"], float),
        lambda point: f"{name}, {measure}, point {point + 1}",
        *values_in(about.get("ylabel", "")),
        # The services label every axis "(g)", PGV's too.
        unit_in(axis) if measure.name != "PGV" else None,
        measure,
        Location(None, lon, lat),
    )


def read_usgs(text: str, source: InputFile) -> HazardFile:
    """A response of the USGS hazard service: each site's curve, or the total of its components."""
    document = read_json(text, source.name)
    try:
        curves = [
            _usgs_curve(about, curve, source.name)
            for about, curve in _usgs_entries(document)
            if str(curve.get("component", "total")).casefold() == "total"
        ]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        curves = []
    if not curves:
        raise InputError(
            f'{source.name}: not a USGS hazard response, whose "response" has "metadata" and a '
            "total curve. Write the curve as a table of intensity and annual_rate."
        )
    return HazardFile(source, curves, program_units=True)


def _nrml_statistic(group: Element) -> str:
    if "sourceModelTreePath" in group.attrib or "gsimTreePath" in group.attrib:
        return f"rlz {group.get('sourceModelTreePath', '')} {group.get('gsimTreePath', '')}"
    return f"{group.get('statistics', '')} {group.get('quantileValue', '')}".strip()


def _nrml_curves(group: Element, name: str) -> Iterator[FileCurve]:
    imt, period, damping = (group.get(key) for key in ("IMT", "saPeriod", "saDamping"))
    if not imt:
        raise InputError(f"{name}: its hazardCurves state no IMT.")
    imt += f"({period})" if period and "(" not in imt else ""
    measure = measure_named(f"{imt} {damping}% damped" if damping else imt)
    time = group.get("investigationTime")
    years = float(numbers_in(time, f"{name}, investigationTime")[0]) if time else None
    levels = numbers_in(group.findtext("IMLs"), f"{name}, IMLs")
    for number, curve in enumerate(group.iter("hazardCurve"), 1):
        place = f"{name}, {measure}, curve {number}"
        position = numbers_in(curve.findtext(".//pos"), f"{place}, position")
        if len(position) < 2:
            raise InputError(f"{place}: its position needs a longitude and a latitude.")
        yield FileCurve(
            levels,
            numbers_in(curve.findtext("poEs"), f"{place}, poEs"),
            lambda point, place=place: f"{place}, point {point + 1}",
            "probability",
            years,
            measure=measure,
            site=Location(None, float(position[0]), float(position[1])),
            statistic=_nrml_statistic(group),
        )


def read_nrml(text: str, source: InputFile) -> HazardFile:
    groups = read_xml(text, source.name).iter("hazardCurves")
    curves = [curve for group in groups for curve in _nrml_curves(group, source.name)]
    if not curves:
        raise InputError(f"{source.name}: holds no hazardCurve. Give NRML hazard curves.")
    return HazardFile(source, curves, program_units=True)
