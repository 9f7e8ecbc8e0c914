"""Stage 1's log-likelihood and its gradient, as a function of the free values."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import Context
from typing import Any

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.parallel.shards import THREADS, Each, sharing, splitting, unsplit
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.kernels.flexible.barrier import add_narrowness
from lqmix_pm.kernels.flexible.extensions import Effects, Leaving, Odds
from lqmix_pm.kernels.flexible.objective import Views, loglik_and_gradient
from lqmix_pm.kernels.flexible.shape import Shape, constrain
from lqmix_pm.model.arrays import Shard
from lqmix_pm.model.extensions.dropout.parameters import Dropout
from lqmix_pm.model.extensions.normal import ROOT, Frames, Rule
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.flexible.blocks import SD, WEIGHT
from lqmix_pm.model.likelihood import adapted_frames, n_classes, rule_of
from lqmix_pm.model.params import Params

_DEAR = 150_000  # terms of the density, which take long enough to be worth a second thread
_LEAST_SHARE = 8  # gradients, which repay a thread for laying out its own arrays


def law_of(params: Params) -> Flexible:
    assert isinstance(params.law, Flexible)
    return params.law


def constrained(free: Params) -> Params:
    shape = Shape(*map(np.empty_like, free.own))
    constrain(Shape(*free.own), law_of(free).constants.owner, shape)
    return Params(free.law, (*free.parts[:6], *shape, *free.extra))


def views_of(like: Params, vector: Floats) -> Views:
    views = like.viewing(vector)
    n_coef = views.beta.size + views.zeta.size + views.alpha.size
    return Views(vector[:n_coef], views.logits, Shape(*views.own))


class Part:
    """One shard's arguments for the compiled objective. It reads what `point` and `weight` hold.

    Normal effects are integrated in the given `frames`, or in ones adapted to `like`.
    """

    def __init__(
        self,
        shard: Shard,
        like: Params,
        point: Floats,
        weight: Floats,
        frames: Frames | None = None,
    ) -> None:
        self.gradient, self._shard = np.empty_like(point), shard
        self._views = like.viewing(point), like.viewing(self.gradient)
        self._common = (
            *shard[:4], weight, law_of(like).constants, views_of(like, point),
            Shape(*map(np.empty_like, like.own)), views_of(like, self.gradient),
        )  # fmt: skip
        self._effects: Effects | None = None
        self._leaving: Leaving | None = None
        if like.law.unit_effects:
            self._lay(frames or adapted_frames(shard, like, rule_of(like)), rule_of(like))
        if like.law.dropout and (fate := shard.extras.fate) is not None:
            assert shard.extras.hazard is not None
            odds = (Odds(*(each[block] for block in Dropout.blocks)) for each in self._views)
            self._leaving = Leaving(shard.extras.hazard, fate, *odds)

    @property
    def arguments(self) -> tuple[Any, ...]:
        return (*self._common, self._effects, self._shard.extras.reach, self._leaving)

    def evaluate(self) -> tuple[Floats, Floats]:
        self.gradient.fill(0.0)
        return loglik_and_gradient(*self.arguments)

    def recentre(self, rule: Rule) -> None:
        assert self._effects is not None
        self._lay(self.frames.refitted(self._rule, self._effects.posterior)[0], rule)

    def _lay(self, frames: Frames, rule: Rule) -> None:
        assert self._shard.extras.effects is not None
        self.frames, self._rule = frames, rule
        posterior = np.empty((len(rule.points), frames.affine.shape[-1]))
        roots = (each[ROOT] for each in self._views)
        self._effects = Effects._make(
            [self._shard.extras.effects, *frames, *rule, *roots, posterior]
        )


class Likelihood:
    """Maps values like `like.free()` to the log-likelihood and its gradient.

    With normal effects, it takes off the barrier against narrow kernels.
    """

    def __init__(self, each: Each, like: Params, weight: Floats, frames: Frames | None) -> None:
        self._each, self._point, self._weight = each, like.free(), weight
        self._free, self._slope = like.viewing(self._point), np.empty_like(self._point)
        self._on_free = like.viewing(self._slope)

        def prepare(shard: Shard) -> tuple[int, Part]:
            own = frames and frames.cut(shard)
            return shard.data.start, Part(shard, like, self._point, weight[shard.units], own)

        self._parts = dict(unsplit(each(prepare)))

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        self._point[:], self._slope[:], height = values, 0.0, 0.0
        for own, slope in unsplit(self._each(self._evaluate)):
            height += own
            self._slope += slope
        if self._free.law.unit_effects:
            height -= add_narrowness(
                *(p[b] for p in (self._free, self._on_free) for b in (WEIGHT, SD))
            )
        return height, self._slope.copy()

    def recentre(self, rule: Rule) -> Frames:
        """Lay the nodes of `rule` over the posteriors of the last call, and return their frames."""
        for part in self._parts.values():
            part.recentre(rule)
        frames = zip(*(part.frames for part in self._parts.values()), strict=True)
        return Frames(*(np.concatenate(each, axis=-1) for each in frames))

    def _evaluate(self, shard: Shard) -> tuple[float, Floats]:
        part = self._parts[shard.data.start]
        return float(part.evaluate()[0] @ self._weight[shard.units]), part.gradient


@contextmanager
def likelihood_of(
    problem: Problem, like: Params, weight: Floats, frames: Frames | None = None
) -> Iterator[Likelihood]:
    tuning = law_of(like).tuning
    n_terms = len(problem.data.y) * n_classes(like) * tuning.kernels * (1 + tuning.serial)
    with splitting(problem, n_classes(like), n_terms > _DEAR) as each:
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
