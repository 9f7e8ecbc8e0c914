"""One row of the table of checks, and the columns that checks look along."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel

LEVEL = 0.01
USE_FLEXIBLE = 'Fit again with errors="flexible".'


class Verdict(NamedTuple):
    passed: bool | None
    figure: float
    finding: str
    advice: str

    @classmethod
    def of(cls, failed: bool, figure: float, finding: str, advice: str) -> "Verdict":
        return cls(not failed, figure, finding, advice if failed else "")

    @classmethod
    def not_applying(cls, why: str) -> "Verdict":
        return cls(None, np.nan, f"Does not apply: {why}.", "")


def worst(verdicts: list[Verdict], otherwise: str) -> Verdict:
    """Return a failure if there is one, and among equals the largest figure."""
    if not verdicts:
        return Verdict.not_applying(otherwise)
    return max(verdicts, key=lambda verdict: (not verdict.passed, abs(verdict.figure)))


class Rows(NamedTuple):
    """One response's observations."""

    at: Ints
    columns: dict[str, Floats]  # the covariates that vary, by name
    weight: Floats
    cluster: Ints
    suffix: str  # names the response, if there are several


def by_response(panel: Panel) -> list[Rows]:
    coding, found = panel.coding, []
    for k, encoder in enumerate(coding.covariates):
        at = np.flatnonzero(panel.data.response == k)
        named = zip(encoder.labels, panel.data.design[np.ix_(coding.places(k), at)], strict=True)
        columns = {label: values for label, values in named if np.ptp(values) > 0}
        weight, cluster, _ = panel.sampling.take(panel.unit[at])
        suffix = f", for {coding.responses[k]}" * (len(coding.responses) > 1)
        found.append(Rows(at, columns, weight, cluster, suffix))
    return found
