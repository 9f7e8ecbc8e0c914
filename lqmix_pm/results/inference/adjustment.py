"""The adjustment of a working likelihood's posterior."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import Mask, listing
from lqmix_pm.estimation.control import MAX_ITER, TOL, Control
from lqmix_pm.estimation.diagnostics.mixing import disagreement_notes
from lqmix_pm.estimation.diagnostics.suitability import require_resamplable
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.posterior.description import description_of
from lqmix_pm.estimation.posterior.draws import (
    ADJUSTMENT,
    FROM_PRIOR,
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
    DRAWS_FOR_EACH_VALUE,
    Bootstrap,
    CannotAdjust,
    Draws,
    Sandwich,
    Unconstrained,
)
from lqmix_pm.estimation.posterior.working import independent_groups, why_working
from lqmix_pm.model.laws.flexible.blocks import KERNELS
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
        draws, notes = _adjusted_draws(panel, layout, raw, _modes_of(groups), unconstrain)
        groups = groups | {RAW: raw}
    except (Exception, KeyboardInterrupt) as error:  # a finished run is never lost
        why = str(error) if isinstance(error, CannotAdjust) else f"{error!r} was raised"
        draws = raw.assign_attrs({ADJUSTMENT: f"none: {why}"})
        notes = [f"The draws are not adjusted, so intervals may be far too narrow: {why}."]
    for note in notes:
        warn(note)
    return groups | {"posterior": with_notes(draws, [*notes_of(raw), *notes])}


def _modes_of(groups: Groups) -> Ints:
    """Number each draw's mode, which only a run with jumps tells apart."""
    draws, stats = groups["posterior"], groups.get("sample_stats", xr.Dataset())
    if "mode" not in stats:
        return np.zeros(draws.sizes["chain"] * draws.sizes["draw"], np.int64)
    return stats["mode"].sel(chain=draws["chain"], draw=draws["draw"]).values.ravel()


def _adjusted_draws(
    panel: Panel, layout: Layout, raw: xr.Dataset, mode: Ints, unconstrain: Unconstrain | None
) -> tuple[xr.Dataset, list[str]]:
    scale = unconstrain(raw) if unconstrain else _on_our_scale(panel, layout, raw)
    offsets = all_offsets(panel, raw)
    cluster = independent_groups(panel, offsets)
    draws = Draws(scale, layout.draws(raw, derived=False), offsets)
    bootstrap = _bootstrap(panel, layout, raw) if layout.law.has_kinks else None
    moved, method = _moved(panel, draws, cluster, mode, bootstrap)
    level = "unit" if cluster.max() + 1 == len(cluster) else "cluster"
    attrs = raw.attrs | {ADJUSTMENT: f"{level}-level {method}"}
    moved = in_one_form(panel, layout, moved.assign_attrs(attrs))
    moved = with_effects_at(panel, layout, moved, levels_of(raw))

    major = [name for name, block in layout.variables.items() if not block.minor]
    notes = list(disagreement_notes(raw[major], "the adjusted intervals can be far too wide"))
    if scale.rerun and np.ptp(mode):
        notes.append("The posterior has several modes, so the adjusted intervals can be too wide.")
    if scale.rerun and not notes:  # these chains are new
        checked = moved[[*major, *users_variables(layout, moved)]]
        notes = list(disagreement_notes(checked, "the adjusted summaries are not reliable"))
    return moved[list(raw)], notes


def _moved(
    panel: Panel, draws: Draws, cluster: Ints, mode: Ints, bootstrap: Bootstrap | None
) -> tuple[xr.Dataset, str]:
    """Return the adjusted variables, and the name of the method."""
    scale, methods = draws.scale, set()

    def sandwich_of(own: Mask) -> Sandwich:
        sandwich, overruled = Sandwich.of(panel, draws.only(own), cluster), None
        if bootstrap:
            overruled = sandwich.overruled_by(bootstrap._replace(draws=bootstrap.draws[own]))
        methods.add("bootstrap" if overruled else "sandwich")
        return overruled or sandwich

    if scale.rerun:
        return scale.rerun(sandwich_of(np.ones(len(mode), bool))), min(methods)
    # One sandwich would take the gap between two modes for a flat likelihood, and smear them out.
    # A lesser mode with too few draws for its own stays as it is.
    points, counts = scale.points.copy(), np.bincount(mode)
    for each in np.flatnonzero(counts >= min(DRAWS_FOR_EACH_VALUE * points.shape[1], max(counts))):
        points[mode == each] = sandwich_of(mode == each).adjusted()
    assert scale.variables_at
    return scale.variables_at(points), min(methods)


def _on_our_scale(panel: Panel, layout: Layout, raw: xr.Dataset) -> Unconstrained:
    """Without their PyMC model, only the ranges of our own variables are known."""
    remedy = "which only their PyMC model can adjust. Call sample(), which does"
    if own := [*users_variables(layout, raw), *(["offset"] if "offset" in raw else [])]:
        raise CannotAdjust(f"they hold {listing(own)}, {remedy}")
    if description_of(raw).get("has_bounds"):
        raise CannotAdjust(f"they have a prior with bounds, {remedy}")
    params = layout.draws(raw, derived=False)
    derived = [block.name for block in layout.law.derived_blocks]

    def back(moved: Floats) -> xr.Dataset:
        values = layout.values(params.with_free(moved), panel)
        return with_values(raw.drop_vars(derived, errors="ignore"), layout, values)

    is_kernel = np.concatenate(
        [np.full(part[0].size, block in KERNELS) for block, part in params.items()]
    )
    return Unconstrained(params.free(), is_kernel, None, back)


def _bootstrap(panel: Panel, layout: Layout, raw: xr.Dataset) -> Bootstrap | None:
    """Bootstrap the coefficients, unless an offset has parameters, which only NUTS can fit."""
    offsets, draws = offsets_of(raw), {n: np.concatenate(raw[n].values) for n in layout.dims}
    if layout.params(draws).coef.shape[1] > _MOST_COEFFICIENTS:
        return None
    if offsets is not None and np.ptp(offsets, axis=0).any():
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
