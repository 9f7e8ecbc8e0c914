"""Terms, and the factors whose products they are."""

from collections.abc import Iterable, Iterator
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

    def walk(self) -> Iterator[Node]:
        return (each for node in self.nodes.values() for each in node.walk())

    @property
    def smooths(self) -> list[Node]:
        return [node for node in self.walk() if node.function == "s"]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return ":".join(map(str, self.factors))


class UnitSummary(Term):
    """Each unit's mean, or first value, of every column of another term. The model adds these."""

    def __init__(self, kind: str, source: Term) -> None:
        super().__init__([Factor(f"{kind}({source})")])
        self.kind, self.source = kind, source

    def __repr__(self) -> str:
        return self.factors[0].label


ONE = Term([Factor("1")])


def by_degree(terms: Iterable[Term]) -> list[Term]:
    return sorted(terms, key=lambda term: (isinstance(term, UnitSummary), len(term.nodes)))
