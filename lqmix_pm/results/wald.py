"""Wald tests of linear hypotheses, on the bootstrap's covariance."""

import ast
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ..data.arrays import Floats
from ..data.formula import term_key
from ..data.table import listing
from .record import FitRecord
from .uncertainty import Entries


class WaldTest(NamedTuple):
    """The result of a Wald test.

    Attributes
    ----------
    hypothesis : str
        What was tested.
    statistic : float
        The Wald statistic: chi-squared under the hypothesis, given many replicates.
    df : int
        The number of restrictions.
    p : float
        The p-value. It allows for a covariance that is estimated from finitely many replicates.
    """

    hypothesis: str
    statistic: float
    df: int
    p: float


def wald_test(hypothesis: str, gap: Floats, deviations: Floats) -> WaldTest:
    """Test that `gap` (restriction,) is zero, given its replicates' `deviations` from it."""
    count, df = deviations.shape
    if df >= count:
        raise ValueError(f"Testing {df} restrictions needs more than {count} replicates. Raise R.")
    spread = np.sqrt(np.mean(deviations**2, axis=0))
    scaled = deviations / np.where(spread > 0, spread, 1.0)
    correlation = scaled.T @ scaled / count
    if np.linalg.eigvalsh(correlation)[0] < 1e-10:
        raise ValueError(
            f"{hypothesis!r} cannot be tested: a restriction repeats the others, or does not vary "
            "between replicates. Remove it."
        )
    statistic = float(gap / spread @ np.linalg.solve(correlation, gap / spread))
    # Hotelling's distribution: chi-squared would reject too often with many restrictions.
    free = count - df + 1
    return WaldTest(
        hypothesis, statistic, df, float(fdtrc(df, free, statistic * free / (count * df)))
    )


def wald(record: FitRecord, hypothesis: str | Sequence[str]) -> WaldTest:
    entries = Entries(record.labels, record.values)
    matrix, target = restrictions(record, entries, hypothesis)
    estimate, text = entries.flat(record.values), _joined(hypothesis)
    return wald_test(
        text, matrix @ estimate - target, (entries.flat(record.draws) - estimate) @ matrix.T
    )


def restrictions(
    record: FitRecord, entries: Entries, hypothesis: str | Sequence[str]
) -> tuple[Floats, Floats]:
    """Read a hypothesis as (A, b) for A @ parameters = b."""
    names, groups = _names(record, entries)
    pattern = "|".join(map(re.escape, sorted({*names, *groups}, key=len, reverse=True)))
    found: list[str] = []

    def hide(match: re.Match[str]) -> str:  # labels hold brackets, commas and operators
        found.append(match[0])
        return f"_{len(found) - 1}_"

    text = re.sub(rf"(?<![\w.:])(?:{pattern})(?![\w.:\[(])", hide, _joined(hypothesis))
    # A linear form is its coefficients on the parameters, and then its constant.
    identity, forms = np.eye(len(entries.table) + 1), []
    known = {f"_{k}_": identity[names[name]] for k, name in enumerate(found) if name in names}
    try:
        for part in text.split(","):
            whole = re.fullmatch(r"\s*_(\d+)_\s*(=+\s*0\s*)?", part)
            if whole and found[int(whole[1])] in groups:
                forms += list(identity[groups[found[int(whole[1])]]])
                continue
            sides = [ast.parse(side.strip(), mode="eval").body for side in re.split("==?", part)]
            values = [_linear_form(side, known, identity[-1]) for side in sides]
            forms += [left - right for left, right in pairwise(values)] or values
    except (KeyError, SyntaxError):
        raise ValueError(
            f"The hypothesis {_joined(hypothesis)!r} cannot be read. Write linear equations like "
            f'"a = 0, b - 2 * c = 1" in fixed terms or in {listing(entries.table.index, 20)}.'
        ) from None
    return np.array(forms)[:, :-1], -np.array(forms)[:, -1]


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


def _names(record: FitRecord, entries: Entries) -> tuple[dict[str, int], dict[str, list[int]]]:
    """Return the position of each name for one number, and the positions of each whole term."""
    table, coding = entries.table, record.labels.coding
    names = {label: place for place, label in enumerate(table.index)}
    names |= {label.replace(", ", ","): place for label, place in names.items()}
    fixed = [
        (place, row) for place, row in enumerate(table.itertuples()) if row.parameter == "beta"
    ]
    groups: dict[str, list[int]] = {}
    for k, encoder in enumerate(coding.covariates):
        for term in encoder.terms:
            keys = [term_key(encoder.labels[place]) for place in encoder.positions([term])]
            places = [
                place for place, row in fixed
                if term_key(str(row.term)) in keys
                and getattr(row, "response", coding.responses[k]) == coding.responses[k]
            ]  # fmt: skip
            if places and str(term) != "1":
                family = ["unit_mean"] if "unit_mean(" in str(term) else []
                for name in {*_both_orders(str(term)), *family}:
                    groups.setdefault(name, []).extend(places)
    if not record.labels.by_response:
        names |= {name: place for place, row in fixed for name in _both_orders(str(row.term))}
    return names, groups


def _both_orders(label: str) -> tuple[str, str]:
    return label, ":".join(reversed(label.split(":")))


def _joined(hypothesis: str | Sequence[str]) -> str:
    return hypothesis if isinstance(hypothesis, str) else ", ".join(hypothesis)
