"""Default priors. They are weak, and follow the data's scale."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Column
from lqmix_pm.data.panel import Panel
from lqmix_pm.model.blocks import COEFFICIENTS, PROBABILITIES, Block
from lqmix_pm.model.extensions import normal
from lqmix_pm.model.extensions.dropout import DROPOUT
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.flexible import blocks as flexible
from lqmix_pm.model.layout import PARTNER, Layout

from .simplex import FlatDirichlet

_WIDTH = 2.5  # of a coefficient's prior, in standard deviations of the response for one of its term
_ODDS_WIDTH = 1.5
_STRETCH, _ONE_TAIL = 0.5, 0.3  # changes in the spread, for a standard deviation of all terms


class Term(NamedTuple):
    """One column of a table of coefficients."""

    keys: list[str]  # that a user's prior on it alone may have, the most specific first
    whole_keys: list[str]  # and one on its whole variable
    mean: float
    sd: float
    step: float  # about a standard error


class Table(NamedTuple):
    terms: list[Term]
    places: Ints  # (*classes, term) flat positions in the variable
    base: Floats  # the variable's other entries
    copies: Floats | None = None  # as in `Plan`


class Default(NamedTuple):
    """The prior of a variable that is not made of terms."""

    prior: TensorVariable
    text: str
    step: Floats | None = None


def default_tables(panel: Panel, layout: Layout) -> dict[str, Table]:
    """Return each variable of coefficients, with its default normal priors."""
    tables, by_column = {}, _location_terms(panel, layout)
    for block, effect, columns in zip(
        layout.law.location_blocks, COEFFICIENTS, panel.coding.blocks, strict=True
    ):
        names = list(dict.fromkeys([block.name, effect.name]))
        terms = [_keyed(by_column[column], names, alone=True) for column in columns]
        for in_zeta, _ in panel.coding.shared if effect.name == "zeta" else ():
            terms[in_zeta] = terms[in_zeta]._replace(mean=0.0)
        if terms:
            tables[block.name] = Table(terms, *_stacked(layout, block.name))
    for name, encoder in panel.coding.latent.items():
        keys = [
            [label, str(encoder.terms[term])]
            for label, term in zip(encoder.labels, encoder.term_of, strict=True)
        ]
        terms = _odds_terms(name, keys, getattr(panel.patterns, name))
        # The reference class, whose logits are zero, is the first; for a move, it is staying.
        base = np.zeros(layout.shape(name))
        free = ~np.eye(len(base), dtype=bool) if name == "transition" else np.s_[1:]
        tables[name] = Table(terms, np.arange(base.size).reshape(base.shape)[free], base)
    if layout.coding.dropout:
        tables[DROPOUT.name] = _leaving(panel, layout)
    if isinstance(layout.law, Flexible):
        blocks = (flexible.STRETCH, flexible.TILT, flexible.SHIFT)
        tables |= {
            b.name: _spread(panel, layout, layout.law, b) for b in blocks if b.name in layout.dims
        }
    return tables


def _location_terms(panel: Panel, layout: Layout) -> dict[Column, Term]:
    coding, data, root, terms = panel.coding, panel.data, np.sqrt(len(panel.units)), {}
    for k, encoder in enumerate(coding.covariates):
        y = data.y[mine := data.response == k]
        centre = y.mean() if layout.law.derived_blocks else np.quantile(y, data.qtl[k])
        # Without an intercept, the slopes must also carry the response's level.
        reach = y.std() if "Intercept" in encoder.labels else np.hypot(y.std(), centre)
        sd, size = _widths(data.design[np.ix_(coding.places(k), mine)].T)
        for j, label in enumerate(encoder.labels):
            column, mean = Column(k, j, label), centre if label == "Intercept" else 0.0
            step = y.std() / size[j] / root
            terms[column] = Term(_names(panel, column), [], mean, _WIDTH * reach * sd[j], step)
    return terms


def _names(panel: Panel, column: Column) -> list[str]:
    encoder, responses = panel.coding.covariates[column.response], panel.coding.responses
    names = [column.label, str(encoder.terms[encoder.term_of[column.position]])]
    return [f"{responses[column.response]}, {name}" for name in names if len(responses) > 1] + names


def _keyed(term: Term, variables: list[str], alone: bool = False) -> Term:
    keys = [f"{variable}[{key}]" for variable in variables for key in term.keys]
    return term._replace(keys=keys + term.keys * alone, whole_keys=variables)


def _stacked(layout: Layout, name: str) -> tuple[Ints, Floats]:
    """Return the place of each (*classes, column) in a variable, and that with NaN elsewhere."""
    base = np.full(layout.shape(name), np.nan)
    places = np.arange(base.size).reshape(base.shape)
    if layout.by_response:
        places = np.moveaxis(places, 0, -2)[(..., *layout.places(name))]
    base.flat[places] = 0.0
    return places, base


def _odds_terms(name: str, keys: Sequence[list[str]], design: Floats) -> list[Term]:
    pairs = zip(keys, *_widths(design), strict=True)
    return [
        _keyed(Term(own, [], 0.0, _ODDS_WIDTH * sd, 0.3 / size), [name]) for own, sd, size in pairs
    ]


def _leaving(panel: Panel, layout: Layout) -> Table:
    (effects, _, hazard, fate), spec = panel.extras, panel.spec
    assert hazard is not None and fate is not None
    keys = [[str(label)] for label in layout.coords["dropout_term"]]
    # The latent terms stand between the intercept and those that are seen.
    sizes = np.r_[
        np.full(spec.G + spec.m - 2, 0.5), [] if effects is None else _effect_sizes(panel)
    ]
    seen = _odds_terms(DROPOUT.name, [keys[0], *keys[1 + len(sizes) :]], hazard[:, fate != 0].T)
    latent = [
        _keyed(Term(own, [], 0.0, _ODDS_WIDTH / size, 0.3 / size), [DROPOUT.name])
        for own, size in zip(keys[1:], sizes, strict=False)
    ]
    terms = [seen[0]._replace(mean=-2.0, sd=2 * seen[0].sd), *latent, *seen[1:]]
    return Table(terms, np.arange(len(terms)), np.zeros(len(terms)))


def _effect_sizes(panel: Panel) -> Floats:
    """Return, for each normal effect, the sd at which it would make half of its response's."""
    assert panel.extras.effects is not None
    return np.array([
        panel.data.y[own].std() / 2 / np.sqrt(np.mean(z[own] ** 2))
        for column, z in zip(panel.coding.effects, panel.extras.effects, strict=True)
        for own in [panel.data.response == column.response]
    ])  # fmt: skip


def _spread(panel: Panel, layout: Layout, law: Flexible, block: Block) -> Table:
    """The intercept follows from the slopes, so that they act around the covariates' means."""
    assert panel.errors is not None
    (places, base), terms, intercept = _stacked(layout, block.name), [], 0
    copies, widths = np.eye(base.size), np.bincount(law.spread_term[law.spread_term >= 0])
    for j, column in enumerate(law.spread):
        if law.spread_term[j] < 0:
            intercept = j
            continue
        values = panel.errors.columns[j, panel.data.response == column.response]
        copies[places[..., intercept], places[..., j]] = -values.mean()
        size = _STRETCH if block == flexible.STRETCH else _ONE_TAIL / np.sqrt(len(widths))
        size /= np.sqrt(widths[law.spread_term[j]]) * max(values.std(), np.ptp(values) / 10, 1e-300)
        size *= law.constants.lengths[column.response, 1] if block == flexible.SHIFT else 1.0
        terms.append(_keyed(Term(_names(panel, column), [], 0.0, size, size / 5), [block.name]))
    return Table(terms, places[..., law.spread_term >= 0], base, copies)


def _widths(design: Floats) -> tuple[Floats, Floats]:
    """Return each column's coefficient for a unit effect, and its root mean square."""
    mean, sd = design.mean(axis=0), design.std(axis=0)
    varies = sd > 1e-12 * np.abs(mean)
    # The intercept must be free to offset every slope at its covariate's mean.
    offset = np.sqrt(1 + np.sum((mean[varies] / sd[varies]) ** 2))
    return np.where(varies, 1, offset) / np.where(varies, sd, np.abs(mean)), np.hypot(mean, sd)


def default_wholes(panel: Panel, layout: Layout) -> dict[str, Default]:
    """Return the default priors of the variables that are not made of terms."""
    defaults = {
        name: Default(FlatDirichlet.dist(np.ones(layout.shape(name))), "Dirichlet(1, ..., 1)")
        for name in (block.name for block in PROBABILITIES)
        if name in layout.dims and PARTNER[name] not in layout.dims
    }
    if not isinstance(law := layout.law, Flexible):
        spread = [panel.data.y[panel.data.response == k].std() for k in range(len(panel.data.qtl))]
        for block in law.own_blocks:  # scales, one for each response
            defaults[block.name] = _half_normal(np.reshape(spread, layout.shape(block.name)))
        return defaults

    scale = law.constants.lengths[:, 1].reshape(*[-1] * len(layout.by_response), 1)
    weights = np.full(law.tuning.kernels, 3.0)
    spreads = Default(pm.LogNormal.dist(0, 0.4), "LogNormal(0, 0.4), then centred")
    own = {
        flexible.WEIGHT: Default(pm.Dirichlet.dist(weights), "Dirichlet(3, ..., 3)"),
        flexible.MEAN: Default(
            pm.Normal.dist(0, 0.7 * scale),
            f"Normal(0, {_text(0.7 * scale)}), then centred",
            scale / 5,
        ),
        flexible.SD: Default(
            pm.LogNormal.dist(np.log(scale), 0.6), f"LogNormal(log {_text(scale)}, 0.6)"
        ),
        flexible.BY_COMPONENT: spreads,
        flexible.BY_STATE: spreads,
        flexible.RHO: Default(pm.Uniform.dist(-1, 1), "Uniform(-1, 1)"),
        normal.CORR: Default(pm.Uniform.dist(-1, 1), "Uniform(-1, 1), above the diagonal"),
    }
    if law.unit_effects:
        own[normal.SD] = _half_normal(2 * _WIDTH * _effect_sizes(panel))
    return defaults | {block.name: each for block, each in own.items() if block.name in layout.dims}


def _half_normal(scale: Floats) -> Default:
    return Default(pm.HalfNormal.dist(scale), f"HalfNormal({_text(scale)})")


def _text(values: Floats) -> str:
    return ", ".join(f"{value:.4g}" for value in np.ravel(values))
