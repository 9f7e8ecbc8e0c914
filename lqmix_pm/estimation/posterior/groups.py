"""The groups of ArviZ data that hold draws.

ArviZ summarises and plots all of `posterior`. So what few users read, the kernels and an offset on
every row, stands apart in `posterior_nuisance`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from lqmix_pm.data.panel import Panel
from lqmix_pm.model.layout import Layout

from .description import described
from .draws import FROM_PRIOR, LEVELS, in_one_form, matched_draws, with_effects_at

Groups = dict[str, xr.Dataset]

RAW, NUISANCE = "posterior_raw", "posterior_nuisance"


def for_arviz(groups: Groups) -> Groups:
    draws = groups["posterior"]
    names = [name for name, each in draws.items() if "kernel" in each.dims or name == "offset"]
    if not names:
        return groups
    shown = draws.drop_vars(names)
    used = {dim for each in shown.values() for dim in each.dims}
    shown = shown.drop_vars(dim for dim in draws.coords if dim not in used)
    return groups | {"posterior": shown, NUISANCE: draws[names].drop_attrs(deep=False)}


def matched_groups(
    panel: Panel, layout: Layout, groups: Groups, levels: Sequence[float]
) -> tuple[Layout, Groups]:
    """Return the layout under the draws' law, and the groups as readers take them.

    All variables are then in `posterior`, in this model's order, with the effects at `levels`.
    """
    groups = dict(groups)
    if "posterior" not in groups:
        groups["posterior"] = groups.pop("prior").assign_attrs({FROM_PRIOR: 1})
    draws = groups["posterior"] = described(groups["posterior"], groups)
    if NUISANCE in groups:
        groups["posterior"] = draws.assign(_at_the_draws_of(draws, groups.pop(NUISANCE)))
    if RAW in groups:
        groups[RAW] = _at_the_draws_of(draws, groups[RAW])
    for name in ("posterior", RAW) if RAW in groups else ("posterior",):
        layout, draws = matched_draws(panel, layout, groups[name])
        if LEVELS not in draws.attrs:  # those that have their effects are in that form already
            draws = in_one_form(panel, layout, draws)
        groups[name] = with_effects_at(panel, layout, draws, levels)
    return layout, groups


def _at_the_draws_of(draws: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """A user may have thinned `posterior` alone."""
    return other.sel({dim: draws[dim] for dim in ("chain", "draw") if dim in other.coords})


def in_the_tables_order(panel: Panel, values: xr.Dataset) -> xr.Dataset:
    """Reorder observations that stand by unit and occasion, as a panel has them."""
    return values.isel(observation=np.lexsort((panel.data.response, panel.row)))
