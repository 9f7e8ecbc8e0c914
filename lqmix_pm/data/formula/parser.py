"""Read formulas into terms, and decide which terms are fixed and which are random."""

import re
from collections.abc import Hashable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple, cast

from lqmix_pm.data.limits import FORMULA_LENGTH, NESTING, TERMS
from lqmix_pm.data.specification import Specification

from . import algebra, syntax
from .functions import CONSTANTS, bind
from .syntax import Node, Token
from .terms import ONE, Factor, Term, UnitSummary
from .unit_summaries import FIRST, MEAN

_OPERATORS = ("+", "-", "*", "/", ":", "**", "^", "%in%", "(", ")")
_RANDOM = "In the formula of lqmix(), add a random term in brackets, as in + (1 + t | id)."
_ADVICE = syntax.ADVICE | {
    "|": _RANDOM,
    "||": _RANDOM,
    ".": "Name each covariate instead.",
    "~": 'A formula has one "~". For several responses, give a list of formulas.',
    "=": 'Write "~" between the response and the covariates.',
    ",": 'Join terms with "+".',
    **dict.fromkeys(
        (*syntax.COMPARISONS, "&", "!", "%", "%%", "%/%", "//"),
        "Put arithmetic and conditions inside I(), as in I(x > 0).",
    ),
}


class ResponseTerms(NamedTuple):
    """One response's formula. `terms` is the union; `tc` and `tv` say which of them are random."""

    response: Term
    terms: list[Term]
    tc: list[Term]
    tv: list[Term]
    random: list[Term]  # those of both random formulas, also where G or m is 1
    normal: list[Term]  # those with normal effects, whose centres stay where they are
    cluster: list[Term]  # those that differ between clusters


def response_terms(spec: Specification, index: int, columns: Iterable[Hashable]) -> ResponseTerms:
    """Merge a response's three formulas. With G = 1 or m = 1, that formula's terms are fixed."""
    response, *fixed = _two_sided(spec.formula[index], _shadowed(spec.formula[index], columns))
    tc = one_sided("random_tc", spec.random_tc[index], columns, intercept=False)
    tv = one_sided("random_tv", spec.random_tv[index], columns, intercept=False)
    cluster = one_sided("random_cluster", spec.random_cluster, columns, intercept=False)
    _require_distinct([*fixed, *tc, *tv, *cluster])
    # Terms compare by their set of factors, so a:b and b:a meet here.
    terms = list(dict.fromkeys([*fixed, *tc, *tv, *cluster]))
    if not terms:
        problem = 'has no terms. For an intercept alone, write "y ~ 1".'
        raise _error("formula", spec.formula[index], problem)
    normal = tc * (spec.effects != "discrete")
    terms = list(dict.fromkeys([*terms, *_unit_summaries(spec, terms, columns)]))
    random = tc * (spec.G > 1), tv * (spec.m > 1), [*tc, *tv]
    return ResponseTerms(response, terms, *random, normal, cluster)


def _unit_summaries(
    spec: Specification, terms: list[Term], columns: Iterable[Hashable]
) -> Iterator[Term]:
    """Yield the terms that let a unit's level go with its covariates.

    A lagged response depends on that level by construction, so its mean would hold the very errors
    that are to be explained. Its first value stands in for the history before the panel instead,
    beside the other covariates' means (Wooldridge, 2005).
    """
    sides = (_two_sided(text, _shadowed(text, columns))[0] for text in spec.formula)
    responses = set(term_columns(sides)) - set(term_columns(terms))
    feedback = [
        term
        for term in terms
        if any(node.lag and responses & {*node.lag.source.columns} for node in term.walk())
    ]
    has_levels = bool(feedback) and any([*spec.random_tc, *spec.random_tv])
    is_within = has_levels if spec.within is None else spec.within
    for term in terms:
        if term in feedback:
            yield from [UnitSummary(FIRST, term)] * has_levels
        elif is_within and term.columns:
            yield UnitSummary(MEAN, term)


def one_sided(
    argument: str, text: str | None, columns: Iterable[Hashable], intercept: bool
) -> list[Term]:
    """Read a formula with no response. `intercept` says whether one is implied."""
    if text is None:
        return []
    if not isinstance(text, str):
        raise TypeError(f'{argument} must be a formula as text, such as "~x".')
    return list(_one_sided(argument, text, _shadowed(text, columns), intercept))


def _shadowed(text: str, columns: Iterable[Hashable]) -> frozenset[str]:
    """Return the constants whose names are columns: all that a text's meaning owes to a table."""
    return frozenset(name for name in CONSTANTS if name in text and name in map(str, columns))


@lru_cache
def _two_sided(text: str, shadowed: frozenset[str]) -> tuple[Term, ...]:
    formula = _Formula("formula", text, shadowed)
    return formula.response(), *formula.terms(intercept=True)


@lru_cache
def _one_sided(
    argument: str, text: str, shadowed: frozenset[str], intercept: bool
) -> tuple[Term, ...]:
    formula = _Formula(argument, text, shadowed)
    terms = formula.terms(intercept)
    if formula.left or not terms:
        raise formula.error('must be a one-sided formula with a term, such as "~1" or "~x".')
    if argument != "sigma" and any(term.smooths for term in terms):
        raise formula.error("holds s(), which only the formula and sigma= take. Write bs(x, df=4).")
    if intercept and ONE not in terms:
        raise formula.error("needs its intercept. Remove the 0 or the -1.")
    return tuple(terms)


def _error(argument: str, text: str, problem: str) -> ValueError:
    return ValueError(f"{argument}={syntax.shortened(text)!r} {problem}")


def expressions(terms: Iterable[Term]) -> dict[str, Node]:
    """Return the expression of each factor under its label. The intercept has none."""
    return {label: node for term in terms for label, node in term.nodes.items()}


def term_columns(terms: Iterable[Term]) -> list[str]:
    return list({name: None for term in terms for name in term.columns})


def term_key(label: str) -> tuple[str, ...]:
    """Return a key under which the labels of a:b and b:a are equal."""
    return tuple(sorted(label.split(":")))


class _Formula:
    """A formula's tokens, on each side of its "~"."""

    def __init__(self, argument: str, text: str, shadowed: frozenset[str]) -> None:
        self.argument, self.text, self.shadowed = argument, text, shadowed
        if len(text) > FORMULA_LENGTH:
            raise self.error(
                f"is longer than {FORMULA_LENGTH:,} characters, which is the limit. Compute its "
                "longest terms as columns of the data."
            )
        pieces = list(self._pieces(syntax.tokenize(text)))
        split = next((k for k, piece in enumerate(pieces) if piece[0].text == "~"), -1)
        self.left, self.right = pieces[: max(split, 0)], pieces[split + 1 :]

    def error(self, problem: str) -> ValueError:
        return _error(self.argument, self.text, problem)

    def response(self) -> Term:
        """Read the left side as arithmetic, as R does."""
        symbols = {piece[0].text for piece in self.left if piece[0].kind == "symbol"} - set("(){")
        has_number = any(piece[0].kind == "number" for piece in self.left)
        # Other packages read y + z as two responses, and y | z as a response with its weights.
        if not self.left or symbols & set("|:,") or (symbols == {"+"} and not has_number):
            raise self.error(
                'must have one response left of "~", as in "y ~ x" or "I(y + z) ~ x". For several '
                "responses, give a list of formulas."
            )
        node = self._expression([token for piece in self.left for token in piece])
        if not node.columns:
            raise self.error('needs a column left of "~". Put a name like `2020` in backticks.')
        if any(each.lag or each.function == "s" for each in node.walk()):
            raise self.error('has lag() or s() left of "~". Those belong on the right.')
        if symbols:
            node = syntax.call("I", [node], {})
        return Term([_factor(node)])

    def terms(self, intercept: bool) -> list[Term]:
        """Expand the right side. A placeholder stands in for each column or call."""
        if sum(piece[0].text not in _OPERATORS for piece in self.right) > 2 * TERMS:
            raise self.error(f"has more than {TERMS:,} terms, which is the limit. Take some out.")
        factors: dict[str, Factor] = {}
        names: dict[str, str] = {}
        words: list[str] = []
        depth = 0

        def placeholder(factor: Factor) -> str:
            word = names.setdefault(factor.label, f"_{len(names)}_")
            if factors.setdefault(word, factor) is not factor:
                _require_distinct([Term([factors[word]]), Term([factor])])
            return word

        for place, piece in enumerate(self.right):
            word, kind = piece[0].text, piece[0].kind
            depth += (word == "(") - (word == ")")
            if word == "{" or (kind == "name" and word != "."):
                node = self._expression(piece) if piece[1:] else syntax.column(word)
                parts = [placeholder(_factor(each, word != "{")) for each in _crossed(node)]
                word = parts[0] if len(parts) == 1 else f"( {' * '.join(parts)} )"
            elif kind != "number" and word not in _OPERATORS:
                advice = _ADVICE.get(word, syntax.GENERAL_ADVICE)
                raise self.error(f'holds "{word}", which cannot be read there. {advice}')
            elif word in ("**", "^"):
                self._check_power(place)
            elif intercept and depth > 0 and (word == "0" or [*words[-1:], word] == ["-", "1"]):
                raise self.error(
                    "removes the intercept inside brackets. Move the 0 or the -1 outside them, or "
                    "for arithmetic write I(x - 1)."
                )
            words.append(word)
        expanded = self._expand(" ".join(words), intercept, factors)
        terms = [Term(factors.get(name) or Factor(name) for name in term) for term in expanded]
        for term in terms:
            if len(term.smooths) > 1 or any(n.text not in term.nodes for n in term.smooths):
                raise self.error(
                    f"has s() inside a call, or times another, in {term}. Put the call inside, as "
                    "in s(log(x)), and write s(x) + s(z) or s(x, by=z)."
                )
        return terms

    def _expand(
        self, text: str, intercept: bool, factors: dict[str, Factor]
    ) -> list[tuple[str, ...]]:
        try:
            return algebra.expand(text, intercept)
        except algebra.Unreadable as error:
            reason = re.sub(r"_\d+_", lambda m: factors[m[0]].label, str(error))
            raise self.error(f"cannot be read: {reason} {syntax.GENERAL_ADVICE}") from None
        except ValueError as error:
            raise self.error(str(error)) from None

    def _expression(self, tokens: list[Token]) -> Node:
        if len(tokens) > 2 and tokens[0].text == "{" and tokens[-1].text == "}":
            tokens = tokens[1:-1]
        return syntax.parse(self.text, tokens, self.shadowed)

    def _pieces(self, tokens: list[Token]) -> Iterator[list[Token]]:
        """Group tokens, so that a call or a pair of braces with all inside it is one piece."""
        piece: list[Token] = []
        depth = outside = 0
        for token, following in zip(tokens, [*tokens[1:], None], strict=False):
            if not piece:
                outside = depth
            piece.append(token)
            depth += (token.text in ("(", "{")) - (token.text in (")", "}"))
            if depth > NESTING:
                raise self.error(f"nests more than {NESTING} brackets, which is the limit.")
            is_call = token.kind == "name" and following is not None and following.text == "("
            if piece[0].text == "(" or (depth <= outside and not is_call):
                yield piece
                piece = []
        if piece:
            raise self.error(f"cannot be read: a bracket is left open. {syntax.GENERAL_ADVICE}")

    def _check_power(self, place: int) -> None:
        """Allow a power only after a bracket of several terms, as in (a + b)^2."""
        depth, base = 0, "x"
        for piece in reversed(self.right[:place]):
            depth += (piece[0].text == ")") - (piece[0].text == "(")
            if piece[0].text not in _OPERATORS:
                base = self.text[piece[0].start : piece[-1].end]
            if depth == 0:
                break
            if piece[0].text in ("+", "*"):
                return
        raise self.error(
            f"raises one term to a power, which a formula reads as {base} itself. For its "
            f"square, write I({base}**2)."
        )


def _crossed(node: Node) -> list[Node]:
    """s(t, by=arm) is s(t) * arm: one curve, and how each other arm departs from it."""
    if node.function != "s":
        return [node]
    x, *by = bind("s", node.arguments, node.options).values()
    return cast(list[Node], [syntax.call("s", [cast(Node, x)], {}), *by])


def _factor(node: Node, is_bare: bool = True) -> Factor:
    # A column named 1 keeps its backticks, or it would be taken for the intercept.
    label = node.column if is_bare and node.column not in (None, "1") else node.text
    return Factor(str(label), node)


def _require_distinct(terms: list[Term]) -> None:
    """Refuse a column and an expression that share a label, since they would count as one."""
    column: dict[str, str | None] = {}
    for term in terms:
        for label, node in term.nodes.items():
            if column.setdefault(label, node.column) != node.column:
                raise ValueError(
                    f"The formulas use both the column `{label}` and the expression {label}. "
                    "Rename the column."
                )
