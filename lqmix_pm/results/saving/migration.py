"""Bring the description of a fit in an older format up to the current one."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import xarray as xr

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.panel import build_panel
from lqmix_pm.data.schema import Fields, restore_coding, restore_labels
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
        coding = restore_coding(fields)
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


def labels_only(fields: Fields, estimate: xr.Dataset) -> Coding:
    responses = (fields["outcomes"][0]["labels"] or ["response"])[:1]
    if "response" in estimate.coords:
        responses = estimate["response"].values.tolist()

    def terms(name: str, k: int) -> list[str]:
        if name not in estimate:
            return []
        own = estimate[name].isel(response=k, missing_dims="ignore")
        return own.dropna(own.dims[-1], how="all")[own.dims[-1]].values.tolist()

    blocks = {"random_tc": "zeta", "random_tv": "alpha"}
    random = {key: [terms(name, k) for k in range(len(responses))] for key, name in blocks.items()}
    return restore_labels(fields, responses, random)
