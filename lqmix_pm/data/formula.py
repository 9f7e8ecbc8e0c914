"""Read formulas into terms, and decide which terms are fixed and which are random."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Factor, Term

from .expressions import columns_in
from .specification import Specification

_QUOTED = r"""("[^"]*"|'[^']*'|`[^`]*`)"""
_R_WORDS = {"TRUE": "True", "FALSE": "False", "as.factor": "factor"}


class ResponseTerms(NamedTuple):
    """One response's formula. `terms` is the union; `tc` and `tv` say which of them are random."""

    response: Term
    terms: list[Term]
    tc: list[Term]
    tv: list[Term]


def response_terms(spec: Specification, index: int, columns: Iterable[Any]) -> ResponseTerms:
    """Merge a response's three formulas. With G = 1 or m = 1, that formula's terms are fixed."""
    text = spec.formula[index]
    parsed = _parse("formula", text, columns, intercept=True)
    if not hasattr(parsed, "lhs") or len(parsed.lhs) != 1 or len(parsed.lhs[0].factors) != 1:
        raise ValueError(
            f'formula={text!r} must have one response left of "~", as in "y ~ x". For several '
            "responses, give a list of formulas."
        )
    tc = one_sided("random_tc", spec.random_tc[index], columns, intercept=False)
    tv = one_sided("random_tv", spec.random_tv[index], columns, intercept=False)
    # Terms compare by their set of factors, so a:b and b:a meet here.
    terms = list(dict.fromkeys([*parsed.rhs, *tc, *tv]))
    if not terms:
        raise ValueError(f'formula={text!r} has no terms. For an intercept alone, write "y ~ 1".')
    return ResponseTerms(parsed.lhs[0], terms, tc if spec.G > 1 else [], tv if spec.m > 1 else [])


def one_sided(
    argument: str, text: str | None, columns: Iterable[Any], intercept: bool
) -> list[Term]:
    """Read a formula with no response. `intercept` says whether one is implied."""
    if text is None:
        return []
    parsed = _parse(argument, text, columns, intercept)
    if hasattr(parsed, "lhs") or len(parsed) == 0:
        raise ValueError(
            f'{argument}={text!r} must be a one-sided formula with a term, such as "~1" or "~x".'
        )
    if intercept and "1" not in list(parsed):
        raise ValueError(f"{argument}={text!r} needs its intercept. Remove the 0 or the -1.")
    return list(parsed)


def term_columns(terms: Iterable[Term]) -> list[str]:
    names = [name for term in terms for factor in term.factors for name in factor_columns(factor)]
    return list(dict.fromkeys(names))


def factor_columns(factor: Factor) -> list[str]:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return [factor.expr]
    return columns_in(factor.expr)


def term_key(label: str) -> tuple[str, ...]:
    """Return a key under which the labels of a:b and b:a are equal."""
    return tuple(sorted(label.split(":")))


def _parse(argument: str, text: Any, columns: Iterable[Any], intercept: bool) -> Any:
    if not isinstance(text, str):
        raise TypeError(f'{argument} must be a formula as text, such as "~x".')
    try:
        tokens = list(tokenize(text))
        _check_operators(argument, text, tokens)
        for token in reversed(tokens):
            if token.kind.value == "python":
                start = text.index(token.token, token.source_start)
                end = start + len(token.token)
                text = text[:start] + _from_r(token.token, columns) + text[end:]
        parsed = Formula(text, _parser=DefaultFormulaParser(include_intercept=intercept))
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"{argument}={text!r} cannot be read: {reason}") from None
    assert isinstance(parsed, SimpleFormula) or hasattr(parsed, "rhs")
    return parsed


def _check_operators(argument: str, text: str, tokens: list[Any]) -> None:
    """Refuse what formulaic would read in a way that the user did not mean."""
    for place, token in enumerate(tokens):
        if token.kind.value == "operator" and "|" in token.token:
            raise ValueError(
                f'{argument}={text!r} holds "|". Write random terms as random_tc="~1" or '
                'random_tv="~1", and name the unit with group=.'
            )
        if token.token == ".":
            raise ValueError(f'{argument}={text!r} holds ".". Name each covariate instead.')
        is_power = token.kind.value == "operator" and token.token.startswith(("^", "**"))
        if is_power and not _ends_a_sum(tokens[:place]):
            base = next((t.token for t in tokens[:place][::-1] if t.token != ")"), "x")
            raise ValueError(
                f"{argument}={text!r} raises one term to a power, which a formula reads as "
                f"{base} itself. For its square, write I({base}**2)."
            )


def _ends_a_sum(tokens: list[Any]) -> bool:
    """Say whether the tokens end in a bracket of several terms, as in (a + b)^2."""
    depth = 0
    for token in reversed(tokens):
        depth += (token.token == ")") - (token.token == "(")
        if depth == 0:
            break
        if token.token in ("+", "*"):
            return True
    return False


def _from_r(expression: str, columns: Iterable[Any]) -> str:
    """Respell R's power, words and dotted column names as Python."""
    known = set(columns)

    def respell(match: re.Match[str]) -> str:
        word = match[0]
        if word in known:
            return f"`{word}`" if "." in word else word
        return _R_WORDS.get(word, word)

    parts = re.split(_QUOTED, expression)
    parts[::2] = [re.sub(r"[^\W\d][\w.]*", respell, p).replace("^", "**") for p in parts[::2]]
    return "".join(parts)
