"""Turn terms into columns of numbers, the same way for the fitted table and for new ones."""

import math
import re
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import stateful_transform
from pandas.api import types

from .arrays import Floats
from .expressions import ALIASES, CATEGORICAL
from .formula import factor_columns, term_columns
from .limits import require_memory
from .table import is_text, listing, numbers, row_name, show, stray_cells

# Also what only looks like a number, such as 1,5 or $3 or 12% or (4.2).
_LIKE_NUMBER = re.compile(r"[-+\u2212(<$€£\s]*[.,]?\d[\d., ]*([eE][-+]?\d+)?[-%$€£)\s]*")


@dataclass(frozen=True)
class Encoder:
    """A list of terms, with the levels, knots and centres that it learns from its first table."""

    spec: ModelSpec
    labels: list[str] = field(default_factory=list)  # of the columns; empty until learnt
    term_of: list[int] = field(default_factory=list)  # each column's place in `terms`

    @classmethod
    def of(cls, terms: list[Term]) -> "Encoder":
        return cls(ModelSpec(formula=Formula(terms), na_action="ignore", output="numpy"))

    @property
    def terms(self) -> list[Term]:
        return list(self.spec.formula)

    @property
    def columns(self) -> list[str]:
        return term_columns(self.terms)

    def positions(self, terms: list[Term]) -> list[int]:
        own = self.terms
        return [place for place, term in enumerate(self.term_of) if own[term] in terms]

    def encode(self, table: pd.DataFrame, units: pd.Series | None) -> tuple[Floats, "Encoder"]:
        """Return the (row, column) matrix of complete rows, and the encoder with what it learnt.

        Without `units`, each row is a new unit.
        """
        rows = table[self.columns].reset_index(drop=True)
        for name in self.columns:
            if isinstance(rows[name].dtype, pd.CategoricalDtype):
                rows[name] = rows[name].cat.remove_unused_categories()
        if self.labels:
            self._check_levels(table)
        else:
            self._check_learnable(table)
        context = {**ALIASES, "unit_mean": _unit_mean(units)}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                result = self.spec.get_model_matrix(rows, context=context)
            matrix = np.asarray(result, dtype=np.float64)
        except (FormulaicError, DataMismatchWarning, ValueError, TypeError) as error:
            raise ValueError(f"A formula cannot be computed from this data. {error}") from None
        spec = result.model_spec
        term_of = [k for k, term in enumerate(spec.formula) for _ in spec.term_indices[term]]
        encoder = Encoder(spec, [str(name) for name in spec.column_names], term_of)
        if self.labels and encoder.labels != self.labels:
            raise ValueError(
                f"The data gives the terms {listing(encoder.labels)}, but the fit has "
                f"{listing(self.labels)}. Give each column the type that it had in the fit."
            )
        if not np.isfinite(matrix).all():
            row, column = np.argwhere(~np.isfinite(matrix))[0]
            raise ValueError(
                f"The term {encoder.labels[column]!r} is "
                f"{'undefined' if np.isnan(matrix[row, column]) else 'infinite'} in "
                f"{row_name(table, row)}. Correct the value, mark it as missing, or change the "
                "transform."
            )
        return matrix, encoder

    def _factors(self) -> list[Factor]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term.factors))

    def _check_learnable(self, table: pd.DataFrame) -> None:
        widths = {factor: _width(factor, table) for factor in self._factors()}
        width = sum(math.prod(widths[factor] for factor in term.factors) for term in self.terms)
        widest = max(widths, key=lambda factor: widths[factor])
        require_memory(
            8 * width * (6 * len(table) + 6 * width),
            f"A design of {width:,} columns for {len(table):,} rows",
            f"{widest.expr!r} has {widths[widest]:,} levels: if it identifies units, name it in "
            "group= and take it out of the formula.",
        )

    def _check_levels(self, table: pd.DataFrame) -> None:
        for factor in self._factors():
            kind, state = self.spec.encoder_state.get(factor.expr, (None, {}))
            for name in factor_columns(factor):
                if kind is Factor.Kind.NUMERICAL and factor.expr == name:
                    numbers(table[name], "covariate")
                bare = factor.expr.replace("`", "").partition(",")[0].removesuffix(")")
                is_whole_factor = name in (factor.expr, bare.partition("(")[2])
                if kind is Factor.Kind.CATEGORICAL and is_whole_factor:
                    unseen = ~table[name].isin(state["categories"]).to_numpy()
                    if unseen.any():
                        place = int(np.argmax(unseen))
                        raise ValueError(
                            f"Column {name!r} has the level {show(table[name].iloc[place])} in "
                            f"{row_name(table, place)}, which the fit has not seen. Its levels "
                            f"are {listing(state['categories'])}."
                        )


def _width(factor: Factor, table: pd.DataFrame) -> int:
    """Return about how many columns a factor makes, refusing columns that would be misread."""
    names = factor_columns(factor)
    declared = factor.expr.partition("(")[0] in CATEGORICAL and factor.expr not in names
    if not declared:
        for name in names:
            _check_covariate(table[name], bare=factor.expr == name)
    is_category = factor.expr in names and not types.is_numeric_dtype(table[factor.expr])
    if not declared and not is_category:
        return 1
    levels = max((table[name].nunique() for name in names), default=2)
    if levels < 2:
        raise ValueError(
            f"{factor.expr!r} has a single level in the rows used, so it is collinear with the "
            "intercept. Take it out of the formula."
        )
    return levels if factor.expr in names or factor.expr.count("(") == 1 else min(levels, 10)


def _check_covariate(column: pd.Series, bare: bool) -> None:
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        raise ValueError(
            f"The covariate {column.name!r} holds dates or durations. Add it as a number, such as "
            f"days since the start, or write C({column.name}) for one level for each value."
        )
    if not (bare and is_text(column)):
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


def _unit_mean(units: pd.Series | None) -> Any:
    """Make Mundlak's transform. A unit that the fit knows keeps the mean that it had there."""

    @stateful_transform
    def unit_mean(values: Any, _state: Any = None) -> Floats:
        if not types.is_numeric_dtype(np.asarray(values).dtype):
            raise ValueError("unit_mean needs numbers. For a level, write unit_mean(x == 'level').")
        column = pd.Series(np.asarray(values, dtype=np.float64))
        if units is None:
            return column.to_numpy()
        by_unit = column.groupby(units.reset_index(drop=True), sort=False)
        if not _state:
            means = by_unit.mean()
            _state.update(units=means.index.tolist(), means=means.to_numpy())
        known = pd.Index(_state["units"], tupleize_cols=False).get_indexer(pd.Index(units))
        return np.where(
            known >= 0, np.append(_state["means"], 0.0)[known], by_unit.transform("mean")
        )

    return unit_mean
