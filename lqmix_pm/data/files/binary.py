"""Workbooks, Parquet, Stata, SPSS and R files, each through its library."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...warning import warn
from ..table import as_frame, is_text, listing


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise
    except Exception as error:  # each library has errors of its own
        raise ValueError(
            f"{path.name} cannot be read as {kind}: {error or type(error).__name__}. It may be "
            "damaged, or have the wrong extension."
        ) from None


def read_sheet(path: Path, sheet: str | None) -> pd.DataFrame:
    """Return a sheet's cells by row number."""
    from python_calamine import CalamineWorkbook

    with _reading(path, "a workbook"), CalamineWorkbook.from_path(path) as book:
        sheets = {name: book.get_sheet_by_name(name).to_python(False) for name in book.sheet_names}
    rows = _choose({name: rows for name, rows in sheets.items() if rows}, sheet, path, "sheets")
    return pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)


def read_parquet(path: Path) -> pd.DataFrame:
    with _reading(path, "Parquet"):
        return as_frame(pd.read_parquet(path))


def read_labelled(path: Path, labels: bool) -> pd.DataFrame:
    import pyreadstat

    is_stata = path.suffix.lower() == ".dta"
    with _reading(path, "Stata data" if is_stata else "SPSS data"):
        read: Any = pyreadstat.read_dta if is_stata else pyreadstat.read_sav
        table, details = read(str(path), dates_as_pandas_datetime=True)
    coded = []
    for name in table:
        column, names = table[name], details.variable_value_labels.get(name, {})
        if names and column.dropna().isin(list(names)).all():
            levels = [names[code] for code in sorted(names)]
            if labels and len(set(levels)) == len(levels):
                table[name] = pd.Categorical(column.map(names), levels, ordered=True)
                continue
            coded += [name] * (column.nunique() > 2)
        if is_text(column):
            table[name] = column.mask(column == "").infer_objects()  # both programs' missing text
        elif column.dtype.kind == "f" and ((column % 1 == 0) & (column.abs() < 2**53)).all():
            table[name] = column.astype(np.int64)
    if coded:
        warn(
            f"{listing(coded)} in {path.name} keep their numeric codes. For categories, write "
            f"C({coded[0]}) in the formula, or set labels."
        )
    return table


def read_r(path: Path, name: str | None) -> pd.DataFrame:
    import rdata

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(np.asarray(seconds, float), unit="s"),
    }
    with _reading(path, "R data"), warnings.catch_warnings():
        # A tibble or a labelled column falls back on its base class, which is what is wanted.
        warnings.filterwarnings(
            "ignore", "Missing constructor|Unknown encoding|Wrong extension|Unknown file type"
        )
        content = rdata.read_rda(path, constructor_dict=classes)
    objects = content if isinstance(content, dict) else {path.stem: content}
    tables = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    table = _choose(tables, name, path, "tables").rename(columns=str)
    whole = [c for c in table if table[c].dtype.kind == "i" and not table[c].hasnans]
    return table.astype(dict.fromkeys(whole, np.int64))


def _choose(items: Mapping[str, Any], name: str | None, path: Path, what: str) -> Any:
    if not items:
        raise ValueError(f"{path.name} holds no table.")
    if name is None and len(items) == 1:
        return next(iter(items.values()))
    if name not in items:
        raise ValueError(
            f"{path.name} has the {what} {listing(items, 20)}. Set sheet to one of them."
        )
    return items[str(name)]
