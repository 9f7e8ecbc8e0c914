"""The default priors of flexible errors."""

import numpy as np
import pymc as pm

from lqmix_pm.bayes.priors.defaults import (
    USUAL_MOVES,
    WIDTH,
    Default,
    Table,
    Term,
    effect_sizes,
    half_normal,
    keyed,
    stacked,
    term_keys,
    written,
)
from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.standard.problem import bend_size
from lqmix_pm.model.blocks import Block
from lqmix_pm.model.extensions import normal
from lqmix_pm.model.extensions.cluster import CLUSTER_CORR, CLUSTER_SD
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.flexible import blocks as flexible
from lqmix_pm.model.laws.flexible.penalty import bend_sds
from lqmix_pm.model.layout import Layout
from lqmix_pm.model.rates import RATE

_STRETCH, _ONE_TAIL = 0.5, 0.3  # changes in the spread, for a standard deviation of all terms


def spread_table(panel: Panel, layout: Layout, law: Flexible, block: Block) -> Table:
    """The intercept follows from the slopes, so that they act around the covariates' means."""
    assert panel.errors is not None
    (places, base), terms, intercept = stacked(layout, block.name), [], 0
    copies, widths, held = np.eye(base.size), law.spread_widths, np.asarray(law.held(block))
    for j, column in enumerate(law.spread):
        if law.spread_term[j] < 0:
            intercept = j
        if held[j]:
            continue
        values = panel.errors.columns[j, panel.data.response == column.response]
        copies[places[..., intercept], places[..., j]] = -values.mean()
        size = _STRETCH if block == flexible.STRETCH else _ONE_TAIL / np.sqrt(len(widths))
        size /= np.sqrt(widths[law.spread_term[j]]) * max(values.std(), np.ptp(values) / 10, 1e-300)
        size *= law.smoothing.spread_size[j]
        size *= law.constants.guard_width[column.response] if block == flexible.SHIFT else 1.0
        terms.append(keyed(Term(term_keys(panel, column), [], 0.0, size, size / 5), [block.name]))
    return Table(terms, places[..., ~held], base, copies)


def with_smooths(table: Table, panel: Panel, law: Flexible) -> Table:
    """Give the smooths' bends the priors that their penalties stand for."""
    terms, sds = list(table.terms), bend_sds(law)
    for places in panel.coding.penalised:
        for j in places:
            sd = sds[j] / bend_size(panel, places)
            terms[j] = terms[j]._replace(sd=sd, step=min(sd, terms[j].step), whole_keys=[])
    return table._replace(terms=terms)


def shape_priors(panel: Panel, layout: Layout, law: Flexible) -> dict[str, Default]:
    """Return the priors of the kernels, the classes' spreads, rho and any normal effects."""
    coding = panel.coding
    scale = law.constants.guard_width.reshape(*[-1] * len(layout.by_response), 1)
    weights, limit = np.full(law.tuning.kernels, 3.0), law.tuning.rho_limit
    spreads = Default(pm.LogNormal.dist(0, 0.4), "LogNormal(0, 0.4), then centred")
    own = {
        flexible.WEIGHT: Default(pm.Dirichlet.dist(weights), "Dirichlet(3, ..., 3)"),
        flexible.MEAN: Default(
            pm.Normal.dist(0, 0.7 * scale),
            f"Normal(0, {written(0.7 * scale)}), then centred",
            scale / 5,
        ),
        # Its left tail is thin. Else a kernel can shrink onto a pile of like responses, which makes
        # a mode of its own.
        flexible.SD: Default(
            pm.InverseGamma.dist(3, 3 * scale), f"InverseGamma(3, {written(3 * scale)})"
        ),
        flexible.BY_COMPONENT: spreads,
        flexible.BY_STATE: spreads,
        flexible.RHO: Default(
            pm.Uniform.dist(-limit, limit), f"Uniform(-{limit:.3g}, {limit:.3g})"
        ),
        normal.CORR: Default(pm.Uniform.dist(-1, 1), "Uniform(-1, 1), above the diagonal"),
    }
    if coding.has_rates and "transition" not in coding.latent:
        usual = USUAL_MOVES / coding.usual_gap
        text = f"LogNormal(log {usual:.4g}, 1.5), off the diagonal"
        own[RATE] = Default(pm.LogNormal.dist(np.log(usual), 1.5), text)
    own[CLUSTER_CORR] = own[normal.CORR]
    for block, columns in ((normal.SD, coding.effects), (CLUSTER_SD, coding.cluster_effects)):
        if columns:
            own[block] = half_normal(2 * WIDTH * effect_sizes(panel, columns))
    return {block.name: each for block, each in own.items() if block.name in layout.dims}
