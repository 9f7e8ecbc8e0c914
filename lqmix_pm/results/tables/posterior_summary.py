"""A posterior's summary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from lqmix_pm.estimation.diagnostics.mixing import convergence
from lqmix_pm.estimation.posterior.draws import (
    ADJUSTMENT,
    FROM_PRIOR,
    LEFT_OUT,
    entries,
    offsets_of,
    users_variables,
)
from lqmix_pm.estimation.posterior.working import why_working
from lqmix_pm.model.extensions.cluster import CLUSTER_EFFECT
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.inference.adjustment import is_adjusted

from .summary import (
    Summary,
    as_text,
    level_tables,
    main_rows,
    model_lines,
    parameter_tables,
    title_of,
)

_MOST_ROWS = 60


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
    if own := [name for name in users_variables(first.layout, draws) if name != CLUSTER_EFFECT]:
        users = _users_rows(draws[own], level)
        rows = pd.concat([rows, users])
        title_of_own = "Your own variables"
        if len(users) > _MOST_ROWS:  # the worst mixing is what must not be missed
            title_of_own += f" (the {_MOST_ROWS} of {len(users):,} with the largest R-hat)"
            users = users[users.index.isin(users["r_hat"].nlargest(_MOST_ROWS).index)]
        tables.append((title_of_own, as_text(users)))
    r_hat = f"{rows['r_hat'].max():.3f}" if rows["r_hat"].notna().any() else "unknown"
    diverging = f"{int(stats['diverging'].sum()):,}" if "diverging" in stats else "unknown"
    foot.append(
        f"Largest R-hat: {r_hat}. Least ESS: {rows['ess'].min():,.0f}. Divergences: {diverging}."
    )
    foot += [_jumps_line(stats["mode"])] if "mode" in stats else []
    foot += [_adjustment_line(first, draws), *[LEFT_OUT] * bool(coding.spec.random_cluster)]
    foot += [f"{counts.n_obs:,} observations of {counts.n_units:,} units."]
    foot += counts.lines(coding.spec.time is not None)
    return Summary(title, model_lines(coding) + first.layout.law.description(), tables, foot, notes)


def _jumps_line(mode: xr.DataArray) -> str:
    shares = pd.Series(mode.values.ravel()).value_counts(normalize=True)
    line = "After NUTS, the chains ran on with jumps."
    if len(shares) > 1:
        line += f" Their modes hold {', '.join(f'{each:.1%}' for each in shares)} of the draws."
    return line


def _adjustment_line(result: Estimate, draws: xr.Dataset) -> str:
    if FROM_PRIOR in draws.attrs:
        return "These are draws from the prior, which has not seen the responses."
    if is_adjusted(draws):
        return (
            f"Intervals are adjusted: the likelihood has a {draws.attrs[ADJUSTMENT]}'s precision."
        )
    spec, law = result.coding.spec, result.layout.law
    if result.panel is not None:
        why = why_working(result.panel, law, offsets_of(draws))
    else:
        why = law.why_working or ("the design" if spec.weights or spec.cluster else None)
    if why:
        return f"Intervals are not adjusted, though {why} calls for it: see adjusted()."
    return "Intervals are not adjusted, and need not be: the errors' law is learnt."


def _users_rows(draws: xr.Dataset, level: float) -> pd.DataFrame:
    """Return a row for each entry of each variable."""
    labels, by_chain = entries(draws)
    values, (r_hat, ess) = np.concatenate(by_chain), convergence(by_chain)
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
    table = {
        "estimate": values.mean(axis=0),
        "se": values.std(axis=0),
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(table | {"r_hat": r_hat, "ess": ess}, labels)
