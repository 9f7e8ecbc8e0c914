"""Which model some draws are of: what their labels do not show."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from lqmix_pm.data.panel import Panel
from lqmix_pm.model.laws.law import Law
from lqmix_pm.model.laws.registry import describe_law, restore_law

# An attribute of the draws from `sample`. In a model from `build`, it names a dimension of the
# constant data, whose one label is the description: PyMC stores that beside any draws.
MODEL = "lqmix_pm_model"


def describe_model(panel: Panel, law: Law, **details: object) -> str:
    fields = _identity(panel, law) | {"law": describe_law(law)} | details
    return json.dumps(fields, default=lambda array: array.tolist())


def description_of(draws: xr.Dataset) -> dict[str, Any]:
    """Return it, or nothing for draws that came from elsewhere."""
    return json.loads(draws.attrs.get(MODEL, "{}"))


def described(draws: xr.Dataset, groups: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Return the draws with the description from the constant data as their attribute."""
    data = groups.get("constant_data", xr.Dataset())
    return draws.assign_attrs({MODEL: data[MODEL].item()}) if MODEL in data.coords else draws


def law_of_draws(panel: Panel, law: Law, draws: xr.Dataset) -> Law:
    """Refuse draws of another model. Return `law` with the settings that they were drawn under."""
    ours, theirs = json.loads(json.dumps(_identity(panel, law))), description_of(draws)
    in_order = theirs.get("response") == ours["response"]
    if sorted(theirs.get("response", ())) == sorted(ours["response"]):
        order = [theirs["response"].index(name) for name in ours["response"]]
        theirs |= {k: [theirs[k][j] for j in order] for k in ours if type(theirs.get(k)) is list}
    for name, value in ours.items():
        if theirs.get(name, value) != value:
            raise ValueError(
                f"These draws are of another model: they have {name} {theirs[name]}, and this "
                f"one has {value}. Read them with the LQMix that sampled them."
            )
    if in_order and "law" in theirs and theirs["law"].keys() == describe_law(law).keys():
        fields = {k: np.array(v) if isinstance(v, list) else v for k, v in theirs["law"].items()}
        return restore_law(panel.coding, fields)
    return law


def _identity(panel: Panel, law: Law) -> dict[str, Any]:
    spec = panel.spec
    return {
        "response": panel.coding.responses,
        "errors": spec.errors,
        "qtl": None if law.serves_all_quantiles else spec.qtl,
        "censored": spec.censored or None,
        "rounded": spec.rounded if any(spec.rounded) else None,
    }
