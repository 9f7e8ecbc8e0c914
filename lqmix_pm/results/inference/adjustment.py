"""The sandwich adjustment of an ALD posterior, and whether to trust it."""

from __future__ import annotations

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.diagnostics.mixing import disagreement_notes
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.posterior.draws import ADJUSTMENT, NOTES, with_values
from lqmix_pm.estimation.posterior.sandwich import Sandwich
from lqmix_pm.estimation.search.align import in_order
from lqmix_pm.model.params import Params
from lqmix_pm.results.estimate import PosteriorEstimate
from lqmix_pm.results.prepared import Prepared
from lqmix_pm.warning import warn

from .intervals import standard_error
from .replicates import Request, with_replicates

_REPLICATES = 80
_WIDER = 1.6  # a bootstrap of this size errs by 8 %, and the sandwich by about as much


def adjusted(
    result: PosteriorEstimate, draws: xr.Dataset, log_prior: xr.Dataset, control: Control
) -> xr.Dataset:
    layout = result.layout
    if layout.law.derived_blocks:
        raise ValueError("Flexible errors have a real likelihood, which needs no adjustment.")
    if result.has_offset:
        raise ValueError("The adjustment cannot see the parameters of an offset of your own.")
    panel, own = result.rows("be adjusted"), draws[list(layout.dims)]
    chosen = {name: draws[name].values for name in ("chain", "draw") if name in log_prior.coords}
    heights = [each.values.ravel() for each in log_prior.sel(chosen).values() if each.ndim == 2]
    sandwich = Sandwich.of(panel, layout.params(result.drawn), heights)
    notes = list(disagreement_notes(own, "the adjusted intervals can be far too wide"))
    notes += _against_the_bootstrap(result, sandwich, control)
    for note in notes:
        warn(note)
    ordered = Params.stack([in_order(each) for each in sandwich.adjusted().unstack()])
    notes = json.loads(draws.attrs.get(NOTES, "[]")) + notes
    attrs = draws.attrs | {ADJUSTMENT: "unit-level sandwich", NOTES: json.dumps(notes)}
    return with_values(own, layout, layout.values(ordered, panel)).assign_attrs(attrs)


def _against_the_bootstrap(
    result: PosteriorEstimate, sandwich: Sandwich, control: Control
) -> Iterator[str]:
    """A sandwich sees one smooth peak. The bootstrap sees the likelihood's others too."""
    prepared, workers = Prepared(result.rows("be adjusted"), result.layout.law), Workers()
    record = prepared.best_record(control, workers)
    fit = with_replicates(record, prepared.problem, Request(_REPLICATES, None), workers).estimate
    estimate, replicates = fit.of_values(fit.averages.of)
    if replicates is None:
        return
    values = (result.layout.values(sandwich.of_likelihood(h), prepared.panel) for h in (0.1, 0.03))
    ours, bolder = (result.averages.of(each).std(axis=0) for each in values)
    theirs = standard_error(estimate, replicates)
    # Where a prior drowns the likelihood, the draws do not show its curvature, nor rest on it.
    is_seen = (bolder < 1.1 * ours) & [c.label != "Intercept" for c in result.averages.columns]
    ratio = np.where(is_seen, theirs / ours.clip(min=1e-300), 0)
    if ratio[place := np.argmax(ratio)] > _WIDER:
        yield (
            f"The sandwich is unreliable here: it gives {result.averages.labels[place]} a standard "
            f"error of {ours[place]:.2g}, where a bootstrap gives {theirs[place]:.2g}. The "
            "likelihood may have several peaks, so the adjusted intervals are too narrow. Use the "
            'bootstrap, a smaller G or m, or errors="flexible".'
        )
