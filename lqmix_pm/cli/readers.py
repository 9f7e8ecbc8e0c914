"""The tables that flags ask for beside the summary."""

from argparse import Namespace
from typing import Any

import pandas as pd

from ..results.levels import Levels


def check_readers(arguments: Namespace) -> None:
    """Refuse a flag that would do nothing."""
    needs = {"by": "curve", "keep": "table", "label": "table", "stars": "table"}
    for flag, needed in needs.items():
        if getattr(arguments, flag) and not getattr(arguments, needed):
            raise ValueError(f"--{flag} needs --{needed}.")
    if arguments.transform and not (arguments.lincom or arguments.difference):
        raise ValueError("--transform needs --lincom or --difference.")


def asked_tables(result: Any, arguments: Namespace) -> dict[str, pd.DataFrame]:
    tables, transform = {}, arguments.transform
    if arguments.lincom:
        tables["lincom"] = result.lincom(arguments.lincom, transform=transform)
    if arguments.difference:
        if not isinstance(result, Levels):
            raise ValueError("--difference compares quantiles. Give --qtl several, as in 0.1,0.9.")
        try:
            tables["difference"] = pd.concat(
                result.difference(
                    {f"{text}: {a} less {b}": text}, float(a), float(b), transform=transform
                )
                for text, a, b in arguments.difference
            )
        except KeyError as error:
            raise ValueError(error.args[0]) from None
    if arguments.curve:
        tables["curve"] = result.curve(arguments.curve, arguments.by)
    if arguments.horizon is not None:
        tables["transition_probabilities"] = result.transition_probabilities(arguments.horizon)
        tables["time_in_states"] = result.time_in_states(arguments.horizon)
    return tables
