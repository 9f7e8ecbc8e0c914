"""Starts for components with a remainder: groups of units that are alike under a simpler fit."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import vq

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.arrays import effect_columns
from lqmix_pm.model.extensions.normal import ROOT
from lqmix_pm.model.laws.flexible.blocks import BY_COMPONENT
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params

from .objective import law_of
from .settling import under


@dataclass(frozen=True)
class Groupings:
    """Units differ in their effects, and in the size of their errors."""

    G: int
    single: Params  # the fit with one normal effect
    effects: Floats  # (unit, effect) posterior means
    log_size: Floats  # (unit,)
    to_zeta: Floats  # (effect, time-constant column)

    @classmethod
    def of(cls, problem: Problem, single: Params) -> "Groupings":
        mixture, data = Mixture.of(problem, single), problem.data
        assert mixture.nodes is not None
        weight = mixture.e_step().smoothed
        effects = np.sum(mixture.nodes.effects() * mixture.by_unit(weight), axis=1).T
        sizes = np.sum(weight * single.law.sizes(problem, single, mixture.residuals()), axis=(0, 1))
        # Three rows of the usual size keep a short series from looking extreme.
        size = (np.bincount(problem.unit, sizes) + 3 * sizes.mean()) / (
            np.bincount(problem.unit) + 3
        )
        columns = data.design[data.n_fixed : data.n_fixed + data.n_tc]
        to_zeta = np.linalg.lstsq(columns.T, effect_columns(problem).T, rcond=None)[0].T
        return cls(problem.G, single, effects, np.log(size + 1e-9), to_zeta)

    def first(self) -> list[Params]:
        """Return groups of equal size by each feature, and clusters by all of them."""
        features = self._features()
        ranks = (np.argsort(np.argsort(each)) * self.G // len(each) for each in features.T)
        groups = [*ranks]
        centres = np.array([features[groups[0] == g].mean(axis=0) for g in range(self.G)])
        return [self._start(each) for each in (*groups, _clusters(features, centres))]

    def random(self, like: Params, rng: np.random.Generator) -> Params:
        """Return clusters from random centres, with a random weight on each feature."""
        features = self._features()
        features = features * np.exp(rng.normal(size=features.shape[1]))
        chance = np.sum(features**2, axis=1) + 1e-9  # far-off units often make a component
        centres = rng.choice(features, self.G, replace=False, p=chance / chance.sum())
        return under(
            law_of(like), self._start(_clusters(features, centres, int(rng.integers(3)) ** 3))
        )

    def _features(self) -> Floats:
        features = np.column_stack([self.effects, self.log_size])
        return (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-9)

    def _start(self, group: Ints) -> Params:
        member = (group == np.arange(self.G)[:, None]) + 1e-9
        shares = member / member.sum(axis=1, keepdims=True)
        means, spread = shares @ self.effects, np.exp(shares @ self.log_size - self.log_size.mean())
        left = np.std(self.effects - means[group], axis=0) / (np.std(self.effects, axis=0) + 1e-9)
        start = self.single.take([0] * self.G, range(len(self.single.alpha)))
        start.zeta[:] += means @ self.to_zeta
        start.logits.membership[0, :, 0] = np.log(member.mean(axis=1) + 0.01)
        spread = np.where(start.law.held(BY_COMPONENT), 1.0, spread)
        return start.replaced({ROOT: start[ROOT] * left.clip(0.3, 1), BY_COMPONENT: spread})


def _clusters(features: Floats, centres: Floats, steps: int = 8) -> Ints:
    """Return each unit's nearest centre, after so many steps of k-means."""
    group = vq(features, centres)[0]
    for _ in range(steps):
        for g in np.unique(group):
            centres[g] = features[group == g].mean(axis=0)
        group = vq(features, centres)[0]
    return group
