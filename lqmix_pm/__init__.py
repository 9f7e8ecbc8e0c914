"""Quantile regression for longitudinal data, by linear quantile mixtures."""

import importlib
from typing import TYPE_CHECKING, Any

from . import ald, datasets
from .api.functions import load, lqmix, lqr, simulate
from .api.model import LQMix
from .api.selection import search_lqmix
from .data.files import read_table
from .results.fit import Fit
from .results.paper import PaperTable
from .results.posterior import Posterior
from .results.quantiles import QuantileFits
from .results.selection import Search
from .warning import LQMixWarning

if TYPE_CHECKING:
    from . import bayes, plots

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


def __getattr__(name: str) -> Any:
    # PyMC and matplotlib take seconds to import, so they wait until they are used.
    if name in ("bayes", "plots"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
