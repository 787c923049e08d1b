"""The short account of a result on a terminal."""

import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...data.errors import printable
from ...data.results.file import record
from .composition import compose

_MOST_ROWS = 45


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def show_warnings(result: xr.DataTree) -> None:
    """Reasons for distrust, then warnings, on standard error."""
    console = Console(stderr=True, soft_wrap=True)
    for doubt in record(result, "doubts"):
        console.print(_text(f"DO NOT TRUST THESE RESULTS. {doubt['message']}", "bold red"))
    for warning in record(result, "warnings"):
        console.print(_text(f"Warning ({warning['code']}): {warning['message']}", "yellow"))


def show(result: xr.DataTree) -> None:
    """The answer and its table, on standard output."""
    document, console = compose(result), Console()
    if not console.is_terminal:
        console.width = max(console.width, 120)
    headline = document.headline
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headline.header:
        table.add_column(_text(heading), overflow="fold")
    for row in headline.rows[:_MOST_ROWS]:
        table.add_row(*map(_text, row))
    doubt = "" if result.attrs["trusted"] else "NOT TRUSTED: "
    console.print(_text(doubt + document.answer, "bold"), soft_wrap=True)
    console.print(table)
    if len(headline.rows) > _MOST_ROWS:
        console.print(f"The report has {len(headline.rows) - _MOST_ROWS} more rows.")
