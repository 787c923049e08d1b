"""Bare columns of numbers, as instruments and solvers write a history."""

import re
import unicodedata

from ..errors import InputError

DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"


def _cells(line: str) -> list[str]:
    line = unicodedata.normalize("NFKC", line.partition("#")[0]).replace("−", "-").replace('"', "")
    if ";" in line or "\t" in line.strip():
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    # Fixed-width fields may touch where one is negative.
    return re.sub(r"[,;]|(?<=[\d.])(?=-)", " ", line).split()


def rows_from(lines: list[str], start: int, name: str) -> list[list[float]]:
    """The numbers of each line that has any, from the line at `start`."""
    rows = []
    for number, line in enumerate(lines[start:], start + 1):
        cells = _cells(line)
        if not all(re.fullmatch(DECIMAL, cell) for cell in cells):
            raise InputError(f'{name}, row {number}: "{line.strip()[:60]}" is not all numbers.')
        rows += [[float(cell.lower().replace("d", "e")) for cell in cells]] if cells else []
    return rows


def first_row(lines: list[str]) -> int:
    """Where the numbers start, below any titles. A damaged row is not taken for a title."""

    def numeric(line: str) -> list[bool]:
        return [bool(re.fullmatch(DECIMAL, cell)) for cell in _cells(line)]

    start = next((at for at, line in enumerate(lines) if all(numeric(line) or [False])), len(lines))
    if 0 < start < len(lines):
        above, width = numeric(lines[start - 1]), len(_cells(lines[start]))
        labelled = re.search("[:=]", lines[start - 1])
        damaged = width > 1 and len(above) == width and above[-1] and not labelled
        start -= damaged or lines[start - 1].strip().casefold() in ("nan", "inf", "n/a")
    return start
