"""Users' tables: take the columns in use, in plain types, and never change the original."""

import difflib
from collections.abc import Container, Iterable, Mapping
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from pandas.api import types

from .arrays import Floats

Table = Any


def as_frame(data: Any) -> pd.DataFrame:
    """Return `data` as a pandas table, with named index levels available as columns."""
    if isinstance(data, Mapping):
        return pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        frame = nw.from_native(data, pass_through=True)
        if isinstance(frame, nw.LazyFrame):
            frame = frame.collect()
        if not isinstance(frame, nw.DataFrame):
            raise TypeError(
                f"data must be a pandas, Polars or PyArrow table; got {type(data).__name__}. "
                "To read a file, call read_table(path)."
            )
        return frame.to_pandas()
    levels = [name for name in data.index.names if name is not None and name not in data.columns]
    if levels:
        data = data.copy(deep=False)
        for name in levels:
            data[name] = data.index.get_level_values(name)
    return data


def select_columns(frame: pd.DataFrame, uses: Mapping[str, str]) -> pd.DataFrame:
    """Copy the columns that `uses` maps to the argument that names them."""
    for name, argument in uses.items():
        if name not in frame.columns:
            hint = _nearest_column(str(name), [str(column) for column in frame.columns])
            raise ValueError(f"{argument} uses {name!r}, which is not a column of the data. {hint}")
        if isinstance(frame[name], pd.DataFrame):
            raise ValueError(f"The data has several columns named {name!r}. Rename or drop one.")
    columns = {name: _plain(frame[name].reset_index(drop=True)) for name in uses}
    # From version 3, pandas copies shared columns by itself if the user changes them later.
    table = pd.DataFrame(columns, pd.RangeIndex(len(frame)), copy=pd.__version__.startswith("2."))
    return table.set_axis(frame.index)


def _nearest_column(name: str, known: list[str]) -> str:
    by_lower = {column.lower(): column for column in known}
    if close := difflib.get_close_matches(name.lower(), by_lower, n=1):
        return f"Did you mean {by_lower[close[0]]!r}?"
    return f"Its columns are {listing(known, 12)}."


def beside(theirs: pd.DataFrame, ours: Mapping[str, Any]) -> pd.DataFrame:
    """Add our columns after the user's, under names that leave theirs alone."""
    return theirs.assign(**{free_name(name, theirs): values for name, values in ours.items()})


def free_name(name: str, taken: Container[Any]) -> str:
    """Return `name`, with a trailing underscore if the user has a column of that name."""
    return free_name(f"{name}_", taken) if name in taken else name


def _plain(column: pd.Series) -> pd.Series:
    """Turn nullable, Arrow and object columns into NumPy numbers, dates, text or categories."""
    if isinstance(column.dtype, pd.ArrowDtype):
        column = pd.Series(column.array.__arrow_array__().to_pandas())
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype in (np.float64, np.int64):
        return column
    held = types.infer_dtype(column, skipna=True)
    if held in ("integer", "boolean") and not column.hasnans:
        fits = held == "boolean" or len(column) == 0 or int(column.abs().max()) < 2**63
        return column.astype(np.int64) if fits else column.astype(object)
    if held in ("integer", "boolean", "floating", "mixed-integer-float", "decimal", "empty"):
        return pd.Series(column.to_numpy(dtype=np.float64, na_value=np.nan))
    if held in ("date", "datetime", "datetime64"):
        return pd.to_datetime(column)
    if held in ("timedelta", "timedelta64", "period"):
        return column
    return column.astype(object).where(column.notna(), None)


def is_text(column: pd.Series) -> bool:
    return column.dtype == object or types.is_string_dtype(column.dtype)


def numbers(column: pd.Series, role: str) -> Floats:
    """Return a column that must hold numbers, or name the first cell that does not."""
    if not types.is_numeric_dtype(column.dtype):
        stray = stray_cells(column)
        place = int(np.argmax(stray if stray.any() else column.notna()))
        raise ValueError(
            f"The {role} {column.name!r} must hold numbers, but {row_name(column, place)} holds "
            f"the text or category {show(column.iloc[place])}. Correct it or mark it as missing, "
            "and convert the column with pandas.to_numeric."
        )
    values = column.to_numpy(dtype=np.float64)
    if np.isinf(values).any():
        place = int(np.argmax(np.isinf(values)))
        raise ValueError(
            f"The {role} {column.name!r} is infinite in {row_name(column, place)}. Correct the "
            "value or mark it as missing."
        )
    return values


def stray_cells(column: pd.Series) -> Any:
    """Mark the cells that are present but do not read as a number."""
    codes, values = pd.factorize(column.astype(object))
    readable = pd.to_numeric(pd.Series(values, dtype=object).map(str), errors="coerce").notna()
    return np.append(~readable.to_numpy(), False)[codes]


def require_complete(column: pd.Series, argument: str) -> None:
    if column.hasnans:
        raise ValueError(
            f"The {argument} column {column.name!r} is missing in "
            f"{row_name(column, int(np.argmax(column.isna())))} ({column.isna().sum()} in all). "
            "Fill it in, or drop those rows."
        )


def row_name(table: pd.Series | pd.DataFrame, position: int) -> str:
    return f"row {show(table.index[position])}"


def show(value: Any) -> str:
    """Write a value for a message, without NumPy's type names."""
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))})"
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    return repr(str(value)) if isinstance(value, str) else str(value)


def listing(values: Iterable[Any], limit: int = 8) -> str:
    shown = [show(value) for value in values]
    rest = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + rest
