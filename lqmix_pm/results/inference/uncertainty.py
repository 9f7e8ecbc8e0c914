"""The flat list of parameters, and its tables of standard errors, intervals and tests."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.specification import LATENT_FORMULAS
from lqmix_pm.estimation.diagnostics.mixing import convergence
from lqmix_pm.model.blocks import Constraint
from lqmix_pm.model.layout import Layout, Values
from lqmix_pm.model.rates import RATE
from lqmix_pm.results.estimate import Estimate, PosteriorEstimate

from .intervals import ANY, SHARE, Quantities, Range, standard_error
from .student import Student

_COLUMNS = (
    "parameter",
    "response",
    "cause",
    "component",
    "state",
    "next_state",
    "kernel",
    "term",
    "other_term",
)
_COUNTED = ("component", "state", "next_state", "kernel")
_RANGES = {
    Constraint.POSITIVE: Range(0, np.inf),
    Constraint.NONNEGATIVE: Range(0, np.inf),
    Constraint.RATES: Range(0, np.inf),
    Constraint.PROBABILITY: SHARE,
    Constraint.CORRELATION: Range(-1, 1),
    Constraint.CORRELATION_MATRIX: Range(-1, 1),
}


def range_of(layout: Layout, name: str) -> Range:
    return _RANGES.get(layout.variables[name].constraint, ANY)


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
        self.table = table.astype({name: "Int64" for name in _COUNTED if name in table})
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
    if name in ("transition", RATE.name):
        return at[0] == at[1]
    return name in LATENT_FORMULAS and at[0] == 1


def standard_errors(result: Estimate) -> Values:
    errors = {
        name: standard_error(each, result.draws[name]) for name, each in result.values.items()
    }
    return result.without_own_levels(errors)


def intervals(result: Estimate, level: float, method: str | None) -> Values:
    bounds = {}
    for name in result.layout.variables:
        within = range_of(result.layout, name)
        # A diagonal of rates is minus a rate, and has the interval of one.
        sign = 1 - 2 * np.eye(result.coding.spec.m) if name == RATE.name else 1
        found = Quantities.of(result, sign * result.values[name], sign * result.draws[name], within)
        bounds[name] = np.sort(sign * found.interval(level, method), axis=0)
    return result.without_own_levels(bounds)


def coefficient_table(result: Estimate, level: float, method: str | None) -> pd.DataFrame:
    entries = Entries(result.layout, result.values)
    table = entries.table.assign(estimate=entries.flat(result.values))
    if result.has_draws:
        draws = entries.flat(result.draws)
        table["se"] = entries.flat(standard_errors(result))
        table["lower"], table["upper"] = entries.flat(intervals(result, level, method))
        blocks, held = result.layout.variables, result.layout.law.at_limit
        tested = [name for name, block in blocks.items() if block.tested and block not in held]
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
    table.insert(place + 2, "p", Student.of(result, draws).p(z.to_numpy()))
    return table


def average_table(result: Estimate, level: float, method: str | None) -> pd.DataFrame:
    found = Quantities.of(result, *result.of_values(result.averages.of))
    table = found.table(result.averages.index, level, method)
    table.iloc[np.isin([c.label for c in result.averages.columns], result.own_levels), 1:] = np.nan
    return table[result.shown]


def covariance(result: Estimate) -> pd.DataFrame:
    entries = Entries(result.layout, result.values)
    deviation = entries.flat(result.draws) - entries.flat(result.values)
    names = entries.table.index
    return pd.DataFrame(deviation.T @ deviation / len(deviation), index=names, columns=names)
