"""R's data frames. Only the chosen one is converted, so functions and models do no harm."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from rdata import conversion

from lqmix_pm.data.time.stored import durations
from lqmix_pm.warning import warn

from .binary import choose, reading
from .grid import require_distinct
from .missing import Labels
from .r_objects import Object, parse

_Values: TypeAlias = "np.ndarray | pd.api.extensions.ExtensionArray"
_ADVICE = (
    "It may be damaged, need encoding to be set, or hold an object that only R can read. "
    "In R, save the table alone with saveRDS()."
)


def read_r(
    path: Path, name: str | None, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, Labels]]:
    """Return the table, and the value labels of columns that came from Stata, SPSS or SAS."""
    with reading(path, "R data", _ADVICE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unknown file type|Tag not implemented|.*masked element")
        top = parse(path, encoding)
        objects = [(path.stem, top)] if top.is_a("data.frame") else top.members()
        tables = {key: each for key, each in objects if each.is_a("data.frame")}
    chosen = choose(tables, name, path, "tables")
    with reading(path, "R data", _ADVICE), warnings.catch_warnings():
        warnings.filterwarnings("error", "Exception while decoding")
        warnings.filterwarnings("ignore", "Missing constructor")
        columns = list(_columns(chosen, ""))
        require_distinct([key for key, *_ in columns], path.name)
        index = pd.RangeIndex(len(columns[0][1]) if columns else 0)
        values = {key: column for key, column, _ in columns}
        table = conversion.dataframe_constructor(values, {"row.names": index})
    whole = [key for key in table if table[key].dtype.kind == "i" and not table[key].hasnans]
    labels = {key: names for key, _, names in columns}
    return table.astype(dict.fromkeys(whole, np.int64)), labels


def _columns(table: Object, prefix: str) -> Iterator[tuple[str, _Values, Labels]]:
    """Yield flat columns. A matrix or a table inside the table is spread out, as R prints it."""
    for key, column in table.members():
        name, shape = prefix + key, column.get("dim")
        if column.is_a("data.frame"):
            yield from _columns(column, f"{name}.")
        elif column.node.value is None or column.is_a("Period"):
            warn(
                f"Column {name!r} is of a class that only R can read, and is left out. "
                "If you need it, convert it in R with as.numeric()."
            )
        elif len(shape) == 2 and shape[1] != 1:
            axes = column.attribute("dimnames")
            given = Object(axes.node.value[1], table.encoding).plain() if axes else None
            values = _values(name, column)
            for k, part in enumerate(range(1, shape[1] + 1) if given is None else given):
                yield f"{name}.{part}", values[k * shape[0] : (k + 1) * shape[0]], {}
        else:
            yield name, _values(name, column), _labels(column)


def _values(name: str, column: Object) -> _Values:
    if column.is_a("POSIXlt"):
        return _from_parts(column).array
    values = column.plain()
    if column.is_a("factor"):
        levels = column.get("levels")
        cells = np.array([None, *levels], dtype=object)[np.ma.filled(values, 0)]
        known = [level for level in levels if level is not None]  # addNA() makes NA a level
        return pd.Categorical(cells, known, ordered=column.is_a("ordered"))
    if column.is_a("integer64"):  # kept in the bits of a double
        whole = values.view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    if column.is_a("Date"):
        return _instants(_floats(values) * 86_400).array
    if column.is_a("POSIXct"):
        return _in_zone(name, _instants(_floats(values)), column.get("tzone")).array
    if column.is_a("haven_labelled_spss"):
        return pd.Series(values).mask(_is_declared_missing(column, values)).array
    return pd.Series(values, dtype=object).array if isinstance(values, list) else values


def _floats(values: np.ndarray) -> np.ndarray:
    numbers = np.ma.filled(values.astype(float), np.nan)
    return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a NaN at which NumPy warns


def _instants(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.datetime64("1970-01-01") + durations(seconds))


def _from_parts(column: Object) -> pd.Series:
    """Return the clock times of a POSIXlt, which is what strptime() gives."""
    parts = (_floats(part.plain()) for _, part in column.members()[:6])
    second, minute, hour, day, month, year = parts
    days = pd.DataFrame({"year": year + 1900, "month": month + 1, "day": day})
    return pd.to_datetime(days) + pd.to_timedelta(3600 * hour + 60 * minute + second, unit="s")


def _in_zone(name: str, times: pd.DatetimeIndex, zones: list[str]) -> pd.DatetimeIndex:
    """Show the clock and the day that R shows."""
    zone = zones[0] if zones else ""
    if zone in ("UTC", "GMT"):
        return times
    if not zone:
        # Midnight east of Greenwich is the evening before, at one hour in summer and one in winter.
        clocks = (times - times.normalize()).dropna().unique()
        if 0 < len(clocks) <= 2 and clocks.max() > pd.Timedelta(hours=12):
            warn(
                f"Column {name!r} has no time zone in the file, and is read in UTC, where it "
                f"starts with {times.dropna()[0]}. If R shows another day, set its tzone in R."
            )
        return times
    try:
        return times.tz_localize("UTC").tz_convert(zone)
    except (KeyError, ValueError):
        warn(
            f"Column {name!r} has the unknown time zone {zone!r}, and is read in UTC. "
            "In R, set its tzone to one of OlsonNames()."
        )
        return times


def _is_declared_missing(column: Object, values: np.ndarray) -> np.ndarray:
    cells, limits = pd.Series(values), column.get("na_range")
    in_range = cells.between(*limits) if limits else False
    return (cells.isin(column.get("na_values")) | in_range).to_numpy()


def _labels(column: Object) -> Labels:
    if not column.is_a("haven_labelled") or (labels := column.attribute("labels")) is None:
        return {}
    codes = labels.plain()
    gone = pd.isna(codes) | _is_declared_missing(column, codes)
    triples = zip(codes.tolist(), labels.get("names"), gone, strict=False)
    return {code: label for code, label, is_gone in triples if not is_gone}
