"""Stage 1's log-likelihood and its gradient, as a function of the free values."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...data.arrays import Floats
from ...kernels.flexible.objective import loglik_and_gradient
from ...kernels.flexible.shape import Shape, constrain
from ...model.arrays import Shard
from ...model.flexible import Flexible
from ...model.flexible.gradient import add_gradient, views_of
from ...model.flexible.penalty import add_narrowness
from ...model.likelihood import Mixture, adapted_frames, n_classes, rule_of
from ...model.normal import Rule
from ...model.params import Params
from ..problem import Problem
from ..shards import Each, splitting, unsplit


def law_of(params: Params) -> Flexible:
    assert isinstance(params.law, Flexible)
    return params.law


def constrained(free: Params) -> Params:
    shape = Shape(*map(np.empty_like, free.own))
    constrain(Shape(*free.own), law_of(free).constants.owner, shape)
    return Params(free.law, (*free.parts[:6], *shape, *free.extra))


class _Plain:
    """One shard's arguments for the compiled objective, which reads `point`."""

    def __init__(self, shard: Shard, like: Params, point: Floats, weight: Floats) -> None:
        self.gradient, shape = np.empty_like(point), Shape(*map(np.empty_like, like.own))
        self._arguments = (
            *shard[:4], weight, law_of(like).constants, views_of(like, point), shape,
            views_of(like, self.gradient),
        )  # fmt: skip

    def evaluate(self) -> tuple[Floats, Floats]:
        self.gradient.fill(0.0)
        return loglik_and_gradient(*self._arguments)  # type: ignore[arg-type]


class _Extended:
    """The same for a model with normal effects, intervals or drop-out."""

    def __init__(self, shard: Shard, like: Params, point: Floats, weight: Floats) -> None:
        self._shard, self._weight, self._free = shard, weight, like.viewing(point)
        self.gradient = np.empty_like(point)
        self._targets = like.viewing(self.gradient), views_of(like, self.gradient)
        self._rule = like.law.unit_effects and rule_of(like)
        self._frames = self._rule and adapted_frames(shard, like, self._rule)

    def evaluate(self) -> tuple[Floats, Floats]:
        self.gradient.fill(0.0)
        mixture = Mixture(self._shard, constrained(self._free))
        if self._frames and self._rule:
            mixture = Mixture.on(self._shard, mixture.params, self._frames, self._rule)
        self._last = add_gradient(mixture, self._weight, *self._targets)
        return self._last.loglik, self._last.on_mu

    def recentre(self, rule: Rule) -> None:
        assert self._frames and self._rule
        self._frames, self._rule = self._frames.refitted(self._rule, self._last.posterior)[0], rule


def part_for(shard: Shard, like: Params, point: Floats, weight: Floats) -> _Plain | _Extended:
    """Return what evaluates a shard at whatever `point` and `weight` hold by then."""
    is_plain = not like.law.extensions and shard.extras.reach is None
    return (_Plain if is_plain else _Extended)(shard, like, point, weight)


class Likelihood:
    """Maps values like `like.free()` to the log-likelihood and its gradient.

    With normal effects, it takes off the barrier against narrow kernels.
    """

    def __init__(self, each: Each, like: Params, weight: Floats) -> None:
        self._each, self._point = each, like.free()
        self._free = like.viewing(self._point)
        self._places = like.viewing(np.arange(len(self._point), dtype=np.float64))
        self._weight = weight
        self._parts: dict[int, _Plain | _Extended] = {}

        def prepare(shard: Shard) -> None:
            self._parts[shard.data.start] = part_for(shard, like, self._point, weight[shard.units])

        each(prepare)

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        self._point[:] = values
        heights, slopes = zip(*unsplit(self._each(self._evaluate)), strict=True)
        height, slope = sum(heights), sum(slopes[1:], slopes[0].copy())
        if self._free.law.unit_effects:
            height -= add_narrowness(self._free, self._places, slope)
        return height, slope

    def recentre(self, rule: Rule) -> None:
        """Lay the nodes of `rule` over the posteriors of the last call."""
        for part in self._parts.values():
            assert isinstance(part, _Extended)
            part.recentre(rule)

    def _evaluate(self, shard: Shard) -> tuple[float, Floats]:
        part = self._parts[shard.data.start]
        return float(part.evaluate()[0] @ self._weight[shard.units]), part.gradient


@contextmanager
def likelihood_of(problem: Problem, like: Params, weight: Floats) -> Iterator[Likelihood]:
    with splitting(problem, 2 * law_of(like).tuning.kernels * n_classes(like)) as each:
        yield Likelihood(each, like, weight)
