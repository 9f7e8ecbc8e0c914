"""PyTensor's scalar operations as LLVM instructions. Every number is a double, even a truth."""

import math
from collections.abc import Callable
from functools import partial, reduce

from llvmlite.ir import DoubleType, FunctionType, IRBuilder, Value
from numba.core import cgutils

DOUBLE = DoubleType()
ZERO, ONE = DOUBLE(0.0), DOUBLE(1.0)

Emit = Callable[..., Value]  # takes a builder and the operands


def _library(name: str, builder: IRBuilder, *operands: Value) -> Value:
    kind = FunctionType(DOUBLE, [DOUBLE] * len(operands))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _compare(sign: str, builder: IRBuilder, x: Value, y: Value) -> Value:
    # Only "differs" is true of a NaN.
    holds = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
    return builder.uitofp(holds(sign, x, y), DOUBLE)


def _switch(builder: IRBuilder, condition: Value, x: Value, y: Value) -> Value:
    return builder.select(builder.fcmp_unordered("!=", condition, ZERO), x, y)


def _extreme(sign: str, builder: IRBuilder, *operands: Value) -> Value:
    def better(x: Value, y: Value) -> Value:
        wins = builder.or_(builder.fcmp_ordered(sign, x, y), builder.fcmp_unordered("!=", x, x))
        return builder.select(wins, x, y)

    return reduce(better, operands)


def _softplus(builder: IRBuilder, x: Value) -> Value:
    tail = _library("exp", builder, builder.fneg(_library("fabs", builder, x)))
    return builder.fadd(_extreme(">", builder, x, ZERO), _library("log1p", builder, tail))


_IN_LIBRARY = {
    "Abs": "fabs", "ArcTanh": "atanh", "Exp": "exp", "Expm1": "expm1", "Log": "log",
    "Log1p": "log1p", "Pow": "pow", "Sqrt": "sqrt", "Tanh": "tanh",
}  # fmt: skip
_SIGNS = {"EQ": "==", "NEQ": "!=", "LT": "<", "LE": "<=", "GT": ">", "GE": ">="}

# By the names of the Ops' classes, which differ between PyTensor's versions.
ON_NUMBERS: dict[str, Emit] = {
    **{name: partial(_library, function) for name, function in _IN_LIBRARY.items()},
    **{name: partial(_compare, sign) for name, sign in _SIGNS.items()},
    **dict.fromkeys(["Maximum", "ScalarMaximum"], partial(_extreme, ">")),
    **dict.fromkeys(["Minimum", "ScalarMinimum"], partial(_extreme, "<")),
    "Add": lambda b, *operands: reduce(b.fadd, operands),
    "Mul": lambda b, *operands: reduce(b.fmul, operands),
    "Sub": IRBuilder.fsub,
    "Neg": IRBuilder.fneg,
    "TrueDiv": IRBuilder.fdiv,
    "Reciprocal": lambda b, x: b.fdiv(ONE, x),
    "Sqr": lambda b, x: b.fmul(x, x),
    "Sign": lambda b, x: b.fsub(_compare(">", b, x, ZERO), _compare("<", b, x, ZERO)),
    "Sigmoid": lambda b, x: b.fdiv(ONE, b.fadd(ONE, _library("exp", b, b.fneg(x)))),
    "IsNan": lambda b, x: _compare("!=", b, x, x),
    "IsInf": lambda b, x: _compare("==", b, _library("fabs", b, x), DOUBLE(math.inf)),
    "Softplus": _softplus,
    "Switch": _switch,
    "Second": lambda _, __, x: x,
    "Identity": lambda _, x: x,
}
ON_TRUTHS: dict[str, Emit] = {
    "AND": ON_NUMBERS["Mul"],
    "OR": ON_NUMBERS["Maximum"],
    "Invert": lambda b, x: b.fsub(ONE, x),
}


def emitter(op: object, inputs: list[str], output: str) -> Emit | None:
    """Return what emits a scalar Op between these dtypes, if doubles can stand for them."""
    name, on_truths = type(op).__name__, set(inputs) == {"bool"}
    if name == "Cast":
        return ON_NUMBERS["Identity"] if on_truths or output == "float64" else None
    if name in ON_TRUTHS:
        return ON_TRUTHS[name] if on_truths else None
    return None if name == "Add" and output == "bool" else ON_NUMBERS.get(name)
