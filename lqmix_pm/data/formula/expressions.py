"""Compute a formula's expressions on a table."""

import numpy as np
import pandas as pd
from formulaic.materializers import FactorValues
from formulaic.transforms.contrasts import TreatmentContrasts
from pandas.api import types

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.limits import DEGREE, SPLINE_DF, require_memory
from lqmix_pm.data.table import listing, row_name, show

from . import arithmetic
from .functions import CATEGORICAL, CONTRASTS, PLAIN, UFUNCS, Contrast, bind, transform
from .levels import as_levels
from .smooths import smooth_columns
from .syntax import Node, shortened
from .unit_summaries import MEAN, by_unit

# What each transform has learnt, under the text of its call.
States = dict[str, dict[str, object]]
_SIZES = {"df": SPLINE_DF, "knots": SPLINE_DF, "degree": DEGREE}


class Evaluator:
    """Gives expressions their values in one table. It adds to `states` what that still lacks.

    Without `units`, each row is a new unit.
    """

    def __init__(self, table: pd.DataFrame, units: pd.Series | None, states: States) -> None:
        self.table, self.units, self.states = table, units, states

    def factor(self, node: Node) -> object:
        """Return a whole factor: a column, or formulaic's record of several or of a category."""
        with np.errstate(all="ignore"):
            value = self._value(node)
        if isinstance(value, list) or callable(value):
            raise ValueError(f"The term {shortened(node.text)!r} is no column. Take it out.")
        return value if _is_table(value) else self._defined(node, value)

    def unchecked(self, node: Node) -> Floats:
        """Return one column of numbers, with NaN where it is undefined."""
        with np.errstate(all="ignore"):
            return np.asarray(self._value(node), dtype=np.float64).reshape(len(self.table))

    def _value(self, node: Node) -> object:
        if node.column is not None:
            return self.table[node.column].reset_index(drop=True)
        if node.function is None:
            return transform(node.value.name) if isinstance(node.value, Contrast) else node.value
        arguments = list(map(self._value, node.arguments))
        options = {name: self._value(each) for name, each in node.options.items()}
        try:
            return self._call(node, node.function, arguments, options)
        except (ValueError, TypeError, ArithmeticError, LookupError, AttributeError) as error:
            raise ValueError(
                f"The term {shortened(node.text)!r} cannot be computed from this data. {error}"
            ) from None

    def _call(
        self, node: Node, name: str, arguments: list[object], options: dict[str, object]
    ) -> object:
        if name == "c":
            return arguments
        if name in CONTRASTS:
            return transform(name)(*arguments, **options)
        if ufunc := UFUNCS.get(name) or arithmetic.ufunc_of(name, len(arguments)):
            return self._elementwise(node, ufunc, arguments)
        given = bind(name, arguments, options)
        first = given.pop(next(iter(given)))
        if name == "I":
            return first
        source = node.arguments[0] if node.arguments else node
        if name in CATEGORICAL:
            return self._category(node, self._defined(source, first), given)
        if name in PLAIN:
            column = _column(first, self._length(node))
            result = pd.Series(PLAIN[name](column, **given))
            return _shrunk(node, arithmetic.undefined_where(result, column))
        values = first if _is_table(first) else self._numbers(name, source, first)
        state = self.states.setdefault(node.text, {})
        if name == MEAN:
            return by_unit(name, pd.Series(values), self.units, state)
        if name == "s":
            return smooth_columns(np.asarray(values).reshape(len(self.table)), state)
        return self._transform(node, values, given, state)

    def _length(self, node: Node) -> int:
        return len(self.table) if node.columns else 1

    def _elementwise(self, node: Node, ufunc: np.ufunc, arguments: list[object]) -> object:
        wide = [k for k, each in enumerate(arguments) if _is_table(each)]
        if len(wide) == 1 and isinstance(matrix := arguments[k := wide[0]], np.ndarray):
            # As in 2 * poly(x, 2): column by column.
            parts = ([*arguments[:k], pd.Series(part), *arguments[k + 1 :]] for part in matrix.T)
            return np.column_stack(
                [np.asarray(self._elementwise(node, ufunc, part)) for part in parts]
            )
        operands = [_column(each, self._length(node)) for each in arguments]
        if node.function in ("<", "<=", ">", ">="):
            operands = self._by_level(node, operands)
        result = arithmetic.apply(ufunc, operands)
        if not node.columns and np.isinf(result).any() and np.isfinite(operands).all():
            raise ValueError("It is beyond 1.8e308, the limit of a number. Correct the constant.")
        return _shrunk(node, result)

    def _by_level(self, node: Node, operands: list[pd.Series]) -> list[pd.Series]:
        """Compare ordered levels by their place in the fit, whichever of them new data holds."""
        for source in node.arguments:
            dtype = None if source.column is None else self.table[source.column].dtype
            if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
                self.states.setdefault(node.text, {"levels": list(dtype.categories)})
        if node.text not in self.states:
            return operands
        levels = pd.Index(self.states[node.text]["levels"], tupleize_cols=False)
        for each in operands:
            if len(unknown := each[~each.isin(levels)]):
                raise ValueError(
                    f"{show(unknown.iloc[0])} is none of the levels {listing(levels)}."
                )
        return [pd.Series(levels.get_indexer(pd.Index(each))) for each in operands]

    def _category(self, node: Node, column: pd.Series, options: dict[str, object]) -> object:
        contrast, present = options.get("contrasts"), column.unique()
        if isinstance(contrast, TreatmentContrasts) and isinstance(contrast.base, str):
            contrast.base = as_levels(pd.Series([contrast.base]), present).iloc[0]
        if options.get("levels") is not None:
            given = pd.Series(options["levels"], dtype=object)
            options["levels"] = as_levels(given, present).tolist()
            outside = ~column.isin(options["levels"]).to_numpy()
            if outside.any():
                place = int(np.argmax(outside))
                raise ValueError(
                    f"The level {show(column.iloc[place])} in {row_name(self.table, place)} is not "
                    "among levels=. Add it there, or drop those rows."
                )
        return transform("C")(column, **options)

    def _transform(
        self, node: Node, values: object, options: dict[str, object], state: dict[str, object]
    ) -> object:
        width = 1.0
        for option, limit in _SIZES.items():
            given = options.get(option) or 0
            size = len(given) if isinstance(given, list) else given
            if not isinstance(size, int | float) or not 0 <= size <= limit:
                raise ValueError(
                    f"Its {option} must lie between 0 and {limit}, which is the limit."
                )
            width += size
        require_memory(32 * width * len(self.table), "It", "Lower its df or degree.")
        if node.function == "bs" and state and options.get("extrapolation", "raise") == "raise":
            x, low, high = np.asarray(values), state["lower_bound"], state["upper_bound"]
            if (outside := (x < low) | (x > high)).any():
                place = int(np.argmax(outside))
                raise ValueError(
                    f"The value {x[place]:g} in {row_name(self.table, place)} lies beyond the "
                    f"spline's range, {low:g} to {high:g}. To predict there, fit with "
                    "bs(..., extrapolation='extend') or with cr(..., constraints='center')."
                )
        result = transform(str(node.function))(values, **options, _state=state)
        return result if _is_table(result) else pd.Series(result)

    def _numbers(self, function: str, node: Node, value: object) -> Floats:
        column = _column(self._defined(node, value), len(self.table))
        if not types.is_numeric_dtype(column.dtype):
            raise TypeError(
                f"{function} needs numbers. For a level, write {function}(x == 'level')."
            )
        return column.to_numpy(np.float64)

    def _defined(self, node: Node, value: object) -> pd.Series:
        column = value if isinstance(value, pd.Series) else _column(value, len(self.table))
        if column.dtype.kind == "f":
            require_finite(column.to_numpy()[:, None], [node.text.strip("`")], self.table)
        elif column.hasnans:
            require_finite(np.where(column.isna(), np.nan, 0)[:, None], [node.text], self.table)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_unused_categories()
        return column


def require_finite(matrix: Floats, labels: list[str], table: pd.DataFrame) -> None:
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise ValueError(
            f"The term {shortened(labels[column])!r} is "
            f"{'undefined' if np.isnan(matrix[row, column]) else 'infinite'} in "
            f"{row_name(table, row)}. Correct the value, mark it as missing, or change the "
            "transform."
        )


def _is_table(value: object) -> bool:
    return isinstance(value, FactorValues | dict) or getattr(value, "ndim", 1) == 2


def _column(value: object, length: int) -> pd.Series:
    """Return an operand as a plain column."""
    if _is_table(value) or isinstance(value, list) or callable(value):
        raise TypeError(
            "It needs single columns or constants, not a list, a category or a spline. For a "
            "product of terms, write a:b."
        )
    if not isinstance(value, pd.Series):
        value = float(value) if isinstance(value, int) and abs(value) >= 2**63 else value
        return pd.Series(value, index=pd.RangeIndex(length))
    if isinstance(value.dtype, pd.CategoricalDtype):
        return value.astype(value.cat.categories.dtype)
    return value


def _shrunk(node: Node, result: pd.Series) -> object:
    return result if node.columns else result.tolist()[0]
