"""Users' tables: take the columns in use, in plain types, and never change the original."""

import difflib
import unicodedata
from collections.abc import Container, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import narwhals as nw
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from pandas.api import types

from lqmix_pm.warning import warn

from .arrays import Floats

if TYPE_CHECKING:
    from narwhals.typing import IntoFrame

# What users may pass as data: a pandas, Polars or PyArrow table, or a dict of columns.
Table: TypeAlias = Union[pd.DataFrame, "IntoFrame", Mapping[str, ArrayLike]]
Mask = NDArray[np.bool_]

CODE_USES = ("group=", "cluster=", "strata=")
_PLAIN = (np.dtype(np.int64), np.dtype(np.float64))


def as_frame(data: Table) -> pd.DataFrame:
    """Return `data` as a pandas table, with named index levels available as columns."""
    if isinstance(data, Mapping):
        is_one_row = all(map(pd.api.types.is_scalar, data.values()))
        return pd.DataFrame(data, [0] if is_one_row else None)
    if not isinstance(data, pd.DataFrame):
        frame = nw.from_native(data, pass_through=True)
        if isinstance(frame, nw.LazyFrame):
            frame = frame.collect()
        if not isinstance(frame, nw.DataFrame):
            raise TypeError(
                f"data must be a pandas, Polars or PyArrow table; got {type(data).__name__}. "
                "To read a file, call read_table(path)."
            )
        return with_sorted_levels(frame.to_pandas())
    levels = [name for name in data.index.names if name is not None and name not in data.columns]
    if levels:
        data = data.copy(deep=False)
        for name in levels:
            data[name] = data.index.get_level_values(name)
    return data


def with_sorted_levels(table: pd.DataFrame) -> pd.DataFrame:
    """Sort the unordered categories of Polars and Arrow, whose levels follow the rows' order."""
    unordered = {
        name: column.cat.reorder_categories(column.cat.categories.sort_values())
        for name, column in table.select_dtypes("category").items()
        if not column.cat.ordered
    }
    return with_columns(table, unordered)


def select_columns(frame: pd.DataFrame, uses: Mapping[str, str]) -> pd.DataFrame:
    """Copy the columns that `uses` maps to the argument that names them."""
    columns = {}
    for name, argument in uses.items():
        if (found := find_column(frame, name)) is None:
            hint = _nearest_column(str(name), [str(column) for column in frame.columns])
            raise ValueError(f"{argument} uses {name!r}, which is not a column of the data. {hint}")
        if isinstance(given := frame[found], pd.DataFrame):
            raise ValueError(f"The data has several columns named {name!r}. Rename or drop one.")
        column = _exact(given) if argument in CODE_USES else _plain(given)
        columns[name] = column.reset_index(drop=True)
    return pd.DataFrame(columns, pd.RangeIndex(len(frame))).set_axis(frame.index)


def has_values(table: pd.DataFrame, names: Iterable[Hashable]) -> Mask:
    """Mark the rows that have a value in each of these columns."""
    has_all = np.ones(len(table), bool)
    for name in names:
        has_all &= pd.notna(table[name].array)
    return has_all


def find_column(frame: pd.DataFrame, name: Hashable) -> Hashable | None:
    """Return the column of this name, or else the only one that is written alike.

    A formula can name the column 2020 only in text, and a keyboard has one of the two signs for mu.
    """
    if name in frame.columns:
        return name
    wanted = unicodedata.normalize("NFKC", str(name))
    alike = [each for each in frame.columns if unicodedata.normalize("NFKC", str(each)) == wanted]
    return alike[0] if len(alike) == 1 else None


def _nearest_column(name: str, known: list[str]) -> str:
    by_lower = {column.lower(): column for column in known}
    if close := difflib.get_close_matches(name.lower(), by_lower, n=1):
        return f"Did you mean {by_lower[close[0]]!r}?"
    return f"Its columns are {listing(known, 12)}."


def with_columns(table: pd.DataFrame, columns: Mapping[Any, object]) -> pd.DataFrame:
    """Do as `DataFrame.assign`, which takes no column that is named self or by a number."""
    table = table.copy(deep=False)
    for name, values in columns.items():
        table[name] = values
    return table


def beside(theirs: pd.DataFrame, ours: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """Add our columns after the user's, under names that leave theirs alone."""
    return with_columns(theirs, {free_name(name, theirs): values for name, values in ours.items()})


def free_name(name: str, taken: Container[Hashable]) -> str:
    """Return `name`, with a trailing underscore if the user has a column of that name."""
    return free_name(f"{name}_", taken) if name in taken else name


def _exact(column: pd.Series) -> pd.Series:
    """Return codes in plain types, but with all the digits that a float would round away."""
    plain = _plain(column)
    if plain.dtype.kind != "f":
        return plain
    if types.is_float_dtype(column.dtype):
        if np.fmax.reduce(np.abs(plain.values), initial=0) > 2 ** (
            24 if column.dtype.itemsize == 4 else 53
        ):
            warn(
                f"The codes in {column.name!r} are too long for its type, {column.dtype}, so "
                "different codes may have been rounded to one. Read that column as text."
            )
        return plain
    if plain.nunique() == column.nunique() and not plain.abs().max() >= 2**53:
        return plain
    codes = [None if pd.isna(code) else int(code) if code == int(code) else code for code in column]
    exact = pd.Series(codes, dtype=object)
    return _plain(exact) if all(isinstance(code, int) for code in codes) else exact


def _plain(column: pd.Series) -> pd.Series:
    """Turn nullable, Arrow and object columns into NumPy numbers, dates, text or categories."""
    if isinstance(column.dtype, pd.ArrowDtype):
        column = with_sorted_levels(column.array.__arrow_array__().to_pandas().to_frame(0))[0]
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype in _PLAIN:
        return column
    held = types.infer_dtype(column, skipna=True)
    if held in ("integer", "boolean") and not column.hasnans:
        fits = held == "boolean" or len(column) == 0 or int(column.abs().max()) < 2**63
        return column.astype(np.int64) if fits else column.astype(object)
    if held in ("integer", "boolean", "floating", "mixed-integer-float", "decimal", "empty"):
        return pd.Series(column.to_numpy(dtype=np.float64, na_value=np.nan))
    if held in ("date", "datetime", "datetime64"):
        # Dates from several time zones have no common type.
        cells = column.dropna() if column.dtype == object else ()
        if len({str(getattr(each, "tzinfo", None)) for each in cells}) <= 1:
            return pd.to_datetime(column)
    if held in ("timedelta", "timedelta64", "period"):
        return column
    return column.astype(object).where(column.notna(), None)


def is_numbers(column: pd.Series) -> bool:
    return column.dtype.kind in "if"


def is_text(column: pd.Series) -> bool:
    return types.is_string_dtype(column.dtype)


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


def stray_cells(column: pd.Series) -> Mask:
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


def show(value: object) -> str:
    """Write a value for a message, without NumPy's type names."""
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))})"
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    return repr(str(value)) if isinstance(value, str) else str(value)


def listing(values: Iterable[object], limit: int = 8) -> str:
    shown = [show(value) for value in values]
    rest = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + rest
