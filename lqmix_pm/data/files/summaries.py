"""Rows of totals, means and notes, which would otherwise pass for units."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .numerals import is_number

_SURE = re.compile(
    r"((grand|sub|overall|column|group)[- ]?)?"
    r"(totals?|sum|summe|gesamt|mean|average|avg|median|mittelwert|moyenne|variance|minimum|maximum"
    r"|st(an)?d(ard)?\.? ?(dev(iation)?|err(or)?)|stdev)"
    r"\.?( ?[(\u00b1].*| of .*| all.*)?:?",
    re.IGNORECASE,
)
# These are also South Dakota, Sweden, Max and north.
_POSSIBLE = re.compile(
    r"(s\.?[de]|sem|std|var|cv|iqr|n|min|max|range|count|all|overall|.+ (total|average))\.?:?",
    re.IGNORECASE,
)
_MAX_FOOTER = 20


def refuse_summaries(table: pd.DataFrame, name: str) -> None:
    """Raise at the first row that is no data. The index numbers the rows, and skips empty ones."""
    if found := [*_among_numbers(table.iloc[:, 0]), *_at_the_foot(table)]:
        number = min(found)
        lead = next(cell for cell in table.loc[number] if cell != "")
        raise ValueError(
            f"Row {number} of {name} is a summary or a note ({lead!r}), not data. Delete it, and "
            "any others like it."
        )


def _among_numbers(column: pd.Series) -> Iterator[int]:
    """Yield the rows that say Total where the others have a number."""
    words = [cell for cell in column.unique() if isinstance(cell, str) and not cell.isdigit()]
    named = column.isin([word for word in words if _SURE.fullmatch(word)])
    if named.any() and named.mean() < 0.5 and _are_numbers(column[~named & column.ne("")]):
        yield named.idxmax()


def _at_the_foot(table: pd.DataFrame) -> Iterator[int]:
    gaps = np.flatnonzero(np.diff(table.index) > 1) + 1
    # A file with empty rows all through sets nothing apart by one more.
    apart = gaps[0] if len(gaps) and len(table) - gaps[0] <= min(_MAX_FOOTER, gaps[0]) else None
    if apart is not None:
        above, below = table.iloc[:apart, 0], table.iloc[apart:, 0]
        is_odd = (below.eq("").all() and above.ne("").all()) or (
            not any(map(is_number, below)) and _are_numbers(above)
        )
        if is_odd:
            yield table.index[apart]
    for place in range(len(table) - 1, max(len(table) - _MAX_FOOTER, 0) - 1, -1):
        filled = table.iloc[place].loc[lambda row: row.ne("")]
        lead, column = str(filled.iloc[0]), table[filled.index[0]]
        is_alone = column.eq(lead).sum() == 1
        if is_alone and _SURE.fullmatch(lead):
            yield table.index[place]
        elif is_alone and _POSSIBLE.fullmatch(lead):
            if place == apart or _are_numbers(column.iloc[:place]):
                yield table.index[place]
        elif len(filled) > 1 or table.shape[1] == 1:  # a note may follow the summaries
            return


def _are_numbers(cells: pd.Series) -> bool:
    return len(cells) > 0 and all(map(is_number, cells.unique()))
