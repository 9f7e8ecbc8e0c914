"""The tables that flags ask for beside the summary."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from lqmix_pm.data.table import listing
from lqmix_pm.results.choices import AMONG, SCALES
from lqmix_pm.results.levels import Levels

_TITLES = {
    "lincom": "Linear combinations{scale}",
    "difference": "Differences between quantiles{scale}",
    "bands": "Simultaneous bands",
    "curve": "Quantiles of the population",
    "transition_probabilities": "Transition probabilities over a horizon of {horizon}",
    "time_in_states": "Expected time in each state, over a horizon of {horizon}",
}
_SCALES = {None: "", "exp": ", exponentiated", "percent": ", as percentages"}


def title(name: str, arguments: Namespace) -> str:
    return _TITLES[name].format(scale=_SCALES[arguments.transform], horizon=arguments.horizon)


def check_readers(arguments: Namespace) -> None:
    """Refuse a flag that would do nothing."""
    needs = {"by": "curve", "keep": "table", "label": "table", "stars": "table"}
    for flag, needed in needs.items():
        if getattr(arguments, flag) and not getattr(arguments, needed):
            raise ValueError(f"--{flag} needs --{needed}.")
    if (arguments.scale, arguments.among) != (SCALES[0], AMONG[0]) and not arguments.curve:
        raise ValueError("--scale and --among need --curve.")
    if arguments.show != "se" and not arguments.table:
        raise ValueError("--show needs --table.")
    if arguments.transform and not (arguments.lincom or arguments.difference):
        raise ValueError("--transform needs --lincom or --difference.")
    if "qtl" in arguments:  # the quantiles are known before the fit
        _check_levels(arguments, arguments.qtl if isinstance(arguments.qtl, list) else [])


def _check_levels(arguments: Namespace, levels: list[float]) -> None:
    for flag in ("difference", "bands"):
        if getattr(arguments, flag) and len(levels) < 2:
            raise ValueError(f"--{flag} compares quantiles. Give --qtl several, as in 0.1,0.9.")
    for _, *pair in arguments.difference or ():
        if not np.isin(pd.to_numeric(pair, errors="coerce"), np.round(levels, 12)).all():
            raise ValueError(
                f"--difference takes a sum and two of the quantiles {listing(levels, 99)}; got "
                f"{' and '.join(pair)}."
            )


def asked_tables(result: Any, arguments: Namespace) -> dict[str, pd.DataFrame]:
    _check_levels(arguments, result.qtl if isinstance(result, Levels) else [])
    tables, transform = {}, arguments.transform
    if arguments.lincom:
        tables["lincom"] = result.lincom(arguments.lincom, transform=transform)
    if arguments.difference:
        tables["difference"] = pd.concat(
            result.difference(
                {f"{text}: {a} less {b}": text}, float(a), float(b), transform=transform
            )
            for text, a, b in arguments.difference
        )
    if arguments.bands:
        tables["bands"] = result.bands()
    if arguments.curve:
        tables["curve"] = result.curve(
            arguments.curve, arguments.by, among=arguments.among, scale=arguments.scale
        )
    if arguments.horizon is not None:
        tables["transition_probabilities"] = result.transition_probabilities(arguments.horizon)
        tables["time_in_states"] = result.time_in_states(arguments.horizon)
    return tables


def predictions(result: Any, table: pd.DataFrame, arguments: Namespace) -> pd.DataFrame:
    """Return the columns of `lqmix predict` or `centiles`, each with its response or quantile."""
    if arguments.command == "centiles":
        found = result.centiles(table, arguments.given)
    elif arguments.interval is None:
        found = pd.concat(
            {"prediction": result.predict(table, arguments.kind, scale=arguments.scale)}, axis=1
        )
    else:
        found = result.predict_interval(
            table, arguments.kind, arguments.interval, scale=arguments.scale
        )
        found = found.rename(columns={"estimate": "prediction"}, level=0)
        if isinstance(result, Levels):
            by_level = {q: rows.drop(columns="qtl") for q, rows in found.groupby("qtl")}
            found = pd.concat(by_level, axis=1).swaplevel(axis=1)
    names = [name if isinstance(name, str) else "_".join(map(str, name)) for name in found]
    return found.set_axis(names, axis=1)
