"""Have formulaic expand terms, within limits, code categories and multiply factors."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import FormulaicError
from formulaic.materializers import FactorValues
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Factor, Operator, OrderedSet, Term
from pandas.api.types import is_numeric_dtype

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.limits import INTERACTION_ORDER, TERMS

from . import terms as ours

Terms: TypeAlias = OrderedSet[Term]
Levels: TypeAlias = dict[str, list[object]]


class Unreadable(ValueError):
    """Formulaic's reason for refusing a right side."""


def expand(text: str, intercept: bool) -> list[tuple[str, ...]]:
    """Return the factors of each term of a right side whose factors are plain names."""
    parser = DefaultFormulaParser(_Resolver(), include_intercept=intercept)
    try:
        terms = list(Formula(text, _parser=parser))
    except FormulaicError as error:
        raise Unreadable(str(error).partition("\n")[0].partition(" (tip")[0]) from None
    _check_count(len(terms), TERMS)
    return [tuple(factor.expr for factor in term.factors) for term in terms]


def multiply(
    terms: list[ours.Term], values: Mapping[str, object], levels: Levels, n_rows: int
) -> tuple[Floats, list[tuple[int, str]], Levels]:
    """Code the categories among the factors' `values`, and multiply the factors of each term.

    Return the (row, column) matrix, each column's term and name, and the categories' levels.
    """
    formula = Formula(
        [
            Term(Factor(f.label, eval_method="lookup" if f.node else "literal") for f in t.factors)
            for t in terms
        ]
    )
    # Products of whole numbers could overflow.
    values = {name: _as_floats(value) for name, value in values.items()}
    known = {name: (Factor.Kind.CATEGORICAL, {"categories": each}) for name, each in levels.items()}
    blank = ModelSpec(formula, na_action="ignore", output="numpy", encoder_state=known)
    try:
        result = blank.get_model_matrix(pd.DataFrame(index=range(n_rows)), context=values)
        matrix = np.asarray(result, dtype=np.float64)
    except (FormulaicError, ValueError, TypeError, IndexError) as error:
        raise ValueError(f"A formula cannot be computed from this data. {error}") from None
    spec = result.model_spec
    columns = [(k, str(name)) for k, part in enumerate(spec.structure) for name in part.columns]
    levels = {
        label: list(state["categories"])
        for label, (_, state) in spec.encoder_state.items()
        if "categories" in state
    }
    return matrix, columns, levels


def _as_floats(value: object) -> object:
    is_column = isinstance(value, pd.Series) and not isinstance(value, FactorValues)
    return np.asarray(value, np.float64) if is_column and is_numeric_dtype(value) else value


class _Resolver(DefaultOperatorResolver):
    """Formulaic's operators, with products that stop before they grow beyond the limits."""

    _formed = 0

    @property
    def operators(self) -> list[Operator]:
        own: dict[str, tuple[int, str, Callable[[Terms, Terms], Terms]]] = {
            "*": (200, "left", lambda a, b: a | b | self._cross(a, b)),
            "/": (200, "left", lambda a, b: a | self._cross(_joined(a), b)),
            "in": (250, "left", lambda a, b: self._cross(_joined(b), a)),  # as in R
            ":": (300, "left", self._cross),
            "**": (500, "right", self._power),
            "^": (500, "right", self._power),
        }
        return [each for each in super().operators if each.symbol not in own] + [
            Operator(symbol, arity=2, precedence=binding, associativity=side, to_terms=function)
            for symbol, (binding, side, function) in own.items()
        ]

    def _cross(self, left: Terms, right: Terms) -> Terms:
        self._formed += len(left) * len(right)
        _check_count(self._formed, 100 * TERMS)
        terms = OrderedSet(a * b for a, b in product(left, right))
        _check_count(len(terms), TERMS)
        _check_order(max((term.degree for term in terms), default=0))
        return terms

    def _power(self, base: Terms, exponent: Terms) -> Terms:
        text = "+".join(map(str, exponent))
        if not text.isdigit() or int(text[:99]) == 0:
            raise ValueError("needs a whole number after each power, as in (a + b)**2.")
        _check_order(int(text[:99]))
        terms = base
        for _ in range(int(text) - 1):
            terms = self._cross(terms, base)
        return terms


def _joined(terms: Terms) -> Terms:
    factors: list[Factor] = [factor for term in terms for factor in term.factors]
    return OrderedSet([Term(factors)])


def _check_count(count: int, limit: int) -> None:
    if count > limit:
        raise ValueError(
            f"expands to more than {TERMS:,} terms, which is the limit. Name the interactions "
            "that you need."
        )


def _check_order(order: int) -> None:
    if order > INTERACTION_ORDER:
        raise ValueError(
            f"asks for interactions of more than {INTERACTION_ORDER} factors, which is the limit. "
            "Name the interactions that you need. For arithmetic, write I(...)."
        )
