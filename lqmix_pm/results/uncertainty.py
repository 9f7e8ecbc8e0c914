"""Standard errors, intervals and the flat list of parameters, from bootstrap replicates."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..data.arrays import Floats
from ..data.specification import LATENT_FORMULAS, check_choice, check_quantile
from ..estimation.labels import COEFFICIENTS, PROBABILITIES, Labels, Values
from .record import FitRecord

_TESTED = (*COEFFICIENTS, *LATENT_FORMULAS)
_COLUMNS = ("parameter", "response", "component", "state", "next_state", "term")


def standard_error(estimate: Any, draws: Floats) -> Floats:
    """Return the root mean square distance of the replicates from the estimate."""
    return np.sqrt(np.mean((draws - estimate) ** 2, axis=0))


def interval(estimate: Any, draws: Floats, level: float, method: str, name: str = "") -> Floats:
    """Return (lower, upper) on a new first axis, within the range of the variable `name`."""
    tail = (1 - check_quantile(level, "level")) / 2
    check_choice("method", method, ("normal", "percentile"))
    if method == "percentile":
        # These plotting positions make the interval cover at its rate for any number of draws.
        return np.quantile(draws, [tail, 1 - tail], axis=0, method="weibull")
    reach = -ndtri(tail) * standard_error(estimate, draws)
    bounds = np.stack([estimate - reach, estimate + reach])
    if name in PROBABILITIES or name == "sigma":
        bounds = bounds.clip(0, np.inf if name == "sigma" else 1)
    return bounds


class Entries:
    """Every estimated number, as a row of `table`. Absent terms and reference logits have none."""

    def __init__(self, labels: Labels, values: Values) -> None:
        self._kept: dict[str, list[int]] = {}
        rows = {}
        for name, dims in labels.dims.items():
            self._kept[name] = []
            for place, at in enumerate(product(*(labels.coords[dim] for dim in dims))):
                if np.isnan(np.ravel(values[name])[place]) or _is_reference(name, at):
                    continue
                self._kept[name].append(place)
                columns = ["term" if dim.endswith("_term") else dim for dim in dims]
                label = f"{name}[{', '.join(map(str, at))}]" if dims else name
                rows[label] = {"parameter": name, **dict(zip(columns, at, strict=True))}
        table = pd.DataFrame(list(rows.values()), index=list(rows))
        table = table[[column for column in _COLUMNS if column in table]]
        self.table = table.astype({name: "Int64" for name in _COLUMNS[2:5] if name in table})
        self._sigma_axes = len(labels.dims["sigma"])

    def flat(self, values: Mapping[str, Floats]) -> Floats:
        """Return `values` along the table's rows. Leading axes carry over."""
        lead = np.shape(values["sigma"])[: np.ndim(values["sigma"]) - self._sigma_axes]
        parts = [
            np.reshape(values[name], (*lead, -1))[..., kept] for name, kept in self._kept.items()
        ]
        return np.concatenate(parts, axis=-1)


def _is_reference(name: str, at: tuple[Any, ...]) -> bool:
    return name in LATENT_FORMULAS and bool(at[0] == (at[1] if name == "transition" else 1))


def intervals(record: FitRecord, level: float, method: str) -> Values:
    return {
        name: interval(estimate, record.draws[name], level, method, name)
        for name, estimate in record.values.items()
    }


def coefficient_table(record: FitRecord, level: float, method: str) -> pd.DataFrame:
    entries = Entries(record.labels, record.values)
    table = entries.table.assign(estimate=entries.flat(record.values))
    if record.has_draws:
        table["se"] = standard_error(table["estimate"].to_numpy(), entries.flat(record.draws))
        # Zero is no hypothesis for a probability or sigma, and no z exists without spread.
        draws = entries.flat(record.draws)
        moves = np.ptp(draws, axis=0) > 1e-10 * np.abs(draws).max(axis=0)
        table["z"] = (table["estimate"] / table["se"]).where(
            table["parameter"].isin(_TESTED) & moves
        )
        table["p"] = 2 * ndtr(-table["z"].abs())
        table["lower"], table["upper"] = entries.flat(intervals(record, level, method))
    return table


def covariance(record: FitRecord) -> pd.DataFrame:
    entries = Entries(record.labels, record.values)
    deviation = entries.flat(record.draws) - entries.flat(record.values)
    names = entries.table.index
    return pd.DataFrame(deviation.T @ deviation / len(deviation), index=names, columns=names)
