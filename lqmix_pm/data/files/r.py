"""R's data files. Only the chosen table is converted, so functions and models do no harm."""

import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from rdata import conversion, parser
from rdata.parser import RObject, RObjectInfo, RObjectType

from ...warning import warn
from .binary import choose, reading
from .missing import Labels
from .size import require_in_proportion, unpacked

_Values = np.ndarray | pd.api.extensions.ExtensionArray
_ATOMIC = {RObjectType[name] for name in ("LGL", "INT", "REAL", "CPLX", "STR")}
_ADVICE = (
    "It may be damaged, need encoding to be set, or hold an object that only R can read. "
    "In R, save the table alone with saveRDS()."
)


def read_r(
    path: Path, name: str | None, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, Labels]]:
    """Return the table, and the value labels of columns that came from Stata, SPSS or SAS."""
    with reading(path, "R data", _ADVICE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unknown file type|Tag not implemented")
        compact = {kind: partial(_expanded, path, kind) for kind in parser.DEFAULT_ALTREP_MAP}
        content = parser.parse_data(unpacked(path), altrep_constructor_dict=compact)
        top = _Object(content.object, encoding or content.extra.encoding or "utf-8")
        objects = [(path.stem, top)] if top.is_a("data.frame") else top.members()
        tables = {key: each for key, each in objects if each.is_a("data.frame")}
    chosen = choose(tables, name, path, "tables")
    with reading(path, "R data", _ADVICE), warnings.catch_warnings():
        warnings.filterwarnings("error", "Exception while decoding")
        warnings.filterwarnings("ignore", "Missing constructor")
        columns = list(_columns(chosen, ""))
        index = pd.RangeIndex(len(columns[0][1]) if columns else 0)
        values = {key: column for key, column, _ in columns}
        table = conversion.dataframe_constructor(values, {"row.names": index})
    if repeated := [key for key, n in Counter(key for key, *_ in columns).items() if n > 1]:
        raise ValueError(f"{path.name} has several columns named {repeated[0]!r}. Rename one.")
    whole = [key for key in table if table[key].dtype.kind == "i" and not table[key].hasnans]
    labels = {key: names for key, _, names in columns}
    return table.astype(dict.fromkeys(whole, np.int64)), labels


def _expanded(path: Path, kind: bytes, state: RObject) -> tuple[RObjectInfo, object]:
    """Expand what R stores in short: 1:n, and as.character() of numbers."""
    if kind.startswith(b"compact_"):
        require_in_proportion(path, int(state.value[0]), "cells")
    info, values = parser.DEFAULT_ALTREP_MAP[kind](state)
    if kind == b"deferred_string":
        for place in np.flatnonzero(np.isnan(_floats(state.value[0].value))):
            values[place].value = None  # the library spells NA as a word
    return info, values


class _Object:
    """A parsed R object, whose parts are converted only on request."""

    def __init__(self, node: RObject, encoding: str) -> None:
        self.node, self.encoding = node.referenced_object or node, encoding

    def plain(self) -> np.ndarray:
        """Return the values without their attributes."""
        bare = replace(self.node, attributes=None, info=replace(self.node.info, object=False))
        return conversion.convert(bare, default_encoding=self.encoding)

    def members(self) -> list[tuple[str, "_Object"]]:
        """Return the named parts of a workspace or a list."""
        node, found = self.node, []
        if node.info.type is RObjectType.VEC:
            parts = [_Object(each, self.encoding) for each in node.value]
            return list(zip(map(str, self.get("names")), parts, strict=False))
        while node.info.type is RObjectType.LIST and node.tag is not None:
            key = str(_Object(node.tag, self.encoding).plain())
            found.append((key, _Object(node.value[0], self.encoding)))
            node = node.value[1]
        return found

    def attribute(self, name: str) -> "_Object | None":
        attributes = self.node.attributes
        return dict(_Object(attributes, self.encoding).members()).get(name) if attributes else None

    def get(self, name: str) -> list:
        """Return an attribute's values, or none."""
        found = self.attribute(name)
        return found.plain().tolist() if found and found.node.info.type in _ATOMIC else []

    def is_a(self, name: str) -> bool:
        return name in self.get("class")


def _columns(table: _Object, prefix: str) -> Iterator[tuple[str, _Values, Labels]]:
    """Yield flat columns. A matrix or a table inside the table is spread out, as R prints it."""
    for key, column in table.members():
        name, shape = prefix + key, column.get("dim")
        if column.is_a("data.frame"):
            yield from _columns(column, f"{name}.")
        elif len(shape) == 2 and shape[1] != 1:
            axes = column.attribute("dimnames")
            given = _Object(axes.node.value[1], table.encoding).plain() if axes else None
            values = _values(name, column)
            for k, part in enumerate(range(1, shape[1] + 1) if given is None else given):
                yield f"{name}.{part}", values[k * shape[0] : (k + 1) * shape[0]], {}
        else:
            yield name, _values(name, column), _labels(column)


def _values(name: str, column: _Object) -> _Values:
    if column.is_a("POSIXlt"):
        raise ValueError(f"column {name!r} is a POSIXlt, and needs as.POSIXct()")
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
        return pd.to_datetime(_floats(values), unit="D").array
    if column.is_a("POSIXct"):
        return _in_zone(name, pd.to_datetime(_floats(values), unit="s"), column.get("tzone")).array
    if column.is_a("haven_labelled_spss"):
        return pd.Series(values).mask(_is_declared_missing(column, values)).to_numpy()
    return pd.Series(values, dtype=object).array if isinstance(values, list) else values


def _floats(values: np.ndarray) -> np.ndarray:
    return np.ma.filled(values.astype(float), np.nan)


def _in_zone(name: str, times: pd.DatetimeIndex, zones: list[str]) -> pd.DatetimeIndex:
    """Show the clock and the day that R shows."""
    if not zones or zones[0] in ("", "UTC", "GMT"):
        return times
    try:
        return times.tz_localize("UTC").tz_convert(zones[0])
    except (KeyError, ValueError):
        warn(f"Column {name!r} has the unknown time zone {zones[0]!r}, and is read in UTC.")
        return times


def _is_declared_missing(column: _Object, values: np.ndarray) -> np.ndarray:
    cells, limits = pd.Series(values), column.get("na_range")
    in_range = cells.between(*limits) if limits else False
    return (cells.isin(column.get("na_values")) | in_range).to_numpy()


def _labels(column: _Object) -> Labels:
    if not column.is_a("haven_labelled") or (labels := column.attribute("labels")) is None:
        return {}
    codes = labels.plain()
    gone = pd.isna(codes) | _is_declared_missing(column, codes)
    triples = zip(codes.tolist(), labels.get("names"), gone, strict=False)
    return {code: label for code, label, is_gone in triples if not is_gone}
