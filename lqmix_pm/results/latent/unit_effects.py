"""Each unit's own normal effects, with their uncertainty."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.specification import check_quantile
from lqmix_pm.data.table import beside
from lqmix_pm.estimation.clusters import ClusterPosterior
from lqmix_pm.estimation.parallel.shards import on_shards
from lqmix_pm.model.arrays import Arrays, Shard
from lqmix_pm.model.likelihood import Mixture, n_classes
from lqmix_pm.model.params import Params
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.inference.student import Student

_LEVEL, _DRAWS = 2, 40


def unit_effects(result: Estimate, level: float) -> pd.DataFrame:
    if not result.coding.effects:
        raise ValueError(
            "Only normal effects or a remainder give each unit its own. For this fit, call "
            "components() or viterbi()."
        )
    panel, in_zeta = result.rows("predict its units' effects"), _in_zeta(result.coding)
    keys, terms = (
        panel.units.to_frame(index=False),
        map(result.coding.name_of, result.coding.effects),
    )

    def moments(seen: Panel, params: Params) -> Floats:
        if panel.extras.cluster_effects is None:
            return _moments(seen, params, in_zeta)
        # What is unsure of the cluster's effect is unsure of the unit's distance from it too.
        found = ClusterPosterior.of(panel, params, panel.sampling.weight)
        offsets = map(found.offset, found.bound.posterior.points())
        each = np.array([_moments(panel.shifted(offset), params, in_zeta) for offset in offsets])
        return np.array([each[:, 0].mean(axis=0), each[:, 1].mean(axis=0) + each[:, 0].var(axis=0)])

    return effects_table(result, moments, keys, list(terms), level)


def effects_table(
    result: Estimate,
    moments: Callable[[Panel, Params], Floats],
    keys: pd.DataFrame,
    terms: list[str],
    level: float,
) -> pd.DataFrame:
    """`moments` gives the effects' posterior mean and variance: (2, term, row of `keys`)."""
    z = -ndtri((1 - check_quantile(level, "level")) / 2)
    mean, variance = at_estimate = moments(*result.world("predict effects"))
    margin = z * np.sqrt(variance)
    if result.has_draws:  # the parameters' own uncertainty moves the means
        draws = np.array([moments(*each) for each in result.each_world(_DRAWS)])
        mean, variance = result.centre(lambda: at_estimate, draws)
        between = np.mean((draws[:, 0] - mean) ** 2, axis=0)
        critical = Student.overall(result).critical(z)
        margin, variance = np.sqrt(z**2 * variance + critical**2 * between), variance + between
    mean, se, margin = (each.T.ravel() for each in (mean, np.sqrt(variance), margin))
    columns = {"term": np.tile(np.array(terms, object), len(keys)), "estimate": mean, "se": se}
    keys = keys.iloc[np.arange(len(keys)).repeat(len(terms))].reset_index(drop=True)
    return beside(keys, columns | {"lower": mean - margin, "upper": mean + margin})


def _in_zeta(coding: Coding) -> list[int]:
    """Return each normal effect's place among the components' columns, if there are components."""
    columns = coding.blocks[1]
    return [columns.index(column) for column in coding.effects] if columns else []


def _moments(arrays: Arrays, params: Params, in_zeta: list[int]) -> Floats:
    """Return the posterior mean and variance: (2, effect, unit)."""
    parts = on_shards(
        partial(_shard_moments, params, in_zeta), arrays, n_classes(params, _LEVEL), 1
    )
    return np.concatenate(parts, axis=-1)


def _shard_moments(params: Params, in_zeta: list[int], shard: Shard) -> Floats:
    mixture = Mixture.of(shard, params, _LEVEL)
    assert mixture.nodes is not None
    weight, effects = mixture.by_unit(mixture.e_step().smoothed), mixture.nodes.effects()
    if in_zeta:  # a unit's effect is its component's distance from the average, and its remainder
        zeta, pi = params.zeta[:, in_zeta], params.latent(shard.patterns).pi[:, 0]
        average = (pi @ zeta)[shard.chains.membership_pattern].T
        effects += zeta[mixture.component].T[..., None] - average[:, None]
    mean = np.sum(weight * effects, axis=1)
    return np.array([mean, np.sum(weight * (effects - mean[:, None]) ** 2, axis=1)])
