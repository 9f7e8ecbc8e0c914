"""One row of the table of checks, and the columns that checks look along."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.formula.terms import Term
from lqmix_pm.data.panel import Panel

LEVEL = 0.01


class Verdict(NamedTuple):
    passed: bool | None
    figure: float
    finding: str
    harm: str = ""  # which results a failure affects
    change: str = ""  # the arguments to try next, if any are left

    @classmethod
    def of(
        cls, failed: bool, figure: float, finding: str, harm: str, changes: Iterable[str] = ()
    ) -> "Verdict":
        """`changes` run from the likeliest remedy down. One that was made already is empty."""
        if not failed:
            return cls(True, figure, finding)
        return cls(False, figure, finding, harm, next(filter(None, changes), ""))

    @classmethod
    def not_applying(cls, why: str) -> "Verdict":
        return cls(None, np.nan, f"Does not apply: {why}.")


def worst(verdicts: list[Verdict], otherwise: str) -> Verdict:
    """Return a failure if there is one, first one with a remedy, and then the largest figure."""
    if not verdicts:
        return Verdict.not_applying(otherwise)
    return max(verdicts, key=lambda each: (not each.passed, bool(each.change), abs(each.figure)))


class Rows(NamedTuple):
    """One response's observations."""

    response: int
    at: Ints
    columns: dict[str, Floats]  # the covariates that vary, by name
    terms: dict[str, Term]  # the one that each of those belongs to
    weight: Floats
    cluster: Ints
    suffix: str  # names the response, if there are several


def by_response(panel: Panel) -> list[Rows]:
    coding, found = panel.coding, []
    for k, encoder in enumerate(coding.covariates):
        at = np.flatnonzero(panel.data.response == k)
        named = zip(encoder.labels, panel.data.design[np.ix_(coding.places(k), at)], strict=True)
        # No change of arguments could name a bend of a smooth, or a mean that the model has added.
        own = set(encoder.unpenalised) - set(encoder.positions(encoder.summaries))
        columns = {n: x for j, (n, x) in enumerate(named) if j in own and np.ptp(x) > 0}
        terms = {label: encoder.terms[encoder.term_of[j]] for j, label in enumerate(encoder.labels)}
        weight, cluster, _ = panel.sampling.take(panel.unit[at])
        suffix = f", for {coding.responses[k]}" * (len(coding.responses) > 1)
        found.append(Rows(k, at, columns, terms, weight, cluster, suffix))
    return found
