"""Quantile regression for longitudinal data, by linear quantile mixtures."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import ald, bayes, datasets, plots
    from .api.functions import load, lqmix, lqr, simulate
    from .api.model import LQMix
    from .api.selection import search_lqmix
    from .io import read_table
    from .results.fit import Fit
    from .results.posterior import Posterior
    from .results.quantiles import QuantileFits
    from .results.selection import Search
    from .results.tables.paper import PaperTable
    from .warning import LQMixWarning

__version__ = "0.1.0"

__all__ = [
    "Fit",
    "LQMix",
    "LQMixWarning",
    "PaperTable",
    "Posterior",
    "QuantileFits",
    "Search",
    "ald",
    "bayes",
    "datasets",
    "load",
    "lqmix",
    "lqr",
    "plots",
    "read_table",
    "search_lqmix",
    "simulate",
]

# numba, pandas, PyMC and matplotlib take seconds to import, so each name waits until it is used.
_HOMES = {
    **dict.fromkeys(("load", "lqmix", "lqr", "simulate"), "api.functions"),
    "LQMix": "api.model",
    "search_lqmix": "api.selection",
    "read_table": "io",
    "Fit": "results.fit",
    "PaperTable": "results.tables.paper",
    "Posterior": "results.posterior",
    "QuantileFits": "results.quantiles",
    "Search": "results.selection",
    "LQMixWarning": "warning",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
