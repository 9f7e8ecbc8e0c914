"""The functions and constants that a formula may name.

Each gives a row the same value in new data, since only its leading arguments can vary by row.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from formulaic.transforms import TRANSFORMS


class Constant(NamedTuple):
    label: str
    value: object


class Contrast(NamedTuple):
    """A contrast that is named without a call, as in C(x, Sum)."""

    name: str


UFUNCS: dict[str, np.ufunc] = {
    f"np.{name}": each
    for name, each in vars(np).items()
    if isinstance(each, np.ufunc) and each.nout == 1 and each.signature is None
}
UFUNCS |= {
    name: UFUNCS[f"np.{name}"]
    for name in ("log", "log2", "log10", "log1p", "exp", "exp2", "sqrt", "abs", "sin", "cos")
}
# These learn centres or knots from the fitted table.
STATEFUL = ("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc")
CONTRASTS = (
    *(f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
)
PLAIN: dict[str, Callable[..., object]] = {
    "I": lambda x: x,
    "np.round": lambda a, decimals=0: np.round(a, decimals),
    "np.digitize": lambda x, bins, right=False: np.digitize(x, bins, right),
    "np.isin": lambda x, values, invert=False: x.isin(np.array(values, object).ravel()) ^ invert,
    "np.clip": lambda a, a_min=None, a_max=None, min=None, max=None: np.clip(
        a, min if a_min is None else a_min, max if a_max is None else a_max
    ),
    "np.where": lambda condition, x, y: np.where(condition, x, y),
    "exp10": lambda x: np.power(10.0, x),
}
CATEGORICAL = ("C", "factor")
# Those that formulaic lacks, each with its arguments.
_OURS: dict[str, Callable[..., None]] = {
    "unit_mean": lambda values: None,
    "lag": lambda x, k=1: None,
    "s": lambda x, by=None: None,
}
_FUNCTIONS = {*STATEFUL, *CONTRASTS, *PLAIN, *CATEGORICAL, *_OURS}
_ALL_BY_ROW = ("np.where", "np.clip", "s")

CONSTANTS = {
    word: Constant(words[0], value)
    for words, value in (
        (("True", "TRUE"), True),
        (("False", "FALSE"), False),
        (("None", "NULL"), None),
        (("np.pi", "pi"), np.pi),
        (("np.e",), np.e),
        (("np.inf", "Inf"), np.inf),
        (("np.nan", "NA"), np.nan),
        *(((name,), Contrast(name)) for name in CONTRASTS),
    )
    for word in words
} | {"Treatment": Constant("Treatment", Contrast("contr.treatment"))}
OPTION_WORDS = {"T": CONSTANTS["True"], "F": CONSTANTS["False"]} | {
    name: CONSTANTS[name] for name in CONTRASTS
}

_ADVICE = {
    "relevel": "Write C(x, contr.treatment('level')).",
    "ns": "For a natural spline, write cr(x, df=4, constraints='center').",
    "te": "Write s(x) + s(z), or s(x, by=z).",
    "Q": "Put the column's name in backticks instead, as in `my name`.",
    "ifelse": "Write np.where(condition, a, b).",
    "shift": "For a unit's earlier value, write lag(x).",
    "offset": "Subtract the offset from the response: I(y - x) ~ ...",
    "mean": "To centre a covariate, write center(x); for the unit's mean, unit_mean(x).",
    "cbind": "For several responses, give a list of formulas.",
    "cut": "Write C(np.digitize(x, [10, 20])) with your own breaks.",
    "interaction": "Write C(a):C(b).",
    "ordered": "Write C(x, contr.poly).",
    "pmin": "Write np.minimum(a, b).",
    "pmax": "Write np.maximum(a, b).",
    "ceiling": "Write np.ceil(x).",
    "Error": 'Write random terms as random_tc="~1", and name the unit with group=.',
}


def check_call(name: str, arguments: Sequence[bool], options: Mapping[str, bool]) -> None:
    """Refuse a call that formulas do not offer. The flags say which arguments read a column."""
    if name in UFUNCS:
        if options or len(arguments) != UFUNCS[name].nin:
            raise ValueError(
                f"must give {name}() {UFUNCS[name].nin} argument(s), without names."
                + " For another base, write log2(x), log10(x) or I(log(x) / log(3))."
                * name.endswith("log")
            )
        return
    if name not in _FUNCTIONS:
        advice = _ADVICE.get(name.rpartition(".")[2])
        if f"np.{name}" in UFUNCS | PLAIN:
            advice = f"Write np.{name}()."
        raise ValueError(
            f"calls {name}(), which formulas do not offer. "
            + (advice or "Compute it as a column of the data, and name that column.")
        )
    known = [each for each in _signature(name).parameters if not each.startswith("_")]
    try:
        by_row = bind(name, arguments, options)
    except TypeError:
        by_row = None
    if by_row is None or not set(by_row) <= set(known):
        raise ValueError(f"gives {name}() the wrong arguments. It takes {', '.join(known)}.")
    for option in known[name not in CONTRASTS :] if name not in _ALL_BY_ROW else ():
        if by_row.get(option):
            raise ValueError(
                f"gives {name}() a column as its {option}. Write a constant there: a number, "
                "text in quotation marks, or a list."
            )


def bind(
    name: str, arguments: Sequence[object], options: Mapping[str, object]
) -> dict[str, object]:
    """Return a call's arguments by their names, in the function's order."""
    return dict(_signature(name).bind(*arguments, **options).arguments)


def transform(name: str) -> Any:
    """Return one of formulaic's functions."""
    family, _, member = name.partition(".")
    return getattr(TRANSFORMS[family], member) if member else TRANSFORMS[name]


@cache
def _signature(name: str) -> inspect.Signature:
    if name in _OURS:
        return inspect.signature(_OURS[name])
    return inspect.signature(PLAIN.get(name) or transform("C" if name in CATEGORICAL else name))
