"""A panel under an error law, with what every fit of it shares. It makes a fit's record."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.counts import Counts, count
from ..data.panel import Panel, read_panel
from ..data.specification import Specification
from ..data.table import Table
from ..estimation.align import in_order
from ..estimation.control import Control
from ..estimation.diagnostics import diagnose, diagnose_search
from ..estimation.methods import completed, find_maxima
from ..estimation.problem import Problem, standardise
from ..estimation.search import Maxima
from ..estimation.shards import on_shards
from ..estimation.suitability import repetition_notes, require_repetition, tie_notes
from ..estimation.workers import Workers
from ..model.given import Given, read_params
from ..model.law import Law
from ..model.laws import law_for_fitting
from ..model.layout import Layout
from ..model.likelihood import e_step
from ..model.params import Params
from ..warning import warn
from .record import FitRecord


@dataclass(frozen=True)
class Prepared:
    panel: Panel
    law: Law

    @classmethod
    def of(cls, spec: Specification, data: Table) -> "Prepared":
        prepared = cls.on(read_panel(spec, data))
        if prepared.counts.missing_covariate:
            warn(prepared.counts.rows_left_out() + " Fill them in to keep those rows.")
        return prepared

    @classmethod
    def on(cls, panel: Panel) -> "Prepared":
        require_repetition(panel)
        return cls(panel, law_for_fitting(panel))

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.panel.coding, self.law)

    @cached_property
    def counts(self) -> Counts:
        return count(self.panel)

    @cached_property
    def problem(self) -> Problem:
        return standardise(self.panel, self.layout.npar)

    @cached_property
    def data_notes(self) -> list[str]:
        return [*tie_notes(self.panel), *repetition_notes(self.panel)]

    def at(self, level: float) -> "Prepared":
        """Return the same model at another quantile, without reading the table again."""
        qtl, panel, problem = np.array([level]), self.panel, self.problem
        coding = replace(panel.coding, spec=replace(panel.spec, qtl=(level,)))
        moved = Prepared(replace(panel, coding=coding, data=panel.data._replace(qtl=qtl)), self.law)
        problem = replace(problem, data=problem.data._replace(qtl=qtl))
        vars(moved).update(counts=self.counts, problem=problem, data_notes=self.data_notes)
        return moved

    def require_pymc(self, feature: str) -> None:
        if self.panel.spec.errors != "ald":
            raise ValueError(
                f"{feature} needs a PyMC model, and only the ALD has one. Fit flexible errors "
                'with fit() and its bootstrap, or use errors="ald".'
            )

    def read(self, given: Given, argument: str) -> Params:
        return read_params(self.layout, given, argument)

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
            return find_maxima(
                self.panel.spec, self.problem, self.law, control, workers, given, smaller
            )

    def record(
        self, found: Maxima, control: Control, workers: Workers, has_priors: bool = False
    ) -> FitRecord:
        """Describe the search's best maximum on the user's scale."""
        scaling, (best, *others) = self.problem.scaling, found.modes
        if not np.isfinite(best.loglik):
            raise ValueError("No start has a finite likelihood. Check init, or leave it out.")
        params = in_order(scaling.to_user(completed(self.problem, best.params, workers)))
        layout, threads = self.layout, workers.n_jobs
        if params.law != self.law:  # the search has settled its settings
            layout = Layout(self.panel.coding, params.law)
        values, loglik = layout.values(params, self.panel), self.loglik(params, threads)
        trace = best.trace + scaling.log_jacobian
        rivals = [
            (best.loglik - mode.loglik, layout.values(scaling.to_user(mode.params), self.panel))
            for mode in others
        ]
        diagnosis = diagnose(self.problem, scaling.to_standard(params), values, threads)
        notes = [*diagnose_search(found, control), *diagnosis, *self.data_notes]
        return FitRecord(
            layout, self.panel, self.counts, control, values, loglik,
            float(trace[-1]) - loglik if has_priors else None, trace, best.converged,
            found.origins, np.array(found.logliks) + scaling.log_jacobian, rivals, notes,
        )  # fmt: skip
