"""The cells of an xlsx sheet, and whatever in its formatting bears on their meaning."""

import io
import re
import zipfile
from dataclasses import dataclass, field
from typing import Any

from defusedxml.ElementTree import iterparse

from .. import limits
from ..errors import InputError, listing, suggest
from ..naming import setting
from ..results.notices import Notice
from ..units import is_known, unit_name
from .cells import Row, cell_text, fold, trimmed

_LITERAL = re.compile(r'"([^"]*)"|\\(.)')


@dataclass
class Sheet:
    """The non-empty rows, with formulas as their saved values.

    A number formatted as a percentage is given as it is shown, such as "10%".
    """

    rows: list[Row] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)


@dataclass
class _Markup:
    """What openpyxl's streaming reader leaves out of a sheet."""

    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    formulas_without_value: list[str] = field(default_factory=list)


def _markup(page: Any, name: str) -> _Markup:
    from openpyxl.utils import column_index_from_string

    markup, row, padded_cells = _Markup(), 0, 0
    with page._get_source() as source:
        for _, node in iterparse(source):
            tag, hidden = node.tag.rpartition("}")[2], node.get("hidden") in ("1", "true")
            if tag == "col" and hidden:
                markup.hidden_columns.append(range(int(node.get("min")) - 1, int(node.get("max"))))
            if tag != "row":
                continue
            row = int(node.get("r", row + 1))
            if hidden:
                markup.hidden_rows.add(row)
            for cell in node:
                parts = {part.tag.rpartition("}")[2]: part.text for part in cell}
                # A formula whose result is empty text is saved with the type "str".
                if "f" in parts and not parts.get("v") and cell.get("t") != "str":
                    markup.formulas_without_value.append(cell.get("r", f"row {row}"))
            if len(node):
                letters = node[-1].get("r", "").rstrip("0123456789")
                padded_cells += column_index_from_string(letters) if letters else len(node)
            if padded_cells > limits.CELLS:
                raise InputError(
                    f"{name}: spans more than the limit of {limits.CELLS:,} cells. Delete the "
                    "columns to the right of the table."
                )
            node.clear()
    return markup


def _shown(cell: Any, units: dict[str, str]) -> str:
    """A cell's text. A unit that only its format states is added to `units`, with its place."""
    value = cell.value
    if type(value) not in (int, float) or cell.number_format == "General":
        return cell_text(value)
    style = cell.number_format.partition(";")[0]
    if "%" in _LITERAL.sub("", style):
        return f"{100 * value:.15g}%"
    literal = "".join(quoted or escaped for quoted, escaped in _LITERAL.findall(style)).strip()
    if literal == "%" or is_known(unit_name(literal)):
        units.setdefault(literal, cell.coordinate)
    return cell_text(value)


def _sheet(page: Any, name: str) -> Sheet:
    from openpyxl.utils import get_column_letter

    markup = _markup(page, name)
    page.reset_dimensions()
    units: dict[str, str] = {}
    struck: list[int] = []
    rows = []
    for number, cells in enumerate(page.rows, 1):
        filled = [cell for cell in cells if cell.value is not None]
        if filled:
            texts = [""] * filled[-1].column
            for cell in filled:
                texts[cell.column - 1] = _shown(cell, units)
            rows.append((number, texts))
            if any(cell.has_style and cell.font.strike for cell in filled):
                struck.append(number)
    sheet = Sheet(list(trimmed(rows, name)))
    if markup.formulas_without_value:
        raise InputError(
            f"{name}: the formulas in {listing(markup.formulas_without_value)} have no saved "
            "value. Open the workbook in a spreadsheet program, and save it again."
        )

    def warn(code: str, message: str) -> None:
        sheet.warnings.append(Notice(code, f"{name}: {message}"))

    if hidden := [number for number, _ in sheet.rows if number in markup.hidden_rows]:
        warn(
            "hidden-cells",
            f"{len(hidden):,} hidden rows were read like the rest: rows {listing(hidden)}. "
            "If they were filtered out on purpose, delete them.",
        )
    width = max((len(cells) for _, cells in sheet.rows), default=0)
    if unseen := [at for span in markup.hidden_columns for at in span if at < width]:
        letters = listing(get_column_letter(at + 1) for at in unseen)
        warn("hidden-cells", f"the hidden columns {letters} were read like the rest.")
    if struck:
        warn(
            "cell-format",
            f"rows {listing(struck)} have cells that are struck through, and were read like the "
            "rest. If they are withdrawn, delete them.",
        )
    for unit, place in units.items():
        warn(
            "cell-format",
            f'the format of cells such as {place} shows the unit "{unit}", which is not read. '
            "Put the unit in the column's name.",
        )
    return sheet


def read_sheet(content: bytes, name: str, title: str | None) -> Sheet:
    """The sheet with this `title`, or else the only one that has content."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 2 * limits.FILE_BYTES:
                raise InputError(
                    f"{name}: unpacks past the size limit of {2 * limits.FILE_BYTES >> 20} MiB. "
                    "Save the sheet as CSV."
                )
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {
            page.title: _sheet(page, name)
            for page in book.worksheets
            if title is None or fold(page.title) == fold(title)
        }
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook fails in the zip, XML or cell layer
        raise InputError(f"{name}: not a readable xlsx file ({error}). Save it as CSV.") from None
    if title is not None and not sheets:
        raise InputError(f'{name}: no sheet "{title}". {suggest(title, book.sheetnames, "sheets")}')
    filled = {key: sheet for key, sheet in sheets.items() if sheet.rows}
    if len(filled) > 1:
        raise InputError(
            f"{name}: has the sheets {listing(filled)}. Choose a sheet ({setting('sheet')})."
        )
    return next(iter(filled.values()), Sheet())
