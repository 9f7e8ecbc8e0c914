"""Default priors, and which of a user's priors applies to which columns."""

import difflib
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
from pymc.printing import str_for_dist
from pytensor.tensor import TensorVariable

from ..data.arrays import Floats
from ..data.formula import term_key
from ..data.panel import Panel
from ..data.table import listing
from ..model.blocks import COEFFICIENTS, PROBABILITIES
from ..model.layout import PARTNER, Layout
from .simplex import FlatDirichlet

_WIDTH = 2.5  # of a coefficient's prior, in standard deviations of the response for one of its term

# A distribution, or a function of the shape that returns one.
Prior: TypeAlias = TensorVariable | Callable[..., TensorVariable]
Priors = Mapping[str, Prior | Mapping[str, Prior]]


class Term(NamedTuple):
    """One column of a block of coefficients."""

    label: str
    keys: list[str]  # that a user's prior may have, the most specific first
    mean: float
    sd: float
    step: float  # about a standard error


def block_terms(panel: Panel, layout: Layout) -> dict[str, list[Term]]:
    """Return the columns of each block of coefficients, with their default normal priors."""
    coding, data, root = panel.coding, panel.data, np.sqrt(len(panel.units))
    by_column = {}
    for k, (response, encoder) in enumerate(zip(coding.responses, coding.covariates, strict=True)):
        mine = data.response == k
        spread, centre = data.y[mine].std(), np.quantile(data.y[mine], data.qtl[k])
        sd, size = _widths(data.design[np.ix_(coding.places(k), mine)].T)
        for j, label in enumerate(encoder.labels):
            names = [label, str(encoder.terms[encoder.term_of[j]])]
            names = [f"{response}, {name}" for name in names if layout.by_response] + names
            mean = centre if label == "Intercept" else 0.0
            # Without an intercept, the slopes must also carry the response's level.
            reach = spread if "Intercept" in encoder.labels else np.hypot(spread, centre)
            by_column[k, j] = Term(
                names[0], names, mean, _WIDTH * reach * sd[j], spread / size[j] / root
            )

    blocks = {}
    for name, block in zip((b.name for b in COEFFICIENTS), coding.blocks, strict=True):
        terms = [by_column[column.response, column.position] for column in block]
        terms = [
            t._replace(keys=[*(f"{name}[{key}]" for key in t.keys), *t.keys, name]) for t in terms
        ]
        blocks[name] = terms
    for in_zeta, _ in coding.shared:
        blocks["zeta"][in_zeta] = blocks["zeta"][in_zeta]._replace(mean=0.0)
    for name, encoder in coding.latent.items():
        sd, size = _widths(getattr(panel.patterns, name))
        blocks[name] = [
            Term(
                label,
                [f"{name}[{label}]", f"{name}[{encoder.terms[term]}]", name],
                0.0,
                1.5 * sd[j],
                0.3 / size[j],
            )
            for j, (label, term) in enumerate(zip(encoder.labels, encoder.term_of, strict=True))
        ]
    return {name: terms for name, terms in blocks.items() if terms}


def _widths(design: Floats) -> tuple[Floats, Floats]:
    """Return each column's coefficient for a unit effect, and its root mean square."""
    mean, sd = design.mean(axis=0), design.std(axis=0)
    varies = sd > 1e-12 * np.abs(mean)
    # The intercept must be free to offset every slope at its covariate's mean.
    offset = np.sqrt(1 + np.sum((mean[varies] / sd[varies]) ** 2))
    return np.where(varies, 1, offset) / np.where(varies, sd, np.abs(mean)), np.hypot(mean, sd)


def whole_defaults(panel: Panel, layout: Layout) -> dict[str, TensorVariable]:
    """Return the default priors of the variables that are not made of terms."""
    defaults = {
        name: FlatDirichlet.dist(np.ones(layout.shape(name)))
        for name in (block.name for block in PROBABILITIES)
        if name in layout.dims and PARTNER[name] not in layout.dims
    }
    for block in layout.law.own_blocks:  # scales, one for each response
        spread = _response_spread(panel).reshape(layout.shape(block.name))
        defaults[block.name] = pm.HalfNormal.dist(spread)
    return defaults


def _response_spread(panel: Panel) -> Floats:
    return np.array(
        [panel.data.y[panel.data.response == k].std() for k in range(len(panel.data.qtl))]
    )


def resolve(
    priors: Priors, blocks: Mapping[str, list[Term]], whole: Mapping[str, TensorVariable]
) -> dict[str, Prior]:
    """Return a user's priors under this model's spelling of their names."""
    if not isinstance(priors, Mapping):
        raise TypeError('priors must be a dict, such as {"beta": pm.Normal.dist(0, 1)}.')
    valid = [key for terms in blocks.values() for term in terms for key in term.keys] + list(whole)
    known, resolved = {_spelling(key): key for key in valid}, {}
    for key, prior in _flattened(priors):
        if _spelling(key) not in known:
            names = [
                *blocks,
                *whole,
                *(term.keys[0] for terms in blocks.values() for term in terms),
            ]
            close = difflib.get_close_matches(key, valid, n=1)
            raise ValueError(
                f"priors names {key!r}, which this model does not have. "
                + (f"Did you mean {close[0]!r}? " if close else "")
                + f"The valid names are {listing(names, 60)}, and each term alone."
            )
        if not callable(prior) and getattr(prior, "owner", None) is None:
            raise TypeError(
                f"The prior for {key!r} must be a distribution such as pm.Normal.dist(0, 1), or a "
                f"function of the shape that returns one; got {prior!r}."
            )
        resolved[known[_spelling(key)]] = prior
    return resolved


def _flattened(priors: Priors) -> Iterator[tuple[str, Prior]]:
    for key, prior in priors.items():
        if isinstance(prior, Mapping):
            yield from ((f"{key}[{term}]", each) for term, each in prior.items())
        else:
            yield str(key), prior


def _spelling(key: str) -> tuple[str, ...]:
    block, bracket, term = key.replace(" ", "").partition("[")
    if bracket and block.isidentifier() and term.endswith("]"):
        return (block, "[", *term_key(term[:-1]))
    return term_key(key.replace(" ", ""))


def key_of(term: Term, priors: Mapping[str, Prior]) -> str | None:
    return next((key for key in term.keys if key in priors), None)


def describe_priors(panel: Panel, layout: Layout, priors: Priors) -> pd.DataFrame:
    blocks, whole = block_terms(panel, layout), whole_defaults(panel, layout)
    priors, rows = resolve(priors, blocks, whole), {}
    for terms in blocks.values():
        for term in terms:
            key = key_of(term, priors)
            rows[term.keys[0]] = (
                _text(priors[key]) if key else f"Normal({term.mean:.4g}, {term.sd:.4g})"
            )
    spread = ", ".join(f"{value:.4g}" for value in _response_spread(panel))
    for name in whole:
        default = "Dirichlet(1, ..., 1)" if name in PARTNER else f"HalfNormal({spread})"
        rows[name] = _text(priors[name]) if name in priors else default
    return pd.DataFrame({"prior": rows})


def _text(prior: Prior) -> str:
    if callable(prior):
        return f"yours: function {getattr(prior, '__name__', '')}"
    return f"yours: {str_for_dist(prior)}"
