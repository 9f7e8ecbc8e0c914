"""One call from a table to a result."""

import os
from collections.abc import Hashable, Sequence, Sized
from dataclasses import replace
from typing import Any, Unpack, cast, overload

import numpy as np
import pandas as pd

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.design.regression import encode_rows
from lqmix_pm.data.design.unread import fill_new_rows
from lqmix_pm.data.formula.groupings import read_groupings
from lqmix_pm.data.panel import build_panel
from lqmix_pm.data.specification import Formulas, Group, Limits, Rounding, is_list, specify
from lqmix_pm.data.table import Table, as_frame, has_values, select_columns, with_columns
from lqmix_pm.estimation.control import MAX_ITER, TOL, Seed, whole_seed
from lqmix_pm.estimation.parallel.remote import Executor
from lqmix_pm.estimation.resampling.bootstrap import REPLICATE_STARTS
from lqmix_pm.model.extensions.normal import SD
from lqmix_pm.model.given import Given, read_params
from lqmix_pm.model.laws.flexible.blocks import MEANS, SHAPE
from lqmix_pm.model.laws.registry import law_for_simulating
from lqmix_pm.model.layout import Layout
from lqmix_pm.model.rates import RATE
from lqmix_pm.progress import shows_progress
from lqmix_pm.results.fit import Fit
from lqmix_pm.results.posterior import Posterior, posterior_of
from lqmix_pm.results.prediction.simulated import simulated_table
from lqmix_pm.results.prepared import Prepared
from lqmix_pm.results.quantiles import QuantileFits
from lqmix_pm.results.saving import storage
from lqmix_pm.results.selection import Search

from .fitting import Settings, checked_levels, fit_levels, fit_one
from .options import (
    MODEL_OPTIONS,
    SETTINGS,
    ClassOptions,
    MixtureOptions,
    PlainOptions,
    Priors,
    explains_keywords,
    picked,
    require_known,
)

_PLAIN = {
    name: f"has no random terms, so it takes no {name}. Call lqmix()."
    for name in ClassOptions.__annotations__
}


@overload
def lqmix(
    formula: str | Sequence[str],
    data: Table,
    *,
    qtl: float = 0.5,
    **options: Unpack[MixtureOptions],
) -> Fit: ...
@overload
def lqmix(
    formula: str, data: Table, *, qtl: Sequence[float], **options: Unpack[MixtureOptions]
) -> QuantileFits: ...
@overload
def lqmix(
    formula: Sequence[str], data: Table, *, qtl: Sequence[float], **options: Unpack[MixtureOptions]
) -> Fit | QuantileFits: ...
@explains_keywords()
@shows_progress("Fitting")
def lqmix(
    formula: str | Sequence[str],
    data: Table,
    *,
    group: Group = None,
    time: str | None = None,
    random_tc: Formulas = None,
    random_tv: Formulas = None,
    random_cluster: str | None = None,
    effects: str | None = None,
    G: int | None = None,
    m: int | None = None,
    qtl: float | Sequence[float] = 0.5,
    membership: str | None = None,
    initial: str | None = None,
    transition: str | None = None,
    within: bool | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    occasions: str | None = None,
    period: float | str | None = None,
    chain_start: str = "first",
    errors: str | None = None,
    sigma: Formulas = None,
    kernels: int | None = None,
    serial: bool | None = None,
    censored: Limits = None,
    rounded: Rounding = None,
    dropout: str | None = None,
    dropped: str | None = None,
    followed_until: str | None = None,
    ended: Sequence[Hashable] | None = None,
    se: bool = True,
    R: int = 200,
    seed: Seed = None,
    n_starts: int | None = None,
    init: Given | None = None,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    priors: Priors | None = None,
    replicate_starts: int = REPLICATE_STARTS,
    subsample: bool = True,
    n_jobs: int | None = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> Fit | QuantileFits:
    """Fit a linear quantile mixture at its highest maximum, with bootstrap standard errors.

    By default the errors' law is learnt from the data, and components have a normal remainder.
    ``errors="ald"`` gives the paper's estimator.

    Parameters
    ----------
    formula, data, group, time, random_tc, random_tv, random_cluster, effects, G, m, within
        The model, as in `LQMix`.
    qtl : float or list of float
        The quantile level. A list fits each level; but with a list of formulas, it gives each
        response its own.
    membership, initial, transition, weights, cluster, strata, occasions, period, chain_start
        As in `LQMix`.
    errors, sigma, kernels, serial
        The error law, as in `LQMix`.
    censored, rounded, dropout, dropped, followed_until, ended
        What is incomplete in the data, as in `LQMix`.
    se, R, seed, n_starts, init, tol, max_iter, priors, replicate_starts, subsample
        As in `LQMix.fit`.
    n_jobs, executor, progressbar
        As in `LQMix.fit`.

    Returns
    -------
    Fit
        For a list of quantiles, `QuantileFits`.

    Examples
    --------
    >>> fit = lq.lqmix("lwage ~ educ + exper + union", lq.datasets.wages(), group="nr",
    ...                time="year", random_tc="~1", G=2, R=20, seed=1)
    >>> fit.n_units, fit.n_replicates
    (545, 20)
    """
    formula, options = read_groupings(formula, data, locals())
    return _fit(**{**options, "formula": formula})


@overload
def lqr(
    formula: str | Sequence[str], data: Table, *, qtl: float = 0.5, **options: Unpack[PlainOptions]
) -> Fit: ...
@overload
def lqr(
    formula: str, data: Table, *, qtl: Sequence[float], **options: Unpack[PlainOptions]
) -> QuantileFits: ...
@overload
def lqr(
    formula: Sequence[str], data: Table, *, qtl: Sequence[float], **options: Unpack[PlainOptions]
) -> Fit | QuantileFits: ...
@explains_keywords(**_PLAIN)
@shows_progress("Fitting")
def lqr(
    formula: str | Sequence[str],
    data: Table,
    *,
    qtl: float | Sequence[float] = 0.5,
    group: Group = None,
    time: str | None = None,
    within: bool | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    occasions: str | None = None,
    period: float | str | None = None,
    chain_start: str = "first",
    errors: str | None = None,
    sigma: Formulas = None,
    kernels: int | None = None,
    serial: bool | None = None,
    censored: Limits = None,
    rounded: Rounding = None,
    dropout: str | None = None,
    dropped: str | None = None,
    followed_until: str | None = None,
    ended: Sequence[Hashable] | None = None,
    se: bool = True,
    R: int = 200,
    seed: Seed = None,
    n_starts: int | None = None,
    init: Given | None = None,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    priors: Priors | None = None,
    replicate_starts: int = REPLICATE_STARTS,
    subsample: bool = True,
    n_jobs: int | None = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> Fit | QuantileFits:
    """Fit a plain linear quantile regression, with bootstrap standard errors.

    Its arguments are those of `lqmix` that need no random terms. The estimate minimises the check
    loss, and no response counts as rounded unless `rounded` says so.

    Parameters
    ----------
    group : str or list of str, optional
        A column of units for the bootstrap to resample whole. Without it, each row is a unit.

    Examples
    --------
    >>> lq.lqr("lwage ~ educ + union", lq.datasets.wages(), qtl=0.9, group="nr", seed=1).npar
    4
    """
    return _fit(**locals())


def _fit(formula: str | Sequence[str], data: Table, **options: Any) -> Fit | QuantileFits:
    qtl, model = options["qtl"], picked(options, MODEL_OPTIONS)
    settings = Settings.checked(**picked(options, SETTINGS))
    if not is_list(qtl) or (is_list(formula) and len(formula) > 1):
        return fit_one(Prepared.of(specify(formula, **model), data), settings)
    levels = checked_levels(qtl)
    model["qtl"] = levels[0]
    return fit_levels(Prepared.of(specify(formula, **model), data), levels, settings)


@shows_progress("Simulating")
def simulate(
    formula: str | Sequence[str],
    data: Table,
    params: Given,
    *,
    seed: Seed = None,
    latent: bool = False,
    progressbar: bool = True,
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
        Values shaped like `Fit.params`. They also set `G`, `m`, `errors` and `effects`, if those
        are left out: `sigma` alone means the ALD, and `zeta_sd` normal effects or a remainder.
    seed : int or numpy.random.Generator, optional
        The seed of the draws.
    latent : bool
        Whether to add the columns `component` and `state`, and one for each normal effect.
    **model
        The other arguments of `LQMix`.

    Examples
    --------
    >>> rows = {"id": [1, 1, 2, 2], "t": [1, 2, 1, 2], "x": [0.3, 0.1, 0.9, 0.5]}
    >>> params = {"beta": [2.0], "zeta": [[-1.0], [1.0]], "pi": [0.4, 0.6], "sigma": 0.2}
    >>> list(lq.simulate("y ~ x", rows, params, group="id", time="t", random_tc="~1", seed=1))
    ['id', 't', 'x', 'y']
    """
    require_known(model, MODEL_OPTIONS)
    frame = as_frame(data)
    formula, model = read_groupings(formula, frame, model)
    spec = replace(specify(formula, **_implied_by(params, model)), weights=None, strata=None)
    coding = Coding.of(spec if spec.random_cluster else replace(spec, cluster=None), frame.columns)
    if spec.followed_until is not None:
        raise ValueError("A hazard learns its pieces from the data. Call a fit's simulate().")
    if coding.lagged_responses:
        raise ValueError(
            "A lagged response needs each unit's first value. Call a fit's simulate()."
        )
    drawn = [*coding.response_columns, *filter(None, [spec.dropped])]
    blank = with_columns(frame, dict.fromkeys(drawn, np.nan))
    table = fill_new_rows(coding, select_columns(blank, coding.uses()))
    panel = build_panel(coding, table, np.ones(len(frame), bool))
    if coding.dropout:  # its terms have seen no response to be learnt beside
        known = np.flatnonzero(has_values(table, coding.dropout.columns))
        learnt = encode_rows(panel.coding, coding.dropout, table, known)[1]
        panel = replace(panel, coding=replace(panel.coding, dropout=learnt))
    values = read_params(Layout(panel.coding, law_for_simulating(panel)), params, "params")
    return simulated_table(
        panel.coding, values, frame, np.random.default_rng(whole_seed(seed)), latent
    )


def _implied_by(params: Given, model: dict[str, Any]) -> dict[str, Any]:
    """Return the model's arguments, with those that are left out read from the values."""
    implied = {name: value for name, value in model.items() if value is not None}
    for count, names in (("G", ("pi", "membership")), ("m", ("delta", "initial"))):
        sizes = (len(cast(Sized, params[name])) for name in names if name in params)
        implied.setdefault(count, next(sizes, None))
    is_flexible = any(block.name in params for block in (*MEANS, *SHAPE, SD))
    if RATE.name in params:
        implied.setdefault("occasions", "continuous")
    implied.setdefault("errors", "flexible" if is_flexible else "ald")
    if SD.name in params:
        implied.setdefault("effects", "normal" if implied["G"] is None else "mixture")
    elif implied.get("effects", "mixture") == "mixture":  # BIC may have dropped the remainder
        implied["effects"] = "discrete"
    return implied


def load(path: str | os.PathLike[str]) -> Fit | QuantileFits | Search | Posterior:
    """Open what `save` wrote: a fit or fits, a search or a posterior. No code in it is run."""
    records, description = storage.read(path)
    if description["content"] == "posterior":
        return posterior_of(*description["posterior"])
    fits = [Fit(record) for record in records]
    if description["content"] == "search":
        return Search(fits, description["table"], description["method"])
    return QuantileFits(fits) if description["content"] == "quantiles" else fits[0]
