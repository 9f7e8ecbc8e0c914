"""Terms, and the sums of products that most formulas are."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from lqmix_pm.data.limits import TERMS

from .syntax import Node

_PRODUCT = r"([01]|_\d+_( [:*] _\d+_){0,4})"
_PLAIN = re.compile(rf"{_PRODUCT}( \+ {_PRODUCT})*( - 1)?")


@dataclass(frozen=True)
class Factor:
    label: str
    node: Node | None = field(default=None, compare=False)  # None for a number, such as the 1

    def __str__(self) -> str:
        return f"`{self.label}`" if ":" in self.label else self.label


class Term:
    """A product of factors. Their order makes no other term, so a:b equals b:a."""

    def __init__(self, factors: Iterable[Factor]) -> None:
        self.factors = tuple(dict.fromkeys(factors))
        self.nodes = {each.label: each.node for each in self.factors if each.node is not None}
        self.columns = tuple(name for node in self.nodes.values() for name in node.columns)
        self._key = frozenset(each.label for each in self.factors)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return ":".join(map(str, self.factors))


ONE = Term([Factor("1")])


def by_degree(terms: Iterable[Term]) -> list[Term]:
    return sorted(terms, key=lambda term: len(term.nodes))


def expand_plain(text: str, intercept: bool) -> list[tuple[str, ...]] | None:
    """Do as `algebra.expand` for a sum of short products. For anything else, return None."""
    if not _PLAIN.fullmatch(text):
        return None
    terms: dict[frozenset[str], tuple[str, ...]] = {}
    for part in ["1"] * intercept + text.replace("- 1", "+ 0").split(" + "):
        if part == "0":
            terms.pop(frozenset("1"), None)
            continue
        products: list[list[str]] = []
        for names in (each.split(" : ") for each in part.split(" * ")):
            products += [names, *(earlier + names for earlier in products)]
        for names in products:
            terms.setdefault(frozenset(names), tuple(dict.fromkeys(names)))
    if len(terms) > TERMS:
        return None
    return sorted(terms.values(), key=lambda names: len(names) - names.count("1"))
