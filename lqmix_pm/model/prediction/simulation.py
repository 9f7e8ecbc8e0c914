"""Random classes and responses: for new units, or for units whose responses are known."""

from typing import NamedTuple, TypeVar

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats, Ints, Latent
from lqmix_pm.data.panel import Panel
from lqmix_pm.kernels.hmm.decoding import draw_classes
from lqmix_pm.kernels.hmm.links import link_matrices
from lqmix_pm.model.arrays import Arrays, Shard, effect_columns, unit_of
from lqmix_pm.model.extensions.cluster import CLUSTER_ROOT
from lqmix_pm.model.extensions.normal import ROOT
from lqmix_pm.model.likelihood import Mixture, gaps_of, locations
from lqmix_pm.model.params import Params

Whole = TypeVar("Whole", Panel, Shard)


class Classes(NamedTuple):
    """The last axis of each is the observation."""

    component: Ints
    state: Ints
    effects: Floats  # (effect, ...), with no rows unless they are normal

    def locations(self, arrays: Arrays, params: Params) -> Floats:
        mu = locations(arrays.data, params)[self.component, self.state, np.arange(len(self.state))]
        return mu + np.sum(effect_columns(arrays) * self.effects, 0) if len(self.effects) else mu


def draw_paths(chains: Chains, latent: Latent, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Return a random component and state for each observation."""
    links = link_matrices(chains, latent.gamma)
    return draw_classes(chains, latent, links, rng.random((3, len(chains.link))))


def new_classes(arrays: Arrays, params: Params, rng: np.random.Generator) -> Classes:
    chains, latent = arrays.chains, params.latent(arrays.patterns)
    if gaps := gaps_of(arrays, params, latent):
        chains, latent = gaps.chains, gaps.latent
    component, state = draw_paths(chains, latent, rng)
    if params.law.unit_effects is None:
        return Classes(component, state, np.zeros((0, len(state))))
    factors = rng.normal(size=(len(params[ROOT]), len(arrays.chains.first) - 1))
    return Classes(component, state, (params[ROOT].T @ factors)[:, unit_of(arrays.chains)])


def likely_classes(arrays: Arrays, params: Params, rng: np.random.Generator) -> Classes:
    """Draw each unit's component or effects, and then its path backwards, given its responses."""
    mixture, first, unit = Mixture.of(arrays, params), arrays.chains.first, unit_of(arrays.chains)
    filtered, links, place = mixture.filtered(by_pair=True), mixture.links(), np.arange(len(unit))
    component = _pick(filtered[:, :, first[1:] - 1].sum(axis=1).T, rng)[unit]
    chances, state = filtered[component, :, place], np.zeros(len(unit), np.int64)
    for back in range(np.diff(first).max() if len(params.alpha) > 1 else 0):
        at = (first[1:] - 1 - back)[np.diff(first) > back]
        onward = links[mixture.chains.link[at + 1], :, state[at + 1]] if back else 1.0
        state[at] = _pick(chances[at] * onward, rng)
    state %= len(params.alpha)  # the present one, of a pair
    if mixture.nodes is None:
        return Classes(component, state, np.zeros((0, len(state))))
    return Classes(mixture.component[component], state, mixture.nodes.effects()[:, component, unit])


def _pick(chances: Floats, rng: np.random.Generator) -> Ints:
    upto = np.cumsum(chances, axis=1)
    return np.sum(upto[:, :-1] < rng.random((len(upto), 1)) * upto[:, -1:], axis=1)


def draw_responses(
    arrays: Arrays, params: Params, rng: np.random.Generator, classes: Classes | None = None
) -> tuple[Floats, Classes]:
    """Return a random response for each observation, and its classes, which may be given."""
    classes = classes or new_classes(arrays, params, rng)
    errors = params.law.draw(arrays, params, classes.component, classes.state, rng)
    columns, cluster = arrays.extras.cluster_effects, arrays.extras.cluster
    if columns is not None and cluster is not None:
        effects = rng.normal(size=(cluster.max() + 1, len(columns))) @ params[CLUSTER_ROOT]
        errors += np.einsum("ik,ki->i", effects[cluster], columns)
    return classes.locations(arrays, params) + errors, classes


def filled(arrays: Whole, params: Params, rng: np.random.Generator) -> Whole:
    """Return the arrays with each interval replaced by a draw of the response within it."""
    interval, y = arrays.extras.interval, arrays.data.y.copy()
    if interval is None:
        return arrays
    classes, at = likely_classes(arrays, params, rng), np.flatnonzero(interval[0] < interval[1])
    mu, rows = classes.locations(arrays, params)[at], (classes.component[at], classes.state[at], at)
    ends, each = y[at] - mu + interval[:, at], np.arange(len(at))
    y[at] = mu + params.law.inside(arrays, params, rows, ends, each, rng.random(len(at)))
    return arrays.exact(y)
