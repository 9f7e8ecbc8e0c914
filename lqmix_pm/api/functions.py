"""One call from a table to a result."""

import difflib
import inspect
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.coding import Coding
from ..data.panel import build_panel
from ..data.specification import Group, check_quantile, is_list, specify
from ..data.table import as_frame, listing, select_columns
from ..estimation.control import whole_seed
from ..estimation.labels import Labels
from ..results import storage
from ..results.fit import Fit
from ..results.quantiles import QuantileFits
from ..results.selection import Search
from ..results.simulated import simulated_table
from ..warning import prefixed
from .model import LQMix

MODEL_OPTIONS = list(inspect.signature(LQMix).parameters)[2:]
FIT_OPTIONS = list(inspect.signature(LQMix.fit).parameters)[1:]


def lqmix(
    formula: str | Sequence[str],
    data: Any,
    *,
    group: Group = None,
    time: str | None = None,
    random_tc: Any = None,
    random_tv: Any = None,
    G: int | None = None,
    m: int | None = None,
    qtl: float | Sequence[float] = 0.5,
    **options: Any,
) -> Any:
    """Fit a linear quantile mixture at its highest maximum, with bootstrap standard errors.

    Parameters
    ----------
    formula, data, group, time, random_tc, random_tv, G, m
        The model, as in `LQMix`.
    qtl : float or list of float
        The quantile level. A list fits each level; but with a list of formulas, it gives each
        response its own.
    **options
        Any other argument of `LQMix` or of `LQMix.fit`, such as `se`, `R`, `seed` or `n_starts`.

    Returns
    -------
    Fit
        For a list of quantiles, `QuantileFits`.

    Examples
    --------
    >>> fit = lq.lqmix("lwage ~ educ + exper + union", lq.datasets.wages(), group="nr",
    ...                time="year", random_tc="~1", G=3, seed=1)
    >>> fit.n_units, fit.n_replicates
    (545, 200)
    """
    model, fitting = split_options(options)
    model |= {"group": group, "time": time, "G": G, "m": m}
    model |= {"random_tc": random_tc, "random_tv": random_tv}
    if not is_list(qtl) or (is_list(formula) and len(formula) > 1):
        return LQMix(formula, data, qtl=qtl, **model).fit(**fitting)

    levels = sorted(check_quantile(level) for level in np.asarray(qtl, dtype=object))
    if len(set(levels)) < len(levels) or not levels:
        raise ValueError(f"qtl must list each level once; got {qtl!r}.")
    # One seed makes the quantiles share their bootstrap draws of units.
    fitting["seed"], init = whole_seed(fitting.get("seed")), fitting.pop("init", None)
    fits: list[Fit] = []
    for level in levels:
        start = init.sel(qtl=level) if isinstance(init, xr.Dataset) and "qtl" in init.dims else init
        each = LQMix(formula, data, qtl=level, **model)
        with prefixed(f"At qtl={level:g}: "):
            fits.append(each.fit(init=start, **fitting))
        if fits[-1]._record.replicates.interrupted:
            fitting["se"] = False
    return QuantileFits(fits)


def lqr(
    formula: str | Sequence[str],
    data: Any,
    *,
    qtl: float | Sequence[float] = 0.5,
    group: Group = None,
    **options: Any,
) -> Any:
    """Fit a plain linear quantile regression, with bootstrap standard errors.

    Parameters
    ----------
    formula, data, qtl, **options
        As in `lqmix`.
    group : str or list of str, optional
        A column of units for the bootstrap to resample whole. Without it, each row is a unit.

    Examples
    --------
    >>> lq.lqr("lwage ~ educ + union", lq.datasets.wages(), qtl=0.9, group="nr", seed=1).npar
    4
    """
    for name in ("random_tc", "random_tv", "G", "m"):
        if name in options:
            raise TypeError(f"lqr() has no random terms, so it takes no {name}. Call lqmix().")
    return lqmix(formula, data, qtl=qtl, group=group, **options)


def simulate(
    formula: str | Sequence[str],
    data: Any,
    params: Any,
    *,
    seed: Any = None,
    latent: bool = False,
    **model: Any,
) -> pd.DataFrame:
    """Return a copy of `data` with responses drawn from given parameters.

    Parameters
    ----------
    formula : str or list of str
        As in `LQMix`. Its left side names the new column.
    data : table
        The units, times and covariates. It needs no response.
    params : xarray.Dataset or dict
        Values shaped like `Fit.params`. They also set `G` and `m`.
    seed : int or numpy.random.Generator, optional
        The seed of the draws.
    latent : bool
        Whether to add the columns `component` and `state`.
    **model
        The other arguments of `LQMix`.

    Examples
    --------
    >>> rows = {"id": [1, 1, 2, 2], "t": [1, 2, 1, 2], "x": [0.3, 0.1, 0.9, 0.5]}
    >>> params = {"beta": [2.0], "zeta": [[-1.0], [1.0]], "pi": [0.4, 0.6], "sigma": 0.2}
    >>> list(lq.simulate("y ~ x", rows, params, group="id", time="t", random_tc="~1", seed=1))
    ['id', 't', 'x', 'y']
    """
    _check_names(model, MODEL_OPTIONS)
    for count, names in (("G", ("pi", "membership")), ("m", ("delta", "initial"))):
        model.setdefault(count, next((len(params[name]) for name in names if name in params), None))
    frame = as_frame(data)
    spec = specify(formula, **{"random_tc": None, "random_tv": None, "qtl": 0.5, **model})
    coding = Coding.of(replace(spec, weights=None, cluster=None, strata=None), frame.columns)
    blank = frame.assign(**dict.fromkeys(coding.response_columns, np.nan))
    table = select_columns(blank, coding.uses())
    coding = build_panel(coding, table, np.ones(len(frame), bool)).coding
    return simulated_table(coding, Labels(coding).read(params, "params"), frame, seed, latent)


def load(path: str | os.PathLike[str]) -> Any:
    """Open what `save` wrote: a `Fit`, `QuantileFits` or `Search`. No code in it is run."""
    records, description = storage.read(path)
    fits = [Fit(record) for record in records]
    if description["content"] == "search":
        return Search(
            {(fit.G, fit.m): fit for fit in fits}, description["table"], description["method"]
        )
    return QuantileFits(fits) if description["content"] == "quantiles" else fits[0]


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the arguments for `LQMix`, and those for `LQMix.fit`."""
    _check_names(options, MODEL_OPTIONS + FIT_OPTIONS)
    model = {name: value for name, value in options.items() if name in MODEL_OPTIONS}
    return model, {name: value for name, value in options.items() if name not in model}


def _check_names(options: dict[str, Any], known: list[str]) -> None:
    for name in options:
        if name not in known:
            close = difflib.get_close_matches(name.lower(), known, n=1)
            hint = (
                f"Did you mean {close[0]}?" if close else f"The arguments are {listing(known, 99)}."
            )
            raise TypeError(f"There is no argument {name!r}. {hint}")
