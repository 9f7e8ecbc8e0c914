"""Everything that a fit holds. `Fit` is the public face of this record."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.counts import Counts
from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.resampling.bootstrap import Failure
from lqmix_pm.estimation.resampling.effective import EffectiveClusters
from lqmix_pm.estimation.search.rounds import Origin, same_height
from lqmix_pm.model.layout import Layout, Values

from .estimate import Estimate

_FAILURES = {
    Failure.NOT_CONVERGED: "did not converge. Raise max_iter.",
    Failure.NOT_IDENTIFIED: "lacked the units that identify a term. Merge rare levels.",
}


@dataclass(frozen=True)
class Replicates:
    """The bootstrap so far. Replicate number k always draws the same units for one seed."""

    requested: int = 0
    numbers: list[int] = field(default_factory=list)
    values: Values = field(default_factory=dict)  # with a leading axis along `numbers`
    failures: dict[int, Failure] = field(default_factory=dict)
    n_starts: int | None = None  # the maxima that each replicate climbs from, where that is known
    n_stuck: int = 0  # coefficients that have one value in every replicate
    share: float = 1.0  # of the clusters that each replicate draws
    doubt: str = ""  # about so small a share
    clusters: EffectiveClusters | None = None  # None until there are replicates

    @property
    def interrupted(self) -> bool:
        return len(self.numbers) + len(self.failures) < self.requested

    def below(self, limit: int) -> Replicates:
        """Return only the replicates numbered below `limit`."""
        count = bisect_left(self.numbers, limit)
        values = {name: draws[:count] for name, draws in self.values.items() if count}
        failures = {number: why for number, why in self.failures.items() if number < limit}
        return replace(self, numbers=self.numbers[:count], values=values, failures=failures)

    def notes(self) -> list[str]:
        notes, tried = [self.doubt] if self.doubt else [], len(self.numbers) + len(self.failures)
        if self.n_stuck:
            notes.append(
                f"The standard error is zero for {self.n_stuck} coefficient(s): tied responses "
                "hold them at one value in every replicate. Do not trust those tests; give "
                "rounded= or censored=, or try another quantile."
            )
        if self.interrupted:
            notes.append(
                f"The bootstrap was interrupted after {tried} of {self.requested} replicates. "
                f"Call bootstrap(R={self.requested}) on the result to finish it."
            )
        for failure, count in Counter(self.failures.values()).items():
            notes.append(
                f"{count} of {tried} bootstrap replicates failed and are left out: they "
                + _FAILURES[failure]
            )
        return notes


class Ignoring(NamedTuple):
    """What a fit with dropout= keeps of the one without: its effects, and the test made at it."""

    averages: Floats
    statistic: float
    df: int
    p: float


@dataclass(frozen=True)
class FitRecord:
    layout: Layout
    panel: Panel | None  # None if the fit was saved without its rows
    counts: Counts
    control: Control
    values: Values
    loglik: float
    log_prior: float | None  # None for maximum likelihood
    trace: Floats
    converged: bool
    start_origins: list[Origin]
    start_heights: Floats
    rivals: list[tuple[float, Values]]  # other maxima, each with how far it lies below the fit
    diagnoses: list[str]
    spread_varies: bool | None = None  # what `wants_flexible` said when the fit was saved
    replicates: Replicates = field(default_factory=Replicates)
    ignoring: Ignoring | None = None
    without_rows: str = ""  # why there is no panel, if not because the user left the rows out
    stage_1_notes: tuple[str, ...] = ()  # the `diagnoses` that hold at every quantile
    forecast_values: Values | None = None  # stage 1 with no limit on rho, where that binds
    forecast_knots: Floats | None = None  # what calibrates the forecasts that read those
    reference: list[tuple[Any, ...]] | None = None  # what corrects centiles, if the rows are gone

    @cached_property
    def estimate(self) -> Estimate:
        drawn = self.replicates.values if len(self.replicates.numbers) >= 2 else {}
        why = " ".join(self.replicates.notes()) or "Fit with se=True, or call fit.bootstrap()."
        without = f"This fit has no bootstrap replicates to measure uncertainty. {why}"
        is_plain = self.log_prior is None
        return Estimate(
            self.layout,
            self.panel,
            self.counts,
            self.values,
            drawn,
            without,
            is_plain,
            self.without_rows,
            self.replicates.clusters,
            self.forecast_values,
            self.forecast_knots,
            self.reference,
        )

    @property
    def notes(self) -> list[str]:
        return self.diagnoses + self.replicates.notes()

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self.layout.npar

    @property
    def bic(self) -> float:
        return -2 * self.loglik + self.layout.npar * float(np.log(self.counts.n_units))

    @property
    def n_at_best(self) -> int:
        return int(
            (self.start_heights > self.start_heights.max() - same_height(self.layout.law)).sum()
        )

    def replicate_dataset(self) -> xr.Dataset:
        values = {name: block[None].copy() for name, block in self.replicates.values.items()}
        dataset = self.layout.dataset(values, chain=[0], draw=self.replicates.numbers)
        return dataset.assign_attrs(
            inference_library="lqmix_pm",
            inference_method="bootstrap",
            description="The draws are bootstrap replicates, not posterior draws. "
            "R-hat and effective sample sizes mean nothing for them.",
            failed_replicates=len(self.replicates.failures),
        )

    def arviz_groups(self) -> dict[str, xr.Dataset]:
        groups = {"posterior": self.replicate_dataset()} if self.replicates.numbers else {}
        return groups | {"estimate": self.layout.dataset(self.values).copy(deep=True)}
