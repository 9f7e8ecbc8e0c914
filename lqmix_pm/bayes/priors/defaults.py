"""Default priors. They are weak, and follow the data's scale."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Column
from lqmix_pm.data.panel import Panel
from lqmix_pm.model.blocks import COEFFICIENTS, PROBABILITIES
from lqmix_pm.model.extensions.dropout import DROPOUT
from lqmix_pm.model.extensions.dropout.hazard import BASELINE, HAZARD
from lqmix_pm.model.extensions.dropout.leaving import latent_terms, observed_terms
from lqmix_pm.model.layout import PARTNER, Layout

from .simplex import FlatDirichlet

WIDTH = 2.5  # of a coefficient's prior, in standard deviations of the response for one of its term
_ODDS_WIDTH = 1.5
USUAL_MOVES = 0.3  # to one other state in a usual gap, before the data speak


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
    shared: NDArray[np.bool_] | None = None  # the entries that are centred over the components


class Default(NamedTuple):
    """The prior of a variable that is not made of terms."""

    prior: TensorVariable
    text: str
    step: Floats | None = None


def common_tables(panel: Panel, layout: Layout, centres: Sequence[float]) -> dict[str, Table]:
    """Return the coefficients that every law has. `centres` has each response's usual location."""
    tables, by_column = {}, _location_terms(panel, centres)
    for block, effect, columns in zip(
        layout.law.location_blocks, COEFFICIENTS, panel.coding.blocks, strict=True
    ):
        names = list(dict.fromkeys([block.name, effect.name]))
        terms = [keyed(by_column[column], names, alone=True) for column in columns]
        for in_zeta, _ in panel.coding.shared if effect.name == "zeta" else ():
            terms[in_zeta] = terms[in_zeta]._replace(mean=0.0)
        if terms:
            table = Table(terms, *stacked(layout, block.name))
            is_centred = effect.name == "zeta" and panel.coding.shared
            tables[block.name] = _with_shared(table, layout) if is_centred else table
    for name, encoder in panel.coding.latent.items():
        keys = [
            [label, str(encoder.terms[term])]
            for label, term in zip(encoder.labels, encoder.term_of, strict=True)
        ]
        terms = _odds_terms(name, keys, getattr(panel.patterns, name))
        if name == "transition" and panel.coding.has_rates:
            terms[0] = terms[0]._replace(mean=np.log(USUAL_MOVES / panel.coding.usual_gap))
        # The reference class, whose logits are zero, is the first; for a move, it is staying.
        base = np.zeros(layout.shape(name))
        free = ~np.eye(len(base), dtype=bool) if name == "transition" else np.s_[1:]
        tables[name] = Table(terms, np.arange(base.size).reshape(base.shape)[free], base)
    if layout.coding.dropout:
        tables |= _leaving(panel, layout)
    return tables


def _with_shared(table: Table, layout: Layout) -> Table:
    """Mark zeta's terms that are also in alpha, which carries their means."""
    shared = np.zeros(table.base.shape, bool)
    shared.flat[table.places[..., [place for place, _ in layout.coding.shared]]] = True
    return table._replace(shared=shared)


def _location_terms(panel: Panel, centres: Sequence[float]) -> dict[Column, Term]:
    coding, data, root, terms = panel.coding, panel.data, np.sqrt(len(panel.units)), {}
    for k, (encoder, centre) in enumerate(zip(coding.covariates, centres, strict=True)):
        y = data.y[mine := data.response == k]
        # Without an intercept, the slopes must also carry the response's level.
        spread = y.std() if "Intercept" in encoder.labels else np.hypot(y.std(), centre)
        sd, size = _widths(data.design[np.ix_(coding.places(k), mine)].T)
        for j, label in enumerate(encoder.labels):
            column, mean = Column(k, j, label), centre if label == "Intercept" else 0.0
            step = y.std() / size[j] / root
            terms[column] = Term(term_keys(panel, column), [], mean, WIDTH * spread * sd[j], step)
    return terms


def term_keys(panel: Panel, column: Column) -> list[str]:
    encoder, responses = panel.coding.covariates[column.response], panel.coding.responses
    names = [column.label, str(encoder.terms[encoder.term_of[column.position]])]
    return [f"{responses[column.response]}, {name}" for name in names if len(responses) > 1] + names


def keyed(term: Term, variables: list[str], alone: bool = False) -> Term:
    keys = [f"{variable}[{key}]" for variable in variables for key in term.keys]
    return term._replace(keys=keys + term.keys * alone, whole_keys=variables)


def stacked(layout: Layout, name: str) -> tuple[Ints, Floats]:
    """Return the place of each (*classes, column) in a variable, and that with NaN elsewhere."""
    base = np.full(layout.shape(name), np.nan)
    places = np.arange(base.size).reshape(base.shape)
    if "response" in layout.dims[name]:
        places = np.moveaxis(places, 0, -2)[(..., *layout.places(name))]
    base.flat[places] = 0.0
    return places, base


def _odds_terms(name: str, keys: Sequence[list[str]], design: Floats) -> list[Term]:
    pairs = zip(keys, *_widths(design), strict=True)
    return [
        keyed(Term(own, [], 0.0, _ODDS_WIDTH * sd, 0.3 / size), [name]) for own, sd, size in pairs
    ]


def _leaving(panel: Panel, layout: Layout) -> dict[str, Table]:
    extras, coding, spec = panel.extras, panel.coding, panel.spec
    assert extras.hazard is not None and extras.dropped_out is not None
    name = HAZARD.name if coding.follow_up else DROPOUT.name
    sizes = np.r_[np.full(spec.G + spec.m - 2, 0.5), effect_sizes(panel, coding.effects)]
    keys = [[label] for label in ("Intercept", *observed_terms(coding))]
    level, *seen = _odds_terms(name, keys, extras.hazard[:, extras.dropped_out != 0].T)
    latent = [
        keyed(Term([label], [], 0.0, _ODDS_WIDTH / size, 0.3 / size), [name])
        for label, size in zip(latent_terms(coding), sizes, strict=True)
    ]
    level = level._replace(mean=-2.0, sd=2 * level.sd)
    terms = {name: [level, *latent, *seen]}
    if coding.follow_up:
        level = level._replace(mean=-np.log(coding.follow_up.usual) - 1)
        pieces = (level._replace(keys=[str(x)]) for x in layout.coords[BASELINE.axes[-1]])
        terms = {name: [*latent, *seen], BASELINE.name: [keyed(x, [BASELINE.name]) for x in pieces]}
    return {name: Table(each, *stacked(layout, name)) for name, each in terms.items()}


def effect_sizes(panel: Panel, columns: Sequence[Column]) -> Floats:
    """Return, for each normal effect, the sd at which it would make half of its response's."""
    design = panel.data.design[[panel.coding.place_of[column] for column in columns]]
    return np.array(
        [
            panel.data.y[own].std() / 2 / np.sqrt(np.mean(z[own] ** 2))
            for column, z in zip(columns, design, strict=True)
            for own in [panel.data.response == column.response]
        ]
    )


def _widths(design: Floats) -> tuple[Floats, Floats]:
    """Return each column's coefficient for a unit effect, and its root mean square."""
    mean, sd = design.mean(axis=0), design.std(axis=0)
    varies = sd > 1e-12 * np.abs(mean)
    # The intercept must be free to offset every slope at its covariate's mean.
    offset = np.sqrt(1 + np.sum((mean[varies] / sd[varies]) ** 2))
    return np.where(varies, 1, offset) / np.where(varies, sd, np.abs(mean)), np.hypot(mean, sd)


def common_wholes(layout: Layout) -> dict[str, Default]:
    """Return the default priors of the probabilities that have no covariates."""
    return {
        name: Default(FlatDirichlet.dist(np.ones(layout.shape(name))), "Dirichlet(1, ..., 1)")
        for name in (block.name for block in PROBABILITIES)
        if name in layout.dims and PARTNER[name] not in layout.dims
    }


def half_normal(scale: Floats) -> Default:
    return Default(pm.HalfNormal.dist(scale), f"HalfNormal({written(scale)})")


def written(values: Floats) -> str:
    return ", ".join(f"{value:.4g}" for value in np.ravel(values))
