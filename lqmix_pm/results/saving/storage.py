"""The saved file: one NetCDF file with a format version. `docs/files.md` describes it."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.counts import Counts
from lqmix_pm.data.panel import Panel, build_panel
from lqmix_pm.data.schema import (
    Fields,
    by_attribute,
    by_key,
    describe_table,
)
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.resampling.bootstrap import Failure
from lqmix_pm.estimation.resampling.effective import EffectiveClusters
from lqmix_pm.estimation.search.rounds import Origin
from lqmix_pm.model.laws.registry import describe_law, restore_law
from lqmix_pm.model.layout import Layout
from lqmix_pm.results.checks.residuals import wants_flexible
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.prediction.centiles import reference_steps
from lqmix_pm.results.prepared import Prepared
from lqmix_pm.results.record import FitRecord, Ignoring, Replicates
from lqmix_pm.warning import warn

from .container import read_groups, write_groups
from .migration import (
    is_format_1,
    left_as_before,
    migrated,
    reads_the_same,
    saved_coding,
    saved_counts,
)
from .misread import MISREAD, LabelsOnly, labels_only
from .plain import from_plain, pack_table, to_plain, unpack_table

_FIT = {
    "loglik": "loglik",
    "log_prior": "log_prior",
    "trace": "trace",
    "converged": "converged",
    "start_heights": "start_heights",
    "rivals": "rivals",
    "diagnoses": "diagnoses",
    "forecast_params": "forecast_values",
    "forecast_knots": "forecast_knots",
    "reference": "reference",
}
_REPLICATES = {"requested": "requested", "replicate_starts": "n_starts", "n_stuck": "n_stuck"}
_REPLICATES |= {"replicate_share": "share", "replicate_doubt": "doubt"}
_IGNORING = {"averages": "averages", "statistic": "statistic", "df": "df", "p": "p"}
_CLUSTERS = {"count": "n_clusters", "strata": "n_strata", "overall": "overall", "terms": "by_term"}
_NOT_BY_ROW = ("posterior", "posterior_raw", "sample_stats", "log_prior")
_CONTROL = {"seed": "seed", "n_starts": "n_starts", "tol": "tol", "max_iter": "max_iter"}


class _Rows(NamedTuple):
    table: pd.DataFrame
    left: xr.DataArray | None  # who left, as the release that saved the fit decided it

    def panel(self, coding: Coding) -> Panel:
        if self.left is not None:
            return build_panel(coding, self.table, left=self.left.values == 1)
        return build_panel(coding, self.table, left=left_as_before(coding, self.table))


def write(
    path: str | PathLike[str],
    content: str,
    records: Sequence[FitRecord],
    rows: bool,
    shown: Mapping[str, xr.Dataset],
    details: Mapping[str, Any] | None = None,
) -> None:
    """Save fits of one table. `shown` holds the groups that ArviZ users should find first."""
    groups, fits = dict(shown), [_describe(record, rows) for record in records]
    if content != "fit":
        for place, record in enumerate(records):
            groups |= {f"fit{place}_{name}": group for name, group in record.arviz_groups().items()}
    description = {"content": content, "fits": fits, **(details or {})}
    _write(path, groups, description, records[0].panel if rows else None)


def write_posterior(
    path: str | PathLike[str], result: Estimate, groups: Mapping[str, xr.Dataset], rows: bool
) -> None:
    kept = {
        name: _with_plain_attributes(group)
        for name, group in groups.items()
        if rows or name in _NOT_BY_ROW
    }
    if not rows:
        has_offset = {"offset": 1} if "offset" in kept["posterior"] else {}
        kept = {n: g.drop_dims(["unit", "observation"], errors="ignore") for n, g in kept.items()}
        kept["posterior"].attrs |= has_offset
    model = describe_table(result.coding, result.counts, rows) | {
        "law": describe_law(result.layout.law)
    }
    _write(
        path,
        kept,
        {"content": "posterior", "fits": [], "model": model},
        result.panel if rows else None,
    )


def _with_plain_attributes(group: xr.Dataset) -> xr.Dataset:
    """Samplers leave attributes of types that NetCDF lacks."""
    attrs = {k: v if type(v) in (str, int, float) else str(v) for k, v in group.attrs.items()}
    return group.drop_encoding().drop_attrs(deep=False).assign_attrs(attrs)


def _write(
    path: str | PathLike[str],
    groups: dict[str, xr.Dataset],
    description: dict[str, Any],
    panel: Panel | None,
) -> None:
    if panel is not None:
        groups["rows"], description["rows"] = pack_table(panel.table)
        if panel.left is not None:
            groups["rows"]["left"] = ("row", panel.left.astype(np.int8))
    text = json.dumps(to_plain(description))
    groups["description"] = xr.Dataset({"json": ("byte", np.frombuffer(text.encode(), np.uint8))})
    write_groups(path, groups)


def read(path: str | PathLike[str]) -> tuple[list[FitRecord], dict[str, Any]]:
    """Return the fits in a file, and its description. That holds a posterior's parts."""
    groups, is_verified = read_groups(path)
    try:
        description = from_plain(json.loads(groups["description"]["json"].values.tobytes()))
        table = unpack_table(groups["rows"], description["rows"]) if "rows" in description else None
        rows = None if table is None else _Rows(table, groups["rows"].get("left"))
        records = []
        for place, fields in enumerate(description["fits"]):
            prefix = "" if description["content"] == "fit" else f"fit{place}_"
            estimate, draws = groups[f"{prefix}estimate"], groups.get(f"{prefix}posterior")
            records.append(_restore(fields, estimate, draws, rows))
        if description["content"] == "posterior":
            description["posterior"] = _restore_posterior(description["model"], groups, rows)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{path} is not a valid saved fit: {error}") from None
    if not is_verified:
        _check_unverified(path, records)
    return records, description


def _check_unverified(path: str | PathLike[str], records: Sequence[FitRecord]) -> None:
    """With no digest to go by, the rows can still show whether the likelihood is as saved."""
    for record in records:
        if (panel := record.panel) is not None:
            loglik = Prepared(panel, record.layout.law).loglik(record.estimate.params)
            if not np.isclose(loglik, record.loglik, rtol=1e-4):
                raise ValueError(
                    f"{path} is damaged, or another program has changed it: its rows and "
                    "estimates do not give its log-likelihood. Save the fit anew."
                )
    warn(
        f"Another program has opened {path} for writing, which removed the only checksum that "
        "earlier releases kept. No damage was found, but some could go unseen. If the numbers are "
        "as you remember them, save the result again."
    )


def _restore_posterior(
    fields: Fields, groups: dict[str, xr.Dataset], rows: _Rows | None
) -> tuple[Panel | None, Layout, Counts, dict[str, xr.Dataset]]:
    coding = saved_coding(fields)
    layout = Layout(coding, restore_law(coding, fields["law"]))
    layout.draws(groups["posterior"], derived=False)  # fails on a variable that is not there
    own = {name: group for name, group in groups.items() if name not in ("rows", "description")}
    return (
        None if rows is None else rows.panel(coding),
        layout,
        saved_counts(fields),
        own,
    )


def _describe(record: FitRecord, rows: bool) -> dict[str, Any]:
    if not rows and record.panel is not None:
        record = replace(record, reference=list(map(tuple, reference_steps(record.estimate))))
    return {
        **by_key(record, _FIT),
        **describe_table(record.layout.coding, record.counts, rows),
        "misread": isinstance(record.layout.coding, LabelsOnly),
        "spread_varies": wants_flexible(record),
        "law": describe_law(record.layout.law),
        "ignoring": record.ignoring and by_key(record.ignoring, _IGNORING),
        "control": by_key(record.control, _CONTROL),
        "start_origins": [origin.value for origin in record.start_origins],
        **by_key(record.replicates, _REPLICATES),
        "clusters": record.replicates.clusters and by_key(record.replicates.clusters, _CLUSTERS),
        "failures": {number: why.value for number, why in record.replicates.failures.items()},
    }


def _restore(
    fields: Fields,
    estimate: xr.Dataset,
    draws: xr.Dataset | None,
    rows: _Rows | None,
) -> FitRecord:
    table = None if rows is None else rows.table
    is_old, fields = is_format_1(fields), migrated(fields)
    coding: Coding
    if fields["misread"] or (is_old and not reads_the_same(fields, estimate, table)):
        coding, rows, without_rows = labels_only(fields, estimate), None, MISREAD
        fields = {**fields, "diagnoses": list(dict.fromkeys([MISREAD, *fields["diagnoses"]]))}
    else:
        coding, without_rows = saved_coding(fields), ""
    layout = Layout(coding, restore_law(coding, fields["law"]))
    panel, counts = None if rows is None else rows.panel(coding), saved_counts(fields)
    failures = {number: Failure(why) for number, why in fields["failures"].items()}
    replicates = Replicates(failures=failures, **by_attribute(fields, _REPLICATES))
    if draws is not None:
        values = {name: draws[name].values[0] for name in layout.dims}
        numbers, clusters = draws["draw"].values.tolist(), _clusters(fields, panel, counts)
        replicates = replace(replicates, numbers=numbers, values=values, clusters=clusters)
    ignoring = fields.get("ignoring")
    return FitRecord(
        layout=layout,
        panel=panel,
        counts=counts,
        control=Control(**by_attribute(fields["control"], _CONTROL)),
        values={name: estimate[name].values for name in layout.dims},
        start_origins=list(map(Origin, fields["start_origins"])),
        spread_varies=fields.get("spread_varies"),
        replicates=replicates,
        ignoring=ignoring and Ignoring(**by_attribute(ignoring, _IGNORING)),
        without_rows=without_rows,
        **by_attribute(fields, _FIT),
    )


def _clusters(fields: Fields, panel: Panel | None, counts: Counts) -> EffectiveClusters:
    """Older files lack them. Without rows either, all that is known is the number of units."""
    if fields.get("clusters"):
        return EffectiveClusters(**by_attribute(fields["clusters"], _CLUSTERS))
    if panel is not None:
        return EffectiveClusters.of(panel)
    return EffectiveClusters(counts.n_units, 1, counts.n_units, by_term=np.zeros(0))
