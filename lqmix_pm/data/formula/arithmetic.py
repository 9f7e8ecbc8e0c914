"""Element-wise arithmetic with R's rules: integers never wrap, conditions count, NaN spreads."""

import operator

import numpy as np
import pandas as pd
from pandas.api import types

_BINARY = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.remainder,
    "**": np.power,
    "&": np.logical_and,
    "|": np.logical_or,
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_PREFIX = {"+": np.positive, "-": np.negative, "~": np.logical_not}
# Unlike NumPy's, pandas' own comparisons also read dates in text.
_COMPARE = {
    np.equal: operator.eq,
    np.not_equal: operator.ne,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
}


def ufunc_of(symbol: str, n_arguments: int) -> np.ufunc | None:
    return (_PREFIX if n_arguments == 1 else _BINARY).get(symbol)


def apply(ufunc: np.ufunc, operands: list[pd.Series]) -> pd.Series:
    """Apply `ufunc` to columns of equal length."""
    is_number = [types.is_numeric_dtype(each.dtype) for each in operands]
    if ufunc in _COMPARE:
        if any(is_number) and any(types.infer_dtype(each) == "string" for each in operands):
            raise TypeError(
                "It compares text with a number. Convert the column, or add or remove the "
                "quotation marks."
            )
        return undefined_where(_COMPARE[ufunc](*operands), *operands)
    if not all(is_number):
        if ufunc is np.add and not any(is_number):
            return operands[0] + operands[1]
        raise TypeError(
            "It does arithmetic on text. Convert the column with pandas.to_numeric, or compare "
            "it with a level, as in (x == 'level')."
        )
    if ufunc in (np.logical_and, np.logical_or):
        # A false side settles "and", and a true one "or", whatever the other is.
        left, right = (
            each.notna() & ((each != 0) == (ufunc is np.logical_or)) for each in operands
        )
        result = ufunc(*(each != 0 for each in operands))
        return undefined_where(
            result, *(each.astype(float).mask(left | right, 0) for each in operands)
        )
    if ufunc is np.logical_not:
        return undefined_where(operands[0] == 0, *operands)
    if not any(loop.startswith("d") for loop in ufunc.types):  # it is defined on bits alone
        return ufunc(*operands)
    real = ufunc(*(each.to_numpy(np.float64) for each in operands))
    # Whole numbers stay whole where they safely can, since they may name a category's levels.
    whole = all(each.dtype.kind in "ib" for each in operands) and (np.abs(real) < 2.0**62).all()
    if (
        whole
        and (real == np.round(real)).all()
        and not (ufunc is np.power and operands[1].min() < 0)
    ):
        return pd.Series(ufunc(*(each.to_numpy(np.int64) for each in operands)))
    return pd.Series(real)


def undefined_where(result: pd.Series, *sources: pd.Series) -> pd.Series:
    """Return `result`, with NaN in the rows where a source has it."""
    lacking = np.any([each.isna() for each in sources], axis=0)
    if not lacking.any():
        return result
    return (result.astype(float) if result.dtype == bool else result).mask(lacking)
