"""Wald tests of linear hypotheses, on the bootstrap's covariance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ..data.arrays import Floats
from ..data.formula import term_key
from .estimate import Estimate
from .hypotheses import joined, read_hypothesis
from .uncertainty import Entries


class WaldTest(NamedTuple):
    """The result of a Wald test.

    Attributes
    ----------
    hypothesis : str
        What was tested.
    statistic : float
        The Wald statistic: chi-squared under the hypothesis, given many replicates.
    df : int
        The number of restrictions.
    p : float
        The p-value. It allows for a covariance that is estimated from finitely many replicates.
    """

    hypothesis: str
    statistic: float
    df: int
    p: float


def wald_test(hypothesis: str, gap: Floats, deviations: Floats) -> WaldTest:
    """Test that `gap` (restriction,) is zero, given its replicates' `deviations` from it."""
    count, df = deviations.shape
    if df >= count:
        raise ValueError(f"Testing {df} restrictions needs more than {count} replicates. Raise R.")
    spread = np.sqrt(np.mean(deviations**2, axis=0))
    scaled = deviations / np.where(spread > 0, spread, 1.0)
    correlation = scaled.T @ scaled / count
    if np.linalg.eigvalsh(correlation)[0] < 1e-10:
        raise ValueError(
            f"{hypothesis!r} cannot be tested: a restriction repeats the others, or does not vary "
            "between replicates. Remove it."
        )
    statistic = float(gap / spread @ np.linalg.solve(correlation, gap / spread))
    # Hotelling's distribution: chi-squared would reject too often with many restrictions.
    free = count - df + 1
    return WaldTest(
        hypothesis, statistic, df, float(fdtrc(df, free, statistic * free / (count * df)))
    )


def wald(result: Estimate, hypothesis: str | Sequence[str]) -> WaldTest:
    entries = Entries(result.layout, result.values)
    matrix, target = restrictions(result, entries, hypothesis)
    estimate, text = entries.flat(result.values), joined(hypothesis)
    return wald_test(
        text, matrix @ estimate - target, (entries.flat(result.draws) - estimate) @ matrix.T
    )


def equality_test(results: Sequence[Estimate], terms: str | Sequence[str], text: str) -> WaldTest:
    """Test that `terms` are equal in estimates of one model whose draws are paired."""
    entries = Entries(results[0].layout, results[0].values)
    matrix, _ = restrictions(results[0], entries, terms)
    # Quantiles that share their classes can also compare those classes' coefficients.
    comparable = [block.name for block in results[0].layout.law.derived_blocks] or ["beta"]
    if matrix[:, ~entries.table["parameter"].isin(comparable).to_numpy()].any():
        raise ValueError("Only fixed effects can be compared: labels differ between quantiles.")
    gap = np.diff([matrix @ entries.flat(each.values) for each in results], axis=0).ravel()
    gaps = np.hstack([*np.diff([entries.flat(each.draws) @ matrix.T for each in results], axis=0)])
    return wald_test(text, gap, gaps - gap)


def restrictions(
    result: Estimate, entries: Entries, hypothesis: str | Sequence[str]
) -> tuple[Floats, Floats]:
    """Read a hypothesis as (A, b) for A @ parameters = b."""
    return read_hypothesis(hypothesis, list(entries.table.index), *_names(result, entries))


def _names(result: Estimate, entries: Entries) -> tuple[dict[str, int], dict[str, list[int]]]:
    """Return the position of each fixed term's column, and the positions of each whole term."""
    table, coding = entries.table, result.coding
    fixed = [
        (place, row) for place, row in enumerate(table.itertuples()) if row.parameter == "beta"
    ]
    groups: dict[str, list[int]] = {}
    for k, encoder in enumerate(coding.covariates):
        for term in encoder.terms:
            keys = [term_key(encoder.labels[place]) for place in encoder.positions([term])]
            places = [
                place for place, row in fixed
                if term_key(str(row.term)) in keys
                and getattr(row, "response", coding.responses[k]) == coding.responses[k]
            ]  # fmt: skip
            if places and str(term) != "1":
                family = ["unit_mean"] if "unit_mean(" in str(term) else []
                for name in {*_both_orders(str(term)), *family}:
                    groups.setdefault(name, []).extend(places)
    names = {name: place for place, row in fixed for name in _both_orders(str(row.term))}
    return {} if result.layout.by_response else names, groups


def _both_orders(label: str) -> tuple[str, str]:
    return label, ":".join(reversed(label.split(":")))
