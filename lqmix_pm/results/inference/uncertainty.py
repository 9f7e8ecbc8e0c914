"""Standard errors, intervals and the flat list of parameters, from replicates or draws."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.specification import LATENT_FORMULAS, check_choice, check_quantile
from lqmix_pm.estimation.diagnostics.mixing import convergence
from lqmix_pm.model.blocks import Constraint
from lqmix_pm.model.layout import Layout, Values
from lqmix_pm.results.estimate import Estimate, PosteriorEstimate

_COLUMNS = (
    "parameter",
    "response",
    "component",
    "state",
    "next_state",
    "kernel",
    "term",
    "other_term",
)
_RANGES = {
    Constraint.POSITIVE: (0, np.inf),
    Constraint.NONNEGATIVE: (0, np.inf),
    Constraint.CORRELATION_MATRIX: (-1, 1),
    Constraint.PROBABILITY: (0, 1),
    Constraint.CORRELATION: (-1, 1),
}


def standard_error(estimate: Floats, draws: Floats) -> Floats:
    """Return the root mean square distance of the replicates from the estimate."""
    return np.sqrt(np.mean((draws - estimate) ** 2, axis=0))


def interval(
    estimate: Floats,
    draws: Floats,
    level: float,
    method: str,
    constraint: Constraint = Constraint.REAL,
) -> Floats:
    """Return (lower, upper) on a new first axis, within the range that `constraint` allows."""
    tail = (1 - check_quantile(level, "level")) / 2
    check_choice("method", method, ("normal", "percentile"))
    if method == "percentile":
        # These plotting positions make the interval cover at its rate for any number of draws.
        return np.quantile(draws, [tail, 1 - tail], axis=0, method="weibull")
    margin = -ndtri(tail) * standard_error(estimate, draws)
    bounds = np.stack([estimate - margin, estimate + margin])
    return bounds.clip(*_RANGES.get(constraint, (-np.inf, np.inf)))


class Entries:
    """Every estimated number, as a row of `table`. Absent terms and reference logits have none."""

    def __init__(self, layout: Layout, values: Values) -> None:
        self._kept: dict[str, list[int]] = {}
        rows = {}
        for name, dims in layout.dims.items():
            self._kept[name], width = [], layout.shape(name)[-1] if dims else 1
            is_matrix = layout.variables[name].constraint is Constraint.CORRELATION_MATRIX
            for place, at in enumerate(product(*(layout.coords[dim] for dim in dims))):
                is_mirrored = is_matrix and place // width >= place % width
                if (
                    np.isnan(np.ravel(values[name])[place])
                    or _is_reference(name, at)
                    or is_mirrored
                ):
                    continue
                self._kept[name].append(place)
                columns = list(map(_column_of, dims))
                label = f"{name}[{', '.join(map(str, at))}]" if dims else name
                rows[label] = {"parameter": name, **dict(zip(columns, at, strict=True))}
        table = pd.DataFrame(list(rows.values()), index=list(rows))
        table = table[[column for column in _COLUMNS if column in table]]
        self.table = table.astype({name: "Int64" for name in _COLUMNS[2:-2] if name in table})
        self._dims = layout.dims

    def flat(self, values: Mapping[str, Floats]) -> Floats:
        """Return `values` along the table's rows. Leading axes carry over."""
        name, dims = next(iter(self._dims.items()))
        lead = np.shape(values[name])[: np.ndim(values[name]) - len(dims)]
        parts = [
            np.reshape(values[name], (*lead, -1))[..., kept] for name, kept in self._kept.items()
        ]
        return np.concatenate(parts, axis=-1)


def _column_of(dim: str) -> str:
    return "other_term" if dim.startswith("other_") else "term" if dim.endswith("_term") else dim


def _is_reference(name: str, at: tuple[int | str, ...]) -> bool:
    return name in LATENT_FORMULAS and bool(at[0] == (at[1] if name == "transition" else 1))


def intervals(result: Estimate, level: float, method: str | None) -> Values:
    method = method or result.method
    return {
        name: interval(result.values[name], result.draws[name], level, method, block.constraint)
        for name, block in result.layout.variables.items()
    }


def coefficient_table(result: Estimate, level: float, method: str | None) -> pd.DataFrame:
    entries = Entries(result.layout, result.values)
    table = entries.table.assign(estimate=entries.flat(result.values))
    if result.has_draws:
        draws = entries.flat(result.draws)
        table["se"] = standard_error(table["estimate"].to_numpy(), draws)
        table["lower"], table["upper"] = entries.flat(intervals(result, level, method))
        tested = [name for name, block in result.layout.variables.items() if block.tested]
        table = with_evidence(result, table, draws, table["parameter"].isin(tested).to_numpy())
    return table


def with_evidence(
    result: Estimate, table: pd.DataFrame, draws: Floats, is_tested: np.ndarray | bool = True
) -> pd.DataFrame:
    """Add `z` and `p` to a table of effects; or for a posterior `p_positive`, `r_hat` and `ess`."""
    is_tested = is_tested & (np.ptp(draws, axis=0) > 1e-10 * np.abs(draws).max(axis=0))
    if isinstance(result, PosteriorEstimate):
        r_hat, ess = convergence(draws.reshape(result.n_chains, -1, draws.shape[1]))
        positive = np.where(is_tested, np.mean(draws > 0, axis=0), np.nan)
        return table.assign(p_positive=positive, r_hat=r_hat, ess=ess)
    z = (table["estimate"] / table["se"]).where(is_tested & result.has_tests)
    table, place = table.copy(), list(table).index("se")
    table.insert(place + 1, "z", z)
    table.insert(place + 2, "p", 2 * ndtr(-z.abs()))
    return table


def effect_table(
    estimate: Floats, draws: Floats | None, index: pd.Index, level: float, method: str
) -> pd.DataFrame:
    """Return `estimate` and, given `draws`, `se`, `lower` and `upper`."""
    table = pd.DataFrame({"estimate": estimate}, index)
    if draws is not None:
        table["se"] = standard_error(estimate, draws)
        table["lower"], table["upper"] = interval(estimate, draws, level, method)
    return table


def average_table(result: Estimate, level: float, method: str | None) -> pd.DataFrame:
    averages = result.averages
    estimate, draws = result.of_values(averages.of)
    return effect_table(estimate, draws, averages.index, level, method or result.method)


def covariance(result: Estimate) -> pd.DataFrame:
    entries = Entries(result.layout, result.values)
    deviation = entries.flat(result.draws) - entries.flat(result.values)
    names = entries.table.index
    return pd.DataFrame(deviation.T @ deviation / len(deviation), index=names, columns=names)
