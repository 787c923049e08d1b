"""What a report says, apart from how a page or a terminal shows it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .wording import Quantity, with_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Table:
    """Text cells. The first `labels` columns name the row; the rest are figures."""

    header: list[str]
    rows: list[list[str]]
    labels: int = 1
    caption: str = ""
    notes: Sequence[str] = ()
    """A remark on each row, if any, which is set under it across the whole table."""


@dataclass(frozen=True)
class Chart:
    """One figure, drawn when it is asked for. `name` is its key in `reports.figures`."""

    name: str
    title: str
    draw: Callable[["Axes"], object]
    height: float = 3.3


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    points: Sequence[str] = ()


@dataclass(frozen=True)
class Document:
    title: str
    answer: str
    headline: Table
    sections: list[Section] = field(default_factory=list)


def select(quantities: Sequence[Quantity], name: str, **where: str) -> list[Quantity]:
    """The quantities of one name, at the places given."""
    return [q for q in quantities if q["name"] == name and where.items() <= q["where"].items()]


def without(quantities: Sequence[Quantity], *dims: str) -> list[Quantity]:
    """The quantities with some dimensions left out of their places."""
    return [
        q | {"where": {k: v for k, v in q["where"].items() if k not in dims}} for q in quantities
    ]


def tabulate(
    quantities: Sequence[Quantity], columns: Mapping[str, tuple[str, Any]], caption: str = ""
) -> Table:
    """A row for each place, and a column for each name: its heading and its style of number.

    A quantity that lacks one of the row's dimensions holds for all of it.
    """
    by_name = {name: select(quantities, name) for name in columns}
    by_name = {name: entries for name, entries in by_name.items() if entries}
    finest = max(by_name.values(), key=lambda entries: len(entries[0]["where"]), default=[])
    dims = list(finest[0]["where"]) if finest else []
    rows = [[entry["where"][dim] for dim in dims] for entry in finest]
    for name, entries in by_name.items():
        own = list(entries[0]["where"])
        by_place = {tuple(entry["where"].values()): entry for entry in entries}
        for row, place in zip(rows, finest, strict=True):
            entry = by_place.get(tuple(place["where"][dim] for dim in own))
            row.append(with_interval(entry, columns[name][1]) if entry else "")
    header = [dim.replace("_", " ").capitalize() for dim in dims]
    return Table(header + [columns[name][0] for name in by_name], rows, len(dims), caption)
