"""Bring the description of a fit in an older format up to the current one."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.counts import Counts
from lqmix_pm.data.design.follow_up import last_visits
from lqmix_pm.data.design.observations import has_a_response, place_in_time
from lqmix_pm.data.formula.encoder import Encoder
from lqmix_pm.data.panel import build_panel
from lqmix_pm.data.schema import Fields, restore_coding, restore_counts
from lqmix_pm.data.table import Mask
from lqmix_pm.model.laws.registry import restore_law
from lqmix_pm.model.layout import Layout
from lqmix_pm.model.likelihood import e_step

# Format 1 held these as the sentences that users read.
_FAILURES = {
    "did not converge": "not_converged",
    "lacked the units that identify a term": "not_identified",
}
_STUCK = re.compile(r"The standard error is zero for (\d+) coefficient")


def is_format_1(fields: Fields) -> bool:
    return "law" not in fields


def migrated(fields: Fields) -> Fields:
    if not is_format_1(fields):
        return fields
    stuck = [int(match[1]) for note in fields["diagnoses"] if (match := _STUCK.match(note))]
    return {
        **fields,
        "failures": {number: _FAILURES[why] for number, why in fields["failures"].items()},
        "diagnoses": [note for note in fields["diagnoses"] if not _STUCK.match(note)],
        "law": {},
        "misread": False,
        "n_stuck": sum(stuck),
    }


def reads_the_same(fields: Fields, estimate: xr.Dataset, table: pd.DataFrame | None) -> bool:
    """Say whether the model still means what it did. Its rows can show that by their likelihood."""
    try:
        coding = saved_coding(fields)
        layout = Layout(coding, restore_law(coding, fields["law"]))
        params = layout.params({name: estimate[name].values for name in layout.dims})
        if table is None:
            has_terms = all(len(e.terms) == len(set(e.term_of)) for e in coding.covariates)
            return has_terms and set(coding.uses()) == set(fields["columns"])
        panel = build_panel(coding, table)
    except (KeyError, IndexError, ValueError):
        return False
    loglik = e_step(panel, params).loglik @ panel.sampling.weight
    return bool(np.isclose(loglik, fields["loglik"], rtol=1e-7, atol=1e-5))


def left_as_before(coding: Coding, table: pd.DataFrame) -> Mask | None:
    """Mark who left, for a file that does not say: its release knew of no planned end."""
    if coding.spec.dropout is None:
        return None
    schedule, answered = place_in_time(coding, table)[1], has_a_response(coding, table)
    if coding.spec.dropped is None:
        last = last_visits(schedule, answered)
        return last < last.max()
    is_marked = (table[coding.spec.dropped] == 1).to_numpy()
    return np.isin(schedule.unit, schedule.unit[answered & is_marked])


def saved_counts(fields: Fields) -> Counts:
    """Older files count drop-outs twice. The count of the model of drop-out is the one to show."""
    counts = restore_counts(fields)
    if (left := fields["counts"].get("left")) is None:
        return counts
    gaps = max(counts.with_gaps - max(left - counts.dropped_out, 0), 0)
    return replace(counts, complete=counts.n_units - left - gaps, dropped_out=left, with_gaps=gaps)


def saved_coding(fields: Fields) -> Coding:
    """Return the coding in a file of any version."""
    coding = restore_coding(fields)
    return replace(
        coding,
        outcomes=tuple(map(_with_current_keys, coding.outcomes)),
        covariates=tuple(map(_with_current_keys, coding.covariates)),
        latent={name: _with_current_keys(each) for name, each in coding.latent.items()},
    )


def _with_current_keys(encoder: Encoder) -> Encoder:
    """Find each call's state. Older keys spell `a.b` as a_b, some with ten letters more."""
    calls, saved = [node.text for node in encoder.calls], encoder.states
    states = {call: saved[call] for call in [*calls, *encoder.labels] if call in saved}
    for call in set(calls) - set(saved):
        parts = unicodedata.normalize("NFKC", call).split("`")
        parts[::2] = map(re.escape, parts[::2])
        parts[1::2] = ["_?" + re.sub(r"\W", "_", name) + "(_[a-z]{10})?" for name in parts[1::2]]
        keys = [key for key in saved if key not in calls and re.fullmatch("".join(parts), key)]
        if keys:
            states[call] = saved[min(keys, key=len)]
    return replace(encoder, states=states)
