"""The steps from a panel to a fit's record."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.counts import Counts, count
from ..data.panel import Panel
from ..estimation.align import in_order
from ..estimation.control import Control
from ..estimation.diagnostics import diagnose, diagnose_search
from ..estimation.labels import Labels
from ..estimation.likelihood import e_step
from ..estimation.params import Params
from ..estimation.problem import Problem, standardise
from ..estimation.search import Maxima, search
from ..estimation.shards import on_shards
from ..estimation.workers import Workers
from ..results.record import FitRecord


@dataclass(frozen=True)
class Prepared:
    """A panel, with what every fit of it shares."""

    panel: Panel

    @cached_property
    def labels(self) -> Labels:
        return Labels(self.panel.coding)

    @cached_property
    def counts(self) -> Counts:
        return count(self.panel)

    @cached_property
    def problem(self) -> Problem:
        return standardise(self.panel)

    def loglik(self, params: Params, threads: int = 1) -> float:
        classes = self.panel.spec.G * self.panel.spec.m
        parts = on_shards(lambda shard: e_step(shard, params).loglik, self.panel, classes, threads)
        return float(np.concatenate(parts) @ self.panel.sampling.weight)

    def search(
        self,
        control: Control,
        workers: Workers,
        given: Sequence[Params] = (),
        smaller: Sequence[Params] = (),
    ) -> Maxima:
        """Run the global search, with starting values on the user's scale."""
        to_standard = self.problem.scaling.to_standard
        given, smaller = (list(map(to_standard, each)) for each in (given, smaller))
        with workers.announcing_compilation():
            return search(self.problem, control, workers, given, smaller)

    def record(
        self, found: Maxima, control: Control, threads: int, has_priors: bool = False
    ) -> FitRecord:
        """Describe the search's best maximum on the user's scale."""
        scaling, (best, *others) = self.problem.scaling, found.modes
        if not np.isfinite(best.loglik):
            raise ValueError("No start has a finite likelihood. Check init, or leave it out.")
        params = in_order(scaling.to_user(best.params))
        values, loglik = self.labels.values(params, self.panel), self.loglik(params, threads)
        trace = best.trace + scaling.log_jacobian
        rivals = [
            (
                best.loglik - mode.loglik,
                self.labels.values(scaling.to_user(mode.params), self.panel),
            )
            for mode in others
        ]
        notes = [*diagnose_search(found, control)]
        notes += diagnose(self.problem, scaling.to_standard(params), values, threads)
        return FitRecord(
            self.labels, self.panel, self.counts, control, values, loglik,
            float(trace[-1]) - loglik if has_priors else None, trace, best.converged,
            found.origins, np.array(found.logliks) + scaling.log_jacobian, rivals, notes,
        )  # fmt: skip


def carried_over(smaller: FitRecord, larger: Prepared) -> Params:
    """Write a smaller model's solution in a larger one's columns, where fewer terms are fixed."""
    old, (fixed, tc, tv) = smaller.params, larger.panel.coding.blocks
    old_fixed, old_tc, old_tv = smaller.labels.coding.blocks
    beta = dict(zip(old_fixed, old.beta, strict=True))
    zeta, alpha = np.zeros((len(old.zeta), len(tc))), np.zeros((len(old.alpha), len(tv)))
    for new, columns, before, old_columns in (
        (alpha, tv, old.alpha, old_tv),
        (zeta, tc, old.zeta, old_tc),
    ):
        for place, column in enumerate(columns):
            was_random = column in old_columns
            new[:, place] = (
                before[:, old_columns.index(column)] if was_random else beta.pop(column, 0.0)
            )
    # With one class there were no latent covariates; their coefficients start at zero.
    logits = [
        np.pad(block, [(0, 0), (0, 0), (0, patterns.shape[1] - block.shape[2])])
        for block, patterns in zip(old.logits, larger.panel.patterns, strict=True)
    ]
    return Params.from_parts([np.array([beta[c] for c in fixed]), zeta, alpha, *logits, old.sigma])
