"""The adjustment of a working likelihood's posterior."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import listing
from lqmix_pm.estimation.control import MAX_ITER, TOL, Control
from lqmix_pm.estimation.diagnostics.mixing import disagreement_notes
from lqmix_pm.estimation.diagnostics.suitability import require_resamplable
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.posterior.description import description_of
from lqmix_pm.estimation.posterior.draws import (
    ADJUSTMENT,
    FROM_PRIOR,
    Unconstrained,
    all_offsets,
    in_one_form,
    levels_of,
    notes_of,
    offsets_of,
    users_variables,
    with_effects_at,
    with_notes,
    with_values,
)
from lqmix_pm.estimation.posterior.groups import RAW, Groups
from lqmix_pm.estimation.posterior.sandwich import (
    Bootstrap,
    CannotAdjust,
    Draws,
    Sandwich,
    is_linear_in,
)
from lqmix_pm.estimation.posterior.working import independent_groups, why_working
from lqmix_pm.model.layout import Layout, Values
from lqmix_pm.results.prepared import Prepared
from lqmix_pm.warning import warn

from .replicates import Request, with_replicates

# Puts draws on the unconstrained scale of the PyMC model that made them.
Unconstrain = Callable[[xr.Dataset], Unconstrained]

_REPLICATES = 200
_MOST_COEFFICIENTS = 30  # whose covariance so many replicates can tell


def is_adjusted(draws: xr.Dataset) -> bool:
    return not draws.attrs.get(ADJUSTMENT, "none").startswith("none")


def adjusted(
    panel: Panel, layout: Layout, groups: Groups, unconstrain: Unconstrain | None
) -> Groups:
    """Return the groups with calibrated draws in `posterior`, or else a warning of why not."""
    raw = groups["posterior"]
    if (
        is_adjusted(raw)
        or FROM_PRIOR in raw.attrs
        or not why_working(panel, layout.law, offsets_of(raw))
    ):
        return groups
    try:
        draws, notes = _adjusted_draws(panel, layout, raw, unconstrain)
        groups = groups | {RAW: raw}
    except (Exception, KeyboardInterrupt) as error:  # a finished run is never lost
        why = str(error) if isinstance(error, CannotAdjust) else f"{error!r} was raised"
        draws = raw.assign_attrs({ADJUSTMENT: f"none: {why}"})
        notes = [f"The draws are not adjusted, so intervals may be far too narrow: {why}."]
    for note in notes:
        warn(note)
    return groups | {"posterior": with_notes(draws, [*notes_of(raw), *notes])}


def _adjusted_draws(
    panel: Panel, layout: Layout, raw: xr.Dataset, unconstrain: Unconstrain | None
) -> tuple[xr.Dataset, list[str]]:
    scale, notes = _scale_to_move_on(panel, layout, raw, unconstrain)
    offsets = all_offsets(panel, raw)
    cluster = independent_groups(panel, offsets)
    draws = Draws(scale.points, layout.draws(raw, derived=False), offsets, scale.prior_slopes)
    sandwich = Sandwich.of(panel, draws, cluster)
    method = "sandwich"
    bootstrap = _bootstrap(panel, layout, raw) if layout.law.has_kinks else None
    if bootstrap and (overruled := sandwich.overruled_by(bootstrap)):
        sandwich, method = overruled, "bootstrap"
    level = "unit" if cluster.max() + 1 == len(cluster) else "cluster"
    attrs = raw.attrs | {ADJUSTMENT: f"{level}-level {method}"}
    moved = in_one_form(panel, layout, scale.draws_at(sandwich.adjusted()).assign_attrs(attrs))
    moved = with_effects_at(panel, layout, moved, levels_of(raw))

    major = [name for name, block in layout.variables.items() if not block.minor]
    notes += list(disagreement_notes(raw[major], "the adjusted intervals can be far too wide"))
    return moved[list(raw)], notes


def _scale_to_move_on(
    panel: Panel, layout: Layout, raw: xr.Dataset, unconstrain: Unconstrain | None
) -> tuple[Unconstrained, list[str]]:
    """Return the sampler's scale, if the likelihood's inputs are about linear in it.

    Under a horseshoe, a coefficient is a product of variables. A linear move of those would take
    it far from where the data hold it.
    """
    own = users_variables(layout, raw)
    if unconstrain is None:  # then only the ranges of our own variables are known
        remedy = "which only their PyMC model can adjust. Call sample(), which does"
        if own := [*own, *(["offset"] if "offset" in raw else [])]:
            raise CannotAdjust(f"they hold {listing(own)}, {remedy}")
        if description_of(raw).get("has_bounds"):
            raise CannotAdjust(f"they have a prior with bounds, {remedy}")
        return _on_our_scale(panel, layout, raw), []
    scale, offsets = unconstrain(raw), all_offsets(panel, raw)
    if not own:
        return scale, []
    inputs = layout.draws(raw, derived=False).coef
    is_linear = all(is_linear_in(scale.points, each[:, None]) for each in inputs.T)
    if is_linear and (offsets is None or is_linear_in(scale.points, offsets)):
        return scale, []
    if _has_parameters(offsets):
        raise CannotAdjust(
            f"the model is far from linear in {listing(own)}. Sample the effects themselves, and "
            "not their product with a scale, or use flexible errors"
        )
    note = (
        f"The coefficients are far from linear in {listing(own)}, so they were adjusted by "
        "themselves. Those variables keep their raw draws, and no longer bound the coefficients."
    )
    return _on_our_scale(panel, layout, raw), [note]


def _has_parameters(offsets: Floats | None) -> bool:
    return offsets is not None and bool(np.ptp(offsets, axis=0).any())


def _on_our_scale(panel: Panel, layout: Layout, raw: xr.Dataset) -> Unconstrained:
    params = layout.draws(raw, derived=False)
    derived = [block.name for block in layout.law.derived_blocks]

    def draws_at(points: Floats) -> xr.Dataset:
        values = layout.values(params.with_free(points), panel)
        return with_values(raw.drop_vars(derived, errors="ignore"), layout, values)

    return Unconstrained(params.free(), None, draws_at)


def _bootstrap(panel: Panel, layout: Layout, raw: xr.Dataset) -> Bootstrap | None:
    """Bootstrap the coefficients, unless an offset has parameters, which only NUTS can fit."""
    offsets, draws = offsets_of(raw), {n: np.concatenate(raw[n].values) for n in layout.dims}
    if layout.params(draws).coef.shape[1] > _MOST_COEFFICIENTS:
        return None
    if _has_parameters(offsets):
        return None
    prepared = Prepared(panel if offsets is None else panel.shifted(offsets[0]), layout.law)
    try:
        require_resamplable(panel)
    except ValueError:
        return None
    workers = Workers()
    record = prepared.best_record(Control(0, None, TOL, MAX_ITER), workers)
    fit = with_replicates(record, prepared.problem, Request(_REPLICATES, None), workers).estimate

    def coefficients(values: Values) -> Floats:
        """Return each term's average, and the gaps between classes: no constraint ties those."""
        params, averages = layout.params(values), fit.averages.of(values)
        gaps = (np.diff(part, axis=-2) for part in (params.zeta, params.alpha))
        return np.concatenate([averages, *(x.reshape(*averages.shape[:-1], -1) for x in gaps)], -1)

    estimate, replicates = fit.of_values(coefficients)
    if replicates is None or len(replicates) < _REPLICATES / 2:
        return None
    varies = np.ptp(ours := coefficients(draws), axis=0) > 0  # a prior may fix a coefficient
    return Bootstrap(estimate[varies], replicates[:, varies], ours[:, varies])
