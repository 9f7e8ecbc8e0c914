"""Stage 1's log-likelihood and its gradient, as a function of the free values."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import Context
from copy import copy

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.parallel.shards import THREADS, Each, sharing, splitting, unsplit
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.kernels.flexible.shape import Shape, constrain
from lqmix_pm.model.arrays import Shard
from lqmix_pm.model.extensions.normal import Frames, Rule
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.flexible.barrier import narrowness
from lqmix_pm.model.laws.flexible.blocks import RHO
from lqmix_pm.model.likelihood import Derivatives, Mixture, adapted_frames, n_classes, rule_of
from lqmix_pm.model.params import Params

_LARGE_BLOCK = 30 << 20  # bytes
_SLOW = 300_000  # terms of the density, which take long enough to be worth a second thread
_LEAST_SHARE = 8  # gradients, which repay a thread for laying out its own arrays


def law_of(params: Params) -> Flexible:
    assert isinstance(params.law, Flexible)
    return params.law


def constrained(free: Params) -> Params:
    """Return the values that `free` stands for, in the law's canonical centring."""
    law, own = law_of(free), free.own
    shape = Shape(*map(np.empty_like, own))
    constrain(Shape(*own), law.constants.owner, law.tuning.rho_limit, shape)
    extra = map(law.constrained, law.blocks[6 + len(own) :], free.extra)
    return Params(law, (*free.parts[:6], *shape, *extra))


class ShardLikelihood:
    """One shard's chain. Normal effects lie in `frames`, or in ones adapted to `like`."""

    def __init__(self, shard: Shard, like: Params, frames: Frames | None = None) -> None:
        self._shard, self._rule = shard, rule_of(like) if like.law.unit_effects else None
        self.frames = self._rule and (frames or adapted_frames(shard, like, self._rule))
        self._posterior: Floats | None = None
        # glibc hands freed memory back to the system, unless it has seen a block this large go.
        # Every evaluation would then fault in its arrays anew, at three times the cost.
        np.empty(_LARGE_BLOCK, np.uint8)

    def __call__(self, params: Params, weight: Floats) -> Derivatives:
        with np.errstate(all="ignore"):  # a trial step may go anywhere
            if self.frames and self._rule:
                mixture = Mixture.on(self._shard, params, self.frames, self._rule)
            else:
                mixture = Mixture(self._shard, params)
            found = mixture.derivatives(weight)
        self._posterior = found.posterior
        return found

    def given(self, y: Floats) -> "ShardLikelihood":
        """Return the likelihood of other responses, in the same frames."""
        other = copy(self)
        other._shard = self._shard._replace(data=self._shard.data._replace(y=y))
        return other

    def recentre(self, rule: Rule) -> Frames:
        """Lay the nodes of `rule` over the posteriors of the last call."""
        assert self.frames and self._rule and self._posterior is not None
        self.frames, self._rule = self.frames.refitted(self._rule, self._posterior)[0], rule
        return self.frames


class Likelihood:
    """Maps values like `like.free()` to the log-likelihood and its gradient.

    With normal effects, it takes off the barrier against narrow normals.
    """

    def __init__(self, each: Each, like: Params, weight: Floats, frames: Frames | None) -> None:
        self._each, self._point, self._weight = each, like.free(), weight
        self._free, self._slope = like.viewing(self._point), np.empty_like(self._point)
        self._on_free = like.viewing(self._slope)

        def prepare(shard: Shard) -> tuple[int, ShardLikelihood]:
            return shard.data.start, ShardLikelihood(shard, like, frames and frames.cut(shard))

        self._parts = dict(unsplit(each(prepare)))

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        self._point[:], self._slope[:], height = values, 0.0, 0.0
        params = constrained(self._free)

        def evaluate(shard: Shard) -> tuple[float, Floats]:
            weight = self._weight[shard.units]
            found = self._parts[shard.data.start](params, weight)
            return float(found.loglik @ weight), found.on_free

        for own, slope in unsplit(self._each(evaluate)):
            height += own
            self._slope += slope
        # The chain's slope is in the least angle that gives rho, and a step may pass that.
        self._on_free[RHO][:] *= np.sign(np.cos(self._free[RHO]))
        if params.law.unit_effects:
            barrier, slopes = narrowness(params)
            height -= barrier
            for block, slope in slopes.items():
                self._on_free[block][:] -= slope
        return height, self._slope.copy()

    def recentre(self, rule: Rule) -> Frames:
        """Lay the nodes of `rule` over the posteriors of the last call, and return their frames."""
        frames = zip(*(part.recentre(rule) for part in self._parts.values()), strict=True)
        return Frames(*(np.concatenate(each, axis=-1) for each in frames))


@contextmanager
def likelihood_of(
    problem: Problem, like: Params, weight: Floats, frames: Frames | None = None
) -> Iterator[Likelihood]:
    tuning = law_of(like).tuning
    n_terms = len(problem.data.y) * n_classes(like) * tuning.kernels * (1 + tuning.serial)
    with splitting(problem, n_classes(like), n_terms > _SLOW) as each:
        yield Likelihood(each, like, weight, frames)


def slopes_at(
    points: Floats, problem: Problem, like: Params, weight: Floats, frames: Frames | None
) -> Floats:
    """Return the gradient at each of `points`, of which each thread takes a share."""

    def slopes(share: Floats) -> Floats:
        with likelihood_of(problem, like, weight, frames) as likelihood:
            return np.array([likelihood(point)[1] for point in share])

    shares = np.array_split(points, min(THREADS.get(), -(-len(points) // _LEAST_SHARE)))
    with sharing(len(shares)) as run:  # a new context has one thread
        return np.concatenate(list(run(lambda share: Context().run(slopes, share), shares)))
