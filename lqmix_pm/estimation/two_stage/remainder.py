"""Components with a normal remainder. They hold two simpler models, which BIC may prefer: the
components alone, and one normal effect alone."""

from dataclasses import replace

import numpy as np

from lqmix_pm.estimation.method import Known
from lqmix_pm.estimation.search.rounds import Maxima
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.flexible.tuning import LARGEST_RHO, UnitsVerdict
from lqmix_pm.model.likelihood import e_step
from lqmix_pm.model.params import Params

from .ascent import penalty_of
from .groupings import Groupings
from .objective import law_of
from .search import Search
from .settling import is_at_limit, under

_FIRST_LOOK = 3  # starts for the components alone
_HOPELESS = 30.0  # a gap in BIC that more starts would not close
_TOL = 0.02


def search_with_remainder(whole: Search, sample: Problem, law: Flexible, known: Known) -> Maxima:
    search = replace(whole, problem=sample)
    rough = replace(search, choices=search.choices._replace(nodes=False))
    one_class = replace(rough, problem=replace(sample, G=1))
    single = _quick_fit(one_class, law, 4)
    alone, to_beat = law.without_remainder(), _bic(sample, single)

    def is_enough(discrete: Params) -> bool:
        mixed = rough.settled(under(_like(law, discrete), discrete), _TOL).params
        rivals = min(to_beat, _bic(sample, mixed))
        return not is_at_limit(mixed) and _bic(sample, discrete) < rivals

    discrete = _quick_fit(rough, alone, _FIRST_LOOK)
    has_hope = _bic(sample, discrete) < to_beat + _HOPELESS and not is_at_limit(discrete)
    if has_hope and law.tuning.may_drop_remainder:
        finer = alone.tuned(kernels=law.tuning.kernels_alone or law.tuning.kernels)
        found = whole.conclude(search.explore(finer, known), sample)
        if is_enough(found.modes[0].params):
            return _noted(found, units=UnitsVerdict.NO_REMAINDER, rho_limit=LARGEST_RHO)
        if finer.tuning.kernels == law.tuning.kernels:
            discrete = found.modes[0].params

    groupings = Groupings.of(sample, single)
    starts = Known([*groupings.first(), discrete], known.smaller)
    found = search.explore(law_of(single).integrated(0), starts, groupings.random)
    found = whole.conclude(found, sample)
    if to_beat < _bic(sample, found.modes[0].params):
        return _noted(found, units=UnitsVerdict.ONE_EFFECT)
    return found


def _quick_fit(search: Search, law: Flexible, n_starts: int) -> Params:
    few = replace(search, control=replace(search.control, n_starts=n_starts))
    return few.settled(few.explore(law, Known()).modes[0].params, _TOL).params


def _like(law: Flexible, discrete: Params) -> Flexible:
    """Return the law with a remainder, and with the settings of a fit that has none."""
    return replace(law, tuning=law_of(discrete).tuning).integrated(0)


def _bic(problem: Problem, params: Params) -> float:
    count = np.trace(penalty_of(params)[0].moves) - params.law.spared
    loglik = e_step(problem, params).loglik @ problem.sampling.weight
    return float(count * np.log(problem.n_units) - 2 * loglik)


def _noted(found: Maxima, **settings: object) -> Maxima:
    return found.under(law_of(found.modes[0].params).tuned(**settings))
