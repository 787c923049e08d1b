"""Split delimited text or a workbook into cells, and find the header among them."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from .. import limits
from ..errors import InputError

Row = tuple[int, list[str]]
"""A row's number, as an editor or a spreadsheet shows it, and its cells."""

Wanted = Callable[[str], bool]
"""Whether a cell is the name of a column that the caller is looking for."""

_HEAD = 200
_WIDE_SPACES, _SPACES, _ALIGNED = "  ", " ", " aligned"
_SEPARATORS = ["\t", ";", "|", ",", _WIDE_SPACES, _SPACES, _ALIGNED]
_PHRASE = re.compile(r'"([^"]*)"|(\S+(?: \S+)*)')
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^()\[\]]*[)\]](?!\S))*)')
"""A cell between runs of spaces, and one between single spaces, which keeps its "(unit)"."""
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")


def fold(name: str) -> str:
    """A name without its letter case, its stray spaces, or the choice of space or underscore."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def cell_text(value: object) -> str:
    """A typed cell as text that reads back to the same value."""
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    return "" if value is None else str(value).strip()


def _too_many_rows(name: str) -> InputError:
    return InputError(f"{name}: more than the limit of {limits.ROWS:,} rows. Split it.")


def trimmed(rows: Iterable[Row], name: str) -> Iterator[Row]:
    for number, cells in rows:
        if number > limits.ROWS:
            raise _too_many_rows(name)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _split(text: str, separator: str, name: str) -> Iterator[Row]:
    lines = io.StringIO(text)
    if separator.startswith(" "):
        for number, line in enumerate(lines, 1):
            # In aligned columns the longest numbers may be only one space apart.
            tight = separator == _ALIGNED and all(map(is_number, line.split()))
            cell = _WORD if tight or separator == _SPACES else _PHRASE
            yield number, [quoted or bare for quoted, bare in cell.findall(line)]
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(c.count(separator) and "\n" in c for c in cells):
                raise csv.Error("a quoted cell runs over the rows below it")
            yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {number}: {error}. Close or remove the quote.") from None


def _usual_width(rows: list[Row]) -> int:
    widths = Counter(len(cells) for _, cells in rows if not cells[0].startswith("#"))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def find_header(rows: list[Row], wanted: Wanted) -> tuple[int, int]:
    """The position of the header among the first rows, and how many wanted names it has.

    With no wanted name anywhere, it is the last full-width row of words above the numbers, or
    else the first full-width row.
    """
    head = rows[:_HEAD]
    width = _usual_width(head[len(head) // 2 :])
    scores = [
        (0, False) if cells[0].startswith("#") else (sum(map(wanted, cells)), len(cells) >= width)
        for _, cells in head
    ]
    best = max(scores, default=(0, False))
    if best[0]:
        return scores.index(best), best[0]
    full = [position for position, (_, wide) in enumerate(scores) if wide] or [0]
    header = full[0]
    for position in full:
        if any(map(is_number, head[position][1])):
            return header, 0
        header = position
    return full[0], 0


def _fitness(text: str, separator: str, wanted: Wanted) -> tuple[bool, int, bool, bool, bool]:
    """How well a separator suits the text. Of two such tuples, the greater is the better."""
    try:
        rows = list(islice(trimmed(_split(text, separator, ""), ""), _HEAD))
    except InputError:
        rows = []
    if not rows:
        return (False, -1, False, False, False)
    position, matches = find_header(rows, wanted)
    header, body = rows[position][1], rows[position + 1 :]
    width, several = _usual_width(body), len(header) > 1
    whole = width == len(header) or not body
    # A reading that finds one column cannot vouch for a name it merely contains.
    matches = matches if several or whole else 0
    # Splitting a name into its words finds more names, but leaves the rows short of the header.
    lines_up = whole or (not separator.startswith(" ") and 1 < width < len(header))
    return (bool(matches) and several and lines_up, matches, several, whole, bool(body))


def commented_header(comment: str, width: int) -> list[str] | None:
    """The names in a comment such as "# pga_g annual_rate", if there is one for each column."""
    for separator in _SEPARATORS:
        if '"' not in comment and (rows := list(_split(comment.lstrip("# "), separator, ""))):
            names = rows[0][1]
            if len(names) == width > 1 and not any(map(is_number, names)):
                return names
    return None


def text_rows(text: str, name: str, wanted: Wanted) -> tuple[list[Row], str]:
    """The non-empty rows of delimited text, and the separator that fits it best."""
    if text.count("\n", 0, len(text.rstrip())) >= limits.ROWS:
        raise _too_many_rows(name)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        text, separator = text[declared.end() - 1 :], declared[1]
    else:
        head = "".join(islice(io.StringIO(text), 2 * _HEAD))
        separator = max(_SEPARATORS, key=lambda candidate: _fitness(head, candidate, wanted))
        if '"' in head and _fitness(head, separator, wanted)[1:3] <= (0, False):
            for candidate in _SEPARATORS[:4]:  # so that a stray quote is named as the cause
                if candidate in head:
                    list(_split(head, candidate, name))
    return list(trimmed(_split(text, separator, name), name)), separator
