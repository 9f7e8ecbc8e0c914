"""The saved file: one NetCDF file with a format version. `docs/files.md` describes it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.panel import build_panel
from ..data.schema import (
    Fields,
    by_attribute,
    by_key,
    describe_table,
    restore_coding,
    restore_counts,
)
from ..estimation.bootstrap import Failure
from ..estimation.control import Control
from ..estimation.search import Origin
from ..model.laws import describe_law, restore_law
from ..model.layout import Layout
from .checks.residuals import wants_flexible
from .container import read_groups, write_groups
from .migration import is_format_1, labels_only, migrated, reads_the_same
from .plain import from_plain, pack_table, to_plain, unpack_table
from .record import FitRecord, Ignoring, Replicates

_FIT = {
    "loglik": "loglik",
    "log_prior": "log_prior",
    "trace": "trace",
    "converged": "converged",
    "start_heights": "start_heights",
    "rivals": "rivals",
    "diagnoses": "diagnoses",
}
_REPLICATES = {"requested": "requested", "replicate_starts": "n_starts", "n_stuck": "n_stuck"}
_IGNORING = {"averages": "averages", "statistic": "statistic", "df": "df", "p": "p"}
_CONTROL = {"seed": "seed", "n_starts": "n_starts", "tol": "tol", "max_iter": "max_iter"}


def write(
    path: str | PathLike[str],
    content: str,
    records: Sequence[FitRecord],
    rows: bool,
    shown: Mapping[str, xr.Dataset],
    details: Mapping[str, Any] | None = None,
) -> None:
    """Save fits of one table. `shown` holds the groups that ArviZ users should find first."""
    groups, panel = dict(shown), records[0].panel if rows else None
    description = {
        "content": content,
        "fits": [_describe(r, rows) for r in records],
        **(details or {}),
    }
    if content != "fit":
        for place, record in enumerate(records):
            groups |= {f"fit{place}_{name}": group for name, group in record.arviz_groups().items()}
    if panel is not None:
        groups["rows"], description["rows"] = pack_table(panel.table)
    text = json.dumps(to_plain(description))
    groups["description"] = xr.Dataset({"json": ("byte", np.frombuffer(text.encode(), np.uint8))})
    write_groups(path, groups)


def read(path: str | PathLike[str]) -> tuple[list[FitRecord], dict[str, Any]]:
    """Return the fits in a file, and its description."""
    groups = read_groups(path)
    try:
        description = from_plain(json.loads(groups["description"]["json"].values.tobytes()))
        table = unpack_table(groups["rows"], description["rows"]) if "rows" in description else None
        records = []
        for place, fields in enumerate(description["fits"]):
            prefix = "" if description["content"] == "fit" else f"fit{place}_"
            estimate, draws = groups[f"{prefix}estimate"], groups.get(f"{prefix}posterior")
            records.append(_restore(fields, estimate, draws, table))
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{path} is not a valid saved fit: {error}") from None
    return records, description


def _describe(record: FitRecord, rows: bool) -> dict[str, Any]:
    return {
        **by_key(record, _FIT),
        **describe_table(record.layout.coding, record.counts, rows),
        "spread_varies": wants_flexible(record),
        "law": describe_law(record.layout.law),
        "ignoring": record.ignoring and by_key(record.ignoring, _IGNORING),
        "control": by_key(record.control, _CONTROL),
        "start_origins": [origin.value for origin in record.start_origins],
        **by_key(record.replicates, _REPLICATES),
        "failures": {number: why.value for number, why in record.replicates.failures.items()},
    }


def _restore(
    fields: Fields,
    estimate: xr.Dataset,
    draws: xr.Dataset | None,
    table: pd.DataFrame | None,
) -> FitRecord:
    is_old, fields = is_format_1(fields), migrated(fields)
    if fields["misread"] or (is_old and not reads_the_same(fields, estimate, table)):
        coding, table = labels_only(fields, estimate), None
    else:
        coding = restore_coding(fields)
    layout = Layout(coding, restore_law(coding, fields["law"]))
    failures = {number: Failure(why) for number, why in fields["failures"].items()}
    replicates = Replicates(failures=failures, **by_attribute(fields, _REPLICATES))
    if draws is not None:
        values = {name: draws[name].values[0] for name in layout.dims}
        replicates = replace(replicates, numbers=draws["draw"].values.tolist(), values=values)
    ignoring = fields.get("ignoring")
    return FitRecord(
        layout=layout,
        panel=None if table is None else build_panel(coding, table),
        counts=restore_counts(fields),
        control=Control(**by_attribute(fields["control"], _CONTROL)),
        values={name: estimate[name].values for name in layout.dims},
        start_origins=list(map(Origin, fields["start_origins"])),
        spread_varies=fields.get("spread_varies"),
        replicates=replicates,
        ignoring=ignoring and Ignoring(**by_attribute(ignoring, _IGNORING)),
        **by_attribute(fields, _FIT),
    )
