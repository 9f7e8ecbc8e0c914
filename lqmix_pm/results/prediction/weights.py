"""How many members of the population each row stands for."""

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.specification import Specification
from lqmix_pm.data.table import numbers, row_name
from lqmix_pm.data.units import number_units, unit_column
from lqmix_pm.model.extensions.dropout.staying import staying
from lqmix_pm.results.estimate import Estimate

_LEAST_STAYING = 0.02  # so that no row stands for more than 50


def entrants(result: Estimate, frame: pd.DataFrame) -> Floats:
    """Return how many entrants each row stands for: itself, and those like it who have left.

    Drop-out has thinned the fit's own rows, and any selection of them. Other tables are taken as
    the whole population.
    """
    if not result.coding.dropout or (places := _fitted_rows(result, frame)) is None:
        return np.ones(len(frame))
    panel, params = result.world("describe its population")
    count = np.zeros(len(panel.table))
    count[panel.row] = 1 / staying(panel, params).clip(min=_LEAST_STAYING)
    return count[places]


def last_times(panel: Panel, frame: pd.DataFrame) -> Floats:
    """Return the time at which each row's unit was last followed: never, if the fit lacks it."""
    if not has_units(panel.spec, frame):
        return np.full(len(frame), np.inf)
    ends = panel.row_time[panel.row[panel.chains.first[1:] - 1]]
    known = dict(zip(panel.units, ends if panel.ends is None else panel.ends, strict=True))
    return np.array([known.get(unit, np.inf) for unit in unit_column(panel.spec, frame)])


def sampling_weights(result: Estimate, frame: pd.DataFrame, group: Ints) -> Floats:
    """Return the rows' weights, or else those that their units had in the fit."""
    spec = result.coding.spec
    if spec.weights is None:
        return np.ones(len(frame))
    if spec.weights in frame:
        return _given_weights(frame, spec)
    if result.panel is not None and has_units(spec, frame):
        known = pd.Index(result.panel.units.tolist(), tupleize_cols=False)
        unit = known.get_indexer(pd.Index(unit_column(spec, frame), tupleize_cols=False))
        if (unit >= 0).all():
            return result.panel.sampling.weight[unit]
    if len(np.unique(group)) == len(group):  # a row that stands alone is weighed against no other
        return np.ones(len(frame))
    raise ValueError(
        f"The fit has weights={spec.weights!r}, but data= lacks that column and has units whose "
        "weights the fit does not know. Add the column, with 1 in every row if all count alike."
    )


def has_units(spec: Specification, frame: pd.DataFrame) -> bool:
    return spec.group is not None and set(spec.group_columns) <= set(frame)


def _fitted_rows(result: Estimate, frame: pd.DataFrame) -> Ints | None:
    """Return each row's place in the fit's table, by unit and time, if all are there."""
    if result.panel is None:
        return None
    spec, table = result.coding.spec, result.panel.table
    keys = list(dict.fromkeys([*spec.group_columns, spec.time]))
    if not set(keys) <= set(frame):
        return None
    fitted, given = (pd.MultiIndex.from_frame(each[keys]) for each in (table, frame))
    places = fitted.get_indexer(given)
    return places if (places >= 0).all() else None


def _given_weights(frame: pd.DataFrame, spec: Specification) -> Floats:
    numbers(frame[spec.weights], "weights")
    weight = frame[spec.weights].astype(np.float64)
    if has_units(spec, frame):
        # A row with no response need not repeat its unit's weight.
        weight = weight.fillna(weight.groupby(number_units(spec, frame)[0]).transform("first"))
    if not (usable := (np.isfinite(weight) & (weight >= 0)).to_numpy()).all():
        raise ValueError(
            f"The weight {spec.weights!r} is missing, negative or infinite in "
            f"{row_name(frame, int(np.argmin(usable)))}. Correct it, or pass data= without "
            "that row."
        )
    return weight.to_numpy()
