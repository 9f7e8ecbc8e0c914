"""Layout, states and tables as JSON and arrays, so that a saved fit needs no pickle."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Hashable, Iterable
from decimal import Decimal
from typing import Any, NotRequired, TypedDict
from uuid import UUID

import numpy as np
import pandas as pd
import xarray as xr

Plain = str | int | float | list["Plain"] | dict[str, "Plain"] | None

# For each tag: the types that take it, their parts, and the way back. Subclasses come first.
_TAGS: dict[str, tuple[type, Callable[..., Iterable[object]], Callable[..., object]]] = {
    "dict": (dict, lambda v: v.items(), lambda *pairs: dict(pairs)),
    "tuple": (tuple, list, lambda *items: items),
    "array": (np.ndarray, lambda v: [v.tolist()], np.array),
    "frame": (
        pd.DataFrame,
        lambda v: [v.to_dict("list"), {name: str(dtype) for name, dtype in v.dtypes.items()}],
        lambda columns, dtypes: pd.DataFrame(columns).astype(dtypes),
    ),
    "time": (
        datetime.datetime,
        lambda v: [v.isoformat(), getattr(v.tzinfo, "key", None)],
        lambda text, zone: pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text),
    ),
    "date": (datetime.date, lambda v: [v.isoformat()], datetime.date.fromisoformat),
    "duration": (datetime.timedelta, lambda v: [pd.Timedelta(v).isoformat()], pd.Timedelta),
    "period": (
        pd.Period,
        lambda v: [v.ordinal, v.freqstr],
        lambda k, f: pd.Period(ordinal=k, freq=f),
    ),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
    "bytes": (bytes, lambda v: [v.hex()], bytes.fromhex),
    "decimal": (Decimal, lambda v: [str(v)], Decimal),
    "uuid": (UUID, lambda v: [str(v)], UUID),
}


def to_plain(value: object) -> Plain:
    """Return `value` in JSON's types. Anything else becomes {tag: parts}."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, list | pd.Index):
        return [to_plain(item) for item in value]
    for tag, (kind, parts, _) in _TAGS.items():
        if isinstance(value, kind):
            return {tag: [to_plain(part) for part in parts(value)]}
    raise TypeError(
        f"A value of type {type(value).__name__} ({value!r}) cannot be saved. Convert that column "
        "to text or numbers before fitting."
    )


def from_plain(plain: Plain) -> Any:
    if isinstance(plain, list):
        return [from_plain(item) for item in plain]
    if isinstance(plain, dict):
        ((tag, parts),) = plain.items()
        return _TAGS[tag][2](*from_plain(parts))
    return plain


class ColumnLayout(TypedDict):
    name: Hashable
    levels: NotRequired[list[Hashable]]  # if the array holds codes
    ordered: NotRequired[bool]  # for a categorical
    dtype: NotRequired[str]  # for other labels


class TableLayout(TypedDict):
    columns: list[ColumnLayout]
    index_levels: int


def pack_table(table: pd.DataFrame) -> tuple[xr.Dataset, TableLayout]:
    """Return a table's index levels and columns as arrays of numbers, and how to read them."""
    levels = [table.index.get_level_values(k).to_series() for k in range(table.index.nlevels)]
    arrays, columns = {}, []
    for place, column in enumerate([*levels, *(table[name] for name in table)]):
        entry: ColumnLayout = {"name": column.name}
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "if":
            values = column.to_numpy()
        elif isinstance(column.dtype, pd.CategoricalDtype):
            values = column.cat.codes.to_numpy(np.int64)
            entry |= {"levels": list(column.cat.categories), "ordered": bool(column.cat.ordered)}
        else:
            values, distinct = pd.factorize(column)
            entry |= {"levels": list(distinct), "dtype": str(column.dtype)}
        arrays[f"column_{place}"] = ("row", values)
        columns.append(entry)
    return xr.Dataset(arrays), {"columns": columns, "index_levels": len(levels)}


def unpack_table(arrays: xr.Dataset, layout: TableLayout) -> pd.DataFrame:
    columns = []
    for place, entry in enumerate(layout["columns"]):
        values: np.ndarray | pd.Categorical = arrays[f"column_{place}"].values
        if "ordered" in entry:
            levels = pd.Index(entry["levels"], tupleize_cols=False)
            values = pd.Categorical.from_codes(values, levels, entry["ordered"])
        elif "levels" in entry:
            values = pd.Series([*entry["levels"], None], dtype=object).to_numpy()[values]
        # A type such as "datetime64[us, tzfile('...')]" cannot be read back. Each time then keeps
        # the offset that it was saved with.
        dtype = "object" if "(" in entry.get("dtype", "") else entry.get("dtype")
        columns.append(pd.Series(values, name=entry["name"], dtype=dtype))
    count = layout["index_levels"]
    index = pd.MultiIndex.from_arrays(columns[:count]) if count > 1 else pd.Index(columns[0])
    return pd.concat(columns[count:], axis=1).set_axis(index)
