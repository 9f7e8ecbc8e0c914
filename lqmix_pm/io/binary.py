"""Workbooks and Parquet, and what the readers of all binary formats share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import pandas as pd
from pyarrow import parquet, types
from python_calamine import CalamineWorkbook

from lqmix_pm.data.table import as_frame, listing, with_sorted_levels
from lqmix_pm.warning import LQMixWarning

from .grid import Rows
from .size import require_in_proportion, workbook_bytes, workbook_cells

_Item = TypeVar("_Item")
DAMAGED = "It may be damaged, or have the wrong extension."


@contextmanager
def reading(path: Path, kind: str, advice: str = DAMAGED) -> Iterator[None]:
    try:
        yield
    except (PermissionError, LQMixWarning):  # the user may have made warnings errors
        raise
    except Exception as error:  # each library has errors of its own
        if str(error).startswith(path.name):  # one of ours
            raise
        cause = str(error).rstrip(".") or type(error).__name__
        raise ValueError(f"{path.name} cannot be read as {kind}: {cause}. {advice}") from None


def choose(items: Mapping[str, _Item], name: str | None, path: Path, what: str) -> _Item:
    if not items:
        raise ValueError(f"{path.name} holds no table.")
    if name is None and len(items) == 1:
        return next(iter(items.values()))
    if name not in items:
        raise ValueError(
            f"{path.name} has the {what} {listing(items, 20)}. Set sheet to one of them."
        )
    return items[str(name)]


def read_sheet(path: Path, sheet: str | None) -> Rows:
    with reading(path, "a workbook"):
        require_in_proportion(path, workbook_bytes(path))
        require_in_proportion(path, workbook_cells(path), "cells")
        with CalamineWorkbook.from_path(path) as book:
            sheets = {n: book.get_sheet_by_name(n).to_python(False) for n in book.sheet_names}
    rows = choose({name: rows for name, rows in sheets.items() if rows}, sheet, path, "sheets")
    return dict(enumerate(rows, start=1))


def read_parquet(path: Path) -> pd.DataFrame:
    with reading(path, "Parquet"):
        details = parquet.read_metadata(path)
        groups = map(details.row_group, range(details.num_row_groups))
        require_in_proportion(path, sum(group.total_byte_size for group in groups))
        require_in_proportion(path, details.num_rows * details.num_columns, "cells")
        table = as_frame(pd.read_parquet(path))
        if (schema := parquet.read_schema(path)).pandas_metadata is None:
            table = with_sorted_levels(table)
        whole = {field.name for field in schema if types.is_integer(field.type)}
        for name in whole.intersection(table.select_dtypes(float)):
            if table[name].abs().max() >= 2**53:  # a gap made floats of long codes
                exact = pd.read_parquet(path, columns=[name], dtype_backend="numpy_nullable")
                table[name] = exact[name].array
    return table
