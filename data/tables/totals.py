"""Find the totals and means that a spreadsheet leaves among a table's rows."""

import re

import numpy as np
import pandas as pd

from .table import Decimal, Table, parse_number

_WORD = re.compile(
    r"\b(?P<sum>(sub-?)?totals?|sum|[合小総]計)\b|\b(mean|average|平均)\b", re.IGNORECASE
)
_FEWEST_ROWS = 3
_MOST_SUMMARIES = 200  # beyond this the word is a label, such as the damage state "total"


def _summarises(values: np.ndarray, rows: np.ndarray, added: bool) -> bool:
    """Whether the numbers are the sums, or else the means, of these rows."""
    filled = np.isfinite(values) & (np.isfinite(rows).sum(axis=0) >= _FEWEST_ROWS)
    if not filled.any():
        return False
    expected = (np.nansum if added else np.nanmean)(rows[:, filled], axis=0)
    agrees = np.isclose(values[filled], expected, rtol=0.005, atol=0)
    return bool(agrees.all() or (added and (agrees & (expected != 0)).sum() > 1))


def refuse_summaries(table: Table) -> None:
    """Refuse a row that is called a total or mean in its first cell, and is one of rows above."""
    codes, distinct = pd.factorize(table.cells[0])
    words = [_WORD.search(cell) for cell in distinct]
    named = np.array([word is not None for word in words])[codes]
    if not 0 < named.sum() <= _MOST_SUMMARIES:
        return
    valid = np.ones(len(named), bool)
    marks: list[Decimal] = [table.decimal] if table.decimal else [".", ","]
    readings = [
        np.array([[parse_number(cell, mark, False) for cell in column] for column in table.cells]).T
        for mark in marks
    ]
    # A decimal mark that reads fewer cells than the other is not the table's.
    most = max(np.isfinite(values).sum() for values in readings)
    for values in (values for values in readings if np.isfinite(values).sum() == most):
        above, start = np.where(named[:, None], np.nan, values), 0
        for at in np.flatnonzero(named).tolist():
            word = words[codes[at]]
            added = bool(word and word["sum"])
            if any(_summarises(values[at], above[top:at], added) for top in {0, start}):
                valid[at] = False
            start = at
    if not valid.all():
        table.require(
            valid, table.columns[0], "sums up the rows above, and would count as data. Remove it."
        )
