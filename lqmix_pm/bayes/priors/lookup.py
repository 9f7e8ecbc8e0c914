"""Which of a user's priors applies to which columns."""

import difflib
from collections.abc import Callable, Iterator, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from lqmix_pm.data.formula.parser import term_key
from lqmix_pm.data.table import listing
from lqmix_pm.model.laws.flexible.blocks import MEANS

from .defaults import Default, Table, Term

# A distribution, or a function of the shape that returns one.
Prior: TypeAlias = TensorVariable | Callable[..., TensorVariable]
Priors = Mapping[str, Prior | Mapping[str, Prior]]


def resolve(
    priors: Priors, tables: Mapping[str, Table], whole: Mapping[str, Default]
) -> dict[str, Prior]:
    """Return a user's priors under this model's spelling of their names."""
    if not isinstance(priors, Mapping):
        raise TypeError('priors must be a dict, such as {"beta": pm.Normal.dist(0, 1)}.')
    terms = [term for table in tables.values() for term in table.terms]
    valid = [key for term in terms for key in term.keys + term.whole_keys] + list(whole)
    known, resolved = {_spelling(key): key for key in valid}, {}
    for key, prior in _flattened(priors):
        if key == "sigma" and key not in whole:
            raise ValueError(
                "priors names 'sigma', the ALD's scale, but this model has flexible errors. Put "
                "the prior on 'kernel_sd', or for the paper's model add errors=\"ald\"."
            )
        if _spelling(key) not in known:
            names = [*tables, *whole, *(term.keys[0] for term in terms)]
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
    return next((key for key in term.keys + term.whole_keys if key in priors), None)


def is_on_the_mean(key: str | None) -> bool:
    """Say whether a key names a law's own coefficients, as the default priors do."""
    return key is None or key.partition("[")[0] in (block.name for block in MEANS)


def describe_priors(
    priors: Priors, tables: Mapping[str, Table], whole: Mapping[str, Default]
) -> pd.DataFrame:
    priors, rows = resolve(priors, tables, whole), {}
    for term in (term for table in tables.values() for term in table.terms):
        key, default = key_of(term, priors), f"Normal({term.mean:.4g}, {term.sd:.4g})"
        names = [each for each in term.keys if is_on_the_mean(each) == is_on_the_mean(key)]
        rows[(names or term.keys)[0]] = f"yours: {_text(priors[key])}" if key else default
    for name, each in whole.items():
        rows[name] = f"yours: {_text(priors[name])}" if name in priors else each.text
    return pd.DataFrame({"prior": rows})


def _text(value: Prior | Variable) -> str:
    """Write a distribution with its numbers, or one of its parameters."""
    if callable(value):
        return f"function {getattr(value, '__name__', '')}"
    op = value.owner and value.owner.op
    if hasattr(op, "dist_params"):
        name = getattr(op, "_print_name", [type(op).__name__.removesuffix("RV")])[0]
        return f"{name}({', '.join(map(_text, op.dist_params(value.owner)))})"
    numbers = np.squeeze(value.eval(mode="FAST_COMPILE")).astype(np.float64)
    text = np.array2string(
        numbers, separator=", ", threshold=12, formatter={"all": "{:.4g}".format}
    )
    return " ".join(text.split())
