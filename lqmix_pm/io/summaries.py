"""Rows of totals, means and notes, which would otherwise pass for units."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from lqmix_pm.warning import warn

from .missing import Missing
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
    r"(s\.?[de]|sem|std|var|cv|iqr|n|min|max|range|count|all|overall"
    r"|.+ (total|average|mean)|(total|average|mean) .+)\.?:?",
    re.IGNORECASE,
)
_MAX_FOOTER = 20


def refuse_summaries(table: pd.DataFrame, missing: Missing, name: str) -> None:
    """Raise at the first row that is no data. The index numbers the rows, and skips empty ones."""
    first = table.iloc[:, 0]
    cells = [cell for cell in first.unique() if not missing.is_cell(cell, among_numbers=True)]
    words = [cell for cell in cells if isinstance(cell, str) and not is_number(cell)]
    is_numeric = first.isin(words).mean() < 0.5 and len(words) < len(cells)
    if not is_numeric:  # codes such as P01, and dates
        words = [word for word in words if not re.search(r"\d", word)]
    is_word = first.isin(words)
    is_coded = is_word.mean() < 0.5 and len(words) < len(cells)
    found = list(_at_the_foot(table, is_word & is_coded))
    if is_numeric:  # subtotals may stand anywhere
        found += first.index[first.isin(list(filter(_SURE.fullmatch, words)))].tolist()
    if found:
        raise ValueError(
            f"Row {min(found)} of {name} is a summary or a note "
            f"({next(cell for cell in table.loc[min(found)] if cell != '')!r}), not data. "
            "Delete it, and any others like it."
        )
    # In any language: words that end a column of codes, and come once each.
    if is_coded and words and is_word.iloc[-len(words) :].sum() == is_word.sum() == len(words):
        warn(
            f"Row {is_word.idxmax()} of {name} starts with {words[0]!r}, and the rows above it "
            "with numbers or codes. If it is a summary or a note, delete it and any others like it."
        )


def _at_the_foot(table: pd.DataFrame, is_word: pd.Series) -> Iterator[int]:
    first, n_rows = table.iloc[:, 0], len(table)
    gaps = np.flatnonzero(np.diff(table.index) > 1) + 1
    # A file with empty rows all through sets nothing apart by one more.
    apart = gaps[0] if len(gaps) and n_rows - gaps[0] <= min(_MAX_FOOTER, gaps[0]) else n_rows
    if apart < n_rows and first.iloc[apart:].eq("").all() and first.iloc[:apart].ne("").all():
        yield table.index[apart]
    for place in reversed(range(max(n_rows - _MAX_FOOTER, 1), n_rows)):
        key, lead = next(item for item in table.iloc[place].items() if item[1] != "")
        if not isinstance(lead, str) or is_number(lead):
            return
        is_new = not table[key].iloc[: min(place, apart)].eq(lead).any()
        under_codes = is_word.iloc[place] and not is_word.iloc[:-_MAX_FOOTER].any()
        stands_out = place >= apart or under_codes or key != first.name
        if not (is_new or stands_out):
            return
        is_named = _SURE.fullmatch(lead) or (stands_out and _POSSIBLE.fullmatch(lead))
        is_note = under_codes and place >= apart and not re.search(r"^\S*\d\S*$", lead)
        if is_new and (is_named or is_note):
            yield table.index[place]
