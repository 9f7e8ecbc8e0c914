"""Stage 1's log-likelihood and its gradient, as a function of the free values."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import Context

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.clusters import gathered, rough_posterior
from lqmix_pm.estimation.parallel.shards import THREADS, Each, sharing, splitting, unsplit
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.kernels.flexible.shape import Shape, constrain
from lqmix_pm.model.arrays import Shard
from lqmix_pm.model.extensions.cluster import CLUSTER_ROOT
from lqmix_pm.model.extensions.cluster.posterior import Clusters, Found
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


def at_a_quantile(params: Params, coef: Floats, loss: Floats) -> Params:
    """Return stage 1's values with these effects and this mean check loss, in place of any."""
    core = params.core
    return Params(params.law, (*core.parts, *core.with_coef(coef).parts[:3], loss))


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

    def __call__(self, params: Params, weight: Floats, y: Floats | None = None) -> Derivatives:
        """`y` holds other responses for the whole panel, which are read in the same frames."""
        shard = self._shard if y is None else self._shard.given(y)
        with np.errstate(all="ignore"):  # a trial step may go anywhere
            if self.frames and self._rule:
                mixture = Mixture.on(shard, params, self.frames, self._rule)
            else:
                mixture = Mixture(shard, params)
            found = mixture.derivatives(weight)
        self._posterior = found.posterior
        return found

    def recentre(self, rule: Rule) -> Frames:
        """Lay the nodes of `rule` over the posteriors of the last call."""
        assert self.frames and self._rule and self._posterior is not None
        self.frames, self._rule = self.frames.refitted(self._rule, self._posterior)[0], rule
        return self.frames


class Likelihood:
    """Maps values like `like.free()` to the log-likelihood and its gradient.

    With normal effects, it takes off the barrier against narrow normals. With clusters' effects, it
    is their lower bound.
    """

    def __init__(
        self, problem: Problem, each: Each, like: Params, weight: Floats, frames: Frames | None
    ) -> None:
        self._each, self._point, self._weight = each, like.free(), weight
        self._free, self._slope = like.viewing(self._point), np.empty_like(self._point)
        self._on_free, self._y = like.viewing(self._slope), problem.data.y
        self._clusters, near = None, self._y
        if like.law.cluster_effects:
            self._clusters = Clusters.of(problem, weight)
            self._posterior = rough_posterior(problem, like, self._clusters)
            near, frames = (
                near - self._clusters.offset(self._posterior.mean @ like[CLUSTER_ROOT]),
                None,
            )

        def prepare(shard: Shard) -> tuple[int, ShardLikelihood]:
            own = ShardLikelihood(shard.given(near), like, frames and frames.cut(shard))
            return shard.data.start, own

        self._parts = dict(unsplit(each(prepare)))

    def _derivatives(self, params: Params, y: Floats | None = None) -> list[Derivatives]:
        def evaluate(shard: Shard) -> Derivatives:
            return self._parts[shard.data.start](params, self._weight[shard.units], y)

        return unsplit(self._each(evaluate))

    def _of_units(self, params: Params) -> float:
        found = self._derivatives(params)
        self._slope[:] = np.sum([each.on_free for each in found], axis=0)
        return float(np.concatenate([each.loglik for each in found]) @ self._weight)

    def _of_clusters(self, params: Params, clusters: Clusters) -> float:
        def likelihood(offset: Floats) -> Found:
            return gathered(self._derivatives(params, self._y - offset), self._weight)

        bound = clusters.bound(likelihood, params[CLUSTER_ROOT], self._posterior)
        self._slope[:] = bound.on_free
        self._on_free[CLUSTER_ROOT][:] = bound.on_root
        if np.isfinite(bound.height):  # the next call begins there
            self._posterior = bound.posterior
        return bound.height

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        self._point[:] = values
        params, clusters = constrained(self._free), self._clusters
        height = self._of_clusters(params, clusters) if clusters else self._of_units(params)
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
        yield Likelihood(problem, each, like, weight, frames)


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
