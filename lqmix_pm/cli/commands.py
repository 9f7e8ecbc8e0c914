"""What each subcommand does."""

import json
import sys
from argparse import Namespace
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import pandas as pd

from lqmix_pm import datasets
from lqmix_pm.api.functions import load, lqmix
from lqmix_pm.api.options import FIT_OPTIONS, MODEL_OPTIONS
from lqmix_pm.api.selection import search_lqmix
from lqmix_pm.io.cells import Conventions
from lqmix_pm.io.read import read_numbered
from lqmix_pm.results.fit import Fit
from lqmix_pm.results.levels import Levels
from lqmix_pm.results.posterior import Posterior
from lqmix_pm.results.quantiles import QuantileFits
from lqmix_pm.results.readers import estimate_of
from lqmix_pm.results.saving.atomic import replacing
from lqmix_pm.results.selection import Search
from lqmix_pm.results.tables.paper import PaperTable, csv_bytes, to_csv
from lqmix_pm.results.tables.summary import table_summary

from .outputs import Failures, check_outputs
from .readers import asked_tables, predictions, title

Result = Fit | QuantileFits | Search | Posterior

_ATTRIBUTES = (
    "G",
    "m",
    "qtl",
    "loglik",
    "npar",
    "aic",
    "bic",
    "converged",
    "n_units",
    "n_obs",
    "n_dropped",
    "n_at_best",
    "n_replicates",
    "n_failed",
    "seed",
    "warnings",
)


def fit(arguments: Namespace) -> None:
    check_outputs(arguments)
    table = _table(arguments)
    _deliver(lqmix(arguments.formula, table, **_options(arguments, table)), arguments)


def search(arguments: Namespace) -> None:
    check_outputs(arguments)
    table = _table(arguments)
    result = search_lqmix(
        arguments.formula,
        table,
        method=arguments.method,
        folds=arguments.folds,
        **_options(arguments, table),
    )
    _deliver(result, arguments)


def demo(arguments: Namespace) -> None:
    check_outputs(arguments)
    result = lqmix(
        "lwage ~ exper + union + married",
        datasets.wages().query("educ == 12"),
        group="nr",
        time="year",
        random_tc="~1",
        G=3,
        within=True,
        qtl=[0.1, 0.5, 0.9],
        se=False,
        seed=1,
    )
    _deliver(result, arguments)


def summary(arguments: Namespace) -> None:
    check_outputs(arguments)
    _deliver(load(arguments.saved), arguments)


def predict(arguments: Namespace) -> None:
    check_outputs(arguments)
    result, table = _chosen(load(arguments.saved)), _table(arguments)
    spec = estimate_of(
        next(iter(result.values())) if isinstance(result, Levels) else result
    ).coding.spec
    parts = [table[[name for name in (*spec.group_columns, spec.time) if name in table]]]
    parts.append(predictions(result, table, arguments))
    text = to_csv(pd.concat(parts, axis=1))
    if arguments.out is not None:
        with replacing(arguments.out) as temporary:
            temporary.write_bytes(csv_bytes(text))
    else:
        sys.stdout.write(text if sys.stdout.isatty() else csv_bytes(text).decode("utf-8"))


centiles = predict


def _table(arguments: Namespace) -> pd.DataFrame:
    conventions = Conventions.checked(arguments.decimal, arguments.dayfirst, arguments.missing)
    return read_numbered(
        arguments.file, conventions, arguments.sheet, arguments.encoding, arguments.labels
    )


def _options(arguments: Namespace, table: pd.DataFrame) -> dict[str, Any]:
    names = MODEL_OPTIONS + FIT_OPTIONS
    # A comma separates group columns, unless it is part of a column's name.
    parts = [[text] if text in table else text.split(",") for text in arguments.group or ()]
    group = list(dict.fromkeys(n if n in table else n.strip() for part in parts for n in part))
    given = vars(arguments) | {"group": group or None}
    if arguments.censored:
        given["censored"] = [_limit(text, table) for text in arguments.censored]
    return {name: value for name, value in given.items() if name in names and value is not None}


def _limit(text: str, table: pd.DataFrame) -> float | str | None:
    with suppress(ValueError):
        return float(text)
    return None if text.lower() == "none" and text not in table else text


def _chosen(result: Result) -> Fit | QuantileFits | Posterior:
    return result.best if isinstance(result, Search) else result


def _deliver(result: Result, arguments: Namespace) -> None:
    """Write and print all that can be. The fit is done, and no failed output may lose it."""
    failures, tables = Failures(), {}
    if getattr(arguments, "out", None) is not None:
        with failures.noted():
            result.save(arguments.out, rows=arguments.rows)
    with failures.noted():
        tables = asked_tables(_chosen(result), arguments)
    if arguments.table is not None:
        options = {name: getattr(arguments, name) for name in ("keep", "stars", "show")}
        with failures.noted():
            table = PaperTable(_chosen(result), labels=dict(arguments.label or ()), **options)
            table.save(arguments.table)
    if arguments.report is not None:
        from lqmix_pm.plots import report

        shown = {title(name, arguments): tables[name] for name in tables if name != "curve"}
        curve = arguments.curve if "curve" in tables else None
        with failures.noted():
            report(result, arguments.report, curve=curve, by=arguments.by, tables=shown)
    _print(result, tables, arguments)
    failures.raise_any()


def _print(result: Result, tables: dict[str, pd.DataFrame], arguments: Namespace) -> None:
    if arguments.json:
        more = {
            name: _records(table.reset_index(drop=name == "curve"))
            for name, table in tables.items()
        }
        print(json.dumps(_as_json(result) | more, indent=1, allow_nan=False, default=str))
        return
    if isinstance(result, Search):
        print(result.summary(), end="\n\n")
    print(_chosen(result).summary())
    for name, table in tables.items():
        print(f"\n{table_summary(title(name, arguments), table)}")


def _as_json(result: Result) -> dict[str, object]:
    if isinstance(result, Levels):
        return {"qtl": result.qtl, "fits": [_as_json(each) for each in result.values()]}
    if isinstance(result, Search):
        return _as_json(result.best) | {
            "method": result.method,
            "table": _records(result.table),
            "stability": _records(result.stability().reset_index()),
            "warnings": result.warnings + result.best.warnings,
        }
    coefficients = _records(result.coef_table().reset_index(names="name"))
    tables = {"coefficients": coefficients, "averages": _records(result.average().reset_index())}
    return {name: getattr(result, name) for name in _ATTRIBUTES if hasattr(result, name)} | tables


def _records(table: pd.DataFrame) -> list[dict[Hashable, object]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")
