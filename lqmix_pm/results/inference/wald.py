"""Wald tests of linear hypotheses, on the bootstrap's covariance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from lqmix_pm.data.arrays import Floats
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.warning import warn

from .hypotheses import joined
from .student import Student
from .terms import Terms


class WaldTest(NamedTuple):
    """The result of a Wald test.

    Attributes
    ----------
    hypothesis : str
        What was tested.
    statistic : float
        The Wald statistic: chi-squared under the hypothesis, given many replicates and
        many clusters or units.
    df : int
        The number of restrictions.
    p : float
        The p-value. It allows for a covariance that is estimated from few of either.
    """

    hypothesis: str
    statistic: float
    df: int
    p: float


def wald_test(
    result: Estimate, hypothesis: str, gap: Floats, deviations: Floats, student: Student
) -> WaldTest:
    """Test that `gap` (restriction,) is zero, given its replicates' `deviations` from it."""
    count, df = deviations.shape
    covariance_df = min(count, _covariance_df(result, hypothesis, student))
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
    z = gap / spread
    statistic, corrected = (
        float(each @ np.linalg.solve(correlation, each)) for each in (z, z / student.inflation)
    )
    # Hotelling's distribution: chi-squared would reject too often with many restrictions.
    free = covariance_df - df + 1
    p = float(fdtrc(df, free, corrected * free / (covariance_df * df)))
    return WaldTest(hypothesis, statistic, df, p)


def _covariance_df(result: Estimate, hypothesis: str, student: Student) -> float:
    """Return the degrees of freedom of a Wishart matrix whose entries vary as much as ours.

    Each variance has its own. The covariances rest on all the clusters that count.
    """
    if (clusters := result.clusters) is None:
        return np.inf
    k, shared = len(student.df), Student.overall(result).df
    df = float(k * (k + 1) / (np.sum(2 / student.df) + k * (k - 1) / shared))
    if df <= k - 1 + 1e-9 or k > clusters.n_clusters - clusters.n_strata:
        what = "clusters" if result.coding.spec.cluster else "units"
        raise ValueError(
            f"{hypothesis!r} has {k} restrictions, but the {clusters.n_clusters} {what} leave only "
            f"{df:.1f} degrees of freedom for them. Test fewer at once."
        )
    return df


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
    gap, deviations = matrix @ estimate - target, (draws - estimate) @ matrix.T
    return wald_test(result, joined(hypothesis), gap, deviations, Student.of(result, deviations))


def equality_test(results: Sequence[Estimate], terms: str | Sequence[str], text: str) -> WaldTest:
    """Test that `terms` are equal in estimates of one model whose draws are paired."""
    _warn_if_no_tests(results[0])
    names = Terms(results[0])
    matrix = names.comparable(names.read(terms)[0])
    estimates, draws = zip(*map(names.of, results), strict=True)
    gap = np.diff(np.array(estimates) @ matrix.T, axis=0).ravel()
    gaps = np.hstack([*np.diff(np.array(draws) @ matrix.T, axis=0)])
    # A difference between quantiles rests on the same clusters as its effect at any one of them.
    student = Student.of(results[0], np.tile(draws[0] @ matrix.T, len(results) - 1))
    return wald_test(results[0], text, gap, gaps - gap, student)
