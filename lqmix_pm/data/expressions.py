"""The Python expressions that a formula may hold.

Formulaic evaluates them, and a saved fit carries them, so each is checked against a list of
arithmetic and transforms first. Everything on the list also gives a row the same value in new data.
"""

import ast
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS
from formulaic.utils.code import sanitize_variable_names

ALIASES: dict[str, Any] = {
    "factor": TRANSFORMS["C"],
    "sqrt": np.sqrt,
    "abs": np.abs,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
}
CATEGORICAL = ("C", "factor")
_CONTRASTS = ("treatment", "sum", "helmert", "diff", "poly", "SAS")
_FUNCTIONS = {
    *ALIASES, "unit_mean", "C", "I", "log", "log2", "log10", "exp", "exp2", "exp10", "center",
    "scale", "standardize", "poly", "bs", "cr", "cs", "cc", "Treatment", "Sum", "Helmert", "Diff",
    "Poly", "np.where", "np.clip", "np.round", "np.isin", "np.digitize",
    *(f"contr.{name}" for name in _CONTRASTS),
    *(f"np.{name}" for name, value in vars(np).items() if isinstance(value, np.ufunc)),
}  # fmt: skip
_CONSTANTS = {"np.pi", "np.e", "Treatment", "Sum", "Helmert", "Diff", "Poly"} | {
    f"contr.{name}" for name in _CONTRASTS
}
_SYNTAX = (
    ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.Constant, ast.keyword,
    ast.operator, ast.unaryop, ast.cmpop, ast.Load,
)  # fmt: skip
_ESCAPES = set("\"'`\\")
_ADVICE = {
    "relevel": "Write C(x, contr.treatment('level')).",
    "ns": "For a natural spline, write cr(x, df=4, constraints='center').",
    "s": "For a smooth term, write bs(x, df=4).",
    "Q": "Put the column's name in backticks instead, as in `my name`.",
    "ifelse": "Write np.where(condition, a, b).",
    "lag": "It would shift values across units. Add data.groupby(unit)[x].shift() as a column.",
    "offset": "Subtract the offset from the response: I(y - x) ~ ...",
    "mean": "To centre a covariate, write center(x); for the unit's mean, unit_mean(x).",
}


def columns_in(expression: str) -> list[str]:
    """Return the columns that an expression reads, or raise if it does anything else."""
    aliases: dict[str, str] = {}
    try:
        tree = ast.parse(sanitize_variable_names(expression, {}, aliases), mode="eval")
    except SyntaxError:
        raise ValueError(
            f"The formula term {expression} cannot be read. Check its brackets, and put column "
            "names with spaces or symbols in backticks."
        ) from None
    return [aliases.get(name, name) for name in _names(tree.body, expression)]


def _names(node: ast.AST, expression: str) -> list[str]:
    if isinstance(node, ast.Name | ast.Attribute) and ast.unparse(node) in _CONSTANTS:
        return []
    if isinstance(node, ast.Name):
        return [node.id]
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        function = ast.unparse(children.pop(0))
        if function not in _FUNCTIONS:
            advice = _ADVICE.get(function) or _ADVICE.get(function.rpartition(".")[2])
            raise ValueError(
                f"The formula term {expression} calls {function}(), which formulas do not offer. "
                + (advice or "Compute it as a column of the data, and name that column.")
            )
    elif isinstance(node, ast.Attribute) and "(" not in ast.unparse(node):
        return [ast.unparse(node)]  # a dotted name that the data lacks: reported as a column
    elif isinstance(node, ast.Constant) and _ESCAPES & set(repr(node.value).strip("b")[1:-1]):
        # Formulaic pastes a call's text into more code, which a quotation mark could break out of.
        raise ValueError(
            f"The formula term {expression} holds text with a quotation mark or a backslash. "
            "Rename that level in the data."
        )
    elif not isinstance(node, _SYNTAX):
        raise ValueError(
            f"The formula term {expression} is more than arithmetic and transforms. Compute it as "
            "a column of the data, and name that column."
        )
    return [name for child in children for name in _names(child, expression)]
