"""How a law is estimated. All values here are on the standard scale."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

from lqmix_pm.model.extensions.extension import Outcome
from lqmix_pm.model.laws.law import Law
from lqmix_pm.model.params import Params

from .control import Control
from .parallel.workers import Workers
from .resampling.bootstrap import Refit, Replicator
from .search.rounds import Maxima
from .standard.problem import Problem

_RIVAL_GAP = 30.0


class Known(NamedTuple):
    """Values that a search may start from."""

    given: Sequence[Params] = ()
    smaller: Sequence[Params] = ()  # solutions with fewer components or states


class Method(ABC):
    """Searches one problem, completes a maximum, and refits replicates."""

    extra_starts: ClassVar[int]  # beyond the maxima that ignore the outcomes

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self.problem, self.workers = problem, workers

    @abstractmethod
    def search(self, law: Law, known: Known, control: Control) -> Maxima:
        """Look for the highest maximum."""

    @abstractmethod
    def replicator(
        self, starts: Sequence[Params], control: Control, refit: Refit | None, share: float
    ) -> Replicator:
        """Return what refits a replicate: by `refit` if there are priors."""

    def completed(self, params: Params, has_priors: bool = False) -> Params:
        """Add the blocks that the law derives from a maximum."""
        return params

    def for_forecasts(self, best: Params, control: Control) -> Params | None:
        """Return the values that forecasts read, if they are not those of the `best` maximum."""
        return None

    def starts_for_a_fold(self) -> int | None:
        """Return how many starts a cross-validation spends on each fold, or None for a search."""
        return None

    def find_maxima(self, law: Law, known: Known, control: Control) -> Maxima:
        law = known.given[0].law if known.given else law.rescaled(1 / self.problem.scaling.spread)
        found = (self._search_with_outcomes if law.outcomes else self.search)(law, known, control)
        return found._replace(for_forecasts=self.for_forecasts(found.modes[0].params, control))

    def _search_with_outcomes(self, law: Law, known: Known, control: Control) -> Maxima:
        """Search first without the other outcomes: that shows where the classes lie, and users
        want to see that fit too."""
        ignoring = Known(*([_without_outcomes(params) for params in each] for each in known))
        modes = self.search(law.with_outcomes(()), ignoring, control).modes
        near = [mode.params for mode in modes if mode.loglik > modes[0].loglik - _RIVAL_GAP]
        method = self if near[0].law.unit_effects else self._without_effects()
        starts = [*known.given, *(method._with_outcomes(each, law.outcomes) for each in near)]
        count = len(starts) + self.extra_starts
        if control.n_starts == 1:
            starts, count = starts[:1], 1
        found = method.search(starts[-1].law, Known(starts), replace(control, n_starts=count))
        return found._replace(ignoring=modes[0].params)

    def _without_effects(self) -> "Method":
        """Once a search has dropped the remainder, no start may give it a part in an outcome."""
        extras = self.problem.extras._replace(effects=None)
        return type(self)(replace(self.problem, extras=extras), self.workers)

    def _with_outcomes(self, params: Params, outcomes: Sequence[Outcome]) -> Params:
        extras, G, m = self.problem.extras, self.problem.G, self.problem.m
        starts = (part for outcome in outcomes for part in outcome.start(extras, G, m))
        return Params(params.law.with_outcomes(outcomes), (*params.core.parts, *starts))


def _without_outcomes(params: Params) -> Params:
    law = params.law.with_outcomes(())
    return Params(law, params.parts[: law.n_core])
