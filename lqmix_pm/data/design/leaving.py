"""The arrays of a model of leaving: at a visit, or as a hazard between visits."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.extras import Extras
from lqmix_pm.data.table import Mask

from .dropout import dropout_codes, hazard_design, last_responses
from .hazard import Fates, learn_follow_up, overlaps, times_at_risk


class Visits(NamedTuple):
    """Where each observation lies."""

    row: Ints
    unit: Ints
    occasion: Ints
    time: Floats


def leaving_at_visits(
    coding: Coding,
    table: pd.DataFrame,
    data: Regression,
    visits: Visits,
    left: Mask,
    extras: Extras,
) -> tuple[Coding, Extras]:
    """`left` marks the observations of the units that left."""
    dropped_out = dropout_codes(visits.unit, visits.occasion, ~np.isnan(data.y), left)
    if not dropped_out.any():
        return coding, extras
    coding, hazard = _design(coding, table, data, visits, dropped_out != 0)
    return coding, extras._replace(hazard=hazard, dropped_out=dropped_out)


def leaving_in_time(
    coding: Coding,
    table: pd.DataFrame,
    data: Regression,
    visits: Visits,
    fates: Fates,
    extras: Extras,
) -> tuple[Coding, Extras]:
    """`fates` has an entry for each unit of `visits`. A visit bears the risk until the next one."""
    seen, cause = ~np.isnan(data.y), fates.cause[visits.unit]
    codes = dropout_codes(visits.unit, visits.occasion, seen, np.ones(len(seen), bool))
    if not len(at := np.flatnonzero(codes)):
        return coding, extras
    start, stop = times_at_risk(visits.time, visits.unit, at, fates.end)
    is_last, leaves = codes[at] > 0, (codes > 0) & (cause >= 0)
    if coding.follow_up is None:
        learnt = learn_follow_up(fates, stop[is_last], cause[at][is_last] >= 0)
        coding = replace(coding, follow_up=learnt)
    assert coding.follow_up is not None
    causes, cuts, usual, _ = coding.follow_up
    exposure, events = (
        np.zeros((len(cuts), len(seen))),
        np.zeros((len(causes), len(cuts), len(seen))),
    )
    exposure[:, at] = overlaps(cuts, start, stop) / usual
    piece = (np.searchsorted(cuts, stop[leaves[at]]) - 1).clip(min=0)
    events[cause[leaves], piece, leaves] = 1.0
    dropped_out = np.where(leaves, 1.0, -1.0 * exposure.any(axis=0))
    if not dropped_out.any():
        return coding, extras
    coding, hazard = _design(coding, table, data, visits, dropped_out != 0)
    return coding, extras._replace(
        hazard=hazard, dropped_out=dropped_out, exposure=exposure, events=events
    )


def _design(
    coding: Coding, table: pd.DataFrame, data: Regression, visits: Visits, at_risk: Mask
) -> tuple[Coding, Floats]:
    """Return `Extras.hazard`, which is zero where a unit is not `at_risk` of leaving."""
    last = last_responses(data.y, data.response, visits.unit, len(data.qtl))
    terms, encoder = hazard_design(coding, table.iloc[visits.row[at_risk]], last[:, at_risk])
    design = np.zeros((len(terms), len(at_risk)))
    design[:, at_risk] = terms
    return replace(coding, dropout=encoder), design
