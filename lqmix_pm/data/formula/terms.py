"""Terms, and the factors whose products they are."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from .syntax import Node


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
