"""Find the table in a grid of cells: its header, its body and nothing else."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[\d.,]+")


def as_table(grid: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return the body with its names. Empty cells are "", and None lies past a line's end."""
    grid = pd.DataFrame({place: _stripped(grid[place]) for place in grid}, index=grid.index)
    filled = grid.notna() & grid.ne("")
    grid, filled = grid[filled.any(axis=1)], filled[filled.any(axis=1)]
    if len(grid) < 2:
        raise ValueError(f"{name} holds no table: it needs a header and at least one row.")

    # Titles and notes fill few cells. The header is the first row about as full as the body.
    counts = filled.sum(axis=1).to_numpy()
    usual = np.median(counts[len(counts) // 2 :])
    is_note = grid.iloc[:100, 0].map(lambda cell: str(cell).startswith("# ")).to_numpy()
    unnamed_index = ~filled.iloc[:, 0].to_numpy() & (counts > 1)
    is_full = counts >= np.maximum(usual - 1, min(usual, 3) - unnamed_index)
    top = int(np.argmax(is_full[:100] & ~is_note))
    header, body, filled = grid.iloc[top], grid.iloc[top + 1 :], filled.iloc[top + 1 :]
    names = ["" if cell is None else str(cell) for cell in header]
    n_numbers = sum(bool(_NUMBER.fullmatch(text)) for text in names)
    if len(body) == 0 or 2 * n_numbers > sum(map(bool, names)):
        raise ValueError(f"{name} has no header: row {grid.index[top]} should name the columns.")

    last = max(place for place, text in enumerate(names) if text)
    _check_rows(body, filled, last, name)
    kept = [place for place in range(last + 1) if names[place] or filled[place].any()]
    names = [names[place] or f"Unnamed: {place}" for place in kept]
    if repeated := [text for text in names if names.count(text) > 1]:
        raise ValueError(f"{name} has several columns named {repeated[0]!r}. Rename or drop one.")
    return body[kept].set_axis(names, axis=1)


def _check_rows(body: pd.DataFrame, filled: pd.DataFrame, last: int, name: str) -> None:
    too_long, too_short = filled.iloc[:, last + 1 :].any(axis=1), body[last].isna()
    if too_long.any():
        raise ValueError(
            f"Row {too_long.idxmax()} of {name} has more cells than the header. Name every column, "
            "row names included, and put quotation marks around a value that holds the delimiter."
        )
    if too_short.any():
        raise ValueError(
            f"Row {too_short.idxmax()} of {name} has fewer cells than the header. If it is a note, "
            "delete it; if the file is cut short, save it again."
        )
    lead = next(cell for cell in body.iloc[-1] if cell != "")
    if isinstance(lead, str) and _TOTAL.fullmatch(lead) and body.eq(lead).to_numpy().sum() == 1:
        raise ValueError(
            f"Row {body.index[-1]} of {name} is a summary ({lead!r}), not data. Delete it."
        )


def _stripped(column: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(column)
    cleaned = np.array([*map(_clean, distinct), None], dtype=object)
    return pd.Series(cleaned[codes], column.index, dtype=object)


def _clean(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        # One spelling for each accent and space, and no invisible marks from copying.
        cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip("\u200b\ufeff")
    return cell.strip()
