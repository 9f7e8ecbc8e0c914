"""Stage 1: climb the penalised likelihood by its gradient."""

from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakKeyDictionary

import numpy as np

from ...data.arrays import Floats
from ...kernels.flexible.objective import Views, loglik_and_gradient
from ...kernels.flexible.shape import Shape, constrain
from ...model.blocks import Scale
from ...model.flexible import Flexible
from ...model.flexible.blocks import BY_COMPONENT, BY_STATE, MEAN, SD, SHIFT, TILT, WEIGHT
from ...model.flexible.penalty import Penalty
from ...model.params import Params
from ..climb import Climb
from ..problem import Problem
from ..search import is_large, subsample
from ..shards import Shard, splitting, unsplit
from .bfgs import Objective, maximise

_PENALTIES: WeakKeyDictionary[Flexible, tuple[Penalty, Floats]] = WeakKeyDictionary()


def law_of(params: Params) -> Flexible:
    assert isinstance(params.law, Flexible)
    return params.law


def penalty_of(params: Params) -> tuple[Penalty, Floats]:
    """Return the penalty and its matrix, which all starts and replicates of one law share."""
    law, size = law_of(params), sum(part.size for part in params.core.parts)
    known = _PENALTIES.get(law)
    if known is None or len(known[1]) != size:
        penalty = Penalty.of(law, params.core)
        known = _PENALTIES[law] = penalty, penalty.matrix(law.tuning.precision)
    return known


def ascend(
    problem: Problem,
    start: Params,
    tol: float,
    max_iter: int,
    stop: Floats,
    weight: Floats,
    metric: Floats | None = None,
) -> Climb:
    """Climb from `start` towards the nearest maximum."""
    start, (penalty, matrix) = start.core, penalty_of(start)
    if metric is None:
        guess = _rough_curvature(problem, start) + np.diag(matrix)
        metric = penalty.moves / guess @ penalty.moves
    # A logarithm or a logit can overflow in one long step, where a location cannot.
    lengths = [
        b in start.law.location_blocks or b.scale is Scale.RESPONSE for b, _ in start.items()
    ]
    reach = np.repeat(np.where(lengths, np.inf, 1.5), [part.size for part in start.parts])
    with _likelihood(problem, start, weight) as likelihood, np.errstate(all="ignore"):

        def penalised(point: Floats) -> tuple[float, Floats]:
            (height, slope), pull = likelihood(point), matrix @ point
            return height - 0.5 * float(pull @ point), slope - pull

        point, trace, converged = maximise(
            penalised, start.free(), metric, reach, tol, max_iter, stop
        )
    return Climb(_constrained(start.viewing(point)), trace, converged)


def curvature(problem: Problem, params: Params) -> Floats:
    """Return minus the log-likelihood's Hessian, by differences, and made positive definite.

    It only guides steps and shrinkage, so on a large panel a sample of the units stands in.
    """
    sample = subsample(problem, np.random.default_rng(0), 200 * len(problem.data.design))
    weight = sample.sampling.weight * (problem.sampling.weight.sum() / sample.sampling.weight.sum())
    params, moves = params.core, penalty_of(params)[0].moves
    point, size = params.free(), _rough_curvature(problem, params) ** -0.5
    bends = np.zeros_like(moves)
    with _likelihood(sample, params, weight) as likelihood:
        slope = likelihood(point)[1]
        for j in np.flatnonzero(np.diag(moves) > 1e-9):
            bends[j] = (slope - likelihood(point + 1e-4 * size[j] * moves[j])[1]) @ moves * 1e4
    bends = np.nan_to_num(bends * size, posinf=0, neginf=0)
    values, vectors = np.linalg.eigh((bends + bends.T) / 2)
    vectors /= size[:, None]
    return vectors * np.maximum(values, 1e-4 if sample is problem else 1e-3) @ vectors.T


def metric_at(params: Params, bends: Floats) -> Floats:
    """Return the metric for climbs that start near `params`, given the `curvature` there."""
    penalty, matrix = penalty_of(params)
    return penalty.moves @ np.linalg.solve(bends + matrix, penalty.moves)


def first_metric(problem: Problem, start: Params) -> Floats | None:
    """Measure the curvature first where a sample makes that cheap. Else `ascend` guesses it."""
    return metric_at(start, curvature(problem, start)) if is_large(problem) else None


@contextmanager
def _likelihood(problem: Problem, like: Params, weight: Floats) -> Iterator[Objective]:
    """Yield the log-likelihood and its gradient, as a function of `like.free()`."""
    point, constants = like.free(), law_of(like).constants
    free, rooms = _views(like, point), {}

    def prepare(shard: Shard) -> None:
        gradient, shape = np.empty_like(point), Shape(*map(np.empty_like, like.own))
        arrays = shard.data, shard.chains, shard.patterns, shard.errors, weight[shard.units]
        rooms[shard.data.start] = (
            gradient,
            (*arrays, constants, free, shape, _views(like, gradient)),
        )

    def evaluate(shard: Shard) -> tuple[float, Floats]:
        gradient, arguments = rooms[shard.data.start]
        gradient.fill(0.0)
        return loglik_and_gradient(*arguments), gradient  # type: ignore[arg-type]

    def likelihood(values: Floats) -> tuple[float, Floats]:
        point[:] = values
        heights, slopes = zip(*unsplit(each(evaluate)), strict=True)
        return sum(heights), sum(slopes[1:], slopes[0].copy())

    with splitting(problem, arrays=2 * law_of(like).tuning.kernels) as each:
        each(prepare)
        yield likelihood


def _views(like: Params, vector: Floats) -> Views:
    views = like.viewing(vector)
    n_coef = views.beta.size + views.zeta.size + views.alpha.size
    return Views(vector[:n_coef], views.logits, Shape(*views.own))


def _constrained(free: Params) -> Params:
    shape = Shape(*map(np.empty_like, free.own))
    constrain(Shape(*free.own), law_of(free).constants.owner, shape)
    return Params(free.law, (*free.parts[:6], *shape))


def _rough_curvature(problem: Problem, params: Params) -> Floats:
    """Guess each free value's curvature from the size of the data."""
    law, G, m = law_of(params), problem.G, problem.m
    count, kernels = len(problem.data.y) / len(problem.data.qtl), law.tuning.kernels
    location = len(problem.data.y) / np.mean(law.scale(params) ** 2)
    units = problem.n_units
    guesses = [location, location / G, location / m, units / 2 / G, units / 2 / m, count / 4 / m**2]
    own = {
        TILT: count / kernels / 2, WEIGHT: count / kernels / 8, SD: count / kernels,
        MEAN: location / kernels / 4, SHIFT: location / kernels / 4,
        BY_COMPONENT: 1.5 * count / G, BY_STATE: 1.5 * count / m,
    }  # fmt: skip
    guesses += [own.get(block, count) for block in law.own_blocks]
    return np.repeat(guesses, [part.size for part in params.parts])
