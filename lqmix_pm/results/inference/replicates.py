"""Add bootstrap replicates to a fit's record."""

from collections.abc import Collection
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.specification import check_count
from lqmix_pm.estimation.compiling import watching_compilations
from lqmix_pm.estimation.control import MOST_REPLICATES
from lqmix_pm.estimation.methods import method_of
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.resampling.bootstrap import REPLICATE_STARTS, Failure, Refit, bootstrap
from lqmix_pm.estimation.resampling.effective import EffectiveClusters
from lqmix_pm.estimation.resampling.subsampling import doubt, drawn_back, share_to_draw
from lqmix_pm.estimation.search.rounds import RIVAL_GAP
from lqmix_pm.estimation.standard.nuisance import own_levels
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.params import Params
from lqmix_pm.results.record import FitRecord, Replicates


class Request(NamedTuple):
    """The number of replicates wanted, and of maxima for each to climb from."""

    R: int
    n_starts: int | None
    subsample: bool | None = None  # whether a large panel may be subsampled; None for as before

    @classmethod
    def checked(cls, R: int, n_starts: int | None, subsample: bool | None) -> "Request":
        if subsample is not None and not isinstance(subsample, bool | np.bool_):
            raise ValueError(f"subsample must be True or False; got {subsample!r}.")
        n_starts = None if n_starts is None else check_count("replicate_starts", n_starts)
        return cls(check_count("R", R, 2, MOST_REPLICATES), n_starts, subsample)


def with_replicates(
    record: FitRecord,
    problem: Problem,
    request: Request,
    workers: Workers,
    refit: Refit | None = None,
    sibling: FitRecord | None = None,
) -> FitRecord:
    """Return `record` with the replicates below number `request.R`, adding those that it lacks.

    `sibling` is the same fit at another quantile. If they share a first stage, it lends its own.
    """
    old, layout, panel = record.replicates, record.layout, record.estimate.rows("be bootstrapped")
    if panel.sampling.cluster.max() == 0:
        note = (
            "There are no standard errors: the bootstrap resamples whole units or clusters, and "
            "there is only one. Add units, use sample() for a posterior, or pass se=False."
        )
        return replace(record, diagnoses=list(dict.fromkeys([*record.diagnoses, note])))
    n_starts = request.n_starts or old.n_starts or REPLICATE_STARTS
    near = [record.values, *(values for gap, values in record.rivals if gap < RIVAL_GAP)]
    share = old.share
    if request.subsample is not None or not old.requested:
        may_subsample = refit is None and (request.subsample is None or request.subsample)
        share = share_to_draw(problem) if may_subsample else 1.0
    old = old.below(request.R if share == old.share else 0)
    # A share of the units would rank the maxima far less surely than all of them do.
    starts = [
        problem.scaling.to_standard(layout.params(values))
        for values in near[: n_starts if share == 1 else 1]
    ]
    missing = sorted(set(range(request.R)) - {*old.numbers, *old.failures})
    known: dict[int, Params] = {}
    can_borrow = layout.law.serves_all_quantiles and share == 1
    if can_borrow and sibling and sibling.replicates.numbers and sibling.replicates.share == 1:
        first_stages = problem.scaling.to_standard(layout.params(sibling.replicates.values).core)
        known = dict(zip(sibling.replicates.numbers, first_stages.unstack(), strict=True))
        starts = starts[:1] if known.keys() >= set(missing) else starts
    with watching_compilations():
        method = method_of(layout.law, problem, workers)
        replicator = method.replicator(starts, record.control, refit, share)
        wanted = {k: known.get(k) for k in missing}
        ends = bootstrap(problem, replicator, wanted, record.control, workers, share)

    failures = old.failures | {k: end for k, end in ends.items() if isinstance(end, Failure)}
    fitted = {k: end for k, end in ends.items() if isinstance(end, Params)}
    if share < 1:
        fitted = {k: drawn_back(end, starts[0], share) for k, end in fitted.items()}
    numbers, values = [*old.numbers, *fitted], old.values
    if fitted:
        new = layout.values(problem.scaling.to_user(Params.stack(list(fitted.values()))), panel)
        order = np.argsort(numbers)
        values = {
            name: (np.concatenate([values[name], block]) if values else block)[order]
            for name, block in new.items()
        }
    stuck = _count_stuck(record, layout.params(values), problem) if len(numbers) >= 2 else 0
    note = doubt(problem, starts[0], len(near) > 1, share) if share < 1 else ""
    done = Replicates(request.R, sorted(numbers), values, failures, n_starts, stuck, share, note)
    return replace(record, replicates=replace(done, clusters=EffectiveClusters.of(panel)))


def aligned(records: Collection[FitRecord]) -> list[FitRecord]:
    """Return the records with only the replicates that all of them have."""
    for record in records:
        record.estimate.require_draws()
    if len({record.replicates.share for record in records}) > 1:
        raise ValueError(
            "Only some of these fits were bootstrapped on subsamples, so their replicates do not "
            "match. Call bootstrap() on each with the same subsample=."
        )
    shared = reduce(np.intersect1d, (np.array(record.replicates.numbers) for record in records))
    kept = []
    for record in records:
        places = np.searchsorted(record.replicates.numbers, shared)
        values = {name: draws[places] for name, draws in record.replicates.values.items()}
        replicates = replace(record.replicates, numbers=shared.tolist(), values=values)
        kept.append(replace(record, replicates=replicates))
    return kept


def _count_stuck(record: FitRecord, draws: Params, problem: Problem) -> int:
    """Count the coefficients that ties hold in place, so that their standard error is zero."""
    params = record.estimate.params
    natural = np.abs(problem.scaling.coef_map(params)[0]).max(axis=1)
    is_stuck = np.abs(draws.effects.coef - params.effects.coef).max(axis=0) < 1e-7 * natural
    return int(np.delete(is_stuck, own_levels(record.estimate.rows("be bootstrapped"))).sum())
