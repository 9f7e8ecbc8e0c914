"""Each cluster's own effects, and how much of the variance lies at each level."""

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.design.clusters import cluster_labels
from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.clusters import ClusterPosterior
from lqmix_pm.estimation.posterior.draws import evenly
from lqmix_pm.estimation.two_stage.objective import law_of
from lqmix_pm.model.arrays import Shard, effect_columns, unit_of
from lqmix_pm.model.extensions.cluster import CLUSTER_ROOT
from lqmix_pm.model.extensions.normal import ROOT
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.inference.intervals import SHARE, Quantities

from .unit_effects import effects_table

_MOST_UNITS = 2_000  # enough to average over the covariates


def cluster_effects(result: Estimate, level: float) -> pd.DataFrame:
    if not result.coding.spec.random_cluster:
        raise ValueError('The clusters have no effects. Fit with cluster= and random_cluster="~1".')
    panel = result.rows("predict its clusters' effects")

    def moments(_: Panel, params: Params) -> Floats:
        found = ClusterPosterior.of(panel, params, panel.sampling.weight)
        return np.array(found.effects()).mT

    terms = [column.label for column in result.coding.cluster_effects]
    return effects_table(result, moments, cluster_labels(panel), terms, level)


def variance_shares(result: Estimate, level: float) -> pd.DataFrame:
    spec, panel = result.coding.spec, result.rows("share out its variance")
    if result.layout.law.is_working or len(spec.formula) > 1:
        raise ValueError("Shares of the variance need flexible errors and one response.")
    rows = Shard.of_units(panel, evenly(len(panel.units), _MOST_UNITS))
    rows = rows.knowing(np.zeros(len(rows.data.y), bool))
    weight = panel.sampling.weight[rows.units][unit_of(rows.chains)]
    has = {
        "cluster": bool(spec.random_cluster),
        "unit": spec.G > 1 or bool(result.coding.effects),
        "state": spec.m > 1,
        "error": True,
    }

    def shares(params: Params) -> Floats:
        variances = (_variances(rows, params) @ weight)[list(has.values())]
        return variances / variances.sum()

    index = pd.Index([name for name in has if has[name]], name="level")
    return Quantities.of(result, *result.evaluate(shares), SHARE).table(index, level)


def _variances(rows: Shard, params: Params) -> Floats:
    """Return (level, observation), given the covariates."""
    mixture, law = Mixture(rows, params), law_of(params)
    chance, mu = mixture.forecast(), mixture.locations()
    pi = chance.sum(axis=1)
    by_component = np.sum(chance * mu, axis=1) / pi.clip(min=1e-300)
    unit = np.sum(pi * (by_component - np.sum(pi * by_component, axis=0)) ** 2, axis=0)
    cluster = np.zeros(len(unit))
    if law.unit_effects:
        unit += np.sum((params[ROOT] @ effect_columns(rows)) ** 2, axis=0)
    if rows.extras.cluster_effects is not None:
        cluster += np.sum((params[CLUSTER_ROOT] @ rows.extras.cluster_effects) ** 2, axis=0)
    inside = (mu - by_component[:, None]) ** 2, law.variances(rows, params)
    return np.array([cluster, unit, *(np.sum(chance * each, axis=(0, 1)) for each in inside)])
