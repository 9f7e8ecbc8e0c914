"""Lay observations along their units' chains."""

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Chains, Floats, Ints, Patterns
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.specification import LATENT_FORMULAS
from lqmix_pm.data.table import row_name, show


def link_observations(
    unit: Ints, occasion: Ints, entry: Ints, designs: dict[str, Floats]
) -> tuple[Chains, Patterns]:
    """Link each observation to the one before. A gap takes the covariates of its last row."""
    first = np.searchsorted(unit, np.arange(len(entry) + 1))
    moves = occasion.copy()
    moves[1:] -= occasion[:-1]
    moves[first[:-1]] = np.maximum(occasion[first[:-1]] - entry, 0)

    patterns, pattern_of = [], []
    for name in LATENT_FORMULAS:
        places = np.arange(len(unit)) if name == "transition" else first[:-1]
        distinct, which = np.ones((1, 1)), np.zeros(len(places), np.int64)
        if name in designs:
            distinct, which = np.unique(designs[name][places], axis=0, return_inverse=True)
        patterns.append(np.ascontiguousarray(distinct))
        pattern_of.append(which.ravel())
    span = moves.max() + 1
    links, link = np.unique(pattern_of[2] * span + moves, return_inverse=True)
    chains = Chains(first, link, links % span, links // span, pattern_of[0], pattern_of[1])
    return chains, Patterns(*patterns)


def pattern_of(chains: Chains, formula: str) -> Ints:
    """Return each unit's pattern in a latent formula, or for transitions each observation's."""
    if formula == "transition":
        return chains.link_pattern[chains.link]
    return chains.membership_pattern if formula == "membership" else chains.initial_pattern


def usual_gaps(coding: Coding, times: pd.Series, time: Floats, chains: Chains) -> Floats:
    """Return the time that leads up to each observation, in usual gaps."""
    assert coding.calendar is not None
    gap, first = np.diff(time, prepend=0.0), chains.first[:-1]
    gap[first] = (time[first] - coding.calendar.times[0]) * (coding.spec.chain_start == "first")
    if gap.min() < 0:
        place = int(np.argmin(gap))
        raise ValueError(
            f"Time {show(times.iloc[place])} in {row_name(times, place)} lies before the fit's "
            'first, where all chains start. Use a later time, or fit with chain_start="entry".'
        )
    return gap / coding.usual_gap
