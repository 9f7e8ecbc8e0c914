"""Everything that a fit holds. `Fit` is the public face of this record."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray as xr

from ..data.arrays import Floats
from ..data.counts import Counts
from ..data.panel import Panel
from ..estimation.bootstrap import NOT_IDENTIFIED, Refit, bootstrap
from ..estimation.control import Control
from ..estimation.labels import Labels, Values
from ..estimation.params import Params
from ..estimation.problem import Problem
from ..estimation.workers import Workers


@dataclass(frozen=True)
class Replicates:
    """The bootstrap so far. Replicate number k always draws the same units for one seed."""

    requested: int = 0
    numbers: list[int] = field(default_factory=list)
    values: Values = field(default_factory=dict)  # with a leading axis along `numbers`
    failures: dict[int, str] = field(default_factory=dict)

    @property
    def interrupted(self) -> bool:
        return len(self.numbers) + len(self.failures) < self.requested

    def notes(self) -> list[str]:
        notes, tried = [], len(self.numbers) + len(self.failures)
        if self.interrupted:
            notes.append(
                f"The bootstrap was interrupted after {tried} of {self.requested} replicates. "
                f"Call bootstrap(R={self.requested}) on the result to finish it."
            )
        for reason, count in Counter(self.failures.values()).items():
            advice = "Merge rare levels." if reason == NOT_IDENTIFIED else "Raise max_iter."
            notes.append(
                f"{count} of {tried} bootstrap replicates failed and are left out: they {reason}. "
                + advice
            )
        return notes


@dataclass(frozen=True)
class FitRecord:
    labels: Labels
    panel: Panel | None  # None if the fit was saved without its rows
    counts: Counts
    control: Control
    values: Values
    loglik: float
    log_prior: float | None  # None for maximum likelihood
    trace: Floats
    converged: bool
    start_origins: list[str]
    start_heights: Floats
    rivals: list[tuple[float, Values]]  # other maxima, each with how far it lies below the fit
    diagnoses: list[str]
    replicates: Replicates = field(default_factory=Replicates)

    @cached_property
    def params(self) -> Params:
        return self.labels.params(self.values)

    @property
    def draws(self) -> Values:
        self.require_draws()
        return self.replicates.values

    def require_draws(self) -> None:
        if not self.has_draws:
            why = " ".join(self.replicates.notes()) or "Fit with se=True, or call fit.bootstrap()."
            raise ValueError(f"This fit has no bootstrap replicates to measure uncertainty. {why}")

    @property
    def has_draws(self) -> bool:
        return len(self.replicates.numbers) >= 2

    @property
    def notes(self) -> list[str]:
        return self.diagnoses + self.replicates.notes()

    def replicate_dataset(self) -> xr.Dataset:
        values = {name: block[None].copy() for name, block in self.replicates.values.items()}
        dataset = self.labels.dataset(values, chain=[0], draw=self.replicates.numbers)
        return dataset.assign_attrs(
            inference_library="lqmix_pm",
            inference_method="bootstrap",
            description="The draws are bootstrap replicates, not posterior draws. "
            "R-hat and effective sample sizes mean nothing for them.",
            failed_replicates=len(self.replicates.failures),
        )

    def arviz_groups(self) -> dict[str, xr.Dataset]:
        groups = {"posterior": self.replicate_dataset()} if self.replicates.numbers else {}
        return groups | {"estimate": self.labels.dataset(self.values).copy(deep=True)}

    def rows(self, purpose: str) -> Panel:
        if self.panel is None:
            raise ValueError(
                f"This fit was saved without its rows, so it cannot {purpose}. Save it with "
                "rows=True, or pass the data where the call takes it."
            )
        return self.panel


# A maximum further below the fit than this rarely overtakes it in a replicate.
_RIVAL_GAP = 15.0
_STUCK = "The standard error is zero"


def with_replicates(
    record: FitRecord,
    problem: Problem,
    R: int,
    n_starts: int,
    workers: Workers,
    refit: Refit | None = None,
) -> FitRecord:
    """Add the replicates below number `R` that `record` lacks, each from `n_starts` maxima."""
    old, labels, panel = record.replicates, record.labels, record.rows("be bootstrapped")
    if panel.sampling.cluster.max() == 0:
        note = (
            "There are no standard errors: the bootstrap resamples whole units or clusters, and "
            "there is only one. Add units, use sample() for a posterior, or pass se=False."
        )
        return replace(record, diagnoses=list(dict.fromkeys([*record.diagnoses, note])))
    near = [values for gap, values in record.rivals if gap < _RIVAL_GAP]
    starts = [
        problem.scaling.to_standard(labels.params(v)) for v in [record.values, *near][:n_starts]
    ]
    missing = sorted(set(range(R)) - {*old.numbers, *old.failures})
    ends = bootstrap(problem, starts, missing, record.control, workers, refit)

    failures = old.failures | {k: end for k, end in ends.items() if isinstance(end, str)}
    fitted = {k: end for k, end in ends.items() if not isinstance(end, str)}
    numbers, values = [*old.numbers, *fitted], old.values
    if fitted:
        new = labels.values(problem.scaling.to_user(Params.stack(list(fitted.values()))), panel)
        order = np.argsort(numbers)
        values = {
            name: (np.concatenate([values[name], block]) if values else block)[order]
            for name, block in new.items()
        }
    record = replace(
        record, replicates=Replicates(max(R, old.requested), sorted(numbers), values, failures)
    )
    notes = [note for note in record.diagnoses if not note.startswith(_STUCK)]
    return replace(record, diagnoses=notes + _stuck(record, problem))


def _stuck(record: FitRecord, problem: Problem) -> list[str]:
    """Warn of coefficients that ties hold in place, so that their standard error is zero."""
    if not record.has_draws:
        return []
    spread = np.abs(record.labels.params(record.draws).coef - record.params.coef).max(axis=0)
    natural = np.abs(np.diag(problem.scaling.coef_map(record.params)[0]))
    if count := int((spread < 1e-7 * natural).sum()):
        return [
            f"{_STUCK} for {count} coefficient(s): tied responses hold them at one value in every "
            "replicate. Do not trust those tests; jitter the response, or try another quantile."
        ]
    return []
