"""Predicted quantiles, for one set of parameters or for many draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.arrays import Floats
from ..data.coding import Coding
from ..data.panel import Panel
from ..data.specification import check_choice
from ..data.targets import Targets, new_targets, own_targets
from ..estimation.likelihood import e_step, locations, log_emissions
from ..estimation.params import Params
from ..kernels.decoding import forecast_probabilities
from ..kernels.links import link_matrices
from ..kernels.mixture_quantile import mixture_quantiles
from .record import FitRecord

KINDS = ("predictive", "conditional", "average")


def targets_of(record: FitRecord, data: Any) -> Targets:
    if data is None:
        return own_targets(record.rows("predict its own rows"))
    return new_targets(
        record.labels.coding, data, None if record.panel is None else record.panel.table
    )


def forecast(panel: Panel, params: Params) -> Floats:
    """Return P(component, state | the unit's earlier responses) for each observation."""
    latent = params.latent(panel.patterns)
    links = link_matrices(panel.chains, latent.gamma)
    return forecast_probabilities(log_emissions(panel.data, params), panel.chains, latent, links)


def predict(targets: Targets, params: Params, kind: str) -> Floats:
    """Return one value for each row and response."""
    check_choice("kind", kind, KINDS)
    panel, at = targets.panel, targets.observation
    mu = locations(panel.data, params)[:, :, at]
    weight = forecast(panel, params) if kind == "predictive" else e_step(panel, params).smoothed
    weight = weight[:, :, at]
    if kind == "conditional":
        component, state = weight.sum(axis=1).argmax(axis=0), weight.sum(axis=0).argmax(axis=0)
        values = mu[component, state, np.arange(len(at))]
    elif kind == "average":
        values = np.einsum("gsi,gsi->i", weight, mu)
    else:
        values = np.empty(len(at))
        for k, (sigma, q) in enumerate(zip(params.sigma, panel.data.qtl, strict=True)):
            mine = panel.data.response[at] == k
            centres, masses = (np.concatenate(each).T[mine].copy() for each in (mu, weight))
            values[mine] = mixture_quantiles(centres, masses, sigma, q)
    return targets.by_row(values)


def predict_draws(targets: Targets, draws: Sequence[Params], kind: str) -> Floats:
    return np.array([predict(targets, params, kind) for params in draws])


def observed(panel: Panel) -> Floats:
    """Return the responses as (row, response), with NaN where the fit used none."""
    table = np.full((len(panel.table), len(panel.data.qtl)), np.nan)
    table[panel.row, panel.data.response] = panel.data.y
    return table


def labelled(values: Floats, index: pd.Index, coding: Coding) -> Any:
    """Return (row, response) values as a series, or with several responses as a table."""
    table = pd.DataFrame(values, index, pd.Index(coding.responses, name="response"))
    return table if len(coding.responses) > 1 else table.iloc[:, 0]


def with_bounds(estimate: Floats, bounds: Floats, index: pd.Index, coding: Coding) -> pd.DataFrame:
    parts = zip(("estimate", "lower", "upper"), (estimate, *bounds), strict=True)
    return pd.concat({name: labelled(values, index, coding) for name, values in parts}, axis=1)
