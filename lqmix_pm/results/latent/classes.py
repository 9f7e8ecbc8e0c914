"""Which component and state each unit is in, as tables that join back to the data."""

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import Table, as_frame, beside, select_columns, with_columns
from lqmix_pm.data.units import unit_column
from lqmix_pm.kernels.hmm import decoding
from lqmix_pm.model.likelihood import Mixture, e_step
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.prediction.clusters import in_two_levels
from lqmix_pm.results.prediction.rows import targets_of


def component_table(result: Estimate) -> pd.DataFrame:
    """Return P(component | the unit's series): a row for each unit."""
    if result.coding.effects and result.coding.spec.G == 1:
        raise ValueError('With effects="normal" there are no components. Call unit_effects().')
    panel, smoothed = result.rows("classify its units"), result.class_weights()
    values = smoothed[:, :, panel.chains.first[:-1]].sum(axis=1).T
    return pd.DataFrame(values, panel.units, pd.RangeIndex(1, panel.spec.G + 1, name="component"))


def state_table(result: Estimate) -> pd.DataFrame:
    """Return P(state | the unit's series): a row for each row used, keyed by unit and time."""
    panel, smoothed = result.rows("classify its units"), result.class_weights()
    observation, keys = _rows_used(panel)
    values, index = smoothed.sum(axis=0).T[observation], pd.MultiIndex.from_frame(keys)
    return pd.DataFrame(values, index, pd.RangeIndex(1, panel.spec.m + 1, name="state"))


def states_at(result: Estimate, data: Table) -> pd.DataFrame:
    """Return the same for any rows of units and times, whether or not they were seen."""
    result.require_no_offset("state_probabilities()")
    coding, frame = result.coding, as_frame(data)
    keys = [name for name in (*coding.spec.group_columns, coding.spec.time) if name is not None]
    index = pd.MultiIndex.from_frame(select_columns(frame, dict.fromkeys(keys, "The model")))
    if result.panel is not None and not set(coding.response_columns) & set(frame):
        frame = _with_covariates(result.panel, frame)
    targets = targets_of(result, frame)
    weight = e_step(*in_two_levels(targets, result.params, None)[:2]).smoothed.sum(axis=0)
    values = np.fmax.reduce(targets.by_row(weight[:, targets.observation]), axis=-1).T
    return pd.DataFrame(values, index, pd.RangeIndex(1, coding.spec.m + 1, name="state"))


def _with_covariates(panel: Panel, frame: pd.DataFrame) -> pd.DataFrame:
    """Add those that are lacking, where each unit's last will do: those that no chain reads, and
    those that never change within a unit."""
    coding, rows = panel.coding, panel.table.iloc[panel.row]
    latent = {name for each in coding.latent.values() for name in each.columns}
    unit = panel.units.get_indexer(pd.Index(unit_column(panel.spec, frame)))
    last, names = rows.iloc[panel.chains.first[1:][unit] - 1], []
    for name in coding.covariate_columns(0):
        is_lasting = (unit >= 0).all() and rows[name].groupby(panel.unit).nunique().max() == 1
        names += [name] * bool(name not in frame and (name not in latent or is_lasting))
    return with_columns(frame, {name: last[name].array for name in names})


def most_likely_components(probabilities: pd.DataFrame) -> pd.DataFrame:
    values = probabilities.to_numpy()
    best = {"component": values.argmax(axis=1) + 1, "probability": values.max(axis=1)}
    return beside(probabilities.index.to_frame(index=False), best)


def viterbi_table(result: Estimate) -> pd.DataFrame:
    panel, params = result.world("classify its units")
    mixture, (observation, keys) = Mixture.of(panel, params), _rows_used(panel)
    path = decoding.viterbi(
        mixture.log_emissions(), mixture.chains, mixture.latent, mixture.links()
    )
    own, pair = (each[observation] for each in path)
    component, state = mixture.component[own] + 1, pair % panel.spec.m + 1
    return beside(keys, ({"component": component} if panel.spec.G > 1 else {}) | {"state": state})


def long_run(gamma: Floats) -> dict[str, Floats]:
    """Return the stationary distribution and the expected stays of (..., state, next state)."""
    if gamma.shape[-1] == 1:
        return {"stationary": np.ones(1), "expected_stay": np.full(1, np.inf)}
    # Sum the moves out, since 1 - gamma[s, s] rounds to zero for a state that is never left.
    moves = np.maximum(gamma, 1e-12) * (1 - np.eye(gamma.shape[-1]))
    leave = moves.sum(axis=-1)
    balance = np.swapaxes(moves / leave[..., None], -1, -2) - np.eye(gamma.shape[-1]) + 1
    time = np.linalg.solve(balance, np.ones((*leave.shape, 1)))[..., 0].clip(min=0) / leave
    stay = np.where(leave < 1e-9, np.inf, 1 / leave)
    return {"stationary": time / time.sum(axis=-1, keepdims=True), "expected_stay": stay}


def _rows_used(panel: Panel) -> tuple[Ints, pd.DataFrame]:
    """Return an observation for each row used, in the input's order, and those rows' keys."""
    rows, observation = np.unique(panel.row, return_index=True)
    names = [name for name in (*panel.spec.group_columns, panel.spec.time) if name is not None]
    return observation, panel.table[names].iloc[rows]
