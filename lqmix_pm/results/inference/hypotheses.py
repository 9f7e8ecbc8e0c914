"""Read linear hypotheses from text.

formulaic's LinearConstraints would not do: it refuses `a = -1` and `a = 1e-3`, and takes
`a = b = c` for the one equation `a - b + c = 0`.
"""

import ast
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.table import listing


def read_hypothesis(
    hypothesis: str | Sequence[str],
    labels: Sequence[str],
    aliases: Mapping[str, int] | None = None,
    terms: Mapping[str, Sequence[int]] | None = None,
) -> tuple[Floats, Floats]:
    """Return (A, b) for A @ parameters = b, where `labels` names the parameters in order.

    `aliases` gives the position of each further name for one parameter. `terms` gives the positions
    of each name for several, which may stand only alone or before "= 0".
    """
    names = {label: place for place, label in enumerate(labels)}
    names |= {label.replace(", ", ","): place for label, place in names.items()}
    names, terms = names | dict(aliases or {}), terms or {}
    every = sorted({*names, *terms}, key=len, reverse=True)
    pattern, unquoted = "|".join(map(_with_any_backticks, every)), {_bare(n): n for n in every}
    found: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:  # labels hold brackets, commas and operators
        placeholder, name = f"_{len(found)}_", match[0]
        is_quoted = name not in names and name not in terms and name.count("`") % 2 == 0
        found[placeholder] = unquoted.get(_bare(name), name) if is_quoted else name
        return placeholder

    # Text that looks like a placeholder is hidden too, so that it cannot pass for a name.
    text = re.sub(rf"(?<![\w.:])(?:{pattern}|_\d+_)(?![\w.:\[(])", hide, joined(hypothesis))
    # A linear form is its coefficients on the parameters, and then its constant.
    identity, forms = np.eye(len(labels) + 1), []
    known = {key: identity[names[name]] for key, name in found.items() if name in names}
    try:
        for part in text.split(","):
            whole = re.fullmatch(r"\s*(_\d+_)\s*(=+\s*0\s*)?", part)
            if whole and found[whole[1]] in terms:
                forms += [identity[place] for place in terms[found[whole[1]]]]
                continue
            sides = [ast.parse(side.strip(), mode="eval").body for side in re.split("==?", part)]
            values = [_linear_form(side, known, identity[-1]) for side in sides]
            forms += [left - right for left, right in pairwise(values)] or values
    # Python's parser reports deep nesting as a RecursionError or a MemoryError.
    except (KeyError, SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise ValueError(
            f"The hypothesis {joined(hypothesis)!r} cannot be read. Write linear equations like "
            f'"a = 0, b - 2 * c = 1" in fixed terms or in {listing(labels, 20)}.'
        ) from None
    return np.array(forms)[:, :-1], -np.array(forms)[:, -1]


def _with_any_backticks(name: str) -> str:
    """Return a pattern for a label whose columns may stand in backticks, as in a formula."""
    pieces = re.split(r"([]:[()]|, )|`", name)
    return f"`?{'`?'.join(re.escape(piece) for piece in pieces if piece)}`?"


def _bare(name: str) -> str:
    return name.replace("`", "")


def joined(hypothesis: str | Sequence[str]) -> str:
    return hypothesis if isinstance(hypothesis, str) else ", ".join(hypothesis)


def _linear_form(node: ast.expr, known: dict[str, Floats], one: Floats) -> Floats:
    match node:
        case ast.Name(name):
            return known[name]
        case ast.Constant(int(number) | float(number)):
            return number * one
        case ast.UnaryOp(ast.USub(), operand):
            return -_linear_form(operand, known, one)
        case ast.BinOp(first, operator, second):
            left, right = _linear_form(first, known, one), _linear_form(second, known, one)
            if isinstance(operator, ast.Add | ast.Sub):
                return left + right if isinstance(operator, ast.Add) else left - right
            if isinstance(operator, ast.Mult) and not (left[:-1].any() and right[:-1].any()):
                return left * right[-1] if left[:-1].any() else left[-1] * right
            if isinstance(operator, ast.Div) and right[-1] and not right[:-1].any():
                return left / right[-1]
    raise SyntaxError("not linear")
