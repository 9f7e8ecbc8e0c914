"""Wald tests of linear hypotheses, on the bootstrap's covariance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from lqmix_pm.data.arrays import Floats
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.warning import warn

from .hypotheses import joined
from .terms import Terms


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


def _warn_if_no_tests(result: Estimate) -> None:
    if not result.has_tests:
        warn(
            "This is no valid test: a MAP's replicates leave out the prior's uncertainty. Call "
            "sample(), and read the posterior's probability_positive()."
        )


def wald(result: Estimate, hypothesis: str | Sequence[str]) -> WaldTest:
    result.require_draws()
    _warn_if_no_tests(result)
    terms = Terms(result)
    (matrix, target), (estimate, draws) = terms.read(hypothesis), terms.of(result)
    return wald_test(joined(hypothesis), matrix @ estimate - target, (draws - estimate) @ matrix.T)


def equality_test(results: Sequence[Estimate], terms: str | Sequence[str], text: str) -> WaldTest:
    """Test that `terms` are equal in estimates of one model whose draws are paired."""
    _warn_if_no_tests(results[0])
    names = Terms(results[0])
    matrix = names.comparable(names.read(terms)[0])
    estimates, draws = zip(*map(names.of, results), strict=True)
    gap = np.diff(np.array(estimates) @ matrix.T, axis=0).ravel()
    gaps = np.hstack([*np.diff(np.array(draws) @ matrix.T, axis=0)])
    return wald_test(text, gap, gaps - gap)
