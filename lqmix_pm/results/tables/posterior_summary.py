"""A posterior's summary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd
import xarray as xr

from lqmix_pm.estimation.posterior.draws import ADJUSTMENT
from lqmix_pm.results.estimate import Estimate

from .summary import Summary, level_tables, main_rows, model_lines, parameter_tables, title_of


def summarise_posterior(
    results: Sequence[Estimate],
    groups: Mapping[str, xr.Dataset],
    notes: list[str],
    level: float,
    method: str | None,
) -> Summary:
    first, draws = results[0], groups["posterior"]
    coding, counts, title = first.coding, first.counts, f"Posterior: {title_of(first.coding)}"
    foot = [f"Chains: {draws.sizes['chain']}, of {draws.sizes['draw']:,} draws each."]
    if len(results) == 1:
        tables = parameter_tables(first, level, method)
        foot[0] += f" Means, standard deviations (se) and {100 * level:g}% intervals."
    else:
        by_level = {each.coding.spec.qtl[0]: each for each in results}
        tables = level_tables(by_level, "Posterior standard deviations")
        title = f"Posterior at {len(results)} quantiles ({coding.spec.kind})"
    rows, stats = pd.concat(map(main_rows, results)), groups.get("sample_stats", xr.Dataset())
    r_hat = f"{rows['r_hat'].max():.3f}" if rows["r_hat"].notna().any() else "unknown"
    diverging = f"{int(stats['diverging'].sum()):,}" if "diverging" in stats else "unknown"
    foot.append(
        f"Largest R-hat: {r_hat}. Least ESS: {rows['ess'].min():,.0f}. Divergences: {diverging}."
    )
    if ADJUSTMENT in draws.attrs:
        foot.append("Intervals are adjusted: the likelihood has a unit-level sandwich's precision.")
    elif coding.spec.errors == "ald":
        foot.append("Intervals are not adjusted, so they hold only for ALD errors: see adjusted().")
    else:
        foot.append("Intervals are not adjusted, and need not be: the errors' law is learnt.")
    foot += [f"{counts.n_obs:,} observations of {counts.n_units:,} units."]
    foot += counts.lines(coding.spec.time is not None)
    return Summary(title, model_lines(coding) + first.layout.law.description(), tables, foot, notes)
