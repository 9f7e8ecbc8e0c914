"""A posterior's draws as a dataset: whose they are, and the one form that readers take."""

from __future__ import annotations

import json
from collections.abc import Sequence
from itertools import product

import numpy as np
import xarray as xr

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import listing
from lqmix_pm.estimation.search.align import in_order
from lqmix_pm.estimation.two_stage.projection import Projection
from lqmix_pm.model.blocks import COEFFICIENTS, LOGITS, PROBABILITIES
from lqmix_pm.model.extensions.cluster import CLUSTER_EFFECT, CLUSTER_SD
from lqmix_pm.model.extensions.dropout import DROPOUT
from lqmix_pm.model.extensions.normal import CORR, SD
from lqmix_pm.model.given import positions
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.layout import Layout, Values
from lqmix_pm.model.params import Params

from .description import description_of, law_of_draws

# Attributes of the draws.
NOTES, LEVELS, ADJUSTMENT = "lqmix_pm_warnings", "lqmix_pm_levels", "adjustment"
FROM_PRIOR = "lqmix_pm_from_prior"
LEFT_OUT = (
    "LOO leaves out one unit, while its cluster's other units stay. It judges new units in known "
    "clusters, and not new clusters."
)

_ALL_BLOCKS = (
    *COEFFICIENTS,
    *PROBABILITIES,
    *LOGITS,
    *Flexible.location_blocks,
    SD,
    CORR,
    DROPOUT,
    CLUSTER_SD,
)


def evenly(count: int, most: int) -> Ints:
    """Return the places of at `most` so many of `count` draws."""
    return np.unique(np.linspace(0, count - 1, most).astype(int))


def notes_of(draws: xr.Dataset) -> list[str]:
    return json.loads(draws.attrs.get(NOTES, "[]"))


def with_notes(draws: xr.Dataset, notes: Sequence[str]) -> xr.Dataset:
    return draws.assign_attrs({NOTES: json.dumps(list(dict.fromkeys(notes)))})


def levels_of(draws: xr.Dataset) -> list[float]:
    return draws["qtl"].values.tolist() if "qtl" in draws.dims else []


def offsets_of(draws: xr.Dataset) -> Floats | None:
    """Return a user's own term as (draw, observation), if there is one."""
    return np.concatenate(draws["offset"].values) if "offset" in draws else None


def all_offsets(panel: Panel, draws: xr.Dataset) -> Floats | None:
    """Return that, or what the clusters' effects add."""
    if (columns := panel.extras.cluster_effects) is None or CLUSTER_EFFECT not in draws:
        return offsets_of(draws)
    effects = np.concatenate(draws[CLUSTER_EFFECT].values)[:, panel.extras.cluster]
    return np.sum(effects * columns.T, axis=-1)


def users_variables(layout: Layout, draws: xr.Dataset) -> list[str]:
    """Name those that a prior or an offset has added. Samplers end their own names with __."""
    names = map(str, draws.data_vars)
    return [n for n in names if n not in (*layout.dims, "offset") and not n.endswith("__")]


def entries(draws: xr.Dataset) -> tuple[list[str], Floats]:
    """Return each entry's label, as ArviZ writes it, and the draws as (chain, draw, entry)."""
    labels, columns = [], []
    for name, variable in draws.items():
        keys = product(*(variable[dim].values for dim in variable.dims[2:]))
        labels += [f"{name}[{', '.join(map(str, key))}]" if key else str(name) for key in keys]
        columns.append(variable.values.reshape(*variable.shape[:2], -1))
    return labels, np.concatenate(columns, axis=-1, dtype=np.float64)


def matched_draws(panel: Panel, layout: Layout, draws: xr.Dataset) -> tuple[Layout, xr.Dataset]:
    """Return the draws in this model's order of terms, and its layout under their law."""
    own = (block.name for block in layout.law.own_blocks)
    sizes = {name: draws[name].shape[-1] for name in own if name in draws}
    layout = Layout(panel.coding, law_of_draws(panel, layout.law, draws).suited_to(sizes))
    _require_same_variables(layout, draws)
    for dim, labels in layout.coords.items():
        if dim in draws.coords and (dim == "response" or dim.endswith("_term")):
            draws = draws.isel({dim: positions(draws[dim].values, labels, f"The draws' {dim}")})
    return layout, draws


def _require_same_variables(layout: Layout, draws: xr.Dataset) -> None:
    if spare := [b.name for b in _ALL_BLOCKS if b.name in draws and b.name not in layout.dims]:
        raise ValueError(f"The draws hold {listing(spare)}, which this model lacks: are they its?")
    derived = [block.name for block in layout.law.derived_blocks]
    for name in (name for name in layout.dims if name not in derived):
        if name not in draws or draws[name].shape[2:] != layout.shape(name):
            raise ValueError(
                f"The draws lack {name!r} of shape {layout.shape(name)}: are they this model's?"
            )


def is_in_order(draws: Params) -> bool:
    return all((np.diff(part[..., :1], axis=1) >= 0).all() for part in (draws.zeta, draws.alpha))


def in_one_form(panel: Panel, layout: Layout, draws: xr.Dataset) -> xr.Dataset:
    """Sort the labels of each draw, which only some priors leave unsorted, and its kernels."""
    params = layout.draws(draws, derived=False)
    is_sorted = is_in_order(params)
    if is_sorted and not layout.law.derived_blocks:
        return draws
    params = params if is_sorted else Params.stack([in_order(each) for each in params.unstack()])
    return with_values(draws, layout, layout.values(params.law.canonical(params), panel))


def with_effects_at(
    panel: Panel, layout: Layout, draws: xr.Dataset, levels: Sequence[float]
) -> xr.Dataset:
    """Add the effects of flexible errors: along `levels`, or if there are none at the panel's."""
    names = [block.name for block in layout.law.derived_blocks if block.name in layout.dims]
    key = json.dumps([list(levels), panel.data.qtl.tolist()])
    has_them = all(name in draws for name in names) and draws.attrs.get(LEVELS) == key
    if not names or (has_them and draws.sizes.get("qtl", 0) == len(levels)):
        return draws
    each = layout.draws(draws, derived=False).unstack()
    # The shares that the graph had keep each effect exactly where its prior bound it.
    shares, offsets = description_of(draws).get("shares"), offsets_of(draws)
    seen = panel if offsets is None else panel.shifted(offsets[0])
    project = Projection(seen, panel.sampling.weight, each[0], shares and np.array(shares))
    qtl = np.c_[levels]
    by_level = zip(
        *(project(params, list(qtl) or [panel.data.qtl]) for params in each), strict=True
    )
    draws = draws.drop_vars([*names, "qtl"], errors="ignore")
    found = [
        with_values(draws, layout, layout.values(Params.stack(own), panel))[names]
        for own in by_level
    ]
    effects = found[0]
    if levels:
        effects = xr.concat(found, xr.DataArray(list(levels), dims="qtl"), data_vars="all")
    return (
        effects.transpose("chain", "draw", ...)
        .assign(draws)
        .assign_attrs(draws.attrs | {LEVELS: key})
    )


def with_values(draws: xr.Dataset, layout: Layout, values: Values) -> xr.Dataset:
    """Return `draws` with these values, whose first axis runs through all chains."""
    lead = {name: draws.sizes[name] for name in ("chain", "draw")}
    variables = {
        name: ((*lead, *layout.dims[name]), each.reshape(*lead.values(), *each.shape[1:]))
        for name, each in values.items()
    }
    return draws.assign(variables).assign_coords(layout.coords)
