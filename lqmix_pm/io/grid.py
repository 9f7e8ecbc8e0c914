"""Find the table in rows of cells: its header, its body and nothing else."""

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

Cell = str | float | datetime.date | datetime.time | datetime.timedelta
Rows = Mapping[int, Sequence[Cell]]  # by the number that the file's own program shows

_NUMBER = re.compile(r"[-+]?[\d.,]+")


def as_table(rows: Rows, name: str) -> pd.DataFrame:
    """Return the body with its names. Empty cells are ""."""
    cleaned = ((number, tuple(map(_clean, row))) for number, row in rows.items())
    rows = {number: row for number, row in cleaned if row.count("") < len(row)}
    if len(rows) < 2:
        raise ValueError(f"{name} holds no table: it needs a header and at least one row.")
    top = _header_row(rows)
    names = list(map(str, rows[top]))
    body = {number: row for number, row in rows.items() if number > top}
    n_numbers = sum(bool(_NUMBER.fullmatch(text)) for text in names)
    if not body or 2 * n_numbers > sum(map(bool, names)):
        raise ValueError(f"{name} has no header: row {top} should name the columns.")

    width = 1 + max(place for place, text in enumerate(names) if text)
    _check_widths(body, width, name)
    table = pd.DataFrame([row[:width] for row in body.values()], list(body), dtype=object)
    kept = [place for place in range(width) if names[place] or table[place].ne("").any()]
    names = [names[place] or f"Unnamed: {place}" for place in kept]
    require_distinct(names, name)
    return table[kept].set_axis(names, axis=1)


def require_distinct(names: Sequence[str], file: str) -> None:
    if repeated := [text for text, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{file} has several columns named {repeated[0]!r}. Rename or drop one.")


def _header_row(rows: Rows) -> int:
    """Titles and notes fill few cells. The header is the first row about as full as the body."""
    counts = [len(row) - row.count("") for row in rows.values()]
    usual = float(np.median(counts[len(counts) // 2 :]))
    for (number, row), count in zip(rows.items(), counts[:100], strict=False):
        unnamed_index = row[0] == "" and count > 1
        is_full = count >= max(usual - 1, min(usual, 3) - unnamed_index)
        if is_full and not str(row[0]).startswith("# "):
            return number
    return next(iter(rows))


def _check_widths(body: Rows, width: int, name: str) -> None:
    for number, row in body.items():
        if len(row) > width and any(cell != "" for cell in row[width:]):
            raise ValueError(
                f"Row {number} of {name} has more cells than the header. Name every column, row "
                "names included, and put quotation marks around a value that holds the delimiter."
            )
        if len(row) < width:
            raise ValueError(
                f"Row {number} of {name} has fewer cells than the header. If it is a note or a "
                "summary, delete it; if the file is cut short, save it again."
            )


def _clean(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        # One spelling for each accent and space, and no invisible marks from copying.
        cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip("\u200b\ufeff")
    return cell.strip()
