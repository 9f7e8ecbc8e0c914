"""Turn terms into columns of numbers, the same way for the fitted table and for new ones."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers import FactorValues
from pandas.api import types

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.limits import require_memory
from lqmix_pm.data.table import is_text, listing, numbers, row_name, show, stray_cells, with_columns

from .algebra import multiply
from .expressions import Evaluator, States, require_finite
from .functions import CATEGORICAL
from .levels import as_levels
from .parser import expressions, term_columns
from .smooths import Smooth
from .syntax import Node
from .terms import Term, UnitSummary, by_degree
from .unit_summaries import MEAN, by_unit, not_redundant

# Also what only looks like a number, such as 1,5 or $3 or 12% or (4.2).
_LIKE_NUMBER = re.compile(r"[-+\u2212(<$€£\s]*[.,]?\d[\d., ]*([eE][-+]?\d+)?[-%$€£)\s]*")


@dataclass(frozen=True)
class Encoder:
    """A list of terms, with the levels, knots and centres that it learns from its first table."""

    terms: list[Term]
    labels: list[str] = field(default_factory=list)  # of the columns; empty until learnt
    term_of: list[int] = field(default_factory=list)  # each column's place in `terms`
    states: States = field(default_factory=dict)
    levels: dict[str, list[object]] = field(default_factory=dict)  # of each category
    left_out: list[str] = field(default_factory=list)  # columns that other terms make redundant

    @classmethod
    def of(cls, terms: list[Term]) -> "Encoder":
        return cls(by_degree(terms))

    @cached_property
    def columns(self) -> list[str]:
        return term_columns(self.terms)

    @property
    def factors(self) -> dict[str, Node]:
        return expressions(self.terms)

    @property
    def calls(self) -> list[Node]:
        nodes = self.factors.values()
        return [each for node in nodes for each in node.walk() if each.function is not None]

    @property
    def needs_units(self) -> bool:
        return bool(self.summaries) or any(node.function == MEAN for node in self.calls)

    @property
    def summaries(self) -> list[Term]:
        return [term for term in self.terms if isinstance(term, UnitSummary)]

    @cached_property
    def smooths(self) -> list[Smooth]:
        """Return each curve among the columns, by the number that a basis adds to its labels."""
        found: dict[tuple[str, str], dict[int, int]] = {}
        for place, (label, k) in enumerate(zip(self.labels, self.term_of, strict=True)):
            for node in self.terms[k].smooths if k < len(self.terms) else ():
                before, _, rest = label.partition(f"{node.text}[")
                number, _, after = rest.partition("]")
                found.setdefault((before + node.text + after, node.text), {})[place] = (
                    int(number) - 1
                )
        return [
            Smooth(name, call, [*own], order, np.take(self.states[call]["roughness"], order))  # type: ignore[call-overload]
            for (name, call), own in found.items()
            for order in [[*own.values()]]
        ]

    @property
    def unpenalised(self) -> list[int]:
        penalised = {place for smooth in self.smooths for place in smooth.penalised}
        return [place for place in range(len(self.labels)) if place not in penalised]

    def positions(self, terms: list[Term]) -> list[int]:
        wanted = set(terms)
        chosen = {k for k, term in enumerate(self.terms) if term in wanted}
        return [place for place, k in enumerate(self.term_of) if k in chosen]

    def without(self, places: list[int]) -> "Encoder":
        kept = [place for place in range(len(self.labels)) if place not in places]
        return replace(
            self,
            labels=[self.labels[place] for place in kept],
            term_of=[self.term_of[place] for place in kept],
            left_out=[*self.left_out, *(self.labels[place] for place in places)],
        )

    def encode(self, table: pd.DataFrame, units: pd.Series | None) -> tuple[Floats, "Encoder"]:
        """Return the (row, column) matrix of complete rows, and the encoder with what it learnt.

        Without `units`, each row is a new unit.
        """
        if self.labels:
            table, states = self._with_fitted_levels(table), self.states
        else:
            self.check(table)
            states = {}
        evaluator, values = Evaluator(table, units, states), {}
        for label, node in expressions(self.terms).items():
            values[label] = evaluator.factor(node)
            if self.labels:
                values[label] = self._as_fitted(label, node, values[label], table)
        if not self.labels:
            self._check_size(values, len(table))

        with np.errstate(all="ignore"):
            own = self.terms[: len(self.terms) - len(self.summaries)]
            matrix, columns, levels = multiply(own, values, self.levels, len(table))
        learnt = Encoder(self.terms, self._labels(columns), [k for k, _ in columns], states, levels)
        if self.summaries:
            require_finite(matrix, learnt.labels, table)
            matrix, learnt = learnt._summed_up(matrix, units, self.labels)
        if self.left_out:
            unused = [k for k, label in enumerate(learnt.labels) if label in self.left_out]
            matrix, learnt = np.delete(matrix, unused, axis=1), learnt.without(unused)
        if self.labels and learnt.labels != self.labels:
            raise ValueError(
                f"The data gives the terms {listing(learnt.labels)}, but the fit has "
                f"{listing(self.labels)}. Give each column the type that it had in the fit. If "
                "an earlier release saved the fit, it may have misread the formula: fit it again."
            )
        require_finite(matrix, learnt.labels, table)
        return matrix, learnt

    def _summed_up(
        self, matrix: Floats, units: pd.Series | None, fitted: list[str]
    ) -> tuple[Floats, "Encoder"]:
        """Add the units' summaries: those among the `fitted` labels, or at first all that add."""
        found = [
            (k, place, term.kind, label)
            for k, term in enumerate(self.terms)
            if isinstance(term, UnitSummary)
            for place in self.positions([term.source])
            if (label := f"{term.kind}({self.labels[place]})") in fitted or not fitted
        ]
        added = np.empty((len(matrix), len(found)))
        for target, (_, place, kind, label) in zip(added.T, found, strict=True):
            state = self.states.setdefault(label, {})
            target[:] = by_unit(kind, pd.Series(matrix[:, place]), units, state)
        if not fitted:
            kept = not_redundant(matrix, added, [place for _, place, *_ in found])
            for j in set(range(len(found))) - set(kept):
                del self.states[found[j][3]]
            added, found = added[:, kept], [found[j] for j in kept]
        labels = [*self.labels, *(label for *_, label in found)]
        term_of = [*self.term_of, *(k for k, *_ in found)]
        return np.hstack([matrix, added]), replace(self, labels=labels, term_of=term_of)

    def check(self, table: pd.DataFrame) -> None:
        for node in self.factors.values():
            _check_columns(node, table)

    def _with_fitted_levels(self, table: pd.DataFrame) -> pd.DataFrame:
        found = {}
        for label, node in self.factors.items():
            source = node.arguments[0] if node.function in CATEGORICAL and node.arguments else node
            if label in self.levels and source.column is not None:
                found[source.column] = as_levels(table[source.column], self.levels[label])
        return with_columns(table, found)

    def _labels(self, columns: list[tuple[int, str]]) -> list[str]:
        """Tell a column named Intercept, say, from the term of that label by its backticks."""
        count = Counter(name for _, name in columns)
        return [
            f"`{name}`" if count[name] > 1 and term_columns([self.terms[k]]) == [name] else name
            for k, name in columns
        ]

    def _check_size(self, values: dict[str, object], n_rows: int) -> None:
        widths = {label: _width(label, value) for label, value in values.items()}
        width = sum(math.prod(widths[label] for label in term.nodes) for term in self.terms)
        advice = "Take terms out."
        if widths and _category(values[widest := max(widths, key=widths.__getitem__)]) is not None:
            advice = (
                f"{widest!r} has {widths[widest]:,} levels: if it identifies units, name it in "
                "group= and take it out of the formula."
            )
        work = f"A design of {width:,} columns for {n_rows:,} rows"
        require_memory(8 * width * (6 * n_rows + 6 * width), work, advice)

    def _as_fitted(self, label: str, node: Node, value: object, table: pd.DataFrame) -> object:
        """Return a factor of new data as the kind of thing that it was in the fit."""
        column = _category(value)
        if label not in self.levels:
            if column is not None:
                numbers(column.set_axis(table.index).rename(label), "covariate")
            return value
        column = pd.Series(value) if column is None else column
        unseen = ~column.isin(self.levels[label]).to_numpy()
        if unseen.any():
            place, source = int(np.argmax(unseen)), (*node.arguments, node)[0].column
            subject = f"The term {label!r}" if source is None else f"Column {source!r}"
            raise ValueError(
                f"{subject} has the level {show(column.iloc[place])} in {row_name(table, place)}, "
                f"which the fit has not seen. Its levels are {listing(self.levels[label])}."
            )
        return value if isinstance(value, FactorValues) else column.astype(object)


def _category(value: Any) -> pd.Series | None:
    """Return the rows' levels, if this factor is a category."""
    if isinstance(value, FactorValues):
        return value.__wrapped__ if isinstance(value.__wrapped__, pd.Series) else None
    if isinstance(value, pd.Series) and not types.is_numeric_dtype(value.dtype):
        return value
    return None


def _width(label: str, value: object) -> int:
    """Return about how many columns a factor makes."""
    column = _category(value)
    if column is None:
        return len(value) if isinstance(value, dict) else math.prod(getattr(value, "shape", ())[1:])
    if (count := column.nunique()) < 2:
        raise ValueError(
            f"{label!r} has a single level in the rows used, so it is collinear with the "
            "intercept. Take it out of the formula."
        )
    return int(count)


def _check_columns(node: Node, table: pd.DataFrame) -> None:
    """Refuse the columns that a factor would misread."""
    for name in node.columns if node.function not in CATEGORICAL else ():
        if table[name].dtype.kind in "mM" or isinstance(table[name].dtype, pd.PeriodDtype):
            raise ValueError(
                f"The covariate {name!r} holds dates or durations. Add it as a number, such as "
                f"days since the start, or write C({name}) for one level for each value."
            )
    if node.column is None or not is_text(column := table[node.column]):
        return
    codes, values = pd.factorize(column)
    like_number = (
        pd.Series(values).map(str).str.normalize("NFKC").map(_LIKE_NUMBER.fullmatch).notna()
    )
    if like_number.to_numpy()[codes].mean() >= 0.5:
        stray = ~like_number.to_numpy()[codes]
        place = int(np.argmax(stray if stray.any() else stray_cells(column)))
        raise ValueError(
            f"The covariate {column.name!r} looks numeric, but {row_name(column, place)} holds the "
            f"text {show(column.iloc[place])}. Correct it and convert the column with "
            f"pandas.to_numeric, or write C({column.name}) if its values are categories."
        )
