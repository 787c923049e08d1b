"""What a hazard file holds, in one form for every format: its curves, unchecked and unchosen."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from numpy.typing import NDArray

from ..results.notices import Notice
from ..tables.cells import fold
from ..tables.table import in_percent
from ..text import InputFile
from ..units import Measure
from .curves import Values


@dataclass(frozen=True)
class Location:
    name: str | None = None
    lon: float | None = None
    lat: float | None = None

    def __str__(self) -> str:
        position = "" if self.lon is None else f"{self.lon:.10g},{self.lat:.10g}"
        return " at ".join(part for part in (self.name, position) if part)


@dataclass(frozen=True)
class FileCurve:
    """One unchecked curve, with whatever its file says about it.

    `statistic` is "mean", a quantile or a realization of the logic tree, if the file says which.
    """

    intensity: NDArray
    value: NDArray
    place: Callable[[int], str]
    values: Values | None = None
    years: float | None = None
    unit: str | None = None
    measure: Measure | None = None
    site: Location = field(default_factory=Location)
    column: str = ""
    branch: str = ""
    weight: float | None = None
    source_id: str = ""
    statistic: str = ""


@dataclass(frozen=True)
class HazardFile:
    source: InputFile
    curves: list[FileCurve]
    notes: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    program_units: bool = False
    """Whether the units are those that OpenQuake and the USGS use for each measure."""


def _years_in(name: str, words: set[str]) -> float | None:
    """The period of a probability: a number of years, or one joined to the word, as in `poe50`."""
    name = re.sub(r"(?<=\d),(?=\d{3}\b)", "", name)
    spans = {float(n) for n in re.findall(r"(\d+(?:\.\d+)?)[ -]?(?:y\b|yr|year)", name)}
    spans = spans or {float(n) for n in re.findall(r"\b(?:poe|pe)(\d+)\b(?![.%])", name)}
    spans |= {1.0} if words & {"annual", "aep", "apoe"} else set()
    return spans.pop() if len(spans) == 1 else None


def values_in(label: str) -> tuple[Values | None, float | None]:
    """What a column's or an axis's name says that it holds, and in how many years."""
    name = fold(label)
    words = set(re.findall("[a-z]+", name))
    interval = r"return ?period|recurrence interval|^(t|period)? ?[(\[]?(yrs?|years?)[)\]]?$"
    if re.search(interval, name) or words & {"rp", "mri", "ari", "tr"}:
        return "return-period", None
    if words & {"poe", "prob", "probability", "pe", "aep", "apoe"}:
        return "probability", _years_in(name, words)
    rate_words = {"rate", "rates", "frequency", "afe", "afoe", "maf", "mafe", "lambda"}
    # A rate over another period, or in thousandths, is not an annual rate.
    other = r"(\bper |/ ?)(?!(y|yr|year|a|annum)\b)\S|\d ?(y\b|yr|year)|10 ?\^|\de-?\d|x ?10"
    scaled = re.search(other, name) or in_percent(label) or words & {"daily", "monthly", "kyr"}
    return ("rate" if (words & rate_words or "λ" in name) and not scaled else None), None
