"""Expand sums, products and powers of terms with formulaic, within the limits on their number."""

from collections.abc import Callable
from itertools import product
from typing import TypeAlias

from formulaic import Formula
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Factor, Operator, OrderedSet, Term

from .limits import INTERACTION_ORDER, TERMS

Terms: TypeAlias = OrderedSet[Term]


def expand(text: str, intercept: bool) -> list[Term]:
    """Return the terms of a right side whose factors are plain names."""
    parser = DefaultFormulaParser(_Resolver(), include_intercept=intercept)
    terms = list(Formula(text, _parser=parser))
    _check_count(len(terms), TERMS)
    return terms


class _Resolver(DefaultOperatorResolver):
    """Formulaic's operators, with products that stop before they grow beyond the limits."""

    _formed = 0

    @property
    def operators(self) -> list[Operator]:
        ours: dict[str, tuple[int, str, Callable[[Terms, Terms], Terms]]] = {
            "*": (200, "left", lambda a, b: a | b | self._cross(a, b)),
            "/": (200, "left", lambda a, b: a | self._cross(_joined(a), b)),
            "in": (250, "left", lambda a, b: self._cross(_joined(b), a)),  # as in R
            ":": (300, "left", self._cross),
            "**": (500, "right", self._power),
            "^": (500, "right", self._power),
        }
        return [each for each in super().operators if each.symbol not in ours] + [
            Operator(symbol, arity=2, precedence=binding, associativity=side, to_terms=function)
            for symbol, (binding, side, function) in ours.items()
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
