"""A panel under an error law, with what every fit of it shares. It makes a fit's record."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.counts import Counts, count
from lqmix_pm.data.design.grid import coarse_steps
from lqmix_pm.data.panel import Panel, read_panel
from lqmix_pm.data.specification import Specification
from lqmix_pm.data.table import Mask, Table
from lqmix_pm.estimation.clusters import ClusterPosterior, less
from lqmix_pm.estimation.compiling import watching_compilations
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.diagnostics.maxima import diagnose, diagnose_effects, diagnose_search
from lqmix_pm.estimation.diagnostics.suitability import (
    repetition_notes,
    require_repetition,
    require_room,
    require_usable,
    tie_notes,
)
from lqmix_pm.estimation.integration import ACCURACY, unit_logliks
from lqmix_pm.estimation.method import Known, Method
from lqmix_pm.estimation.methods import method_of
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.search.align import in_order, matched
from lqmix_pm.estimation.search.rounds import Maxima
from lqmix_pm.estimation.standard.problem import Problem, order_by_content, standardise
from lqmix_pm.model.averages import Averages
from lqmix_pm.model.extensions.extension import Outcome
from lqmix_pm.model.extensions.normal import SD
from lqmix_pm.model.given import Given, read_params
from lqmix_pm.model.laws.law import Law
from lqmix_pm.model.laws.registry import law_for_fitting
from lqmix_pm.model.layout import Layout, Values
from lqmix_pm.model.params import Params
from lqmix_pm.warning import warn

from .estimate import World
from .prediction.censoring import limit_notes
from .prediction.increments import forecast_knots
from .record import FitRecord, Ignoring


def read_with_rounding(spec: Specification, data: Table) -> Panel:
    """Take responses on a coarse grid as rounded, unless the user says how they are recorded."""
    panel = read_panel(spec, data)
    if spec.looks_for_rounding and any(steps := coarse_steps(panel)):
        with suppress(ValueError):  # a left side that rises and falls has no scale beneath
            return read_panel(replace(spec, rounded=steps), data)
    return panel


@dataclass(frozen=True)
class Prepared:
    panel: Panel
    law: Law
    lender: "Prepared | None" = field(default=None, repr=False)  # of the same rows and columns

    @classmethod
    def of(cls, spec: Specification, data: Table) -> "Prepared":
        prepared = cls.on(read_with_rounding(spec, data))
        if prepared.counts.missing_covariate:
            warn(prepared.counts.rows_left_out() + " Fill them in to keep those rows.")
        return prepared

    @classmethod
    def on(cls, panel: Panel) -> "Prepared":
        require_usable(panel, counts := count(panel))
        prepared = cls(panel, law_for_fitting(panel))
        require_repetition(panel, prepared.law)
        vars(prepared).update(counts=counts)
        return prepared

    def extended(self, outcome: Outcome, data: pd.DataFrame) -> "Prepared":
        """Return the model with one more outcome, which reads `data`: the table of the model."""
        panel, extras = self.panel, self.panel.extras
        added = {**extras.added, **outcome.read(data.iloc[panel.row], panel)}
        law = self.law.with_outcomes([*self.law.outcomes, outcome])
        return Prepared(replace(panel, extras=extras._replace(added=added)), law)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.panel.coding, self.law)

    @cached_property
    def counts(self) -> Counts:
        return self.lender.counts if self.lender else count(self.panel)

    @cached_property
    def problem(self) -> Problem:
        require_room(self.panel, self.layout.npar)
        if self.lender is None:
            return standardise(self.panel, self.law.extensions)
        problem, spec = self.lender.problem, self.panel.spec
        data = problem.data._replace(qtl=self.panel.data.qtl)
        return replace(problem, data=data, G=spec.G, m=spec.m)

    @cached_property
    def data_notes(self) -> list[str]:
        if self.lender:
            return self.lender.data_notes
        return [*tie_notes(self.panel), *repetition_notes(self.panel, self.law)]

    def at(self, level: float) -> "Prepared":
        """Return the same model at another quantile, without reading the table again."""
        return Prepared(self.panel.at(level), self.law, self)

    def resized(self, G: int, m: int) -> "Prepared":
        """Return the same model with other numbers of classes, as `Panel.resized` allows."""
        return Prepared(self.panel.resized(G, m), self.law, self)

    @cached_property
    def pymc_layout(self) -> Layout:
        return Layout(self.panel.coding, self.law.under_priors())

    def for_pymc(self, found: Maxima) -> Maxima:
        """Return the maxima under the law of the PyMC model."""
        return found.under(found.modes[0].params.law.under_priors())

    def keeping_its_parts(self) -> "Prepared":
        """Return the model in which BIC drops nothing, as PyMC needs: priors take its place."""
        return Prepared(self.panel, self.law.kept_whole(), self)

    def without_remainder(self) -> "Prepared":
        return Prepared(self.panel.without_remainder(), self.law.without_remainder(), self)

    def read(self, given: Given, argument: str) -> Params:
        """Values with no `zeta_sd` are those of components with no remainder."""
        has_remainder = self.law.unit_effects and self.panel.spec.G > 1
        is_without = has_remainder and isinstance(given, Mapping) and SD.name not in given
        return read_params(
            (self.without_remainder() if is_without else self).layout, given, argument
        )

    def loglik(self, params: Params, threads: int = 1) -> float:
        if params.law.cluster_effects:
            weight = self.panel.sampling.weight
            return ClusterPosterior.of(self.panel, params, weight).loglik(threads)
        loglik, change = unit_logliks(self.panel, params, threads)
        if change.max() > ACCURACY:
            warn(f"Doubling the nodes still moves a unit's log-likelihood by {change.max():.2g}.")
        return float(loglik @ self.panel.sampling.weight)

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
        with watching_compilations():
            return self.method(workers).find_maxima(self.law, Known(given, smaller), control)

    def method(self, workers: Workers) -> Method:
        return method_of(self.law, self.problem, workers)

    def best_record(self, control: Control, workers: Workers) -> FitRecord:
        """Search from no given start, and record the best maximum."""
        return self.record(self.search(control, workers), control, workers)

    def record(
        self,
        found: Maxima,
        control: Control,
        workers: Workers,
        has_priors: bool = False,
        sibling: FitRecord | None = None,
    ) -> FitRecord:
        """Describe the search's best maximum on the user's scale.

        `sibling` is the same fit at another quantile, which spares what does not depend on that.
        """
        scaling, (best, *others) = self.problem.scaling, found.modes
        if not np.isfinite(best.loglik):
            raise ValueError("No start has a finite likelihood. Check init, or leave it out.")
        if self.law.unit_effects and not best.params.law.unit_effects:
            return self.without_remainder().record(found, control, workers, has_priors, sibling)
        params = in_order(scaling.to_user(self.method(workers).completed(best.params, has_priors)))
        layout = self.layout if params.law == self.law else Layout(self.panel.coding, params.law)
        values = layout.values(params, self.panel)
        if sibling is None or not params.law.serves_all_quantiles:
            loglik, notes = self._measured(layout, params, values, workers.n_jobs)
        else:
            loglik, notes = sibling.loglik, list(sibling.stage_1_notes)
        trace = best.trace + scaling.log_jacobian
        rivals = [
            (best.loglik - mode.loglik, layout.values(scaling.to_user(mode.params), self.panel))
            for mode in others
        ]
        more = [*self.data_notes, *limit_notes(*World.of(self.panel, params))]
        record = FitRecord(
            layout,
            self.panel,
            self.counts,
            control,
            values,
            loglik,
            float(trace[-1]) - loglik if has_priors else None,
            trace,
            best.converged,
            found.origins,
            np.array(found.logliks) + scaling.log_jacobian,
            rivals,
            [*diagnose_search(found, control), *notes, *more],
            ignoring=None if found.ignoring is None else self._ignoring(found.ignoring, workers),
            stage_1_notes=tuple(notes),
        )
        if has_priors or found.for_forecasts is None:
            return record
        return self._with_forecasts(record, found.for_forecasts, sibling)

    def _measured(
        self, layout: Layout, params: Params, values: Values, threads: int
    ) -> tuple[float, list[str]]:
        """Return the log-likelihood at a maximum, and warnings on it."""
        problem, change = self.problem, np.zeros(1)
        if params.law.cluster_effects:
            standard = problem.scaling.to_standard(params)
            found = ClusterPosterior.of(problem, standard, problem.sampling.weight)
            given = replace(problem, data=less(problem, found.offset()).data)
            notes = diagnose(given, standard, values, threads)[1]
            notes += diagnose_effects(layout, values, change)
            return found.loglik(threads) + problem.scaling.log_jacobian, notes
        logliks, notes = diagnose(problem, problem.scaling.to_standard(params), values, threads)
        loglik = float(logliks @ problem.sampling.weight) + problem.scaling.log_jacobian
        if params.law.unit_effects:  # each unit then gets as many nodes as it needs
            logliks, change = unit_logliks(self.panel, params, threads)
            loglik = float(logliks @ self.panel.sampling.weight)
        return loglik, [*notes, *diagnose_effects(layout, values, change)]

    def _with_forecasts(
        self, record: FitRecord, free: Params, sibling: FitRecord | None
    ) -> FitRecord:
        """Add what forecasts read, from the `free` climb with no limit on rho."""
        scaling = self.problem.scaling
        free = scaling.to_user(matched(free, scaling.to_standard(record.estimate.params)))
        everybody = np.ones(len(self.panel.units), bool)
        return replace(
            record,
            forecast_values=record.layout.values(free, self.panel),
            forecast_knots=sibling.forecast_knots
            if sibling
            else self.forecast_knots(free, everybody),
        )

    def forecast_knots(self, free: Params, is_fitted: Mask) -> Floats:
        """Calibrate forecasts on these units, in an order that labels and rows do not change."""
        order = order_by_content(self.panel)
        return forecast_knots(World.of(self.panel, free).panel, free, order[is_fitted[order]])

    def _ignoring(self, maximum: Params, workers: Workers) -> Ignoring:
        params = self.problem.scaling.to_user(self.method(workers).completed(maximum))
        layout = Layout(self.panel.coding, params.law)
        averages = Averages(layout, self.counts.n_occasions).of(layout.values(params, self.panel))
        return Ignoring(averages, *self.law.outcomes[0].test(self.panel, params))
